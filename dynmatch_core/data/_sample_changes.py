"""Samples that change by design: noticing them in a register, and taking the change out.

Entry is found by accounting, so whatever changes the number of people counted is read as people
entering or leaving the marriage market. If that differs between the regimes, the counterfactual
credits it to the reform.
"""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .. import _checks
from .._checks import Array
from ..errors import InputError, warn
from ._counted import Counted, steps_of

# What demography alone can do in a year. The Dutch counts grow by under 1%. Between their regimes
# growth differs by 0.6 points, and exit by 0.2. A sample of the ages 25 to 40 loses 8%.
_GROWTH = 0.025  # steady growth or decline
_JUMP = 0.03  # one year's growth, beyond the usual
_EXIT = 0.12  # the share who leave
_GAP = 0.015  # one regime's growth or exit, beyond another's
_UNLINKED = 0.9  # Above this share of exits, nobody is being followed at all.
_SUDDEN = 0.08  # No population grows or shrinks by this much in a year.
_SIGMAS = 5.0  # A change must also be this many standard errors beyond chance.

_RESIZE = (
    "If the register is a sample, estimate on register.correct_sample(population=...), with the "
    "true number of people in each year. That also sets exit to {rate:.1%} a year in every regime, "
    "unless you give exit_rate=, and takes each year's sample as representative. If the change is "
    "real, as in a census, do not correct it: register.correct_sample() would erase it."
)
_CONSTANT = (
    "correct_sample made the number of people constant, though its change may be real growth or "
    "decline. Erasing that can reverse a counterfactual. Leave a census as it is. "
    "For a sample, give population=, the true number of people in each year, or one for all."
)
_TURNOVER = (
    "Estimate on register.correct_sample(exit_rate=...), with the share who really age out, die "
    "or emigrate in a year (about 0.03 for the ages 18 to 60), and with population= if that is not "
    "constant. If the sample's ages are so narrow that this many do leave, the exits are no fault."
)
_LINK = "Give each person the same identifier in every year. Nothing else can mend this."


def sizes(register: Counted) -> Array:
    """The people counted in each year."""
    return register.matches[:, :-1].sum(axis=(1, 2)) + register.matches[:, :, :-1].sum(axis=(1, 2))


def _exits(register: Counted) -> dict[str, tuple[float, float]]:
    """For each regime with transitions: the share who leave in a step, and the people at risk."""
    found = {}
    for regime in dict.fromkeys(register.regimes[:-1]):
        men, women = register.transitions_men[regime], register.transitions_women[regime]
        at_risk = men.sum() + women.sum()
        if at_risk > 0:
            found[regime] = (men[..., -1].sum() + women[..., -1].sum()) / at_risk, at_risk
    return found


def _yearly(share: float, step: float) -> float:
    """The share who leave in a year, if this share leaves in `step` years."""
    return share if step == 1 else 1 - max(1 - share, 0) ** (1 / step)


def find(register: Counted) -> pd.DataFrame:
    """One row for each change that neither demography nor chance explains."""
    rows = [] if "population" in register.assumptions else _changes_of_size(register)
    rows += [] if "exit_rate" in register.assumptions else _heavy_exits(register)
    return pd.DataFrame(rows, columns=["kind", "first", "last", "size"])


