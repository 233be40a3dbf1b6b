"""What passes between a reader and a format: the columns wanted, and a stream of their cells."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...errors import InputError
from .parsing import fold, is_blank

CHUNK_ROWS = 200_000

HEADER_ROWS = 100
"""The header must be among this many first rows."""

UNNAMED = "Unnamed: {}"
"""What a column without a heading is called, by its position from 0, as in pandas."""

Row = tuple[int, Sequence[Any]]
"""A row's number, as a spreadsheet counts it, and its cells."""

Chunks = Generator[pd.DataFrame, None, None]


class Wanted:
    """The columns to read. `titles` maps our name for each to the user's.

    `columns` is the user's argument of that name, or None if the caller offers no such argument.
    A column that it renames must be there.
    """

    def __init__(
        self, required: Sequence[str], optional: Sequence[str] = (), columns: object = None
    ) -> None:
        renamed = by_column("columns", columns, [*required, *optional])
        self.can_rename = columns is not None
        # An optional column is not looked for if the user's file uses its name for another.
        taken = {fold(title) for title in renamed.values()}
        self.required = list(dict.fromkeys([*required, *renamed]))
        self.titles = {name: str(renamed.get(name, name)) for name in self.required}
        self.titles |= {
            name: name for name in optional if name not in renamed and fold(name) not in taken
        }
        owners: dict[str, str] = {}
        for name, title in self.titles.items():
            owner = owners.setdefault(title, name)
            if owner != name:
                raise InputError(
                    f"The column {title!r} would be both {owner!r} and {name!r}. Say in columns "
                    "which column holds each."
                )

    def positions(self, cells: Sequence[Any]) -> dict[str, list[int]]:
        """The cells of a row that name each column, whatever their letter case and spaces."""
        folded = [fold(cell) for cell in cells]
        last = max((i for i, word in enumerate(folded) if word), default=0)
        folded[:last] = [word or fold(UNNAMED.format(i)) for i, word in enumerate(folded[:last])]
        found = {}
        for name, title in self.titles.items():
            word = fold(title)
            alike = [i for i, cell in enumerate(folded) if cell == word]
            # A survey may have both pid and p_id. The name that the user typed picks one.
            exact = [i for i in alike if title != name and cells[i] == title]
            if alike:
                found[name] = exact or alike
        return found


def by_column(argument: str, value: object, names: Sequence[str]) -> dict[str, Any]:
    """Check an argument that says something about some columns, under our names for them."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{argument} must be a dict with keys among {list(names)}.")
    if unknown := [name for name in value if name not in names]:
        raise InputError(
            f"{argument} has the key {unknown[0]!r}. Its keys are our names for the columns, not "
            f"yours: {', '.join(names)}."
        )
    return dict(value)


@dataclass(frozen=True)
class Header:
    """Where a table's header is, how many cells it has and where the wanted columns are."""

    row: int
    width: int
    positions: dict[str, int]  # from left to right

    def chunk(self, rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
        """The wanted cells of some rows. A short row ends in empty cells."""
        positions = self.positions.values()
        kept = [[cells[i] if i < len(cells) else "" for i in positions] for cells in rows]
        return pd.DataFrame(kept, columns=list(positions), dtype=object)


def find_headers(
    readings: Mapping[str, Iterable[Row]], name: str, wanted: Wanted
) -> dict[str, Header]:
    """Find the header in the readings of a file that fit best: its sheets, or its separators."""
    # Any row that is not empty may be the header.
    candidates = [
        (reading, number, cells, wanted.positions(cells))
        for reading, rows in readings.items()
        for number, cells in rows
        if not is_blank(cells)
    ]
    titles = [wanted.titles[column] for column in wanted.required]
    needs = f"The header needs the columns {', '.join(titles)}."
    if not candidates:
        raise InputError(f"{name} is empty. {needs}")

    def fit(found: Mapping[str, object]) -> tuple[int, int]:
        return sum(column in found for column in wanted.required), len(found)

    # The best row has the most required columns, and then the most optional ones.
    _, number, cells, best = max(candidates, key=lambda candidate: fit(candidate[-1]))
    missing = [column for column in wanted.required if column not in best]
    if missing:
        seen = ", ".join(repr(str(cell)[:40]) for cell in cells[:15] if cell != "")
        where = f"Row {number} has" if number else "It has"
        absent = ", ".join(f"'{wanted.titles[column]}'" for column in missing)
        if wanted.can_rename:
            needs += f" If yours have other names, pass columns={{'{missing[0]}': 'your name'}}."
        raise InputError(f"{name} has no column {absent}. {where} {seen}. {needs}")

    # Each reading's header is its first row that is as good.
    headers: dict[str, Header] = {}
    for reading, number, cells, found in candidates:
        if fit(found) < fit(best) or reading in headers:
            continue
        for column, places in found.items():
            if len(places) > 1:
                raise InputError(
                    f"{name} has {len(places)} columns called '{wanted.titles[column]}'. "
                    "Rename or remove all but one."
                )
        in_order = sorted(found, key=found.__getitem__)
        headers[reading] = Header(number, len(cells), {key: found[key][0] for key in in_order})
    return headers


def find_columns(titles: Iterable[Any], name: str, wanted: Wanted) -> dict[str, int]:
    """The wanted columns' positions, in a source that keeps its titles apart from its rows."""
    return find_headers({"": [(0, list(titles))]}, name, wanted)[""].positions


@dataclass(frozen=True)
class Stream:
    """A table that is being read.

    Each chunk has the `columns` that were found. `checked_chunks` puts our names on them and
    numbers the rows from `first`, and `row` turns such a number into the user's name for that row.
    """

    name: str
    columns: list[str]
    chunks: Chunks
    length: int | None = None  # The number of rows, if the format states it.
    first: int = 1
    row: Callable[[int], str] = "row {}".format
    encoding_assumed: bool = False  # Neither the file nor the user names an encoding.

    def place(self, number: int) -> str:
        """The file and the row: ``counts.csv, row 7``."""
        return f"{self.name}, {self.row(number)}"
