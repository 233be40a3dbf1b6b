from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit

from dynmatch_core.errors import InputError
from dynmatch_core.hazards._regression import regress
from dynmatch_core.hazards.discontinuity import fit_discontinuity

BAN, JUMP = "2009-03-01", 0.122


def quarters(start="2005-03-01", at_risk=2_000_000, rng=None, shock=0.0):
    """Eight years from the paper's equation, with a dip in the three months from the ban."""
    dates = pd.date_range(start, periods=32, freq="3MS")
    time = dates.year + (dates.month + 0.5) / 12 - (2009 + 2 / 12)
    index = logit(0.003) + np.where(time < 0, JUMP - 0.05 * time, 0.02 * time)
    index += np.tile([0.1, 0.0, -0.15, 0.05], 8) - 0.3 * (np.abs(time - 0.1) < 0.15)
    events = at_risk * expit(index)
    if rng is not None:
        events = rng.binomial(at_risk, expit(rng.normal(index, shock)))
    return pd.DataFrame({"date": dates, "at_risk": at_risk, "events": events})


def months():
    table = quarters(rng=np.random.default_rng(0))
    events = np.random.default_rng(1).multinomial(table["events"], [0.2, 0.5, 0.3])
    at_risk = 2_000_000 - (events.cumsum(axis=1) - events)
    dates = pd.date_range("2005-03-01", periods=96, freq="MS")
    return pd.DataFrame({"date": dates, "at_risk": at_risk.ravel(), "events": events.ravel()})


@pytest.mark.parametrize(("window", "donut"), [(3, 1), (1.5, 1), (4, 2), (np.inf, 1)])
def test_expected_counts_give_back_the_truth(window, donut):
    fit = fit_discontinuity(quarters(), BAN, window=window, donut=donut)
    np.testing.assert_allclose(
        fit.params, [logit(0.003), JUMP, 0.02, -0.07, 0.1, 0, -0.15], atol=1e-9
    )
    assert fit.hazard_after == pytest.approx(0.003)
    assert fit.drop == pytest.approx(1 - 0.003 / expit(logit(0.003) + JUMP))
    assert fit.dispersion == 1


def test_without_the_donut_the_dip_biases_the_jump():
    assert fit_discontinuity(quarters(), BAN, donut=0).log_odds > JUMP + 0.05


def test_a_donut_on_both_sides_removes_a_rush_before_the_cutoff():
    table = quarters()
    table.loc[table["date"] == "2008-12-01", "events"] *= 1.2
    assert fit_discontinuity(table, BAN).log_odds > JUMP + 0.03
    fit = fit_discontinuity(table, BAN, donut=(1, 1))
    assert fit.log_odds == pytest.approx(JUMP)
    assert "2 in the donut" in repr(fit)


def test_counts_give_the_logit_on_single_marriages():
    table = quarters(at_risk=2000, rng=np.random.default_rng(0)).assign(k=np.arange(-16, 16))
    rows = table.query("-12 <= k < 12 and k != 0")
    rows = rows.loc[rows.index.repeat(2000)]
    rows["y"] = 1.0 * (rows.groupby("k").cumcount() < rows["events"])
    rows["d"], rows["t"] = 1.0 * (rows["k"] < 0), rows["k"] + 0.5
    expected = smf.logit("y ~ d * t + C(k % 4)", rows).fit(disp=False)
    fit = fit_discontinuity(table, BAN)
    assert fit.log_odds == pytest.approx(expected.params["d"])
    assert fit.std_error / np.sqrt(fit.dispersion) == pytest.approx(expected.bse["d"])


@pytest.mark.parametrize(("shock", "window"), [(0.0, 3), (0.04, 3), (0.04, 1.5)])
def test_the_interval_covers_the_jump_in_92_to_98_percent_of_500_samples(shock, window):
    rng = np.random.default_rng(0)
    # Reading a table takes ten times as long as the fit, so read one and redraw its events.
    design = fit_discontinuity(quarters(), BAN, window=window)._inputs
    counts = design.counts
    index = logit(counts.events / counts.at_risk)
    samples = (rng.binomial(2_000_000, expit(rng.normal(index, shock))) for _ in range(500))
    fits = [regress(replace(design, counts=replace(counts, events=each))) for each in samples]
    misses = np.array([abs(f.params[1] - JUMP) / f.covariance[1, 1] ** 0.5 for f in fits])
    assert 0.92 <= np.mean(misses < 1.96) <= 0.98
    if shock:
        assert np.mean(misses * np.sqrt([f.dispersion for f in fits]) < 1.96) < 0.6


