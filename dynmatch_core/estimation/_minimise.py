"""Minimise the criterion: Fisher scoring in a trust region, then BFGS if that is slow.

The search moves the scales themselves, and not their logs. The surplus that fits a matching is
linear in the scales, so the criterion's valley is then straight, and long steps can follow it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from .. import _progress
from .._checks import Array
from ..errors import ConvergenceError, InputError
from ._model_problem import ModelProblem
from .criterion import Problem

# Below this predicted fall, the solver's own rounding hides changes in the loss.
_NOISE = 1e-10
# An estimate has converged if one more step would move no parameter further than this.
STEP = 1e-4


class _Point(NamedTuple):
    """What the search needs of an evaluation."""

    loss: float
    gradient: Array
    information: Array
    step: Array  # the scoring step, to be subtracted
    distance: float  # its largest entry, with the scales in logs

    @property
    def fall(self) -> float:
        """Twice the fall in the loss that the step predicts."""
        return float(self.gradient @ self.step)


def minimise(
    problem: Problem | ModelProblem, theta: Array, max_steps: int
) -> tuple[Array, int, bool]:
    """The minimiser from `theta`, the number of steps taken, and whether it converged."""
    if not len(theta):
        return theta, 0, True
    parameters = problem.parameters
    at = _objective(problem, parameters.natural(theta))
    x, steps = _descend(at, parameters.natural(theta), max_steps)
    x, more = _polish(at, x, max_steps - steps)
    return parameters.in_logs(x), steps + more, at(x).distance < STEP


def _objective(problem: Problem | ModelProblem, start: Array) -> Callable[[Array], _Point]:
    """The criterion as a function that remembers its last points, and survives a wild trial."""
    parameters, (lowest, highest) = problem.parameters, problem.parameters.scale_range

    @lru_cache(maxsize=8)
    def point(key: bytes) -> _Point:
        x = np.frombuffer(key)
        loss, gradient, information, *_ = problem.evaluate(parameters.in_logs(x))
        _progress.tick(note=f"loss {loss:.6g}")
        step: Any = np.linalg.lstsq(information, gradient, rcond=1e-14)[0]
        unit = np.where(parameters.is_scale, x, 1.0)  # the slope of x in theta
        information = information / np.outer(unit, unit)
        return _Point(loss, gradient / unit, information, step * unit, float(np.abs(step).max()))

    # A trial that cannot be evaluated gets a loss so high that the search rejects it.
    first = point(start.tobytes())
    rejected = first._replace(loss=2 * first.loss + 1)
    failed: set[bytes] = set()

    def at(x: Array) -> _Point:
        key, scale = x.tobytes(), x[parameters.is_scale]
        if key in failed or ((scale < lowest) | (scale > highest)).any():
            return rejected
        try:
            return point(key)
        except (ConvergenceError, InputError):  # No solution, or no market at all.
            failed.add(key)
            return rejected

    return at


def _descend(at: Callable[[Array], _Point], x: Array, max_steps: int) -> tuple[Array, int]:
    """Lower the loss until only rounding is left.

    Scoring takes the expected Hessian for the real one. That is very fast when the model fits,
    and slow when it does not. BFGS learns the real one, so the two take turns.
    """

    def stop(intermediate_result: Any) -> None:
        if at(intermediate_result.x).fall < _NOISE:
            raise StopIteration

    steps, scoring = 0, True
    while steps < max_steps and at(x).fall >= _NOISE:
        options: dict[str, Any] = {"gtol": 0.0}
        options["maxiter"] = min(15 if scoring else 50, max_steps - steps)
        if scoring:
            options["initial_trust_radius"] = np.sqrt(len(x))  # a move of 1 in each
        else:  # BFGS starts from the expected Hessian, made safe to invert
            information = at(x).information
            inverse = np.linalg.inv(information + 1e-12 * np.trace(information) * np.eye(len(x)))
            options["hess_inv0"] = (inverse + inverse.T) / 2
        result = minimize(
            lambda trial: (at(trial).loss, at(trial).gradient),
            x,
            jac=True,
            hess=(lambda trial: at(trial).information) if scoring else None,
            method="trust-exact" if scoring else "BFGS",
            callback=stop,
            options=options,
        )
        x, steps, scoring = result.x, steps + max(result.nit, 1), not scoring
    return x, steps


def _polish(at: Callable[[Array], _Point], x: Array, max_steps: int) -> tuple[Array, int]:
    """The last steps. The gradient is still exact where the loss is noise, so it guides them."""
    steps, here = 0, at(x)
    while steps < max_steps and here.fall < 100 * _NOISE and here.distance > 1e-7:
        trial = x - here.step
        # If the real curvature along the step is not the expected one, rescale the step.
        curvature = here.step @ (here.gradient - at(trial).gradient)
        if curvature > 0 and abs(curvature / here.fall - 1) > 0.2:
            trial = x - here.step * here.fall / curvature
        there = at(trial)
        if there.fall >= here.fall or there.loss > here.loss + _NOISE:
            break
        x, here, steps = trial, there, steps + 1
    return x, steps
