"""Our extension of the paper: a Dutch market in which couples choose to marry.

U is unmarried, and a type whose label starts with M begins the year married. An M who is single
divorces this year and is U next year. Couples choose between ``"cohabit"`` and ``"marry"``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import logit

from .. import _checks
from .._checks import SINGLE, Array
from ..errors import InputError
from ..model.calibration import calibrate
from ..model.choice import Choice
from ..model.market import Market
from ..model.path import Path, solve_path
from ..model.static import Equilibrium
from ..model.steady import steady_state
from .marriages import CALM, fit_marriages
from .reported_divorces import POOLED_DROP

__all__ = [
    "DUTCH_2010", "CheapDivorce", "Counts", "dutch_market", "lasting_market", "yearly_counts",
]  # fmt: skip

_SURVIVAL = 0.988  # of the unmarried and the divorcing: an assumption
_SCALES = {"U": 1.0, "E": 0.28, "M": 0.28}  # the paper's for U, and for CH
_JUMP = -float(np.log(1 - POOLED_DROP))


class Counts(NamedTuple):
    """One year's couples, single people, weddings and divorces."""

    married: float
    cohabiting: float
    single_men: float
    single_women: float
    weddings: float
    divorces: float


#: The Netherlands in 2010. The stocks are from the register counts that Hubner and Kabatek publish
#: with their code, and cover all ages. The weddings and divorces are from Statistics Netherlands.
DUTCH_2010 = Counts(3_492_114, 778_944, 4_156_675, 3_799_492, weddings=75_399, divorces=32_544)


class _Stage(NamedTuple):
    """The couples who begin the year as one type."""

    together: float
    parting: float
    moves: dict[str, float]  # the chance of each type next year, for those who stay together


def dutch_market(
    counts: Counts | Sequence[Counts] = DUTCH_2010,
    tau: float | Sequence[float] = 0.56,
    *,
    discount: float = 0.9,
    early: tuple[float, float] | None = None,
) -> Market:
    """The market that has these counts as its steady state.

    Of the unmarried, 0.988 survive each year. Marriages survive at the rate at which weddings just
    replace them, and every wedding is of a cohabiting couple. The scales are 1 and 0.28.

    Parameters
    ----------
    counts : Counts, or several
        With several, each is a group of people who match only among themselves. Their types are
        U1, M1, U2, M2 and so on.
    tau : float, or one for each group
        The scale of the choice to marry. The default is the sum of two spouses' scales, which
        makes weddings as responsive as divorces.
    discount : float
        The discount factor.
    early : (years, share), optional
        Give marriages an early stage, which lasts this many years on average and has this share
        of all divorces. The later stage is the type ``"M late"``.

    Examples
    --------
    >>> steady_state(dutch_market()).choices["U", "U"].round(3)
    array([0.902, 0.098])
    """
    groups = _checked_groups(counts)
    names = [""] if len(groups) == 1 else [str(i + 1) for i in range(len(groups))]
    taus = _checks.array("tau", tau, [tuple(names)], kind="scale")
    courses = []
    for name, group, scale in zip(names, groups, taus, strict=True):
        # The couples and the divorces in each stage of marriage.
        m, late = f"M{name}", f"M{name} late"
        lasts = 1 - (group.weddings - group.divorces) / group.married
        stages = {f"U{name}": _Stage(group.cohabiting, 0, {})}
        stages[m] = _Stage(group.married, group.divorces, {m: lasts})
        if early:
            ageing = lasts / _checks.number("The early stage's length", early[0], 1, 100)
            share = _checks.number("The early stage's share of divorces", early[1], 0.01, 0.99)
            divorces = share * group.divorces
            # At rest, as many couples leave the early stage as the weddings bring into it.
            young = (group.weddings - divorces) / (1 - lasts + ageing)
            stages[m] = _Stage(young, divorces, {m: lasts - ageing, late: ageing})
            stages[late] = _Stage(group.married - young, group.divorces - divorces, {late: lasts})
        courses.append((group, scale, stages))
    return _at_rest(courses, discount)


