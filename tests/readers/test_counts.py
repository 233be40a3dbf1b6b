"""Counts as offices publish them give the result of the clean table, or say what is in doubt."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import dynmatch_core as dm

pytestmark = pytest.mark.filterwarnings("error::dynmatch_core.EstimationWarning")

BAN = "2009-03-01"
MONTHS = pd.period_range("2005-01", "2012-12", freq="M")
DAYS = MONTHS.to_timestamp()
EVENTS = np.random.default_rng(0).poisson(np.where(DAYS < BAN, 900, 800))
MONTHLY = pd.DataFrame({"date": DAYS, "at_risk": 700_000 + 50 * np.arange(96), "events": EVENTS})
QUARTERS = MONTHS.asfreq("Q").unique()
QUARTERLY = MONTHLY.iloc[::3].assign(events=EVENTS.reshape(-1, 3).sum(axis=1))
# Most tests compare with one of these two fits.
FITTED = {id(clean): dm.fit_discontinuity(clean, BAN).to_frame() for clean in (MONTHLY, QUARTERLY)}


def assert_reads_as(clean, table, **options):
    fit = dm.fit_discontinuity(table, BAN, **options)
    known = id(clean) in FITTED
    expected = FITTED[id(clean)] if known else dm.fit_discontinuity(clean, BAN).to_frame()
    pd.testing.assert_frame_equal(fit.to_frame(), expected)
    return fit


def dated(table, **columns):
    return table.drop(columns="date").assign(**columns)


def saved(table, folder, kind):
    path = folder / f"counts.{kind}"
    table.to_csv(path, index=False) if kind == "csv" else table.to_excel(path, index=False)
    return path


@pytest.mark.parametrize(
    "columns",
    [
        {"year": DAYS.year, "month": DAYS.month},
        {"Year": DAYS.year, "Month": DAYS.strftime("%B")},
        {"year": DAYS.year, "month": DAYS.strftime("M%m")},
        {"year": DAYS.year, "month": DAYS.strftime("%b"), "quarter": DAYS.quarter},
        {"year": DAYS.year.where(DAYS.month == 1), "month": 1.0 * DAYS.month},
        {"year": DAYS.year, "month": DAYS.strftime("%Y-%m")},
        {"year": [f"{year}*" for year in DAYS.year], "month": DAYS.month},
        {"year": DAYS.year, "month": DAYS.strftime("%b").str.replace("May", "maj")},
        {"month": DAYS.strftime("%Y-%m")},
        {"date": [f"{day:%Y %B}" if day.month == 1 else f"{day:%B}" for day in DAYS]},
        {"date": DAYS.year + DAYS.month / 100},
        {"date": DAYS.strftime("%b-%y")},
        {"date": DAYS.strftime("%d/%m/%y")},
        {"date": (DAYS + pd.offsets.MonthEnd()).strftime("%m/%d/%y")},
        {"date": [f"{day.year}.{day.month}" for day in DAYS]},
        {"date": [f"{day.year}. {day.month}" for day in DAYS]},
        {"year": [f"{day.year}年" for day in DAYS], "month": [f"{day.month}月" for day in DAYS]},
        {"date": [f"{day.year}年1月" if day.month == 1 else f"{day.month}月" for day in DAYS]},
        {"date": MONTHS.end_time},
        {"date": DAYS.tz_localize("Pacific/Auckland")},
        {"date": DAYS.tz_localize("America/New_York").tz_convert("UTC")},
        {"date": DAYS, "year": 2020, "month": "May"},
    ],
)
def test_ways_to_date_a_month(tmp_path, columns):
    table = dated(MONTHLY, **columns)
    assert_reads_as(MONTHLY, table)
    assert_reads_as(MONTHLY, saved(table, tmp_path, "csv"))


@pytest.mark.parametrize(
    "columns",
    [
        {"date": QUARTERS.year + QUARTERS.quarter / 10},
        {"date": np.float32(QUARTERS.year + QUARTERS.quarter / 10)},
        {"date": QUARTERS.strftime("%Y:%q")},
        {"year": QUARTERS.year, "quarter": ["I", "II", "III", "IV"] * 8},
        {"date": QUARTERS.strftime("%Y-%q")},
        {"date": QUARTERS.asfreq("M", "start").strftime("%b-%y")},
        {"date": [f"{quarter.start_time:%b}-{quarter.end_time:%b %Y}" for quarter in QUARTERS]},
        {"year": QUARTERS.year, "quarter": QUARTERS.quarter},
        {"year": QUARTERS.year, "quarter": QUARTERS.strftime("Q%q")},
    ],
)
def test_ways_to_date_a_quarter(columns):
    assert_reads_as(QUARTERLY, dated(QUARTERLY, **columns))


@pytest.mark.parametrize(
    ("table", "stata", "spss"), [(MONTHLY, "tm", "MOYR8"), (QUARTERLY, "tq", "QYR8")]
)
def test_months_and_quarters_as_stata_and_spss_store_them(tmp_path, table, stata, spss):
    pyreadstat = pytest.importorskip("pyreadstat")
    table.to_stata(tmp_path / "counts.dta", convert_dates={"date": stata})
    pyreadstat.write_sav(table, str(tmp_path / "counts.sav"), variable_format={"date": spss})
    assert_reads_as(table, tmp_path / "counts.dta")
    assert_reads_as(table, tmp_path / "counts.sav")


@pytest.mark.parametrize(
    ("kind", "shown"),
    [
        *[("td", shown) for shown in ["%tdDD/NN/CCYY", "%-tdMon_CCYY", "%dD_m_Y"]],
        *[("tc", shown) for shown in ["%tcCCYY.NN.DD_HH:MM", "%-tc"]],
        *[("tm", shown) for shown in ["%tmMon_CCYY", "%-tm"]],
    ],
)
def test_a_stata_date_is_the_same_however_it_is_displayed(tmp_path, kind, shown):
    pytest.importorskip("pyreadstat")
    path = tmp_path / "counts.dta"
    MONTHLY.to_stata(path, convert_dates={"date": kind}, version=118)
    plain = f"%{kind}".encode().ljust(len(shown), b"\0")
    assert plain in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(plain, shown.encode()))
    assert_reads_as(MONTHLY, path)


@pytest.mark.parametrize(
    ("clean", "columns"),
    [
        (MONTHLY, [MONTHS]),
        (MONTHLY, [DAYS.year, DAYS.month]),
        (MONTHLY, [range(96), DAYS.year.where(DAYS.month == 1), DAYS.strftime("%B")]),
        (QUARTERLY, [QUARTERS.year, QUARTERS.quarter]),
        (QUARTERLY, [["Utrecht"] * 32, QUARTERS]),
    ],
)
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_dates_need_no_heading(tmp_path, clean, columns, kind):
    table = dated(clean).set_axis(pd.MultiIndex.from_arrays(columns))
    assert_reads_as(clean, table)
    flat = table.reset_index().map(str).replace("nan", "")
    flat.columns = [""] * len(columns) + list(table)
    assert_reads_as(clean, saved(flat, tmp_path, kind))


def test_a_column_without_a_heading_has_the_name_that_pandas_gives_it(tmp_path):
    table = pd.DataFrame({"": DAYS.year, "Monat": DAYS.month, **dated(MONTHLY)})
    path, names = saved(table, tmp_path, "csv"), {"year": "Unnamed: 0", "month": "Monat"}
    assert_reads_as(MONTHLY, path, columns=names)
    assert_reads_as(MONTHLY, pd.read_csv(path), columns=names)


@pytest.mark.parametrize("cell", ["...", ":", "", "812 p", "812*", "x", "<10", "#N/A"])
@pytest.mark.parametrize("column", ["events", "at_risk"])
def test_a_flag_matters_only_where_the_fit_needs_the_number(cell, column):
    table, unused = MONTHLY.astype(object), [0, 5, 51, 90, 95]  # 51 is in the donut
    table.loc[unused, column] = cell
    fit = dm.fit_discontinuity(table, BAN)
    assert fit.log_odds == dm.fit_discontinuity(MONTHLY, BAN).log_odds
    without = dm.fit_discontinuity(MONTHLY.drop(unused), BAN)
    assert fit.interval(serial=True) == without.interval(serial=True)
    table.loc[30, column] = cell
    with pytest.raises(dm.InputError, match=f"index 30, column '{column}'"):
        dm.fit_discontinuity(table, BAN)


def test_months_not_yet_published_end_the_series_but_suppressed_ones_do_not():
    table = MONTHLY.astype(object)
    table.loc[72:, "events"] = "…"
    fit = assert_reads_as(MONTHLY.iloc[:72], table)
    assert "Rows without a count  24" in repr(fit)
    pd.testing.assert_frame_equal(
        fit.placebos(), dm.fit_discontinuity(MONTHLY.iloc[:72], BAN).placebos()
    )
    for rest in (table.replace("…", "<10"), table.assign(events="…")):
        with pytest.raises(dm.InputError, match="column 'events'"):
            dm.fit_discontinuity(rest, BAN)


@pytest.mark.parametrize(
    ("table", "runs", "name"),
    [
        (MONTHLY, DAYS.year, "year"),
        (MONTHLY, DAYS.year - (DAYS.month < 4), "year"),
        (MONTHLY, MONTHS.asfreq("Q"), "quarter"),
        (MONTHLY, np.zeros(96), "series"),
        (QUARTERLY, QUARTERS.year, "year"),
    ],
)
def test_running_totals_draw_a_warning(table, runs, name):
    so_far = table.assign(events=table["events"].groupby(runs).cumsum(), at_risk=10**7)
    with pytest.warns(dm.EstimationWarning, match=f"{name} to date"):
        fit = dm.fit_discontinuity(so_far.iloc[2:], BAN)
    assert "running totals" in " ".join(repr(fit).split())


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"events": EVENTS / 1000, "at_risk": 700}, "standard error is too large"),
        ({"events": (EVENTS / 700).round(2), "at_risk": 1000}, "or are rates"),
        ({"events": (EVENTS / 30).round()}, "in thousands"),  # about 30,000, to the nearest 1,000
        ({"at_risk": 16_400}, "at risk are in thousands"),
    ],
)
def test_counts_in_other_units_draw_a_warning(columns, message):
    with pytest.warns(dm.EstimationWarning, match=message):
        dm.fit_discontinuity(MONTHLY.assign(**columns), BAN)


def test_ordinary_counts_draw_no_warning_however_small_seasonal_or_trending():
    rng, time = np.random.default_rng(1), np.arange(96)
    for _ in range(60):
        season = rng.uniform(0, 0.6) * np.sin(2 * np.pi * time / 12 + rng.uniform(0, 7))
        mean = 10 ** rng.uniform(0.5, 4) * np.exp(season + rng.uniform(-0.02, 0.02) * time)
        table = MONTHLY.assign(at_risk=10**7, events=rng.poisson(mean))
        quarterly = table.iloc[::3].assign(events=table["events"].to_numpy().reshape(-1, 3).sum(1))
        for each in (table, quarterly):
            assert dm.fit_discontinuity(each, BAN).dispersion >= 1


@pytest.mark.parametrize("separator", [",", "."])
def test_those_at_risk_show_that_the_events_have_thousands(separator):
    table = QUARTERLY.assign(at_risk=10 * QUARTERLY["at_risk"])
    written = table[["at_risk", "events"]].map(lambda n: f"{n:,}".replace(",", separator))
    assert_reads_as(table, written.assign(date=table["date"]))


def test_years_may_run_backwards_but_not_from_april():
    table = dated(MONTHLY, year=DAYS.year, month=DAYS.month)
    assert_reads_as(MONTHLY, table.sort_values(["year", "month"], ascending=[False, True]))
    with pytest.raises(dm.InputError, match=r"index 15, column 'month'.*fiscal"):
        dm.fit_discontinuity(table.assign(year=DAYS.year - (DAYS.month < 4)).iloc[3:], BAN)


def test_the_users_own_names_are_read_and_come_first():
    table = MONTHLY.rename(columns={"at_risk": "Paren", "events": "Month"})
    names = {"at_risk": "Paren", "events": "Month"}
    assert_reads_as(MONTHLY, table.assign(events=0), columns=names)
    table = MONTHLY.assign(Jaar=DAYS.year, Maand=DAYS.month, date="2020-05-17")
    assert_reads_as(MONTHLY, table, columns={"year": "Jaar", "month": "Maand"})


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (MONTHLY, {"at_risk": "couples"}, "couples"),
        (MONTHLY, {"divorces": "events"}, r"^columns has the key 'divorces'.*at_risk, events"),
        (MONTHLY, ["events"], "^columns must be a dict"),
        (dated(MONTHLY, Periode=DAYS), None, r"no column 'date'.*columns="),
        (dated(MONTHLY, **{"Unnamed: 0": range(96)}), None, "no column 'date'"),
        (dated(MONTHLY, month=DAYS.month), None, r"index 0, column 'month': '1' is not a date"),
        (dated(MONTHLY, date=DAYS.year), None, "no row for a month or a quarter"),
        (dated(MONTHLY, date=38353 + 30 * np.arange(96)), None, "serial number"),
        (dated(MONTHLY, date=["13/01/2005", *DAYS.strftime("%m/13/%Y")[1:]]), None, "day first"),
        (MONTHLY.iloc[np.zeros(25_001, int)], None, "limit is 25,000"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_remedy(table, columns, message):
    with pytest.raises(dm.InputError, match=message):
        dm.fit_discontinuity(table, BAN, columns=columns)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_totals_of_quarters_and_years_among_the_months_are_left_out(tmp_path, kind):
    years = pd.DataFrame({"date": [f"{year}JJ00" for year in range(2005, 2013)], "events": "."})
    quarters = dated(QUARTERLY, date=QUARTERS.strftime("%YKW0%q"))
    table = pd.concat([dated(MONTHLY, date=DAYS.strftime("%YMM%m")), quarters, years])
    fit = assert_reads_as(MONTHLY, saved(table.sort_values("date"), tmp_path, kind))
    assert "40, read as totals or notes" in repr(fit)


@pytest.mark.parametrize(
    "row",
    [
        {"date": "Total", "events": 86_000},
        {"date": "Totaal 2005-2012", "events": 86_000},
        {"date": 2006, "events": 10_800},
        {"date": "Yhteensä", "events": EVENTS.sum()},
        {"events": EVENTS.sum()},
        {"date": "Source: the statistical office"},
        {"date": "Next release", "events": "5 March 2013"},
        {"at_risk": "couples", "events": "number"},
    ],
)
def test_a_closing_total_or_note_is_left_out(row):
    table = pd.DataFrame([*MONTHLY.to_dict("records"), row])
    assert "1, read as totals" in repr(assert_reads_as(MONTHLY, table))


@pytest.mark.parametrize("label", ["Jan-Dec 2006", "Razem 2006", ""])
def test_a_years_total_is_known_by_its_sum_whatever_it_is_called(label):
    rows = MONTHLY.to_dict("records")
    rows.insert(24, {"date": label, "events": EVENTS[12:24].sum()})
    assert_reads_as(MONTHLY, pd.DataFrame(rows))


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_closing_rows_of_errors_do_not_pass_for_notes(tmp_path, kind):
    table = MONTHLY.iloc[:84].astype(object)
    table.iloc[80:] = "#REF!"
    with pytest.raises(dm.InputError, match="row 82, column 'date': the spreadsheet has #REF!"):
        dm.fit_discontinuity(saved(table, tmp_path, kind), BAN)


@pytest.mark.parametrize("month", ["Total", "", 13, "Annual"])
def test_a_years_total_in_the_month_column_is_left_out(month):
    rows = dated(MONTHLY, year=DAYS.year, month=DAYS.month).to_dict("records")
    rows.insert(24, {"year": 2006, "month": month, "events": 10_800})
    assert_reads_as(MONTHLY, pd.DataFrame(rows))


@pytest.mark.parametrize(
    ("label", "message"), [("2007", "gap"), ("Total", "gap"), ("Jlu-07", "not a"), ("", "empty")]
)
def test_a_month_that_lost_its_date_does_not_pass_for_a_total(label, message):
    table = MONTHLY.astype(object)
    table.loc[30, "date"] = label
    with pytest.raises(dm.InputError, match=message):
        dm.fit_discontinuity(table, BAN)


@pytest.mark.parametrize("spelling", ["%b-%Y", "%b-%y", "%Y-%m", "workbook"])
def test_quarters_named_by_their_last_month_are_in_doubt_until_the_user_says(tmp_path, spelling):
    last = QUARTERS.asfreq("M", "end").to_timestamp()
    if spelling == "workbook":
        table = saved(QUARTERLY.assign(date=last), tmp_path, "xlsx")
    else:
        table = QUARTERLY.assign(date=last.strftime(spelling))
    assert_reads_as(QUARTERLY, table, quarter_dates="last")
    first = assert_reads_as(QUARTERLY.assign(date=last), table, quarter_dates="first")
    with pytest.warns(dm.EstimationWarning, match=r"2005-03 as .* 2005-05.*quarter_dates='last'"):
        assert dm.fit_discontinuity(table, BAN).log_odds == first.log_odds


def test_first_days_of_last_months_are_in_doubt_unless_the_cutoff_is_one():
    table = QUARTERLY.assign(date=QUARTERS.asfreq("M", "end").to_timestamp())
    with pytest.warns(dm.EstimationWarning, match="last month"):
        dm.fit_discontinuity(table, "2009-01-01")


@pytest.mark.parametrize("table", [MONTHLY, QUARTERLY])
@pytest.mark.parametrize("zone", ["Europe/Amsterdam", "Europe/London", "Asia/Kolkata", "NZ"])
def test_local_midnights_in_utc_keep_their_month(table, zone):
    moments = table["date"].dt.tz_localize(zone).dt.tz_convert("UTC")
    for dates in (moments, moments.dt.strftime("%Y-%m-%dT%H:%M:%S.000Z")):
        with pytest.warns(dm.EstimationWarning, match="UTC"):
            assert_reads_as(table, table.assign(date=dates))


def test_the_last_second_of_a_month_in_utc_keeps_its_month():
    moments = MONTHS.end_time.tz_localize("America/Chicago").tz_convert("UTC")
    with pytest.warns(dm.EstimationWarning, match="read it as 2005-01"):
        assert_reads_as(MONTHLY, MONTHLY.assign(date=moments))


@pytest.mark.parametrize("time", ["12:00Z", "17:00", "5:00 PM"])
def test_other_times_on_a_months_last_day_stay_in_it_with_a_warning(time):
    with pytest.warns(dm.EstimationWarning, match="read it as 2005-01"):
        assert_reads_as(MONTHLY, MONTHLY.assign(date=MONTHS.end_time.strftime(f"%Y-%m-%d {time}")))


def test_without_a_count_at_risk_the_fit_is_a_poisson_regression():
    with pytest.warns(dm.EstimationWarning, match="no step at the cutoff.*'at_risk': None"):
        fit = dm.fit_discontinuity(MONTHLY.drop(columns="at_risk"), BAN)
    used = fit.to_frame().query("status == 'used'")
    model = smf.glm("events ~ side * time + C(season)", used, family=sm.families.Poisson()).fit()
    assert fit.log_odds == pytest.approx(model.params["side[T.before]"])
    assert fit.std_error / fit.dispersion**0.5 == pytest.approx(model.bse["side[T.before]"], 1e-4)
    np.testing.assert_allclose(used["fitted"], model.fittedvalues)
    assert fit.drop == pytest.approx(1 - np.exp(-fit.log_odds))
    assert np.isnan(fit.hazard_after) and "no count at risk" in repr(fit)

    assert dm.fit_discontinuity(MONTHLY, BAN, columns={"at_risk": None}).log_odds == fit.log_odds
    scales = {"scale_men": 3, "scale_women": 4}
    assert dm.psi_from_jump(fit, **scales).value == pytest.approx(5 * fit.log_odds)
    with pytest.raises(dm.InputError, match="needs the hazard"):
        dm.psi_from_jump(fit, **scales, method="exact")


def test_a_fit_from_a_file_can_be_sent_to_another_process(tmp_path):
    fit = dm.fit_discontinuity(saved(MONTHLY, tmp_path, "csv"), BAN, window=2)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
