"""Turn lists, arrays and labelled pandas objects into checked float64 arrays."""

import dataclasses
import os
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, caution

Array = NDArray[np.float64]
Labels = tuple[str, ...]

SINGLE = "single"
EXIT = "exit"
MEMORY_LIMIT = 4 * 2**30
# Sums, products and ratios of numbers up to this size cannot overflow.
LARGEST = 1e100
# Rounding in float32 can take chances that sum to 1 this far from it.
ROUNDING = 1e-6
_WOMEN = re.compile(r"wom[ae]n|wi(fe|ves)|bride(?!g)|female|mother|(?<![a-z])(she|her)(?![a-z])")


def numbers(name: str, value: Any) -> Array:
    """A float64 copy of `value`, or an error that says why there is none."""
    if type(value) is np.ndarray and value.dtype == float and value.nbytes <= MEMORY_LIMIT:
        return value.copy()
    try:
        raw = np.asarray(value)
        if value is None or raw.dtype.kind in "cmM":
            raise TypeError(f"it holds {raw.dtype if value is not None else None}")
        refuse_large(f"{name}, with shape {raw.shape},", 8 * raw.size, "Use fewer types.")
        result = np.array(
            np.where(pd.isna(raw), np.nan, raw) if raw.dtype == object else raw, float
        )
        if np.ma.isMaskedArray(value):
            result[np.ma.getmaskarray(value)] = np.nan
        return result
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} must be real numbers in a list, an array or a pandas object, with rows of "
            f"equal length ({error})."
        ) from None


def label(value: Any) -> str:
    """One type's label. Several levels, such as ("college", "old"), become "college old"."""
    if not isinstance(value, tuple):
        return str(value)
    # Beside a blank, as in ("single", None), pandas turns a level of whole numbers into floats.
    parts = [
        f"{part:.15g}" if isinstance(part, float) else str(part) for part in value if pd.notna(part)
    ]
    levels = [part for part in parts if part.strip()]
    return SINGLE if set(levels) == {SINGLE} else " ".join(levels)


