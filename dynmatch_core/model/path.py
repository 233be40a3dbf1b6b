"""The exact solution of the planner's Bellman equation."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks, _display, _progress
from .._checks import Array, Labels
from .._display import Traits, cells_of
from .._solver.accounts import read_off
from .._solver.finite import MANY_TYPES, refuse_long, solve, years_to_fade
from .._solver.system import System
from ..errors import InputError
from .choice import Cell, with_next
from .market import Market, by_place
from .stacking import menus, stack

__all__ = ["Path", "solve_path"]

Spells = Sequence[tuple[Sequence[Market], int]]  # what people foresee, and for how many years
Types = tuple[Labels, Labels]  # the men's and the women's


@dataclass(frozen=True, eq=False, repr=False)
class Path(_display.Readable):
    """The first T years of the optimal path.

    Attributes
    ----------
    matching : (T, X+1, Y+1)
        Each year's matching. The last column and row are the singles.
    value : float
        :math:`Q`, the discounted welfare of all years to come, seen from the first.
    men, women : (T, X) and (T, Y)
        The masses.
    utility_men, utility_women : (T, X) and (T, Y)
        :math:`U`, each type's expected lifetime utility. It is ``inf`` for a type that has no
        mass but could marry somebody who has.
    welfare : (T,)
        Each year's ``surplus + entropy``.
    surplus, entropy : (T,)
        All systematic payoffs (of couples, of singles and of the options chosen), and the value
        of all taste shocks (for partners and for options).
    welfare_men, welfare_women : (T, X) and (T, Y)
        Each year's welfare by the type that enjoys it.
    split_men, split_women : (T, X, Y)
        His and her part of the year's surplus, after transfers. They sum to it, and both are
        ``-inf`` for a couple that cannot form. Where couples have a choice, they also share its
        mean payoff and the value of their tastes for its options.
    choices : mapping from (man, woman) to (T, options)
        For each cell with a choice, the share of its couples who take each option. It is 0 in a
        year whose market does not offer that option.
    options : mapping from (man, woman) to tuple of str
        The names of those options, in the same order.
    single_men, single_women : (T, X) and (T, Y)
        A single's payoff in each year, which is a single's counterpart of the split.
    traits : mapping
        As `Market.traits`. `individuals` has a column for each, such as ``age``, and `to_frame`
        has ``age_man`` and ``age_woman``.
    """

    matching: Array
    value: float
    men: Array
    women: Array
    utility_men: Array
    utility_women: Array
    welfare: Array
    surplus: Array
    entropy: Array
    welfare_men: Array
    welfare_women: Array
    split_men: Array
    split_women: Array
    types_men: Labels
    types_women: Labels
    choices: Mapping[Cell, Array] = field(default_factory=dict)
    options: Mapping[Cell, Labels] = field(default_factory=dict)
    single_men: Array | float = 0.0
    single_women: Array | float = 0.0
    traits: Traits = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """The feasible cells: period, man, woman, mass, split_man and split_woman."""
        return cells_of(self, np.isfinite(self.split_men).any(axis=0))

    def individuals(self) -> pd.DataFrame:
        """The types: period, sex, type, mass, utility and welfare."""
        return _display.people_of(self, "utility", "welfare")

    def _parts(self) -> list[str | pd.DataFrame]:
        return [
            f"Path of {len(self.matching)} years with value {self.value:.7g}. The first matching:",
            _display.square(self.matching[0], self.types_men, self.types_women),
            *_display.shares({cell: each[0] for cell, each in self.choices.items()}, self.options),
        ]


def solve_path(
    market: Market | Sequence[Market],
    men: ArrayLike,
    women: ArrayLike,
    periods: int = 40,
    *,
    tolerance: float = 1e-9,
) -> Path:
    r"""The first years of the path that solves the planner's infinite-horizon problem.

    .. math::
        Q(S) = \max_{\mu:\ A\mu = S}\ \Phi \cdot \mu + \mathcal{E}(\mu) + \beta Q(K\mu + e)

    The problem is concave and deterministic, so Newton's method solves its optimality conditions
    for all years at once. The margins and the law of motion hold to a relative 1e-9. Work that
    takes more than a few seconds shows a clock, which ``TQDM_DISABLE=1`` silences.

    Parameters
    ----------
    market : Market, or a sequence of them
        With a sequence, there is one market a year, all are foreseen, and the last one lasts.
    men, women : (X,) and (Y,)
        The first year's masses, in the units of the market's entry. A mass below 1e-80 of the
        population counts as none.
    periods : int
        How many years to return. It does not change their values.
    tolerance : float
        The error allowed from cutting the future off: relative in the masses, and in units of the
        smallest scale in the utilities. It sets the horizon.

    Raises
    ------
    InputError
        If an argument cannot be used, or the problem would need over 4 GB (it accepts about
        300 types a side at the defaults, or 700,000 years with three). A path that stays far from
        any steady state needs more, and may have 180 types a side.
    ConvergenceError
        If Newton's method misses its tolerance.

    Notes
    -----
    If fewer than about 1e-9 of *both* sides of a marriage are single, a change in the masses as
    small as that decides which side is scarce. The matching and the value hardly depend on it,
    but the splits and the utilities do. They are then one set among many that clear the market.

    Examples
    --------
    >>> from dynmatch_core.paper.synthetic import worked_example
    >>> market, men, women = worked_example()
    >>> round(solve_path(market, men, women, periods=40).value, 5)
    6.96678
    """
    markets = as_markets(market)
    periods = _checks.whole("periods", periods, 1)
    tolerance = _checks.number("tolerance", tolerance, 1e-14, 1e-2)
    start, types = first_masses(markets[0], men, women)
    horizon = max(periods + years_to_fade(markets[0].discount, tolerance), len(markets)) + 10
    refuse_long(len(start), count_cells(markets[-1]), horizon, banded=len(start) < MANY_TYPES)
    # The solver works in shares of the population.
    total = start.sum() + max(m.entry_men.sum() + m.entry_women.sum() for m in markets) or 1.0
    with _progress.task("Solving the path"):
        system, z = solve(stack(markets, total), start / total, periods, tolerance)
    return labelled_path(markets, types, system, z, periods, total)


def first_masses(market: Market, men: ArrayLike, women: ArrayLike) -> tuple[Array, Types]:
    """The masses as one vector, and both sexes' labels."""
    rows, columns = market.types_men, market.types_women
    if not market.traits:  # The values of a trait are labels, even if they are 0, 1, ...
        rows, columns = _labels_for(rows, "men", men), _labels_for(columns, "women", women)
    masses = [_checks.array("men", men, [rows]), _checks.array("women", women, [columns])]
    return np.concatenate(masses), (rows, columns)


