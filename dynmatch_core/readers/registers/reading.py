"""A register on disk: a folder with the tables ``matches`` and ``transitions``."""

import difflib
import os
from collections.abc import Iterator, Sequence
from functools import partial
from math import gcd
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import EXIT, SINGLE, Array, Labels, path, refuse_large
from ...data import sums
from ...data.register import ASSUMED, Register
from ...errors import InputError, warn
from ..formats import parsing
from ..formats.tables import Column, Table, fold, read_table
from ..panels.cells import SEXES, YES_OR_NO, spellings
from .writing import COLUMNS, FORMAT, refuse_interrupted, taking_turns, write_register

__all__ = ["read_register", "write_register"]

_CONSTANT = ("sampling_unit", "from_panel", "dynmatch_format", *(f"assumed_{x}" for x in ASSUMED))
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def read_register(
    folder: str | os.PathLike[str], *, decimal: str | None = None, encoding: str | None = None
) -> Register:
    """Read a register from its two tables.

    ``matches.csv`` has the columns ``year, regime, man, woman, count``. It counts households, and
    ``single`` stands for no partner. Types are ordered as they first appear in it.

    ``transitions.csv`` has the columns ``regime, sex, type, partner, next_type, count``. It counts
    people by what they are a year later, pooled over the regime's years. ``sex`` is ``man`` or
    ``woman``, and ``next_type`` may be ``exit``. If the years are evenly spaced waves, the
    transitions go from one wave to the next.

    ``matches.csv`` may also have the columns ``sampling_unit`` and ``from_panel`` (``yes`` or
    ``no``), with one value in all rows. They hold the register's ``unit`` and ``from_panel``.
    Columns such as ``assumed_timing`` hold its ``assumptions``.

    A type that is the total of others is refused or, if it has transitions too, draws a warning.
    Transitions that fall short of the households, as when rows are lost, draw a warning.

    A missing row counts 0. The tables may be saved in any usual way: with other encodings or
    separators, a title, empty rows or extra columns, or as ``.xlsx``. Each may hold 200 MB.

    Parameters
    ----------
    folder
        The folder with both tables, or one workbook with a sheet for each.
    decimal
        The decimal mark, ``"."`` or ``","``. It is needed only where the counts do not show what
        ``1.234`` means.
    encoding
        For text that is neither Unicode nor Windows-1252.

    Raises
    ------
    InputError
        With the file, row and column of the first fault, and the remedy.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "matches.csv").write_text(
    ...         "year,regime,man,woman,count\\n2001,low,U,U,40\\n2002,low,U,single,35\\n")
    ...     _ = Path(folder, "transitions.csv").write_text(
    ...         "regime,sex,type,partner,next_type,count\\nlow,man,U,U,U,35\\n")
    ...     register = read_register(folder)
    >>> register.matches[0]
    array([[40.,  0.],
           [ 0.,  0.]])
    """
    place = path("folder", folder)
    with taking_turns(place):
        refuse_interrupted(place)
        matches, transitions = (_find_table(place, stem, encoding) for stem in COLUMNS)
    constants = _constants(matches, decimal)

    # The matches fix the years and the types. The transitions may only use them.
    years, regimes = _calendar(matches)
    names = tuple(dict.fromkeys(regimes))
    men, women = _types(matches["man"]), _types(matches["woman"])
    x, y = len(men), len(women)
    cells = (x + 1) * (y + 1) * (len(years) + len(names) * (x + y + 2))
    refuse_large(
        f"{matches.name}, with {x:,} types of men, {y:,} of women and {len(names)} regimes,",
        3 * 8 * cells,  # The counts as read, the register's copy and its checks.
        "Merge types, and check that the columns hold types and not people.",
    )
    counts = matches["count"].counts(decimal=decimal)
    households = _households(matches, counts, years, men, women)
    of_men, of_women = _transitions(transitions, names, men, women, decimal)
    his, hers = (dict(zip(names, each, strict=True)) for each in (of_men, of_women.swapaxes(1, 2)))
    register = Register(years, regimes, men, women, households, his, hers, **constants)
    _check_totals(register, matches, transitions)
    _check_spelling(matches, counts, transitions)
    if doubt := sums.disagreement(register):
        warn(f"{transitions.name}: {doubt}")
    return register


