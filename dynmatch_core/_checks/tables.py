"""Users' tables of men by women: a surplus, or an observed matching."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from ..errors import InputError, caution
from . import SINGLE, Array, Labels

_TOTALS = {"total", "totals", "all", "sum"}
_MOST_SEARCHED = 300  # rows, for a subtotal. A larger table is searched for its grand total.
_WHY_SINGLES = (
    "The surplus is measured against staying single, so the couples alone can't show it. Add a "
    "last column of single men and a last row of single women, with 0 in the corner; in a data "
    "frame, label both 'single'. Singles are all people of a type less those in couples."
)


class LabelledSurplus(np.ndarray):
    """An array that remembers the types of its rows and columns, for as long as they keep place."""

    # A slice or a transpose is made without these, and so falls back on None.
    types_men: Labels | None = None
    types_women: Labels | None = None

    @staticmethod
    def of(values: Any, men: Labels | None, women: Labels | None, source: Any = None) -> Array:
        """`values` with these labels, unless they merely number the rows of a plain `source`."""
        plain = source is not None and not isinstance(source, pd.DataFrame | pd.Series)
        if men is None or women is None or (plain and not (_named(men) or _named(women))):
            return np.asarray(values)
        result = np.asarray(values).view(LabelledSurplus)
        result.types_men, result.types_women = men, women
        return result

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
        entry_by_entry = method == "__call__" and ufunc.signature is None
        if not entry_by_entry or not isinstance(result, np.ndarray) or result.shape != self.shape:
            return result
        # Two tables whose labels differ are combined by position, so the result has no labels.
        found = {
            (each.types_men, each.types_women)
            for each in inputs
            if isinstance(each, LabelledSurplus) and each.types_men
        }
        return self.of(result, *found.pop()) if len(found) == 1 else result

    def copy(self, order: Any = "C") -> Any:
        return self.of(np.asarray(self).copy(order), self.types_men, self.types_women)

    __copy__ = copy

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __reduce__(self) -> Any:
        return self.of, (np.asarray(self), self.types_men, self.types_women)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, LabelledSurplus) else value


def _named(types: Labels) -> bool:
    return types != _checks.numbered(len(types))


def _types(name: str, given: Any, size: int, candidates: Sequence[Any]) -> Labels:
    """As `find_labels`, but an index 0, 1, 2 is a set of codes if a later one reorders it."""
    found = _checks.find_labels(name, given, size, candidates)
    unnamed = given is None or (isinstance(given, tuple) and not given)
    codes = {label.removesuffix(".0") for label in found}  # Stata and SPSS store them as floats.
    if unnamed and codes == set(_checks.numbered(size)):
        indexes = (c.index if isinstance(c, pd.Series) else c for c in candidates)
        first = next((i for i in indexes if isinstance(i, pd.Index) and len(i) == size), found)
        return _checks.labels(name, first)
    return found


def checked_surplus(
    surplus: Any, for_men: Sequence[Any], for_women: Sequence[Any]
) -> tuple[Array, Labels, Labels]:
    """A surplus with both sexes' labels.

    Each sequence holds the labels given, and then the other arguments, which may have labels.
    """
    if isinstance(surplus, LabelledSurplus) and surplus.types_men and surplus.types_women:
        rows = _remembered(surplus.types_men, for_men)
        surplus = pd.DataFrame(_plain(surplus), rows, _remembered(surplus.types_women, for_women))
    shape = (surplus if hasattr(surplus, "shape") else _checks.numbers("surplus", surplus)).shape
    if len(shape) != 2 or 0 in shape:
        raise InputError(
            f"surplus has shape {shape}. It needs a row for each type of man and a column for "
            "each type of woman, as in [[1.0]] for one type a side."
        )
    axes = surplus.axes if isinstance(surplus, pd.DataFrame) else [None, None]
    men = _types("types_men", for_men[0], shape[0], [axes[0], *for_men[1:]])
    women = _types("types_women", for_women[0], shape[1], [axes[1], *for_women[1:]])
    return _checks.array("surplus", surplus, [men, women], kind="surplus"), men, women


def _remembered(types: Labels, arguments: Sequence[Any]) -> list[str] | None:
    """The labels that an array remembers, unless the other arguments name every type anew."""
    if not _named(types):
        return None  # The data frame then numbers them itself.
    others = _checks.find_labels("The types", arguments[0], len(types), arguments[1:])
    if not _named(others) or not set(others).isdisjoint(types):
        return list(types)
    caution(
        f"The surplus was recovered for the types {list(types)}, and is matched by position with "
        f"{list(others)}. Use the same labels or, if you mean this, pass np.asarray(surplus)."
    )
    return list(others)


def observed(
    matching: Any, for_men: Sequence[Any], for_women: Sequence[Any], *, finite: bool
) -> tuple[Array, Labels, Labels]:
    """A checked matching with its types: its own labels, or else those of the other arguments."""
    matching = _tidied(matching)
    shape = _checks.numbers("matching", matching).shape
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"matching has shape {shape}. It needs shape (X+1, Y+1), singles last.")
    axes = matching.axes if isinstance(matching, pd.DataFrame) else [pd.Index([])] * 2
    rows, columns = (axis.drop(SINGLE) if SINGLE in axis else axis[:-1] for axis in axes)
    men = _types("matching", None, shape[0] - 1, [rows, *for_men])
    women = _types("matching", None, shape[1] - 1, [columns, *for_women])
    return _counts(matching, men, women, finite), men, women


def _tidied(table: Any) -> Any:
    """A labelled matching as a grid, with one level of labels, a 'single' each way and no total."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        return table
    table = _widened(table)
    for axis, what in enumerate(("row", "column")[: table.ndim]):
        if not _checks.is_labelled(table.axes[axis]):
            continue
        labels = [_spelled(each) for each in table.axes[axis]]
        if SINGLE not in labels:
            totals = labels[-1].strip().lower() in _TOTALS
            fault = f"totals in its last {what}" if totals else f"no {what} {SINGLE!r}"
            raise InputError(f"matching has {fault}, where it needs the singles. {_WHY_SINGLES}")
        table = table.set_axis(pd.Index(labels, name=table.axes[axis].name), axis=axis)
    if table.ndim == 2 and SINGLE in table.index and SINGLE in table.columns:
        # Their corner may be left blank.
        corner = np.outer(table.index == SINGLE, table.columns == SINGLE)
        table = table.mask(corner & table.isna().to_numpy(), 0)
        table = _without_totals(_without_totals(table, "row").T, "column").T
    return table


