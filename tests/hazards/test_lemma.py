import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, logit
from scipy.stats import logistic

from dynmatch_core.errors import InputError
from dynmatch_core.hazards.lemma import exact_gain, exact_hazard, psi_from_hazards, psi_from_jump

METHODS = ["lemma", "small_hazard", "exact", "equilibrium"]
UNIT = {"scale_men": 1.0, "scale_women": 1.0}
PAPER = {"scale_men": 0.281, "scale_women": 0.257}


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("lemma", 5 * np.log(2.25)),
        ("small_hazard", 5 * np.log(2)),
        ("equilibrium", 7 * np.log(2.25)),
    ],
)
def test_the_closed_forms_match_a_case_done_by_hand(method, expected):
    psi = psi_from_hazards(low=0.2, high=0.1, scale_men=3, scale_women=4, method=method)
    assert float(psi) == pytest.approx(expected)
    assert psi.std_error is None


@pytest.mark.parametrize("gain", [-8.0, -0.5, 0.3, 5.0, 30.0, 300.0])
def test_exact_hazard_matches_the_closed_form_for_equal_scales(gain):
    odds = np.exp(-gain)
    expected = odds * (odds - 1 + gain) / (odds - 1) ** 2
    assert exact_hazard(gain, **UNIT) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("scales", [(0.281, 0.257), (0.01, 1.0), (5.0, 0.5)])
def test_exact_hazard_matches_adaptive_quadrature(scales):
    his, hers = scales
    expected = quad(lambda z: logistic.pdf(z) * expit((-2 - his * z) / hers), -60, 60, limit=200)[0]
    assert exact_hazard(2, scale_men=his, scale_women=hers) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("hazard", [1e-200, 1e-9, 0.012, 0.5, 0.9])
def test_exact_gain_inverts_exact_hazard(hazard):
    assert exact_hazard(exact_gain(hazard, **PAPER), **PAPER) == pytest.approx(hazard, 1e-10, 0)


def test_exact_psi_recovers_a_simulated_fall_in_surplus_and_the_lemma_overstates_it():
    couples = 4_000_000
    shocks = np.array([0.281, 0.257]) @ np.random.default_rng(0).logistic(size=(2, couples))
    hazards = {"high": np.mean(1.7 + shocks < 0), "low": np.mean(1.7 - 0.2 + shocks < 0)}
    exact = psi_from_hazards(**hazards, **PAPER, at_risk=couples, method="exact")
    assert exact.std_error < 0.003
    assert exact.value == pytest.approx(0.2, abs=2 * exact.std_error)
    assert psi_from_hazards(**hazards, **PAPER).value > 0.22


@pytest.mark.parametrize(
    ("scales", "ratios"), [(UNIT, [1.21, 1.15, 1.00]), (PAPER, [1.20, 1.15, 1.00])]
)
def test_the_lemma_over_the_exact_value_matches_independent_figures(scales, ratios):
    lemma = psi_from_jump(0.122, **scales).value
    exact = [
        psi_from_jump(0.122, **scales, hazard=h, method="exact") for h in (0.003, 0.012, 0.155)
    ]
    assert [round(lemma / psi.value, 2) for psi in exact] == ratios


def test_with_one_shock_the_lemma_is_exact():
    arguments = {"low": 0.02, "high": 0.01, "scale_men": 1e-9, "scale_women": 2.0}
    assert psi_from_hazards(**arguments, method="exact").value == pytest.approx(
        2 * (logit(0.02) - logit(0.01))
    )


@pytest.mark.parametrize("method", METHODS)
def test_psi_scales_with_the_scales_ignores_their_order_and_flips_with_the_regimes(method):
    rng = np.random.default_rng(1)
    for (a, b), (his, hers) in zip(rng.random((10, 2)), rng.lognormal(size=(10, 2)), strict=True):
        psi = psi_from_hazards(low=a, high=b, scale_men=his, scale_women=hers, method=method)
        other = psi_from_hazards(
            low=b, high=a, scale_men=3 * hers, scale_women=3 * his, method=method
        )
        jump = psi_from_jump(
            logit(a) - logit(b), hazard=b, scale_men=his, scale_women=hers, method=method
        )
        assert other.value == pytest.approx(-3 * psi.value)
        assert jump.value == pytest.approx(psi.value)
        assert (psi.value > 0) == (a > b)


@pytest.mark.parametrize("method", METHODS)
def test_standard_errors_match_the_spread_of_simulated_estimates(method):
    rng, sizes, options = np.random.default_rng(2), (20_000, 5000), PAPER | {"method": method}
    draws = rng.binomial(sizes, [0.3, 0.2], size=(300, 2)) / sizes
    spread = np.std([psi_from_hazards(low=a, high=b, **options).value for a, b in draws])
    error = psi_from_hazards(low=0.3, high=0.2, at_risk=sizes, **options).std_error
    assert error == pytest.approx(spread, rel=0.12)

    up, down = (psi_from_jump(0.5 + h, hazard=0.2, **options).value for h in (1e-5, -1e-5))
    error = psi_from_jump((0.5, 0.1), hazard=0.2, **options).std_error
    assert error == pytest.approx(0.1 * (up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: psi_from_hazards(low=1.2, high=0.1, **UNIT), "^low.*0.012"),
        (lambda: psi_from_hazards(low=0.1, high=0, **UNIT), "^high"),
        (lambda: psi_from_hazards(low=0.2, high=0.1, at_risk=(5, 0), **UNIT), "^at_risk"),
        (lambda: psi_from_jump(np.nan, **UNIT), "^jump"),
        (lambda: psi_from_jump((0.1, -1), **UNIT), "^jump"),
        (lambda: psi_from_jump(0.1, scale_men=0, scale_women=1), "^scale_men"),
        (lambda: psi_from_jump(0.1, method="exact", **UNIT), "^hazard"),
        (lambda: psi_from_jump(0.1, method="probit", **UNIT), "^method.*small_hazard"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("name", ["scale_men", "scale_women", "at_risk"])
@pytest.mark.parametrize("value", [True, "0.3"])
def test_a_truth_value_or_text_is_not_taken_for_a_positive_number(name, value):
    given = {"low": 0.02, "high": 0.01, "scale_men": 1.0, "scale_women": 1.0, name: value}
    with pytest.raises(InputError, match=f"^{name}: .*one finite number"):
        psi_from_hazards(**given)