def labels(name: str, values: Iterable[Any]) -> Labels:
    """Type labels as distinct strings that cannot be mistaken for a keyword."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of labels, such as ['U', 'C'], not {values!r}.")
    result = tuple(map(label, values))
    for each, count in Counter(result).items():
        if count > 1:
            raise InputError(f"{name} has the type {each!r} {count} times. Name each type once.")
        if each.strip().lower() in ("", SINGLE, EXIT):
            raise InputError(
                f"{name} has a type called {each!r}. Rename it: a label cannot be blank, "
                f"{SINGLE!r} stands for no partner and {EXIT!r} for leaving the market."
            )
    return result


@cache
def numbered(size: int) -> Labels:
    """The labels of types that have none: "0", "1", ..."""
    return tuple(map(str, range(size)))


def find_labels(name: str, given: Any, size: int, candidates: Iterable[Any]) -> Labels:
    """The labels given, else those of the first labelled candidate, else "0", "1", ..."""
    if given is None or (isinstance(given, tuple) and not given):
        indexes = (c.index if isinstance(c, pd.Series) else c for c in candidates)
        found = (i for i in indexes if is_labelled(i) and len(i) == size)
        if (given := next(found, None)) is None:
            return numbered(size)
    result = labels(name, given)
    if len(result) != size:
        raise InputError(f"{name} has {len(result)} labels for {size} types. Give one for each.")
    return result


def is_labelled(index: Any) -> bool:
    """Whether `index` is a pandas index that says more than 0, 1, 2, ..."""
    return isinstance(index, pd.Index) and not index.equals(pd.RangeIndex(len(index)))


def women_first(first: Any, second: Any) -> bool:
    """Whether two headings put the women where the men belong, as "wife" and "husband" do."""
    return bool(_WOMEN.search(str(first).lower()) and not _WOMEN.search(str(second).lower()))


def _order(name: str, index: pd.Index, wanted: Labels) -> list[int]:
    """Where each wanted label is in `index`."""
    have = [label(each) for each in index]
    for suffix in ("", ".0"):  # Stata, SPSS and a column with blanks store codes as floats.
        found, sought = ([each.removesuffix(suffix) for each in side] for side in (have, wanted))
        if sorted(found) == sorted(sought):
            return [found.index(each) for each in sought]
    if not is_labelled(index):
        return list(range(len(have)))
    raise InputError(
        f"{name} is labelled {have}, but the types are {list(wanted)}. Use each of these labels "
        "once, in any order, or pass a plain array in this order."
    )


def _align(name: str, value: Any, axes: Sequence[Labels]) -> Any:
    """Put a pandas object in the order of `axes`. Anything else passes through."""
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    if isinstance(value, pd.DataFrame) and {"man", "woman"} < set(value):  # as from to_frame()
        keys, counts = ["year", "man", "woman"][-len(axes) :], {"count", "mass"} & set(value)
        if len(counts) == 1 and set(keys) < set(value):
            value = value.set_index(keys)[counts.pop()]
    # Only a table of households can be the wrong way round and still have the right labels.
    headings = [heading for axis in value.axes for heading in axis.names]
    households = len(axes) == 2 or SINGLE in axes[-1]
    if households and len(headings) == len(axes) > 1 and women_first(*headings[-2:]):
        caution(
            f"{name} has {headings[-2]!r} where the men belong, and they are read as men. Put the "
            "men first, as with .T or .swaplevel()."
        )
    # With fewer dimensions than axes, each level of the index is an axis. Entries left out are 0.
    if isinstance(value.index, pd.MultiIndex) and value.ndim != len(axes):
        flat: Any = value.stack() if isinstance(value, pd.DataFrame) else value
        if flat.index.nlevels != len(axes) or flat.index.has_duplicates:
            raise InputError(f"{name} needs {len(axes)} levels of labels, and no entry twice.")
        places = []
        for level, axis in enumerate(axes):
            found = flat.index.get_level_values(level).map(label)
            if unknown := sorted(set(found) - set(axis)):
                raise InputError(f"{name} has the unknown type {unknown[0]!r}. Use {list(axis)}.")
            places.append(pd.Index(axis).get_indexer(found))
        dense = np.zeros([len(axis) for axis in axes])
        dense[tuple(places)] = numbers(name, flat)
        return dense
    if value.ndim != len(axes):
        return value
    orders = [_order(name, index, axis) for index, axis in zip(value.axes, axes, strict=True)]
    return numbers(name, value)[np.ix_(*orders)]


def array(name: str, value: Any, axes: Sequence[Labels], *, kind: str = "mass") -> Array:
    """A read-only array with one entry for each combination of the labels in `axes`.

    `kind` is "mass" (not negative), "scale" (positive; one number stands for all), "real"
    (finite) or "surplus" (finite or -inf).
    """
    result = numbers(name, _align(name, value, axes))
    shape = tuple(len(axis) for axis in axes)
    if result.ndim == 0 and (kind == "scale" or shape == (1,)):
        result = np.full(shape, result)
    if result.shape != shape:
        names = " by ".join(str(list(axis)) if len(axis) < 9 else f"{len(axis)}" for axis in axes)
        raise InputError(f"{name} has shape {result.shape}. It needs shape {shape}: {names}.")
    low = {"mass": 0.0, "scale": 1 / LARGEST}.get(kind, -LARGEST)
    if result.size and not low <= result.min() <= result.max() <= LARGEST:
        _refuse_entry(name, result, axes, kind, low)
    result.flags.writeable = False
    return result


def _refuse_entry(name: str, values: Array, axes: Sequence[Labels], kind: str, low: float) -> None:
    """Name the first entry that is out of range. Only a surplus may be -inf."""
    allowed = (values >= low) & (values <= LARGEST)
    if kind == "surplus":
        allowed |= values == -np.inf
    if allowed.all():
        return
    place = np.argwhere(~allowed)[0]
    found = values[tuple(place)]
    wrong_sign = (kind == "mass" and found < 0) or (kind == "scale" and found <= 0)
    if np.isfinite(found) and not wrong_sign:
        rule = f"a number from {low:g} to {LARGEST:g}"
    else:
        sign = {"mass": " that is not negative", "scale": " above 0"}.get(kind, "")
        rule = f"a finite number{sign}"
    if kind == "surplus":
        rule += ", or -inf for a couple that cannot form"
    raise InputError(
        f"{name}{locate(place, axes)} is {'NaN' if np.isnan(found) else found}. Give {rule}."
    )


def chances(name: str, value: Any, axes: Sequence[Labels]) -> Array:
    """As `array`, for the chance of each next type, which is the last axis."""
    result = array(name, value, axes)
    if (totals := result.sum(axis=-1)).max() > 1 + ROUNDING:
        place = locate(np.argwhere(totals == totals.max())[0], axes) if totals.ndim else ""
        raise InputError(
            f"{name}{place} sums to {totals.max():.7g}, more than 1. Give the chance of each type "
            "next year; the rest exits."
        )
    return result


def optional(name: str, value: Any, types: Labels, *, kind: str = "mass") -> Array:
    """As `array`, for one entry a type. None or a plain 0 stands for zeros."""
    if value is None or (np.isscalar(value) and value == 0):
        zeros = np.zeros(len(types))
        zeros.flags.writeable = False
        return zeros
    return array(name, value, [types], kind=kind)


def locate(place: Iterable[int], axes: Sequence[Labels]) -> str:
    """An entry's position by its labels, as in ['U', 'single']."""
    return str([axis[i] for i, axis in zip(place, axes, strict=False)])