def _changes_of_size(register: Counted) -> list[tuple[str, int, int, float]]:
    years, people = register.years, sizes(register)
    growth = np.diff(np.log(people)) / register.step
    if not growth.size:
        return []
    # How far chance moves a year's growth if each year is a fresh sample of households.
    couples = register.matches[:, :-1, :-1].sum(axis=(1, 2))
    variance = register.unit * (people + 2 * couples) / people**2
    chance = _SIGMAS * np.sqrt(variance[:-1] + variance[1:]) / register.step
    # A panel is steadier than that, and so are counts in thousands. The years' own spread shows
    # it. A median absolute deviation is worth 0.37 degrees of freedom for each year.
    middle = np.median(growth)
    if growth.size >= 8:
        spread = 1.4826 * np.median(np.abs(growth - middle))
        chance = np.minimum(chance, spread * stdtrit(0.37 * growth.size, 1 - 1e-5))

    # Single years that stand out from the usual growth.
    surprise = growth - middle.clip(-_GROWTH, _GROWTH)
    jumps = np.abs(surprise) > np.maximum(chance, _JUMP)
    direction = np.sign(surprise) * jumps
    # A regime's other years may drift too slowly for any one of them to stand out.
    regimes = np.array(register.regimes[:-1])
    calm_years = [(regimes == regime) & ~jumps for regime in np.unique(regimes[~jumps])]
    # The noise in their sum is that of one step, since the counts in between cancel.
    drifts = [(growth[calm].mean(), chance[calm].max() / calm.sum()) for calm in calm_years]
    usual, usual_noise = min(drifts, key=lambda drift: abs(drift[0]), default=(0.0, 0.0))
    for calm, (rate, noise) in zip(calm_years, drifts, strict=True):
        too_fast = abs(rate) > max(_GROWTH, noise)
        # A slower drift counts if it is far both from standing still and from the calmest regime.
        gap = min(abs(rate), abs(rate - usual))
        least = max(_GAP, _JUMP / (calm.sum() * register.step), np.hypot(noise, usual_noise))
        if too_fast or gap > least:
            direction[calm] = np.sign(rate)

    # Neighbouring years that move the same way are one change.
    rows = []
    for sign, run in groupby(range(growth.size), key=direction.__getitem__):
        if sign:
            steps = list(run)
            first, last = steps[0], steps[-1] + 1
            kind = "growth" if sign > 0 else "decline"
            rows.append((kind, years[first], years[last], people[last] / people[first] - 1))
    return rows


def _heavy_exits(register: Counted) -> list[tuple[str, int, int, float]]:
    exits = _exits(register)
    # Couples leave together, which can double the variance of a count of people.
    variance = {r: 2 * register.unit * rate / at_risk for r, (rate, at_risk) in exits.items()}
    calmest = min(exits, key=lambda regime: exits[regime][0], default="")
    rows = []
    for regime, (rate, _) in exits.items():
        yearly = _yearly(rate, register.step)
        gap = yearly - _yearly(exits[calmest][0], register.step)
        chance = _SIGMAS * np.sqrt(variance[regime] + variance[calmest]) / register.step
        if rate > _UNLINKED:
            kind = "unlinked"
        elif yearly > _EXIT:
            kind = "turnover"
        elif gap > max(_GAP, chance):
            kind = "uneven exit"
        else:
            continue
        years = register.years[steps_of(register, regime)]
        rows.append((kind, years[0], years[-1] + register.step, yearly))
    return rows


def describe(register: Counted) -> str | None:
    """The changes in words, with their remedy. None if there are none."""
    changes = find(register)
    if changes.empty:
        return None
    usual = _yearly(min((rate for rate, _ in _exits(register).values()), default=0), register.step)
    sentences = {
        "growth": "the number of people rises by {size:.0%}, as with a top-up sample",
        "decline": "the number of people falls by {size:.0%}, as with a cut or attrition",
        "uneven exit": "{size:.1%} of people leave in a year, against {usual:.1%} in another "
        "regime, as with a cut, attrition or a break in the identifiers",
        "turnover": "{size:.0%} of people leave in a year, as with attrition, a rotating panel "
        "or a break in the identifiers",
        "unlinked": "{size:.0%} of people leave in a year, so identifiers do not link the years",
    }
    found = [
        f"From {first} to {last} {sentences[kind].format(size=abs(size), usual=usual)}."
        for kind, first, last, size in changes.itertuples(index=False)
    ]
    if len(found) > 6:
        found[5:] = [f"register.sample_changes() lists {len(found) - 5} more."]
    rate = _natural_exit(register, np.ones(len(register.years)))
    remedy = _TURNOVER if rate > _EXIT else _RESIZE.format(rate=rate)
    if (changes["kind"] == "unlinked").any():
        remedy = _LINK
    return (
        f"The sample changes by more than demography usually explains. {' '.join(found)} The model "
        f"reads this as people entering or leaving the market, and the counterfactual credits any "
        f"difference between the regimes to the reform. {remedy}"
    )


