"""From a table as an office publishes it to one checked series of months or of quarters."""

import datetime
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, product

import numpy as np
import pandas as pd

from ..._checks import Array, one_of
from ...errors import InputError
from ..formats.parsing import as_text, number_readings, possible_numbers, refuse_stand_in
from ..formats.stream import UNNAMED, by_column
from ..formats.tables import Column, Source, Table, read_table
from . import dates as _dates
from .dates import Date, Months, month_text

_DATE_COLUMNS = ("date", "month", "quarter")
"""The columns that can date a row, in the order of preference."""

_MOST_ROWS = 25_000  # 2,000 years of months
_UNPUBLISHED = re.compile(r"[.:\u2026]*|n[./]?a\.?|nan", re.IGNORECASE)
_TOTAL = re.compile(
    r"\b((sub)?totaa?l\w*|sum|summe|som|all|annual|year|jaar|jahr|(ins)?gesamt|ensemble)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class EventCounts:
    """A series in order of time. It holds nothing else of the user's table."""

    months: Months  # the first month that each row covers, as a running number
    step: int  # the months in a row: 1 or 3
    events: Array  # NaN in a row with a fault
    at_risk: Array  # NaN if the table has none
    left_out: int  # rows of totals and notes
    doubts: tuple[str, ...]  # what had to be assumed
    places: Sequence[str]  # each row's place in the table
    titles: Mapping[str, str]  # what the table calls each column
    faults: tuple[tuple[int, str], ...] = ()  # each month that lacks a number, and the message

    def error(self, month: int, column: str, problem: str) -> InputError:
        """An error that points at this month's row, or else at the last one before it."""
        place = self.places[int(np.sum(self.months <= month)) - 1]
        return InputError(f"{place}, column '{self.titles[column]}': {problem}")


@dataclass
class SeriesReader:
    """Reads one table of counts, with the options of `fit_discontinuity`.

    The cutoff gives ``Mar-06`` its century. What has to be assumed is added to `doubts`.
    """

    source: Source
    cutoff: pd.Timestamp
    columns: Mapping[str, str | None] | None
    quarter_dates: str | None
    decimal: str | None
    day_first: bool | None
    encoding: str | None
    doubts: list[str] = field(default_factory=list)

    def read(self) -> EventCounts:
        """The series in the table."""
        one_of("quarter_dates", self.quarter_dates, (None, "first", "last"))

        # 1. Find the columns.
        whole = self._read_columns()
        if len(whole) > _MOST_ROWS:
            raise InputError(
                f"{whole.name} has {len(whole):,} rows, and the limit is {_MOST_ROWS:,}. Add up "
                "the records, so that each month or quarter has one row."
            )

        # 2. Keep the rows of months, or else of quarters, and work out which months each covers.
        table, dates, months = self._dated_rows(whole)
        step = _step(table, months)
        if step == 3:
            months = self._quarter_starts(_date_column(table), dates, months)
        _refuse_fiscal_years(table, months, step)

        # 3. Read their counts. A flag or a blank is an error only if a fit comes to need that row.
        events, at_risk, faults = _read_numbers(table, self.decimal)
        if np.any(events > at_risk):
            row = int(np.argmax(events > at_risk))
            raise table["events"].error(
                row,
                f"{events[row]:.15g} events in {month_text(months[row])} are more than the "
                f"{at_risk[row]:.15g} at risk. Check that the columns are not swapped and are in "
                "the same units.",
            )

        # 4. Put them in order. Months that are not yet published are no part of the series.
        order, cells = np.argsort(months), table.cells["events"]
        published = [not _UNPUBLISHED.fullmatch(as_text(cells[row])) for row in order]
        order = order[published.index(True) : len(order) - published[::-1].index(True)]
        return EventCounts(
            months=months[order],
            step=step,
            events=events[order],
            at_risk=at_risk[order],
            left_out=len(whole) - len(table),
            doubts=tuple(self.doubts),
            places=[table.place(row) for row in order],
            titles={**table.titles, "date": _date_column(table).name},
            faults=tuple(sorted((int(months[row]), fault) for row, fault in faults.items())),
        )

    def _read_columns(self) -> Table:
        """Return the columns that we use, with a warning if none counts those at risk."""
        source = self.source
        columns = by_column("columns", self.columns, (*_DATE_COLUMNS, "year", "at_risk", "events"))
        theirs = {ours: name for ours, name in columns.items() if name is not None}
        at_risk = [] if "at_risk" in columns.keys() - theirs.keys() else ["at_risk"]
        read = partial(read_table, columns=theirs, encoding=self.encoding)

        # The usual three columns come first, so that a table which has them may have any others.
        usual = ["date", *at_risk, "events"]
        if set(theirs) <= set(usual):
            with suppress(InputError):
                return read(source, usual)
        # Otherwise take whichever columns date the rows. Those that the user names come first.
        dating = [name for name in _DATE_COLUMNS if name in theirs] or list(_DATE_COLUMNS)
        if "year" in theirs and "date" not in theirs:
            dating = [name for name in dating if name != "date"]
        # The dates may also stand in the first columns with no heading, or in a DataFrame's index.
        unnamed = [UNNAMED.format(i) for i in range(3)]
        if isinstance(source, pd.DataFrame) and unnamed[0] not in source:
            levels = map(source.index.get_level_values, range(source.index.nlevels))
            source = source.assign(**dict(zip(unnamed, levels, strict=False)))
        table = read(source, ["events"], optional=[*dating, "year", *at_risk, *unnamed])
        if not any(name in table for name in _DATE_COLUMNS):
            table = _with_dates_named(table, ["year", *unnamed], self.cutoff.year)
        if at_risk and "at_risk" not in table:
            self.doubts.append(
                f"{table.name} has no column 'at_risk'. We assume that events are rare, and that "
                "the number at risk changes smoothly, with no step at the cutoff. Name the column, "
                "as in columns={'at_risk': 'couples'}, or accept this with "
                "columns={'at_risk': None}."
            )
        return table

    def _dated_rows(self, whole: Table) -> tuple[Table, list[Date], Months]:
        """The rows of the series, with their dates and the months in which those lie."""
        # Find the date of every row that has one.
        labels = _labels(whole, self.cutoff.year)
        found = _dates.read_all(labels, self.cutoff.year)
        dated = [row for row, readings in enumerate(found) if readings]
        column = _date_column(whole.take(dated))
        dates = _dates.settle(column, [found[row] for row in dated], self.day_first)
        dates = _on_the_local_clock(dates, self.doubts)

        # Keep the months, or else the quarters. All rows without a date must be totals or notes.
        kept = _without_totals(dates)
        table, dates = whole.take(dated[i] for i in kept), [dates[i] for i in kept]
        months = np.array([date.month for date in dates], dtype=np.int64)
        for row, readings in enumerate(found):
            if not readings and not _is_total_or_note(whole, row, labels[row], table, months):
                raise _date_column(whole).error(row, _why_no_date(as_text(labels[row])))
        if not kept:
            raise InputError(
                f"{table.name} has no row for a month or a quarter. Give one for each."
            )
        return table, dates, months

    def _quarter_starts(self, column: Column, dates: Sequence[Date], months: Months) -> Months:
        """The first month of each quarter, whose date may lie in its first month or in its last."""
        if all(date.unit == "quarter" for date in dates):
            return months
        if self.quarter_dates is not None:
            return months - 2 if self.quarter_dates == "last" else months
        # A month's last day ends its quarter.
        days = pd.DatetimeIndex([date.day for date in dates])
        if days.is_month_end.all():
            return months - 2
        column.require(
            np.asarray(days.day == 1),
            "does not say which three months it covers. Date every quarter by its first day, write "
            "it as 2009Q2, or pass quarter_dates='first' or 'last'.",
        )
        # A workbook stores Mar-2009 as 1 March, so its days may be nobody's choice.
        from_file = not isinstance(self.source, pd.DataFrame)
        stored = from_file and isinstance(column.cells[0], datetime.date)
        # January, April, ... start the calendar's quarters. Other months may well end theirs,
        # unless they are written as first days and one of them is the cutoff.
        first = int(months[0])
        written = dates[0].unit == "day" and not stored
        if first % 3 and not (written and (first - _dates.month_number(self.cutoff)) % 3 == 0):
            self.doubts.append(
                f"We read the quarter dated {month_text(first)} as the three months up to "
                f"{month_text(first + 2)}. If quarters are named by their last month, pass "
                "quarter_dates='last'; if not, quarter_dates='first'."
            )
        return months


def _date_column(table: Table) -> Column:
    """The column that names each row's month or quarter."""
    return next(table[name] for name in _DATE_COLUMNS if name in table)


def _with_dates_named(table: Table, columns: Sequence[str], near: int) -> Table:
    """Find which of these columns, alone or as a pair, date the most rows, and name them so."""
    columns = [column for column in columns if column in table and len(table) <= _MOST_ROWS]
    ways = [{"date": column} for column in columns]
    ways += [{"year": a, part: b} for a, b in pairwise(columns) for part in ("quarter", "month")]
    best, most = table, len(table) // 2
    for way in ways:
        cells = {**table.cells, **{ours: table.cells[its] for ours, its in way.items()}}
        titles = {ours: table.titles[its] for ours, its in way.items()}
        named = replace(table, cells=cells, titles={**table.titles, **titles})
        found = _dates.read_all(_labels(named, near), near)
        dated = sum(any(date.unit != "year" for date in own.values()) for own in found)
        if dated > most:
            best, most = named, dated
    if best is table:
        raise InputError(
            f"{table.name} has no column 'date', nor 'year' with 'month' or 'quarter'. Name yours, "
            "as in columns={'date': 'Period'} or columns={'year': 'Jaar', 'month': 'Maand'}."
        )
    return best


def _labels(table: Table, near: int) -> list[object]:
    """Each row's date as one cell. A month or a quarter that lacks its year is given it.

    The year stands in a column of its own, or as in "2009 January", "February". In either case it
    is often written in its first row only.
    """
    beside = "year" in table and "date" not in table
    labels: list[object] = []
    year = ""
    for row, cell in enumerate(_date_column(table).cells):
        readings, part = _dates.readings(cell, near), _dates.plain(cell)
        if beside:
            year = _dates.plain(table.cells["year"][row]) or year
            if "month" not in table and part.isdigit():
                part = f"q{part}"
        elif readings:
            year = str(next(iter(readings.values())).day.year)
        joined = f"{year} {part}"
        # Without a column of years, only a name takes the year above it: 3 may be anything.
        is_name = any(map(str.isalpha, part))
        lacks_year = not readings and (beside or (is_name and _dates.readings(joined)))
        labels.append(joined if lacks_year else cell)
    return labels


def _on_the_local_clock(dates: list[Date], doubts: list[str]) -> list[Date]:
    """Deal with times such as 23:00 UTC on 28 February, when March begins in Amsterdam."""
    local = [date.local() for date in dates]
    moved = [(old, new) for old, new in zip(dates, local, strict=True) if old != new]
    if not moved:
        return dates
    # Noon is the usual way to store a day without a zone.
    shift = all(old.utc for old, _ in moved) and any(old.seconds != 12 * 3600 for old, _ in moved)
    old, new = moved[0]
    doubts.append(
        f"The date {old.day} {datetime.timedelta(seconds=old.seconds)} is in "
        f"{month_text(new.month)} if it is a local midnight written in UTC. We read it as "
        f"{month_text(new.month if shift else old.month)}, and the other dates likewise. To be "
        "sure, write the dates without times."
    )
    return local if shift else dates


def _without_totals(dates: Sequence[Date]) -> list[int]:
    """The positions of the dates, less the years, and less the quarters among months."""
    months = [date.month for date in dates if date.unit in ("day", "month")]
    quarters = sum(date.unit == "quarter" for date in dates)
    monthly = len(months) > quarters and _usual_step(np.array(months)) == 1
    totals = ("year", "quarter") if monthly else ("year",)
    return [position for position, date in enumerate(dates) if date.unit not in totals]


def _is_total_or_note(whole: Table, row: int, label: object, series: Table, months: Months) -> bool:
    """Whether a row without a date is called a total, has no count, or has a sum of the series."""
    if _TOTAL.search(as_text(label)):
        return True
    count = list(possible_numbers(whole["events"].cells[row]).values())
    if not count:
        # A month whose formulas have failed has no count either, but it is no note.
        for column in (_date_column(whole), whole["events"]):
            column.check(row, refuse_stand_in)
        return True
    # In any language, a total has the events of all the rows, or of one year's.
    found = map(possible_numbers, series["events"].cells)
    events = np.array([max(readings.values(), default=0) for readings in found])
    years = months // 12
    spans = [events, *(events[years == year] for year in np.unique(years))]
    return any(len(span) > 1 and np.isclose(count, span.sum(), rtol=1e-9).any() for span in spans)


def _why_no_date(text: str) -> str:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return (
            f"{text!r} looks like a spreadsheet's serial number for a date. Format the column as "
            "dates and save the file again."
        )
    problem = f"{text[:60]!r} is not a date" if text else "the cell is empty"
    return (
        f"{problem}. Write the date as 2009-03-31, 31/03/2009, 2009-03 or 2009Q1. If the row is a "
        "total or a note, delete it."
    )


def _usual_step(months: Months) -> int:
    steps = np.diff(np.unique(months))
    return int(np.bincount(steps).argmax()) if steps.size else 1


def _step(table: Table, months: Months) -> int:
    """The months from one row to the next, in a series with no month twice."""
    column, repeats = _date_column(table), pd.Index(months).duplicated()
    if repeats.any():
        row = int(np.argmax(repeats))
        first = table.row(int(np.argmax(months == months[row])))
        raise column.error(
            row,
            f"{month_text(months[row])} is a duplicate of {first}. Keep one row for each month or "
            "quarter: add up daily counts, and fit each group of couples on its own.",
        )
    step = _usual_step(months)
    if step not in (1, 3):
        raise InputError(
            f"{table.name}, column '{column.name}': most dates are {step} months apart. Give "
            "monthly or quarterly counts."
        )
    column.require(
        months % step == np.bincount(months % step).argmax(),
        "is out of step with the other quarters. Give only quarters, or only months.",
    )
    return step


def _refuse_fiscal_years(table: Table, months: Months, step: int) -> None:
    """If December 2008 is followed by January 2008, and March by April 2009, sorting misleads."""
    moves = np.diff(months)
    in_mid_year = (moves != step) & (months[1:] % 12 >= step)
    if np.all(moves % 12 == step) and np.any(moves < 0) and in_mid_year.any():
        raise _date_column(table).error(
            int(np.argmax(in_mid_year)) + 1,
            "the year changes here, and not in January. If these are fiscal years, give each row "
            "its calendar year.",
        )


def _read_numbers(table: Table, decimal: str | None) -> tuple[Array, Array, dict[int, str]]:
    """The events, those at risk, and what is wrong with each row that lacks a number."""
    names = [name for name in ("events", "at_risk") if name in table]
    faults: dict[int, str] = {}
    for column, row in product([table[name] for name in names], range(len(table))):
        try:
            column.check(row, number_readings)
        except InputError as fault:
            faults.setdefault(row, str(fault))
    rows = [row for row in range(len(table)) if row not in faults]
    if not rows:
        raise InputError(faults[0])
    sound, values = table.take(rows), np.full((2, len(table)), np.nan)
    # Each column helps with the other: 3,400,000 at risk shows what 2,921 events are.
    for i, (name, other) in enumerate(zip(names, names[::-1], strict=True)):
        values[i, rows] = sound[name].counts(decimal=decimal, beside=[sound[other]])
    return values[0], values[1], faults
