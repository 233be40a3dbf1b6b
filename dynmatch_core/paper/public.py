"""Public data files: where they are, how to get them, and how to read them.

The files belong to their publishers, so the package ships none. They live in the folder that the
environment variable ``DYNMATCH_DATA`` names, else in the user's cache. :func:`download` is the only
code in the package that uses the network.
"""

import codecs
import os
import re
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import one_of
from ..errors import InputError
from ..readers.formats.tables import fold, read_table
from ..readers.formats.workbooks import read_sheets

__all__ = [
    "USMarriages", "divorce_rates", "download", "dutch_months", "find", "folder", "marriage_rates",
    "mexican_states", "require", "us_marriages",
]  # fmt: skip

_HOST = "https://raw.githubusercontent.com"
_REGISTRY = files(__package__).joinpath("registry.txt").read_text("utf-8").splitlines()[1:]
_FILES = {name: (path, checksum) for name, checksum, path in map(str.split, _REGISTRY)}
_SIMBAD = "SIMBAD_57193_20200512035919611.xlsx"
_DUTCH_COLUMNS = {"population": "Bevolking", "divorces": "Echtscheiding"}
_DUTCH_COLUMNS |= {"births": "Levendgeborenen", "deaths": "Overledenen"}
_DUTCH_COLUMNS |= {"immigrants": "Immigratie", "emigrants": "Emigratie"}
_MEXICAN_COLUMNS = {"weddings": "Matrimonios", "divorces": "Divorcios", "births": "Nacimientos"}
_MEXICAN_YEARS = (2010, 2011, 2012, 2013, 2015, 2016, 2017)
_AGES = range(16, 76)
_NUMBER = re.compile(r"\d+(\.\d*)?([eE]\+?\d\d?)?")
_RESTORE = "Run `make data` to restore the published file."


def folder() -> Path:
    """Return the folder of the public data: ``DYNMATCH_DATA`` if set, else the user's cache."""
    if named := os.environ.get("DYNMATCH_DATA", "").strip():
        return Path(named).expanduser()
    import platformdirs  # not pooch, whose progress bar warns when a notebook imports it

    return Path(platformdirs.user_cache_dir("dynmatch"))


def find(name: str) -> Path | None:
    """Return the path of a public data file, or None if it has not been downloaded.

    Parameters
    ----------
    name : str
        ``revised_data.xls`` (the Dutch counts); ``marr.txt``, ``n_avail.txt`` or ``n_singles.txt``
        (US marriages); ``crude-marriage-rate.csv``; ``divorces-per-1000-people.csv``;
        ``bevolkingsgegevens.xlsx`` (Dutch divorces by month); or ``marriages.csv`` or
        ``SIMBAD_57193_20200512035919611.xlsx`` (Mexico's states).
    """
    path = folder() / one_of("name", name, _FILES)
    return path if path.is_file() else None


def require(name: str) -> Path:
    """Return the path of a public data file, or raise ``InputError`` that says how to get it."""
    if path := find(name):
        return path
    raise InputError(
        f"{name} is not in {folder()}. Download the public data with `make data` or "
        "`dynmatch_core.paper.public.download()`, or set DYNMATCH_DATA to a folder that has them."
    )


def download(*, mirror: str = _HOST) -> Path:
    """Download the public data files that are missing or damaged, and check their SHA-256.

    A file that fails is never left half written, and the others are still fetched.

    Parameters
    ----------
    mirror : str, optional
        The address of a server with the same paths as GitHub's raw files, which is the default.

    Returns
    -------
    pathlib.Path
        The folder that holds the files: see :func:`folder`.

    Raises
    ------
    OSError
        If a file could not be fetched or saved, or its checksum is wrong.
    """
    import pooch

    target, failures = folder(), []
    for name, (path, checksum) in _FILES.items():
        url = f"{mirror.rstrip('/')}/{path}"
        try:
            pooch.retrieve(url, known_hash=f"sha256:{checksum}", fname=name, path=target)
        except (OSError, ValueError) as error:
            # A wrong checksum is a ValueError, as a malformed address is. Only the text differs.
            if checksum in str(error):
                failures.append(f"{name}: {url} sent another file (wrong SHA-256).")
            else:
                failures.append(f"{name}: could not be fetched from {url} ({error}).")
    if failures:
        remedy = f"Try again, or save the files by hand, under these names, in {target}."
        raise OSError("\n".join([*failures, remedy]))
    return target


def marriage_rates() -> pd.DataFrame:
    """Return marriages per 1,000 people, from Our World in Data.

    Returns
    -------
    pandas.DataFrame
        A row for each year and a column for each country. A year with no figure is NaN.
    """
    return _rates("crude-marriage-rate.csv", "Crude marriage rate (per 1,000 inhabitants)")