def people(index: Any, men: Labels, women: Labels) -> str:
    """A place among the stacked types in words, as in "women of type 'U'"."""
    return f"{'men' if index < len(men) else 'women'} of type {(men + women)[index]!r}"


def number(name: str, value: Any, low: float, high: float, *, open_top: bool = False) -> float:
    """One number from `low` to `high`."""
    result = numbers(name, value)
    if result.ndim or not low <= result <= high or (open_top and result == high):
        top = f"below {high:g}" if open_top else f"at most {high:g}"
        raise InputError(f"{name} is {value!r}. Give one number, at least {low:g} and {top}.")
    return float(result)


def positive(name: str, value: Any) -> float:
    """One finite number above 0."""
    result = numbers(name, value)
    if result.ndim or not 0 < result < np.inf:
        raise InputError(f"{name} is {value!r}. Give one number above 0.")
    return float(result)


def whole(name: str, value: Any, low: int, high: float = np.inf) -> int:
    """One whole number from `low` to `high`."""
    result = numbers(name, value)
    if result.ndim or not np.isfinite(result) or result % 1 or not low <= result <= high:
        top = f" and at most {high:.0f}" if high < np.inf else ""
        raise InputError(f"{name} is {value!r}. Give a whole number, at least {low}{top}.")
    return int(result)


def one_of(name: str, value: Any, options: Collection[Any]) -> Any:
    """One of the `options`."""
    if not isinstance(value, Hashable) or value not in options:
        raise InputError(f"{name} is {value!r}. Choose one of {list(options)}.")
    return value


def path(name: str, value: Any) -> Path:
    """The path of a file or a folder, which may start with ~."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {type(value).__name__}.")
    return Path(value).expanduser()


def mapping(argument: str, value: Any) -> dict[Any, Any]:
    """An option that must be a mapping, or None for an empty one."""
    if not isinstance(value, Mapping | pd.Series | None):
        raise InputError(f"{argument} is {value!r}. Give a mapping from names to values.")
    return {} if value is None else dict(value.items())


def replaced(instance: Any, changes: Mapping[str, Any], word: str = "option") -> Any:
    """A copy of a dataclass with some fields changed. An unknown name gets a hint."""
    known = [field.name for field in dataclasses.fields(instance)]
    if unknown := [name for name in changes if name not in known]:
        close = get_close_matches(unknown[0], known, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Its {word}s are {known}."
        raise InputError(f"A {type(instance).__name__} has no {word} {unknown[0]!r}. {hint}")
    return dataclasses.replace(instance, **changes)


def table_size(name: str, value: Any) -> tuple[int, int]:
    """The rows and columns of a table, found without copying an array."""
    shape = value.shape if hasattr(value, "shape") else numbers(name, value).shape
    return (shape[0], shape[1]) if len(shape) == 2 else (0, 0)


def refuse_large(what: str, size: float, remedy: str) -> None:
    """Refuse a job of `size` bytes that is past the limit, before it allocates them."""
    if size > MEMORY_LIMIT:
        raise InputError(
            f"{what} would need about {size / 2**30:,.1f} GB of memory, and the limit is "
            f"{MEMORY_LIMIT / 2**30:.0f} GB. {remedy}"
        )
