"""The aggregated Dutch register counts that Hubner and Kabatek publish with their code.

The workbook has no codebook. A person's code has four digits: origin (1, 2), education (0, 1),
children (0, 1) and status (0 never married, 1 formerly married, 2 married). 3000 is no partner.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise, product
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import EXIT, Array, Labels
from ..data.register import Register
from ..errors import InputError
from ..readers.formats import parsing, paths, workbooks

__all__ = ["read_workbook"]

_WINDOWS = {"before": range(1996, 2002), "flash": range(2002, 2010), "after": range(2010, 2021)}
_YEARS = range(1996, 2021)
_TRAITS = {"origin": (1, 2), "education": (0, 1), "children": (0, 1)}
_FORMER, _MARRIED = 1, 2
_PEOPLE = list(product(*_TRAITS.values(), range(3)))
_CODES = [int("".join(map(str, person))) for person in _PEOPLE]
_EVERYONE = [*_CODES, 3000]
_ALONE = [0] * len(_PEOPLE) + [1]  # for each partner in _EVERYONE
_STATUSES = ("never married", "formerly married", "married")
_AGAIN = "Use the workbook as published: `make data` downloads it."


def read_workbook(
    file: str | PathLike[str],
    traits: Sequence[str] = (),
    repartnering: float = 0.03,
    years: Iterable[int] = range(2002, 2021),
) -> Register:
    """Read the authors' ``revised_data.xls`` as a register with the types U and C.

    C is the married, and the formerly married who live alone. U is the never married, and the
    formerly married who cohabit. Whoever is married now or next year is C next year, since
    divorce is a matching decision. The regimes are ``"before"`` (1996-2001), ``"flash"``
    (2002-2009) and ``"after"`` (2010-2020).

    Parameters
    ----------
    file : path
        The workbook. ``paper.public.require("revised_data.xls")`` finds it.
    traits : sequence of {"origin", "education", "children"}
        Split each type by these too. Labels then read like ``"C education1 children0"``. The
        workbook does not say what the levels mean.
    repartnering : float
        The assumed share of formerly married singles, of those who do not marry, who become U
        in a year. The workbook does not show who has a partner next year.
    years : range
        Consecutive years from 1996 to 2020. Transitions always come from a regime's whole window.

    Notes
    -----
    A cell's exits are its stock less its flows. With traits, some cells' flows exceed their
    stock by a little. Nobody exits from those.
    """
    repartnering = _checks.number("repartnering", repartnering, 0, 1)
    names = traits if isinstance(traits, Iterable) and not isinstance(traits, str) else [traits]
    names = [str(name).strip().lower() for name in names]
    if unknown := [name for name in names if name not in _TRAITS]:
        raise InputError(f"traits has {unknown[0]!r}. Choose from {list(_TRAITS)}.")
    if not isinstance(years, Iterable) or isinstance(years, str):
        raise InputError(f"years is {years!r}. Give a range, such as range(2002, 2021).")
    chosen = [_checks.whole("A year in years", year, _YEARS[0], _YEARS[-1]) for year in years]
    for year, later in pairwise(chosen):
        if later != year + 1:
            raise InputError(
                f"years goes from {year} to {later}. The workbook's transitions are yearly, so "
                "give consecutive years, in order."
            )
    regime_of = {year: name for name, window in _WINDOWS.items() for year in window}
    regimes = [regime_of[year] for year in chosen]
    labels, now, after = _recoding([name for name in _TRAITS if name in names], repartnering)
    # A partner has a partner, and so has the type that goes with that. Nobody stays nobody.
    partner = np.pad(now[:, 0], (0, 1))
    partner[-1, -1] = 1
    stocks, flows = _recoded(file, regimes, now, partner, after)
    # Couples are counted by the men. The women add their singles.
    matches = np.pad(stocks["men"], [(0, 0), (0, 1), (0, 0)])
    matches[:, -1, :-1] = stocks["women"][:, :, -1]
    women = {regime: counts.swapaxes(0, 1) for regime, counts in flows["women"].items()}
    kept = matches[[year - _YEARS[0] for year in chosen]]
    return Register(chosen, regimes, labels, labels, kept, flows["men"], women)


def marital_flows(file: str | PathLike[str]) -> pd.DataFrame:
    """The workbook's people by marital status this year and next, which U and C hide.

    Parameters
    ----------
    file : path
        The authors' ``revised_data.xls``.

    Returns
    -------
    pandas.DataFrame
        The columns are ``regime``, ``sex``, ``status``, ``single`` (whether the person has no
        partner), ``next_status`` (which may be ``exit``) and ``count``: people, added up over the
        pairs of years inside the regime's window.
    """
    # Matrices that add up the codes by status, and the partners by whether there is one.
    status = np.eye(len(_STATUSES))[[person[-1] for person in _PEOPLE]]
    _, flows = _recoded(
        file, list(_WINDOWS), status[:, None], np.eye(2)[_ALONE], status[None, None]
    )
    rows = []
    for regime, (sex, sheet) in product(_WINDOWS, [("man", "men"), ("woman", "women")]):
        counts = flows[sheet][regime]
        for now, alone in np.argwhere(counts.any(axis=2)):
            for later, count in zip((*_STATUSES, EXIT), counts[now, alone], strict=True):
                rows.append((regime, sex, _STATUSES[now], bool(alone), later, count))
    return pd.DataFrame(rows, columns=["regime", "sex", "status", "single", "next_status", "count"])


def _recoded(
    file: str | PathLike[str], regimes: list[str], now: Array, partner: Array, after: Array
) -> tuple[dict[str, Array], dict[str, dict[str, Array]]]:
    """Each sex's stocks by year and flows by regime, with the own type before the partner's.

    The sums run over t (year), o (own code), p (partner's code) and n (next code). By `now`,
    `partner` and `after`, the codes become a (own type), b (partner's type) and c (next type).
    """
    path = paths.existing_file(file)
    sheets = {parsing.fold(name): rows for name, rows in workbooks.read_sheets(path).items()}

    def read(sheet: str, outer: Sequence[int], inner: Sequence[int], width: int) -> Array:
        if (rows := sheets.get(parsing.fold(sheet))) is None:
            raise InputError(f"{path} has no sheet {sheet!r}. Give the authors' revised_data.xls.")
        return _sheet(f"{path}, sheet {sheet}", rows, outer, inner, width)

    households = read("statics_combined", _YEARS, _EVERYONE, len(_EVERYONE))
    stocks = {
        sex: np.einsum("top,opa,pb->tab", people[:, :-1], now, partner, optimize=True)
        for sex, people in (("men", households), ("women", households.swapaxes(1, 2)))
    }
    flows: dict[str, dict[str, Array]] = {sex: {} for sex in stocks}
    for regime, sex in product(dict.fromkeys(regimes), stocks):
        window, sheet = _WINDOWS[regime], f"{sex}_{list(_WINDOWS).index(regime) + 1}"
        landed = np.einsum("pon,opnc->opc", read(sheet, _EVERYONE, _CODES, len(_CODES)), after)
        moved = np.einsum("opc,opa,pb->abc", landed, now, partner, optimize=True)
        # Append the exits: each cell's stock in the window's years but the last, less its flows.
        stock = stocks[sex][window[0] - _YEARS[0] : window[-1] - _YEARS[0]].sum(axis=0)
        flows[sex][regime] = np.dstack([moved, np.maximum(stock - moved.sum(axis=2), 0)])
    return stocks, flows


def _recoding(traits: list[str], repartnering: float) -> tuple[Labels, Array, Array]:
    """The labels; types by (code, partner); and next types by (code, partner, next code)."""
    levels = product("UC", *([f"{trait}{level}" for level in _TRAITS[trait]] for trait in traits))
    labels = tuple(" ".join(parts) for parts in levels)

    def as_type(person: tuple[int, ...], share_married: float) -> Array:
        own = dict(zip(_TRAITS, person, strict=False))
        result = np.zeros(len(labels))
        for status, share in (("U", 1 - share_married), ("C", share_married)):
            result[labels.index(" ".join([status, *(f"{t}{own[t]}" for t in traits)]))] = share
        return result

    # A type depends on the partner only through whether there is one.
    now = np.zeros((len(_PEOPLE), 2, len(labels)))
    after = np.zeros((len(_PEOPLE), 2, len(_PEOPLE), len(labels)))
    for (i, person), alone in product(enumerate(_PEOPLE), (0, 1)):
        divorced = person[-1] == _FORMER and alone
        now[i, alone] = as_type(person, person[-1] == _MARRIED or divorced)
        for j, later in enumerate(_PEOPLE):
            married = _MARRIED in (person[-1], later[-1])
            after[i, alone, j] = as_type(later, 1 if married else divorced * (1 - repartnering))
    return labels, now[:, _ALONE], after[:, _ALONE]


def _sheet(
    name: str, rows: list[list[Any]], outer: Sequence[int], inner: Sequence[int], width: int
) -> Array:
    """A sheet's counts by the two halves of each row's key. Titles and empty rows are skipped."""
    # A key is two codes side by side: 19961000 is the year 1996 and the code 1000.
    keys = {a * 10_000 + b for a, b in product(outer, inner)}
    counts: dict[float, list[float]] = {}
    for number, row in enumerate(rows, start=1):
        key, place = _number(row[0]) if row else np.nan, f"{name}, row {number}"
        if parsing.is_blank(row) or not (counts or key in keys):
            continue
        if key not in keys or key in counts:
            raise InputError(f"{place}: the key {row[0]!r} is unknown or repeated. {_AGAIN}")
        if any(np.isfinite(_number(cell)) for cell in row[width + 1 : width + 2]):
            raise InputError(f"{place}: it has more than {width} counts. {_AGAIN}")
        cells = [*row, *[""] * width][1 : width + 1]
        counts[key] = [_number(cell) for cell in cells]
        if (bad := np.flatnonzero(np.isnan(counts[key]))).size:
            cell, column = cells[bad[0]], bad[0] + 2
            raise InputError(f"{place}, column {column}: {cell!r} is not a count. {_AGAIN}")
    if absent := keys.difference(counts):
        raise InputError(f"{name} has no row with the key {min(absent)}. {_AGAIN}")
    return np.array([counts[key] for key in sorted(keys)], float).reshape(len(outer), -1, width)


def _number(cell: Any) -> float:
    """The cell as a whole number, or NaN. The text ``1.200`` has two readings, so it is NaN."""
    if type(cell) in (int, float):
        return cell if 0 <= cell < 1e15 and cell % 1 == 0 else np.nan
    text = parsing.as_text(cell)
    return float(text) if text.isdecimal() and len(text) < 16 else np.nan