def _spelled(value: Any) -> str:
    """A type's label, with the singles under their usual name."""
    label = _checks.label(value)
    return SINGLE if set(label.lower().split()) in ({SINGLE}, {"singles"}) else label


def _widened(table: pd.DataFrame | pd.Series) -> Any:
    """A long table, with a row for each kind of household, as a grid. Others pass through."""
    long = pd.DataFrame(table)
    counted = long.shape[1] == 1 or "count" in long or "mass" in long
    # 1. The partners are in the index, as from groupby, or in two columns. The man comes first.
    long = long.reset_index() if counted and long.index.nlevels == 2 else long
    long = long.rename(columns=lambda name: str(name).strip().lower()).infer_objects()
    text = list(long.select_dtypes(exclude="number"))
    pair = ["man", "woman"] if {"man", "woman"} <= set(long) else text
    if len(pair) != 2 or long.columns.has_duplicates or {"0", "1"} >= set(long) or SINGLE in long:
        return table
    pair = pair[::-1] if _checks.women_first(*pair) else pair
    rest = list(long.columns.drop(pair))
    count = [name for name in rest if name in ("count", "mass")] or rest
    if long[pair].isna().any(axis=None):
        raise InputError(
            "matching has rows with a blank partner. Write 'single' where there is no partner, "
            "as with fillna('single'), and drop the rows where the partner's type is unknown."
        )
    men, women = (long[name].astype(object).map(_spelled) for name in pair)
    if len(count) != 1 or pd.MultiIndex.from_arrays([men, women]).has_duplicates:
        raise InputError(
            "A long matching needs each kind of household once, and one column 'count'. Pick "
            "one year, or add the rows up, as with groupby(['man', 'woman']).size() or .sum()."
        )
    # 2. Types keep the order of their singles, since couples left out are 0 and have no place.
    rows = pd.Index([*men[women == SINGLE], *men]).unique()
    columns = pd.Index([*women[men == SINGLE], *women]).unique()
    _checks.refuse_large("The grid of matching", 32 * len(rows) * len(columns), "Merge some types.")
    counts = np.zeros((len(rows), len(columns)))
    cells = rows.get_indexer(men), columns.get_indexer(women)
    counts[cells] = _checks.numbers("matching", long[count[0]])
    return pd.DataFrame(counts, rows, columns)


