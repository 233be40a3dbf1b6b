"""What the solvers accept, what they refuse, and what they say."""

import copy
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import random_market

import dynmatch_core as dm
from dynmatch_core import _checks

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

HIS, HERS = ["a", "b"], ["p", "q", "r"]
MARKET, MEN, WOMEN = random_market(0, 2, 3)
MARKET = MARKET.replace(types_men=HIS, types_women=HERS)
PATH = dm.solve_path(MARKET, MEN, WOMEN, 5)
ARRAYS = {name: value for name, value in vars(MARKET).items() if isinstance(value, np.ndarray)}


def solve(men=MEN, women=WOMEN, periods=5, tolerance=1e-9, **changes):
    return dm.solve_path(MARKET.replace(**changes), men, women, periods, tolerance=tolerance)


def spoilt(name, place, value):
    array = np.array({**ARRAYS, "men": MEN, "women": WOMEN}[name])
    array[place] = value
    return {name: array}


def labelled(seed):
    """Every argument as a pandas object, each in an order of its own."""
    rng = np.random.default_rng(seed)

    def series(values, *axes):
        index = pd.MultiIndex.from_product(axes) if axes[1:] else axes[0]
        return pd.Series(values.ravel(), index).sample(frac=1, random_state=rng)

    surplus = pd.DataFrame(MARKET.surplus, HIS, HERS)
    return {
        "surplus": surplus.loc[rng.permutation(HIS), rng.permutation(HERS)],
        "scale_men": series(MARKET.scale_men, HIS),
        "scale_women": series(MARKET.scale_women, HERS),
        "kernel_men": series(MARKET.kernel_men, HIS, [*HERS, "single"], HIS),
        "kernel_women": series(MARKET.kernel_women, [*HIS, "single"], HERS, HERS).unstack(),
        "entry_men": series(MARKET.entry_men, HIS),
        "entry_women": series(MARKET.entry_women, HERS),
    }, (series(MEN, HIS), series(WOMEN, HERS))


def by_label(result):
    frame = result.to_frame()
    return frame.set_index([key for key in ("period", "man", "woman") if key in frame]).sort_index()


@pytest.mark.parametrize("seed", range(5))
def test_pandas_labels_may_come_in_any_order(seed):
    given, masses = labelled(seed)
    market, reordered = dm.Market(**given), dm.Market(**labelled(seed + 9)[0])
    for markets in (market, [market, reordered]):
        assert_allclose(by_label(dm.solve_path(markets, *masses, 5)), by_label(PATH), rtol=1e-8)
    static = dm.solve_static(given["surplus"], *masses, given["scale_men"], given["scale_women"])
    plain = dm.solve_static(
        pd.DataFrame(MARKET.surplus, HIS, HERS), MEN, WOMEN, MARKET.scale_men, MARKET.scale_women
    )
    assert_allclose(by_label(static), by_label(plain), rtol=1e-9)


def test_a_labelled_matching_may_have_its_singles_anywhere():
    matching = pd.DataFrame(PATH.matching[0], [*HIS, "single"], [*HERS, "single"])
    shuffled = matching.iloc[[2, 0, 1], [0, 3, 1, 2]]
    assert_allclose(MARKET.step(shuffled.iloc[::-1])[1], PATH.women[1])
    assert_array_equal(dm.recover_surplus(shuffled), dm.recover_surplus(PATH.matching[0]))


@pytest.mark.parametrize("kind", [np.int32, np.uint8, np.float32, np.float16, list])
def test_other_number_types_give_the_float64_answer(kind):
    def answer(convert):
        stay = np.eye(2)[:, None].repeat(3, axis=1)
        surplus, men, women = map(convert, ([[2, 0], [1, 3]], [200, 250], [255, 100]))
        kernels = {"kernel_men": convert(stay), "kernel_women": convert(stay.swapaxes(0, 1))}
        market = dm.Market(surplus, convert([1, 2]), entry_men=convert([1, 0]), **kernels)
        static = dm.solve_static(surplus, men, women).matching
        return np.array([*dm.solve_path(market, men, women, 3).matching, static])

    found = answer(lambda v: np.array(v).tolist() if kind is list else np.array(v, kind))
    assert found.dtype == np.float64
    assert_allclose(found, answer(lambda v: np.array(v, float)), rtol=1e-12)


