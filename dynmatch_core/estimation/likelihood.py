"""The conditional Kullback-Leibler criterion: what it takes from a register, and its formulas."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from .._checks import Array
from .._solver.newton import FLOOR
from .._solver.plan import Cells
from ..data.register import Flows, Register, spells
from ..errors import InputError

# Shared with the network's estimator, and not offered to users.
__all__: list[str] = []

TOLERANCE = 1e-8  # of each solve


class Evaluation(NamedTuple):
    """The criterion at one point. The fitted years are all but the register's first."""

    loss: float
    gradient: Array  # (P,)
    information: Array  # (P, P): the Hessian that we would expect if the model were true
    log_matching: Array  # (fitted years, C)
    scores: Array  # (P, outcomes): the derivatives of the log shares
    expected: Array  # (outcomes,): the observed people, shared out as the model does
    misfit: Array  # (outcomes,): each one's part of the loss


@dataclass(eq=False)
class Likelihood:
    """The data as groups of people, each of which is shared among some *outcomes*.

    A *pick* is a type together with one of its cells, so each couple is two picks: his and hers.
    The outcomes are each fitted year's picks, and any that a subclass adds after them. The
    subclass also says how the shares of the outcomes follow from the parameters.
    `dataclasses.replace` gives a fresh problem, as for other data.
    """

    register: Register
    specification: Any
    progress: bool = False

    def __post_init__(self) -> None:
        if not isinstance(register := self.register, Register):
            raise InputError("register must be a Register, such as read_register(folder) returns.")
        if len(register.years) < 2:
            raise InputError("The register has one year, which is taken as given. Add later years.")
        if not register.matches[1:, :-1, :-1].any():
            raise InputError("The register shows no couple after its first year. Add the couples.")
        self.spells = spells(register.regimes, first=1)
        self._last: dict[bytes, Evaluation] = {}

    @cached_property
    def flows(self) -> dict[str, Flows]:
        """Each regime's kernels and entry, as counted."""
        return {name: self.register.flows(name) for name in dict.fromkeys(self.register.regimes)}

    def _observe(self, feasible: Any) -> None:
        """Stack the households, given the couples that can form."""
        self.cells = cells = Cells(feasible)
        self.observed = cells.gather(self.register.shares[1:])
        self.masses = self.observed @ cells.use.T
        #: For each pick, the type that makes it and the cell picked.
        self.picker, self.picked = np.nonzero(cells.use)
        self.weights = self.observed[:, self.picked]
        #: For each outcome: its people, the people of its group, and the cell that it bears on.
        self.seen, self.group = self.weights.ravel(), self.masses[:, self.picker].ravel()
        self.cell = np.tile(self.picked, len(self.observed))

    def log_shares(self, log_matching: Array) -> Array:
        """The log of each pick's share among its type, by year."""
        log_mass = np.log(np.exp(log_matching) @ self.cells.use.T + FLOOR**2)
        return log_matching[:, self.picked] - log_mass[:, self.picker]

    def by_cell(self, values: Array) -> Array:
        """Add up the outcomes of each cell: from (..., outcomes) to (..., cells)."""
        size = len(self.cell)
        return values @ sparse.csr_array((np.ones(size), (np.arange(size), self.cell)))

    def loss_by_year(self, at: Evaluation) -> Array:
        """Each cell's part of the loss in the picks, his and hers together: (fitted years, C)."""
        result = np.zeros_like(self.observed)
        np.add.at(result.T, self.picked, at.misfit[: self.weights.size].reshape(len(result), -1).T)
        return result

    def evaluate(self, theta: Array) -> Evaluation:
        """The loss, with its gradient and its expected Hessian. The last one is kept."""
        key = theta.tobytes()
        if key not in self._last:
            self.forget()
            with np.errstate(under="ignore"):
                self._last[key] = self._score(*self._predict(theta))
        return self._last[key]

    def forget(self) -> None:
        """Drop the last evaluation, whose scores are large."""
        self._last.clear()

    def _predict(self, theta: Array) -> tuple[Array, Array, Array]:
        """The log matchings, the log share of each outcome, and the scores."""
        raise NotImplementedError

    def _score(self, log_matching: Array, log_shares: Array, scores: Array) -> Evaluation:
        """The usual formulas for a multinomial likelihood."""
        seen, expected = self.seen, self.group * np.exp(log_shares)
        divergence = xlogy(seen, seen) - xlogy(seen, self.group) - seen * log_shares
        weighted = scores * np.sqrt(expected)
        return Evaluation(
            loss=max(0.0, float(divergence.sum())),
            gradient=scores @ (expected - seen),
            information=weighted @ weighted.T,
            log_matching=log_matching,
            scores=scores,
            expected=expected,
            # Expected less seen sums to 0 in each group, and makes every part positive.
            misfit=(divergence + expected - seen).clip(0),
        )
