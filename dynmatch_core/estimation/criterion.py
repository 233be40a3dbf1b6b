"""The criterion of one register and one `Specification`, with its exact derivatives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _progress
from .._checks import Array, mapping
from .._solver.derivatives import Change, Linearised, Response
from .._solver.finite import solve
from .._solver.newton import FLOOR
from ..model.market import Market
from ..model.stacking import stack
from ._options import stated
from .likelihood import TOLERANCE, Likelihood, batch
from .parameters import Parameters, Primitives
from .specification import Specification


class Spell(NamedTuple):
    """The solution for one unbroken run of a regime."""

    regime: str
    years: slice  # among the fitted years
    primitives: Primitives  # from its first year on
    solution: Linearised

    @property
    def length(self) -> int:
        return self.years.stop - self.years.start


@dataclass(eq=False)
class Problem(Likelihood):
    """The model's path through the data. The outcomes are the picks alone."""

    specification: Specification
    couples: Any = None  # By default, the `Couples` that the specification states.

    def __post_init__(self) -> None:
        super().__post_init__()
        register, specification = self.register, self.specification
        self.couples = seen, feasible, _ = self.couples or stated(register, specification)
        self.discount = specification.discount**register.step  # from one wave to the next
        # Listing the parameters takes memory too, so first see whether the market alone fits.
        self._refuse_large(feasible, specification.discount)
        self._observe(feasible)
        self.parameters = given = Parameters(register, self.cells, seen, specification)
        self.labels = given.labels
        self._refuse_large(feasible, specification.discount, len(self.labels), given)

        # Each regime's plan, which lacks only its payoffs and scales.
        n, size = self.cells.use.shape
        blank = {regime: self._market(regime, np.zeros(size), np.ones(n)) for regime in self.flows}
        self.plans = {regime: stack([market]) for regime, market in blank.items()}
        #: The masses that follow from the first matching, where the model's path starts.
        self.start = np.concatenate(blank[register.regimes[0]].step(register.shares[0]))
        # For each spell, the last theta with its z and dz/dtheta: the next solve starts from them.
        self._warm: dict[int, tuple[Array, Array, Array]] = {}

    def holding(self, values: Mapping[str, float]) -> "Problem":
        """A fresh problem in which these labels are fixed too."""
        fixed = mapping("fixed", self.specification.fixed)
        for label, value in values.items():
            fixed |= dict.fromkeys(self.parameters.members(label), value)
        return replace(self, specification=self.specification.replace(fixed=fixed))

    def allowing(self, feasible: Any) -> "Problem":
        """A fresh problem with the same parameters, in which these couples can form."""
        return replace(self, couples=self.couples._replace(feasible=feasible))

    def _market(self, regime: str, surplus: Array, scale: Array) -> Market:
        x, payoffs = self.cells.x, self.cells.scatter(surplus, fill=-np.inf)
        given: dict[str, Any] = self.flows[regime]._asdict() | {"discount": self.discount}
        given |= {"types_men": self.register.types_men, "types_women": self.register.types_women}
        given |= {"single_men": payoffs[:-1, -1], "single_women": payoffs[-1, :-1]}
        return Market(payoffs[:-1, :-1], scale[:x], scale[x:], **given)

    def markets(self, theta: Array, regime: str) -> list[Market]:
        """A regime's one market or, with a trend, its market for each year of the register."""
        at = self.parameters.at(theta, regime)
        return [self._market(regime, surplus, at.scale) for surplus in at.surplus]

    def solve(self, theta: Array) -> list[Spell]:
        """Solve each spell as if its regime would last for ever."""
        solved, start = [], self.start
        for number, (regime, span) in enumerate(self.spells):
            at = self.parameters.at(theta, regime)
            # With a trend, the spell's plan begins at its own year's surplus.
            first = min(span.start, len(at.surplus) - 1)
            at = at._replace(surplus=at.surplus[first:], d_surplus=at.d_surplus[:, first:])
            plan = replace(self.plans[regime], surplus=at.surplus, scale=at.scale[None])
            guess = None
            if number in self._warm:
                last, z, slope = self._warm[number]
                # Utilities are nearly linear in a scale, and so not in its log.
                move = theta - last
                np.expm1(move, out=move, where=self.parameters.is_scale)
                guess = z + np.tensordot(move, slope, 1)
            solution = Linearised(*solve(plan, start, len(span) + 1, TOLERANCE, guess))
            solved.append(Spell(regime, slice(span.start - 1, span.stop - 1), at, solution))
            # The next spell starts where this one ends. The solver will add its floor again.
            start = np.exp(solution.log_mass[len(span)]) - FLOOR / 2
            _progress.tick()
        return solved

    def responses(
        self, solved: list[Spell], *, whole: bool
    ) -> Iterator[tuple[slice, list[tuple[Change, Response]]]]:
        """For a few parameters at a time, what each changes in each spell, and the response.

        That covers the spell and the year after it or, if `whole`, the solver's whole horizon.
        """
        size = batch(max(spell.solution.matching.size for spell in solved))
        for first in range(0, len(self.labels), size):
            some = slice(first, first + size)
            moves, log_start = [], np.zeros((len(self.labels[some]), len(self.start)))
            for spell in solved:
                at = spell.primitives
                change = Change(at.d_surplus[some], at.d_log_scale[some], log_start)
                response = spell.solution.forward(change, None if whole else spell.length + 1)
                moves.append((change, response))
                log_start = response.log_mass[:, spell.length]
            yield some, moves
            _progress.tick(len(log_start))

    def _predict(self, theta: Array) -> tuple[Array, Array, Array]:
        solved = self.solve(theta)
        log_matching = np.vstack([each.solution.log_matching[: each.length] for each in solved])
        # A share is a cell over a mass, so its score is the difference of their responses.
        scores = np.empty((len(theta), *self.weights.shape))
        slopes = [np.empty((len(theta), *spell.solution.z.shape)) for spell in solved]
        self._warm.clear()
        for some, moves in self.responses(solved, whole=False):
            for spell, slope, (_, response) in zip(solved, slopes, moves, strict=True):
                cells, masses = response.log_matching[:, :-1], response.log_mass[:, :-1]
                scores[some, spell.years] = cells[..., self.picked] - masses[..., self.picker]
                slope[some] = response.z
        for number, spell in enumerate(solved):
            self._warm[number] = theta.copy(), spell.solution.z, slopes[number]
        log_shares = self.log_shares(log_matching).ravel()
        return log_matching, log_shares, scores.reshape(len(theta), len(log_shares))

    def starting_values(self, scale: float = 1.0) -> Array:
        """Read each year's surplus off the observed shares, and regress it on the basis.

        This is a Hotz-Miller inversion. Free scales are at `scale`, and free singles' payoffs at 0.
        """
        use, couples, parameters = self.cells.use, self.cells.couples, self.parameters
        theta = np.log(scale) * parameters.is_scale
        linear = ~(parameters.is_scale | parameters.is_single)
        # Half a household in each empty cell keeps the logs finite.
        least = self.observed[self.observed > 0].min() / 2
        seen = np.where(self.observed > 0, self.observed, least)
        log_matching, log_mass = np.log(seen), np.log(seen @ use.T)
        design, target = [], []
        for regime, span in self.spells:
            at = parameters.at(theta, regime)
            ahead = self.discount * self.plans[regime].kernels[0]
            # 1. Lifetime utility is a single's payoff and future, plus what the other options
            # add, which the share of singles reveals. The spell's last year is taken to last.
            gain = at.surplus[0, couples:] + at.scale * (log_mass - log_matching[:, couples:])
            later = np.linalg.solve(np.eye(len(use)) - ahead[:, couples:].T, gain[span[-1] - 1])
            # 2. Going back in time, solve eq-bellman-matching for the surplus. Years that have
            # one surplus need only their mean, weighted by the households.
            weight, total = np.zeros((2, *at.surplus.shape))
            for year in reversed(span):
                t, row = year - 1, min(year, len(at.surplus) - 1)
                now = gain[t] + later @ ahead[:, couples:]
                surplus = (at.scale @ use) * log_matching[t] - later @ ahead
                surplus -= (at.scale * log_mass[t] - now) @ use
                weight[row] += seen[t]
                total[row] += seen[t] * (surplus - at.surplus[row])
                later = now
            weight[:, couples:] = 0.0
            used = weight > 0
            design.append((at.d_surplus[linear][:, used] * np.sqrt(weight[used])).T)
            target.append(total[used] / np.sqrt(weight[used]))
        # 3. Weighted least squares.
        theta[linear] = np.linalg.lstsq(np.concatenate(design), np.concatenate(target))[0]
        return theta
