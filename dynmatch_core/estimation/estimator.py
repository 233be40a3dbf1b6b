"""The paper's estimator, on the exact solver."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from .. import _checks, _progress
from .._checks import Array
from ..data import sums
from ..data.register import Register
from ..errors import ConvergenceError, InputError, warn
from . import identification
from ._minimise import minimise
from ._model_problem import ModelProblem
from .criterion import Problem
from .fit import Fit
from .model import Model
from .specification import Specification, resolve

__all__ = ["estimate", "profile"]

MAX_STEPS = 200
_OTHER_STARTS = (0.25, 4.0)


def estimate(
    register: Register,
    specification: Specification | Model | None = None,
    *,
    max_steps: int = MAX_STEPS,
    progress: bool = True,
    **options: Any,
) -> Fit:
    r"""Estimate the surplus and the scales by minimising the conditional KL divergence.

    .. math::
        \sum_t \Big[ \sum_m \hat M_{mt}\, \mathrm{KL}(\hat\mu_{\cdot|m,t} \,\|\, \mu_{\cdot|m,t})
        + \sum_f \hat F_{ft}\, \mathrm{KL}(\hat\mu_{\cdot|f,t} \,\|\, \mu_{\cdot|f,t}) \Big]

    The first year's matching is taken as observed, and the model's path starts from the masses
    that follow from it. Each change of regime is a surprise. For couples that the later years
    never show, see ``feasible`` in `Specification`. Free scales start at 1. If they end in doubt,
    the search runs again from 0.25 and from 4, and the lowest loss wins.

    The kernels and the entry are counted, not estimated, and the fitted markets have no `Choice`.
    To estimate those too, give a `Model`. Its search runs once, from its own start.

    Parameters
    ----------
    register : Register
    specification : Specification or Model, optional
        By default the surplus is saturated, the scales are free and there is no psi.
    max_steps : int
        The most steps that one search may take.
    progress : bool
        Show progress on work that takes over three seconds, the fit's standard errors included.
    **options
        Fields of the `Specification`, such as ``scales``, ``psi``, ``jumps`` or ``discount``.
        Or those of the `Model`, such as ``start`` or ``fixed``.

    Raises
    ------
    InputError
        If the data cannot identify some parameters. The message names them. Also, at once, if the
        estimate with its standard errors would need over 4 GB. With 20 years, two regimes and the
        default discount, that allows 34 types a side with a surplus for every couple, and about
        100 with ten parameters.

    Warns
    -----
    EstimationWarning
        If the minimiser stops early, the data barely identify some parameters, or they do not
        identify a single's payoff (see `Fit.unidentified`). Also if the register's sample changes
        (see `Register.sample_changes`), if it seems to have a total among its types or to have lost
        transitions, or if it is in doubt which couples can form.

    Examples
    --------
    >>> from dynmatch_core import synthetic_register
    >>> register = synthetic_register(noise=False)
    >>> fit = estimate(register, psi={("CH", "CH"): 0.12, ("CW", "CW"): 0.06})
    >>> print(fit.params["surplus CW-CW"].round(2))
    1.9
    """
    max_steps = _checks.whole("max_steps", max_steps, 1)
    problem: Problem | ModelProblem
    if isinstance(specification, Model):
        problem = ModelProblem(register, specification.replace(**options), progress=progress)
    else:
        problem = Problem(register, resolve(specification, options), progress=progress)
    warn(register.sample_warning(), *sums.doubts(register))
    with _progress.task("Estimating", progress):
        if isinstance(problem, ModelProblem):
            identification.check_model(problem, problem.starting_values())
            fit = _search(problem, problem.starting_values(), max_steps)
        else:
            fit = _estimate_specification(problem, max_steps)
        warn(*fit.doubts())
    return fit


def _search(
    problem: Problem | ModelProblem, start: Array, max_steps: int, arbitrary: Sequence[str] = ()
) -> Fit:
    theta, steps, converged = minimise(problem, start, max_steps)
    return Fit(problem, theta, converged, steps, _arbitrary=tuple(arbitrary))


def _estimate_specification(problem: Problem, max_steps: int) -> Fit:
    # A single's payoff that changes no choice is a normalisation, so the rest can go ahead.
    start = problem.starting_values()
    arbitrary, held = identification.arbitrary_singles(problem, problem.evaluate(start))
    if held:
        problem = problem.holding(dict.fromkeys(held, 0.0))
        start = problem.starting_values()
    identification.check(problem, problem.evaluate(start))
    fit = _search(problem, start, max_steps, arbitrary)

    # The criterion is not convex in the scales, and a false minimum looks flat in them.
    scales = fit.params.index[problem.parameters.is_scale]
    for scale in _OTHER_STARTS:
        if scales.empty or (fit.converged and not scales.isin(fit.weak).any()):
            break
        afresh, best = replace(problem), fit.loss
        with suppress(ConvergenceError):
            other = _search(afresh, afresh.starting_values(scale), max_steps, arbitrary)
            if other.loss < best - 1e-9:
                fit = other

    # So far, every couple that the register lacks was impossible. Let in those that are only rare.
    while (rare := identification.chance_zeros(problem, fit._theta)) is not None and rare.any():
        problem = problem.allowing(problem.couples.feasible | rare)
        fit = _search(problem, fit._theta, max_steps, arbitrary)
    if rare is None:
        warn(identification.LEFT_OUT)
    return fit


def profile(fit: Fit, parameter: str, values: Iterable[float]) -> pd.DataFrame:
    """The lowest loss at each value of one parameter, with all the others estimated again.

    Parameters
    ----------
    fit : Fit
    parameter : str
        A label from ``fit.to_frame()`` or ``fit.params``. It may be one that was held fixed.
    values : sequence of float

    Returns
    -------
    DataFrame
        One row for each value: the parameter, loss, converged and the other free parameters. A
        parameter that is itself called loss has the column ``"loss parameter"``.
    """
    if not isinstance(fit, Fit):
        raise InputError("fit must be the result of estimate(register).")
    grid = _checks.numbers("values", values if hasattr(values, "__len__") else [*values])
    if grid.ndim != 1:
        raise InputError("values must be a list of numbers.")
    whole, rows = fit._problem, []
    # A parameter that is shared moves with its whole group.
    if isinstance(whole, Problem) and parameter in whole.parameters.names:
        parameter = str(whole.parameters.group[whole.parameters.names.index(parameter)])
    with _progress.task("Profile", whole.progress):
        for value in grid:
            problem: Problem | ModelProblem
            if isinstance(whole, Problem):
                problem = whole.holding({parameter: value})
            else:  # A model's search starts from its estimate.
                model, estimates = whole.specification, whole.values(fit._theta)
                model = model.replace(start=estimates, fixed={**model.fixed, parameter: value})
                problem = ModelProblem(fit.register, model)
            found = _search(problem, problem.starting_values(), MAX_STEPS)
            search = {"loss": found.loss, "converged": found.converged}
            held, *free = (
                (f"{name} parameter" if name in search else name, number)
                for name, number in [(parameter, value), *found.params.items()]
            )
            rows.append(dict([held, *search.items(), *free]))
    return pd.DataFrame(rows)
