"""A panel's columns as numbers, after the user's codes and the file's missing codes.

A column is read in two steps. While the rows stream past, each cell becomes a number, its *key*.
Afterwards each distinct cell is parsed, once. A cell that cannot be read is an error only if its
row turns out to need it, so the reason is kept until then.
"""

import re
import string
from collections.abc import Mapping
from contextlib import suppress
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError, caution
from ..formats import parsing
from ..formats.parsing import BadCell, Coded, as_code, as_text, filled, fold, refuse_stand_in
from ..formats.tables import distinct_cells

MISSING = -1
"""The value of a cell that is empty or cannot be read."""

NOTHING = frozenset(
    ["", "na", "n/a", "<na>", "nan", "null", "none", "\\n", "-", "."]
    + [f".{letter}" for letter in string.ascii_lowercase]
)
"""How programs write a missing value, in lower case."""

STATUSES = ("never_married", "married", "partnership", "divorced", "widowed")

# Each value of a column, in the order of its number, with its other usual spellings.
SEXES = {"man": "m men male", "woman": "f w v women female vrouw"}
YES_OR_NO = {0: "false no n", 1: "true yes y"}
KEYWORDS: dict[str, dict[Any, str]] = {
    "sex": SEXES,
    "marital_status": {
        "never_married": "single,never_married single(never_married) single/never_married",
        "married": "",
        "partnership": "registered_partnership registered_partner civil_partnership civil_union",
        "divorced": "",
        "widowed": "widow widower widow/widower widow(er)",
    },
    "full_time": {0: "false no n part_time", 1: "true yes y full_time"},
    "institutionalised": YES_OR_NO,
}

_NUMBERED = re.compile(r"^\W?-?\d+[\W\s]+(?=[^\W\d])")  # "[1] " or "1. " before a value label
_NEGATIVE = re.compile(r"-\d+|\[-\d+\].*")  # -1, or "[-1] No answer" as pandas reads it from Stata
_LISTED = 20  # codes in a message

# Cells that are empty, or whole numbers without a leading 0, each followed by a comma.
_ALL_PLAIN = re.compile(r"(?:(?:[1-9][0-9]{0,17}|0|),)*+")

# Under each decimal mark, this leaves a plain number as Python writes it, and spoils any other.
_TO_PYTHON = {
    ".": str.maketrans("", ""),
    ",": str.maketrans(",.", ".?"),
    None: str.maketrans(".", "?"),
}


def spellings(values: Mapping[Any, str]) -> dict[str, int]:
    """The number of each spelling in an entry of `KEYWORDS`."""
    return {
        word: number
        for number, (value, others) in enumerate(values.items())
        for word in (str(value), *others.split())
    }


