"""Solve a finite horizon: by sweeps if they serve, else by Newton's method, else by stages."""

from contextlib import suppress
from functools import partial

import numpy as np

from .. import _checks
from .._checks import Array
from ..errors import ConvergenceError, InputError
from .afar import from_afar
from .newton import SETBACK, TARGET, anderson, newton
from .plan import Plan, lasting
from .rest import Rest, Routes
from .stages import by_stages
from .sweep import Sweep
from .system import System
from .year import CACHE

MANY_TYPES = 16  # From this many types on, sweeps near rest are tried before Newton's method.
_SETTLED = 40  # At rest, the sweep's matrices are taken as settled after this many years.


class Finite:
    """Solves a plan from the masses `start`, for any number of years."""

    def __init__(self, plan: Plan, start: Array) -> None:
        self.plan, self.start = plan, start
        #: The steady state and its sweep, for as long as sweeps serve.
        self.rest: tuple[Array, Sweep] | None = None
        #: The shortest horizon for a start far from rest, or 0 if that method does not serve.
        self.far = 0

    def prepare_sweeps(self) -> None:
        """Linearise a large market once, at the steady state of its last year, if it has one."""
        if len(self.start) < MANY_TYPES or not self.plan.entry[-1].any():
            return
        rest = Rest(self.plan.final())
        routes = Routes(rest.plan)
        if not routes.trapped(routes.is_open).any() and (z := rest.find()) is not None:
            still = System(rest.plan, np.exp(rest.log_mass(z)[0]), _SETTLED)
            with suppress(np.linalg.LinAlgError):
                self.rest = z, Sweep(still, lasting(z, _SETTLED), slack=1e-3)

    def directly(self, years: int, guess: Array | None, goal: float) -> tuple[System, Array] | None:
        """The solution for `years` or more, near `guess`, which may be shorter. None if stalled."""
        near = guess
        if self.rest:
            system, (rest, sweep) = self._system(years, banded=False), self.rest
            near = rest if guess is None else guess
            z, done = anderson(system, sweep, lasting(near, years), goal)
            if done:
                return system, z
            self.rest = None  # The path is too far from the steady state.
        if self.far and near is not None:
            # If this fails, or is past the memory limit, Newton's method may still succeed.
            with suppress(ConvergenceError, InputError, np.linalg.LinAlgError):
                system = self._system(max(years, self.far), banded=True)
                return system, from_afar(system, near, min(goal, TARGET))
            self.far = 0
        system = self._system(years, banded=True)
        if guess is None:
            found = newton(system, system.guess(), goal)
        else:
            found = newton(system, lasting(guess, years), goal, steps=20, setback=SETBACK)
        return None if found is None else (system, found)

    def by_stages(self, years: int, goal: float) -> tuple[System, Array]:
        """The solution, approached from a tame market. It is slow, but needs no guess."""
        system = self._system(years, banded=True)
        return system, by_stages(
            partial(System, start=self.start, years=years), self.plan, years, goal
        )

    def _system(self, years: int, *, banded: bool) -> System:
        plan = self.plan
        cells = plan.surplus.shape[1] + (2 * len(plan.options.choice) if plan.options else 0)
        refuse_long(len(self.start), cells, years, banded=banded, kernels=len(plan.kernels))
        return System(plan, self.start, years)


def refuse_long(types: int, cells: int, years: int, *, banded: bool, kernels: int = 1) -> None:
    """Refuse a path that is past the memory limit, with Newton's band or with sweeps."""
    floats = (3 + 3 * kernels) * types * cells + 4 * CACHE  # A, K and one year's slopes
    if banded:
        floats += years * (12 * types**2 + 30 * types + 8 * cells)
    else:
        floats += years * (80 * types + 5 * cells) + (5 * _SETTLED + 24) * types**2
    far = " that stays far from any steady state," * (banded and types >= MANY_TYPES)
    _checks.refuse_large(
        f"A path{far} with {types} types in all and a horizon of {years:,} years",
        8 * floats,
        "Use fewer types or periods. A lower discount or a looser tolerance shortens the horizon.",
    )
