"""The cheap steps for large markets, against Newton's method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import age_market, faults, life_cycle, random_market, violations, with_choices

import dynmatch_core as dm
from dynmatch_core._solver import afar, finite
from dynmatch_core._solver.finite import solve
from dynmatch_core._solver.newton import newton
from dynmatch_core._solver.plan import lasting
from dynmatch_core._solver.rest import Rest
from dynmatch_core._solver.sweep import Sweep
from dynmatch_core._solver.system import System
from dynmatch_core.model.stacking import stack

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

DENSE, MEN, WOMEN = random_market(0, 12, 10, infeasible=0.2)
CHOOSING = with_choices(DENSE, 0)


def assert_sweeps_agree_with_newton(monkeypatch, case, newton=None):
    with monkeypatch.context() as patch:
        patch.setattr(finite, "newton", newton)
        swept = dm.solve_path(*case, 10)
    monkeypatch.setattr(finite, "MANY_TYPES", 1000)
    exact = dm.solve_path(*case, 10)
    assert_allclose(swept.matching, exact.matching, rtol=1e-8)
    assert swept.value == pytest.approx(exact.value, rel=1e-9)


def test_at_the_steady_state_a_sweep_is_newtons_step():
    rest = Rest(stack([with_choices(random_market(1, 3, 2)[0], 1)]))
    z = rest.find()
    system = System(rest.plan, np.exp(rest.log_mass(z)[0]), 8)
    residual = np.random.default_rng(0).normal(size=(8, 10))
    assert_allclose(
        Sweep(system, lasting(z, 8), 1e-3)(residual),
        system.factorise(lasting(z, 8))(residual),
        atol=1e-8,
    )


def test_the_years_of_a_sweep_at_rest_share_one_block():
    rest = Rest(stack([DENSE]))
    z = rest.find()
    still = System(rest.plan, np.exp(rest.log_mass(z)[0]), 8)
    _, *years = Sweep(still, lasting(z, 8), 1e-3).closed
    assert len(years) == 7 and all(np.shares_memory(y.motion, years[0].motion) for y in years)


@pytest.mark.parametrize("years", [None, 5])
def test_the_jacobian_with_choices_is_the_residuals_derivative(years):
    rng = np.random.default_rng(0)
    markets = [with_choices(random_market(seed, 3, 2)[0], seed) for seed in (0, 1)]
    equations = System(stack(markets), np.ones(5), years) if years else Rest(stack(markets[:1]))
    z, change = rng.normal(size=(2, years or 1, 10))
    moved = (equations.residual(z + 1e-6 * change) - equations.residual(z - 1e-6 * change)) / 2e-6
    assert_allclose(equations.factorise(z, np.zeros((1, 1)))(moved), change, atol=1e-6)


@pytest.mark.parametrize(
    "case",
    [age_market(24), (DENSE, MEN, WOMEN), ([DENSE, DENSE, CHOOSING], MEN, WOMEN)],
    ids=["sparse", "dense", "a choice arrives"],
)
def test_sweeps_and_newtons_method_find_the_same_path(monkeypatch, case):
    assert_sweeps_agree_with_newton(monkeypatch, case)


@pytest.mark.parametrize(
    "case",
    [
        (DENSE.replace(entry_men=None, entry_women=None), MEN, WOMEN),
        (DENSE, MEN * (np.arange(12) > 3), 0 * WOMEN),
        (DENSE.replace(scale_men=0.03, scale_women=0.03), MEN, WOMEN),
    ],
    ids=["no steady state", "far from it", "small scales"],
)
def test_a_large_market_that_sweeps_do_not_suit_is_still_solved(case):
    assert faults(*case, dm.solve_path(*case, 5)) == {}


def test_a_sweep_along_the_path_is_nearly_newtons_step():
    system, z = solve(stack([DENSE]), np.append(MEN, WOMEN / 3), 5, 1e-4)
    residual = np.random.default_rng(0).normal(size=z.shape)
    exact = system.factorise(z)(residual)

    def error(sweep):
        return np.linalg.norm(sweep(residual) - exact) / np.linalg.norm(exact)

    rest = Rest(system.plan)
    still = System(rest.plan, np.exp(rest.log_mass(root := rest.find())[0]), 40)
    assert error(Sweep(system, z, 0.02)) < error(Sweep(still, lasting(root, 40), 1e-3)) / 10


def test_the_two_passes_leave_a_solution_where_it_is():
    fewer = CHOOSING.replace(kernel_men=0.9 * DENSE.kernel_men, scale_women=2.0)
    start = np.append(MEN * (np.arange(12) > 3), WOMEN / 3)
    system, z = solve(stack([DENSE, fewer, fewer, CHOOSING]), start, 5, 1e-2)
    assert_allclose(afar.forward(system, z), system.log_mass(z), atol=1e-8)
    blank = np.zeros_like(z)
    blank[-1] = z[-1]
    assert_allclose(afar.back(system, blank, system.log_mass(z)), z, atol=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        (DENSE, MEN, WOMEN / 10),
        ([DENSE, DENSE.replace(scale_men=2.0), CHOOSING], MEN / 10, WOMEN),
        life_cycle(14, -1),
        life_cycle(8, -4, decay=0.0),
    ],
    ids=["few women", "few men, and a market that changes", "life cycle", "one cohort"],
)
def test_far_from_rest_sweeps_and_newtons_method_find_the_same_path(monkeypatch, case):
    monkeypatch.setattr(finite, "VERY_MANY", 0)
    monkeypatch.setattr(finite, "anderson", lambda _system, _sweep, z, _goal: (z, False))
    assert_sweeps_agree_with_newton(monkeypatch, case)


@pytest.mark.parametrize("entry_men", [None, DENSE.entry_men], ids=["no entry", "only men enter"])
def test_without_a_steady_state_newtons_method_only_finds_the_first_decades(monkeypatch, entry_men):
    def newton_on_twenty_years(system, z, *arguments, **options):
        assert len(z) <= 20
        return newton(system, z, *arguments, **options)

    monkeypatch.setattr(finite, "VERY_MANY", 0)
    monkeypatch.setattr(finite, "anderson", lambda _system, _sweep, z, _goal: (z, False))
    case = DENSE.replace(entry_men=entry_men, entry_women=None), MEN, WOMEN
    assert_sweeps_agree_with_newton(monkeypatch, case, newton_on_twenty_years)


def test_if_the_sweeps_far_from_rest_stall_newtons_method_takes_over(monkeypatch):
    monkeypatch.setattr(finite, "VERY_MANY", 0)
    monkeypatch.setattr(afar, "_SLACKS", [])
    case = DENSE, MEN * (np.arange(12) > 3), 0 * WOMEN
    assert max(violations(*case, dm.solve_path(*case, 5)).values()) < 1e-9
