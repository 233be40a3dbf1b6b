import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dynmatch_core.data._counted import Ledger
from dynmatch_core.data.register import Register, spells
from dynmatch_core.errors import InputError

# Men are U or C, and women are W. There are 60 men and 40 women at first, so a head is 0.01.
FIELDS = {
    "years": [2001, 2002, 2003, 2004],
    "regimes": ["low", "low", "high", "high"],
    "types_men": ["U", "C"],
    "types_women": ["W"],
    "matches": [
        [[10, 30], [20, 0], [10, 0]],
        [[10, 30], [20, 10], [20, 0]],
        [[20, 24], [20, 6], [10, 0]],
        [[20, 30], [10, 3], [10, 0]],
    ],
    "transitions_men": {
        "low": [[[14, 4, 2], [54, 0, 6]], [[0, 36, 4], [2, 7, 1]]],
        "high": [[[10, 5, 5], [18, 0, 6]], [[0, 18, 2], [3, 3, 0]]],
    },
    "transitions_women": {
        "low": [[[18, 2]], [[32, 8]], [[21, 9]]],
        "high": [[[10, 10]], [[15, 5]], [[5, 5]]],
    },
}


def build(**changes):
    return Register(**FIELDS | changes)


def edited(array, place, value):
    result = np.array(array, dtype=float)
    result[place] = value
    return result


