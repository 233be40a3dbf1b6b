"""Step 3 of a panel: follow its people from year to year, and count them into a register."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from ..._checks import Array, refuse_large
from ...data.register import Register
from ...errors import InputError
from ._records import Integers, PanelOptions, Records, Rows
from ._rules import Tally, U, assign_types, select
from .cells import MISSING

EXITS = -1
"""The next type of someone who leaves the sample."""


@dataclass(frozen=True)
class PersonYear:
    """One year of the sample, with an entry in each array for each person in it.

    People are numbered from 0, and types by their place in `Panel.types`. A `partner` and a
    `partner_type` of -1 mean single, and a `next_type` of -1 exit; the last year has no next
    types. `sex` is 0 for a man. `weight` is the household's, so partners have the same.
    """

    year: int
    person: Integers
    partner: Integers
    sex: Integers
    type: Integers
    partner_type: Integers
    weight: Array
    next_type: Integers | None = None


class Panel:
    """A panel under its rules. `years` gives its people, and `count` makes a register of them.

    `types` has the types' labels, and `people` the number of people named, in the sample or not.
    """

    def __init__(self, records: Records, rules: PanelOptions) -> None:
        _check_years(records, rules.calendar)
        self.calendar, self.people = rules.calendar, len(records.people)
        self._records, self._rules = records, rules
        self._notes: pd.DataFrame | None = None
        self._levels = self._levels_in_sample()
        self._combinations = prod(map(len, self._levels.values()))
        self.types = self._label_types()

    def years(self) -> Iterator[PersonYear]:
        """The sample's years in order. Only two of them are in memory at a time."""
        records, calendar = self._records, self.calendar
        tally: Tally = Counter()
        total = records.sizes.total()
        tally["rows in the panel", "read"] = total
        inside = sum(records.sizes[year] for year in calendar)
        tally["year outside the regimes", "removed"] = total - inside
        last_type = np.full(self.people, MISSING, dtype=np.int8)
        before, anyone_paired, counted, unread = None, False, 0, 0

        earlier = sorted(year for year in records.sizes if year < min(calendar))
        for year in (*earlier, *calendar):
            rows = Rows(records, year, self._rules)
            anyone_paired |= bool((rows["partner"] != MISSING).any())
            unread += int((rows["marital_status"] == MISSING).sum())
            if year not in calendar:  # An earlier year only tells what type a person last had.
                assign_types(rows, last_type, self._rules, np.zeros(len(rows), bool), Counter())
                continue
            now = self._people_in(rows, last_type, tally)
            counted += len(now.person)
            # A year is complete once the next shows what became of its people.
            if before is not None:
                yield self._follow(before, now, tally)
            before = now

        if not anyone_paired:
            raise records.error(
                "partner",
                "nobody has a partner, so everyone would count as single. Give the 'person' of "
                "whoever they live with as a couple.",
            )
        if unread:
            tally["no valid status, outside the sample", "not used as history"] = unread
        tally["rows in the register", "counted"] = counted
        notes = [(rule, action, size) for (rule, action), size in tally.items()]
        self._notes = pd.DataFrame(notes, columns=["rule", "action", "rows"]).set_index("rule")
        yield now

    def count(self, years: Iterable[PersonYear]) -> Register:
        """Add up the weights. The `years` may be kept, and counted again under other weights."""
        n = len(self.types)
        matches, weights, squares = [], 0.0, 0.0
        flows = {regime: np.zeros((2, n, n + 1, n + 1)) for regime in self.calendar.values()}
        for now in years:
            cell = now.sex, now.type, now.partner_type
            men, women = _tabulate((2, n, n + 1), cell, now.weight)
            # Couples are counted once, by the men. The women add their singles.
            matches.append(np.vstack([men, [*women[:, -1], 0]]))
            if now.next_type is not None:
                moves = _tabulate((2, n, n + 1, n + 1), (*cell, now.next_type), now.weight)
                flows[self.calendar[now.year]] += moves
            households = now.weight[(now.sex == 0) | (now.partner == MISSING)]
            weights += households.sum()
            squares += np.square(households).sum()
        follows_work = self._rules.roles and not self._rules.keep_role
        return Register(
            list(self.calendar),
            list(self.calendar.values()),
            self.types,
            self.types,
            matches,
            {regime: counts[0] for regime, counts in flows.items()},
            {regime: counts[1].swapaxes(0, 1) for regime, counts in flows.items()},
            self._notes,
            unit=squares / weights if weights else 1.0,  # Kish's correction for unequal weights
            from_panel=True,
            assumptions={"roles": "a single's role follows current work"} if follows_work else {},
        )

    def _people_in(self, rows: Rows, last_type: Integers, tally: Tally) -> PersonYear:
        kept, coupled = select(rows, self._rules, tally)
        types = assign_types(rows, last_type, self._rules, kept, tally).astype(np.int16)
        if self._rules.roles:
            remedy = "This person's role depends on it. To do without roles, pass roles=False."
            rows.require("full_time", kept & (types == MISSING), remedy)

        # Traits split each type, the last trait running fastest.
        for trait, levels in self._levels.items():
            types = types * len(levels) + np.searchsorted(levels, rows[trait]).astype(np.int16)

        # Both partners get their household's weight.
        weight = rows.columns.get("weight", np.ones(len(rows)))
        weight = np.where(coupled, (weight + weight[rows.mate]) / 2, weight)[kept]
        if not weight.any():
            raise self._records.error(
                "weight",
                f"every weight in the sample of {rows.year} is 0. Give weights for that year, or "
                "change regimes.",
            )
        return PersonYear(
            rows.year,
            rows["person"][kept],
            np.where(coupled, rows["partner"], MISSING)[kept],
            rows["sex"][kept],
            types[kept],
            np.where(coupled, types[rows.mate], MISSING)[kept],
            weight,
        )

    def _follow(self, before: PersonYear, now: PersonYear, tally: Tally) -> PersonYear:
        """Give last year's people their next types. Traits are always as recorded."""
        # Find each of last year's people among this year's.
        position = np.full(self.people, MISSING, dtype=np.int32)
        position[now.person] = np.arange(len(now.person))
        later = position[before.person]
        other_sex = (later != MISSING) & (now.sex[later] != before.sex)
        stays = (later != MISSING) & ~other_sex

        # The rules speak of U, CH and CW, so the traits are taken off and put back.
        recorded, traits = np.divmod(now.type[later], self._combinations)
        types, single = before.type // self._combinations, before.partner == MISSING
        # Two flows that the paper's model lacks. Recoding one keeps this year's type.
        direct = stays & single & (types == U) & (recorded > U)
        quick = stays & ~single & (types > U) & (recorded == U)
        for rule, choice, hit in (
            ("single, married a year later", self._rules.direct_marriage, direct),
            ("spouse, U a year later", self._rules.quick_repartnering, quick),
        ):
            action = "transition recoded" if choice == "recode" else "transition kept"
            tally[rule, action] += int(hit.sum())
            if choice == "recode":
                recorded[hit] = types[hit]
        tally["other sex a year later", "counted as exit"] += int(other_sex.sum())
        with_traits = np.where(stays, recorded * self._combinations + traits, EXITS)
        return replace(before, next_type=with_traits)

    def _levels_in_sample(self) -> dict[str, Integers]:
        """Each trait's levels that someone in the sample has. A code for children makes no type."""
        records = self._records
        seen = {use: np.zeros(len(trait.levels), bool) for use, trait in records.traits.items()}
        for year in self.calendar:
            if all(levels.size and levels.all() for levels in seen.values()):
                break
            rows = Rows(records, year, self._rules)
            kept, _ = select(rows, self._rules, Counter())
            for trait, levels in seen.items():
                levels[rows[trait][kept]] = True
        return {trait: np.flatnonzero(levels) for trait, levels in seen.items()}

    def _label_types(self) -> tuple[str, ...]:
        """Every combination of a type and the traits' levels: ``C education1 region=north``."""
        plain = ("U", "CH", "CW") if self._rules.roles else ("U", "C")
        records, n = self._records, len(plain) * self._combinations
        sizes = {records.fields[trait].name: len(found) for trait, found in self._levels.items()}
        refuse_large(
            f"{records.name}, whose traits have {sizes} levels and give {n:,} types,",
            # Two sexes' transitions in each regime: counted, then copied by the register.
            2 * 8 * n**3 * (2 * len(set(self.calendar.values())) + 1),
            "Use fewer traits, or merge their levels with codes.",
        )
        parts = []
        for trait, found in self._levels.items():
            field = records.traits[trait]
            levels = [field.levels[i] for i in found]
            # Levels that differ only in letter case are most likely one, typed in two ways.
            spelt: dict[str, str] = {}
            for level in levels:
                twin = spelt.setdefault(level.casefold(), level)
                if twin != level and level not in field.codes.values():
                    raise records.error(
                        trait,
                        f"it has both {twin!r} and {level!r}. If they are one level, pass "
                        f"codes={{{field.name!r}: {{{level!r}: {twin!r}}}}}. If not, give them "
                        "other names in codes.",
                    )
            joint = "" if all(level.isdigit() for level in levels) else "="
            parts.append([f"{field.name}{joint}{level}" for level in levels])
        return tuple(" ".join(words) for words in product(plain, *parts))


