"""Synthetic divorces: monthly counts around the ban, and single divorces for the take-up table.

The real records are confidential. These are built from the paper's estimates, so getting those
back shows that a method works, and not that the paper is right.
"""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from .. import _checks
from . import cbs, reported, reported_divorces

__all__ = ["MARRIED_TYPES", "divorce_counts", "divorce_records", "groups"]

Group = str | tuple[str, str]

MARRIED_TYPES = (("CH", "CH"), ("CH", "CW"), ("CW", "CH"), ("CW", "CW"))
"""The four types of married couple, as (man, woman)."""

# Assumed, as the paper prints neither: the couples, and the share who part in a year after the ban.
# Every married type has the same share, so nothing is set to reach the paper's pooled jump.
_GROUPS: dict[Group, tuple[int, float]] = {
    ("CH", "CH"): (350_000, 0.012),
    ("CH", "CW"): (70_000, 0.012),
    ("CW", "CH"): (1_300_000, 0.012),
    ("CW", "CW"): (580_000, 0.012),
    "cohabiting": (700_000, 0.08),
}
_YEARS = 6  # on each side of the ban
_SEASONS = (0.04, 0.05, -0.07, -0.02)  # log odds, by three months from March
_SLOPES = (-0.005, 0.01)  # log odds a year, before and after the ban
_DELAY = -0.15  # log odds of divorce in the first three months after the ban

# Assumed shares. The first category of each variable is the reference.
_CATEGORIES = {
    "origin": {
        "both native": 0.70,
        "native, first generation": 0.08,
        "native, second generation": 0.08,
        "both first generation": 0.11,
        "first, second generation": 0.02,
        "both second generation": 0.01,
    },
    "degrees": {"none": 0.08, "one": 0.06, "both": 0.08, "unknown": 0.78},
    "earners": {"neither": 0.08, "husband": 0.22, "wife": 0.08, "both": 0.62},
}
_LARGEST = 5_000_000


def groups() -> pd.DataFrame:
    r"""Return the truth behind :func:`divorce_counts`.

    A married type's jump is :math:`\psi_{mf} / \sqrt{\sigma_m^2 + \sigma_f^2}` at the paper's
    estimates, so that Lemma 1 turns it back into the paper's :math:`\psi_{mf}`. Cohabiting couples
    have no jump. The numbers of couples and the hazards are our assumptions.

    Returns
    -------
    pandas.DataFrame
        For each married type (such as ``CW-CH``, the man first), for all the ``married`` and for
        the ``cohabiting``: the ``couples``, their three-month ``hazard`` just after the ban, and
        the true ``jump`` in log odds.
    """
    rows = {
        "-".join(group) if isinstance(group, tuple) else group: (couples, yearly / 4, _jump(group))
        for group, (couples, yearly) in _GROUPS.items()
    }
    # The married pool their types' hazards, just after the ban and just before it.
    couples, after, jumps = np.array([rows["-".join(couple)] for couple in MARRIED_TYPES]).T
    pooled = np.average([after, expit(logit(after) + jumps)], weights=couples, axis=1)
    rows["married"] = (int(couples.sum()), pooled[0], logit(pooled[1]) - logit(pooled[0]))
    rows["cohabiting"] = rows.pop("cohabiting")
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["couples", "hazard", "jump"])
    return table.rename_axis("group")


def divorce_counts(
    group: Group = "married", *, seed: int = 0, noise: bool = True, shock: float = 0.03
) -> pd.DataFrame:
    """Return synthetic monthly counts for six years on each side of the ban of 1 March 2009.

    The log odds of parting have a linear trend on each side, seasons, and the jump that
    :func:`groups` lists. Divorces, but not separations, also dip for three months after the ban.

    Parameters
    ----------
    group : "married", "cohabiting" or (man, woman)
        One of :data:`MARRIED_TYPES`; ``"married"``, their sum; or ``"cohabiting"``, the placebo.
    seed : int
        Different groups get independent draws from one seed.
    noise : bool
        If false, return the expected counts.
    shock : float
        The standard deviation of a monthly shock to a group's log odds, which overdisperses the
        counts. At 0 they are binomial.

    Returns
    -------
    pandas.DataFrame
        ``date``, ``at_risk`` and ``events``, as :func:`dynmatch_core.fit_discontinuity` takes them.

    Examples
    --------
    >>> divorce_counts(("CW", "CW"), noise=False).round({"events": 0}).iloc[71:73]
             date  at_risk  events
    71 2009-02-01   580000   671.0
    72 2009-03-01   580000   520.0
    """
    shock, seed = _checks.number("shock", shock, 0, 1), _checks.whole("seed", seed, 0)
    _checks.one_of("group", group, ["married", *_GROUPS])
    parts = MARRIED_TYPES if group == "married" else [group]
    first = pd.Timestamp(cbs.BAN) - pd.DateOffset(years=_YEARS)
    dates = pd.date_range(first, periods=24 * _YEARS, freq="MS")
    at_risk = sum(_GROUPS[part][0] for part in parts)
    events = sum(_events(part, seed, noise, shock) for part in parts)
    return pd.DataFrame({"date": dates, "at_risk": at_risk, "events": events})


