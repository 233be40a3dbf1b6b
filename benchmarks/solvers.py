"""The exact solvers beside their peers. Run these jobs through `run.py`, which sets one thread.

Each measurement has a fresh process. Each peer gets the loosest of its tolerances that meets
`ACCURACY`, and a job stops with an error if either side misses it.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measure import alone, duration, head, peak, row, timed
from reference import Array, Case, age_market, random_market, violations, with_choices
from static import cupid_python

import dynmatch_core as dm
from dynmatch_core._solver.rest import Rest
from dynmatch_core._solver.static import OneYear
from dynmatch_core._solver.sweep import Sweep
from dynmatch_core._solver.system import Banded, System
from dynmatch_core.paper.synthetic import paper_markets, worked_example

ACCURACY = 1e-6
#: Types a side and a mean surplus at which iterative fitting needs only a few sweeps.
MANY_SINGLES = [(60, -8), (200, -10)]
HERE = Path(__file__).resolve().parent
# cupid_matching pins an old NumPy, so it cannot share our environment.

Result = tuple[float, float, float]  # seconds, error and peak megabytes


def market_of(types: int | None) -> Case:
    """A dense random market, or the worked example."""
    return worked_example() if types is None else random_market(0, types, types)


def ratio(value: float) -> str:
    return f"**{value:,.{int(value < 10)}f}**"


def compare(problem: str, ours: Result, theirs: Result) -> None:
    """Print one row of a race."""
    if not max(ours[1], theirs[1]) <= ACCURACY:
        sys.exit(f"{problem}: errors of {ours[1]:g} and {theirs[1]:g} miss {ACCURACY:g}.")
    row(
        problem,
        duration(ours[0]),
        duration(theirs[0]),
        ratio(theirs[0] / ours[0]),
        f"{ours[1]:.0e} / {theirs[1]:.0e}",
        f"{ours[2]:,.0f} / {theirs[2]:,.0f}",
    )


def race(peer: str) -> None:
    head("Problem", "Ours", peer, "Times faster", "Error", "Peak MB")


def our_path(types: int | None, truth: Array) -> Result:
    case = market_of(types)
    found, seconds = timed(lambda: dm.solve_path(*case, 40, tolerance=ACCURACY))
    return seconds, np.abs(found.matching - truth).max(), peak()


def their_path(types: int | None, truth: Array) -> Result:
    from convex import convex_path  # Here, so that our own runs do not hold cvxpy in memory.

    market, men, women = market_of(types)
    for tolerance in 10.0 ** -np.arange(6, 13):
        settings = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
        matching, *_, seconds = convex_path([market], men, women, 150, **settings)
        if (error := np.abs(matching[:40] - truth).max()) <= ACCURACY:
            break
    times = [seconds]
    while sum(times) < 1:
        times.append(convex_path([market], men, women, 150, **settings).seconds)
    return float(np.median(times)), error, peak()


def path() -> None:
    """Forty years of matchings. The error is the largest in any cell, in shares of the people."""
    race("Clarabel")
    for types in (None, 7, 12):
        case = market_of(types)
        truth = dm.solve_path(*case, 40, tolerance=1e-13)
        assert max(violations(*case, truth).values()) < 1e-9
        compare(
            f"Dense, {types} types a side" if types else "Worked example",
            alone(our_path, types, truth.matching),
            alone(their_path, types, truth.matching),
        )


def known_year(types: int, mean_surplus: float) -> tuple[list[Array], Array]:
    """A market built from its singles by the matching function, and so its exact cells."""
    rng = np.random.default_rng(0)
    surplus = rng.normal(mean_surplus, 1, (types, types))
    his, hers, single_men, single_women = rng.uniform(0.5, 1.5, (4, types))
    logs = surplus + np.add.outer(his * np.log(single_men), hers * np.log(single_women))
    couples = np.exp(logs / np.add.outer(his, hers))
    men, women = single_men + couples.sum(axis=1), single_women + couples.sum(axis=0)
    cells = np.concatenate([couples.ravel(), single_men, single_women])
    return [surplus, men, women, his, hers], cells


def our_year(arguments: list[Array], truth: Array) -> Result:
    found, seconds = timed(lambda: dm.solve_static(*arguments).matching)
    cells = np.concatenate([found[:-1, :-1].ravel(), found[:-1, -1], found[-1, :-1]])
    return seconds, np.abs(cells / truth - 1).max(), peak()


def their_year(arguments: list[Array], truth: Array) -> Result:
    python = cupid_python()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "market.npz"
        np.savez(file, *arguments, truth=truth)
        command = [python, HERE / "peer_cupid.py", file, str(ACCURACY)]
        return tuple(json.loads(subprocess.check_output(command)))


def static() -> None:
    """One year with unequal scales. The error is the largest relative one in any cell."""
    race("cupid_matching")
    for types, mean_surplus in [(60, 0), (200, 0), *MANY_SINGLES]:
        arguments, truth = known_year(types, mean_surplus)
        single = truth[-2 * types :].sum() / (arguments[1].sum() + arguments[2].sum())
        compare(
            f"{types} types a side, {single:.1%} single",
            alone(our_year, arguments, truth),
            their_year(arguments, truth),
        )


def one_estimate() -> tuple[float, float]:
    register = dm.synthetic_register()
    fit, seconds = timed(lambda: dm.estimate(register), budget=3)
    assert fit.converged
    return seconds, peak()


def one_training() -> tuple[float, float]:
    from dynmatch_core import neural

    markets = paper_markets()
    return timed(lambda: neural.train_policy(markets, progress=False))[1], peak()


def estimate() -> None:
    """Both on the synthetic register's two regimes, with every default."""
    ours, theirs = alone(one_estimate), alone(one_training)
    head("Problem", "`estimate`", "`train_policy`", "Times faster", "Peak MB")
    row(
        "Three types, two regimes",
        duration(ours[0]),
        duration(theirs[0]),
        ratio(theirs[0] / ours[0]),
        f"{ours[1]:,.0f} / {theirs[1]:,.0f}",
    )


