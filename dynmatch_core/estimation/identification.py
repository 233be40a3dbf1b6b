"""Whether the data can tell the parameters apart, and which they barely can."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr

from .. import _checks
from .._checks import Array
from .._solver.newton import NO_MASS
from ..data import sampling
from ..errors import ConvergenceError, InputError
from ._model_problem import ModelProblem
from .criterion import Problem
from .likelihood import Evaluation, Likelihood

# A parameter is weakly identified if it can move by REACH, with the others following, before the
# loss in the cells that it moves rises by the share SLACK. A scale moves in logs. This measures the
# criterion's curvature against its own misfit, which a large population does not shrink.
SLACK, REACH = 0.05, 0.5
# A single's payoff is identified if the loss's curvature in it is this many times what noise in
# the kernels would create. It is the usual rule of thumb for the strength of an instrument.
STRONG = 10.0
_REDRAWS = 8
# A parameter takes part in a flat direction, of length 1, if its entry is larger than this.
_PART = 1e-4
# The chance of taking any couple for impossible that is only absent by chance.
_MISTAKE = 1e-3
SAY_WHICH = "Say which couples can form with feasible=: 'all', 'seen', or True or False for each."
LEFT_OUT = (
    "Every couple that the register lacks was taken as impossible. Some may be empty by chance, "
    f"which biases the estimate. {SAY_WHICH}"
)


def check(problem: Problem, at: Evaluation) -> None:
    """Raise if the criterion can have no single finite minimum."""
    _check_reachable(problem, at)
    _check_singles(problem)
    remedy = (
        "Bases may be collinear, or the register may have too few years or too little change for "
        "so many parameters. Hold at least {} of them fixed, with scales= or fixed=, or use a "
        "smaller basis."
    )
    _refuse_flat(problem.labels, _flat_directions(at, 1e-7), remedy)


def check_model(problem: ModelProblem, theta: Array) -> None:
    """Raise if some of a model's parameters cannot be told apart, at `theta` or near it."""
    at = problem.evaluate_closely(theta)
    _check_reachable(problem, at)
    flat = _flat_directions(at, 1e-6)
    # A start such as 0 can hide a parameter that it multiplies. So try some points beside it.
    for size in (0.1, 0.01, -0.01):
        if len(flat):
            shift = size * np.random.default_rng(0).uniform(0.5, 1, len(theta))
            with suppress(InputError, ConvergenceError):
                beside = _flat_directions(problem.evaluate_closely(theta + shift), 1e-6)
                flat = min(flat, beside, key=len)
    _refuse_flat(
        problem.labels,
        flat,
        "Utility has no unit, so one scale must be a number, and the function must use every "
        "parameter. Hold at least {} of them fixed, with fixed=.",
    )


def _refuse_flat(labels: list[str], flat: Array, remedy: str) -> None:
    if len(flat):
        names = np.array(labels)[np.linalg.norm(flat, axis=0) > _PART].tolist()
        raise InputError(
            f"The data cannot identify {', '.join(names)}: they can change"
            f"{' together' if len(names) > 1 else ''} and leave every predicted share as it is. "
            + remedy.format(len(flat))
        )


def _flat_directions(at: Evaluation, error: float) -> Array:
    """The moves of the parameters that change no share by more than the scores' own `error`."""
    scores = at.scores[:, at.expected > 1e-30]
    # Give the parameters like units, but don't blow up one whose scores are only rounding.
    size = np.linalg.norm(scores, axis=1, keepdims=True)
    scores /= np.maximum(size, 1e-3 * size.max(initial=1.0))
    # The triangle of a QR has the same singular values and directions, and is far smaller.
    _, spread, directions = np.linalg.svd(np.linalg.qr(scores.T, mode="r"))
    return directions[(spread > error).sum() :]


def arbitrary_singles(problem: Problem, at: Evaluation) -> tuple[list[str], list[str]]:
    """The singles' payoffs that can take any value, and the fewest of them that must be held."""
    is_single = problem.parameters.is_single
    if not is_single.any():
        return [], []
    flat, names = _flat_directions(at, 1e-7)[:, is_single], np.array(problem.labels)[is_single]
    if not len(flat):
        return [], []
    # Pivoting picks, one at a time, the payoff that pins down most of what is still flat.
    _, triangle, order = qr(flat, pivoting=True)
    needed = order[: (np.abs(np.diag(triangle)) > _PART).sum()]
    return names[np.linalg.norm(flat, axis=0) > _PART].tolist(), names[np.sort(needed)].tolist()


