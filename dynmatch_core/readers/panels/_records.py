"""Step 1 of a panel: read its rows once, and give them back as numbers, a year at a time."""

import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ..formats.paths import existing_file
from ..formats.stream import Wanted, by_column
from ..formats.tables import Source, checked_chunks, open_stream
from . import cells
from .cells import MISSING, STATUSES, Field, TraitField, as_python

MAX_BYTES = 40_000_000_000
MAX_ROWS = 1_000_000_000
MAX_ROWS_A_YEAR = 50_000_000

# The year is first, because the first column is searched for empty rows, and it has few values.
_COLUMNS = ("year", "person", "sex", "age", "marital_status", "partner")

_MEMORY_PER_ROW = 100
_BYTES_PER_ROW = 40

_FEW = 3  # So many rows may all be odd by chance. More are a fault of the column.

_LINES = """\
as do others. That looks like a line number within the household, but the column must hold the \
partner's {person!r}. With your names for the columns 'household' and 'line' (the person's own), \
convert it like this, and pass 'partner_id' as the partner in columns=:
    found = panel[[{year!r}, 'household', 'line', {person!r}]].convert_dtypes()
    found.columns = [{year!r}, 'household', {partner!r}, 'partner_id']
    panel = panel.merge(found, how='left')"""

Integers = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]


class PanelOptions(SimpleNamespace):
    """The checked arguments, by their names. `calendar` has each year's regime, in order."""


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
            with closing(checked_chunks(stream, wanted)) as chunks, ThreadPoolExecutor(1) as reader:
                coming = reader.submit(next, chunks, None)
                while (chunk := coming.result()) is not None:
                    coming = reader.submit(next, chunks, None)
                    self._load(chunk)
        except OSError as error:
            raise InputError(
                f"{stream.name} cannot be read: {error.strerror}. Check that the temporary "
                f"folder, {tempfile.gettempdir()}, has room."
            ) from error
        self.people = self._interpret()  # The identifier of everyone whom the panel names.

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


class Rows:
    """One year's rows, in the file's order. ``rows["age"]`` is a column, `MISSING` where unread.

    People are numbered from 0, also in ``partner``. `mate` is the position of the partner's row,
    or `MISSING` if there is none. `record` is each row's number in the file, and `keys` lead back
    to the cells, for messages.
    """

    def __init__(self, records: Records, year: int, rules: PanelOptions) -> None:
        self.records, self.year = records, year
        self.keys = records.keys(year, ["record", *records.fields])
        self.record = self.keys["record"]
        self.columns = {use: field.decode(self.keys[use]) for use, field in records.fields.items()}
        for name in ("person", "partner"):
            self.columns[name] = records.people.get_indexer(self[name]).astype(np.int32)  # type: ignore[arg-type]
        # Look up each partner's row. The last position is for no partner, whose number is -1.
        position = np.full(len(records.people) + 1, MISSING, dtype=np.int32)
        position[self["person"]] = np.arange(len(self))
        self.mate = position[self["partner"]]
        self._check_couples(rules)

    def __len__(self) -> int:
        return len(self.record)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    def one_sided(self) -> Mask:
        """Who names a partner whose row names someone else, or nobody."""
        return (self.mate != MISSING) & (self.mate[self.mate] != np.arange(len(self)))

    def require(self, column: str, needed: Mask, remedy: str = "") -> None:
        """Refuse the first row that needs this column, and whose cell is empty or unreadable."""
        self.records.refuse(self.keys, column, needed & (self[column] == MISSING), remedy)

    def _check_couples(self, rules: PanelOptions) -> None:
        """Refuse the first row whose person or partner cannot be right.

        With ``one_sided="remove"``, some one-sided links are left for the sample's rules.
        """
        records, record = self.records, self.record
        person, partner, mate = self["person"], self["partner"], self.mate
        repeated = person[np.bincount(person)[person] > 1]
        if repeated.size:
            first, second = record[person == repeated[0]][:2]
            raise InputError(
                f"{records.place(second)}: person {self._name(repeated[0])} has a duplicate row "
                f"for {self.year}; the other is {records.row(first)}. Keep one row for each person "
                "and year. If people are numbered within households, join the two numbers into one."
            )

        # Partners must be two people who name each other.
        themselves = np.flatnonzero(mate == np.arange(len(self)))
        if themselves.size:
            problem = "who is the same person. Leave the cell empty for no partner."
            raise self._fault(themselves[0], problem)
        one_sided = np.flatnonzero(self.one_sided())
        most = len(one_sided) > max(_FEW, np.count_nonzero(mate != MISSING) / 2)
        if most or (one_sided.size and rules.one_sided == "refuse"):
            remedy = "Make partners name each other, or pass one_sided='remove' to drop such rows."
            if most:
                remedy = "Most links are like this, so fill in both partners' cells."
            other = mate[one_sided[0]]
            raise self._fault(
                one_sided[0],
                f"who does not point back: {records.row(record[other])} names "
                f"{self._name(partner[other])}. {remedy} If the last digits are off, the "
                "identifiers were rounded: store them as text or integers, not as floats.",
            )

        # A partner may lack a row. But two people cannot name the same one, nor may all lack one.
        absent = np.flatnonzero((partner != MISSING) & (mate == MISSING))
        shared = absent[pd.Index(partner[absent]).duplicated()]
        if shared.size:
            code = as_python(records.identifier(partner[shared[0]]))
            raise self._fault(
                shared[0],
                "who has no row and is named by someone else too. If that code means no partner, "
                f"pass codes={{'partner': {{{code}: None}}}}.",
            )
        if len(absent) > _FEW and (mate == MISSING).all():
            raise self._fault(
                absent[0],
                "who has no row, and nor has any other partner. Write identifiers alike in "
                "'person' and 'partner' (007 is not 7), and include both partners' rows.",
            )

        # A wave that lacks the column would look as if every couple parted for a year.
        married = np.flatnonzero(self["marital_status"] == STATUSES.index("married"))
        if self.year in rules.calendar and len(married) > _FEW and (partner == MISSING).all():
            problem = (
                f"nobody has a partner in {self.year}, though {len(married):,} people are married. "
                "Give the 'person' of whoever they live with as a couple, or leave that year out "
                "of regimes."
            )
            raise records.error("partner", problem, record[married[0]])

    def _name(self, person: int) -> str:
        return "nobody" if person == MISSING else repr(self.records.identifier(person))

    def _fault(self, i: int, problem: str) -> InputError:
        """An error about the partner in one row."""
        records, partner = self.records, self["partner"]
        # In line numbers both 1 and 2 (or 101 and 102) are named twice or more: heads and spouses.
        times = np.bincount(partner[partner != MISSING])
        often = np.argsort(-times)[: min(20, np.count_nonzero(times > 1))]
        names = {records.identifier(person).lstrip("0") for person in often}
        if {"1", "2"} <= names or {"101", "102"} <= names:
            problem = _LINES.format(**{use: field.title for use, field in records.fields.items()})
        link = f"person {self._name(self['person'][i])} names {self._name(partner[i])}"
        return records.error("partner", f"in {self.year} {link}, {problem}", self.record[i])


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
