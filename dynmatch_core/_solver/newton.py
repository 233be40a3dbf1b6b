"""Find a root: by Newton's method, or by Anderson's if the steps are not quite Newton's."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .. import _progress
from .._checks import Array

Solve = Callable[[Array], Array]

# Masses are shares of the population. The solvers add this much to every type so that each log
# exists, and report a mass below NO_MASS as none. Nothing that float64 can hold beside the
# population is changed by it.
FLOOR = 1e-100
NO_MASS = 1e-80
# A cell's log mass is kept in this range, so that no trial step overflows.
LOG_RANGE = 500.0
# When neither side of a couple has singles left to speak of, their split moves no equation. The
# Jacobian's diagonal is raised by the share RIDGE, which keeps it invertible, and by DAMPING times
# the year's largest residual, which keeps a step from running far along that flat direction.
RIDGE = 1e-13
DAMPING = 1e-4
# Rounding can stop a path's residual short of its TARGET. Margins must still hold to ACCEPTABLE.
TARGET, ACCEPTABLE = 1e-11, 5e-10
# From a warm start, a step may raise the residual by this factor. Near a kink a full step
# overshoots and the next one mends it, where steps that all had to descend would crawl.
SETBACK = 3.0
_MEMORY = 12  # Anderson's method combines this many past steps.
_PATIENCE = 12  # It gives up after this many steps that fail to halve the residual.


class Equations(Protocol):
    """A system of equations whose residuals are differences of log masses."""

    def guess(self) -> Array:
        """Where to start, if nothing better is known."""

    def residual(self, z: Array) -> Array:
        """The residuals at `z`, in the shape of `z`."""

    def factorise(self, z: Array, ridge: Array) -> Solve:
        """A function that solves linear systems in the Jacobian at `z`, with its ridge."""


def newton(
    equations: Equations, z: Array, target: float, steps: int = 30, *, setback: float = 1.0
) -> Array | None:
    """The root near `z`, or None after `steps` steps that fail to halve the residual.

    A step may raise the residual to `setback` times its lowest yet. Allow that only from a good
    start.
    """
    residual = equations.residual(z)
    size = lowest = np.linalg.norm(residual)
    solve = None
    while steps:
        _progress.tick()
        # 1. Stop if every residual is small enough.
        worst = np.abs(residual).max(axis=-1, keepdims=True)
        if worst.max() <= target:
            return z

        # 2. Find Newton's step. Factors cost far more than residuals, so old ones may serve.
        fresh = solve is None
        solve = solve or equations.factorise(z, RIDGE + DAMPING * np.minimum(worst, 1.0))
        step = solve(residual)
        if not np.abs(step).max() < 1e100:  # The Jacobian is singular.
            return None

        # 3. Shorten the step until the residual falls. Old factors get only one try.
        allowed = setback * lowest if fresh else size
        for cuts in range(16 if fresh else 1):
            trial = z - 0.4**cuts * step
            trial_residual = equations.residual(trial)
            trial_size = np.linalg.norm(trial_residual)
            if trial_size < allowed:
                break
        if not trial_size < allowed:
            if fresh:
                break
            solve = None
            continue

        # 4. Keep the factors only while each step cuts the residual tenfold.
        slow = trial_size > 0.5 * size
        if trial_size > 0.1 * size:
            if worst.max() <= ACCEPTABLE and (fresh or slow):  # Only rounding is left.
                break
            solve = None
        steps -= int(slow)
        z, residual, size, lowest = trial, trial_residual, trial_size, min(lowest, trial_size)
    return z if np.abs(residual).max() <= max(target, ACCEPTABLE) else None


def anderson(equations: Equations, solve: Solve, z: Array, target: float) -> tuple[Array, bool]:
    """Where the steps from `z` end, and whether that is a root. `solve` is nearly Newton's step.

    A step from z proposes z - step. At the root the step is 0. So Anderson's method takes the
    combination of the last few proposals whose steps come closest to cancelling.
    """
    d_step, d_proposal = np.zeros((2, _MEMORY, z.size))
    best, stalled, last = np.inf, 0, None
    for count in range(20 * _PATIENCE):
        _progress.tick()
        # 1. Stop at the target, or when the residual has stopped falling.
        residual = equations.residual(z)
        worst = np.abs(residual).max()
        if worst <= target:
            return z, True
        best, stalled = (worst, 0) if worst < best / 2 else (best, stalled + 1)
        if stalled >= _PATIENCE or not worst < 1e6:
            break

        # 2. Take a step, and remember how the step and the proposal differ from the last ones.
        step = solve(residual).ravel()
        proposal = z.ravel() - step
        if last is not None:
            length = np.linalg.norm(step - last[0]) or 1.0
            d_step[count % _MEMORY] = (step - last[0]) / length
            d_proposal[count % _MEMORY] = (proposal - last[1]) / length
        last = step, proposal

        # 3. Least squares finds the weights that best cancel the step.
        weights = np.linalg.solve(d_step @ d_step.T + 1e-10 * np.eye(_MEMORY), d_step @ step)
        z = (proposal - weights @ d_proposal).reshape(z.shape)
    return z, bool(np.abs(equations.residual(z)).max() <= ACCEPTABLE)