def chance_zeros(problem: Problem, theta: Array) -> Any:
    """The couples left out so far whose absence chance can explain. None if we cannot tell.

    To leave them out would hide the best evidence that their surplus is low, and so bias it up.
    """
    (seen, feasible, covered), register = problem.couples, problem.register
    doubtful = covered & ~feasible & (problem.specification.feasible is None)
    if not doubtful.any():
        return doubtful
    # 1. Let them all form, and count how many the register should then have shown.
    try:
        wide = problem.allowing(covered)
        paths = [spell.solution.matching[: spell.length] for spell in wide.solve(theta)]
    except (InputError, ConvergenceError):
        return None
    total = wide.cells.scatter(np.concatenate(paths).sum(axis=0))[:-1, :-1]
    expected = total * register.population / register.unit
    # 2. A Poisson count is 0 with the chance exp(-expected).
    rare = doubtful & (expected < np.log((covered & ~seen).sum() / _MISTAKE))
    # 3. If some are impossible, the rarest may be too. Leave them out unless they matter.
    harmless = (rare != doubtful).any() and expected[rare].sum() < 1e-4 * expected[seen].sum()
    return rare & ~harmless


def _check_reachable(problem: Likelihood, at: Evaluation) -> None:
    mass = np.exp(at.log_matching.clip(-500)) @ problem.cells.use.T
    missing = np.argwhere((problem.masses > 0) & (mass < NO_MASS))
    if len(missing):
        (t, index), register = missing[0], problem.register
        who = _checks.people(index, register.types_men, register.types_women)
        raise InputError(
            f"The register has {who} in {register.years[t + 1]}, but no transition or entry can "
            "have brought any by then. Add the transitions into this type, or start the register "
            "in a year that has it."
        )


def _check_singles(problem: Problem) -> None:
    """With no singles of a type, marrying would look infinitely better than staying single."""
    register, cells, parameters = problem.register, problem.cells, problem.parameters
    for index in np.flatnonzero(~problem.observed[:, cells.couples :].any(axis=0)):
        alone = np.arange(cells.use.shape[1]) == cells.couples + index
        married = cells.use[index] - alone
        if not married.any():
            continue
        # The loss falls for ever if the free parameters can raise all of this type's couples
        # alike, or lower its singles alone: that is, if their loadings span such a move.
        lasting = np.isin(parameters.kinds, ["surplus", "single"])
        basis = parameters.loading[lasting].T @ parameters.free[lasting]
        for runaway, what in ((married, "the surplus of their couples"), (alone, "their payoff")):
            if np.allclose(basis @ np.linalg.lstsq(basis, runaway)[0], runaway):
                who = _checks.people(index, register.types_men, register.types_women)
                raise InputError(
                    f"The register shows no single {who} after its first year, so {what} is "
                    "infinite. Add the singles, merge this type with another, or hold such a "
                    "parameter with fixed=."
                )


def _inverse(hessian: Array) -> Array:
    """The inverse, with a direction that does not curve upwards taken as all but flat."""
    curvature, directions = np.linalg.eigh(hessian)
    return (directions / np.maximum(curvature, 1e-30)) @ directions.T


def reach(problem: Likelihood, at: Evaluation, hessian: Array) -> Array:
    """How far each parameter can move before the loss that it bears on rises by the share SLACK.

    A cell's loss counts in proportion to how much the move disturbs that cell, and in full for
    the cell disturbed most. So a rare couple's surplus is not blamed for the misfit of others.
    """
    # Row p of the inverse is how all parameters follow when p is made to move.
    inverse = _inverse(hessian)
    disturbed = problem.by_cell(problem.seen * (inverse @ at.scores) ** 2)
    disturbed /= disturbed.max(axis=1, keepdims=True) + 1e-300
    loss = disturbed @ problem.by_cell(at.misfit)
    # A move of r raises the loss by r^2 / (2 inverse[p, p]). Set that to SLACK times the loss.
    return np.sqrt(2 * SLACK * loss * np.diag(inverse))


def strength(problem: Problem, theta: Array, at: Evaluation) -> Array:
    """For each free single's payoff, the loss's curvature over what noise alone would create.

    Counted kernels always differ a little between regimes, so the loss always curves a little,
    even if the true kernels are the same and the payoff is not identified. The ratio is then
    about 1. To find the noise's part, add as much noise again and see how the scores move.
    """
    register, is_single = problem.register, problem.parameters.is_single
    # Raise each payoff by 1, with the other parameters following as well as they can.
    inverse = _inverse(at.information)
    curvature = 1 / np.diag(inverse)[is_single]
    moves = inverse[is_single] * curvature[:, None]
    expected, scores = at.expected, at.scores
    rng = np.random.default_rng(0)

    counts, noise = sampling.pack(register), np.zeros(len(moves))
    spread = np.sqrt(register.unit / (counts + register.unit))
    for _ in range(_REDRAWS):
        noisy = counts * np.exp(spread * rng.normal(size=len(counts)))
        other = replace(problem, register=register.replace(**sampling.unpack(register, noisy)))
        shift = moves @ other.evaluate(theta).scores - moves @ scores
        # Whatever the other parameters can absorb adds no curvature. So regress the shift on all
        # the scores, and take the payoff's own part out of the fit.
        absorbed = (shift * expected) @ scores.T @ inverse
        absorbed -= np.diag(absorbed[:, is_single])[:, None] * moves
        shift -= absorbed @ scores
        noise += shift**2 @ expected / _REDRAWS
    return curvature / noise
