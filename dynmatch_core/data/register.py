"""A register: yearly counts of households, and transitions by regime."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks, _display
from .._checks import EXIT, SINGLE, Array, Labels
from ..errors import InputError
from . import _sample_changes, _timing
from ._counted import Counted, ledgers

__all__ = ["Flows", "Register"]

ASSUMED = ("population", "exit_rate", "timing", "roles")


class Flows(NamedTuple):
    """One regime's law of motion, in the shapes that a market takes."""

    kernel_men: Array
    kernel_women: Array
    entry_men: Array
    entry_women: Array


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Register(Counted, _display.Readable):
    """The counts that the model is estimated on.

    Parameters
    ----------
    years : (T,)
        Consecutive years, or evenly spaced waves such as 2001, 2003, 2005. With waves, "next
        year" below is the next wave, and one period of a market is one `step`.
    regimes : sequence of str
        Each year's regime. The step from a year to the next belongs to the earlier year's.
    types_men, types_women : sequence of str
        The labels of the X and Y types.
    matches : (T, X+1, Y+1)
        Households by year, man and woman. The last column and row are the singles.
    transitions_men : mapping from regime to (X, Y+1, X+1)
        Men by type, partner and next year's type, pooled over the regime's years. The last next
        type is exit.
    transitions_women : mapping from regime to (X+1, Y, Y+1)
        Women by partner, type and next year's type.
    notes : DataFrame, optional
        What the reader that built the register removed or recoded.
    unit : float
        The number of counted people that one independent observation stands for, so that a
        count's sampling variance is ``unit`` times the count. It is 1 without weights.
    from_panel : bool
        Whether the counts follow the same people from year to year. If so, the years are not
        independent, and only redrawing the panel's histories gives honest intervals.
    assumptions : mapping, optional
        What was assumed to get these counts, in words. `correct_sample` fills in ``"population"``
        and ``"exit_rate"``, `correct_timing` fills in ``"timing"``, and a panel read with
        ``keep_role=False`` has ``"roles"``. They are printed, saved, and kept by `replace`.
    """

    def __init__(
        self,
        years: Any,
        regimes: Sequence[str],
        types_men: Sequence[str],
        types_women: Sequence[str],
        matches: Any,
        transitions_men: Mapping[str, Any],
        transitions_women: Mapping[str, Any],
        notes: pd.DataFrame | None = None,
        unit: float = 1.0,
        from_panel: bool = False,
        assumptions: Mapping[str, str] | None = None,
    ) -> None:
        assumed = {} if assumptions is None else assumptions
        if not isinstance(assumed, Mapping) or not set(assumed) <= set(ASSUMED):
            raise InputError(f"assumptions must map some of {ASSUMED} to a few words each.")
        years = _evenly_spaced(years)
        names = _regime_names(regimes, years)
        men = _checks.labels("types_men", types_men)
        women = _checks.labels("types_women", types_women)
        for name, types in (("types_men", men), ("types_women", women)):
            if not types:
                raise InputError(f"{name} has no types. The market needs both sexes.")
        rows, columns = (*men, SINGLE), (*women, SINGLE)
        matches = _checks.array("matches", matches, [tuple(map(str, years)), rows, columns])
        if matches[:, -1, -1].any():
            raise InputError("matches counts households of 'single' with 'single'. Make them 0.")
        for year, counts in zip(years, matches, strict=True):
            if not counts.any():
                raise InputError(f"matches counts nobody in {year}. Add that year's households.")
        his, hers = [men, columns, (*men, EXIT)], [rows, women, (*women, EXIT)]
        vars(self).update(
            years=years,
            regimes=names,
            types_men=men,
            types_women=women,
            matches=matches,
            transitions_men=_by_regime("transitions_men", transitions_men, names, his),
            transitions_women=_by_regime("transitions_women", transitions_women, names, hers),
            notes=notes,
            unit=_checks.number("unit", unit, 1e-12, 1e12),
            from_panel=bool(_checks.one_of("from_panel", from_panel, (True, False))),
            assumptions={name: str(assumed[name]) for name in ASSUMED if name in assumed},
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle through the checks, which make the arrays read-only and fill in new fields."""
        Register.__init__(self, **state)

    @property
    def population(self) -> float:
        """The first year's men plus women. Masses are shares of it."""
        return float(self.matches[0, :-1].sum() + self.matches[0, :, :-1].sum())

    @property
    def shares(self) -> Array:
        """The matchings as masses, with shape (T, X+1, Y+1)."""
        return self.matches / self.population

    def replace(self, **changes: Any) -> "Register":
        """A copy with some fields changed, checked as a new register is."""
        return _checks.replaced(self, changes, "field")

    def flows(self, regime: str) -> Flows:
        """A regime's kernels and net entry.

        A kernel is the transitions as shares of their cell. Net entry is the mean of next year's
        mass less what the kernel carries there. Where that is negative, entry is 0 and the flows
        into that type shrink in proportion. A cell that nobody occupied during the regime
        borrows its transitions from the other regimes or, failing that, from its type.
        """
        men, women = ledgers(self, regime)
        (kernel_men, entry_men), (kernel_women, entry_women) = men.flows(), women.flows()
        return Flows(kernel_men, kernel_women.swapaxes(0, 1), entry_men, entry_women)

    def sample_changes(self) -> pd.DataFrame:
        """The changes in the sample that neither demography nor chance explains.

        `estimate` warns of these. Each row has a ``kind``, the ``first`` and ``last`` year, and
        a ``size``. The kinds are:

        - ``"growth"`` and ``"decline"``: the number of people moves by 3% more than usual in one
          year. Or, through a regime, it moves by 2.5% a year, or by 1.5 points a year more than
          in another regime. The size is the whole relative change.
        - ``"uneven exit"``: the share who leave in a year is 1.5 points above another regime's.
        - ``"turnover"``: that share is above 12%.
        - ``"unlinked"``: it is above 90%. For these three kinds, the size is the share.

        Slower changes look like demography, and are not found. Between waves, the limits and the
        shares who leave are still yearly. What `correct_sample` has settled is not listed.
        """
        return _sample_changes.find(self)

    def sample_warning(self) -> str | None:
        """`sample_changes` in words, with the remedy. None if the sample is steady."""
        return _sample_changes.describe(self)

    def correct_sample(self, population: Any = None, exit_rate: float | None = None) -> "Register":
        """A copy in which top-ups, cuts, attrition and rotation are not entry and exit.

        Each year's households are scaled to the population. Each cell's chance of exit is the
        same in all regimes. It comes from the regime that loses the fewest people, with losses
        beyond `exit_rate` taken as leaving the sample but not the market. This is right if every
        year's sample is representative, and if those who drop out would have moved between types
        as the others do. Use weights to make it so. It is not for counts of a whole population,
        whose growth is real. The copy's ``assumptions`` say what was done, and doing it again
        changes nothing.

        Parameters
        ----------
        population : sequence, or mapping from year to number, optional
            The true number of people in each year, in any unit, or one number if it is constant.
            By default it is taken as constant, with a warning if that may erase real growth.
        exit_rate : float, optional
            The share of people who really leave the market in a year. By default it is the
            lowest of the regimes' rates, net of the share by which the sample shrinks. A sample
            that replaces its losses every year does not show this rate, so give it then.

        Examples
        --------
        >>> from dynmatch_core import synthetic_register
        >>> register = synthetic_register()
        >>> doubled = np.where(register.years < 2005, 1, 2)[:, None, None]
        >>> topped_up = register.replace(matches=register.matches * doubled)
        >>> topped_up.sample_changes().round(1)
             kind  first  last  size
        0  growth   2004  2005   1.0
        >>> topped_up.correct_sample(population=9e6, exit_rate=0.025).assumptions
        {'population': 'as given', 'exit_rate': '2.5% a year, as given'}
        """
        return self.replace(**_sample_changes.correct(self, population, exit_rate))

    def correct_timing(self, history: bool = False) -> "Register":
        """A copy with the model's types, from a register with the types that records show.

        In the model a divorcee becomes U first, and may then find a partner or not. Records show
        the change only with a new partner, and so count too many divorced singles. The same goes
        for a change of role, and for a wedding. This moves the hidden singles to their true
        type, and corrects the transitions to match. The couples stay as they are.

        It is for registers from `register_from_panel` with ``keep_role=True``, or with labels like
        theirs: one word for the status, and then any traits. It relies on the model's assumption
        that all people of a type have the same chance of a partner, whatever their past. On real
        data, report the estimates with and without it. If the sample changes, apply
        `correct_sample` first.

        The counts alone cannot show whether their types are already the model's. So a register
        that is not from a panel draws a warning. One that is already corrected comes back as it
        is, with a warning, and one from a panel read with ``keep_role=False`` is refused.

        Parameters
        ----------
        history : bool
            Whether the panel has years before the register's first. If so, the first year has
            hidden singles too. If not, it is left as it is.
        """
        return self.replace(**_timing.correct(self, history))

    def to_frame(self) -> pd.DataFrame:
        """The households: year, regime, man, woman and count."""
        seen = self.matches[:, :-1, :-1].any(axis=0)
        frame = _display.by_cell(self.types_men, self.types_women, seen, count=self.matches)
        period = frame.pop("period").to_numpy()
        frame.insert(0, "regime", np.array(self.regimes)[period])
        frame.insert(0, "year", self.years[period])
        return frame

    def _parts(self) -> list[str | pd.DataFrame]:
        names = ", ".join(
            f"{name} {self.years[span[0]]}-{self.years[span[-1]]}"
            for name, span in spells(self.regimes)
        )
        heading = f"Register of {self.population:,.0f} people in {self.years[0]}. Regimes: {names}."
        if self.step > 1:
            heading += f" Waves are {self.step} years apart, and so are transitions."
        return [
            heading,
            *(f"Assumed {name}: {words}." for name, words in self.assumptions.items()),
            f"Households in {self.years[0]}:",
            _display.square(self.matches[0], self.types_men, self.types_women),
        ]


def spells(regimes: Sequence[str], first: int = 0) -> list[tuple[str, range]]:
    """The unbroken runs of each regime, as positions from `first` on."""
    result = []
    for name, run in groupby(regimes[first:]):
        length = len(list(run))
        result.append((name, range(first, first + length)))
        first += length
    return result


def _evenly_spaced(value: Any) -> Any:
    years = _checks.numbers("years", value)
    if years.ndim != 1 or not years.size or not np.isfinite(years).all() or (years % 1).any():
        raise InputError("years must be a list of whole numbers, such as range(2001, 2021).")
    gaps = np.diff(years)
    step = min(gaps[gaps > 0], default=1)
    if (odd := np.flatnonzero(gaps != step)).size:
        raise InputError(
            f"years goes from {years[odd[0]]:.0f} to {years[odd[0] + 1]:.0f}. The model moves in "
            "equal steps: give consecutive years or evenly spaced waves, in order."
        )
    result = years.astype(int)
    result.flags.writeable = False
    return result


def _regime_names(value: Any, years: Any) -> Labels:
    if isinstance(value, pd.Series) and sorted(map(str, value.index)) == sorted(map(str, years)):
        value = value.rename(str).loc[list(map(str, years))]
    listed = isinstance(value, Iterable) and not isinstance(value, str | Mapping | Set)
    names = list(value) if listed else []
    if len(names) != len(years):
        raise InputError(f"regimes must list one name for each of the {len(years)} years.")
    for year, name in zip(years, names, strict=True):
        if pd.isna(name) is True or not str(name).strip():
            raise InputError(f"regimes has no name for {year}. Give every year a regime.")
    return tuple(map(str, names))


def _by_regime(name: str, value: Any, regimes: Labels, axes: list[Labels]) -> dict[str, Array]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map each regime's name to its counts.")
    given = {str(regime): counts for regime, counts in value.items()}
    known = list(dict.fromkeys(regimes))
    if unknown := [regime for regime in given if regime not in known]:
        raise InputError(f"{name} has the regime {unknown[0]!r}, which no year has. Use {known}.")
    none = np.zeros([len(axis) for axis in axes])
    return {r: _checks.array(f"{name}[{r!r}]", given.get(r, none), axes) for r in known}
