"""Newton's method with a line search, and a cooling schedule for problems that stall it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..errors import ConvergenceError
from ._checks import Array

Solve = Callable[[Array], Array]

# Masses are shares of the population. The solvers add this much to every type so that each log
# exists, and report a mass below NO_MASS as none. Nothing that float64 can hold beside the
# population is changed by it.
FLOOR = 1e-100
NO_MASS = 1e-80
# A cell's log mass is kept in this range, so that no trial step overflows.
LOG_RANGE = 500.0
# Keeps the Jacobian invertible when both sides of a couple have no singles left to speak of.
RIDGE = 1e-13
# Rounding can stop the residual short of its target. Margins must still hold to this.
ACCEPTABLE = 5e-10


class Equations(Protocol):
    """A system of equations whose residuals are differences of log masses."""

    def residual(self, z: Array) -> Array:
        """The residuals at `z`, in the shape of `z`."""

    def factorise(self, z: Array) -> Solve:
        """A function that solves linear systems in the Jacobian at `z`."""


def newton(equations: Equations, z: Array, target: float, steps: int = 30) -> Array | None:
    """The root near `z`, or None if the method stalls."""
    residual = equations.residual(z)
    size = np.linalg.norm(residual)
    solve = None
    for _ in range(steps):
        if np.abs(residual).max() <= target:
            return z
        fresh = solve is None
        solve = solve or equations.factorise(z)
        step = solve(residual)
        if not np.abs(step).max() < 1e100:
            return None
        for length in 0.4 ** np.arange(14 if fresh else 1):
            trial = z - length * step
            trial_residual = equations.residual(trial)
            trial_size = np.linalg.norm(trial_residual)
            if trial_size < (1 - 1e-4 * length) * size:
                break
        else:
            if fresh:
                break
            solve = None
            continue
        # A factorisation costs far more than a residual, so keep it while it works this well.
        if trial_size > 0.1 * size:
            solve = None
        z, residual, size = trial, trial_residual, trial_size
    return z if np.abs(residual).max() <= max(target, ACCEPTABLE) else None


def cool(
    at: Callable[[float], Equations],
    start: Callable[[float], Array],
    surplus: float,
    scale: float,
    target: float,
) -> Array:
    """Solve `at(0)`, where `at(heat)` is the problem with `heat` added to every scale.

    Large taste shocks make the equations nearly linear. So if `surplus` is large next to the
    smallest `scale`, or Newton's method stalls, solve a hot problem and cool it by stages. The
    unknowns are utilities, which become linear in the heat as it falls: extrapolate them.
    """
    heat = max(0.0, surplus / 16 - scale)
    for _ in range(8):
        z = newton(at(heat), start(heat), 1e-3 if heat else target)
        if z is not None:
            break
        heat = max(5 * heat, surplus, scale)
    else:
        raise _stalled("even with the scales raised")
    slope: Array | float = (start(heat + 1) - start(heat)) if heat else 0.0
    ratio = 0.5
    for _ in range(300):
        if heat == 0:
            return z
        cooler = max(0.0, (heat + scale) * ratio - scale)
        guess = z + slope * (cooler - heat)
        found = newton(at(cooler), guess, 1e-3 if cooler else target, steps=20)
        if found is None:
            ratio = ((cooler + scale) / (heat + scale)) ** 0.4
            if ratio > 0.999:
                break
        else:
            slope, z, heat = (found - z) / (cooler - heat), found, cooler
            ratio = max(0.3, ratio**1.5)
    raise _stalled(f"with {heat:.3g} still added to the scales")


def _stalled(where: str) -> ConvergenceError:
    return ConvergenceError(
        f"Newton's method stalled {where}. The market is too close to one without taste shocks: "
        "raise the smallest scale, or shrink the surplus or the discount factor."
    )
