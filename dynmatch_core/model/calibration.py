"""The market that has an observed matching as its steady state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from .. import _checks
from .._checks import Array
from .._checks.tables import checked_matching
from .._solver.year import Years
from ..errors import InputError, caution
from .choice import Choice, checked_shares, futures, with_next
from .market import Market, by_place
from .stacking import stack

__all__ = ["calibrate"]

_NO_GAP = 1e-9  # Entry may fall below 0 by this share of a type's mass.
_SLIGHT = 0.01  # A cut in the flows that is this small, and only mends rounding, needs no warning.


def calibrate(
    market: Market,
    matching: ArrayLike,
    shares: Mapping[tuple[str, str], Any] | None = None,
    *,
    excess: str = "refuse",
) -> Market:
    r"""The market whose steady state is the observed matching, with the observed shares.

    It is a Hotz-Miller inversion, in closed form. The share of each type who are single gives
    the lifetime utilities. Given those, each cell's mass gives its surplus and each option's share
    its payoff. Entry is whatever keeps the masses constant.

    Parameters
    ----------
    market : Market
        What is taken as known: the scales, the discount, the kernels, the singles' payoffs and
        the choices' scales and next types. Its surplus and entry are not used.
    matching : (X+1, Y+1)
        Households, as counts or as shares, with the singles in the last column and row.
    shares : mapping from (man, woman) to (options,)
        For each of the market's choices, the share of that cell's couples who take each option.
    excess : {"refuse", "exit"}
        What to do if more people become a type than the table has, as when its cohort is small.
        With "exit", every chance of becoming that type is cut in proportion, the rest leave the
        market, and a warning gives the cuts. A gap that rounding the table could have caused is
        always closed in this way, with a warning only for a cut of more than 1%.

    Returns
    -------
    Market
        `market` with a new surplus, new entry and new payoffs of the options. An empty cell is
        infeasible, and an option that nobody takes is closed. The first option that is taken
        keeps its payoff, since only the differences between options show in the shares.

    Raises
    ------
    InputError
        If the data can't be a steady state, because a type has no singles or because more people
        become that type than it has. The message names the type.

    Examples
    --------
    >>> from dynmatch_core import steady_state
    >>> flows = Market([[0.0]], kernel_men=[[[0.9], [0.8]]], kernel_women=[[[0.9]], [[0.8]]])
    >>> steady_state(calibrate(flows, [[60, 40], [30, 0]])).matching.round(6)
    array([[60., 40.],
           [30.,  0.]])
    """
    if not isinstance(market, Market):
        raise InputError("market must be one Market, which gives the scales and the kernels.")
    _checks.one_of("excess", excess, ("refuse", "exit"))
    men, women = market.types_men, market.types_women
    observed = checked_matching(matching, men, women)
    taken = checked_shares(market.choices, shares)
    for place, choice in by_place(market).items():
        if not observed[place]:
            raise InputError(
                f"matching has no couples in the cell {(choice.man, choice.woman)}, so nobody "
                "makes its choice. Add the couples, or leave the choice out of the market."
            )
    filled = observed[:-1, :-1] > 0
    market = market.replace(
        surplus=np.where(filled, 0.0, -np.inf), entry_men=None, entry_women=None
    )
    market = _without_excess(market, observed, shares, refuse=excess == "refuse")
    plan = stack([market])
    cells, scale = plan.cells, plan.scale[0]
    mu, singles = cells.gather(observed), slice(cells.couples, None)
    mass = cells.use @ mu

    # 1. Anybody could stay single for ever, and U exceeds that by the option value of the
    # other partners: U = payoff - scale * log(share single) + discount * K' U.
    single = np.divide(mu[singles], mass, out=np.ones_like(mass), where=mass > 0)
    ahead = market.discount * plan.kernels[0][:, singles].T
    yearly = plan.surplus[0, singles] - scale * np.log(single)
    utility = np.linalg.solve(np.eye(len(mass)) - ahead, yearly)

    # 2. The options' payoffs are those at which couples would choose the observed shares.
    choices = [
        _with_payoffs(choice, found, market.discount * utility)
        for choice, found in zip(market.choices, taken, strict=True)
    ]
    market = market.replace(choices=choices)

    # 3. With a surplus of 0, the year's equations miss each log mass by surplus / (A' scale).
    year = Years(stack([market]), 1)
    z = np.concatenate([xlogy(scale * (mass > 0), mass) - utility, utility])[None]
    surplus = np.full(filled.shape, -np.inf)
    missed = np.log(mu[: cells.couples]) - year.log_matching(z)[0, : cells.couples]
    surplus[filled] = year.weight[0, : cells.couples] * missed

    # 4. Entry makes up whatever the matching does not hand on to next year.
    handed_on = np.concatenate(market.step(observed, shares))
    entry_men, entry_women = np.split((mass - handed_on).clip(0), [len(men)])
    return market.replace(surplus=surplus, entry_men=entry_men, entry_women=entry_women)


def _with_payoffs(choice: Choice, shares: Array, later: Array) -> Choice:
    """Invert the logit, when each type is worth `later` from next year on."""
    with np.errstate(divide="ignore"):
        payoff = choice.scale * np.log(shares) - futures(choice) @ later
    first = int(np.argmax(shares > 0))
    kept = choice.payoff[choice.options[first]]
    payoff = payoff - payoff[first] + (kept if np.isfinite(kept) else 0.0)
    return choice.replace(payoff=dict(zip(choice.options, payoff, strict=True)))


def _without_excess(market: Market, observed: Array, shares: Any, *, refuse: bool) -> Market:
    """Cut the flows into each type that would otherwise need a negative entry."""
    men, women = market.types_men, market.types_women

    def now_and_next(table: Array) -> tuple[Array, Array]:
        people = np.concatenate([table[:-1].sum(axis=1), table[:, :-1].sum(axis=0)])
        return people, np.concatenate(market.step(table, shares))

    mass, handed_on = now_and_next(observed)
    over = handed_on > mass * (1 + _NO_GAP)
    if not over.any():
        return market
    kept = np.divide(mass, handed_on, out=np.ones_like(mass), where=over)

    # 1. Rounding moves a cell by up to half of the table's last digit, and so moves both sums.
    digits = next((d for d in range(12) if np.allclose(observed.round(d), observed, 1e-14, 0)), 12)
    leeway = sum(now_and_next(np.full(observed.shape, 0.5 / 10**digits)))
    real = over & (handed_on - mass > leeway)
    if refuse and real.any():
        i = np.argmax(real)
        raise InputError(
            f"This matching can't be a steady state. It has {mass[i]:,.10g} "
            f"{_checks.people(i, men, women)}, but the kernels and shares make "
            f"{handed_on[i]:,.10g} of them next year, so their entry would be negative. Lower the "
            "survival of this type or the flows into it, or let excess='exit' cut those flows."
        )
    if real.any() or kept.min() < 1 - _SLIGHT:
        largest = np.argsort(kept, kind="stable")[: min(over.sum(), 5)]
        cuts = [f"{100 * (1 - kept[i]):.3g}% for {_checks.people(i, men, women)}" for i in largest]
        caution(
            f"To make this matching a steady state, the chances of becoming {over.sum()} of the "
            f"types were cut, and {(handed_on - mass)[over].sum():,.4g} more people exit each "
            f"year. The largest cuts are {', '.join(cuts)}."
        )

    # 2. The cut applies to every way of becoming that type, options included.
    his, hers = np.split(kept, [len(men)])
    choices = [with_next(c, lambda k: k * his, lambda k: k * hers) for c in market.choices]
    return market.replace(
        kernel_men=market.kernel_men * his, kernel_women=market.kernel_women * hers, choices=choices
    )
