"""The synthetic register follows its own markets."""

import numpy as np
import pytest

import dynmatch_core as dm
from dynmatch_core.paper.synthetic import paper_markets, worked_example


def test_a_seed_fixes_the_register():
    first, again, other = (dm.synthetic_register(seed).matches for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_it_has_the_papers_years_and_types():
    register = dm.synthetic_register()
    assert register.years.tolist() == list(range(2001, 2021))
    assert register.regimes == ("low",) * 8 + ("high",) * 12
    assert register.types_men == register.types_women == ("U", "CH", "CW")


def test_without_noise_the_accounts_return_the_true_flows():
    register = dm.synthetic_register(noise=False)
    for regime, market in paper_markets().items():
        used = np.pad(np.isfinite(market.surplus), (0, 1), constant_values=True)
        flows = register.flows(regime)
        np.testing.assert_allclose(flows.kernel_men[used[:-1]], market.kernel_men[used[:-1]])
        np.testing.assert_allclose(
            flows.kernel_women[used[:, :-1]], market.kernel_women[used[:, :-1]]
        )
        np.testing.assert_allclose(flows.entry_men, market.entry_men, atol=1e-9)


def test_the_noise_is_poisson():
    expected = dm.synthetic_register(noise=False).matches
    filled = expected > 0
    errors = (dm.synthetic_register().matches - expected)[filled] / np.sqrt(expected[filled])
    assert abs(errors.mean()) < 0.2
    assert 0.85 < errors.std() < 1.15


def test_bad_input_is_named():
    market, men, women = worked_example()
    with pytest.raises(dm.InputError, match="model is 'cubic'"):
        dm.synthetic_register(model="cubic")
    with pytest.raises(dm.InputError, match="each regime"):
        dm.simulate_register({"a": market}, {"b": range(3)}, men, women)
    with pytest.raises(dm.InputError, match="consecutive"):
        dm.simulate_register({"a": market}, {"a": [2001, 2003, 2004]}, men, women)


def test_the_markets_add_no_column_of_traits_to_results():
    market, _, _ = worked_example()
    assert list(market.to_frame()) == ["sex", "type", "partner", "next_type", "share"]
