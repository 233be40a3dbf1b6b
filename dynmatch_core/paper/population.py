"""A synthetic population of people, to stand in for the confidential Dutch microdata.

It is a life-cycle simulation with assumed rates, not a solution of the matching model. It has
what real records have and the model lacks: ages, same-sex couples, institutions, registered
partners, spouses who live apart, and singles who marry within a year.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks, _display
from ..readers.panels.panel import STATUSES
from . import _lives

__all__ = ["Population", "synthetic_population"]

_BYTES_PER_ROW = 60
_ROWS_PER_PERSON = 26 * 54


@dataclass(frozen=True, eq=False, repr=False)
class Population(_display.Readable):
    """Synthetic person-level records for 1995-2020.

    Attributes
    ----------
    panel : DataFrame
        One row for each person aged 17 to 70 on 1 January of each year, in the format of
        `register_from_panel`.
    divorces : DataFrame
        One row for each spouse in each divorce of a man and a woman: ``person``, ``sex``, ``age``
        at divorce, whether it was a ``flash`` divorce, and the dates ``separated``, ``divorced``
        and ``repartnered`` (missing if not by the end of 2020).
    rates : DataFrame
        The assumed yearly probabilities by age. Ages in between are interpolated, and men reach
        each rate but the last 2.5 years later.
    """

    panel: pd.DataFrame
    divorces: pd.DataFrame
    rates: pd.DataFrame

    def status_by_age(self, year: int, *, of: str = "households") -> pd.DataFrame:
        """Shares by age on 1 January: columns ``age``, ``status`` and ``share``.

        With ``of="households"``, the statuses are single, cohabiting and married, and a couple
        counts half at each partner's age. With ``of="people"``, they are the marital statuses.
        """
        _checks.one_of("of", of, ("households", "people"))
        year = _checks.whole("year", year, _lives.YEARS[0], _lives.YEARS[-1])
        rows = self.panel[self.panel["year"] == year].set_index("person")
        status, weight = rows["marital_status"].astype(str).to_numpy(), np.ones(len(rows))
        if of == "households":
            alone, married = rows["partner"].isna(), rows["marital_status"] == "married"
            spouses = married & ~rows["partner"].isin(rows.index[~married])
            status = np.select([alone, spouses], ["single", "married"], "cohabiting")
            weight = np.where(alone, 1.0, 0.5)
        counts = pd.crosstab(rows["age"].to_numpy(), status, weight, aggfunc="sum").fillna(0)
        shares = counts.div(counts.sum(axis=1), axis=0).rename_axis(index="age", columns="status")
        return shares.melt(value_name="share", ignore_index=False).reset_index()

    def age_at_divorce(self) -> pd.DataFrame:
        """Each sex's divorces by age: columns ``sex``, ``age`` and ``share``."""
        shares = self.divorces.groupby("sex")["age"].value_counts(normalize=True, sort=False)
        return shares.sort_index().rename("share").reset_index()

    def days_to_divorce(self) -> pd.DataFrame:
        """Mean days from separation to divorce: columns ``year``, ``days`` and ``std_error``."""
        couples = self.divorces[self.divorces["sex"] == "woman"]
        days = (couples["divorced"] - couples["separated"]).dt.days
        by_year = days.groupby(couples["divorced"].dt.year.rename("year"))
        return by_year.agg(days="mean", std_error="sem").reset_index()

    def repartnering(self) -> pd.DataFrame:
        """The share of each year's divorcees who have lived with a new partner 1 to 10 years on.

        The columns are ``sex``, ``year`` of divorce, ``years_on``, ``share`` and ``people``. A
        year is left out for a horizon that the records do not cover in full.
        """
        parts = []
        for years_on in range(1, 11):
            deadline = self.divorces["divorced"] + pd.DateOffset(years=years_on)
            rows = self.divorces.assign(
                year=self.divorces["divorced"].dt.year,
                years_on=years_on,
                found=self.divorces["repartnered"] <= deadline,
            )
            covered = rows[deadline.dt.year <= _lives.YEARS[-1]]
            groups = covered.groupby(["sex", "year", "years_on"])["found"]
            parts.append(groups.agg(share="mean", people="size"))
        return pd.concat(parts).sort_index().reset_index()

    def to_frame(self) -> pd.DataFrame:
        """A copy of the panel."""
        return self.panel.copy()

    def _parts(self) -> list[str | pd.DataFrame]:
        return [
            f"Synthetic population of {self.panel['person'].nunique():,} people in "
            f"{len(self.panel):,} person-years, with {len(self.divorces) // 2:,} divorces.",
            self.panel.head(),
        ]


def synthetic_population(seed: int = 0, *, cohort: int = 1000) -> Population:
    """Simulate people who pair up, marry, work, separate, divorce and die.

    The reform enters in two ways only. In 2001-2008 the odds that a marriage breaks up are higher
    by the paper's jump, a factor of 1 / (1 - 0.115). And while flash divorce is legal, an assumed
    12% of divorcing couples use it, and take 150 days on average instead of 400. All other rates
    are round numbers, the same in every year.

    Parameters
    ----------
    seed
        The same seed gives the same population.
    cohort
        The number of people born each year, at least 10. The panel has about 1,300 rows for each.

    Notes
    -----
    Of all people, 2% seek a partner of their own sex. Of new couples, 3% marry at once. From 1998,
    8% of the couples who would marry register a partnership instead. Each year 0.2% of people enter
    an institution, and 40% of those inside leave. Each year a fifth of people reconsider their
    work: they choose full time with probability 0.8 and 0.9 (unmarried and married men), or 0.6 and
    0.25 (women). Nobody migrates.

    Examples
    --------
    >>> population = synthetic_population(cohort=50)
    >>> population.panel.columns.tolist()[:6]
    ['person', 'year', 'sex', 'age', 'marital_status', 'partner']
    >>> population.repartnering().query("years_on == 10")["year"].max().item()
    2010
    """
    cohort = _checks.whole("cohort", cohort, 10)
    _checks.refuse_large(
        f"cohort={cohort:,}", cohort * _ROWS_PER_PERSON * _BYTES_PER_ROW, "Use a smaller cohort."
    )
    lives = _lives.Lives(cohort, np.random.default_rng(_checks.whole("seed", seed, 0)))
    panel = pd.concat(lives.run(), ignore_index=True)
    panel["sex"] = pd.Categorical.from_codes(panel["sex"], pd.Index(["man", "woman"]))
    panel["marital_status"] = pd.Categorical.from_codes(panel["marital_status"], pd.Index(STATUSES))
    panel["partner"] = panel["partner"].astype("Int32").mask(panel["partner"] < 0)
    return Population(panel, lives.divorces(), _lives.RATES.copy())