def lasting_market(
    counts: Counts = DUTCH_2010,
    tau: float = 0.56,
    troubled: float = 0.2,
    recovery: float = 0.1,
    parting: float = 0.08,
    duration: float = 14.5,
    *,
    discount: float = 0.9,
    **structure: Any,
) -> Market:
    """A market like `dutch_market`, but in which couples have a past.

    Two U who move in together are E next year: established cohabitants, who may choose to marry.
    A marriage begins as ``"M young"``, and becomes ``"M troubled"`` or ``"M settled"``.

    Parameters
    ----------
    counts, tau, discount
        As in `dutch_market`, for one group.
    troubled, recovery, duration, **structure
        The course of a marriage, as in `marriages.fit_marriages`.
    parting : float
        An established cohabiting couple's yearly chance of parting.

    Examples
    --------
    >>> lasting_market().types_men
    ('U', 'E', 'M young', 'M troubled', 'M settled')
    """
    if not isinstance(counts, Counts):
        raise InputError(f"Give counts as one Counts({', '.join(Counts._fields)}).")
    _checked_groups(counts)
    parting = _checks.number("parting", parting, CALM, 0.99)
    flows = counts.married, counts.weddings, counts.divorces
    chain = fit_marriages(*flows, troubled, recovery, duration, **structure)

    # The couples who begin the year as each type. The E are last year's unwed cohabitants.
    unwed = _SURVIVAL * counts.cohabiting - counts.weddings
    established = unwed * (1 - parting)
    stages = {"U": _Stage(counts.cohabiting - established, 0, {"E": _SURVIVAL})}
    stages["E"] = _Stage(established, unwed * parting, {})
    for each, chance, moves, mass in zip(*chain, counts.weddings * chain.years()[0], strict=True):
        later = dict(zip(chain.types, moves, strict=True))
        stages[each] = _Stage(mass * (1 - chance), mass * chance, later)
    _checked_groups(counts._replace(cohabiting=established))  # Only they can supply the weddings.
    parted = sum(stage.parting for stage in stages.values())
    if parted >= (singles := min(counts.single_men, counts.single_women)):
        raise InputError(
            f"{parted:,.0f} couples would part each year, more than the {singles:,.0f} single "
            "people of one sex. Lower parting, or count those who have just parted as single."
        )
    return _at_rest([(counts, tau, stages)], discount)


def _at_rest(groups: list[tuple[Counts, float, dict[str, _Stage]]], discount: float) -> Market:
    """The market that rests at each group's stages, if each type matches only its own kind.

    A group has its counts, its tau and its stages. They begin with U, and the couples in the last
    unmarried one choose whether to move on to the first married one.
    """
    # Households by cell, and the chance of each next type by own type and partner.
    households: dict[tuple[str, str], float] = {}
    moves: dict[tuple[str, str, str], float] = {}
    choices, shares = [], {}
    for counts, tau, stages in groups:
        # Those who part are single for the year, and all singles are U next year.
        u, parted = next(iter(stages)), sum(stage.parting for stage in stages.values())
        for each, stage in stages.items():
            households[each, each] = stage.together
            households[each, SINGLE] = households[SINGLE, each] = stage.parting
            moves |= {(each, each, later): chance for later, chance in stage.moves.items()}
            moves[each, SINGLE, u] = _SURVIVAL
        households[u, SINGLE] = counts.single_men - parted
        households[SINGLE, u] = counts.single_women - parted

        unwed, wed = next(pair for pair in pairwise(stages) if pair[1].startswith("M"))
        future = {"cohabit": {unwed: _SURVIVAL}, "marry": {wed: _SURVIVAL}}
        choices.append(Choice(unwed, unwed, tau, {"cohabit": 0.0, "marry": 0.0}, future, future))
        marry = counts.weddings / _SURVIVAL / stages[unwed].together
        shares[unwed, unwed] = [1 - marry, marry]

    # The payoffs of 0 only hold the place of those that the calibration finds.
    types = [man for man, woman in households if man == woman]
    scales, kernel = [_SCALES[each[0]] for each in types], pd.Series(moves)
    given: dict[str, Any] = {"types_men": types, "types_women": types, "choices": choices}
    given |= {"kernel_men": kernel, "kernel_women": kernel.swaplevel(0, 1), "discount": discount}
    flows = Market(np.zeros((len(types), len(types))), scales, scales, **given)
    return calibrate(flows, pd.Series(households).unstack(fill_value=0), shares)