def _check_years(records: Records, calendar: dict[int, str]) -> None:
    """Every year of the regimes needs rows. If the rows come in waves, say how to ask for those."""
    first, last, sizes = min(calendar), max(calendar), records.sizes
    place = f"{records.name}, column '{records.fields['year'].title}'"
    waves = sorted(year for year in sizes if first <= year <= last)
    if absent := sorted(calendar.keys() - sizes.keys()):
        remedy = "Add the year, or change regimes."
        step = max(np.diff(waves), default=1)
        even = [year for year in waves if (waves[-1] - year) % step == 0]
        if step > 1 and len(even) > 1 and (np.diff(even) == step).all():
            remedy = f"Add the year, or give regimes only the evenly spaced waves {even}."
        raise InputError(
            f"{place}: {absent[0]} has no rows, which leaves a gap in the years. The rows run from "
            f"{min(sizes)} to {max(sizes)}, and regimes asks for {first} to {last}. {remedy}"
        )
    # Two years with rows between them are more likely the ends of a range than two waves.
    if len(calendar) == 2 < len(waves):
        raise InputError(
            f"{place}: regimes has only {first} and {last}, a gap in the years that the rows fill. "
            f"List every year, as in range({first}, {last + 1}), or drop the rows in between."
        )


def _tabulate(shape: tuple[int, ...], codes: tuple[Integers, ...], weights: Array) -> Array:
    """A weighted cross-tabulation in which the code -1 is an axis's last entry."""
    cells = np.ravel_multi_index(codes, shape, mode="wrap")
    return np.bincount(cells, weights, minlength=prod(shape)).reshape(shape)  # type: ignore[return-value]
