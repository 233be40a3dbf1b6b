import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import random_market, with_choices

from dynmatch_core._solver.derivatives import Change, Linearised
from dynmatch_core._solver.finite import solve
from dynmatch_core._solver.sweep import Sweep
from dynmatch_core._solver.system import System
from dynmatch_core.model.stacking import stack

MARKET, MEN, WOMEN = random_market(0, 3, 2, infeasible=0.2)
PLAN, START, YEARS = stack([MARKET]), np.hstack([MEN, WOMEN]), 8


def solved(h=0.0, surplus=0.0, log_scale=0.0, log_start=0.0, kernel=0.0, entry=0.0):
    plan = dataclasses.replace(
        PLAN,
        surplus=PLAN.surplus + h * surplus,
        scale=PLAN.scale * np.exp(h * log_scale),
        kernels={0: PLAN.kernels[0] + h * kernel},
        entry=PLAN.entry + h * entry,
    )
    return Linearised(*solve(plan, START * np.exp(h * log_start), YEARS, 1e-13))


def differences(**direction):
    up, down = solved(1e-5, **direction), solved(-1e-5, **direction)
    return (
        (up.log_matching[:YEARS] - down.log_matching[:YEARS]) / 2e-5,
        (up.log_mass[:YEARS] - down.log_mass[:YEARS]) / 2e-5,
    )


def backward(at, *first_years):
    return at.backward(*(np.pad(each, [(0, len(at.z) - YEARS), (0, 0)]) for each in first_years))


def test_the_factorised_jacobian_is_the_residuals_derivative():
    rng = np.random.default_rng(0)
    system = System(stack([MARKET, MARKET, random_market(1, 3, 2)[0]]), START, 6)
    z, change = system.guess() + rng.normal(size=(6, 10)), rng.normal(size=(6, 10))
    moved = (system.residual(z + 1e-6 * change) - system.residual(z - 1e-6 * change)) / 2e-6
    assert_allclose(system.factorise(z)(moved), change, atol=1e-6)


def test_forward_derivatives_match_finite_differences():
    rng, at = np.random.default_rng(1), solved()
    surplus, (log_scale, log_start) = rng.normal(size=PLAN.surplus.shape), rng.normal(size=(2, 5))
    found = at.forward(Change(surplus[None], log_scale[None], log_start[None]))
    expected = differences(surplus=surplus, log_scale=log_scale, log_start=log_start)
    assert_allclose(found.log_matching[0, :YEARS], expected[0], atol=1e-5)
    assert_allclose(found.log_mass[0, :YEARS], expected[1], atol=1e-5)


@pytest.mark.parametrize("name", ["surplus", "log_scale", "log_start", "kernel", "entry"])
def test_the_gradient_matches_finite_differences(name):
    rng = np.random.default_rng(2)
    on_cells, on_types = (rng.normal(size=(YEARS, n)) for n in (PLAN.surplus.shape[1], 5))
    gradient = getattr(backward(solved(), on_cells, on_types), name)
    gradient = gradient.sum(axis=0) if name == "surplus" else gradient
    size = {"kernel": PLAN.kernels[0], "entry": PLAN.entry[0]}.get(name, 1.0)
    direction = size * rng.normal(size=gradient.shape)
    cells, types = differences(**{name: direction})
    expected = (on_cells * cells).sum() + (on_types * types).sum()
    assert (gradient * direction).sum() == pytest.approx(expected, rel=1e-5)


def test_second_derivatives_match_differences_of_the_gradient():
    rng, at = np.random.default_rng(3), solved()
    on_cells, on_types = (rng.normal(size=(YEARS, n)) for n in (PLAN.surplus.shape[1], 5))
    surplus, (log_scale, log_start) = rng.normal(size=PLAN.surplus.shape), rng.normal(size=(2, 5))
    change = Change(surplus[None], log_scale[None], log_start[None])
    response = at.forward(change)
    found = at.second(backward(at, on_cells, on_types), change, response, 0 * response.log_mass)
    up, down = (
        backward(solved(h, surplus, log_scale, log_start), on_cells, on_types)
        for h in (1e-5, -1e-5)
    )
    for name in ("log_scale", "log_start", "kernel", "entry"):
        expected = (getattr(up, name) - getattr(down, name)) / 2e-5
        assert_allclose(getattr(found, name)[0], expected, rtol=1e-5, atol=1e-5, err_msg=name)
    assert_allclose(found.surplus[0, :50], (up.surplus[:50] - down.surplus[:50]) / 2e-5, atol=1e-5)


def tilted(market, name, h):
    """The market with one primitive moved by `h`, in an uneven direction."""

    def tilt(values):
        return values * (1 + h * np.cos(np.arange(np.size(values)))).reshape(np.shape(values))

    if hasattr(market, name):
        return market.replace(**{name: tilt(getattr(market, name))})
    field, choices = name.removeprefix("choice "), []
    for choice in market.choices:
        old = getattr(choice, field)
        new = tilt(old) if field == "scale" else {option: tilt(old[option]) for option in old}
        choices.append(choice.replace(**{field: new}))
    return market.replace(choices=choices)


@pytest.mark.parametrize(
    "name",
    [
        *("surplus", "single_men", "scale_women", "kernel_men", "entry_women", "discount"),
        *("choice payoff", "choice scale", "choice next_men", "start"),
    ],
)
def test_one_newton_step_gives_the_slope_in_every_primitive(name):
    markets = [with_choices(random_market(seed, 3, 2)[0], seed) for seed in (1, 2)]

    def problem(h):
        if name == "start":
            return stack(markets), START * (1 + h * np.arange(5))
        return stack([tilted(market, name, h) for market in markets]), START

    def path(system, z):
        shares = np.exp(system.choose(z, system.plan.options)[1])
        return np.hstack([system.log_matching(z), system.log_mass(z), shares])[:YEARS]

    at = Linearised(*solve(*problem(0), YEARS, 1e-13))
    up, down = (path(*solve(*problem(h), YEARS, 1e-13)) for h in (1e-5, -1e-5))
    found = (path(*at.nearby(*problem(1e-7))) - path(at.system, at.z)) / 1e-7
    assert np.abs(found).max() > 0.01
    assert_allclose(found, (up - down) / 2e-5, atol=1e-4 * np.abs(found).max())


def test_the_routines_that_are_written_out_refuse_choices():
    at = Linearised(*solve(stack([with_choices(MARKET, 0)]), START, YEARS, 1e-6))
    with pytest.raises(NotImplementedError, match="nearby"):
        at.forward(Change(PLAN.surplus[None], np.zeros((1, 5)), np.zeros((1, 5))))
    with pytest.raises(NotImplementedError, match="nearby"):
        at.backward(at.matching, at.log_mass)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("steepness", [1, 6])
def test_an_exact_sweep_solves_what_the_banded_solver_does(transposed, steepness):
    market, men, women = random_market(4, 4, 3, infeasible=0.2)
    plan = stack([market.replace(surplus=steepness * market.surplus)])
    system, z = solve(plan, np.hstack([men, women]), YEARS, 1e-6)
    right = np.random.default_rng(0).normal(size=(3, *z.shape))
    expected = system.factorise(z)(right, transposed)
    found = Sweep(system, z)(right, transposed)
    assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
