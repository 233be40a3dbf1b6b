"""One year of matching: Choo and Siow's model with a scale for each type."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import xlogy

from .. import _checks, _display
from .._checks import Array, Labels
from .._checks.tables import LabelledSurplus, checked_surplus, observed
from .._display import Traits, cells_of
from .._solver.newton import FLOOR, NO_MASS
from .._solver.static import clear

__all__ = ["Equilibrium", "recover_surplus", "solve_static"]

_FEWER = "Merge some types."


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(_display.Readable):
    """A matching that clears the market, and what each type expects from it.

    Attributes
    ----------
    matching : (X+1, Y+1)
        The last column and row are the singles.
    men, women : (X,) and (Y,)
        The masses.
    utility_men, utility_women : (X,) and (Y,)
        Expected utility: of one year from `solve_static`, of a lifetime from `steady_state`. It
        is ``inf`` for a type that has no mass but could marry somebody who has.
    welfare : float
        The year's surplus plus entropy.
    choices : mapping from (man, woman) to (options,)
        In a steady state, for each cell with a choice, the share of its couples who take each
        option.
    options : mapping from (man, woman) to tuple of str
        The names of those options, in the same order.
    split_men, split_women : (X, Y)
        His and her part of the year's surplus, after transfers, as in a `Path`. They sum to it,
        and both are ``-inf`` for a couple that cannot form.
    single_men, single_women : (X,) and (Y,)
        A single's payoff, which is a single's counterpart of the split.
    traits : mapping
        In a steady state, as `Market.traits`. The data frames have a column for each.
    """

    matching: Array
    men: Array
    women: Array
    utility_men: Array
    utility_women: Array
    welfare: float
    types_men: Labels
    types_women: Labels
    choices: Mapping[tuple[str, str], Array] = field(default_factory=dict)
    options: Mapping[tuple[str, str], Labels] = field(default_factory=dict)
    split_men: Array = field(default_factory=lambda: np.array(np.nan))
    split_women: Array = field(default_factory=lambda: np.array(np.nan))
    single_men: Array | float = 0.0
    single_women: Array | float = 0.0
    traits: Traits = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """Every cell: man, woman, mass, split_man and split_woman."""
        return cells_of(self, np.ones((len(self.men), len(self.women)), dtype=bool))

    def individuals(self) -> pd.DataFrame:
        """The types: sex, type, mass and utility."""
        return _display.people_of(self, "utility")

    def _parts(self) -> list[str | pd.DataFrame]:
        return [
            f"Equilibrium with a year's welfare of {self.welfare:,.7g}. The matching:",
            _display.square(self.matching, self.types_men, self.types_women),
            *_display.shares(self.choices, self.options),
        ]


def solve_static(
    surplus: ArrayLike,
    men: ArrayLike,
    women: ArrayLike,
    scale_men: ArrayLike = 1.0,
    scale_women: ArrayLike = 1.0,
    *,
    single_men: ArrayLike | None = None,
    single_women: ArrayLike | None = None,
) -> Equilibrium:
    r"""The equilibrium of one year, in which nobody looks ahead.

    It is the matching with the given margins in which

    .. math::
        (\sigma_m + \sigma_f) \log \mu_{mf}
        = \Phi_{mf} + \sigma_m \log \mu_{m0} + \sigma_f \log \mu_{0f}.

    Parameters
    ----------
    surplus : (X, Y)
        :math:`\Phi`. ``-inf`` marks a couple that cannot form.
    men, women : (X,) and (Y,)
        The masses, as shares or as counts. A mass below 1e-80 of the population counts as none.
    scale_men, scale_women : (X,) and (Y,), or one number
        :math:`\sigma`, the scales of the Gumbel taste shocks.
    single_men, single_women : (X,) and (Y,), optional
        A single's payoff, by default 0. Only a couple's surplus over its two singles' payoffs
        then counts in the matching.

    Raises
    ------
    InputError
        If an argument cannot be used, or the market would need over 4 GB (it accepts about
        6,900 types a side).
    ConvergenceError
        If the margins cannot be met to a relative 1e-9.

    Examples
    --------
    >>> solve_static([[0.0]], men=[100], women=[100]).matching.round(6)
    array([[50., 50.],
           [50.,  0.]])
    """
    x, y = _checks.table_size("surplus", surplus)
    _checks.refuse_large(f"A market of {x} by {y} types", 8 * (8 * x * y + 3 * y * y), _FEWER)
    for_men, for_women = [scale_men, single_men], [scale_women, single_women]
    gain, rows, columns = checked_surplus(surplus, [None, men, *for_men], [None, women, *for_women])
    men, women = _checks.array("men", men, [rows]), _checks.array("women", women, [columns])
    scale, alone = _scales_and_singles(for_men, for_women, rows, columns)
    if alone.any():
        gain = gain - alone[:x, None] - alone[x:]

    # The solver works in shares of the population.
    mass = np.concatenate([men, women])
    total = mass.sum() or 1.0
    matching = np.zeros((x + 1, y + 1))
    with np.errstate(under="ignore"):
        log_mass = np.log(mass / total + FLOOR)
        couples, singles, utility = clear(gain, scale, log_mass)
        # A split is the scale times the log odds of the match against none (eq-one-year-odds).
        # Rare couples underflow to 0, so their logs come from the matching function.
        a = scale * log_mass - utility
        logs = (gain + a[:x, None] + a[x:]) / (scale[:x, None] + scale[x:])
        his = scale[:x, None] * logs + (alone - a)[:x, None]
        hers = scale[x:] * logs + (alone - a)[x:]
        present = mass / total > NO_MASS
        if not present.all():
            # All who could marry an absent type would compete for a newcomer.
            possible = np.isfinite(gain)
            sought = np.concatenate([possible @ present[x:], present[:x] @ possible])
            utility = np.where(present, utility, np.where(sought, np.inf, 0.0))
            couples, singles = couples * np.outer(present[:x], present[x:]), singles * present
        matching[:x, :y], matching[:x, y], matching[x, :y] = couples, singles[:x], singles[x:]
        matching *= total
    utility += alone
    welfare = float(utility[present] @ mass[present])
    found = matching, men, women, utility[:x], utility[x:], welfare, rows, columns
    return Equilibrium(
        *found, split_men=his, split_women=hers, single_men=alone[:x], single_women=alone[x:]
    )


def _scales_and_singles(men: list[Any], women: list[Any], *types: Labels) -> Array:
    """Each sex's scales and singles' payoffs, checked: two rows, with the men's types first."""
    rows = []
    for sex, (scale, single), own in zip(("men", "women"), (men, women), types, strict=True):
        scale = _checks.array(f"scale_{sex}", scale, [own], kind="scale")
        rows.append([scale, _checks.optional(f"single_{sex}", single, own, kind="real")])
    return np.hstack(rows)


