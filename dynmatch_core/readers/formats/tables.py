"""The one way into users' tables: any source gives a stream, and a small one is read whole.

A format's module only finds the wanted columns and hands over their raw cells. What holds for every
format is done by `checked_chunks`, and `parsing` says what a cell means, in a table or in a panel.
"""

import datetime
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._checks import Array, one_of
from ...errors import InputError, caution
from . import encodings, parsing
from .delimited import open_delimited
from .parquet import open_parquet
from .parsing import BadCell, Coded, as_text, fold
from .paths import check_size, existing_file, file_format
from .statistical import open_statistical
from .stream import CHUNK_ROWS, Chunks, Stream, Wanted, find_columns
from .workbooks import open_workbook

T = TypeVar("T")
Source = str | os.PathLike[str] | pd.DataFrame

_BYTES_PER_CELL = 4  # What a short cell would take as text.


def open_stream(source: Source, wanted: Wanted, name: str, encoding: str | None) -> Stream:
    """Find the wanted columns in a file or a DataFrame, which messages call `name`."""
    if isinstance(source, pd.DataFrame):
        return _open_frame(source, wanted, name)
    path = existing_file(source)
    kind = file_format(path)
    if kind == "text":
        return open_delimited(path, wanted, encoding)
    if kind == "workbook":
        return open_workbook(path, wanted)
    if kind == "parquet":
        return open_parquet(path, wanted)
    return open_statistical(path, kind, wanted, encoding)


def _open_frame(frame: pd.DataFrame, wanted: Wanted, name: str) -> Stream:
    """Named levels of the index count as columns."""
    taken = {fold(column) for column in frame.columns}
    levels = [level for level in frame.index.names if level and fold(level) not in taken]
    flat = frame.reset_index(levels) if levels else frame
    positions = find_columns(flat.columns, name, wanted)

    def chunks() -> Chunks:
        for start in range(0, len(flat), CHUNK_ROWS):
            rows = flat.iloc[start : start + CHUNK_ROWS]
            # One column at a time, since pandas 2 cannot take several that are big-endian.
            yield pd.concat([rows.iloc[:, i] for i in positions.values()], axis=1)

    return Stream(
        name,
        list(positions),
        chunks(),
        first=0,
        row=lambda number: f"row with index {frame.index[number : number + 1].tolist()[0]}",
    )


def checked_chunks(stream: Stream, wanted: Wanted) -> Chunks:
    """Label the chunks, drop empty rows, warn once of garbled text, and insist on some rows."""
    columns = [column for column in wanted.titles if column in stream.columns]
    watch_text, any_rows, number = stream.encoding_assumed, False, stream.first
    with closing(stream.chunks):
        for chunk in stream.chunks:
            chunk.index = pd.RangeIndex(number, number + len(chunk))
            chunk.columns = pd.Index(stream.columns)
            number += len(chunk)
            if watch_text and (doubt := _first_doubt(chunk)):
                caution(f"{stream.name}: {doubt}")
                watch_text = False
            kept = _without_empty_rows(chunk, columns)
            if len(kept):
                any_rows = True
                yield kept
    if not any_rows:
        raise InputError(f"{stream.name} has a header but no rows. Add the data below the header.")


