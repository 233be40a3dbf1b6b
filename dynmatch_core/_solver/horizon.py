"""Solve the infinite-horizon problem, by a finite horizon so long that its end does not matter."""

import numpy as np

from .._checks import Array
from ..errors import ConvergenceError
from .finite import Finite
from .newton import NO_MASS, TARGET
from .plan import Plan
from .system import System

VERY_MANY = 40  # From this many types on, sweeps serve far from rest too.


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