def _events(group: Group, seed: int, noise: bool, shock: float) -> NDArray[np.number]:
    couples, yearly = _GROUPS[group]
    month = np.arange(-12 * _YEARS, 12 * _YEARS)
    time, period = (month + 0.5) / 12, month // 3
    # The log odds are those of three months, so a month has a third of their hazard.
    log_odds = logit(yearly / 4) + np.take(_SEASONS, period % 4)
    log_odds += np.where(month < 0, _jump(group) + _SLOPES[0] * time, _SLOPES[1] * time)
    if group != "cohabiting":
        log_odds += _DELAY * (period == 0)
    if not noise:
        return couples * expit(log_odds) / 3
    rng = np.random.default_rng([seed, list(_GROUPS).index(group)])
    return rng.binomial(couples, expit(rng.normal(log_odds, shock)) / 3)


def divorce_records(
    size: int = reported_divorces.TAKE_UP_DIVORCES, *, seed: int = 0
) -> pd.DataFrame:
    """Return synthetic divorces of the flash years, one a row, for the take-up regression.

    The chance of a flash divorce is linear in the couple's traits, with the coefficients of the
    paper's Table C1, and is 0 where that would be negative. The traits' distribution is our
    assumption. So are the units, which the table does not give: the wife's income and the gap are
    in thousands of euros, and the husband's, whose coefficient is far larger, in millions. Gaps are
    absolute differences, or they would be collinear with the levels.

    Parameters
    ----------
    size : int
        The number of divorces, up to 5 million. The default is the paper's.
    seed : int

    Returns
    -------
    pandas.DataFrame
        ``flash`` (0 or 1), and the variables of
        :func:`dynmatch_core.paper.reported_divorces.take_up`.
    """
    size = _checks.whole("size", size, 1, _LARGEST)
    rng = np.random.default_rng([_checks.whole("seed", seed, 0), len(_GROUPS)])
    drawn = {
        name: pd.Categorical.from_codes(
            rng.choice(len(shares), size, p=list(shares.values())), pd.Index(list(shares))
        )
        for name, shares in _CATEGORIES.items()
    }
    wedding_age, years = 20 + rng.gamma(3, 2.3, size), rng.gamma(2.5, 5.5, size)
    wife = wedding_age + years
    husband = np.maximum(wedding_age + rng.normal(2.7, 4, size), 18) + years
    # Those who do not work live on benefits.
    his = np.where(drawn["earners"].isin(["husband", "both"]), 32, 12) * rng.lognormal(0, 0.4, size)
    hers = np.where(drawn["earners"].isin(["wife", "both"]), 17, 7) * rng.lognormal(0, 0.5, size)
    table = pd.DataFrame({"origin": drawn["origin"], "age_husband": husband, "age_wife": wife})
    table = table.assign(age_gap=np.abs(husband - wife), years_married=years)
    table = table.assign(degrees=drawn["degrees"], earners=drawn["earners"])
    table = table.assign(income_husband=his / 1000, income_wife=hers, income_gap=np.abs(his - hers))
    # Add up the linear model. A category's coefficient counts for the couples who are in it.
    coefficients = reported_divorces.take_up()["coefficient"]
    chance = np.full(size, coefficients["constant", ""])
    for name, category, coefficient in coefficients.iloc[:-1].reset_index().to_numpy():
        chance += coefficient * (table[name] == category if category else table[name]).to_numpy()
    table.insert(0, "flash", (rng.random(size) < chance).astype(int))
    return table


def _jump(group: Group) -> float:
    if isinstance(group, str):
        return 0.0
    composite = math.hypot(*(math.exp(reported.LOG_SCALES[spouse]) for spouse in group))
    return reported.PSI[group] / composite