def divorce_rates() -> pd.DataFrame:
    """Return divorces per 1,000 people.

    The file is a third party's copy that names no source. Its Dutch series counts court divorces
    only: :func:`dynmatch_core.paper.cbs.divorces` has the flash divorces.

    Returns
    -------
    pandas.DataFrame
        A row for each year and a column for each country. A year with no figure is NaN.
    """
    return _rates("divorces-per-1000-people.csv", "Crude divorce rate")


def _rates(name: str, column: str) -> pd.DataFrame:
    path = require(name)
    try:
        table = read_table(path, ["Entity", "Year", column])
        countries = pd.Series(table["Entity"].labels())
        first_spelling = countries.groupby(countries.map(fold)).transform("first")
        table["Entity"].require((countries == first_spelling).to_numpy(), "has two spellings.")
        index = pd.MultiIndex.from_arrays(
            [table["Year"].integers(1, 9999), countries], names=["year", "country"]
        )
        table["Year"].require(~index.duplicated(), "occurs twice for this country.")
        return pd.Series(table[column].counts(), index).unstack()
    except InputError as error:
        raise InputError(f"{error} {_RESTORE}") from None


def dutch_months() -> pd.DataFrame:
    """Return Dutch court divorces, the population and its flows, by month from January 1995.

    The file is a third party's copy that names no source. Its divorces add up to the yearly
    figures of :func:`dynmatch_core.paper.cbs.divorces`, and include no flash divorces.

    Returns
    -------
    pandas.DataFrame
        By ``date``, the month's first day: the ``population`` at the month's end, ``divorces``
        (NaN after 2009), ``births``, ``deaths``, ``immigrants`` and ``emigrants``.
    """
    path = require("bevolkingsgegevens.xlsx")
    try:
        table = read_table(path, ["Periode", *_DUTCH_COLUMNS.values()])
        dates = pd.date_range("1995-01-01", periods=len(table), freq="MS", name="date")
        expected = [f"{date.year}-{date.month}" for date in dates]
        table["Periode"].require(
            np.equal(table["Periode"].labels(), expected), "is not the next month from 1995-1."
        )
        counts = {ours: table[theirs].counts() for ours, theirs in _DUTCH_COLUMNS.items()}
    except InputError as error:
        raise InputError(f"{error} {_RESTORE}") from None
    return pd.DataFrame(counts, dates).replace(0, np.nan)  # the file has 0 for a missing figure


def mexican_states() -> pd.DataFrame:
    """Return the weddings, divorces and births that Mexico's 32 states registered in each year.

    The two files are third parties' copies of exports from INEGI, Mexico's statistics office.

    Returns
    -------
    pandas.DataFrame
        A row for each year from 1993 to 2017, and a column for each ``outcome`` and ``state``.
        ``divorces`` and ``births`` start in 2010, and ``weddings`` in 1993. All are NaN in 2014.
    """
    recent_file, early_file = require(_SIMBAD), require("marriages.csv")
    try:
        counts = _recent_mexican_counts(recent_file)
        states = counts["weddings"].columns
        # The earlier weddings have a row of totals, and then the states in the same order.
        years = range(1993, 2010)
        table = read_table(early_file, [str(year) for year in years])
        early = np.array([table[str(year)].counts() for year in years])
        totals, early = early[:, 0], early[:, 1:]
        if early.shape[1] != len(states) or (early.sum(axis=1) != totals).any():
            raise InputError(
                f"{early_file} needs a total, then {len(states)} states that sum to it."
            )
        # The names have no header, so a state is known by its place and checked by its size.
        if not np.allclose(early[-1], counts["weddings"].iloc[0], rtol=0.25):
            raise InputError(f"{early_file} and {recent_file} do not list the states in one order.")
    except InputError as error:
        raise InputError(f"{error} {_RESTORE}") from None
    counts["weddings"] = pd.concat([pd.DataFrame(early, years, states), counts["weddings"]])
    joined = pd.concat(counts, axis=1, names=["outcome", "state"])
    return joined.reindex(pd.RangeIndex(years[0], _MEXICAN_YEARS[-1] + 1, name="year"))


