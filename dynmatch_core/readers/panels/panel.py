"""From person-year records to a register, by the paper's sample rules.

The steps have a module each:

1. `_options` checks the arguments.
2. `_records` reads the file: `cells` lists each column's distinct cells, and says what they mean.
3. `_rows` takes one year's rows, and checks that partners name each other.
4. `_rules` applies the sample rules, and assigns the types.
5. `_years` follows people through the years and counts them.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import pandas as pd

from ...data.register import Register
from ..formats.tables import Source
from ._options import check_options
from ._records import Mask as Mask  # a released name, as is STATUSES
from ._records import Records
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
    checked = check_options(register_from_panel, regimes, options)
    # The file has no name on Linux and macOS, and Windows deletes it when its last handle closes.
    # So no way of ending the process leaves confidential records behind.
    with tempfile.SpooledTemporaryFile(_IN_MEMORY, prefix="dynmatch-") as store:
        yield Panel(Records(file, checked, store), checked)
