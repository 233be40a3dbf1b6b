"""What one raw cell says: its text, its code, keyword or number, or that it holds no value."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import pandas as pd

ERROR_TEXT = re.compile(r"#[^\W\d][\w/]*[!?]|#[¡¿]\S+[!?]|#N/?[ABDV]|Err:\d+|#{3,}")
"""What a spreadsheet shows for an error, in any language."""

_DITTO = re.compile(r"[\"\u201c\u201d\u201e\u3003]|''|,,")
_GUARDED = re.compile(r"'*[=+\-@]")
_WHOLE = re.compile(r"(-?\d+)[.,]0+", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(\.\d+)?[eE]\+(0?\d|1[0-5])", re.ASCII)
_INVISIBLE = "\0\x1a\ufeff\u200b"  # padding, old end-of-file and byte-order marks, a zero space
_SUPPRESSED = re.compile(r"[<>\u2264\u2265]=?\s*\d+([.,]\d+)?|[x*.:c]+|\[[xc]\]", re.IGNORECASE)
_PLAIN = re.compile(r"\d{1,18}(\.\d\d?|\.\d{4,})?", re.ASCII)  # Most cells, and never ambiguous.
# For each decimal mark: digits, perhaps in groups of three, then any fraction and exponent.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '\u2019])\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class BadCell(ValueError):
    """A cell cannot be read. The column adds its place to the message."""


@dataclass(frozen=True)
class ErrorCell:
    """A workbook's cell that has no value: ``#REF!``, or a formula that was never calculated."""

    text: str

    def __repr__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Coded:
    """A value that a Stata, SPSS or SAS file labels, or declares to be a missing code."""

    value: object
    label: str | None
    missing: bool

    def __str__(self) -> str:
        return as_text(self.value)


def as_text(cell: object) -> str:
    """A cell as typed, less the spaces round it. A stored 1.0 is the ``1`` that it shows."""
    if isinstance(cell, float | Decimal) and math.isfinite(cell) and cell == int(cell):
        return str(int(cell))
    if isinstance(cell, bytes | bytearray):
        cell = cell.decode(errors="backslashreplace")
    return unicodedata.normalize("NFC", str(cell)).strip().strip(_INVISIBLE).strip()


def as_code(cell: object) -> str:
    """As `as_text`, but 12.0 is 12 and 1e+05 is 100000, as programs save numbers with gaps."""
    if type(cell) is str and cell.isascii() and cell.isalnum():  # most cells
        return cell
    text = "" if pd.isna(cell) is True else as_text(cell)
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    return str(round(Decimal(text))) if _SCIENTIFIC.fullmatch(text) else text


def fold(text: object) -> str:
    """Reduce a header or keyword to its letters and digits: ``Next type`` is ``next_type``."""
    folded = unicodedata.normalize("NFKC", str(text)).casefold()
    return re.sub(r"[\s_.\u200b\ufeff]+|(?<=\w)-", "", folded).replace("alized", "alised")


def as_keyword(cell: object) -> str:
    """A cell's code as `fold` gives it, except that a number keeps its mark: 0.1 is not 01."""
    return fold(re.sub(r"\.(?=\d)", ",", as_code(cell)))


def is_blank(cells: Iterable[object]) -> bool:
    """Whether a row holds nothing but spaces."""
    return not any(map(as_text, cells))


def filled(cell: object) -> object:
    """The value in a cell, less any label. Raises `BadCell` if there is none."""
    if isinstance(cell, ErrorCell):
        refuse_stand_in(cell)
    if not as_text(cell):
        raise BadCell(
            "the cell is empty (or NaN, or a missing code). Fill it in, or delete the row if it is "
            "a total or a note."
        )
    return cell.value if isinstance(cell, Coded) else cell


def refuse_stand_in(cell: object) -> None:
    """Refuse what stands in for a value: an error, also one saved as text, or a ditto mark."""
    text = as_text(cell)
    if isinstance(cell, ErrorCell) or ERROR_TEXT.fullmatch(text):
        raise BadCell(
            f"the spreadsheet has {text} here, not a value. Mend the formula or type the value, "
            "and save the file again."
        )
    if _DITTO.fullmatch(text):
        raise BadCell(f"{text} is a ditto mark. Write out the value that it stands for.")


def possible_numbers(cell: object) -> dict[str, float]:
    """The cell's value if the decimal mark is a point, and if it is a comma. Text has neither."""
    if isinstance(cell, str) and (plain := _PLAIN.fullmatch(cell)):
        return {".": float(cell)} if plain[1] else dict.fromkeys(_NUMBER, float(cell))
    text = as_text(cell)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        found = dict.fromkeys(_NUMBER, float(cell))
    elif any(letter.isdigit() and not letter.isdecimal() for letter in text):
        found = {}  # A raised digit points to a footnote. It must not join the number.
    else:
        typed = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        found = {
            mark: float(re.sub(rf"[^\deE+\-{mark}]", "", typed).replace(",", "."))
            for mark, pattern in _NUMBER.items()
            if pattern.fullmatch(typed)
        }
    return found if all(map(math.isfinite, found.values())) else {}


def number_readings(cell: object) -> dict[str, float]:
    """As `possible_numbers`, for a cell that must be a number."""
    if found := possible_numbers(filled(cell)):
        return found
    text = as_text(cell)
    if _SUPPRESSED.fullmatch(text):
        raise BadCell(
            f"{text!r} is a suppressed count, not a number. Replace it with a value of your "
            "choice (and try others), or merge small groups so that no count is suppressed. If "
            "it is not yet published, delete the row."
        )
    raise BadCell(
        f"{text[:60]!r} is not a finite number. Type the number alone, and delete any row of "
        "totals, units or footnotes."
    )


def shown_mark(cell: object) -> str | None:
    """The decimal mark that this cell settles for its column, as ``2,5`` and ``1.234.567`` do."""
    if not isinstance(cell, str) or not ("." in cell or "," in cell):
        return None
    marks = list(possible_numbers(cell))
    return marks[0] if len(marks) == 1 else None


def as_number(cell: object, mark: str | None, witness: str | None) -> float:
    """The cell's value under its column's decimal `mark`, which is None if nothing settles it.

    ``1.234`` has two readings, between which its column chooses. `witness` names the cell that
    showed the mark. It is None if the user gave the mark.
    """
    found = number_readings(cell)
    if mark in found:
        return found[mark]
    if mark is not None:
        reason = f"of {witness}" if witness else "that was asked for"
        raise BadCell(
            f"{as_text(cell)!r} does not fit the form {reason}, with a decimal "
            f"{'point' if mark == '.' else 'comma'}. Use one form in the whole column."
        )
    value, *others = dict.fromkeys(found.values())
    if others:
        raise BadCell(
            f"{as_text(cell)!r} is ambiguous: it may be {as_text(value)} or {as_text(others[0])}, "
            "and the rest of the column does not settle it. Remove the thousands separators or, if "
            "these are decimals, add a zero (1.2340). For counts and weights, you can also name "
            "the decimal mark: decimal='.' or decimal=','."
        )
    return value


def guard(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would run as a formula."""
    return f"'{label}" if _GUARDED.match(label) else label


def unguard(text: str) -> str:
    """Undo `guard`."""
    return text[1:] if text.startswith("'") and _GUARDED.match(text) else text
