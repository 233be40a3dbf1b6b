"""The register that a market would leave behind."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..errors import InputError
from ..model.market import Market
from ..model.path import as_markets, shares_in, solve_spells
from .register import Register, spells

__all__ = ["simulate_register"]


def simulate_register(
    markets: Mapping[str, Market | Sequence[Market]],
    regimes: Mapping[str, Sequence[int]],
    men: ArrayLike,
    women: ArrayLike,
    *,
    seed: int = 0,
    population: float = 9e6,
    noise: bool = True,
) -> Register:
    """The register that any markets would leave behind. Each change of regime is a surprise.

    Parameters
    ----------
    markets : mapping from regime to Market
        For a surplus that drifts, give a regime a list with one market for each year of the
        whole register. People foresee the list, and its last market lasts. A register does not
        record options: couples' choices show in its transitions, at each year's shares.
    regimes : mapping from regime to years
        For example ``{"low": range(2001, 2009), "high": range(2009, 2021)}``. With evenly spaced
        waves, such as ``range(2001, 2009, 2)``, one period of a market is one step between waves:
        its kernels, entry and discount are then those of a whole step.
    men, women : (X,) and (Y,)
        The first year's masses.
    seed : int
        The seed of the noise.
    population : float
        The expected number of people in the first year.
    noise : bool
        Draw each year's households from Poisson distributions, and their transitions from
        multinomials. If false, the counts are the expected ones.
    """
    population = _checks.number("population", population, 1, 1e15)
    calendar = sorted((year, name) for name, years in regimes.items() for year in years)
    names = [name for _, name in calendar]
    if not names or not set(names) <= set(markets):
        raise InputError(f"markets has {list(markets)}. Give it each regime in {list(regimes)}.")
    like = as_markets(markets[names[0]], "markets")[0]
    yearly = {r: as_markets(markets[r], f"markets[{r!r}]", like) for r in regimes}
    # 1. The households: the model's path, in counts.
    foreseen = [(yearly[r][span.start :] or yearly[r][-1:], len(span)) for r, span in spells(names)]
    path = solve_spells(foreseen, men, women)
    matches = path.matching * population / (path.men[0].sum() + path.women[0].sum())
    rng = np.random.default_rng(_checks.whole("seed", seed, 0))
    if noise:
        matches = rng.poisson(matches).astype(float)
    # 2. What became of their members, pooled over each regime's years. The last outcome is exit.
    moves: tuple[dict[str, Array], dict[str, Array]] = ({}, {})
    for t, name in enumerate(names[:-1]):
        market = yearly[name][min(t, len(yearly[name]) - 1)]
        kernels = market.kernels(shares_in(path, t, market))
        for pooled, stock, kernel in zip(
            moves, (matches[t, :-1], matches[t, :, :-1]), kernels, strict=True
        ):
            shares = np.dstack([kernel, np.maximum(1 - kernel.sum(axis=2), 0)])
            shares /= shares.sum(axis=2, keepdims=True)
            drawn = (
                rng.multinomial(stock.astype(int), shares) if noise else stock[..., None] * shares
            )
            pooled[name] = pooled.get(name, 0.0) + drawn.astype(float)
    years = [year for year, _ in calendar]
    return Register(years, names, path.types_men, path.types_women, matches, *moves)