def _find_table(place: Path, stem: str, encoding: str | None) -> Table:
    needs = "A register is a folder with matches.csv and transitions.csv (or .xlsx)."
    optional = _CONSTANT if stem == "matches" else ()
    if place.is_file() and place.suffix.lower() in _SUFFIXES[3:]:
        return read_table(place, COLUMNS[stem], optional=optional)
    try:
        files = sorted(place.iterdir())
    except OSError as error:
        raise InputError(f"{place} cannot be opened: {error.strerror}. {needs}") from None
    found = [file for file in files if file.name.lower() in [stem + end for end in _SUFFIXES]]
    if not found:
        raise InputError(f"{place} has no {stem}.csv. {needs}")
    read = partial(read_table, required=COLUMNS[stem], optional=optional, encoding=encoding)
    first, *copies = map(read, found)

    def texts(table: Table, column: str) -> list[str]:
        return [parsing.as_text(cell) for cell in table.cells.get(column, [])]

    # A table may be there in two formats, as after editing it in a spreadsheet, if they agree.
    for copy in copies:
        for column in (*COLUMNS[stem], *optional):
            if texts(copy, column) != texts(first, column):
                raise InputError(
                    f"{first.name} and {copy.name} differ in the column '{column}'. Move the "
                    "one that is out of date to another folder."
                )
    return first


def _constants(matches: Table, decimal: str | None) -> dict[str, Any]:
    """The register's `unit`, `from_panel` and `assumptions`, where the table has them."""

    def one_value(column: Column, values: Any) -> Any:
        problem = f"differs from {matches.row(0)}. Give all rows one value, and delete any totals."
        column.require(np.equal(values, values[0]), problem)
        return values[0]

    first = matches.take([0])  # The format and the assumptions describe the table as a whole.
    if "dynmatch_format" in first and first["dynmatch_format"].numbers()[0] > FORMAT:
        raise InputError(f"{matches.name} is in a later format. Update dynmatch to read it.")
    assumed = [name for name in ASSUMED if f"assumed_{name}" in first]
    found = {"assumptions": {name: first[f"assumed_{name}"].labels()[0] for name in assumed}}
    if "sampling_unit" in matches:
        column = matches["sampling_unit"]
        units = column.numbers(decimal=decimal)
        column.require(units > 0, "is not above 0. For unweighted counts it is 1.")
        found["unit"] = one_value(column, units)
    if "from_panel" in matches:
        column = matches["from_panel"]
        found["from_panel"] = one_value(column, column.keywords(spellings(YES_OR_NO))) == 1
    return found


def _calendar(matches: Table) -> tuple[range, list[str]]:
    """The years, and the regime of each."""
    years, regimes = matches["year"].integers(0, 9999).tolist(), matches["regime"].labels()
    first: dict[int, int] = {}
    for index, year in enumerate(years):
        earlier = first.setdefault(year, index)
        if regimes[index] != regimes[earlier]:
            raise matches["regime"].error(
                index,
                f"{year} is {regimes[index]!r} here and {regimes[earlier]!r} in "
                f"{matches.row(earlier)}. Give all rows of a year one regime, spelt alike.",
            )
    span = range(min(first), max(first) + 1, gcd(*(year - min(first) for year in first)) or 1)
    if gap := next((year for year in span if year not in first), None):
        after = min(year for year in first if year > gap)
        raise matches["year"].error(
            first[after],
            f"there is a gap in the years: {gap - span.step} is followed by {after}, and {gap} is "
            "missing. Add the missing years, or keep one run of evenly spaced years.",
        )
    return span, [regimes[first[year]] for year in span]


def _labels(column: Column) -> list[str]:
    """Labels as typed, with the two keywords in their proper spelling."""
    labels = column.labels()
    if column.name == "regime":
        return labels
    keywords = {label: fold(label) for label in set(labels) if fold(label) in (SINGLE, EXIT)}
    return [keywords.get(label, label) for label in labels]


def _types(column: Column) -> Labels:
    labels = _labels(column)
    if EXIT in labels:
        raise column.error(labels.index(EXIT), f"{EXIT!r} cannot name a type. Rename the type.")
    types = tuple(label for label in dict.fromkeys(labels) if label != SINGLE)
    if not types:
        raise column.error(0, f"every row says {SINGLE!r}. The market needs both sexes.")
    return types


def _positions(column: Column, allowed: Labels) -> list[int]:
    """Each label's position among those allowed."""
    labels, lookup = _labels(column), {label: i for i, label in enumerate(allowed)}
    positions = [lookup.get(label, -1) for label in labels]
    if -1 in positions:
        index = positions.index(-1)
        raise column.error(
            index,
            f"{labels[index]!r} is unknown here. {_hint(labels[index], allowed)}Use one of "
            f"{', '.join(map(repr, allowed[:20]))}{', ...' * (len(allowed) > 20)}, or add it to "
            "the matches.",
        )
    return positions