def _checked_groups(counts: Counts | Sequence[Counts]) -> list[Counts]:
    """The groups as a list, if a steady state can have the counts of each."""
    groups = [counts] if isinstance(counts, Counts) else list(counts)
    if not groups or not all(isinstance(group, Counts) for group in groups):
        raise InputError(f"Give counts as Counts({', '.join(Counts._fields)}), or a list of them.")
    for group in groups:
        _checks.array("counts", group, [Counts._fields], kind="scale")
        if group.divorces > group.weddings:
            raise InputError(
                f"There are {group.divorces:,.0f} divorces and only {group.weddings:,.0f} "
                "weddings, so married couples must dwindle. Take a year nearer a steady state."
            )
        if group.weddings >= _SURVIVAL * group.cohabiting:
            raise InputError(
                f"{group.cohabiting:,.0f} cohabiting couples cannot supply {group.weddings:,.0f} "
                "weddings a year. Count engaged couples who live apart as cohabiting."
            )
    return groups


def _married(market: Market | Path) -> Any:
    """For each type, whether it begins the year married."""
    return np.array([label.startswith("M") for label in market.types_men])


def yearly_counts(path: Path) -> pd.DataFrame:
    """A path of such a market as yearly counts: the fields of `Counts`, and the people."""
    couples, married = np.diagonal(path.matching, axis1=1, axis2=2)[:, :-1], _married(path)
    marrying = [
        couples[:, path.types_men.index(man)] * shares[:, path.options[man, woman].index("marry")]
        for (man, woman), shares in path.choices.items()
    ]
    single_men = path.matching[:, :-1, -1]
    counts = {
        "married": couples @ married,
        "cohabiting": couples @ ~married,
        "single_men": single_men.sum(axis=1),
        "single_women": path.matching[:, -1].sum(axis=1),
        "weddings": _SURVIVAL * np.sum(marrying, axis=0),
        "divorces": single_men @ married,
        "people": path.men.sum(axis=1) + path.women.sum(axis=1),
    }
    return pd.DataFrame(counts).rename_axis("year")


