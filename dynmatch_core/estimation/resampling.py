"""The bootstrap: redraw the counts or the people, and the jumps, and estimate again."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array
from .._progress import progress_bar
from ..data import sampling
from ..data.register import Register
from ..errors import ConvergenceError, InputError, warn
from ..readers.panels.families import Families
from ._minimise import minimise
from ._model_problem import ModelProblem
from .criterion import Problem
from .estimator import MAX_STEPS
from .fit import Fit

__all__ = ["bootstrap"]

Redraw = Callable[[np.random.Generator], Register]


def bootstrap(
    fit: Fit,
    draws: int = 200,
    *,
    seed: int = 0,
    statistic: Callable[[Fit], Any] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    panel: Any = None,
    correct: Callable[[Register], Register] | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Estimate again on redrawn data, and return each draw's parameters or other statistic.

    Without `panel`, each draw takes every year's households from Poisson distributions around
    the observed counts, and each cell's transitions from a multinomial. Like the sandwich, that
    treats the years as independent, which is wrong if they follow the same people.

    With `panel`, each draw takes *families* with replacement, with all their years and weights.
    A family is everyone who is linked by a chain of partnerships. A family of more than 1% of the
    sample is cut at its shortest partnerships, whose years then go with the woman's family.

    Either way, each jump is drawn from a normal distribution, the model is taken as given, and
    the draws use the exact estimator.

    Parameters
    ----------
    fit : Fit
    draws : int
        At most 100,000.
    seed : int
        Each draw has its own stream, so the result is the same for any number of workers.
    statistic : function from Fit to a number, a Series or a DataFrame, optional
        What to keep of each draw. The default is its ``params``. A table's entries are labelled
        by column and then by row.
    n_jobs : int, optional
        joblib's number of workers; -1 is every core. For a cluster, call this inside
        ``joblib.parallel_config(backend="dask")``. Workers get counts, never records.
    progress : bool
        Show a progress bar.
    panel : path or DataFrame, optional
        The records that the fit's register was counted from.
    correct : function from Register to Register, optional
        What you did to the panel's register before estimating, such as
        ``Register.correct_sample``. Each draw repeats it.
    **reading
        The options that you gave `register_from_panel`, such as ``codes`` and ``weight``.
        The ``regimes`` are by default those of the fit.

    Returns
    -------
    DataFrame
        One row a draw. A draw that gives no estimate is left out, with a warning.

    Raises
    ------
    InputError
        If `panel`, read and corrected in this way, does not give the fit's register.

    Examples
    --------
    >>> from dynmatch_core import estimate, register_from_panel, synthetic_population
    >>> people = synthetic_population(cohort=50).panel
    >>> fit = estimate(register_from_panel(people, roles=False), scales=1.0)
    >>> bootstrap(fit, draws=3, progress=False, panel=people, roles=False).shape
    (3, 2)
    """
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    if not isinstance(fit, Fit):
        raise InputError("fit must be the result of estimate(register).")
    draws = _checks.whole("draws", draws, 1, 100_000)
    seeds = np.random.SeedSequence(_checks.whole("seed", seed, 0)).spawn(draws)
    if n_jobs is not None:
        n_jobs = _checks.whole("n_jobs", n_jobs, -100_000, 100_000)
        if n_jobs == 0:
            raise InputError("n_jobs is 0. Give the number of workers, or -1 for every core.")
    for name, function in (("statistic", statistic), ("correct", correct)):
        if function is not None and not callable(function):
            raise InputError(f"{name} is a {type(function).__name__}. Give a function.")
    if statistic is not None:  # The multiprocessing backend cannot send a lambda as it is.
        statistic = wrap_non_picklable_objects(statistic, keep_wrapper=False)
    redraw = _way_to_redraw(fit.register, panel, correct, reading)
    model = replace(fit._problem, progress=False), fit._theta  # without the last solution

    def job(stream: np.random.SeedSequence) -> Any:
        rng = np.random.default_rng(stream)
        try:
            return delayed(_estimate_again)(redraw(rng), *model, rng, statistic)
        except InputError as error:  # such as a year that drew nobody: its result is the reason
            return delayed(str)(error)

    # joblib asks for a job only as a worker nears it, so few registers are in memory at a time.
    with progress_bar(seeds, desc="Bootstrap", disable=not progress) as streams:
        results = Parallel(n_jobs)(map(job, streams))

    failures = [result for result in results if isinstance(result, str)]
    if failures:
        message = (
            f"{len(failures)} of {draws} draws gave no estimate, so intervals from the rest are "
            f"too narrow. Merge small types or hold weak parameters fixed. The first: {failures[0]}"
        )
        if len(failures) == draws:
            raise ConvergenceError(message)
        warn(message)
    kept = {draw: result for draw, result in enumerate(results) if not isinstance(result, str)}
    return pd.DataFrame(kept).T.rename_axis("draw")


def _way_to_redraw(
    register: Register,
    panel: Any,
    correct: Callable[[Register], Register] | None,
    reading: Mapping[str, Any],
) -> Redraw:
    """Redraw families if there is a panel, and counts if not."""
    if panel is None:
        stray = ["correct"] if correct is not None else list(reading)
        if stray:
            raise InputError(f"bootstrap has no option {stray[0]!r} without panel=.")
        if register.from_panel:
            warn(
                "The register follows the same people over the years, but these draws treat the "
                "years as independent, so intervals from them mislead. Pass the records as panel=."
            )
        return partial(sampling.redraw, register)

    regimes: dict[str, list[int]] = {}
    for year, regime in zip(register.years, register.regimes, strict=True):
        regimes.setdefault(regime, []).append(year)
    families = Families(panel, **{"regimes": regimes, **reading})
    prepare = correct or (lambda each: each)
    if not isinstance(found := prepare(families.register), Register):
        raise InputError(f"correct returns a {type(found).__name__}. It must return a Register.")
    if not sampling.same(found, register):
        raise InputError(
            "panel does not give the register that fit was estimated on. Pass the same records, "
            "with the options that you gave register_from_panel. If you then changed the "
            "register, pass that step too, as in correct=Register.correct_sample."
        )
    return lambda rng: prepare(families.redraw(rng))


def _estimate_again(
    register: Register,
    problem: Problem | ModelProblem,
    theta: Array,
    rng: np.random.Generator,
    statistic: Callable[[Fit], Any] | None,
) -> "pd.Series[float] | str":
    """One draw's statistic, from a search that starts at `theta`, or why there is none."""
    try:
        problem = replace(problem, register=register)
        if isinstance(problem, Problem):
            parameters = problem.parameters
            parameters.jumps = rng.normal(parameters.jumps, parameters.jump_errors)
        found, steps, converged = minimise(problem, theta, MAX_STEPS)
    except (InputError, ConvergenceError) as error:
        return str(error)
    if not converged:
        return "The estimate did not converge."
    fit = Fit(problem, found, converged, steps)
    kept = fit.params if statistic is None else statistic(fit)
    return pd.Series(kept.unstack() if isinstance(kept, pd.DataFrame) else kept)