def test_the_interval_reaches_1_96_standard_errors_to_each_side():
    fit = fit_discontinuity(months(), BAN)
    reach = (np.array(fit.interval()) - fit.log_odds) / fit.std_error
    assert reach == pytest.approx([-1.96, 1.96], abs=1e-4)


def test_fitted_values_follow_the_counts_and_the_trend_jumps_at_the_cutoff():
    fit = fit_discontinuity(quarters(), BAN)
    frame, trend = fit.to_frame(), fit.trend()
    assert frame["status"].value_counts().to_dict() == {
        "used": 23,
        "outside the window": 8,
        "in the donut": 1,
    }
    used = frame.dropna()
    assert (used["status"] == "used").all()
    np.testing.assert_allclose(used["fitted"], used["hazard"])
    assert ((used["lower"] < used["fitted"]) & (used["fitted"] < used["upper"])).all()
    on_line = np.interp(used["time"], trend["time"], logit(trend["fitted"]))
    np.testing.assert_allclose(logit(used["adjusted"]), on_line)
    assert trend["date"].iloc[[0, -1]].astype(str).tolist() == ["2006-03-01", "2012-03-01"]
    before, after = logit(trend.loc[trend["date"] == BAN, ["fitted", "upper"]].to_numpy())
    assert before[0] - after[0] == pytest.approx(JUMP)
    assert after[1] - after[0] == pytest.approx(1.96 * fit.std_errors["constant"], rel=1e-4)
    assert "0.1220" in repr(fit)
    assert "1 in the donut" in fit._repr_html_()


def test_without_seasons_the_adjusted_hazard_is_the_observed_one():
    frame = fit_discontinuity(quarters(), BAN, seasonal=False, window=1).to_frame()
    np.testing.assert_allclose(frame["adjusted"], frame["hazard"])


def test_months_pool_into_periods_that_start_on_the_cutoff_in_any_order():
    table = months().sample(frac=1, random_state=0)
    kept = table.copy()
    expected = fit_discontinuity(quarters(rng=np.random.default_rng(0)), BAN)
    pd.testing.assert_frame_equal(fit_discontinuity(table, BAN).to_frame(), expected.to_frame())
    pd.testing.assert_frame_equal(table, kept)


@pytest.mark.parametrize(
    "spell",
    [
        lambda d: d.dt.to_period("Q").astype(str),
        lambda d: d.dt.to_period("Q"),
        lambda d: d.dt.strftime("%d/%m/%Y"),
        lambda d: d + pd.offsets.QuarterEnd(),
    ],
)
def test_a_calendar_quarter_across_the_cutoff_is_left_out_and_reported(spell):
    table = quarters("2005-01-01")
    fit = fit_discontinuity(table.assign(date=spell(table["date"])), BAN)
    assert fit.log_odds == pytest.approx(JUMP)
    status = fit.to_frame().set_index("date")["status"]
    assert status["2008-10":"2009-07"].tolist() == [
        "used",
        "across the cutoff",
        "in the donut",
        "used",
    ]
    assert "1 across the cutoff" in repr(fit)


def test_a_period_cut_short_is_reported_and_a_gap_that_the_fit_ignores_is_allowed():
    table = months().query("'2006-04-01' <= date and date != '2009-04-01' and date != '2012-07-01'")
    fit = fit_discontinuity(table, BAN)
    assert "1 cut short" in repr(fit)
    assert fit.log_odds == fit_discontinuity(months().query("date >= '2006-06-01'"), BAN).log_odds