def _without_empty_rows(chunk: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Each column narrows down the rows that may be empty. Most often the first leaves none."""
    empty = chunk
    for column in columns:
        positions, cells = distinct_cells(empty[column])
        blank = np.array([not as_text(cell) for cell in cells])[positions]
        if not blank.any():
            return chunk
        empty = empty[blank]
    return chunk.drop(empty.index)


def _first_doubt(chunk: pd.DataFrame) -> str | None:
    """What to say of the first text or value label that the assumed encoding may have garbled."""
    for _, column in chunk.select_dtypes(exclude="number").items():
        for cell in distinct_cells(column)[1]:
            text = cell.label if isinstance(cell, Coded) else cell
            if isinstance(text, str) and (doubt := encodings.doubt(text)):
                return doubt
    return None


def distinct_cells(column: pd.Series) -> tuple[NDArray[np.intp], list[Any]]:
    """Each cell's position among the distinct cells, of any dtype. The last, -1, is ``""``."""
    try:
        positions, cells = pd.factorize(column)
    except (TypeError, ValueError, NotImplementedError):  # lists, say, which cannot be hashed
        texts = pd.Series(map(as_text, column)).mask(column.isna().to_numpy())
        positions, cells = pd.factorize(texts)
    return positions, [*cells.tolist(), ""]


@dataclass(frozen=True)
class Column:
    """A column's raw cells, with ``""`` for an empty one, and a way to name the place of each."""

    name: str
    cells: Sequence[Any]
    place: Callable[[int], str]

    def error(self, index: int, problem: str) -> InputError:
        """An error that points at the cell with this position."""
        return InputError(f"{self.place(index)}, column '{self.name}': {problem}")

    def labels(self) -> list[str]:
        """The cells as typed: ``NA`` and ``01`` are text."""

        def label(cell: object) -> str:
            if isinstance(cell, datetime.date):
                raise BadCell(
                    f"the label has become the date {cell:%Y-%m-%d}. Format the column as text "
                    "and type the label again."
                )
            return parsing.unguard(as_text(cell))

        return self.parse(label)

    def keywords(self, meanings: Mapping[str, T]) -> list[T]:
        """What each cell means, whatever its letter case and spaces."""
        folded = {fold(word): meaning for word, meaning in meanings.items()}

        def keyword(cell: object) -> T:
            word = parsing.as_keyword(cell)
            if word not in folded:
                raise BadCell(f"{as_text(cell)[:60]!r} is unknown. Use {', '.join(meanings)}.")
            return folded[word]

        return self.parse(keyword)

    def numbers(self, *, decimal: str | None = None, beside: Sequence["Column"] = ()) -> Array:
        """Finite numbers. The column, or else those `beside` it, settle what ``1.234`` means."""
        one_of("decimal", decimal, (None, ".", ","))
        mark, witness = (decimal, None) if decimal else self._shown_mark(beside)
        return np.array(self.parse(lambda cell: parsing.as_number(cell, mark, witness)), float)

    def counts(self, *, decimal: str | None = None, beside: Sequence["Column"] = ()) -> Array:
        """Numbers that are not negative. They may be fractional, as weighted counts are."""
        values = self.numbers(decimal=decimal, beside=beside)
        self.require(values >= 0, "is negative. A count must be 0 or more.")
        return values

    def integers(self, least: int, most: int) -> NDArray[np.int64]:
        """Whole numbers in a range."""
        values = self.numbers()
        valid = (values == np.round(values)) & (values >= least) & (values <= most)
        self.require(valid, f"must be a whole number from {least} to {most}.")
        return values.astype(np.int64)

    def require(self, valid: NDArray[np.bool_], problem: str) -> None:
        """Raise at the first cell that is not `valid`. `problem` follows the cell's text."""
        if not valid.all():
            index = int(np.argmin(valid))
            raise self.error(index, f"{as_text(self.cells[index])!r} {problem}")

    def check(self, index: int, read: Callable[[object], T]) -> T:
        """Read one cell. `read` raises `BadCell` if it cannot, and the error gets the place."""
        try:
            return read(self.cells[index])
        except BadCell as problem:
            raise self.error(index, str(problem)) from None

    def _shown_mark(self, beside: Sequence["Column"]) -> tuple[str | None, str | None]:
        """The decimal mark that the first cell to settle it shows, and that cell with its place."""
        for column in (self, *beside):
            for index, cell in enumerate(column.cells):
                if mark := parsing.shown_mark(cell):
                    return mark, f"{as_text(cell)!r} ({column.place(index)})"
        return None, None

    def parse(self, parse: Callable[[object], T]) -> list[T]:
        """Parse each distinct cell once. `parse` raises `BadCell` for one that it cannot read."""
        known: dict[object, T] = {}
        values = []
        for index, cell in enumerate(self.cells):
            # Other cells may be unhashable, or equal though they differ, as True and 1 are.
            key = cell if isinstance(cell, str) else (type(cell), repr(cell))
            if key not in known:
                known[key] = self.check(index, lambda raw: parse(parsing.filled(raw)))
            values.append(known[key])
        return values


@dataclass(frozen=True)
class Table:
    """The wanted columns of a table, under our names. `titles` has the user's names."""

    name: str
    numbers: Sequence[int]
    cells: Mapping[str, Sequence[Any]]
    titles: Mapping[str, str]
    name_row: Callable[[int], str]

    def __len__(self) -> int:
        return len(self.numbers)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __getitem__(self, column: str) -> Column:
        return Column(self.titles[column], self.cells[column], self.place)

    def row(self, index: int) -> str:
        """The row at this position, as its user sees it: ``row 7``."""
        return self.name_row(self.numbers[index])

    def place(self, index: int) -> str:
        """The file and the row: ``counts.csv, row 7``."""
        return f"{self.name}, {self.row(index)}"

    def take(self, positions: Iterable[int]) -> "Table":
        """The rows at these positions."""
        kept = list(positions)
        cells = {name: [column[i] for i in kept] for name, column in self.cells.items()}
        return replace(self, numbers=[self.numbers[i] for i in kept], cells=cells)


def read_table(
    source: Source,
    required: Sequence[str],
    *,
    optional: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    name: str = "table",
    encoding: str | None = None,
) -> Table:
    """Read the named columns whole, without the empty rows.

    Parameters
    ----------
    source
        A path or a DataFrame. In a workbook, the sheet that has the columns is used.
    required, optional
        The columns that must be there, and those that may be. Others are ignored.
    columns
        The user's argument, from our names to theirs. With a dict, even an empty one, the message
        about a missing column offers that argument as a remedy.
    name
        What messages call a DataFrame: the name of the caller's argument.
    encoding
        For text that is neither Unicode nor Windows-1252.
    """
    wanted = Wanted(required, optional, columns)
    # A file's size refuses it at once. A packed format may yet state too many rows.
    if not isinstance(source, pd.DataFrame):
        path = existing_file(source)
        check_size(path, path.stat().st_size)
    stream = open_stream(source, wanted, name, encoding)
    check_size(stream.name, (stream.length or 0) * len(stream.columns) * _BYTES_PER_CELL)

    numbers: list[int] = []
    cells: dict[str, list[Any]] = {column: [] for column in stream.columns}
    for chunk in checked_chunks(stream, wanted):
        numbers += chunk.index.tolist()
        for column, found in cells.items():
            found += _raw_cells(chunk[column])
    return Table(stream.name, numbers, cells, wanted.titles, stream.row)


def _raw_cells(column: pd.Series) -> list[Any]:
    """The cells as objects, without labels, and with ``""`` for a missing one."""
    cells = column.astype(object).where(column.notna().to_numpy(), "").tolist()
    return [("" if c.missing else c.value) if isinstance(c, Coded) else c for c in cells]
