"""The estimate's sampling variance, by the delta method through every input.

The estimate sets the criterion's gradient to 0. A small change in the data moves it by
-H^{-1} D, where H is the Hessian and D says how the gradient moves with the data
(eq-estimation-sandwich in the book).

For a `Specification` both are exact, and need the model solved only once. An adjoint gives the
loss's gradient in the parameters and in all the data. The derivative of that gradient along one
parameter is a row of H and of D.

For a `Model`, H is the expected Hessian, which is right if the model is. A count enters D in two
ways. It weighs an outcome in the loss, and that part is the outcome's score. It may also move the
model's path, through the first matching or the flows. To find that part, we change the counts a
little and follow the path.
"""

from typing import Any

import numpy as np

from .. import _progress
from .._checks import Array
from .._solver.derivatives import Gradient
from ..data.register import ledgers
from ..data.sampling import pack, sources, unpack
from ._model_problem import STEP, ModelProblem
from .criterion import Problem, Spell

# A source of noise with more counts than this is tried in so many random directions. That leaves
# an error of at most about 7% in a standard error.
DIRECTIONS = 100
ByRegime = dict[str, Array]


class Sandwich:
    """The Hessian at `theta`, and how far each independent source of noise moves the estimate."""

    def __init__(self, problem: Problem | ModelProblem, theta: Array) -> None:
        register, total = problem.register, len(theta) if isinstance(problem, Problem) else None
        spread = np.sqrt(register.unit * pack(register))  # Counts are Poisson.
        # 1. Find D, with each column times its datum's standard deviation. Kernels are ratios, so
        # Poisson and multinomial transitions give them the same variance.
        task = _progress.task("Standard errors", problem.progress, total)
        with task, np.errstate(under="ignore"):
            if isinstance(problem, ModelProblem):
                self.hessian, noise = _of_model(problem, theta, spread)
            else:
                self.hessian, counts, jumps = curvature(problem, theta)
                counts[:, spread == 0] = 0.0
                counts *= spread
                noise = {name: counts[:, own] for name, own in sources(register).items()}
                noise["jumps"] = jumps * problem.parameters.jump_errors
        # 2. The sources of noise are independent, so each adds its own sandwich.
        inverse = np.linalg.inv(self.hessian)
        parts = {name: inverse @ (each @ each.T) @ inverse for name, each in noise.items()}
        covariance = np.sum(list(parts.values()), axis=0)
        self.covariance = (covariance + covariance.T) / 2
        #: Each parameter's variance, by the noise that causes it.
        self.sources = {name: np.diag(part).clip(0) for name, part in parts.items()}
        #: (P, jumps): how the estimate moves with one standard error of each jump.
        self.with_jumps = -inverse @ noise.get("jumps", inverse[:, :0])


def curvature(problem: Problem, theta: Array) -> tuple[Array, Array, Array]:
    """How the loss's slope in each parameter (a row) moves with them, the counts and the jumps."""
    register, parameters, cells = problem.register, problem.parameters, problem.cells
    widths = len(theta), len(pack(register)), len(parameters.jumps)
    hessian, counts, jumps = (np.zeros((len(theta), width)) for width in widths)
    solved = problem.solve(theta)
    gradients = _gradients(problem, solved)

    for some, moves in problem.responses(solved, whole=True):
        matches, *transitions = unpack(register, counts[some]).values()
        log_start = np.zeros((len(matches), len(problem.start)))
        kernel = {regime: np.zeros((len(log_start), *cells.use.shape)) for regime in problem.flows}
        entry = {regime: np.zeros_like(log_start) for regime in problem.flows}
        # Go back through the spells, since each one's end is the next one's start.
        for spell, gradient, (change, response) in zip(
            solved[::-1], gradients[::-1], moves[::-1], strict=True
        ):
            at, length = spell.primitives, spell.length
            on_mass = np.zeros_like(response.log_mass)
            on_mass[:, length] = log_start
            moved = spell.solution.second(gradient, change, response, on_mass)
            # 1. The parameters and the jumps act through the surplus and the scales.
            surplus = _fold(moved.surplus, len(at.surplus))
            hessian[some] += np.tensordot(surplus, at.d_surplus, axes=([1, 2], [1, 2]))
            hessian[some] += moved.log_scale @ at.d_log_scale.T
            jumps[some] += surplus.sum(axis=1) @ at.d_jump.T
            # 2. Each observed household weighs its members' log shares in the loss.
            masses = response.log_mass[:, :length] @ cells.use
            log_shares = cells.use.sum(axis=0) * response.log_matching[:, :length] - masses
            matches[:, 1:][:, spell.years] = -cells.scatter(log_shares)
            # 3. The counts also make the kernels, the entry and the first masses.
            kernel[spell.regime] += moved.kernel
            entry[spell.regime] += moved.entry
            log_start = moved.log_start
        _through_flows(problem, kernel, entry, log_start, [matches, *transitions])
        matches /= register.population

    # 4. Lemma 1 bends the surplus in the scales and the jumps.
    for spell, gradient in zip(solved, gradients, strict=True):
        if spell.regime == parameters.low_cost:
            in_theta, with_jumps = parameters.curvature(theta, gradient.surplus.sum(axis=0))
            hessian += in_theta
            jumps += with_jumps
    return (hessian + hessian.T) / 2, counts, jumps