@pytest.mark.parametrize(
    ("encoding", "separator", "spelling"),
    [
        ("utf-8-sig", ",", "%Y-%m"),
        ("utf-16", "\t", "%d/%m/%Y"),
        ("cp1252", ";", "%d-%m-%Y"),
        ("utf-8", ";", "%m/%d/%Y"),
        ("xlsx", "", ""),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_result(tmp_path, encoding, separator, spelling):
    table = months().astype({"events": float}).assign(note="Fryslân")
    table.columns = [" Date", "At Risk", "EVENTS ", "note"]
    path = tmp_path / ("counts.xlsx" if encoding == "xlsx" else "counts.csv")
    if encoding == "xlsx":
        table.to_excel(path, index=False, startrow=2)
    else:
        mark = "," if separator == ";" else "."
        text = table.to_csv(index=False, sep=separator, decimal=mark, date_format=spelling)
        path.write_text(f"Divorces by month\n\n{text}\n\n", encoding)
    assert fit_discontinuity(path, BAN).params.equals(fit_discontinuity(months(), BAN).params)


def test_naming_the_decimal_mark_settles_thousands_points(tmp_path):
    table = months()
    dutch = table.assign(events=[f"{n:,}".replace(",", ".") for n in table["events"]])
    dutch.to_csv(tmp_path / "counts.csv", index=False, sep=";")
    with pytest.raises(InputError, match=r"ambiguous.*decimal="):
        fit_discontinuity(tmp_path / "counts.csv", BAN)
    fit = fit_discontinuity(tmp_path / "counts.csv", BAN, decimal=",")
    assert fit.log_odds == fit_discontinuity(table, BAN).log_odds


def edited(row, column, value, table=None):
    table = (months() if table is None else table).astype(object)
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (edited(30, "events", 3e6), r"row 32, column 'events'.*2007-09.*more than.*swapped"),
        (edited(30, "events", "<10"), r"row 32, column 'events'.*<10"),
        (edited(30, "events", -1), r"row 32, column 'events'.*negative"),
        (edited(30, "at_risk", None), r"row 32, column 'at_risk'.*empty"),
        (edited(30, "events", "1.234"), r"row 32, column 'events'.*ambiguous"),
        (edited(30, "date", "03/04/2009"), r"row 32, column 'date'.*ambiguous"),
        (edited(30, "date", "2007-08-01"), r"row 32.*2007-08 is a duplicate of row 31"),
        (edited(30, ["at_risk", "events"], 0), r"row 32, column 'at_risk'.*no hazard"),
        (edited(5, "date", "2006-07-01", quarters()), r"row 7.*out of step"),
        (edited(5, "date", "2006-06-15", quarters()), r"row 7.*first day"),
        (months().drop(index=range(22, 34)), r"row 23.*gap.*2007-01, nor for 11 more. Add"),
        (quarters().drop(index=20), r"row 21.*gap.*quarter from 2010-03"),
        (months().iloc[::12], "12 months apart"),
        (months().drop(columns="events"), "events"),
        (months().query("date < '2009-12-01'"), r"too few periods after.*2009-03-01: 2 .*add data"),
        (months().query("date >= '2009-03-01'"), r"too few periods before.*: 0 "),
        (quarters().iloc[12:21], r"too few periods around.*seasonal=False"),
        (edited(slice(16, None), "events", 0, quarters()), r"11 of the 23.*no events"),
    ],
)
def test_a_bad_table_gets_the_place_and_the_remedy(tmp_path, table, message):
    table.to_csv(tmp_path / "counts.csv", index=False)
    with pytest.raises(InputError, match=message):
        fit_discontinuity(tmp_path / "counts.csv", BAN)


@pytest.mark.parametrize(
    "option",
    [
        {"cutoff": "2009-03-15"},
        {"cutoff": "01/03/2009"},
        {"cutoff": None},
        {"cutoff": pd.NaT},
        {"cutoff": 2009},
        {"window": 0},
        {"window": np.nan},
        {"donut": -1},
        {"donut": 0.5},
        {"donut": (1, 1, 1)},
        {"quarter_dates": "end"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=f"^{next(iter(option))}(:| is) "):
        fit_discontinuity(months(), **{"cutoff": BAN} | option)


@pytest.mark.parametrize(
    "cutoff",
    [
        *[pd.Timestamp(BAN), np.datetime64(BAN), pd.Period("2009-03")],
        *["1 March 2009", "2009-03", "2009-02-28T23:00Z"],
    ],
)
def test_the_cutoff_may_be_spelled_in_any_clear_way(cutoff):
    assert fit_discontinuity(quarters(), cutoff).log_odds == pytest.approx(JUMP)