def recover_surplus(
    matching: ArrayLike,
    scale_men: ArrayLike = 1.0,
    scale_women: ArrayLike = 1.0,
    *,
    single_men: ArrayLike | None = None,
    single_women: ArrayLike | None = None,
) -> Array:
    r"""The one surplus for which `solve_static` returns this matching.

    .. math::
        \Phi_{mf} = \sigma_m \log(\mu_{mf} / \mu_{m0}) + \sigma_f \log(\mu_{mf} / \mu_{0f})

    Parameters
    ----------
    matching : (X+1, Y+1)
        Who marries whom. The last column and row are the singles, and the corner is 0. In a data
        frame they are labelled ``"single"``, and may stand anywhere, and totals are left out. A
        long table has a row for each kind of household, with the columns man, woman and count.
        Under other headings the man comes first, unless they say otherwise, as "wife" does.
    scale_men, scale_women, single_men, single_women
        As for `solve_static`.

    Returns
    -------
    (X, Y) array
        An empty cell gets ``-inf``. If `matching` has labels, the array remembers them as
        ``types_men`` and ``types_women``, and `solve_static` and `Market` align other arguments
        with them. Labels survive a copy and arithmetic, but not slicing or transposing.

    Raises
    ------
    InputError
        If the table has no singles, or has totals in their place.

    Examples
    --------
    >>> recover_surplus([[50, 50], [50, 0]])
    array([[0.]])
    """
    x, y = _checks.table_size("matching", matching)
    _checks.refuse_large(f"A matching of {x} by {y} cells", 8 * 4 * x * y, _FEWER)
    others = [scale_men, single_men], [scale_women, single_women]
    mu, rows, columns = observed(matching, *others, finite=True)
    x = len(rows)
    scale, alone = _scales_and_singles(*others, rows, columns)
    singles = np.concatenate([mu[:-1, -1], mu[-1, :-1]])
    a = xlogy(scale * (singles > 0), singles) - alone
    surplus = xlogy(scale[:x, None] + scale[x:], mu[:-1, :-1]) - a[:x, None] - a[x:]
    return LabelledSurplus.of(surplus, rows, columns, matching)