def _gradients(problem: Problem, solved: list[Spell]) -> list[Gradient]:
    """The loss's gradient in each spell's primitives. The loss is linear in the path's logs."""
    gradients, log_start = [], np.zeros(len(problem.start))
    for spell in reversed(solved):
        solution, length = spell.solution, spell.length
        on_matching, on_mass = np.zeros_like(solution.matching), np.zeros_like(solution.log_mass)
        on_matching[:length] = -problem.cells.use.sum(axis=0) * problem.observed[spell.years]
        on_mass[:length], on_mass[length] = problem.masses[spell.years], log_start
        gradients.append(solution.backward(on_matching, on_mass))
        log_start = gradients[-1].log_start
    return gradients[::-1]


def _fold(by_year: Array, rows: int) -> Array:
    """Add all later years to the last of `rows` rows, which is the surplus that lasts."""
    rest = by_year[:, rows - 1 :].sum(axis=1, keepdims=True)
    return np.concatenate([by_year[:, : rows - 1], rest], axis=1)


def _through_flows(
    problem: Problem, kernel: ByRegime, entry: ByRegime, log_start: Array, on_counts: list[Any]
) -> None:
    """Carry gradients in the flows and the first masses back to the counts, a row for each.

    It adds them to `on_counts`: the shares, the men's transitions and the women's.
    """
    register, cells, (on_shares, *on_transitions) = problem.register, problem.cells, on_counts
    start = np.divide(log_start, problem.start, out=0 * log_start, where=problem.start > 0)
    for regime in problem.flows:
        steps = np.flatnonzero(np.array(register.regimes[:-1]) == regime)
        (men, women), his, hers = ledgers(register, regime), *(on[regime] for on in on_transitions)
        on_kernel = np.moveaxis(cells.scatter(kernel[regime]), 1, -1)  # man, woman, next type
        # Each sex's ledger has the own type first, so the women's arrays are turned.
        both = register.shares, on_kernel, on_shares
        turned = register.shares.mT, on_kernel.swapaxes(1, 2), on_shares.mT, hers.swapaxes(1, 2)
        for ledger, own, (shares, kernels, into, moves) in (
            (men, np.s_[: cells.x], (*both, his)),
            (women, np.s_[cells.x :], turned),
        ):
            on_moves, on_entry = kernels[:, :-1, :, own], entry[regime][:, own]
            if regime == register.regimes[0]:  # the step from the first matching to the start
                on_moves = on_moves + shares[0, :-1, :, None] * start[:, None, None, own]
                on_entry = on_entry + start[:, own]
                into[:, 0, :-1] += np.einsum("opn,rn->rop", ledger.flows()[0], start[:, own])
            # The stock and the arrivals are means of the matchings, over the regime's steps.
            for i, row in enumerate(into):
                moves[i], stock, arrived = ledger.pull_back(on_moves[i], on_entry[i])
                row[steps, :-1] += stock / len(steps)
                row[steps + 1, :-1] += arrived[:, None] / len(steps)


def _of_model(problem: ModelProblem, theta: Array, spread: Array) -> tuple[Array, dict[str, Any]]:
    """A model's expected Hessian, and its D times the counts' `spread` for each source of noise."""
    register, rng = problem.register, np.random.default_rng(0)
    at, plans = problem.evaluate(theta), problem.plans(theta, problem.flows)
    counts, (_, log_shares, nearby) = pack(register), problem.linearise(plans)

    # 1. The direct part. To see which count each outcome is, lay out the counts' positions.
    matches, men, women = unpack(register, np.arange(len(counts))).values()
    picks = problem.cells.gather(matches[1:])[:, problem.picked]
    direct = np.zeros((len(counts), len(theta)))
    outcomes = np.concatenate([picks, *problem.moves(men, women)], axis=None)
    np.add.at(direct, outcomes.astype(int), -at.scores.T / register.population)

    # 2. The part through the path. Only a function that uses the flows need be called again.
    def through_path(change: Array, call: bool) -> Array:
        step = STEP / np.abs(change[counts > 0] / counts[counts > 0]).max()
        other = register.replace(**unpack(register, counts + step * change))
        moved = problem.plans(theta, {r: other.flows(r) for r in men}) if call else plans
        _progress.tick()
        shift = problem.follow(moved, other.shares, nearby)[1] - log_shares
        return at.scores @ (at.expected * shift) / step

    probe = counts * rng.normal(size=len(counts))
    uses_flows = (through_path(probe, True) != through_path(probe, False)).any()

    # 3. Add the two, for each source in turn.
    result = {}
    for name, places in sources(register).items():
        own = np.arange(len(counts))[places][counts[places] > 0]
        noise = direct[own] * spread[own, None]
        if uses_flows or name == "first matching":
            directions = _directions(noise, rng)
            noise = directions @ noise
            for row, direction in zip(noise, directions, strict=True):
                change = np.zeros_like(counts)
                change[own] = direction * spread[own]
                row += through_path(change, uses_flows)
        result[name] = noise.T
    return at.information, result


def _directions(direct: Array, rng: np.random.Generator) -> Array:
    """Changes in independent counts of variance 1, a row each, that stand for all their noise.

    The first few span the `direct` part, which so stays exact. The rest are drawn at right angles
    to those and to each other, and are stretched to make up for the ones not drawn.
    """
    size, exact = direct.shape
    drawn = rng.normal(size=(size, min(size, DIRECTIONS)))
    result: Array = np.linalg.qr(np.hstack([direct, drawn]))[0].T
    if len(result) > exact:
        result[exact:] *= np.sqrt((size - exact) / (len(result) - exact))
    return result
