"""False cutoffs, and the interval for shocks that last."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dynmatch_core as dm
from dynmatch_core.hazards._serial import _covariance
from dynmatch_core.paper import public

BAN, JUMP = pd.Timestamp("2009-03-01"), 0.2


def series(seed, persistence=0.0, years=16):
    rng = np.random.default_rng(seed)
    dates = pd.date_range(BAN - pd.DateOffset(years=years // 2), periods=12 * years, freq="MS")
    shocks = lfilter([0.03], [1, -persistence], rng.normal(size=len(dates) + 100))[100:]
    events = rng.poisson(3000 * np.exp(shocks + JUMP * (dates < BAN)))
    return pd.DataFrame({"date": dates, "at_risk": 3_000_000, "events": events})


def test_placebos_are_the_same_fit_at_every_month_that_allows_it():
    table, options = series(0, years=8).drop(index=5), {"window": 1.5, "donut": (1, 0)}
    rows = []
    for cutoff in table["date"]:
        if not BAN - pd.DateOffset(months=18) < cutoff < BAN + pd.DateOffset(months=18):
            try:
                fit = dm.fit_discontinuity(table, cutoff, **options)
            except dm.InputError:
                continue
            rows.append((cutoff, fit.log_odds, fit.std_error))
    found = dm.fit_discontinuity(table, BAN, **options).placebos()
    expected = pd.DataFrame(rows, columns=["cutoff", "log_odds", "std_error"])
    assert 20 < len(rows) < 60
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize("window", [1.4, 2, 3])
@pytest.mark.parametrize("first", [0, 1, None], ids=["from March", "from April", "monthly"])
def test_no_placebo_sees_the_real_jump(window, first):
    table = series(0).assign(events=lambda t: np.where(t["date"] < BAN, 4000, 2000))
    if first is not None:
        table = table.assign(events=table["events"].rolling(3).sum().shift(-2))[first:-2:3]
    found = dm.fit_discontinuity(table, BAN, window=window, seasonal=False).placebos()
    assert (found["cutoff"] < BAN).any() and (found["cutoff"] > BAN).any()
    np.testing.assert_allclose(found["log_odds"], 0, atol=1e-9)
    assert first is None or (found["cutoff"].dt.month % 3 == 0).all()


@pytest.mark.parametrize(("years", "window"), [(6, 3), (16, np.inf)])
def test_a_series_no_longer_than_the_window_has_no_placebos(years, window):
    fit = dm.fit_discontinuity(series(0, years=years), BAN, window=window)
    assert fit.placebos().shape == (0, 3)
    assert "longer series" in repr(fit) and "Warning" not in repr(fit)


def test_the_summary_warns_of_lasting_shocks_and_not_of_passing_ones():
    def warned(table):
        fit = dm.fit_discontinuity(table, BAN)
        with warnings.catch_warnings(record=True, action="always") as told:
            fit.summary()
        assert bool(told) == ("Warning" in repr(fit)) == ("serial=True" in fit._repr_html_())
        assert fit.placebo_warning() == (str(told[0].message) if told else None)
        return bool(told)

    assert sum(warned(series(seed)) for seed in range(10)) == 0
    assert sum(warned(series(seed, persistence=0.97)) for seed in range(10)) >= 8


def test_the_summary_sets_the_jump_among_the_placebos():
    fit = dm.fit_discontinuity(series(0), BAN)
    assert f"0 of {len(fit.placebos())} false cutoffs have a jump as large" in repr(fit)


def test_the_covariance_is_that_of_sums_of_three_months():
    monthly = 0.8 ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    sums = np.kron(np.eye(4), np.ones(3))[[0, 1, 3]]
    np.testing.assert_allclose(_covariance(np.array([0, 3, 9]), 0.8), sums @ monthly @ sums.T)


def test_the_serial_interval_covers_where_the_plain_one_fails():
    fits = [dm.fit_discontinuity(series(seed, persistence=0.9), BAN) for seed in range(100)]
    plain, serial = (np.array([fit.interval(serial=s) for fit in fits]) for s in (False, True))
    assert np.mean((plain[:, 0] < JUMP) & (plain[:, 1] > JUMP)) < 0.8
    assert 0.89 <= np.mean((serial[:, 0] < JUMP) & (serial[:, 1] > JUMP)) <= 0.99
    np.testing.assert_allclose(serial.mean(axis=1), [fit.log_odds for fit in fits])


def test_the_serial_interval_survives_exact_counts_and_faults_beyond_the_window():
    exact = dm.fit_discontinuity(series(0).assign(events=3000), BAN)
    assert exact.interval(serial=True) == exact.interval()
    table = series(0).drop(index=10)
    table.loc[:5, ["at_risk", "events"]] = 0
    table.loc[20:25, "events"] = 0
    assert np.isfinite(dm.fit_discontinuity(table, BAN).interval(serial=True)).all()


@pytest.mark.skipif(not public.find("bevolkingsgegevens.xlsx"), reason="needs the public data")
def test_dutch_court_divorces_are_noisier_than_their_standard_errors_say():
    names = {"events": "divorces", "at_risk": "population"}
    fit = dm.fit_discontinuity(public.dutch_months().dropna(), BAN, donut=0, columns=names)
    assert fit.placebos()["cutoff"].max() == pd.Timestamp("2006-03-01")
    with pytest.warns(dm.EstimationWarning, match="times as wide"):
        fit.summary()


def test_the_serial_interval_is_as_wide_as_the_false_jumps_of_a_smooth_cycle():
    """Such a cycle looks calm from month to month, so an AR(1) process alone misses its jumps."""
    table = series(0, years=40)
    table["events"] = 3000 * np.exp(0.05 * np.sin(np.arange(len(table)) * 2 * np.pi / 60))
    fit = dm.fit_discontinuity(table, BAN)
    whole = fit.placebos().set_index("cutoff")["log_odds"]["1992-03":"2026-03"]
    spread = np.sqrt(np.mean(whole**2))
    assert fit.interval(serial=True)[1] - fit.log_odds == pytest.approx(1.96 * spread, rel=0.05)
