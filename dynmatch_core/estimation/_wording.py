"""What a fit's summary says in words."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._checks import Array, mapping
from ..data.register import Register
from ..errors import EstimationWarning
from ..hazards.discontinuity import Discontinuity
from ._model_problem import ModelProblem
from .criterion import Problem
from .identification import SAY_WHICH


def heading(register: Register, loss: float, method: str, converged: bool, steps: int) -> str:
    """The loss and the convergence."""
    return (
        f"Conditional KL {loss:.4g} on {register.years[0]}-{register.years[-1]}, {method} "
        f"estimator. {'Converged' if converged else 'NOT converged'} after {_steps(steps)}."
    )


def conditioning(gradient: "pd.Series[float]", hessian: pd.DataFrame) -> str:
    """Whether the estimate is at a minimum, and how sharp a one."""
    curvature = np.linalg.eigvalsh(hessian)
    condition = np.abs(curvature).max() / np.abs(curvature).min()
    return (
        f" Largest gradient {gradient.abs().max():.1e}. Hessian eigenvalues from "
        f"{curvature[0]:.2g} to {curvature[-1]:.2g} (condition number {condition:,.0f})."
    )


def stopped(steps: int) -> str:
    """The doubt about an estimate that has not converged."""
    return (
        f"The estimate stopped after {_steps(steps)} without converging. Allow "
        "more steps, or hold fixed a parameter that runs away, such as a scale near 0."
    )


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
    found = _on_the_sample(problem.register)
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
    if any(isinstance(jump, Discontinuity) and _warns(jump) for jump in jumps):
        found.append(
            "A jump's placebos spread wider than its standard error says, so the errors below are "
            "too small as well. Give that jump as a pair: its log_odds, and the width of its "
            "interval(serial=True) divided by 3.92."
        )
    return found


def _on_the_sample(register: Register) -> list[str]:
    """How the way in which the data were collected bears on the fit."""
    warning = register.sample_warning()
    found = [warning] if warning else []
    found += [f"Assumed {name}: {words}." for name, words in register.assumptions.items()]
    if register.step > 1:
        found.append(
            f"The waves are {register.step} years apart, so payoffs and flows are those of "
            f"{register.step} years, and the yearly discount applies {register.step} times. What "
            "people choose between waves is counted in the kernels, and responds to no payoff."
        )
    if register.from_panel:
        found.append(
            "The register follows the same people over the years, so these standard errors "
            "are too small. Use bootstrap(fit, panel=...) for intervals."
        )
    if register.from_panel and "timing" not in register.assumptions:
        found[-1] += " If the records give only marital status, see Register.correct_timing."
    if register.from_panel and not warning and "exit_rate" not in register.assumptions:
        # Mild attrition cannot be told from ageing out, so the reader must judge the rate.
        moves = [*register.transitions_men.values(), *register.transitions_women.values()]
        period = "year" if register.step == 1 else "wave"
        leaving = sum(each[..., -1].sum() for each in moves) / sum(each.sum() for each in moves)
        found.append(
            f"Each {period} {leaving:.1%} of people leave the register, and the model takes them "
            "to leave the market. If some only drop out of the sample, see Register.correct_sample."
        )
    if not register.from_panel and register.unit == 1 and (register.matches % 1).any():
        found.append(
            "The counts are not whole numbers, and the standard errors take them for households "
            "that were each observed. If they are weighted, or shares, give the register its unit."
        )
    return found


def _warns(jump: Discontinuity) -> bool:
    """Whether the jump's own summary warns that its placebos spread too wide."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        jump.summary()
    return any(issubclass(each.category, EstimationWarning) for each in raised)


def _steps(steps: int) -> str:
    return "1 step" if steps == 1 else f"{steps} steps"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (" and more" if len(names) > 12 else "")