class Field:
    """One column of a panel. `name` is ours for it, `title` the user's, and `codes` theirs too.

    The keys -1, -2, ... are the distinct `cells` in their order of appearance. Those that spell
    `nothing` count as empty. Each kind of column is a subclass, which says what a cell means.
    """

    nothing = NOTHING
    dtype: type = np.int16

    def __init__(self, name: str, title: str, codes: object) -> None:
        if not isinstance(codes, Mapping) or not all(map(pd.api.types.is_scalar, codes)):
            raise InputError(
                f"codes[{name!r}] must be a dict from each single code of yours to our value, as "
                'in codes={"sex": {1: "man", 2: "woman"}, "partner": dict.fromkeys(range(-9, 0))}.'
            )
        self.name, self.title = name, title
        self.codes = {as_code(code): value for code, value in codes.items()}
        self.cells: dict[object, int] = {"": -1}  # with their keys
        self.problems: dict[int, str] = {}  # by key
        self._values: NDArray[Any] = np.empty(0)

    def keys(self, column: pd.Series) -> NDArray[Any]:
        """The keys of one chunk's cells."""
        positions, cells = distinct_cells(column)
        # Look all the distinct cells up at once, and then list those that are new.
        keys = np.fromiter(map(self.cells.get, cells, repeat(0)), np.int64, len(cells))
        for i in np.flatnonzero(keys == 0):
            keys[i] = self.cells.setdefault(cells[i], -1 - len(self.cells))
        return keys.astype(np.min_scalar_type(-len(self.cells)))[positions]

    def recode(self, cell: object) -> object:
        """What the user's codes, or else the file's, make of a cell. ``""`` is a missing value."""
        # The user may name a cell by its code, by its label or, if it is missing, as None.
        names = [as_code(cell)]
        if isinstance(cell, Coded) and cell.label:
            names.append(as_code(cell.label))
        if names[0].lower() in self.nothing or (isinstance(cell, Coded) and cell.missing):
            names.append("")
            cell = ""
        for name in names:
            if name in self.codes:
                return self.codes[name] if as_code(self.codes[name]) else ""
        return cell

    def meaning(self, cell: object) -> float:
        """The value of a recoded cell. Raises `BadCell` if it has none."""
        raise NotImplementedError

    def interpret(self) -> None:
        """Give each distinct cell its value, or `MISSING` if `meaning` refuses it."""
        values = []
        for cell, key in self.cells.items():
            try:
                values.append(self.meaning(self.recode(cell)))
            except BadCell as problem:
                values.append(MISSING)
                self.problems[key] = str(problem)
        self._values = np.array(values, self.dtype)

    def decode(self, keys: NDArray[Any]) -> NDArray[Any]:
        """The values of some keys."""
        return self._values[-1 - keys]

    def problem(self, key: float) -> str:
        """Why the cell with this key cannot be read, and how `codes` could help."""
        problem = self.problems[int(key)]
        if "codes=" in problem or self.name == "person":
            return problem
        code = as_python(list(self.cells)[-1 - int(key)])
        return f"{problem} If it stands for a value, pass codes={{{self.name!r}: {{{code}: ...}}}}."


class YearField(Field):
    """Whole numbers. No year has a fraction, so 2,001 has a thousands separator."""

    def meaning(self, cell: object) -> int:
        number = max(parsing.number_readings(cell).values())
        if number % 1 or not 0 <= number <= 9999:
            raise BadCell(f"{as_text(cell)!r} must be a whole number from 0 to 9999.")
        return int(number)


class AgeField(Field):
    """Whole years. No age has a thousands separator, so the smaller reading is the right one."""

    def meaning(self, cell: object) -> int:
        years = min(parsing.possible_numbers(filled(cell)).values(), key=abs, default=MISSING)
        if not 0 <= years < 130:
            raise BadCell(f"{as_text(cell)[:60]!r} is not an age in years, from 0 to 129.")
        return int(years)


class KeywordField(Field):
    """Usual spellings and value labels are understood. Other codes are never guessed."""

    dtype = np.int8

    def interpret(self) -> None:
        values = list(KEYWORDS[self.name])
        known = {fold(word): number for word, number in spellings(KEYWORDS[self.name]).items()}
        for code, value in self.codes.items():
            if as_code(value) and _word(value) not in known:
                use = ", ".join(map(repr, values))
                raise InputError(f"codes[{self.name!r}] turns {code} into {value!r}. Use {use}.")

        # "Single" may mean living alone. Beside "divorced", with no rival, it is the legal status.
        words = {_word(self.recode(cell)) for cell in self.cells}
        present = {values[known[word]] for word in words if word in known}
        if "divorced" in present and "never_married" not in present:
            known["single"] = values.index("never_married")
        if self.name == "sex" and "v" in words:
            caution(
                f"Column '{self.title}' has V, which is read as the Dutch for woman. In Spanish, V "
                "is a man and M a woman. Say which, as in "
                "codes={'sex': {'M': 'man', 'V': 'woman'}}."
            )
        self._known = known
        self._remedy = self._codes_to_pass({word: values[i] for word, i in known.items()})
        super().interpret()

    def meaning(self, cell: object) -> int:
        refuse_stand_in(filled(cell))
        if _word(cell) not in self._known:
            raise BadCell(f"{as_text(cell)[:60]!r} is unknown. {self._remedy}")
        return self._known[_word(cell)]

    def _codes_to_pass(self, meanings: Mapping[str, object]) -> str:
        """The `codes` to complete. The understood ones are listed too, to show their reading."""
        filled_in = (cell for cell in self.cells if as_code(self.recode(cell)))
        cells, entries = sorted(filled_in, key=_in_order)[:_LISTED], {}
        for cell in cells:
            word = _word(self.recode(cell))
            entries[as_python(cell)] = repr(meanings[word]) if word in meanings else "..."
        listed = ", ".join(f"{code}: {value}" for code, value in entries.items())
        use = ", ".join(map(repr, KEYWORDS[self.name]))
        remedy = f"Pass codes={{{self.name!r}: {{{listed}}}}}, with one of {use} for each '...'."
        labels = [f"{c} is {c.label!r}" for c in cells if isinstance(c, Coded) and c.label]
        return f"{remedy} In the file's labels, {', '.join(labels)}." if labels else remedy


