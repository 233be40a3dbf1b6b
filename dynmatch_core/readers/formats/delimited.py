"""Delimited text as people save it: any usual separator, a title, ragged rows, stray quotes."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, tee
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from ...errors import InputError
from . import encodings
from .parsing import is_blank
from .stream import HEADER_ROWS, Chunks, Header, Row, Stream, Wanted, find_headers

_BLOCK = 1 << 22  # characters


def open_delimited(path: Path, wanted: Wanted, encoding: str | None) -> Stream:
    """Work out the encoding, and take the separator that reveals the header."""
    found = encodings.find_encoding(path, encoding)
    with path.open(encoding=found, newline="") as file:
        readings = {separator: _first_rows(file, separator) for separator in ",;\t|"}
    separator, header = next(iter(find_headers(readings, str(path), wanted).items()))
    chunks = _Text(path, separator, header).chunks(found)
    assumed = encoding is None and found == encodings.ASSUMED
    columns = list(header.positions)
    return Stream(str(path), columns, chunks, first=header.row + 1, encoding_assumed=assumed)


def _first_rows(file: TextIO, separator: str) -> list[Row]:
    file.seek(0)
    lines = iter(lambda: file.readline(_BLOCK), "")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    # A wrong separator may trip the parser. With the right one, _Text reports the fault.
    with suppress(csv.Error):
        rows.extend(enumerate(islice(reader, HEADER_ROWS), 1))
    return rows


@dataclass(frozen=True)
class _Text:
    """A text file whose separator and header are known."""

    path: Path
    separator: str
    header: Header

    def chunks(self, encoding: str) -> Chunks:
        """Give each block of lines to pandas if it is regular, and else check it row by row."""
        with self.path.open(encoding=encoding, newline="") as file:
            # Pass the title and the header. Each block then runs to the end of a line.
            done = len(list(islice(self._rows(file, 0), self.header.row)))
            while block := file.read(_BLOCK) + file.readline():
                if self._is_regular(raw := block.encode()):
                    chunk = self._parse_regular(raw)
                else:
                    # A quoted cell may run on past the block, so the rest of the file follows.
                    lines = io.StringIO(block, newline="").readlines()
                    rows = self._rows(chain(lines, file), done)
                    chunk = self.header.chunk(islice(rows, len(lines)))
                done += len(chunk)
                yield chunk

    def _is_regular(self, block: bytes) -> bool:
        """Whether each line is one row, with its quotes closed and as many cells as the header."""
        lone_returns = b"\r" in block and block.count(b"\r") > block.count(b"\r\n")
        if lone_returns or b"\0" in block or not block.endswith(b"\n"):
            return False
        text = np.frombuffer(block, dtype=np.uint8)
        ends, breaks = (np.flatnonzero(text == ord(c)) for c in ("\n", self.separator))
        if b'"' in block:
            quotes = np.flatnonzero(text == ord('"'))
            # What follows an odd number of quotes is inside a cell.
            if (np.searchsorted(quotes, ends) % 2).any():
                return False
            breaks = breaks[np.searchsorted(quotes, breaks) % 2 == 0]
        # A line has one cell more than it has separators.
        widths = np.diff(np.searchsorted(breaks, ends), prepend=0) + 1
        return bool((widths == self.header.width).all())

    def _parse_regular(self, block: bytes) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(block),
            sep=self.separator,
            names=range(self.header.width),
            usecols=list(self.header.positions.values()),
            dtype=object,  # Not "category", with which pandas turns 01 into the number 1.
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )

    def _rows(self, lines: Iterable[str], number: int) -> Iterator[list[str]]:
        """The checked rows that follow the row with this number."""
        width, lines_read = self.header.width, 0
        lines, copies = tee(lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for cells in reader:
                number += 1
                own_lines = list(islice(copies, reader.line_num - lines_read))
                lines_read = reader.line_num
                if len(own_lines) > 1 and self._holds_whole_rows(cells):
                    raise self._open_quote(number)
                if number > self.header.row and (len(own_lines) > 1 or len(cells) != width):
                    self._check_irregular(number, cells, own_lines)
                yield cells
        except csv.Error:
            # A cell has outgrown the parser. If it did so within one line, no quote is to blame.
            if reader.line_num == lines_read + 1:
                raise InputError(
                    f"{self.path}, row {number + 1}: a cell has more than "
                    f"{csv.field_size_limit():,} characters. Shorten it, or delete its column."
                ) from None
            raise self._open_quote(number + 1) from None

    def _holds_whole_rows(self, cells: list[str]) -> bool:
        """Whether a row of several lines is really several rows, joined by stray quotes."""

        def whole_rows(lines: Iterable[str]) -> int:
            least = max(self.header.width - 1, 1)
            return sum(line.count(self.separator) >= least for line in lines)

        # A line inside a real cell seldom has as many separators as a row.
        inside_a_cell = whole_rows(line for cell in cells for line in cell.splitlines()[1:])
        return inside_a_cell > 0 or whole_rows(self.separator.join(cells).splitlines()) > 1

    def _check_irregular(self, number: int, cells: list[str], lines: list[str]) -> None:
        """A row may be short, or have several lines, unless a stray quote has made it so."""
        width = self.header.width
        if not is_blank(cells[width:]):
            raise InputError(
                f"{self.path}, row {number}: it has {len(cells)} cells and the header has "
                f"{width}. Put quotes round any label or number that contains "
                f"{self.separator!r}, or give the extra column a name."
            )
        quoted = [cell for cell in cells if self.separator in cell]
        if not quoted or (len(lines) == 1 and len(cells) > width):
            return
        # A ditto mark opens a cell that starts where the mark's own cell ends. Any other stray
        # quote is never closed, or is closed in the middle of a cell, which `strict` refuses.
        if any(cell.lstrip(" ").startswith((self.separator, "\r", "\n")) for cell in quoted):
            raise self._open_quote(number)
        try:
            next(csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True))
        except csv.Error:
            raise self._open_quote(number) from None

    def _open_quote(self, number: int) -> InputError:
        return InputError(
            f'{self.path}, row {number}: a quotation mark (") opens a cell that runs on over the '
            "following cells or rows. Close it or remove it. If it is a ditto mark, write out "
            "the value that it stands for."
        )
