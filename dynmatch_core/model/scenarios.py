"""A reform against the world without it, and what drives the difference."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .. import _checks, _display
from .._checks import Labels
from ..errors import InputError, caution
from . import _outcomes, _revaluation
from ._channels import CHANNELS, mix, shapley
from ._revaluation import yearly
from .market import Market
from .path import Path, as_markets, end_to_end, solve_spells, spell_paths

__all__ = ["Counterfactual"]

Markets = Market | Sequence[Market]

# Defaults from the paper: its reform, its last year, and its two sets of types.
_PAPER_REFORM, _PAPER_UNTIL = 2009, 2040
_PAPER_TYPES = ({"U", "C"}, {"U", "CH", "CW"})
_PAPER_MARRIED = ("C", "CH", "CW")
_MOST_YEARS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual(_display.Readable):
    """Two scenarios with one past: the old regime is kept, or a reform replaces it.

    `counterfactual` makes one from an estimate. Every effect is the first scenario less the
    second, so in the paper's case it is the effect of keeping cheap divorce.

    Parameters
    ----------
    before, after : Market, or one for each year from `first_year`
        The old regime and the new. They may differ in any payoff, kernel, entry or choice. A list
        counts from `first_year` for `after` too, whose markets before `reform_year` are not used.
    men, women : (X,) and (Y,)
        The masses in `first_year`.
    first_year, reform_year : int
        The first year simulated, and the first year of the new regime.
    until : int, optional
        The last year simulated, at most 1,000 years after the reform. The default is the paper's
        2040 or, where that is out of reach, 31 years after the reform, as 2040 is after 2009.
    names : pair of str
        What to call the two scenarios.
    married : collection of str, optional
        The married types. By default they are those whose first word is C, CH or CW. That
        is a guess unless the types are the paper's, so it then comes with a warning.
    notice : int
        How many years ahead the reform is announced. With 0 it is a surprise.
    alternative : Market or sequence of them, optional
        What holds from `reform_year` in the first scenario, in place of `before`.
    last_observed : int, optional
        Later years are marked as projected.
    step : int
        The years in one period of the markets, as for a survey with a wave every second year. The
        markets' discount, payoffs and flows are those of a period, and a list has one market a
        period. So are the results' welfare and choices. All dates stay in years, and `until` is
        rounded down to the start of a period.
    """

    before: Markets
    after: Markets
    men: ArrayLike
    women: ArrayLike
    _: KW_ONLY
    first_year: int
    reform_year: int
    until: int | None = None
    names: tuple[str, str] = ("low", "high")
    married: Collection[str] | None = None
    notice: int = 0
    alternative: Markets | None = None
    last_observed: int | None = None
    step: int = 1

    def __post_init__(self) -> None:
        first = _checks.whole("first_year", self.first_year, 0)
        reform = _checks.whole("reform_year", self.reform_year, first, first + _MOST_YEARS)
        until = _default_until(reform) if self.until is None else self.until
        until = _checks.whole("until", until, reform, reform + _MOST_YEARS)
        step = _checks.whole("step", self.step, 1, _MOST_YEARS)
        if len(self.names) != 2 or self.names[0] == self.names[1]:
            raise InputError(f"names is {self.names!r}. Give the scenarios two different names.")
        like = as_markets(self.before, "before")[0]
        vars(self).update(
            first_year=first,
            reform_year=reform,
            until=until - (until - first) % step,
            step=step,
            _until_is_default=self.until is None,
            notice=_checks.whole("notice", self.notice, 0, reform - first),
            married=_married_types(self.married, like.types_men + like.types_women),
            men=_checks.array("men", self.men, [like.types_men]),
            women=_checks.array("women", self.women, [like.types_women]),
        )
        # Each regime becomes a tuple of markets, with its types in the order of the first.
        for name in ("before", "after", "alternative"):
            if (given := getattr(self, name)) is not None:
                vars(self)[name] = tuple(as_markets(given, name, like))
        self._period("reform_year", reform)
        self._period("reform_year less notice", reform - self.notice)
        self._warn_if_miscounted("after")
        self._warn_if_miscounted("alternative")

    def _period(self, name: str, year: int) -> int:
        """How many periods after the first year this year is."""
        period, between = divmod(year - self.first_year, self.step)
        if between:
            raise InputError(
                f"{name} is {year}, but the periods begin every {self.step} years from "
                f"{self.first_year}. Use {year - between} or {year - between + self.step}."
            )
        return period

    @property
    def _reform(self) -> int:
        """The first period of the new regime."""
        return self._period("reform_year", self.reform_year)

    def _warn_if_miscounted(self, name: str) -> None:
        """Notice a list of markets that seems to count from the reform, not from the first year."""
        markets, before = list(getattr(self, name) or ()), as_markets(self.before)
        if all(market is markets[-1] for market in markets[: self._reform]):
            return
        # Either it ends before the reform, or it is a passing policy that starts too early.
        passing = markets[-1] is before[-1] and markets[0] is not before[0]
        if len(markets) <= self._reform or passing:
            caution(
                f"{name} counts from first_year, {self.first_year}, so its first {self._reform} "
                f"markets come before the reform and are not used. If it should count from "
                f"{self.reform_year}, put the old regime's first {self._reform} in front of it."
            )

    def replace(self, **changes: Any) -> "Counterfactual":
        """A copy with some fields changed, such as ``notice=3``."""
        if vars(self)["_until_is_default"]:
            changes.setdefault("until", None)  # so that it follows a new reform_year
        return dataclasses.replace(self, **changes)

    @property
    def years(self) -> Any:
        """The years simulated: the first of each period."""
        return np.arange(self.first_year, cast(int, self.until) + 1, self.step)

    @property
    def _regimes(self) -> tuple[list[Market], list[Market]]:
        """What holds from the reform's year on, in the first scenario and in the second."""
        return as_markets(self.alternative or self.before), as_markets(self.after)

    def _spells(self, regime: list[Market]) -> list[tuple[list[Market], int]]:
        """What people foresee until the reform is announced and from then on, and for how long."""
        before, reform = as_markets(self.before), self._reform
        news = reform - self.notice // self.step
        notice = yearly(before, reform)[news:]
        later = regime[reform:] or regime[-1:]
        return [(before, news), (notice + later, len(self.years) - news)]

    @cached_property
    def _solved(self) -> list[list[Path]]:
        """Each scenario's path before the reform is announced, if it has one, and from then on."""
        return [spell_paths(self._spells(each), self.men, self.women) for each in self._regimes]

    @cached_property
    def paths(self) -> dict[str, Path]:
        """Each scenario's path."""
        return dict(zip(self.names, map(end_to_end, self._solved), strict=True))

    @property
    def present_value(self) -> "pd.Series[float]":
        """The welfare of all years to come, discounted to the year of the reform's announcement.

        It has the entries of a row of `summary`, in the units of the payoffs times those of the
        masses. It counts those who enter later and the years after `until`.
        """
        values = [pd.Series([paths[-1].value], ["present value"]) for paths in self._solved]
        return self._compared(*values).iloc[0]

    def _compared(self, kept: "pd.Series[float]", reformed: "pd.Series[float]") -> pd.DataFrame:
        """The two scenarios' outcomes side by side, with the first less the second."""
        added = {"difference": kept - reformed, "relative": (kept - reformed) / reformed.abs()}
        names = [f"{name} scenario" if name in added else name for name in self.names]
        return pd.concat([kept, reformed], axis=1, keys=names).assign(**added)

    def _stack(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """Join a frame for each scenario, and turn their periods into years."""
        frame = pd.concat(frames, keys=self.names, names=["scenario"]).reset_index("scenario")
        frame.insert(1, "year", self.first_year + self.step * frame.pop("period"))
        last = self.until if self.last_observed is None else self.last_observed
        return frame.assign(projected=frame.year > last).reset_index(drop=True)

    @property
    def couples(self) -> pd.DataFrame:
        """Households by scenario, year, man and woman: mass, and share of that year's people."""
        return self._stack([_outcomes.households(path) for path in self.paths.values()])

    @property
    def individuals(self) -> pd.DataFrame:
        """People by scenario, year, sex and type: mass, share, lifetime utility and welfare."""
        return self._stack([_outcomes.with_shares(p, p.individuals()) for p in self.paths.values()])

    @property
    def choices(self) -> pd.DataFrame:
        """Couples' choices by scenario, year, man, woman and option.

        ``mass`` is the couples who take the option, and ``share`` their share of that cell's
        couples. Markets without choices give no rows.
        """
        return self._stack([_outcomes.choices(path) for path in self.paths.values()])

    @property
    def welfare(self) -> pd.DataFrame:
        """By scenario and year: welfare, its parts surplus and entropy, people and per_head."""
        return self._stack([_outcomes.welfare(path) for path in self.paths.values()])

    def _headlines(self, levels: bool) -> list[pd.DataFrame]:
        """Each scenario's outcomes by year. A couple or an option that it lacks counts as 0."""
        tables = [_outcomes.headline(p, self.married or (), levels) for p in self.paths.values()]
        outcomes = tables[0].columns.union(tables[1].columns, sort=False)
        return [table.reindex(columns=outcomes, fill_value=0.0) for table in tables]

    def to_frame(self, *, levels: bool = False) -> pd.DataFrame:
        """The rows of `summary` for every year: scenario, year, outcome and value."""
        tables = self._headlines(levels)
        return self._stack([table.reset_index(names="period").melt("period") for table in tables])

    def summary(self, year: int | None = None, *, levels: bool = False) -> pd.DataFrame:
        """The outcomes in one year, by default the last, with their difference.

        Couples and people are shares of that year's population, so they move with its size too.
        With `levels` they are masses, in the units of `men` and `women`, and a row gives the
        people. The column ``difference`` is the first scenario less the second, and ``relative``
        is that over the second's value. Welfare is that one year's: see `present_value` for all.

        Types are those with which people begin the year. So couples who choose to marry count as
        cohabiting in that year, and have a row of their own, as each option of a choice has.
        """
        year = self.until if year is None else year
        period = self._period("year", _checks.whole("year", year, self.first_year, self.years[-1]))
        return self._compared(*(table.iloc[period] for table in self._headlines(levels)))

    def vary(
        self, channels: Collection[str] = CHANNELS, *, psi: float = 1.0, marriage_entry: float = 1.0
    ) -> "Counterfactual":
        """The counterfactual in which the first scenario keeps only some of the old regime.

        Parameters
        ----------
        channels : collection of str
            What it keeps. The rest is as after the reform.

            - ``"insiders"``: the surplus (and so psi), the singles' payoffs and the scales.
            - ``"outsiders"``: the chance that an unmarried person who stays in the market marries.
            - ``"roles"``: which type people become, given whether they marry; and all moves of the
              married types, re-partnering among them.
            - ``"demography"``: the chance of staying in the market, and entry.
        psi : float
            Multiplies the gap between the regimes in the surplus and in the singles' payoffs.
        marriage_entry : float
            Multiplies the unmarried's chance of marrying.

        Raises
        ------
        InputError
            If couples have choices. The channels take every change of type as an input, so
            `decompose` and `break_even` refuse such markets too.
        """
        channels = [channels] if isinstance(channels, str) else channels
        if unknown := [name for name in channels if name not in CHANNELS]:
            raise InputError(f"channels has {unknown[0]!r}. Choose from {list(CHANNELS)}.")
        psi = _checks.number("psi", psi, -1e3, 1e3)
        factor = _checks.number("marriage_entry", marriage_entry, 0, 1e6)
        self._refuse_choices(
            "so their moves between types respond to every payoff and cannot be split into "
            "channels. Build the market that you want with Market.replace, and pass it as "
            "replace(alternative=...)."
        )
        married = self._known_married()
        years = max(len(regime) for regime in self._regimes)
        if years > 1:  # A list that ended before the reform would look miscounted.
            years = max(years, self._reform + 1)
        pairs = zip(*(yearly(regime, years) for regime in self._regimes), strict=True)
        mixed = [mix(new, old, married, channels, psi, factor) for old, new in pairs]
        return self.replace(alternative=mixed)

    def _refuse_choices(self, reason: str) -> None:
        choices = [c for regime in self._regimes for market in regime for c in market.choices]
        if choices:
            cell, options = (choices[0].man, choices[0].woman), list(choices[0].options)
            raise InputError(f"The couples of {cell} have a choice among {options}, {reason}")

    def _known_married(self) -> Collection[str]:
        if not self.married:
            raise InputError("No type is known to be married. Name the married types in married=.")
        return self.married

    def _last_year(self, levels: bool = False) -> "pd.Series[float]":
        """The first scenario's outcomes in the last year. The second is not solved."""
        path = solve_spells(self._spells(self._regimes[0]), self.men, self.women)
        return _outcomes.headline(path, self.married or (), levels).iloc[-1]

    def decompose(self, *, levels: bool = False) -> pd.DataFrame:
        """The last year's differences, split among the channels of `vary` by Shapley's rule.

        A channel's part is what switching it on adds, averaged over all orders of switching.
        The column ``total`` is the difference in `summary`, which the parts add up to. `levels`
        is as there.
        """
        total = self.summary(levels=levels).difference

        def outcomes(channels: Collection[str]) -> "pd.Series[float]":
            return self.vary(channels)._last_year(levels).reindex(total.index, fill_value=0.0)

        return pd.DataFrame({**shapley(outcomes), "total": total})

    def break_even(self, channels: Collection[str] = ("insiders",)) -> float:
        """The rise in entry into marriage that leaves the last year's married couples unchanged.

        The first scenario keeps the old regime's `channels`. The unmarried's chance of marrying
        is then multiplied by 1 plus the result, so 0.05 is a rise of 5%.
        """
        target = self.vary(())._last_year()["married couples"]

        def excess(factor: float) -> float:
            varied = self.vary(channels, marriage_entry=factor)
            return float(varied._last_year()["married couples"] - target)

        unchanged = excess(1.0)
        if abs(unchanged) < 1e-12:
            return 0.0
        # Widen the search until the excess changes sign, then close in on the root.
        for bound in (2.0, 10.0, 1e3) if unchanged < 0 else (0.5, 0.0):
            if excess(bound) * unchanged <= 0:
                return float(brentq(excess, 1.0, bound, xtol=1e-10)) - 1
        raise InputError(
            f"No change in entry into marriage closes the gap in married couples by {self.until}. "
            "Choose a later year, or fewer channels."
        )

    def revalue(self, *, divorced: float = 0.0, saving: bool = False) -> pd.DataFrame:
        """Welfare on the same paths, with the divorced valued otherwise than in the paper.

        Parameters
        ----------
        divorced : float
            Added each period to the payoff of a single of a married type (0 in the paper).
            The payoffs of couples and of their options shift with it, so that every choice stays
            the same. Each regime's shift follows its own kernels, so a surplus that the regimes
            shared may then differ between them. A specification that rules this out does identify
            the payoff of the divorced, if weakly.
        saving : bool
            Read psi as a fee that the divorced save, not as a loss to those who stay. Under the
            old regime married couples then get it back, and a divorced person gets half the mean
            psi of the marriages of their type. This is accounting: nobody responds to it. So it is
            refused where couples have choices.

        Returns
        -------
        DataFrame
            Scenario, year, welfare and per_head.
        """
        utility = _checks.number("divorced", divorced, -1e6, 1e6)
        married = self._known_married() if utility else ()
        if saving:
            self._refuse_choices(
                "so they would respond to a saving that they foresee. Put it in the singles' "
                "payoffs, with Market.replace(single_men=..., single_women=...)."
            )
        frames = []
        for path, regime in zip(self.paths.values(), self._regimes, strict=True):
            spells = self._spells(regime)
            welfare = path.welfare + _revaluation.from_utility(path, spells, married, utility)
            if saving:
                welfare += _revaluation.from_saving(path, spells, as_markets(self.after))
            frame = _outcomes.welfare(dataclasses.replace(path, welfare=welfare))
            frames.append(frame[["period", "welfare", "per_head"]])
        return self._stack(frames)

    def _parts(self) -> list[str | pd.DataFrame]:
        # Shares and totals get a table each, since no one number format suits both.
        first, second = self.names
        summary, present = self.summary(), self.present_value.to_frame().T
        kept = "is kept" if self.alternative is None else "holds in its alternative form"
        period = "that year's" if self.step == 1 else f"those of a period of {self.step} years"
        return [
            f"Outcomes in {self.until} if {first!r} {kept}, and if {second!r} replaces it in "
            f"{self.reform_year}. Each difference is {first!r} less {second!r}.",
            f"People and couples are shares of the population. Choices and welfare are {period}.",
            summary.drop("welfare"),
            f"Total welfare in {self.until}, and that of all years from "
            f"{self.reform_year - self.notice} on, discounted to then:",
            pd.concat([summary.loc[["welfare"]], present]),
        ]


def _default_until(reform_year: int) -> int:
    if reform_year <= _PAPER_UNTIL <= reform_year + _MOST_YEARS:
        return _PAPER_UNTIL
    return reform_year + _PAPER_UNTIL - _PAPER_REFORM


def _married_types(given: Collection[str] | None, types: Labels) -> Labels:
    """The types that the user calls married, or else those that the paper would."""
    known = list(dict.fromkeys(types))  # a label that both sexes have counts once
    if given is not None:
        named = [given] if isinstance(given, str) else [str(label) for label in given]
        if unknown := [label for label in named if label not in known]:
            raise InputError(f"married has the unknown type {unknown[0]!r}. The types are {known}.")
        return tuple(dict.fromkeys(named))
    guessed = [label for label in known if label.split()[0] in _PAPER_MARRIED]
    first_words = {label.split()[0] for label in known}
    if guessed and not any(first_words <= labels for labels in _PAPER_TYPES):
        caution(
            f"Of the types {known}, {guessed} count as married, only because the paper's married "
            "types are called C, CH and CW. Name the married types in married=, or give "
            "married=[] if there are none."
        )
    return tuple(guessed)