def _hint(label: str, known: Sequence[str], cutoff: float = 0.8) -> str:
    """A sentence that names the known label that this one may be a slip for, or nothing."""
    folded = {fold(name): name for name in known}
    close = difflib.get_close_matches(fold(label), folded, n=1, cutoff=cutoff)
    return f"Did you mean {folded[close[0]]!r}? " if close else ""


def _as_array(table: Table, counts: Array, keys: list[list[int]], shape: Sequence[int]) -> Array:
    """The counts at their rows' positions along each axis. No two rows may have the same ones."""
    entries = np.ravel_multi_index(tuple(np.array(keys, dtype=np.intp)), shape)
    repeats = np.flatnonzero(pd.Index(entries).duplicated())
    if repeats.size:
        earlier, index = np.flatnonzero(entries == entries[repeats[0]])[:2]
        named = [cells for name, cells in table.cells.items() if name not in ("count", *_CONSTANT)]
        what = ", ".join(parsing.as_text(cells[index]) for cells in named)
        raise InputError(
            f"{table.place(index)}: a duplicate of {table.row(earlier)} ({what}). Delete one, or "
            "add up their counts in one row."
        )
    array = np.zeros(shape)
    array.flat[entries] = counts
    return array


def _households(table: Table, counts: Array, years: range, men: Labels, women: Labels) -> Array:
    period = ((table["year"].integers(0, 9999) - years[0]) // years.step).tolist()
    man = _positions(table["man"], (*men, SINGLE))
    woman = _positions(table["woman"], (*women, SINGLE))
    nobody = np.equal(man, len(men)) & np.equal(woman, len(women))
    table["count"].require(
        ~nobody | (counts == 0), "counts 'single' with 'single'. Give one of the two a type."
    )
    shape = len(years), len(men) + 1, len(women) + 1
    matches = _as_array(table, counts, [period, man, woman], shape)
    for i, year in enumerate(years):
        if not matches[i].any():
            problem = f"every count of {year} is 0. Fill in that year."
            raise table["count"].error(period.index(i), problem)
    return matches


def _transitions(
    table: Table, regimes: Labels, men: Labels, women: Labels, decimal: str | None
) -> Iterator[Array]:
    """Each sex's counts by regime, own type, partner and next type."""
    sexes = table["sex"].keywords(spellings(SEXES))
    counts = table["count"].counts(decimal=decimal)
    for sex, (own, other) in enumerate([(men, women), (women, men)]):
        rows = np.flatnonzero(np.equal(sexes, sex))
        part, partners, next_types = table.take(rows), (*other, SINGLE), (*own, EXIT)
        axes = {"regime": regimes, "type": own, "partner": partners, "next_type": next_types}
        keys = [_positions(part[column], labels) for column, labels in axes.items()]
        yield _as_array(part, counts[rows], keys, [len(labels) for labels in axes.values()])


def _check_totals(register: Register, matches: Table, transitions: Table) -> None:
    """Refuse a total. One with transitions may be a type that adds up by chance, so only warn."""
    for column, label in sums.totals(register):
        error = matches[column].error(
            _labels(matches[column]).index(label),
            f"{label!r} looks like a total, since other rows add up to it in every year. As a type "
            "it would count those people twice. Delete its rows from both tables.",
        )
        if label not in _labels(transitions["type"]):
            raise error
        warn(str(error))


def _check_spelling(matches: Table, counts: Array, transitions: Table) -> None:
    """A slip in the matches would pass for a new label, but the transitions never mention it."""
    types = {name for key in ("type", "partner", "next_type") for name in _labels(transitions[key])}
    regimes = set(transitions["regime"].labels())
    years = matches["year"].numbers()
    for column in ("man", "woman", "regime"):
        known = sorted(regimes if column == "regime" else types | {SINGLE})
        labels = np.array(_labels(matches[column]), dtype=object)
        # Each unknown label that counts somebody, in the order of the rows.
        for label in dict.fromkeys(name for name in labels[counts > 0] if name not in known):
            rows = np.flatnonzero((labels == label) & (counts > 0))
            matches[column].check(rows[0], parsing.refuse_stand_in)
            hint = _hint(label, known, cutoff=1 if column == "regime" else 0.8)
            # Estimation asks for every type's transitions, but would not notice in the last year.
            last_only = years.min() < years.max() and (years[rows] == years.max()).all()
            if hint or (last_only and column != "regime"):
                raise matches[column].error(
                    rows[0],
                    f"{label!r} is in no transition. {hint}Spell each label in one way, or add a "
                    "transition for it (the count may be 0).",
                )