def random_register(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(1, 5, 2)
    matches = rng.exponential(100, (7, x + 1, y + 1))
    matches[:, -1, -1] = 0
    regimes = ["a", "a", "b", "b", "b", "a", "b"]
    men, women = (
        {regime: rng.exponential(100, shape) for regime in "ab"}
        for shape in [(x, y + 1, x + 1), (x + 1, y, y + 1)]
    )
    return Register(range(7), regimes, range(x), range(y), matches, men, women)


def test_masses_are_shares_of_the_first_years_people():
    register = build()
    assert register.population == 100
    assert_allclose(register.shares[3], [[0.2, 0.3], [0.1, 0.03], [0.1, 0]])


def test_kernels_are_shares_of_their_cell_and_the_rest_exit():
    flows = build().flows("low")
    assert_allclose(flows.kernel_men, [[[0.7, 0.2], [0.9, 0]], [[0, 0.9], [0.2, 0.7]]])
    assert_allclose(flows.kernel_women, [[[0.9]], [[0.8]], [[0.7]]])


def test_entry_is_next_years_mass_less_what_is_carried_from_the_regimes_own_years():
    # The steps from 2001 and from 2002 are low. Their mean stocks are 10, 30, 20 and 5 men.
    flows = build().flows("low")
    u, c = (40 + 44) / 2 - (7 + 27 + 1), (30 + 26) / 2 - (2 + 18 + 3.5)
    assert_allclose(flows.entry_men, [u / 100, c / 100])
    assert_allclose(flows.entry_women, [(50 - (9 + 16 + 10.5)) / 100])


def test_negative_entry_becomes_0_and_shrinks_the_flows_into_that_type_alone():
    # The transitions carry 5 + 18 + 3 men into C, and 2004 has half as many.
    flows = build().flows("high")
    assert_allclose(flows.entry_men, [0.50 - 0.31, 0])
    assert_allclose(flows.kernel_men, [[[0.5, 0.125], [0.75, 0]], [[0, 0.45], [0.5, 0.25]]])


def test_a_type_that_dies_out_has_no_inflow_and_no_entry():
    flows = build(matches=edited(FIELDS["matches"], (3, 1), 0)).flows("high")
    assert_array_equal(flows.kernel_men[..., 1], 0)
    assert flows.entry_men[1] == 0


@pytest.mark.parametrize("seed", range(10))
def test_the_books_balance_on_average_in_each_regime(seed):
    register = random_register(seed)
    for regime, steps in {"a": np.array([0, 1, 5]), "b": np.array([2, 3, 4])}.items():
        flows = register.flows(regime)
        now, later = register.shares[steps].mean(axis=0), register.shares[steps + 1].mean(axis=0)
        men = np.tensordot(now[:-1], flows.kernel_men) + flows.entry_men
        women = np.tensordot(now[:, :-1], flows.kernel_women) + flows.entry_women
        assert_allclose(men, later[:-1].sum(axis=1), rtol=1e-12)
        assert_allclose(women, later[:, :-1].sum(axis=0), rtol=1e-12)
        assert all((part >= 0).all() for part in flows)
        assert max(flows.kernel_men.sum(axis=2).max(), flows.kernel_women.sum(axis=2).max()) < 1


@pytest.mark.parametrize("seed", range(3))
def test_flows_ignore_the_units_and_swap_with_the_sexes(seed):
    register = random_register(seed)
    mirror = register.replace(
        types_men=register.types_women,
        types_women=register.types_men,
        matches=1e6 * register.matches.swapaxes(1, 2),
        transitions_men={r: c.swapaxes(0, 1) / 7 for r, c in register.transitions_women.items()},
        transitions_women={r: c.swapaxes(0, 1) for r, c in register.transitions_men.items()},
    )
    flows, mirrored = register.flows("a"), mirror.flows("a")
    assert_allclose(mirrored.kernel_men, flows.kernel_women.swapaxes(0, 1))
    assert_allclose(mirrored.entry_women, flows.entry_men)


@pytest.mark.parametrize(
    ("cell", "regimes", "expected"),
    [
        pytest.param((1, 1), ["low"], [0.5, 0.5], id="from the other regime"),
        pytest.param((1, 1), ["low", "high"], [0, 0.9], id="from its type"),
        pytest.param(1, ["low", "high"], [0, 1], id="it stays put"),
    ],
)
def test_a_cell_that_nobody_occupied_borrows_its_transitions(cell, regimes, expected):
    matches, men = np.array(FIELDS["matches"]), dict(FIELDS["transitions_men"])
    for year in (0, 1):
        matches[year][cell] = 0
    matches[2, 1, 0] = 90  # Plenty arrive, so that no flow shrinks.
    for regime in regimes:
        men[regime] = edited(men[regime], cell, 0)
    flows = build(matches=matches, transitions_men=men).flows("low")
    assert_allclose(flows.kernel_men[1, 1], expected)


def test_a_couple_that_never_formed_borrows_from_couples_and_not_from_singles():
    matches = edited(FIELDS["matches"], (slice(None), 1, 0), 0)
    women = {r: edited(counts, 1, 0) for r, counts in FIELDS["transitions_women"].items()}
    flows = build(matches=matches, transitions_women=women).flows("low")
    assert_allclose(flows.kernel_women[1, 0], [(18 + 10) / 40])


@pytest.mark.parametrize("arrived", [[9, 9], [9, 0.3], [0.2, 0.3]])
def test_the_gradient_of_the_accounts_matches_finite_differences(arrived):
    rng = np.random.default_rng(0)
    inputs = [rng.uniform(1, 9, (2, 3, 3)), rng.uniform(0.5, 1, (2, 3)), np.array(arrived, float)]
    weights = rng.normal(size=(2, 3, 2)), rng.normal(size=2)

    def value(which, place, step):
        moved = list(inputs)
        moved[which] = edited(inputs[which], place, inputs[which][place] + step)
        return sum(map(np.vdot, Ledger(*moved).flows(), weights))

    for which, gradient in enumerate(Ledger(*inputs).pull_back(*weights)):
        for place in np.ndindex(gradient.shape):
            slope = (value(which, place, 1e-6) - value(which, place, -1e-6)) / 2e-6
            assert gradient[place] == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "regime", "message"),
    [
        ({}, "flash", "no regime 'flash'. It has ['low', 'high']"),
        ({"regimes": ["low"] * 3 + ["high"]}, "high", "only the register's last year, 2004"),
        (
            {"transitions_women": {"low": [[[18, 2]], [[0, 0]], [[21, 9]]]}},
            "low",
            "women of type 'W' with partner 'C', but no transitions",
        ),
    ],
)
def test_flows_that_the_data_cannot_give_say_why(changes, regime, message):
    register = build(**changes)
    with pytest.raises(InputError, match=re.escape(message)):
        register.flows(regime)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("years", [2001, 2002, 2004, 2005], "years goes from 2002 to 2004"),
        ("years", [2004, 2003, 2002, 2001], "years goes from 2004 to 2003"),
        ("years", [2001.5, 2002.5, 2003.5, 2004.5], "whole numbers"),
        ("years", [], "whole numbers"),
        ("regimes", ["low", "high"], "one name for each of the 4 years"),
        ("regimes", "high", "one name for each of the 4 years"),
        ("regimes", None, "one name for each of the 4 years"),
        ("regimes", ["low", "low", None, "high"], "regimes has no name for 2003"),
        ("regimes", ["low", " ", "high", "high"], "regimes has no name for 2002"),
        ("types_men", ["U", "U"], "types_men has the type 'U' 2 times"),
        ("types_men", [], "types_men has no types"),
        ("types_women", ["Single"], "types_women has a type called 'Single'"),
        ("matches", np.ones((4, 2, 3)), "matches has shape (4, 2, 3). It needs shape (4, 3, 2)"),
        ("matches", edited(FIELDS["matches"], (1, 1, 0), np.nan), "['2002', 'C', 'W'] is NaN"),
        ("matches", edited(FIELDS["matches"], (0, 0, 1), -3), "['2001', 'U', 'single'] is -3"),
        ("matches", edited(FIELDS["matches"], (0, 2, 1), 5), "'single' with 'single'"),
        ("matches", edited(FIELDS["matches"], 2, 0), "nobody in 2003"),
        ("transitions_men", np.ones((2, 2, 3)), "transitions_men must map each regime"),
        ("transitions_men", {"flash": np.ones((2, 2, 3))}, "the regime 'flash', which no year"),
        ("transitions_women", {"low": np.ones((1, 3, 2))}, "transitions_women['low'] has shape"),
    ],
)
def test_a_bad_field_is_named(field, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build().replace(**{field: value})


def test_replace_names_an_unknown_field():
    with pytest.raises(InputError, match=r"no field 'match'.*'matches'"):
        build().replace(match=FIELDS["matches"])


def test_a_register_keeps_its_own_read_only_copy():
    fields = copy.deepcopy(FIELDS) | {"matches": np.array(FIELDS["matches"], dtype=float)}
    register = Register(**fields)
    fields["matches"][:] = 1
    fields["transitions_men"].clear()
    assert register.population == 100
    assert register.transitions_men["low"][0, 0, 1] == 4
    with pytest.raises(ValueError, match="read-only"):
        register.matches[0, 0, 0] = 1


def test_the_tidy_frame_builds_the_register_again_in_any_order():
    frame = build().to_frame()
    assert frame.iloc[-1].tolist() == [2004, "high", "single", "W", 10]
    counts = frame.sample(frac=1, random_state=0).set_index(["year", "man", "woman"])["count"]
    assert_array_equal(build(matches=counts).matches, FIELDS["matches"])


def test_regimes_in_a_series_follow_their_years():
    regimes = pd.Series({2004: "high", 2001: "low", 2003: "high", 2002: "low"})
    assert build(regimes=regimes).regimes == ("low", "low", "high", "high")


def test_labels_stay_text_in_the_summary():
    register = Register([1], ["<i>r</i>"], ["<b>x</b>"], ["O'Brien"], [[[3, 1], [2, 0]]], {}, {})
    html = register._repr_html_()
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    assert "<b>" not in html
    assert "<i>" not in html
    assert "9 people" in repr(register)


def test_spells_are_the_unbroken_runs():
    assert spells("aabba", first=1) == [("a", range(1, 2)), ("b", range(2, 4)), ("a", range(4, 5))]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_pickled_register_is_still_read_only(clone):
    again = clone(build(unit=3, assumptions={"timing": "late"}))
    arrays = again.years, again.matches, *again.transitions_men.values()
    assert not any(array.flags.writeable for array in arrays)
    assert_array_equal(again.matches, FIELDS["matches"])
    assert (again.unit, again.assumptions) == (3, {"timing": "late"})


def test_a_register_pickled_before_it_had_assumptions_opens():
    old = build()
    del vars(old)["assumptions"]
    assert pickle.loads(pickle.dumps(old)).assumptions == {}


def test_the_summary_says_the_step_and_the_assumptions():
    text = repr(build(years=range(2000, 2020, 5), assumptions={"population": "constant"}))
    assert "5 years apart" in text and "Assumed population: constant." in text
    with pytest.raises(InputError, match="assumptions must map"):
        build(assumptions={"weather": "fine"})
