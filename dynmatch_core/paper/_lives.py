"""The simulation behind the synthetic population. Time is in years, and 2001.5 is mid-2001."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..readers.panels.panel import STATUSES

YEARS = range(1995, 2021)
AGES = (17, 70)
RATES = pd.DataFrame(
    {
        "a single finds a partner": [0.02, 0.20, 0.22, 0.14, 0.09, 0.05, 0.02],
        "cohabitants separate": [0.20, 0.10, 0.07, 0.05, 0.04, 0.03, 0.02],
        "cohabitants marry": [0.03, 0.09, 0.14, 0.07, 0.05, 0.04, 0.03],
        "spouses separate": [0.020, 0.020, 0.018, 0.016, 0.009, 0.003, 0.001],
        "a person dies": [0.0003, 0.0004, 0.0005, 0.001, 0.003, 0.007, 0.018],
    },
    index=pd.Index([18, 25, 30, 40, 50, 60, 70], name="age"),
)

_NEVER, _MARRIED, _PARTNERSHIP, _DIVORCED, _WIDOWED = range(len(STATUSES))
_NOBODY = -1
_DEATH = "a person dies"
_LOW_COST = range(2001, 2009)
_LOW_COST_ODDS = 1 / (1 - 0.115)
_FLASH_LEGAL = (2001 + 3 / 12, 2009 + 2 / 12)
_FLASH_SHARE, _FLASH_DAYS, _COURT_DAYS = 0.12, 150, 400
_SAME_SEX = 0.02  # of people
_MARRY_AT_ONCE = 0.03  # of new couples
_REGISTER_INSTEAD, _PARTNERSHIPS_FROM = 0.08, 1998  # of couples who would marry, from that year
_AGE_GAP = 2.5  # Men pass through each stage of family life this much later than women.
_AGE_SPREAD = 2.5
_ENTER_INSTITUTION, _STAY_IN_INSTITUTION = 0.002, 0.6
_RECONSIDER_WORK = 0.2
_FULL_TIME = np.array([[0.8, 0.9], [0.6, 0.25]])  # By sex, for the unmarried and the married.

People = NDArray[np.signedinteger[Any]]


class Lives:
    """Everyone who is of age in some recorded year, followed from the age of 17."""

    def __init__(self, cohort: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self.born = np.repeat(np.arange(YEARS[0] - AGES[1], YEARS[-1] - AGES[0] + 1), cohort)
        size = len(self.born)
        self.sex = (np.arange(size) % 2).astype(np.int8)
        self.same_sex = rng.random(size) < _SAME_SEX
        self.status = np.full(size, _NEVER, dtype=np.int8)
        self.partner = np.full(size, _NOBODY, dtype=np.int32)
        self.alive = np.ones(size, dtype=bool)
        self.full_time = rng.random(size) < _FULL_TIME[self.sex, 0]
        self.inside = np.zeros(size, dtype=bool)
        self.free_from = np.full(size, np.inf)  # The date of a divorce that is under way.
        self.alone_from = np.zeros(size)  # The date of the last separation from a spouse.
        self.break_ups: list[pd.DataFrame] = []
        self.unions: list[pd.DataFrame] = []

    def run(self) -> Iterator[pd.DataFrame]:
        """Live through the years, and yield the rows of 1 January of each recorded one."""
        for year in range(self.born[0] + AGES[0], YEARS[-1] + 1):
            adults = np.flatnonzero(self.alive & (year - self.born >= AGES[0]))
            if year in YEARS:
                yield self._rows(year, adults[year - self.born[adults] <= AGES[1]])
            # The year's events, in order. Divorces that are under way become final at its end.
            self._separate(year, self._couples(adults))
            self._marry(year, self._draw("cohabitants marry", year, self._couples(adults)))
            self._pair(year, adults[self.partner[adults] == _NOBODY])
            self._die(self._draw(_DEATH, year, adults))
            final = self.free_from <= year + 1
            self.status[final], self.free_from[final] = _DIVORCED, np.inf
            self._work_and_institutions(adults)

    def _rows(self, year: int, people: People) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "person": people.astype(np.int32),
                "year": np.int16(year),
                "sex": self.sex[people],
                "age": (year - self.born[people]).astype(np.int16),
                "marital_status": self.status[people],
                "partner": self.partner[people],
                "full_time": self.full_time[people].astype(np.int8),
                "institutionalised": self.inside[people].astype(np.int8),
            }
        )

    def _some(self, people: People, chance: Any) -> People:
        return people[self.rng.random(len(people)) < chance]

    def _draw(self, event: str, year: int, people: People, odds: float = 1.0) -> People:
        """Those to whom an event of `RATES` happens, with its odds multiplied by `odds`."""
        age = year - self.born[people]
        if event != _DEATH:
            age = age - _AGE_GAP * (self.sex[people] == 0)
        chance = np.interp(age, RATES.index, RATES[event])
        return self._some(people, odds * chance / (1 - chance + odds * chance))

    def _couples(self, people: People) -> People:
        """The younger partner of each couple, whose age sets the couple's rates."""
        return people[(self.partner[people] != _NOBODY) & (self.partner[people] < people)]

    def _both(self, couples: People) -> People:
        return np.concatenate([couples, self.partner[couples]])

    def _separate(self, year: int, couples: People) -> None:
        """Break couples up. A partnership ends at once, and a marriage with a later divorce."""
        wed = (self.status[couples] == _MARRIED) & np.isinf(self.free_from[couples])
        odds = _LOW_COST_ODDS if year in _LOW_COST else 1.0
        spouses = self._draw("spouses separate", year, couples[wed], odds)
        others = self._both(self._draw("cohabitants separate", year, couples[~wed]))
        self.status[others[self.status[others] == _PARTNERSHIP]] = _DIVORCED

        # Date each divorce. The wait has mean 1, and is scaled by the procedure's usual length.
        n = len(spouses)
        separated = year + self.rng.random(n)
        wait = self.rng.gamma(2.0, 0.5, n) / 365.25
        quick = separated + wait * _FLASH_DAYS
        flash = (self.rng.random(n) < _FLASH_SHARE) & (np.digitize(quick, _FLASH_LEGAL) == 1)
        divorced = np.where(flash, quick, separated + wait * _COURT_DAYS)

        both = self._both(spouses)
        facts = {"flash": flash, "separated": separated, "divorced": divorced}
        rows = pd.DataFrame({"person": both} | {k: np.tile(v, 2) for k, v in facts.items()})
        self.break_ups.append(rows[~self.same_sex[both]])
        self.free_from[both], self.alone_from[both] = rows["divorced"], rows["separated"]
        self.partner[both] = self.partner[others] = _NOBODY

    def _marry(self, year: int, couples: People) -> None:
        """Wed those of the couples in which neither is still bound to someone."""
        free = (self.status != _MARRIED) & (self.status != _PARTNERSHIP)
        couples = couples[free[couples] & free[self.partner[couples]]]
        self.status[self._both(couples)] = _MARRIED
        if year >= _PARTNERSHIPS_FROM:
            self.status[self._both(self._some(couples, _REGISTER_INSTEAD))] = _PARTNERSHIP

    def _pair(self, year: int, singles: People) -> None:
        """Line the seekers up by age, roughly, and pair them off in that order."""
        # Someone who separated this year has only the rest of it to search.
        singles = self._some(singles, np.minimum(year + 1 - self.alone_from[singles], 1))
        seekers = self._draw("a single finds a partner", year, singles)
        group = self.sex[seekers] + 2 * self.same_sex[seekers]
        men, women, *same_sex = (seekers[group == g] for g in range(4))
        sides = [(men, women), *((people[::2], people[1::2]) for people in same_sex)]
        for one, other in sides:
            n = min(len(one), len(other))
            one, other = (self._by_age(self.rng.permutation(side)[:n]) for side in (one, other))
            self.partner[one], self.partner[other] = other, one
            # They move in together at some time this year, once both are alone.
            earliest = np.maximum(year, np.maximum(self.alone_from[one], self.alone_from[other]))
            date = np.tile(self.rng.uniform(earliest, year + 1), 2)
            self.unions.append(pd.DataFrame({"person": self._both(one), "repartnered": date}))
            self._marry(year, self._some(one, _MARRY_AT_ONCE))

    def _by_age(self, people: People) -> People:
        return people[np.argsort(self.rng.normal(self.born[people], _AGE_SPREAD))]

    def _die(self, people: People) -> None:
        self.alive[people] = False
        left = self.partner[people]
        left = left[left != _NOBODY]
        wed = np.isin(self.status[left], (_MARRIED, _PARTNERSHIP)) & np.isinf(self.free_from[left])
        self.status[left[wed]] = _WIDOWED
        self.partner[left] = self.partner[people] = _NOBODY

    def _work_and_institutions(self, adults: People) -> None:
        """Let some people choose their hours again, and some enter or leave an institution."""
        movers = self._some(adults, _RECONSIDER_WORK)
        chance = _FULL_TIME[self.sex[movers], (self.status[movers] == _MARRIED).astype(int)]
        self.full_time[movers] = self.rng.random(len(movers)) < chance
        chance = np.where(self.inside[adults], _STAY_IN_INSTITUTION, _ENTER_INSTITUTION)
        self.inside[adults] = self.rng.random(len(adults)) < chance

    def divorces(self) -> pd.DataFrame:
        """The divorces of the recorded years, with each spouse's first union after separating."""
        ends = pd.concat(self.break_ups).sort_values("separated", kind="stable")
        starts = pd.concat(self.unions).sort_values("repartnered", kind="stable")
        keys: dict[str, Any] = {"left_on": "separated", "right_on": "repartnered", "by": "person"}
        rows = pd.merge_asof(ends, starts, direction="forward", **keys)
        rows = rows[rows["divorced"].between(YEARS[0], YEARS[-1] + 1, inclusive="left")]
        rows.insert(1, "sex", np.array(["man", "woman"])[self.sex[rows["person"]]])
        rows.insert(2, "age", (rows["divorced"] - self.born[rows["person"]]).astype(int))
        dates = {name: _date(rows[name]) for name in ("separated", "divorced", "repartnered")}
        return rows.assign(**dates).reset_index(drop=True)


def _date(time: pd.Series) -> pd.Series:
    """Times in years as calendar days."""
    start = pd.to_datetime((time // 1).astype("Int64").astype("string"), format="%Y")
    return start + pd.to_timedelta(time % 1 * (365 + start.dt.is_leap_year) // 1, unit="D")
