"""What a fit's summary says in words."""

from collections.abc import Sequence

import numpy as np

from .._checks import Array, mapping
from ..data import sampling
from ..data.register import Register
from ..hazards.discontinuity import Discontinuity
from ._model_problem import ModelProblem
from .criterion import Problem
from .identification import SAY_WHICH


def doubts(
    free: list[str], arbitrary: Sequence[str], unidentified: list[str], weak: list[str]
) -> list[str]:
    """The doubts about identification. The arguments are lists of parameters, as in `Fit`."""
    found = []
    if arbitrary:
        held = [name for name in arbitrary if name not in free]
        found.append(
            f"Not identified: {_listed(arbitrary)}. Any value fits equally well, as the "
            f"couples' surpluses can make up for it. So {_listed(held)} = 0 is assumed, and "
            "the surpluses rest on that. Fix the value that you believe, or a couple's surplus."
        )
    if noise := [name for name in unidentified if name not in arbitrary]:
        found.append(
            f"Not identified beyond noise: {_listed(noise)}. The regimes' kernels differ too "
            "little to tell a single's payoff from the couples' surpluses, so the estimates "
            "and standard errors of both are unsound. Fix the value that you believe."
        )
    if weak:
        found.append(
            f"Weakly identified: {_listed(weak)}. The loss hardly changes with "
            f"{'these' if len(weak) > 1 else 'it'}, whatever the standard errors say. Look at "
            "profile(fit, ...), and consider a fixed value."
        )
    return found


def drift(register: Register, predicted: Array) -> list[str]:
    """The doubt about a `Model` whose people are far more, or far fewer, than the register's."""
    fitted, seen = (
        each[-1, :-1].sum() + each[-1, :, :-1].sum() for each in (predicted, register.matches)
    )
    if 0.5 < fitted / seen < 2:
        return []
    return [
        f"In {register.years[-1]} the model has {fitted / seen:.3g} times the register's people. "
        "The loss compares shares, and hardly sees that. Check the entry: its unit is the first "
        "year's people, as in flows."
    ]


def empty_cells(problem: Problem | ModelProblem) -> tuple[str, bool]:
    """What a basis made of the couples that the register lacks, and whether that is in doubt."""
    if isinstance(problem, ModelProblem):
        return "", False
    seen, feasible, covered = (int(mask.sum()) for mask in problem.couples)
    if problem.specification.feasible is not None or seen == covered:
        return "", False
    text = (
        f"Of the {covered - seen} kinds of couple that the register lacks, {feasible - seen} are "
        f"taken as empty by chance, and {covered - feasible} as impossible. {SAY_WHICH}"
    )
    return text, seen < feasible < covered


def remarks(problem: Problem | ModelProblem, unidentified: list[str]) -> list[str]:
    """What else a reader of the summary should know."""
    found = sampling.remarks(problem.register)
    if isinstance(problem, ModelProblem):
        return [
            *found,
            "The loss includes the transitions. The standard errors take the model as true, and "
            "allow for noise in any flows that it uses. They treat his and her moves as separate "
            "counts. If both record one choice of a couple, they can be too small by a factor of "
            "up to 1.4, which bootstrap(fit, panel=...) avoids.",
        ]
    text, in_doubt = empty_cells(problem)
    found += [text] if text and not in_doubt else []
    singles = np.array(problem.labels)[problem.parameters.is_single].tolist()
    if identified := [name for name in singles if name not in unidentified]:
        found.append(
            f"Identified only by the restrictions on the couples' surplus: {_listed(identified)}. "
            "If the surplus differs between regimes or couples in a way that the specification "
            "leaves out, a single's payoff absorbs it."
        )
    jumps = mapping("jumps", problem.specification.jumps).values()
    if any(isinstance(jump, Discontinuity) and jump.placebo_warning() for jump in jumps):
        found.append(
            "A jump's placebos spread wider than its standard error says, so the errors below are "
            "too small as well. Give that jump as a pair: its log_odds, and the width of its "
            "interval(serial=True) divided by 3.92."
        )
    return found


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (" and more" if len(names) > 12 else "")
