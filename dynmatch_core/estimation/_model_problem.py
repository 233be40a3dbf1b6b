"""The criterion of one register and one `Model`, whose function is a black box."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import _progress
from .._checks import EXIT, SINGLE, Array
from .._solver.derivatives import Linearised
from .._solver.finite import solve
from .._solver.newton import FLOOR, LOG_RANGE
from .._solver.plan import Plan
from .._solver.system import System
from ..data.register import Flows
from ..errors import InputError
from ..model.market import Market
from ..model.stacking import stack
from .likelihood import TOLERANCE, Evaluation, Likelihood
from .model import Model, with_types_of
from .parameters import Free

# From a spell's number, plan and first masses to its equations and their root.
Solver = Callable[[int, Plan, Array], tuple[System, Array]]

STEP = 1e-6  # of a difference, as a share of the number that moves
_SURE_STEPS = (1e-5, -1e-5)  # Twice the work, and a hundred times as exact.
# With this many types, sweeps from no guess beat Newton's method from the last solution.
_AFRESH_FROM = 40


class ModelProblem(Likelihood):
    """The outcomes are the picks, and then the transitions: each regime's men, then its women.

    Every slope comes from one mechanism. Call the function at a nearby point, and follow the
    path again with `Linearised.nearby` in place of the solver.
    """

    specification: Model

    def __post_init__(self) -> None:
        super().__post_init__()
        register, model = self.register, self.specification
        self.labels = [name for name in model.start if name not in model.fixed]
        self.parameters = Free(np.array([name in model.positive for name in self.labels], bool))
        # The first year's matching is given, but its couples' choices are a spell of their own.
        self.spells.insert(0, (register.regimes[0], range(1)))
        men, women = register.types_men, register.types_women
        surplus, flows = np.zeros((len(men), len(women))), self.flows[register.regimes[0]]
        self._like = Market(surplus, **flows._asdict(), types_men=men, types_women=women)
        markets = [m for r in self.flows for m in self.markets(self.starting_values(), r)]
        feasible = np.isfinite([market.surplus for market in markets]).any(axis=0)
        yearly = markets[0].discount ** (1 / register.step)
        self._refuse_large(feasible, yearly, max(len(self.labels), 1))
        self._observe(feasible | register.matches[:, :-1, :-1].any(axis=0))

        # Each cell's men are one more group, and so are its women.
        moves = self.moves(register.transitions_men, register.transitions_women)
        moves = [each / register.population for each in moves]
        widths = np.concatenate([np.full(len(each), each.shape[1]) for each in moves])
        groups = np.concatenate([each.sum(axis=1) for each in moves])
        self.seen = np.concatenate([self.seen, *moves], axis=None)
        self.group = np.append(self.group, groups.repeat(widths))
        after_picks = len(self.cells.rows) + np.arange(len(groups))
        self.cell = np.append(self.cell, after_picks.repeat(widths))
        self._guesses: dict[int, Array] = {}

    def moves(self, men: Mapping[str, Any], women: Mapping[str, Any]) -> list[Any]:
        """Arrays shaped as the transitions are, cut down to a row for each group."""
        cells = self.cells
        his, hers = ((cells.rows[s], cells.columns[s]) for s in (cells.has_man, cells.has_woman))
        return [each for regime in self.flows for each in (men[regime][his], women[regime][hers])]

    def starting_values(self) -> Array:
        """The model's start, with the positive parameters in logs."""
        start = self.specification.start
        return self.parameters.in_logs(np.array([start[name] for name in self.labels], float))

    def values(self, theta: Array) -> dict[str, float]:
        """Every parameter by name, fixed or free."""
        free = zip(self.labels, self.parameters.natural(theta).tolist(), strict=True)
        return {**self.specification.start, **self.specification.fixed, **dict(free)}

    def markets(self, theta: Array, regime: str, flows: Flows | None = None) -> list[Market]:
        """A regime's one market, or its market for each year of the register."""
        copies = Flows(*(each.copy() for each in flows or self.flows[regime]))
        try:
            with np.errstate(all="ignore"):
                given = self.specification.market(self.values(theta), regime, copies)
        except Exception as error:
            raise InputError(
                f"The model's function fails in the regime {regime!r} at {self.values(theta)}, "
                f"with {type(error).__name__}: {error}\nMend market(p, regime, flows), or start "
                "from other values."
            ) from error
        markets = with_types_of(self._like, given, "The result of the model's function")
        step = self.register.step  # The function's discount is that of one year.
        return markets if step == 1 else [m.replace(discount=m.discount**step) for m in markets]

    def plans(self, theta: Array, flows: Mapping[str, Flows]) -> list[Plan]:
        """What people foresee in each spell."""
        markets = {regime: self.markets(theta, regime, flows[regime]) for regime in flows}
        foreseen = [(r, min(span.start, len(markets[r]) - 1)) for r, span in self.spells]
        plans = {(r, first): stack(markets[r][first:]) for r, first in set(foreseen)}
        return [plans[each] for each in foreseen]

    def follow(self, plans: list[Plan], shares: Array, solver: Solver) -> tuple[Array, Array]:
        """The log matchings and the outcomes' log shares, from a register's `shares`."""
        cells, x = self.cells, self.cells.x
        position = cells.scatter(np.arange(len(cells.rows), dtype=float), fill=-1)
        households = cells.gather(shares) + FLOOR  # so that every cell has a mean kernel
        households[-1] = 0.0  # The last year has no transitions.
        log_matching = np.full(households.shape, -np.inf)
        carried = {regime: np.zeros_like(cells.use) for regime in self.flows}
        start = cells.use @ cells.gather(shares[0])
        for number, ((regime, span), plan) in enumerate(zip(self.spells, plans, strict=True)):
            # A spell's plan has only its own cells, as some couples may form in one regime alone.
            years, own = slice(span.start, span.stop), plan.cells.gather(position).astype(int)
            if (own < 0).any():
                raise InputError("The couples that can form must not depend on the parameters.")
            # 1. Solve the spell, as if its regime would last for ever.
            taken = None
            if number or plan.options:
                system, z = solver(number, plan, start)
                log_matching[years, own] = system.log_matching(z)[: len(span)]
                taken = np.exp(system.choose(z, plan.options)[1]) if plan.options else None
                start = np.exp(system.log_mass(z)[len(span)]) - FLOOR / 2
            # 2. Send the observed households into the next year, as the model would.
            sent = _sent_on(plan, households[years, own], taken)
            carried[regime][:, own] += sent
            if not number:  # The path starts from the people whom the first matching hands on.
                start = sent.sum(axis=1) + plan.entry[0]

        # 3. The register pools each regime's transitions, so pool the model's alike.
        chances = []
        for regime in self.flows:
            stock = households[np.array(self.register.regimes) == regime].sum(axis=0)
            kernel = (carried[regime] / stock).T
            for stay in (kernel[cells.has_man, :x], kernel[cells.has_woman, x:]):
                leave = 1 - stay.sum(axis=1, keepdims=True)
                chances.append(np.hstack([stay, np.where(leave > 1e-12, leave, 0.0)]))
        with np.errstate(divide="ignore"):
            logs = [self.log_shares(log_matching[1:]), *map(np.log, chances)]
        log_shares = np.concatenate(logs, axis=None)
        self._refuse_impossible(log_shares)
        log_shares[np.isinf(log_shares)] = log_matching[np.isinf(log_matching)] = -LOG_RANGE
        return log_matching[1:], log_shares

    def _refuse_impossible(self, log_shares: Array) -> None:
        """Name the first outcome that the register has, and that the model gives no chance."""
        impossible = np.flatnonzero(np.isinf(log_shares) & (self.seen > 0))
        if not impossible.size:
            return
        register, cells = self.register, self.cells
        men, women = (*register.types_men, SINGLE), (*register.types_women, SINGLE)
        pairs = [(men[m], women[f]) for m, f in zip(cells.rows, cells.columns, strict=True)]
        remedy = "Give them a finite surplus."
        names = [
            f"couples {pairs[c]} in {year}" for year in register.years[1:] for c in self.picked
        ]
        if impossible[0] >= len(names):
            remedy = "Give that move a chance above 0, or take the kernels from flows."
            sides = (("men", men, cells.has_man), ("women", women, cells.has_woman))
            names += [
                f"{sex} of the households {pairs[c]} who move to {later!r} in the regime {regime!r}"
                for regime in self.flows
                for sex, types, members in sides
                for c in np.flatnonzero(members)
                for later in (*types[:-1], EXIT)
            ]
        raise InputError(
            f"The register has {names[impossible[0]]}, but the model has none. {remedy}"
        )

    def linearise(self, plans: list[Plan]) -> tuple[Array, Array, Solver]:
        """Follow the plans exactly. Also give the stand-in for the solver at any nearby plans."""
        solved: dict[int, Linearised] = {}

        def exactly(number: int, plan: Plan, start: Array) -> tuple[System, Array]:
            years = len(self.spells[number][1]) + 1
            guess = self._guesses.get(number) if len(start) < _AFRESH_FROM else None
            system, z = solve(plan, start, years, TOLERANCE, guess)
            solved[number], self._guesses[number] = Linearised(system, z, batches=False), z
            return system, z

        found = self.follow(plans, self.register.shares, exactly)
        return *found, lambda number, plan, start: solved[number].nearby(plan, start)

    def _predict(
        self, theta: Array, steps: tuple[float, ...] = (STEP,)
    ) -> tuple[Array, Array, Array]:
        log_matching, log_shares, nearby = self.linearise(self.plans(theta, self.flows))

        def slope(index: int, step: float) -> Array:
            moved = theta.copy()
            moved[index] += step * max(abs(theta[index]), 0.1)
            found = self.follow(self.plans(moved, self.flows), self.register.shares, nearby)[1]
            return (found - log_shares) / (moved[index] - theta[index])

        scores = np.zeros((len(theta), len(log_shares)))
        for index, step in ((index, step) for index in range(len(theta)) for step in steps):
            try:
                scores[index] += slope(index, step) / len(steps)
            except InputError:  # The parameter is at the edge of what the function accepts.
                scores[index] += slope(index, -step) / len(steps)
            _progress.tick()
        return log_matching, log_shares, scores

    def evaluate_closely(self, theta: Array) -> Evaluation:
        """As `evaluate`, with scores so exact that they show which directions are flat."""
        with np.errstate(under="ignore"):
            self._last = {theta.tobytes(): self._score(*self._predict(theta, _SURE_STEPS))}
        return self.evaluate(theta)


def _sent_on(plan: Plan, households: Array, taken: Any) -> Array:
    """The people of each type whom some years' households hand on, by cell: (N, C).

    `taken` has, for each year, the share of each option among its cell's couples.
    """
    result = np.zeros_like(plan.cells.use)
    firsts, options = [*plan.kernels, None], plan.options
    for number, (year, kernel) in enumerate(plan.kernels.items()):
        run = slice(year, firsts[number + 1])
        result += kernel * households[run].sum(axis=0)
        if options:
            takers = households[run, options.cell[options.choice]] * taken[: len(households)][run]
            result[:, options.cell] += options.total(options.kernels[year] * takers.sum(axis=0))
    return result