def _natural_exit(register: Counted, population: Array) -> float:
    """The lowest yearly exit rate of any regime, net of the share by which its sample shrinks."""
    coverage = sizes(register) / population
    # A top-up would hide the losses, so its step is left out.
    topped_up = np.zeros(len(coverage), dtype=bool)
    for kind, first, last, _ in _changes_of_size(register):
        topped_up |= (kind == "growth") & (first <= register.years) & (register.years < last)
    rates = []
    for regime, (rate, _) in _exits(register).items():
        steps = steps_of(register, regime)
        steps = steps[~topped_up[steps]]
        retained = min(coverage[steps + 1].sum() / coverage[steps].sum(), 1) if steps.size else 1
        rates.append(1 - (1 - rate) / retained)
    return _yearly(max(min(rates, default=0.0), 0.0), register.step)


def correct(register: Counted, population: Any, exit_rate: float | None) -> dict[str, Any]:
    """The fields that `Register.correct_sample` changes."""
    exits = _exits(register)
    unlinked = [regime for regime, (rate, _) in exits.items() if rate > _UNLINKED]
    if unlinked:
        raise InputError(f"Hardly anyone is followed to the next year in {unlinked[0]!r}. {_LINK}")
    # What an earlier correction settled stands, unless it is given anew.
    people, assumed = sizes(register), dict(register.assumptions)
    target = people
    if population is not None:
        target, assumed["population"] = _by_year(population, register.years), "as given"
    elif "population" not in assumed:
        target, assumed["population"] = _steady(register), "constant"
    if exit_rate is not None:
        exit_rate = _checks.number("exit_rate", exit_rate, 0, 1, open_top=True)
        assumed["exit_rate"] = f"{100 * exit_rate:g}% a year, as given"
    elif (exit_rate := _natural_exit(register, target)) <= _EXIT:  # Above it, the warning stays.
        assumed.setdefault("exit_rate", f"{exit_rate:.1%} a year, the lowest of any regime")
    if assumed == register.assumptions and np.allclose(target / people, 1, rtol=1e-12, atol=0):
        return {}

    # Every year keeps its composition and takes the population's size.
    factor = target / people
    # One observation then stands for more people, by the mean factor over the population.
    inflation = (factor * target).sum() / target.sum()

    def censored(transitions: Mapping[str, Array]) -> dict[str, Array]:
        """Keep those who stay, and give each cell the exits that the market alone would cause."""
        result = {regime: counts * inflation for regime, counts in transitions.items()}
        # Each cell's chance of staying comes from the regime that loses the fewest people. Where
        # that regime has nobody who stays, the next one speaks for the cell.
        staying = np.zeros(next(iter(result.values())).shape[:2])
        for regime in sorted(exits, key=exits.__getitem__):
            counts = result[regime]
            stayers = counts[..., :-1].sum(axis=2)
            seen = stayers > 0
            new = seen & (staying == 0)
            # Of those who stay in the market, this share stays in the sample too.
            retained = (1 - exits[regime][0]) / (1 - exit_rate) ** register.step
            staying[new] = np.minimum(stayers[new] / counts[new].sum(axis=1) / retained, 1)
            counts[seen, -1] = stayers[seen] * (1 / staying[seen] - 1)
        return result

    return {
        "matches": register.matches * factor[:, None, None],
        "transitions_men": censored(register.transitions_men),
        "transitions_women": censored(register.transitions_women),
        "unit": register.unit * inflation,
        "assumptions": assumed,
    }


def _steady(register: Counted) -> Array:
    """A constant number of people, with a warning if the change that it erases may be real."""
    people = sizes(register)
    growth = np.diff(np.log(people))
    # One or two sudden changes are the survey's design. The rest may be real.
    sudden = np.abs(growth) > _SUDDEN * register.step
    rest = np.cumsum([0, *(growth[~sudden] if sudden.sum() <= 2 else growth)])
    if np.ptp(rest) > max(0.005, 3 * np.sqrt(register.unit / people.mean())):
        warn(_CONSTANT)
    # With the harmonic mean as the steady size, one observation keeps its worth on average.
    return np.full(len(people), 1 / np.mean(1 / people))


def _by_year(population: Any, years: Any) -> Array:
    """The population in each of the years, from a list in order or from a table by year."""
    labels = tuple(map(str, years))
    if isinstance(population, Mapping | pd.Series):
        known = {str(year): size for year, size in population.items()}
        missing = [year for year in labels if year not in known]
        if missing:
            raise InputError(f"population has no {missing[0]}. Give every year of the register.")
        population = [known[year] for year in labels]
    return _checks.array("population", population, [labels], kind="scale")