def count_cells(market: Market) -> int:
    """How many cells a matching may fill: the feasible couples and the singles."""
    return int(np.isfinite(market.surplus).sum()) + sum(market.surplus.shape)


def _labels_for(types: Labels, name: str, masses: Any) -> Labels:
    """A market without labels takes those of the masses, unless they are its own codes 0, 1, ..."""
    if types != _checks.numbered(len(types)) or not isinstance(masses, pd.Series):
        return types
    coded = set(masses.index) in (set(types), set(range(len(types))))
    return types if coded else _checks.find_labels(name, None, len(types), [masses])


def as_markets(market: Any, name: str = "market", like: Market | None = None) -> list[Market]:
    """One market or several, as a list with the order of types of `like`, or else of the first."""
    markets = list(market) if isinstance(market, Sequence) else [market]
    if not markets or not all(isinstance(each, Market) for each in markets):
        raise InputError(f"{name} must be a Market, or a list with one Market a year.")
    first = like or markets[0]
    for year, each in enumerate(markets):
        if each.discount != first.discount:
            raise InputError(f"{name}[{year}] has another discount than the first market. Use one.")
        if (each.types_men, each.types_women) != (first.types_men, first.types_women):
            markets[year] = _reordered(each, first, f"{name}[{year}]")
    return markets


