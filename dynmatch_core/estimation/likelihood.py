"""The conditional Kullback-Leibler criterion: what it takes from a register, and its formulas."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from .._checks import Array, refuse_large
from .._solver.newton import FLOOR
from .._solver.plan import Cells
from ..data.register import Flows, Register, spells
from ..errors import InputError
from .parameters import Parameters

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

    def _refuse_large(
        self, feasible: Any, discount: float, free: int = 0, given: Parameters | None = None
    ) -> None:
        """Refuse an estimate that would pass the memory limit, its standard errors included.

        `given` has the `Parameters` of a specification. Without it, the `free` ones are a model's.
        """
        register, (x, y), years = self.register, feasible.shape, len(self.register.years)
        types, cells = x + y, int(feasible.sum()) + x + y
        runs, regimes = len(spells(register.regimes, first=1)), len(set(register.regimes))
        horizon = years + 20 / (1 - discount**register.step)
        counts = register.matches.size + regimes * (x + 1) * (y + 1) * types
        # The solver's factors and kernels.
        spell = horizon * (12 * types**2 + 8 * cells) + 4 * types * cells
        floats, remedy = runs * spell, "Merge some types"
        remedy += ", or estimate fewer parameters" if free else ""
        if given:
            # The responses of one batch.
            at_once = min(free, batch(horizon * cells))
            floats += at_once * ((runs + 6) * horizon + (regimes + 4) * types) * cells
            # For each parameter: its scores, its effect on the path, and its row of the sandwich.
            floats += free * (4 * years * cells + runs * horizon * 2 * types + counts + 8 * free)
            floats += free * runs * cells * len(given.time) + len(given.names) * (2 * cells + free)
            remedy += ": see basis=, scales= and shared="
        elif free:  # A model has one more spell, and scores for the transitions too.
            floats += spell + 4 * (free + 4) * (2 * years + regimes * types) * cells
        job = f"An estimate of {free:,} parameters" if free else "Any estimate"
        job += f" on {x} by {y} types, over {years} years at a discount of {discount:g},"
        refuse_large(job, 8 * floats, f"{remedy}.")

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


def batch(floats: float) -> int:
    """How many changes to follow at once, along a path whose matchings have this many floats.

    A larger batch shares the cost of reading the solver's factors, and takes more memory.
    """
    return min(max(int(2**23 / floats), 4), 24)
