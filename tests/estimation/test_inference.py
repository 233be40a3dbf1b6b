"""Derivatives, the sandwich and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from inference import coverage, random_register

import dynmatch_core as dm
from dynmatch_core._solver import derivatives
from dynmatch_core.data import sampling
from dynmatch_core.estimation import _sandwich, criterion
from dynmatch_core.estimation.criterion import Problem

JUMPS = {("CH", "CH"): (0.3, 0.02), ("CW", "CW"): (0.16, 0.01)}
# The people in each household of a three-type matching.
PEOPLE = np.add.outer([1, 1, 1, 0], [1, 1, 1, 0])


@pytest.fixture(scope="module")
def fit():
    return dm.estimate(dm.synthetic_register(seed=3), jumps=JUMPS)


def awkward(trend):
    """A problem with every kind of parameter and a regime that returns, far from its minimum."""
    regimes = ["high"] * 3 + ["low"] * 5 + ["high"] * 12
    specification = dm.Specification(
        jumps=JUMPS, psi={("CH", "CW"): "free"}, single_men={"CW": "free"}, trend=trend
    )
    problem = Problem(dm.synthetic_register(seed=3).replace(regimes=regimes), specification)
    return problem, problem.starting_values() - 0.3


@pytest.mark.parametrize("trend", [False, True])
def test_the_gradient_and_the_hessian_match_finite_differences(trend):
    problem, theta = awkward(trend)
    steps = 1e-4 * np.eye(len(theta))
    pairs = [(problem.evaluate(theta + step), problem.evaluate(theta - step)) for step in steps]
    slopes = [(up.loss - down.loss) / 2e-4 for up, down in pairs]
    np.testing.assert_allclose(problem.evaluate(theta).gradient, slopes, atol=1e-6)
    hessian = [(up.gradient - down.gradient) / 2e-4 for up, down in pairs]
    np.testing.assert_allclose(_sandwich.curvature(problem, theta)[0], hessian, atol=1e-6)


@pytest.mark.parametrize("source", ["matches", "transitions", "jumps"])
def test_the_cross_derivatives_match_finite_differences(source):
    problem, theta = awkward(trend=True)
    register, rng = problem.register, np.random.default_rng(0)
    men, women = register.transitions_men, register.transitions_women
    noise = {name: rng.normal(size=(2, *men[name].shape)) for name in problem.flows}
    on_matches = rng.normal(size=register.matches.shape)
    on_matches[0] -= np.average(on_matches[0], weights=register.matches[0] * PEOPLE)

    def moved(h):
        changes = {
            "matches": {"matches": register.matches * (1 + h * on_matches)},
            "transitions": {
                "transitions_men": {r: men[r] * (1 + h * noise[r][0]) for r in men},
                "transitions_women": {
                    r: women[r] * (1 + h * noise[r][1].swapaxes(0, 1)) for r in women
                },
            },
        }.get(source, {})
        other = Problem(register.replace(**changes), problem.specification)
        other.parameters.jumps += h * np.array([1.0, -2.0]) * (source == "jumps")
        data = other.parameters.jumps if source == "jumps" else sampling.pack(other.register)
        return data, other.evaluate(theta).gradient

    (more, up), (less, down) = moved(1e-6), moved(-1e-6)
    cross = _sandwich.curvature(problem, theta)[2 if source == "jumps" else 1]
    found = np.tensordot(cross, more - less, more.ndim)
    np.testing.assert_allclose(found, up - down, atol=1e-5 * np.abs(up - down).max())


def test_many_types_in_batches_give_the_errors_of_the_plain_route(monkeypatch):
    register = random_register(6)
    monkeypatch.setattr(criterion, "batch", lambda floats: 7)
    batched = dm.estimate(register)
    errors = batched.std_errors
    monkeypatch.undo()
    monkeypatch.setattr(derivatives, "SWEEP_FROM", 100)
    plain = dm.estimate(register)
    np.testing.assert_allclose(batched.params, plain.params, atol=1e-6)
    np.testing.assert_allclose(errors, plain.std_errors, rtol=1e-6)


def test_weighted_counts_have_the_errors_of_the_sample_behind_them():
    sample = dm.synthetic_register(seed=3, model="two-type", population=1e5)
    weighted = sample.replace(
        matches=50 * sample.matches,
        transitions_men={r: 50 * each for r, each in sample.transitions_men.items()},
        transitions_women={r: 50 * each for r, each in sample.transitions_women.items()},
        unit=50,
    )
    errors = [dm.estimate(each, scales=1.0).std_errors for each in (sample, weighted)]
    np.testing.assert_allclose(*errors, rtol=1e-6)


def test_the_sandwich_is_the_delta_method_of_the_whole_estimator():
    """Move each count of a small register, estimate again, and add up the variances."""
    whole = dm.synthetic_register(model="two-type", seed=4)
    register = whole.replace(
        years=whole.years[6:11], regimes=whole.regimes[6:11], matches=whole.matches[6:11]
    )

    def estimate(data, jump=0.1):
        return dm.estimate(data, scales={"C": 0.9}, jumps={("C", "C"): (jump, 0.01)})

    fit = estimate(register)

    def squared_effects(counts, rebuild):
        total = 0.0
        for index in map(tuple, np.argwhere(counts > 0)):
            moved = counts.copy()
            moved[index] += np.sqrt(counts[index])
            total += (estimate(rebuild(moved)).params - fit.params) ** 2
        return total

    parts = {"matches": squared_effects(register.matches, lambda m: register.replace(matches=m))}
    parts["transitions"] = sum(
        squared_effects(
            counts, lambda m, n=name, r=regime, p=pooled: register.replace(**{n: p | {r: m}})
        )
        for name in ("transitions_men", "transitions_women")
        for pooled in [getattr(register, name)]
        for regime, counts in pooled.items()
    )
    parts["jumps"] = ((estimate(register, 0.11).params - estimate(register, 0.09).params) / 2) ** 2
    np.testing.assert_allclose(fit.std_errors**2, sum(parts.values()), rtol=0.02)
    for name in ("transitions", "jumps"):
        variance = fit.variance_shares[name] * fit.std_errors**2
        np.testing.assert_allclose(variance, parts[name], rtol=0.02)


def test_intervals_cover_the_truth():
    """The quick version of benchmarks/inference.py. Its bounds hold for 40 honest registers."""
    found = coverage("baseline", registers=40)
    assert (found["coverage"] >= 0.85).all()
    assert found["spread / standard error"].between(0.65, 1.4).all()


def test_the_bootstrap_agrees_with_the_sandwich(fit):
    draws = dm.bootstrap(fit, 50, progress=False)
    assert (draws.std() / fit.std_errors).between(0.7, 1.35).all()
    assert ((draws.mean() - fit.params).abs() < 0.6 * fit.std_errors).all()


def test_draws_depend_on_the_seed_and_not_on_the_workers(fit):
    alone = dm.bootstrap(fit, 4, seed=1, n_jobs=1, progress=False)
    pd.testing.assert_frame_equal(
        alone, dm.bootstrap(fit, 4, seed=1, n_jobs=2, progress=False), rtol=0, atol=1e-10
    )
    assert not np.allclose(alone, dm.bootstrap(fit, 4, seed=2, progress=False), rtol=0, atol=1e-5)


def test_the_bootstrap_keeps_any_statistic_and_shows_progress(fit, capsys):
    draws = dm.bootstrap(fit, 2, statistic=lambda each: {"twice": 2 * each.params.iloc[0]})
    assert "2/2" in capsys.readouterr().err
    np.testing.assert_allclose(draws.twice, 2 * dm.bootstrap(fit, 2, progress=False).iloc[:, 0])


def test_a_fit_says_what_its_register_assumed_and_advises_no_second_correction():
    register = dm.synthetic_register(seed=0).replace(from_panel=True)
    corrected = register.replace(assumptions={"timing": "late", "exit_rate": "2% a year"})
    before, after = (
        " ".join(str(dm.estimate(r, scales=1.0)).split()) for r in (register, corrected)
    )
    assert "correct_timing" in before and "correct_sample" in before
    assert "Assumed timing: late." in after and "correct_" not in after