def one_size(kind: str, types: int, periods: int | None) -> tuple[float, float, float]:
    """A path of `periods` years or, with None, the steady state."""
    market, men, women = age_market(types) if kind == "Ages" else market_of(types)
    if kind == "Dense, with choices":
        market = with_choices(market, 0)
    before = peak()
    if periods is None:
        rest, seconds = timed(lambda: dm.steady_state(market))
        assert np.allclose(market.step(rest.matching)[0], rest.men, rtol=1e-9, atol=0)
        return seconds, peak(), peak() - before
    found, seconds = timed(lambda: dm.solve_path(market, men, women, periods))
    after = peak()
    assert max(violations(market, men, women, found).values()) < 1e-9
    return seconds, after, after - before


def growth() -> None:
    """Paths at the default tolerance, and steady states."""
    head("Market", "Types a side", "Years", "Time", "Peak MB", "Of which solving")
    sizes = {
        "Dense": [
            (6, 40),
            (6, 400),
            (6, 4000),
            (20, 40),
            (60, 40),
            (60, 400),
            (200, 40),
            (300, 40),
        ],
        "Dense, with choices": [(60, 40)],
        "Ages": [(20, 40), (60, 40), (60, 400), (200, 40), (20, None), (60, None), (200, None)],
    }
    for kind, cases in sizes.items():
        for types, periods in cases:
            seconds, *memory = alone(one_size, kind, types, periods)
            years = f"{periods:,}" if periods else "steady state"
            row(kind, types, years, duration(seconds), *(f"{mb:,.0f}" for mb in memory))


def shares_of_time(job: Callable[[], object], *parts: tuple[object, str]) -> list[float]:
    """The share of the job's CPU time that is spent inside each of these (owner, function name).

    A profiler that traced every call would inflate the many small ones.
    """
    inside = [0.0] * len(parts)

    def clocked(number: int, function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object, **options: object) -> object:
            started = time.process_time()
            result = function(*arguments, **options)
            inside[number] += time.process_time() - started
            return result

        return call

    with ExitStack() as stack:
        for number, (owner, name) in enumerate(parts):
            stack.enter_context(patch.object(owner, name, clocked(number, getattr(owner, name))))
        started = time.process_time()
        timed(job)
        return [seconds / (time.process_time() - started) for seconds in inside]


def profile() -> None:
    """Forty years at the default tolerance, and the years in which our lead is smallest."""

    def shares(name: str, *parts: float) -> None:
        row(name, *(f"{share:.0%}" for share in (*parts, 1 - sum(parts))))

    head("`solve_path`", "Linearising", "Solving linear systems", "Residuals", "Other")
    small = [(System, "factorise"), (Banded, "__call__"), (System, "residual")]
    shares("Worked example", *shares_of_time(partial(dm.solve_path, *market_of(None)), *small))
    large = [(Rest, "find"), (Sweep, "__init__"), (Sweep, "__call__"), (System, "residual")]
    for name, case in {"Dense, 60 types a side": market_of(60), "60 ages": age_market(60)}.items():
        rest, riccati, *others = shares_of_time(partial(dm.solve_path, *case), *large)
        shares(name, rest + riccati, *others)
    head("`solve_static`", "Computing the couples", "Other")
    for types, mean_surplus in MANY_SINGLES:
        job = partial(dm.solve_static, *known_year(types, mean_surplus)[0])
        shares(f"{types} types a side, many singles", *shares_of_time(job, (OneYear, "cells")))


if __name__ == "__main__":
    {job.__name__: job for job in (path, static, estimate, growth, profile)}[sys.argv[1]]()
