"""From markets, which have labels, to the solver's plan, which has only arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array, Labels
from .._solver.plan import Cells, Options, Plan
from .choice import futures
from .market import Market, Place, by_place


def stack(markets: Sequence[Market], population: float = 1.0) -> Plan:
    """The plan of one market a year, with entry as a share of `population`."""
    surplus = np.array([market.surplus for market in markets])
    singles = np.array([np.concatenate([m.single_men, m.single_women]) for m in markets])
    cells = Cells(np.isfinite(surplus).any(axis=0))
    # A kernel is stored only for the years in which it changes.
    changes = [t for t in range(len(markets)) if not t or _moves_differ(markets[t - 1], markets[t])]
    kernels = {t: cells.kernel(markets[t].kernel_men, markets[t].kernel_women) for t in changes}
    options = _options(markets, cells, kernels)
    if options:
        for kernel in kernels.values():
            kernel[:, options.cell] = 0.0
    payoffs = np.hstack([surplus[:, cells.feasible], singles])
    scale = np.array([np.concatenate([m.scale_men, m.scale_women]) for m in markets])
    entry = np.array([np.concatenate([m.entry_men, m.entry_women]) for m in markets])
    return Plan(cells, payoffs, scale, entry / population, kernels, markets[0].discount, options)


def _moves_differ(last: Market, now: Market) -> bool:
    def moves(market: Market) -> list[Any]:
        return [(c.man, c.woman, c.options, futures(c).tolist()) for c in market.choices]

    return last is not now and not (
        np.array_equal(last.kernel_men, now.kernel_men)
        and np.array_equal(last.kernel_women, now.kernel_women)
        and moves(last) == moves(now)
    )


def menus(markets: Sequence[Market]) -> dict[Place, Labels]:
    """Each cell that has a choice in any year, with all the options that it ever has."""
    result: dict[Place, Labels] = {}
    for market in markets:
        for place, choice in by_place(market).items():
            result[place] = tuple(dict.fromkeys(result.get(place, ()) + choice.options))
    return result


def _options(markets: Sequence[Market], cells: Cells, kernels: dict[int, Array]) -> Options | None:
    """Every menu's options, and after them one more: to follow the market's kernel.

    That last option is open only in the years in which the cell has no choice.
    """
    offered = menus(markets)
    if not offered:
        return None
    # 1. Lay the menus end to end. At first every option is closed, and follows the kernel.
    number = cells.scatter(np.arange(len(cells.rows), dtype=float)).astype(int)
    cell = np.array([number[place] for place in offered])
    choice = np.repeat(np.arange(len(offered)), [len(menu) + 1 for menu in offered.values()])
    options = Options(
        cell,
        choice,
        payoff=np.full((len(markets), len(choice)), -np.inf),
        scale=np.ones((len(markets), len(offered))),
        kernels={year: kernel[:, cell[choice]] for year, kernel in kernels.items()},
    )
    # 2. Open the options that each year offers.
    for year, market in enumerate(markets):
        choices = by_place(market)
        for g, (place, menu) in enumerate(offered.items()):
            if place not in choices:
                options.payoff[year, options.first[g] + len(menu)] = 0.0
                continue
            made = choices[place]
            columns = options.first[g] + [menu.index(option) for option in made.options]
            options.scale[year, g] = made.scale
            options.payoff[year, columns] = list(made.payoff.values())
            if year in kernels:
                options.kernels[year][:, columns] = futures(made).T
    return options
