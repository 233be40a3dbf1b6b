"""The paper's estimator: alternate between the network's weights and the parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import torch

from .. import _checks
from .._checks import Array
from .._progress import progress_bar
from ..data.register import Register
from ..errors import InputError, warn
from ..estimation import identification
from ..estimation.criterion import Problem
from ..estimation.fit import Fit
from ..estimation.parameters import SCALE_RANGE, select
from ..estimation.specification import Specification, resolve
from ._alternation import Alternation, scoring_step
from ._learner import Loss, schedule, training_mode

__all__ = ["ZigzagFit", "estimate_zigzag", "zigzag_gradients"]

_WARM_UP = 100  # steps of the weights before the parameters first move
_RADIUS = (0.3, 0.03)  # how far a parameter may move in the first round, and in the last
_ADAM_RATE = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class ZigzagFit(Fit):
    """A `Fit` from the zig-zag estimator.

    The loss, the gradient and the standard errors are the exact model's, at this estimate. The
    standard errors leave out the network's error, which in a large register is the greater one.

    Attributes
    ----------
    history : DataFrame
        One row a round: the network's own ckl, the inner loss's terms bellman and first_order,
        and the parameters at which they were measured.
    """

    history: pd.DataFrame = field(default_factory=pd.DataFrame)


def estimate_zigzag(
    register: Register,
    specification: Specification | None = None,
    *,
    method: str = "inputs",
    alpha: float = 2.0,
    w1: float = 1.0,
    w2: float = 1.0,
    first_order: str = "corrected",
    start: Mapping[str, float] | pd.Series | None = None,
    rounds: int = 50,
    inner_steps: int = 25,
    retained: int = 10,
    hidden: Sequence[int] = (128, 64),
    batch: int = 128,
    learning_rate: float = 0.005,
    tolerance: float = 0.1,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> ZigzagFit:
    r"""Estimate the model with a network in place of the exact solver.

    Each round trains the weights :math:`\gamma` on the inner loss :math:`\ell` of `train_policy`
    alone, on states near the register's. It then takes one step in the parameters on

    .. math:: \mathrm{CKL}(\theta, \gamma) + \alpha\, \ell(\theta, \gamma).

    The exact solver only checks beforehand that the parameters are identified, and judges the
    estimate afterwards.

    Parameters
    ----------
    register, specification, **options
        As for `estimate`, singles' payoffs included. Free ones that the data cannot identify are
        refused, where `estimate` would hold them at 0. Couples that the register lacks are
        impossible unless ``feasible`` says otherwise, with a warning if that is in doubt.
    method : {"inputs", "retained"}
        How the CKL comes to depend on :math:`\theta`. ``"retained"`` is the paper's way:
        differentiate through the last steps of the weights, and move by Adam. With ``"inputs"``
        the network is told :math:`\theta` and trained on a shrinking cloud around it, and the
        move is a Gauss-Newton step. Both work with fixed scales. Free scales need ``"inputs"``.
    alpha : float
        The weight of the penalty. With ``alpha=0, w2=0`` this is the paper's case of inverse
        reinforcement learning.
    w1, w2, first_order, hidden, batch, learning_rate, seed, progress
        As for `train_policy`.
    start : mapping from parameter to number, optional
        Starting values. Those not given are 0, or 1 for a scale.
    rounds, inner_steps : int
        The steps of the parameters, and the steps of the weights before each.
    retained : int
        How many of a round's inner steps the method ``"retained"`` differentiates through.
    tolerance : float
        The estimate counts as converged if a Gauss-Newton step on the exact model would move no
        parameter (in logs, for a scale) further than this.

    Raises
    ------
    InputError
        If an argument cannot be used, or the data cannot identify some parameters.
    ConvergenceError
        If training diverges.

    Warns
    -----
    EstimationWarning
        If the estimate has not converged, some parameters are weakly identified, or the
        register's sample seems to change by design.
    """
    alpha = _checks.number("alpha", alpha, 0, 1e6)
    rounds = _checks.whole("rounds", rounds, 1)
    inner_steps = _checks.whole("inner_steps", inner_steps, 1)
    retained = _checks.whole("retained", retained, 1, 200)
    rate = _checks.positive("learning_rate", learning_rate)
    tolerance = _checks.positive("tolerance", tolerance)
    loss = Loss(w1, w2, first_order)
    problem = Problem(register, resolve(specification, options), progress=progress)
    warn(register.sample_warning())
    theta = _point("start", problem, start)
    zigzag = Alternation(problem, theta, method, loss, hidden, batch, retained, seed)
    identification.check(problem, problem.evaluate(problem.starting_values()))

    # One schedule of learning rates runs through all rounds. The first round has the warm-up.
    steps = _WARM_UP + rounds * inner_steps
    rates = rate * np.array([schedule(step, steps) for step in range(steps)])
    rates_by_round = np.split(rates, _WARM_UP + inner_steps * np.arange(1, rounds))
    point = torch.from_numpy(theta)  # shares its memory with theta
    # A short memory, as the gradient shrinks a thousandfold. Given exact gradients, this Adam
    # finds the baseline estimate to 0.01 in the default rounds.
    adam = torch.optim.Adam([point], betas=(0.7, 0.7))
    is_scale = problem.parameters.is_scale
    rows = []
    with training_mode(batch * problem.cells.feasible.size):
        for number in progress_bar(
            range(rounds), desc="Zig-zag", unit="round", disable=not progress
        ):
            done = number / rounds
            radius = float(np.interp(done, [0.3, 1.0], _RADIUS))
            # Zig: train the weights at these parameters.
            slope = zigzag.train(theta, rates_by_round[number], radius, retained)
            natural = problem.parameters.natural(theta)
            rows.append([slope.ckl, slope.bellman, slope.first_order, *natural])
            # Zag: one step of the parameters, by Adam if the gradient is all that we know.
            gradient = slope.d_ckl + alpha * slope.d_inner
            if slope.information is None:
                point.grad = torch.from_numpy(gradient)
                adam.param_groups[0]["lr"] = _ADAM_RATE * min(1.0, 2 * (1 - done))
                adam.step()
            else:
                theta += scoring_step(gradient, slope.information, radius)
            theta[is_scale] = theta[is_scale].clip(*np.log(SCALE_RANGE))

    history = pd.DataFrame(rows, columns=["ckl", "bellman", "first_order", *problem.labels])
    # The audit: how far would a Gauss-Newton step on the exact model still move the estimate?
    exact = problem.evaluate(theta)
    remaining = np.linalg.lstsq(exact.information, exact.gradient)[0]
    converged = bool(np.abs(remaining).max() < tolerance)
    name = f"zig-zag ({method})"
    fit = ZigzagFit(problem, theta, converged, rounds, name, history=history.rename_axis("round"))
    rare = identification.chance_zeros(problem, theta)
    warn(*fit.doubts(), identification.LEFT_OUT if rare is None or rare.any() else None)
    return fit


def zigzag_gradients(
    register: Register,
    specification: Specification | None = None,
    *,
    at: Mapping[str, float] | pd.Series,
    method: str = "inputs",
    steps: int = 400,
    retained: int = 10,
    draws: int = 5,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Set the zig-zag estimator's gradient of the CKL beside the exact one.

    A network is trained for `steps` at the parameters `at`. Each draw then takes `retained` more
    steps, and differentiates the CKL as `estimate_zigzag` does with this `method`.

    Returns
    -------
    DataFrame
        A column for each free parameter (scales in logs). The first row is "exact", and the rest
        are "draw 1", "draw 2" and so on.
    """
    steps, draws = _checks.whole("steps", steps, 1), _checks.whole("draws", draws, 1)
    retained = _checks.whole("retained", retained, 1, 200)
    problem = Problem(register, resolve(specification, options))
    theta = _point("at", problem, at)
    loss = Loss(1.0, 1.0, "corrected")
    hidden, batch, rate, spread = (128, 64), 128, 0.005, 0.1  # as late in estimate_zigzag
    zigzag = Alternation(problem, theta, method, loss, hidden, batch, retained, seed)
    # The schedule is cut short of 0, so that the draws' steps, at its last rate, still move.
    rates = rate * np.array([schedule(step, math.ceil(1.2 * steps)) for step in range(steps)])
    rows = {"exact": problem.evaluate(theta).gradient}
    with training_mode(batch * problem.cells.feasible.size):
        zigzag.train(theta, rates, spread, retained=0)
        for draw in range(1, draws + 1):
            slope = zigzag.train(theta, np.full(retained, rates[-1]), spread, retained)
            rows[f"draw {draw}"] = slope.d_ckl
    return pd.DataFrame.from_dict(rows, orient="index", columns=problem.labels)


def _point(name: str, problem: Problem, given: Any) -> Array:
    """The free parameters, with the scales in logs. Those not given are 0."""
    if not problem.labels:
        raise InputError("Every parameter is fixed. Free one, or call estimate for the loss.")
    theta = np.zeros(len(problem.labels))
    for key, value in _checks.mapping(name, given).items():
        for index in map(problem.labels.index, select(name, key, problem.labels)):
            if problem.parameters.is_scale[index]:
                theta[index] = np.log(_checks.number(f"{name}[{key!r}]", value, *SCALE_RANGE))
            else:
                theta[index] = _checks.number(f"{name}[{key!r}]", value, -1e3, 1e3)
    return theta
