"""Stata, SPSS and SAS files, through pyreadstat, with their value labels and missing codes."""

import codecs
import mmap
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from .parsing import Coded
from .stream import Chunks, Stream, Wanted, find_columns

# A compressed file is unpacked from its start for each chunk, so chunks are large.
_CHUNK_ROWS = 1_000_000
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>1(1[89]|2)")  # Stata 14 and later
# pyreadstat knows only the commonest display formats of dates, and leaves the others as numbers.
# Most store a day or a moment, but Stata counts months and quarters from the start of 1960.
_DAY_FORMAT = re.compile(r"%-?t?d|MOYR|QYR|MONYY|YYMM|YYMON|YYQ|DDMMYY|MMDDYY|MMYY|DATE\d")
_MOMENT_FORMAT = re.compile(r"%-?t[cC]|DATETIME")
_FIRST_PERIODS = {"%tm": pd.Period("1960-01", "M"), "%tq": pd.Period("1960Q1", "Q")}
# Encodings that pyreadstat knows by another name than Python's own.
_ENCODING_NAMES = {"mac-roman": "macintosh", "utf-8-sig": "utf-8", "shift-jis": "sjis"}


def open_statistical(path: Path, kind: str, wanted: Wanted, encoding: str | None) -> Stream:
    """`kind` names pyreadstat's reader: ``dta``, ``sav``, ``sas7bdat`` or ``xport``."""
    _, about = _read(path, kind, encoding, metadataonly=True)
    positions = find_columns(about.column_names, str(path), wanted)
    titles = [about.column_names[i] for i in positions.values()]
    labels = about.variable_value_labels
    if kind == "sas7bdat":
        labels = _catalogue_labels(path, about.variable_to_label, encoding)
    formats = [str(about.original_variable_types.get(title)) for title in titles]
    options: dict[str, Any] = {
        "usecols": titles,
        "row_limit": _CHUNK_ROWS,
        "extra_date_formats": list(filter(_DAY_FORMAT.match, formats)),
        "extra_datetime_formats": list(filter(_MOMENT_FORMAT.match, formats)),
    }
    if kind == "xport":
        _check_whole(path, sum(about.variable_storage_width.values()))
    else:
        options["user_missing"] = True  # Keep such codes apart, since `codes` may name them.

    def chunks() -> Chunks:
        for start in count(0, _CHUNK_ROWS):
            cells, seen = _read(path, kind, encoding, row_offset=start, **options)
            marked = [_mark_codes(cells[title], seen, labels.get(title, {})) for title in titles]
            yield pd.concat(marked, axis=1)
            # Not every format states its number of rows.
            if len(cells) < _CHUNK_ROWS or start + len(cells) == about.number_rows:
                return

    # An old Stata file does not state its encoding, and pyreadstat takes it for Windows-1252.
    with path.open("rb") as file:
        assumed = kind == "dta" and encoding is None and not _UNICODE_STATA.match(file.read(32))
    return Stream(str(path), [*positions], chunks(), about.number_rows, encoding_assumed=assumed)


def _check_whole(path: Path, row_bytes: int) -> None:
    """A SAS transport file states no length, but has whole rows, padded to blocks of 80 bytes."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        start = raw.find(b"HEADER RECORD*******OBS") + 80
        left_over = (len(raw) - start) % row_bytes
        if len(raw) % 80 or raw[len(raw) - left_over :].strip(b" \0"):
            raise InputError(f"{path} is cut short. Save or download it again.")


def _read(path: Path, kind: str, encoding: str | None, **options: Any) -> tuple[Any, Any]:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{path} is a Stata, SPSS or SAS file, which needs pyreadstat. Install the extra "
            "'survey' (pip install pyreadstat), or export the table as CSV."
        ) from None
    with suppress(LookupError, TypeError):  # Python takes many spellings of each encoding's name.
        name = codecs.lookup(encoding or "?").name.replace("_", "-").replace("iso8", "iso-8")
        encoding = _ENCODING_NAMES.get(name, name)
    try:
        return getattr(pyreadstat, f"read_{kind}")(str(path), encoding=encoding, **options)
    except Exception as error:  # Which classes pyreadstat raises depends on its version.
        raise InputError(
            f"{path} cannot be read: {error}. Save or download it again or, if its text is at "
            "fault, name its encoding, as in encoding='cp1252'."
        ) from error


def _catalogue_labels(
    path: Path, formats: Mapping[str, str], encoding: str | None
) -> dict[str, Mapping[Any, str]]:
    """SAS keeps its value labels in a catalogue beside the data."""
    for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalogue.is_file():
            labels = _read(catalogue, "sas7bcat", encoding)[1].value_labels
            return {title: labels.get(name, {}) for title, name in formats.items()}
    return {}


def _mark_codes(cells: pd.Series, about: Any, labels: Mapping[Any, str]) -> pd.Series:
    """Make a `Coded` of each value that has a label or stands for a missing one.

    Stata and SAS write missing values as letters (.a, .b), and SPSS declares ranges of them.
    Where the format has a first period, the other values count periods from it.
    """
    letters = about.missing_user_values.get(cells.name, [])
    ranges = about.missing_ranges.get(cells.name, [])
    shown_as = str(about.original_variable_types.get(cells.name))
    first_period = _FIRST_PERIODS.get(shown_as.replace("%-", "%")[:3])
    if not (labels or letters or ranges or first_period):
        return cells

    def mark(value: Any) -> object:
        if value in letters:
            return Coded(f".{value}", labels.get(value), missing=True)
        if first_period:
            return first_period + int(value)
        missing = any(span["lo"] <= value <= span["hi"] for span in ranges)
        return Coded(value, labels.get(value), missing) if missing or value in labels else value

    # Each distinct value is marked once.
    positions, values = pd.factorize(cells)
    marked = pd.Index([mark(value) for value in values], dtype=object)
    return pd.Series(pd.Categorical.from_codes(positions, marked))