def _without_totals(table: pd.DataFrame, what: str) -> pd.DataFrame:
    """Leave out the rows of totals and subtotals. In any language, they are sums of other rows."""
    values, is_type = _checks.numbers("matching", table), table.index != SINGLE
    sizes, kept = np.nansum(values, axis=1), np.ones(len(table), dtype=bool)
    named = table.index.str.strip().str.lower().isin(_TOTALS) & (len(table) > 2)  # not a lone "all"
    # The smallest go first, since a subtotal would spoil the sum that shows the total.
    order = [i for i in np.argsort(sizes, kind="stable") if is_type[i] and sizes[i] > 0]
    for i in order if len(table) <= _MOST_SEARCHED else order[-1:]:
        # A sum's parts fit inside it. It may take in the singles or not, be rounded or have blanks.
        others = kept & ~named & (sizes > 0) & (np.arange(len(table)) != i)
        inside = others & ~(values > 1.01 * values[i]).any(axis=1)
        sure, doubtful = bool(named[i] and not (others & is_type & ~inside).any()), named[i]
        for among in () if sure else (inside, inside & is_type):
            parts = np.nan_to_num(values[among])
            if len(parts) > 1 and not (abs(values[i] - parts.sum(axis=0)) > values[i] / 100).any():
                # A few numbers, or rows in proportion, can add up by chance or by design.
                sure |= np.unique(parts).size > 6 and np.linalg.matrix_rank(parts) > 1
                doubtful |= not (others & is_type & ~among).any()
        kept[i] = not sure
        if sure != named[i] or (doubtful and not sure):
            fate = "left out. If it is a type, pass a plain array" if sure else "kept as a type"
            caution(
                f"The {what} {table.index[i]!r} of matching looks like a total, and was {fate}."
            )
    return table[kept & ~(named & (sizes == 0))]


def checked_matching(matching: Any, men: Labels, women: Labels) -> Array:
    """An observed matching that a finite surplus can explain."""
    return _counts(_tidied(matching), men, women, finite=True)


def _counts(matching: Any, men: Labels, women: Labels, finite: bool) -> Array:
    """A tidied matching in the types' order. For a `finite` surplus, each type needs singles."""
    says_single = isinstance(matching, pd.DataFrame) and all(SINGLE in a for a in matching.axes)
    mu = _checks.array("matching", matching, [(*men, SINGLE), (*women, SINGLE)])
    couples, corner = mu[:-1, :-1], mu[-1, -1]
    singles = np.concatenate([mu[:-1, -1], mu[-1, :-1]])
    married = np.concatenate([couples.sum(axis=1), couples.sum(axis=0)])

    # Singles can equal the couples' totals by design in a textbook case, but not in data.
    by_design = not corner and (says_single or np.ptp(couples) == 0)
    if np.allclose(singles, married, rtol=1e-9, atol=0) and not by_design:
        raise InputError(
            "The last row and column of matching are the couples' totals, not singles. "
            + _WHY_SINGLES
        )
    if corner and not says_single:
        raise InputError(
            f"The corner of matching is {corner:g}, so its last row and column do not look like "
            f"singles. {_WHY_SINGLES}"
        )
    none_single = np.flatnonzero((singles == 0) & (married > 0))
    if finite and none_single.size:
        raise InputError(
            f"matching has no single {_checks.people(none_single[0], men, women)}, so their "
            "surplus is infinite. Merge this type with another."
        )
    return mu
