import convex
import numpy as np
import pytest
from convex import certified
from numpy.testing import assert_allclose
from reference import random_market, reward, violations

import dynmatch_core as dm
from dynmatch_core import _progress
from dynmatch_core.model.path import solve_spells
from dynmatch_core.paper.synthetic import worked_example

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

CASES = {
    "worked example": worked_example(),
    "dense": random_market(0, 4, 4),
    "more women's types": random_market(1, 2, 5, infeasible=0.3),
    "more men's types": random_market(2, 6, 3, infeasible=0.3),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def test_the_worked_example():
    path = dm.solve_path(*worked_example(), periods=40)
    first = [
        [0.093410, 0, 0, 0.146590],
        [0, 0.028977, 0.000998, 0.000025],
        [0, 0.142389, 0.087108, 0.000504],
        [0.126590, 0.018634, 0.001894, 0],
    ]
    assert path.matching.shape == (40, 4, 4)
    assert_allclose(path.matching[0], first, rtol=0, atol=1e-6)
    assert path.value == pytest.approx(6.966781, abs=1e-6)


def agrees_with_clarabel(markets, men, women, years, periods):
    reference = certified(markets, men, women, years, accuracy=1e-12)
    path = dm.solve_path(markets, men, women, periods)
    assert_allclose(path.matching, reference.matching[:periods], rtol=0, atol=1e-6)
    assert path.value == pytest.approx(reference.value, abs=2e-6)


class TestAgainstAConvexSolver:
    def test_the_worked_example(self):
        market, men, women = worked_example()
        agrees_with_clarabel([market], men, women, years=170, periods=40)

    def test_a_reference_that_stops_early_is_not_certified(self, monkeypatch):
        solve = convex.convex_path
        monkeypatch.setattr(
            convex, "convex_path", lambda *a, **_: solve(*a, tol_gap_rel=1e-3, tol_feas=1e-3)
        )
        market, men, women = worked_example()
        with pytest.raises(AssertionError, match="reference is not accurate"):
            certified([market], men, women, 30, accuracy=2e-7)

    @pytest.mark.parametrize(("seed", "x", "y"), [(0, 1, 1), (1, 3, 3), (2, 2, 4), (3, 5, 3)])
    def test_random_markets(self, seed, x, y):
        market, men, women = random_market(seed, x, y, infeasible=0.25)
        agrees_with_clarabel([market.replace(discount=0.75)], men, women, years=60, periods=10)

    @pytest.mark.parametrize("seed", range(3))
    def test_foreseen_changes_in_every_primitive(self, seed):
        a, b, c = (random_market(10 * seed + i, 3, 2, infeasible=0.3) for i in range(3))
        markets = [each[0].replace(discount=0.75) for each in (a, a, b, c, b)]
        agrees_with_clarabel(markets, *a[1:], years=60, periods=10)


def test_without_a_future_each_year_is_the_static_model(case):
    market, men, women = case
    path = dm.solve_path(market.replace(discount=0), men, women, 6)
    for year in range(6):
        static = dm.solve_static(market.surplus, men, women, market.scale_men, market.scale_women)
        assert_allclose(path.matching[year], static.matching, rtol=1e-9)
        assert_allclose(path.utility_women[year], static.utility_women, rtol=1e-9)
        men, women = market.step(static.matching)
    assert path.value == pytest.approx(path.welfare[0], rel=1e-10)


def test_margins_motion_and_optimality_hold(case):
    errors = violations(*case, dm.solve_path(*case, 60, tolerance=1e-2))
    assert max(errors.values()) < 1e-9, errors


def test_the_checks_notice_a_path_of_another_market(case):
    market, men, women = case
    other = market.replace(surplus=market.surplus + 1e-4, entry_men=market.entry_men * 1.001)
    errors = violations(*case, dm.solve_path(other, men, women))
    assert min(errors["optimality"], errors["motion"]) > 1e-6


def test_the_first_matching_attains_the_maximum_in_the_bellman_equation(case):
    market, men, women = case
    path = dm.solve_path(*case, 1)

    def objective(matching):
        later = dm.solve_path(market, *market.step(matching), 1)
        return reward(market, matching) + market.discount * later.value

    assert objective(path.matching[0]) == pytest.approx(path.value, rel=1e-9)
    rng = np.random.default_rng(0)
    for _ in range(3):
        change = rng.normal(size=market.surplus.shape)
        other = dm.solve_static(market.surplus + change, men, women).matching
        assert objective(0.99 * path.matching[0] + 0.01 * other) < path.value - 1e-8


def test_utilities_are_the_derivatives_of_the_value(case):
    market, men, women = case
    path, mass = dm.solve_path(*case, 1), np.hstack([men, women])

    def value(at):
        return dm.solve_path(market, *np.split(at, [len(men)]), 1, tolerance=1e-12).value

    slopes = [(value(mass + h) - value(mass - h)) / 2e-6 for h in 1e-6 * np.eye(len(mass))]
    assert_allclose(np.hstack([path.utility_men[0], path.utility_women[0]]), slopes, rtol=1e-5)


def test_welfare_adds_up_over_parts_types_and_years(case):
    market = case[0]
    path = dm.solve_path(*case, 250)
    assert_allclose(path.welfare, [reward(market, mu) for mu in path.matching], rtol=1e-9)
    surplus = np.where(np.isfinite(market.surplus), market.surplus, 0)
    assert_allclose(path.surplus, (path.matching[:, :-1, :-1] * surplus).sum((1, 2)), rtol=1e-9)
    assert_allclose(path.surplus + path.entropy, path.welfare)
    assert_allclose(path.welfare_men.sum(1) + path.welfare_women.sum(1), path.welfare)
    assert path.value == pytest.approx(path.welfare @ market.discount ** np.arange(250), rel=1e-9)


def test_people_choosing_alone_at_the_splits_make_the_matching(case):
    market, path = case[0], dm.solve_path(*case, 12)
    assert_allclose(path.split_men + path.split_women, [market.surplus] * 12, atol=1e-12)
    his = path.split_men, market.kernel_men, path.matching[:, :-1]
    hers = path.split_women, market.kernel_women, path.matching[:, :, :-1]
    for side, (split, kernel, cells) in {
        "men": his,
        "women": (hers[0].swapaxes(1, 2), hers[1].swapaxes(0, 1), hers[2].swapaxes(1, 2)),
    }.items():
        utility, scale = getattr(path, f"utility_{side}"), getattr(market, f"scale_{side}")
        mass, welfare = getattr(path, side)[:-1], getattr(path, f"welfare_{side}")[:-1]
        later = market.discount * np.einsum("opn,tn->top", kernel, utility[1:])
        weights = np.exp((np.pad(split[:-1], [(0, 0), (0, 0), (0, 1)]) + later) / scale[:, None])
        assert_allclose(scale * np.log(weights.sum(2)), utility[:-1], rtol=1e-9)
        assert_allclose(weights * (mass / weights.sum(2))[..., None], cells[:-1], rtol=1e-9)
        assert_allclose(welfare + (cells[:-1] * later).sum(2), mass * utility[:-1], rtol=1e-9)


def test_the_number_of_years_asked_for_does_not_change_them(case):
    short, long = dm.solve_path(*case, 1), dm.solve_path(*case, 400)
    assert_allclose(short.matching[0], long.matching[0], rtol=1e-9)
    assert short.value == pytest.approx(long.value, rel=1e-9)


def test_a_change_far_beyond_the_years_asked_for_is_foreseen():
    market, men, women = worked_example()
    markets = [market] * 30 + [market.replace(surplus=market.surplus + 1)]
    short, long = (dm.solve_path(markets, men, women, periods) for periods in (2, 50))
    assert_allclose(short.matching, long.matching[:2], rtol=1e-9)
    assert short.value > dm.solve_path(market, men, women).value + 0.05


def test_a_surprise_is_not_foreseen():
    market, men, women = worked_example()
    richer = market.replace(surplus=market.surplus + 1)
    path = solve_spells([([market], 3), ([richer], 4)], men, women)
    before = dm.solve_path(market, men, women, 4)
    assert_allclose(path.matching[:3], before.matching[:3], rtol=1e-8)
    after = dm.solve_path(richer, before.men[3], before.women[3], 4)
    assert_allclose(path.matching[3:], after.matching, rtol=1e-8)


def test_tidy_frames_carry_the_labels_and_every_mass():
    path = dm.solve_path(*worked_example(), 3)
    cells = path.to_frame().set_index(["period", "man", "woman"])
    people = path.individuals().set_index(["period", "sex", "type"])
    assert cells.mass[2, "CW", "CH"] == path.matching[2, 2, 1]
    assert cells.mass[0, "single", "U"] == path.matching[0, 3, 0]
    assert cells.mass.sum() == pytest.approx(path.matching.sum())
    assert people.utility[1, "woman", "CW"] == path.utility_women[1, 2]


@pytest.mark.parametrize("job", [dm.solve_path, dm.steady_state])
def test_only_slow_work_shows_a_clock(monkeypatch, capsys, job):
    monkeypatch.setattr(_progress, "DELAY", 1e6)
    job(*worked_example())
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(_progress, "DELAY", 0)
    job(*worked_example())
    assert ": 00:0" in capsys.readouterr().err
    with _progress.task("Silent work", show=False):
        job(*worked_example())
    assert capsys.readouterr().err == ""
