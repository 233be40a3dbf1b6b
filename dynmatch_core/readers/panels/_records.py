"""Step 2 of a panel: read its rows once, and keep them as numbers, filed by year."""

import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ..formats.paths import existing_file
from ..formats.stream import Wanted, by_column
from ..formats.tables import Source, open_stream
from . import cells
from ._options import PanelOptions
from .cells import MISSING, Field, TraitField

MAX_BYTES = 40_000_000_000
MAX_ROWS = 1_000_000_000
MAX_ROWS_A_YEAR = 50_000_000

# The year is first, because the first column is searched for empty rows, and it has few values.
_COLUMNS = ("year", "person", "sex", "age", "marital_status", "partner")

_MEMORY_PER_ROW = 100
_BYTES_PER_ROW = 40

Integers = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]


class Records:
    """A panel that has been read. The keys of its cells wait in `store`, by year."""

    def __init__(self, source: Source, options: PanelOptions, store: IO[bytes]) -> None:
        self._texts: dict[str, int] = {}  # The identifiers that are not plain numbers.
        wanted, fields = _fields(options, self._texts)
        if not isinstance(source, pd.DataFrame):
            path = existing_file(source)
            _check_limit(str(path), path.stat().st_size, MAX_BYTES, "bytes", _BYTES_PER_ROW)
        stream = open_stream(source, wanted, "panel", options.encoding)
        _check_limit(stream.name, stream.length or 0, MAX_ROWS, "rows")

        self.name, self.place, self.row = stream.name, stream.place, stream.row
        self.fields = {use: field for use, field in fields.items() if field.name in stream.columns}
        self.traits = {use: each for use, each in fields.items() if isinstance(each, TraitField)}
        self.sizes: Counter[int] = Counter()
        self._store = store
        self._pieces: dict[int, list[int]] = defaultdict(list)
        try:
            # A second thread reads the next chunk while this one is turned into keys.
            with closing(stream.chunks), ThreadPoolExecutor(1) as reader:
                coming = reader.submit(next, stream.chunks, None)
                while (chunk := coming.result()) is not None:
                    coming = reader.submit(next, stream.chunks, None)
                    self._load(chunk)
        except OSError as error:
            raise InputError(
                f"{stream.name} cannot be read: {error.strerror}. Check that the temporary "
                f"folder, {tempfile.gettempdir()}, has room."
            ) from error
        self.people = self._interpret()

    def _load(self, chunk: pd.DataFrame) -> None:
        """Turn some rows into keys, and file them under their years."""
        keys = {name: field.keys(chunk[field.name]) for name, field in self.fields.items()}
        keys["record"] = chunk.index.to_numpy(dtype=np.int32)
        self.fields["year"].interpret()
        years = self.fields["year"].decode(keys["year"])
        self.refuse(keys, "year", years == MISSING)

        # Append each year's rows to the store, and remember where they start.
        order = np.argsort(years, kind="stable")
        found, starts = np.unique(years[order], return_index=True)
        for year, rows in zip(found.tolist(), np.split(order, starts[1:]), strict=True):
            self.sizes[year] += len(rows)
            _check_limit(self.name, self.sizes[year], MAX_ROWS_A_YEAR, "rows in one year")
            self._pieces[year].append(self._store.tell())
            piece = {name: column[rows] for name, column in keys.items()}
            pickle.dump(piece, self._store, pickle.HIGHEST_PROTOCOL)

    def _interpret(self) -> "pd.Index[int]":
        """Once all rows are in: say what each distinct cell means, and number the people."""
        for field in self.fields.values():
            field.interpret()

        # Gather everyone who has a row or is named as a partner. Every row needs both cells.
        named = np.empty(0, dtype=np.int64)
        for year in sorted(self.sizes):
            keys = self.keys(year, ["record", "person", "partner"])
            for name in ("person", "partner"):
                self.refuse(keys, name, np.isin(keys[name], list(self.fields[name].problems)))
            found = [self.fields[name].decode(keys[name]) for name in ("person", "partner")]
            named = pd.unique(np.concatenate([named, *found]))
        return pd.Index(named[named != MISSING])

    def identifier(self, person: int) -> str:
        """What the file calls the person with this number."""
        value = self.people[person]
        return str(value) if value >= 0 else list(self._texts)[-2 - value]

    def error(self, column: str, problem: str, record: int | None = None) -> InputError:
        """An error that points at a column, or at its cell in one row."""
        place = self.name if record is None else self.place(record)
        return InputError(f"{place}, column '{self.fields[column].title}': {problem}")

    def refuse(self, keys: Mapping[str, Any], column: str, bad: Mask, remedy: str = "") -> None:
        """Refuse the first row that is `bad`, with the reason why its cell cannot be read."""
        if bad.any():
            i = np.argmax(bad)
            problem = self.fields[column].problem(keys[column][i])
            raise self.error(column, f"{problem} {remedy}".strip(), keys["record"][i])

    def keys(self, year: int, names: list[str]) -> dict[str, NDArray[Any]]:
        """The keys of some columns in one year."""
        pieces = []
        for start in self._pieces[year]:
            self._store.seek(start)
            piece = pickle.load(self._store)
            pieces.append([piece[name] for name in names])
        columns = zip(*pieces, strict=True)
        return {name: np.concatenate(column) for name, column in zip(names, columns, strict=True)}


def _fields(options: PanelOptions, texts: dict[str, int]) -> tuple[Wanted, dict[str, Field]]:
    """The columns to look for, and a `Field` for each use of one: a trait may be ``age`` too."""
    names = list(dict.fromkeys([*_COLUMNS, *cells.KEYWORDS, "weight", *options.traits]))
    titles = by_column("columns", options.columns, names)
    codes = by_column("codes", options.codes, names)
    if options.weight is not None and titles.setdefault("weight", options.weight) != options.weight:
        raise InputError(
            f"weight is {options.weight!r}, but columns says {titles['weight']!r}. Give it once."
        )

    required = list(_COLUMNS)
    if options.roles:
        required.append("full_time")
    if "weight" in titles:
        required.append("weight")
    optional = ["institutionalised"]
    # A name that `columns` gives to an unused column is not looked for.
    used = [*required, *optional, *options.traits]
    renamed = {name: title for name, title in titles.items() if name in used}
    wanted = Wanted([*required, *options.traits], optional, renamed)

    def field(name: str, is_trait: bool) -> Field:
        about = name, wanted.titles.get(name, name), codes.get(name, {})
        if is_trait:
            return TraitField(*about)
        if name in ("person", "partner"):
            return cells.Identifiers(*about, texts)
        if name == "weight":
            return cells.Weights(*about, options.decimal)
        kinds = {"year": cells.YearField, "age": cells.AgeField}
        return kinds.get(name, cells.KeywordField)(*about)

    fields = {name: field(name, is_trait=False) for name in (*required, *optional)}
    fields |= {f"trait {name}": field(name, is_trait=True) for name in options.traits}
    return wanted, fields


def _check_limit(name: str, size: int, limit: int, unit: str, per_row: int = 1) -> None:
    if size > limit:
        memory = size / per_row * _MEMORY_PER_ROW / 1e9
        raise InputError(
            f"{name} has {size:,} {unit} and would need up to {memory:,.0f} GB of memory and "
            f"scratch space. The limit is {limit:,} {unit}. Use a sample of households."
        )
