"""Step 3 of a panel: a year's rows, with each person once and partners who name each other."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ._options import PanelOptions
from ._records import Mask, Records
from .cells import MISSING, STATUSES, as_python

_FEW = 3  # So many rows may all be odd by chance. More are a fault of the column.

_LINES = """\
as do others. That looks like a line number within the household, but the column must hold the \
partner's {person!r}. With your names for the columns 'household' and 'line' (the person's own), \
convert it like this, and pass 'partner_id' as the partner in columns=:
    found = panel[[{year!r}, 'household', 'line', {person!r}]].convert_dtypes()
    found.columns = [{year!r}, 'household', {partner!r}, 'partner_id']
    panel = panel.merge(found, how='left')"""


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