class TraitField(Field):
    """Its `levels` are in the order of the user's `codes` if they name all, and else sorted."""

    nothing = NOTHING - {"none"}  # as in education=none
    dtype = np.int32

    def interpret(self) -> None:
        self._named = [as_code(value) for value in self.codes.values()]
        # Find the levels first, so that each cell can then get its level's number.
        found = {}
        for cell in sorted(map(self.recode, self.cells), key=_in_order):
            with suppress(BadCell):
                found[self._level(cell)] = True
        order = self._named if found.keys() <= set(self._named) else found
        self.levels = [name for name in dict.fromkeys(order) if name in found]
        self._positions = {name: position for position, name in enumerate(self.levels)}
        super().interpret()

    def meaning(self, cell: object) -> int:
        return self._positions[self._level(cell)]

    def _level(self, cell: object) -> str:
        refuse_stand_in(filled(cell))
        code = as_code(cell)
        if _NEGATIVE.fullmatch(code) and code not in self._named:
            raise BadCell(f"{code!r} looks like a code for no answer, and would become a type.")
        return " ".join(cell.label.split()) if isinstance(cell, Coded) and cell.label else code


class _NumberField(Field):
    """A column with too many distinct cells to list them all. A plain number is its own key."""

    def plain(self, column: pd.Series) -> NDArray[Any]:
        """Each cell's value if it is plainly a number that is not negative, and else -1."""
        raise NotImplementedError

    def keys(self, column: pd.Series) -> NDArray[Any]:
        keys = self.plain(column)
        # A number that `codes` names is listed too, so that it is recoded.
        coded = [float(code) for code in self.codes if re.fullmatch(r"\d+(\.\d+)?", code)]
        listed = (keys < 0) | np.isin(keys, coded)
        keys[listed] = super().keys(column[listed])
        return keys

    def decode(self, keys: NDArray[Any]) -> NDArray[Any]:
        values, listed = keys.copy(), keys < 0
        values[listed] = super().decode(keys[listed].astype(np.int64))
        return values