def _recent_mexican_counts(path: Path) -> dict[str, pd.DataFrame]:
    """Read the workbook, whose header has the years two rows above the names of the counts."""
    rows = [dict(enumerate(row)) for rows in read_sheets(path).values() for row in rows]
    sheet = pd.DataFrame(rows, dtype=object)
    header = np.flatnonzero(sheet.map(fold).eq("clave").any(axis=1))
    if len(header) != 1 or header[0] < 2:
        raise InputError(f"{path} needs one row of titles with 'Clave', two rows below the years.")
    # A year is written once, above its first count. Join it to each title: "Divorcios 2010".
    years = pd.to_numeric(sheet.iloc[header[0] - 2], errors="coerce").ffill()
    suffixes = years.map(" {:.0f}".format).where(years.notna(), "")
    sheet.columns = pd.Index(sheet.iloc[header[0]].astype(str) + suffixes)
    sheet.index += 1  # as a spreadsheet numbers its rows
    # The states have the codes 1 to 32. Other rows hold notes, and events outside any state.
    sheet = sheet[pd.to_numeric(sheet.iloc[:, 0], errors="coerce").between(1, 32)]
    titles = [f"{title} {year}" for title in _MEXICAN_COLUMNS.values() for year in _MEXICAN_YEARS]
    table = read_table(sheet, ["Nombre", *titles], name=str(path))
    return {
        ours: pd.DataFrame(
            [table[f"{theirs} {year}"].counts() for year in _MEXICAN_YEARS],
            index=_MEXICAN_YEARS,
            columns=table["Nombre"].labels(),
        )
        for ours, theirs in _MEXICAN_COLUMNS.items()
    }


@dataclass(frozen=True, eq=False, repr=False)
class USMarriages:
    """Choo and Siow's (2006) table of two years' weddings in part of the US, by age in 1970.

    It covers 28 states and the District of Columbia, and its weddings are weighted up from a sample
    of records. So the counts are neither yearly nor national, nor those of a random sample.

    Attributes
    ----------
    marriages : pandas.DataFrame
        The weddings of 1971 and 1972 together, by the husband's age (rows) and the wife's.
    men, women : pandas.Series
        The people available to marry: the unmarried, from a 2% sample of the 1970 census.
    single_men, single_women : pandas.Series
        The available, less those who married in the two years.
    """

    marriages: pd.DataFrame
    men: pd.Series
    women: pd.Series
    single_men: pd.Series
    single_women: pd.Series

    @property
    def matching(self) -> NDArray[np.float64]:
        """The counts as a matching: singles in the last column and row, and 0 in the corner."""
        matching = np.pad(self.marriages.to_numpy(dtype=float), (0, 1))
        matching[:-1, -1], matching[-1, :-1] = self.single_men, self.single_women
        return matching

    def to_frame(self) -> pd.DataFrame:
        """Return the marriages with a row for each pair of ages: ``man``, ``woman``, ``count``."""
        return pd.DataFrame({"count": self.marriages.stack()}).reset_index()

    def __repr__(self) -> str:
        ages, total = self.marriages.index, self.marriages.to_numpy().sum()
        return f"USMarriages({total:,.0f} marriages, ages {ages[0]} to {ages[-1]})"


def us_marriages() -> USMarriages:
    """Return Choo and Siow's (2006) US weddings by age, 16 to 75, with singles and margins.

    The table is as published, in Galichon and Salanié's rebuild: the weighted weddings of **two
    years**, 1971 and 1972, in **28 states and the District of Columbia**. For a yearly rate,
    halve the weddings and count the other half among the singles.
    """
    marriages = _counts("marr.txt", len(_AGES))
    available, singles = _counts("n_avail.txt", 2), _counts("n_singles.txt", 2)
    married = np.column_stack([marriages.sum(axis=1), marriages.sum(axis=0)])
    if (wrong := np.argwhere(married + singles != available)).size:
        row, column = wrong[0] + 1
        raise InputError(
            f"{require('n_avail.txt')}, row {row}, column {column}: the count is not the marriages "
            f"in marr.txt plus the singles in n_singles.txt. {_RESTORE}"
        )
    his, her = pd.Index(_AGES, name="man"), pd.Index(_AGES, name="woman")
    return USMarriages(
        marriages=pd.DataFrame(marriages, index=his, columns=her),
        men=pd.Series(available[:, 0], his, name="men"),
        women=pd.Series(available[:, 1], her, name="women"),
        single_men=pd.Series(singles[:, 0], his, name="single_men"),
        single_women=pd.Series(singles[:, 1], her, name="single_women"),
    )


def _counts(name: str, width: int) -> NDArray[np.float64]:
    """Read counts with a row for each age and no header."""
    path = require(name)
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines()
    rows: list[list[str]] = []
    for number, line in enumerate(lines, 1):
        cells = re.findall(r'[^\s,;"]+', line)
        if cells and (rows or all(map(_NUMBER.fullmatch, cells))):  # Text on top is a title.
            if len(cells) != width or not all(map(_NUMBER.fullmatch, cells)):
                raise InputError(f"{path}, row {number}: expected {width} counts. {_RESTORE}")
            rows.append(cells)
    if len(rows) != len(_AGES):
        raise InputError(f"{path} has {len(rows)} rows of counts, not {len(_AGES)}. {_RESTORE}")
    return np.array(rows, dtype=float)