def test_a_float32_kernel_may_round_above_one():
    thirds = np.full((3, 3, 3), 1 / 3, np.float32)
    assert thirds.astype(float).sum(axis=2).max() > 1
    path = solve(kernel_women=thirds, entry_women=None)
    assert_allclose(path.women.sum(axis=1), WOMEN.sum(), rtol=1e-6)


@pytest.mark.parametrize("pandas", [False, True])
def test_arguments_are_neither_changed_nor_kept(pandas):
    given, masses = labelled(0) if pandas else copy.deepcopy((ARRAYS, (MEN, WOMEN)))
    arguments = [*given.values(), *masses]
    before = copy.deepcopy(arguments)
    market = dm.Market(**given)
    markets = [market, dm.Market(**labelled(1)[0]) if pandas else market]
    second = markets[1]
    results = [
        market,
        dm.solve_path(markets, *masses, 3),
        dm.steady_state(market, *masses),
        dm.solve_static(given["surplus"], *masses, given["scale_men"], given["scale_women"]),
    ]
    assert markets[1] is second
    kept = [v for result in results for v in vars(result).values() if isinstance(v, np.ndarray)]
    for now, then in zip(arguments, before, strict=True):
        assert_array_equal(now, then)
        assert now.index.equals(then.index) if pandas else now.flags.writeable
        assert not any(np.shares_memory(now, array) for array in kept)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"surplus": [1.0, 2.0]}, "surplus has shape (2,)"),
        ({"surplus": [[1, 2, 3], [1]]}, "surplus must be real numbers"),
        ({"surplus": MARKET.surplus + 1j}, "surplus must be real numbers"),
        (
            {"kernel_men": np.zeros((2, 3, 2))},
            "kernel_men has shape (2, 3, 2). It needs shape (2, 4",
        ),
        ({"scale_women": [1, 1]}, "scale_women has shape (2,)"),
        ({"men": [1, 2, 3]}, "men has shape (3,)"),
        ({"men": None}, "men must be real numbers"),
        ({"men": ["many", "few"]}, "men must be real numbers"),
        (spoilt("surplus", (1, 2), np.nan), "surplus['b', 'r'] is NaN"),
        (spoilt("surplus", (0, 0), np.inf), "surplus['a', 'p'] is inf"),
        (spoilt("kernel_women", (2, 0, 1), np.nan), "kernel_women['single', 'p', 'q'] is NaN"),
        (spoilt("women", 1, np.nan), "women['q'] is NaN"),
        ({"men": np.ma.masked_equal([1, 999], 999)}, "men['b'] is NaN"),
        ({"men": pd.Series([1, None], HIS, dtype="Int64")}, "men['b'] is NaN"),
        (spoilt("men", 0, -1), "men['a'] is -1.0"),
        (spoilt("entry_women", 2, -0.1), "entry_women['r'] is -0.1"),
        (spoilt("kernel_men", (0, 0, 0), -0.2), "kernel_men['a', 'p', 'a'] is -0.2"),
        (spoilt("scale_men", 1, 0), "scale_men['b'] is 0.0"),
        (spoilt("kernel_men", (1, 3), 0.6), "kernel_men['b', 'single'] sums to 1.2"),
        ({"men": pd.Series([1, 1], ["a", "z"])}, "men is labelled ['a', 'z']"),
        ({"surplus": pd.DataFrame(1, HIS, HERS[:2])}, "types_women has 3 labels for 2 types"),
        ({"kernel_men": pd.Series({("a", "z", "a"): 1})}, "kernel_men has the unknown type 'z'"),
        ({"types_men": ["a", "a"]}, "types_men has the type 'a' 2 times"),
        ({"types_men": ["a", "Single"]}, "types_men has a type called 'Single'"),
        ({"discount": 1}, "discount is 1."),
        ({"discount": np.nan}, "discount is nan"),
        ({"periods": 0}, "periods is 0"),
        ({"periods": 2.5}, "periods is 2.5"),
        ({"tolerance": 0}, "tolerance is 0"),
        ({"men": [1e308, 1e308]}, "men['a'] is 1e+308"),
        ({"men": [10**400, 1]}, "men must be real numbers"),
        (spoilt("surplus", (0, 1), -1e300), "surplus['a', 'q'] is -1e+300"),
        ({"scale_men": 1e-300}, "scale_men['a'] is 1e-300"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(dm.InputError, match=re.escape(message)):
        solve(**arguments)


@pytest.mark.parametrize(
    ("markets", "message"),
    [
        ([], "must be a Market"),
        ({"high": MARKET}, "must be a Market"),
        ([MARKET, MARKET.replace(discount=0.5)], "market[1] has another discount"),
        ([MARKET, random_market(0, 2, 2)[0]], "market[1] has the types"),
    ],
)
def test_a_bad_sequence_of_markets_is_named(markets, message):
    with pytest.raises(dm.InputError, match=re.escape(message)):
        dm.solve_path(markets, MEN, WOMEN)


def test_the_static_solver_checks_its_input_too():
    for arguments, message in [
        (([[np.nan]], 1, 1), "surplus.* is NaN"),
        (([[0]], [1, 2], 1), "men has shape"),
        (([[0]], 1, -1), "women.* is -1"),
        (([[0]], 1, 1, 0), "scale_men.* is 0"),
    ]:
        with pytest.raises(dm.InputError, match=message):
            dm.solve_static(*arguments)


@pytest.mark.parametrize("scale", [1e-12, 1e-40])
def test_a_market_beyond_float64_raises_and_returns_no_iterate(scale):
    with pytest.raises(dm.ConvergenceError, match="raise the smallest scale"):
        solve(scale_men=scale, scale_women=scale)
    with pytest.raises(dm.ConvergenceError, match="raise the smallest scale"):
        dm.solve_static(MARKET.surplus, MEN, WOMEN, scale, scale)


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def zeros(*shape):
    return np.broadcast_to(0.0, shape)


def blank_market(n):
    return dm.Market(zeros(n, n), kernel_men=zeros(n, n + 1, n), kernel_women=zeros(n + 1, n, n))


@pytest.mark.parametrize(
    "job",
    [
        lambda: dm.solve_static(zeros(7_000, 7_000), zeros(7_000), zeros(7_000)),
        lambda: dm.recover_surplus(zeros(20_000, 20_000)),
        lambda: solve(periods=10**9),
        lambda: solve(discount=0.999999),
        lambda: blank_market(650),
    ],
)
def test_a_problem_past_the_limit_is_refused_before_it_allocates(job):
    def refused():
        with pytest.raises(dm.InputError, match=r"would need about [\d,.]+ GB"):
            job()

    assert peak_bytes(refused) < 1e7


def test_the_documented_limits_are_the_real_ones(monkeypatch):
    class Accepted(Exception):
        pass

    def stop(*_):
        raise Accepted

    def limit(function):
        stated = re.search(r"about\s+([\d,]+)\s+types\s+a\s+side", function.__doc__)
        return int(stated[1].replace(",", ""))

    def path(n):
        dm.solve_path(blank_market(n), zeros(n), zeros(n))

    def static(n):
        dm.solve_static(zeros(n, n), zeros(n), zeros(n))

    def steady(n):
        dm.steady_state(blank_market(n), zeros(n), zeros(n))

    for job, n, next_step in [
        (steady, limit(dm.steady_state), "dynmatch_core.model.steady._path_to_rest"),
        (path, limit(dm.solve_path), "dynmatch_core.model.path.stack"),
        (static, limit(dm.solve_static), "dynmatch_core.model.static.checked_surplus"),
        (blank_market, limit(dm.Market), "dynmatch_core._checks.chances"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(next_step, stop)
            with pytest.raises(Accepted):
                job(n)
            with pytest.raises(dm.InputError, match="GB"):
                job(round(1.1 * n))

    years = int(re.search(r"([\d,]+) years with three", dm.solve_path.__doc__)[1].replace(",", ""))
    monkeypatch.setattr("dynmatch_core.model.path.stack", stop)
    with pytest.raises(Accepted):
        dm.solve_path(*random_market(0, 3, 3), years)
    with pytest.raises(dm.InputError, match="GB"):
        dm.solve_path(*random_market(0, 3, 3), round(1.1 * years))


@pytest.mark.parametrize(
    ("x", "y", "periods"), [(25, 25, 10), (3, 3, 3000), (14, 1, 300), (50, 40, 40)]
)
def test_a_path_takes_no_more_memory_than_its_refusal_reckons(monkeypatch, x, y, periods):
    sizes, case = [], random_market(0, x, y)
    monkeypatch.setattr(_checks, "refuse_large", lambda _, size, __: sizes.append(size))
    peak = peak_bytes(lambda: dm.solve_path(*case, periods))
    assert max(sizes) / 2 < peak < max(sizes)


@pytest.mark.parametrize(("x", "y"), [(400, 400), (900, 100), (100, 900)])
def test_a_year_takes_no_more_memory_than_its_refusal_reckons(monkeypatch, x, y):
    # A surplus with a strong pattern is the costly case: it needs Newton's method.
    sizes, surplus = [], -20 * np.abs(np.linspace(0, 1, x)[:, None] - np.linspace(0, 1, y))
    monkeypatch.setattr(_checks, "refuse_large", lambda _, size, __: sizes.append(size))
    peak = peak_bytes(lambda: dm.solve_static(surplus, np.ones(x), np.ones(y)))
    assert max(sizes) / 2 < peak < max(sizes)


def test_labels_stay_text():
    his, hers = ["<b>x</b>", "=1+1"], ["O'Brien", "$a$ & b", "<script>alert(1)</script>"]
    market = MARKET.replace(types_men=his, types_women=hers)
    for result in (dm.solve_path(market, MEN, WOMEN, 2), dm.steady_state(market)):
        html = result._repr_html_()
        assert "<b>" not in html and "<script>" not in html
        assert all(text in html for text in ["&lt;b&gt;x&lt;/b&gt;", "=1+1", "$a$ &amp; b"])
        assert all(label in repr(result) for label in his + hers)
        assert set(result.to_frame().man) == {*his, "single"}
        assert set(result.individuals().type) == {*his, *hers}
    assert set(market.to_frame().type) == {*his, *hers}


def test_types_coded_from_zero_are_matched_by_their_codes():
    """Counts come largest first, as from value_counts, beside kernels that are plain arrays."""
    rng, codes = np.random.default_rng(0), [0, 1, 2]
    surplus, entry, people = rng.normal(size=(3, 3)), [1.0, 2, 3], [2.0, 9, 5]
    kernels = {"kernel_men": rng.random((3, 4, 3)) / 3, "kernel_women": rng.random((4, 3, 3)) / 3}
    plain = dm.Market(surplus, entry_men=entry, **kernels)
    expected = dm.solve_path(plain, people, people, 3).to_frame()

    entry, people = (pd.Series(x, codes).sort_values(ascending=False) for x in (entry, people))
    coded = dm.Market(pd.DataFrame(surplus, codes, codes), entry_men=entry, **kernels)
    pd.testing.assert_frame_equal(dm.solve_path(coded, people, people, 3).to_frame(), expected)
    from_floats = dm.solve_path(coded, people.rename(float), people, 3)
    pd.testing.assert_frame_equal(from_floats.to_frame(), expected)