class Identifiers(_NumberField):
    """``person`` or ``partner``."""

    nothing = frozenset([""])  # Somebody may be called NA.
    dtype = np.int64

    def __init__(self, name: str, title: str, codes: object, texts: dict[str, int]) -> None:
        super().__init__(name, title, codes)
        self.texts = texts

    def plain(self, column: pd.Series) -> NDArray[np.int64]:
        if column.dtype.kind in "iuf":
            # Floats only pick the cells. They would round a long identifier.
            rounded = column.to_numpy(dtype=float, na_value=MISSING)
            plain = (rounded >= 0) & (rounded < 1e18) & (np.floor(rounded) == rounded)
            numbers = np.full(len(column), -1, dtype=np.int64)
            numbers[plain] = column[plain].to_numpy(dtype=np.int64)
            return numbers
        positions, cells = distinct_cells(column)
        with suppress(ValueError, TypeError):  # Most often NumPy can convert them all at once.
            if _ALL_PLAIN.fullmatch(",".join(cells) + ","):
                return np.array([cell or -1 for cell in cells], dtype=np.int64)[positions]
        return np.fromiter(map(_plain_identifier, cells), np.int64, len(cells))[positions]

    def meaning(self, cell: object) -> int:
        """Whole numbers, and from -2 down other `texts`, which ``person`` fills first."""
        text = as_code(cell)
        if text in self.texts:
            return self.texts[text]
        # NA is nobody's partner, unless somebody is called that.
        if self.name == "partner" and text.lower() in NOTHING:
            return MISSING
        if not text.isalnum():
            refuse_stand_in(filled(cell))
        number = _plain_identifier(text)
        return number if number >= 0 else self.texts.setdefault(text, -2 - len(self.texts))


class Weights(_NumberField):
    """Survey weights. Their decimal `mark` is the user's, or the one that a `witness` shows."""

    dtype = np.float64

    def __init__(self, name: str, title: str, codes: object, mark: str | None) -> None:
        super().__init__(name, title, codes)
        self.mark = mark
        self.witness: str | None = None

    def plain(self, column: pd.Series) -> NDArray[np.float64]:
        if column.dtype.kind in "iuf":
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            numbers = self._from_text(column.to_numpy(dtype=object))
        return np.where(np.isfinite(numbers) & (numbers >= 0), numbers, -1)

    def meaning(self, cell: object) -> float:
        """Finite numbers that are not negative."""
        number = parsing.as_number(filled(cell), self.mark, self.witness)
        if number < 0:
            raise BadCell(f"{as_text(cell)!r} is negative. A weight is 0 or more.")
        return number

    def _from_text(self, cells: NDArray[np.object_]) -> NDArray[np.float64]:
        for cell in cells:
            if self.mark is not None:
                break
            # A cell that is listed has been tried, in an earlier chunk.
            if type(cell) is str and cell not in self.cells and (mark := parsing.shown_mark(cell)):
                self.mark, self.witness = mark, repr(cell)
        if self.mark == ".":
            with suppress(ValueError, TypeError):  # Most often NumPy can convert them all at once.
                return np.where(cells == "", -1, cells).astype(float)
        return np.fromiter(map(self._plain_weight, cells), float, len(cells))

    def _plain_weight(self, cell: Any) -> float:
        if type(cell) is not str:
            return cell if type(cell) in (int, float) else -1
        try:
            return float(cell.translate(_TO_PYTHON[self.mark]))
        except ValueError:
            return -1


def as_python(cell: object) -> str:
    """A code as the user would type it in a dict."""
    text = as_code(cell)
    return text if re.fullmatch(r"-?(0|[1-9]\d*)", text) else repr(text[:200] or None)


def _plain_identifier(cell: Any) -> int:
    """The whole number in a cell, or -1. 007 is not plain, since it is not the person 7."""
    if type(cell) is str:
        text = cell.removesuffix(".0")
        plain = text.isdigit() and text.isascii() and (text[0] != "0" or text == "0")
        return int(text) if plain and len(text) <= 18 else -1
    return int(cell) if type(cell) in (int, float) and 0 <= cell < 1e18 and cell % 1 == 0 else -1


def _word(cell: object) -> str:
    """The keyword in a cell's label, if it has one, and else in the cell."""
    text = cell.label if isinstance(cell, Coded) and cell.label else as_code(cell)
    return parsing.as_keyword(_NUMBERED.sub("", text))


def _in_order(cell: object) -> tuple[float, str]:
    """By the first number in a code, so that (6, 12] is before (12, 18], and then by alphabet."""
    text = as_code(cell)
    number = re.match(r"[(\[]?(-?\d+(\.\d+)?)", text)
    return (float(number[1]) if number else np.inf), text.casefold()
