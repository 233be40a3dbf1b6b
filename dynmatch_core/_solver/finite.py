"""Solve the infinite-horizon problem, by a finite horizon so long that its end does not matter."""

from contextlib import suppress
from functools import partial

import numpy as np

from .. import _checks
from .._checks import Array
from ..errors import ConvergenceError, InputError
from .afar import from_afar
from .newton import NO_MASS, SETBACK, TARGET, anderson, newton
from .plan import Plan, lasting
from .rest import Rest, Routes
from .stages import by_stages
from .sweep import Sweep
from .system import System
from .year import CACHE

MANY_TYPES = 16  # From this many types on, sweeps near rest are tried before Newton's method.
VERY_MANY = 40  # From this many types on, sweeps serve far from rest too.
_SETTLED = 40  # At rest, the sweep's matrices are taken as settled after this many years.


def solve(
    plan: Plan, start: Array, periods: int, tolerance: float, guess: Array | None = None
) -> tuple[System, Array]:
    """The path whose first `periods` years are within `tolerance` of the infinite horizon's.

    The masses `start` and the entry are shares. `guess` is the solution of a similar plan.
    """
    with np.errstate(under="ignore"):
        # 1. A first, short horizon only has to show how long the real one must be.
        finite, target = Finite(plan, start), min(TARGET, tolerance)
        if guess is None:
            years = max(periods, len(plan.surplus)) + 10
            finite.prepare_sweeps()
            if len(start) >= VERY_MANY:
                # A large market that is far from rest then jumps to a horizon that is likely to
                # do. A path that never comes to rest has a larger error at its end.
                fade = tolerance if finite.rest else tolerance / 20
                finite.far = periods + years_to_fade(plan.discount, fade)
            goal = 1e-3 if finite.rest else 3e-2
        else:
            years, goal = len(guess), target
        system, z = finite.directly(years, guess, goal) or finite.by_stages(years, goal)

        # Newton's method needs a close guess, so its horizon grows in strides.
        stride = 10**6 if finite.rest else 4 * years
        for _ in range(100):
            # 2. Stop if the horizon is long enough.
            years, needed = len(z), _years_needed(system, z, periods, tolerance)
            if needed <= years and goal == target:
                return system, z
            # 3. Add some years, and start from the last solution.
            missing = max(needed + 5 - years, 0)
            goal, stride = target, min(stride, missing)
            if found := finite.directly(years + stride, z, goal):
                (system, z), stride = found, max(4 * stride, 20)
            elif stride > 20:
                stride //= 3
            else:
                # 4. Even a few more years stall it, as when the scarce sex is about to change.
                # Go well past that year by stages.
                system, z = finite.by_stages(years + min(missing, 3 * years + 100), goal)
                stride = 4 * len(z)
    raise ConvergenceError(
        f"The path still depends on its horizon after {len(z):,} years. Loosen the tolerance."
    )


def _years_needed(system: System, z: Array, periods: int, tolerance: float) -> int:
    """The horizon that the tolerance needs, judged by how fast the path still moves at its end."""
    plan, log_mass = system.plan, system.log_mass(z)
    utility = system.utility(z)[-4:-1] / plan.smallest_scale
    # 1. Freezing U at the end is wrong by about its yearly drift over (1 - discount).
    drift = sum(np.abs(np.diff(end, axis=0)).max() for end in (utility, log_mass[-3:]))
    error = drift / (1 - plan.discount)
    # 2. A drift can announce that the scarce sex is about to change. U may then jump by its size.
    error += min(error, 1.0) * np.abs(utility).max()
    # 3. The error matters less if the whole population has shrunk below the rarest early type.
    early = np.exp(log_mass[:periods])
    error *= min(1.0, np.exp(log_mass[-1]).sum() / early[early > NO_MASS].min(initial=1.0))
    # 4. It is discounted on its way back to the years asked for.
    return periods + years_to_fade(plan.discount, tolerance / max(error, tolerance))


def years_to_fade(discount: float, factor: float) -> int:
    """How many years of discounting shrink an error by `factor`."""
    return int(np.ceil(np.log(factor) / np.log(discount))) if discount else 0


class Finite:
    """Solves some years of a plan: by sweeps if they serve, else by Newton's method or stages."""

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