@dataclass(frozen=True, eq=False)
class CheapDivorce:
    """A lasting cut in the cost of divorce, which comes as a surprise to a market at rest.

    Parameters
    ----------
    market : Market
        From `dutch_market` or `lasting_market`.
    jump : float
        By how much the cut raises the first year's log odds of divorce. The default is the paper's.
    foreseen : float
        What couples take their own risk of divorce to be when they marry, as a multiple of the true
        one. It scales what the cut is worth to them at the wedding.

    Examples
    --------
    >>> reform = CheapDivorce(dutch_market())
    >>> round(reform.saving, 4), round(reform.effect(responsiveness=1), 2)
    (0.0732, -0.41)
    """

    market: Market
    jump: float = _JUMP
    foreseen: float = 1.0

    @cached_property
    def rest(self) -> Equilibrium:
        """The steady state before the cut."""
        return steady_state(self.market)

    @cached_property
    def saving(self) -> float:
        """What each divorce saves, in units of utility. The two spouses share it equally."""

        def log_odds(saving: float) -> float:
            first = yearly_counts(self._solve(_cheaper(self.market, saving), 1)).iloc[0]
            return float(np.log(first.divorces / first.married))

        target = log_odds(0.0) + _checks.number("jump", self.jump, 1e-6, 1)
        enough = 3 * self.jump
        # Couples who will soon part anyway need more to sway them.
        while log_odds(enough) < target:
            enough *= 2
        return float(brentq(lambda saving: log_odds(saving) - target, 0, enough, xtol=1e-9))

    def _solve(self, market: Market, years: int) -> Path:
        return solve_path(market, self.rest.men, self.rest.women, years)

    def markets(self, responsiveness: float) -> tuple[Market, Market]:
        """The markets with costly and with cheap divorce.

        `responsiveness` divides the scale of the choice to marry. The payoffs are calibrated
        again, so the steady state with costly divorce stays the same.
        """
        factor = _checks.number("responsiveness", responsiveness, 1e-3, 1e3)
        keener = [choice.replace(scale=choice.scale / factor) for choice in self.market.choices]
        costly = calibrate(
            self.market.replace(choices=keener), self.rest.matching, self.rest.choices
        )
        cheap = _cheaper(costly, self.saving)
        if self.foreseen == 1:
            return costly, cheap
        # Shift the payoff of marrying until the log odds rise by the part that couples foresee.
        # Each shift also changes the value of waiting a little, so it takes a few rounds.
        wanted = _checks.number("foreseen", self.foreseen, 0, 10) * self._rise_in_log_odds(cheap)
        for _ in range(6):
            excess = self._rise_in_log_odds(cheap) - wanted
            choices = [
                c.replace(payoff={**c.payoff, "marry": c.payoff["marry"] - c.scale * too_much})
                for c, too_much in zip(cheap.choices, excess, strict=True)
            ]
            cheap = cheap.replace(choices=choices)
        return costly, cheap

    def _rise_in_log_odds(self, market: Market) -> Array:
        """The rise in each group's log odds of marrying, in the first year."""
        shares = self._solve(market, 1).choices
        return np.array([logit(shares[c][0, 1]) - logit(self.rest.choices[c][1]) for c in shares])

    def path(self, responsiveness: float, years: int = 30) -> Path:
        """The path under cheap divorce, from the year of the cut to `years` years later."""
        return self._solve(self.markets(responsiveness)[1], _checks.whole("years", years, 0) + 1)

    def effects(self, responsiveness: float, years: int = 30) -> "pd.Series[float]":
        """The extra married couples per 100 people, in each year from the cut on."""
        counts = yearly_counts(self.path(responsiveness, years))
        couples = np.diag(self.rest.matching)[:-1] @ _married(self.market)
        before = couples / (self.rest.men.sum() + self.rest.women.sum())
        return 100 * (counts.married / counts.people - before)

    def effect(self, responsiveness: float, years: int = 30) -> float:
        """The last of `effects`."""
        return float(self.effects(responsiveness, years).iloc[-1])

    def break_even(self, years: int = 30) -> float:
        """The responsiveness at which there are as many married couples after `years` as before.

        It is relative to the market's own `tau`: weddings balance divorces at a scale of `tau`
        divided by this number. So it is the book's :math:`R` only at the default `tau` of 0.56.
        """
        low, high = 0.01, 100.0
        if self.effect(high, years) < 0:
            raise InputError(
                f"Even at a responsiveness of {high:g}, married couples are fewer after {years} "
                "years. Choose a later year, or let couples foresee more of their risk."
            )
        if self.effect(low, years) > 0:
            raise InputError(
                f"Even at a responsiveness of {low:g}, married couples are more numerous after "
                f"{years} years, so there is no break-even. Use effect() to see by how many."
            )
        return float(brentq(self.effect, low, high, args=(years,), rtol=1e-5))


def _cheaper(market: Market, saving: float) -> Market:
    """The market in which each divorcing spouse gets half of the saving."""
    each = saving / 2 * _married(market)
    return market.replace(
        single_men=market.single_men + each, single_women=market.single_women + each
    )
