"""From person-year records to a register, by the paper's sample rules."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import gcd
from typing import Any, Literal, get_args, get_origin

import pandas as pd

from ... import _checks
from ...data.register import Register
from ...errors import InputError
from ..formats.tables import Source
from ._records import Mask as Mask  # a released name, as is STATUSES
from ._records import PanelOptions, Records
from ._years import Panel
from .cells import STATUSES as STATUSES

__all__ = ["register_from_panel"]

_IN_MEMORY = 1 << 26  # Bytes of records. More go to a temporary file.


def register_from_panel(
    file: str | os.PathLike[str] | pd.DataFrame,
    regimes: Mapping[str, Iterable[int]] | None = None,
    *,
    ages_men: tuple[float, float] = (18, 61),
    ages_women: tuple[float, float] = (18, 57),
    same_sex: Literal["remove", "single"] = "remove",
    institutionalised: Literal["remove", "keep"] = "remove",
    lone_partner: Literal["remove", "single"] = "remove",
    partnerships: Literal["cohabiting", "married"] = "cohabiting",
    roles: bool = True,
    keep_role: bool = True,
    already_divorced: Literal["work", "unmarried"] = "work",
    direct_marriage: Literal["keep", "recode"] = "keep",
    quick_repartnering: Literal["keep", "recode"] = "recode",
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    codes: Mapping[str, Mapping[Any, Any]] | None = None,
    weight: str | None = None,
    traits: Sequence[str] = (),
    decimal: Literal[".", ",", None] = None,
    one_sided: Literal["refuse", "remove"] = "refuse",
) -> Register:
    """Count the households and transitions in a panel with one row for each person and year.

    The married are CW if they work full time and CH if not. The divorced and widowed keep their
    last type while they live alone. Everyone else is U, as are both partners of a couple in which
    either is not married. Rows outside the sample still tell us what type a person last had.
    Whoever is not in next year's sample exits.

    Parameters
    ----------
    file
        CSV, Parquet, a workbook, a DataFrame or, with the extra ``survey``, a Stata, SPSS or SAS
        file, in any order of rows. Its columns are ``person``, ``year``, ``sex`` (``man``,
        ``woman``), ``age``, ``marital_status`` (``never_married``, ``married``, ``partnership``,
        ``divorced``, ``widowed``), ``partner`` (the person they live with as a couple, or empty),
        ``full_time`` (0, 1; may be empty where no role depends on it) and optionally
        ``institutionalised`` (0, 1). Usual spellings are understood: ``M`` is a man, and ``F``,
        ``W`` or, with a warning, the Dutch ``V`` a woman. A file's value labels
        and missing codes are used. A row that the rules remove needs only its person, year and
        partner, and whatever removes it. The limits are 40 GB, a billion rows, and 50 million
        rows in a year.
    regimes
        The years of each regime, which together are the sample's years. By default the paper's:
        ``{"low": range(2001, 2009), "high": range(2009, 2021)}``. They may be evenly spaced
        waves, such as ``range(2001, 2009, 2)``. "Next year" is then the next wave, and rows between
        the waves are not used.
    ages_men, ages_women
        The youngest and oldest age in the sample, both included.
    same_sex
        Remove same-sex couples, or count their members as single.
    institutionalised
        Remove or keep the rows of people in institutions.
    lone_partner
        What to do with someone whose partner is out of the sample or has no row that year.
        Counting the married among them as single would make them look divorced.
    partnerships
        What registered partners count as.
    roles
        If false, the types are U and C, and ``full_time`` is not needed.
    keep_role
        If false, the role of the divorced and widowed follows their current work.
    already_divorced
        For someone who is divorced or widowed and alone when first seen: take their role from
        their work that year, or count them as unmarried.
    direct_marriage
        A U single who is married a year later is a flow that the paper's model lacks. Keep that
        transition, or recode it as staying U. The matches are as observed either way.
    quick_repartnering
        A spouse who is U a year later would have the kernel end a marriage. Keep that transition,
        or recode it as keeping the role. The matches are as observed either way.
    encoding
        For text that is neither Unicode nor Windows-1252.
    columns
        Your names for our columns, as in ``{"person": "pid", "year": "syear"}``.
    codes
        Under our name for a column or a trait, your codes and the values that they stand for:
        ``{"sex": {1: "man", 2: "woman"}, "partner": {-2: None}}``. A code may also be a value
        label. ``None`` is the empty cell, on either side: ``{"weight": {None: 0}}``. Numeric
        codes are never guessed.
    weight
        The column of survey weights. A couple counts the mean of its two weights, and a step to
        the next year has the earlier year's weight. The register's ``unit`` is the sum of the
        households' squared weights over the sum of their weights, so that standard errors reflect
        the sample's size and not the population's.
    traits
        Columns that split each type further, such as ``["education"]``. Both sexes get every
        combination of the levels in the sample, with labels such as ``"CW education2"`` or
        ``"U region=north"``. A person's level may change from year to year. A negative number,
        which surveys use for no answer, is a level only if `codes` says so.
    decimal
        The weights' decimal mark, ``"."`` or ``","``. It is needed only where the column does not
        show what ``1.234`` means.
    one_sided
        What to do with the row of someone whose partner does not name them in turn. That partner
        stays, as their own row has it. If most links are one-sided, the panel is refused anyway.

    Returns
    -------
    Register
        With the types U, CH and CW. Its ``notes`` count the rows, unweighted, that each rule
        removed or recoded. A row that several rules would remove counts under the first.

    Notes
    -----
    Records are confidential, and the register holds none. Up to about two million rows stay in
    memory. A larger panel takes 25 to 45 bytes a row in the temporary folder (``TMPDIR`` chooses
    it), in a file that the operating system removes however the process ends: by an error, Ctrl-C,
    SIGTERM or a forced kill. As with any deleted file, its blocks are not overwritten. Only on
    Windows does the file have a name, ``dynmatch-*``, and there a power cut can leave it behind.

    Examples
    --------
    >>> panel = pd.DataFrame({
    ...     "person": [1, 2, 1, 2], "year": [2001, 2001, 2002, 2002],
    ...     "sex": ["man", "woman"] * 2, "age": [40, 38, 41, 39],
    ...     "marital_status": ["married", "married", "divorced", "divorced"],
    ...     "partner": [2, 1, None, None], "full_time": [1, 0, 1, 1]})
    >>> register = register_from_panel(panel, regimes={"low": [2001, 2002]})
    >>> register.to_frame().query("count > 0")[["year", "man", "woman"]].to_numpy().tolist()
    [[2001, 'CW', 'CH'], [2002, 'CW', 'single'], [2002, 'single', 'CH']]
    """
    with open_panel(**locals()) as panel:  # Every argument goes on under its own name.
        return panel.count(panel.years())


@contextmanager
def open_panel(
    file: Source, regimes: Mapping[str, Iterable[int]] | None = None, **options: Any
) -> Iterator[Panel]:
    """Read a panel with the arguments of `register_from_panel`, and stop short of counting it.

    Inside the ``with``, ``panel.years()`` yields each year's people. ``panel.count(years)`` makes
    a register of them, also afterwards and under other weights.
    """
    checked = _check_options(regimes, options)
    # The file has no name on Linux and macOS, and Windows deletes it when its last handle closes.
    # So no way of ending the process leaves confidential records behind.
    with tempfile.SpooledTemporaryFile(_IN_MEMORY, prefix="dynmatch-") as store:
        yield Panel(Records(file, checked, store), checked)


def _check_options(regimes: Mapping[str, Iterable[int]] | None, given: Any) -> PanelOptions:
    """Check all that can be checked before the file is opened.

    The signature of `register_from_panel` is the one list of options, defaults and choices.
    """
    defaults = register_from_panel.__kwdefaults__ or {}
    if unknown := sorted(given.keys() - defaults.keys()):
        raise InputError(f"A panel has no option {unknown[0]!r}. It has {', '.join(defaults)}.")
    given = defaults | given
    for name, kind in register_from_panel.__annotations__.items():
        if kind is bool or get_origin(kind) is Literal:
            _checks.one_of(name, given[name], get_args(kind) or (True, False))
    if not isinstance(given["weight"], str | None):
        raise InputError("weight must be the name of a column, as in weight='w'.")
    for name in ("ages_men", "ages_women"):
        given[name] = _ages(name, given[name])
    given["traits"] = _traits(given["traits"])
    return PanelOptions(calendar=_calendar(regimes), **given)


def _calendar(regimes: Mapping[str, Iterable[int]] | None) -> dict[int, str]:
    example = '{"low": range(2001, 2009), "high": range(2009, 2021)}'
    if regimes is None:
        regimes = {"low": range(2001, 2009), "high": range(2009, 2021)}
    if not isinstance(regimes, Mapping) or not regimes:
        raise InputError(f"regimes must give each regime's years, as in {example}.")
    calendar: dict[int, str] = {}
    for name, years in regimes.items():
        listed = years if isinstance(years, Iterable) and not isinstance(years, str) else [years]
        found = [_checks.whole(f"A year of regimes[{name!r}]", year, 0, 9999) for year in listed]
        if not found:
            raise InputError(f"regimes gives {name!r} no years. Write it as in {example}.")
        for year in found:
            if calendar.setdefault(year, str(name)) != str(name):
                raise InputError(
                    f"regimes puts {year} in both {calendar[year]!r} and {name!r}. Choose one."
                )
    step = gcd(*(year - min(calendar) for year in calendar)) or 1
    if gaps := sorted(set(range(min(calendar), max(calendar), step)) - calendar.keys()):
        raise InputError(
            f"regimes has a gap in the years: {gaps[0]} is in no regime. List every year, as "
            f"in {example}, or evenly spaced waves, as in range(2001, 2009, 2). A range stops "
            "before its second number."
        )
    return dict(sorted(calendar.items()))


def _ages(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, range) and value:
        value = value[0], value[-1]
    ages = _checks.numbers(name, value)
    if ages.shape != (2,) or not ages[0] <= ages[1]:
        raise InputError(f"{name} is {value!r}. Give the youngest and oldest age, as in (18, 61).")
    return ages[0], ages[1]


def _traits(value: Any) -> list[str]:
    if value is None:
        return []
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(name, str) for name in names):
        raise InputError("traits must list names of columns, as in traits=['education'].")
    return list(dict.fromkeys(names))