def _reordered(market: Market, like: Market, name: str) -> Market:
    types = (market.types_men, market.types_women)
    if (set(types[0]), set(types[1])) != (set(like.types_men), set(like.types_women)):
        raise InputError(
            f"{name} has the types {types}, and the first market has "
            f"{(like.types_men, like.types_women)}. Give every market the same types."
        )
    m = [market.types_men.index(label) for label in like.types_men]
    f = [market.types_women.index(label) for label in like.types_women]
    choices = [with_next(c, lambda his: his[m], lambda hers: hers[f]) for c in market.choices]
    changes: dict[str, Any] = {"types_men": like.types_men, "types_women": like.types_women}
    for sex, order in (("men", m), ("women", f)):
        for name in (f"scale_{sex}", f"entry_{sex}", f"single_{sex}"):
            changes[name] = getattr(market, name)[order]
    changes["kernel_men"] = market.kernel_men[np.ix_(m, [*f, -1], m)]
    changes["kernel_women"] = market.kernel_women[np.ix_([*m, -1], f, f)]
    # Any field that has no axis of types is carried over as it is.
    return market.replace(surplus=market.surplus[np.ix_(m, f)], choices=choices, **changes)


def labelled_path(
    markets: list[Market], types: Types, system: System, z: Array, periods: int, total: float
) -> Path:
    """The solver's accounts in the user's labels and units of mass."""
    with np.errstate(under="ignore"):
        found = read_off(system, z, periods, total)
    # Each menu has its own columns among the solver's options, and one that it never shows.
    (men, women), shares, choices, options = types, found.pop("choices"), {}, {}
    for (m, f), menu in menus(markets).items():
        choices[men[m], women[f]], options[men[m], women[f]] = shares[:, : len(menu)], menu
        shares = shares[:, len(menu) + 1 :]
    found |= {"choices": choices, "options": options, "traits": markets[0].traits}
    return Path(**found, types_men=men, types_women=women)


def solve_spells(spells: Spells, men: ArrayLike, women: ArrayLike) -> Path:
    """Follow each plan for its number of years, until the next replaces it by surprise.

    The value is the one that people expected in the first year.
    """
    return end_to_end(spell_paths(spells, men, women))


def spell_paths(spells: Spells, men: ArrayLike, women: ArrayLike) -> list[Path]:
    """A path for each spell that has any years. Each starts where the last one ended."""
    paths = []
    for markets, years in spells:
        if years:
            paths.append(solve_path(markets, men, women, years))
            last = markets[min(years, len(markets)) - 1]
            men, women = last.step(paths[-1].matching[-1], shares_in(paths[-1], -1, last))
    return paths


def end_to_end(paths: Sequence[Path]) -> Path:
    """Several paths as one, with the value of the first."""
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(path, name) for path in paths])
        for name, value in vars(paths[0]).items()
        if isinstance(value, np.ndarray)
    }
    # The spells may offer different options. One that a spell lacks has a share of 0 in it.
    options: dict[Cell, Labels] = {}
    for path in paths:
        for cell, menu in path.options.items():
            options[cell] = tuple(dict.fromkeys(options.get(cell, ()) + menu))
    choices = {
        cell: np.concatenate([_shares(path, cell, menu) for path in paths])
        for cell, menu in options.items()
    }
    return dataclasses.replace(paths[0], **joined, choices=choices, options=options)


def shares_in(path: Path, year: int, market: Market) -> dict[Cell, Array]:
    """A year's shares, as that year's market lists them."""
    result = {}
    for (m, f), choice in by_place(market).items():
        cell = path.types_men[m], path.types_women[f]  # Its labels may come from the masses.
        result[choice.man, choice.woman] = _shares(path, cell, choice.options)[year]
    return result


def _shares(path: Path, cell: Cell, menu: Labels) -> Array:
    result = np.zeros((len(path.matching), len(menu)))
    for column, option in enumerate(path.options.get(cell, ())):
        if option in menu:
            result[:, menu.index(option)] = path.choices[cell][:, column]
    return result
