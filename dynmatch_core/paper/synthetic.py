"""Synthetic markets and registers, built from the paper's estimates and assumed flows."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import Array, one_of
from ..data.register import Register
from ..data.simulation import simulate_register
from ..model.market import Market
from . import reported

__all__ = ["FLOWS", "paper_markets", "simulate_register", "synthetic_register", "worked_example"]

Flows = Mapping[str, float]
ByCouple = Mapping[tuple[str, str], float]

_MEN, _WOMEN = (0.24, 0.03, 0.23), (0.22, 0.19, 0.09)
_YEARS = {"low": range(2001, 2009), "high": range(2009, 2021)}

_EXAMPLE = {
    "an unmarried person stays in the market": 0.985,
    "a married or divorced person stays in the market": 0.965,
    "a cohabiting person marries": 0.08,
    "a man who marries becomes CH": 0.10,
    "a woman who marries becomes CH": 0.50,
    "a married man keeps CH": 0.85,
    "a married man keeps CW": 0.97,
    "a married woman keeps CH": 0.95,
    "a married woman keeps CW": 0.85,
    "a divorced man becomes U": 0.12,
    "a divorced woman becomes U": 0.10,
    "entry of each sex as U": 0.0125,
    "entry of each sex as CH, and as CW": 0.0,
}
_HIGH = _EXAMPLE | {
    "a cohabiting person marries": 0.062,
    "entry of each sex as CH, and as CW": 2e-4,
}
_LOW = _HIGH | {
    "a cohabiting person marries": 0.082,
    "a divorced man becomes U": 0.132,
    "a divorced woman becomes U": 0.11,
}

#: The yearly flows of the synthetic register, by regime. The paper does not print its kernels,
#: so these are assumptions. The two chances of marrying are those of cohabiting men in the
#: public Dutch counts, during and after flash divorce. Re-partnering is a tenth higher under
#: cheap divorce, the direction that the paper describes.
FLOWS = {"low": _LOW, "high": _HIGH}


def _next_types(flows: Flows, sex: str, own: str, single: bool) -> dict[str, float]:
    """The chance of each type next year, for somebody who stays in the market."""
    if own == "U":
        marry = 0.0 if single else flows["a cohabiting person marries"]
        home = flows[f"a {sex} who marries becomes CH"]
        return {"U": 1 - marry, "CH": marry * home, "CW": marry * (1 - home)}
    if single:
        back = flows[f"a divorced {sex} becomes U"]
        return {"U": back, own: 1 - back}
    keep, other = flows[f"a married {sex} keeps {own}"], "CW" if own == "CH" else "CH"
    return {own: keep, other: 1 - keep}


def _market(flows: Flows, surplus: ByCouple, log_scales: Mapping[str, float]) -> Market:
    """The market whose types are the keys of `log_scales`: U, CH and CW, or else U and C."""
    # CH and CW have the same flows in and out of marriage, so they merge exactly into C.
    label = {each: each if each in log_scales else "C" for each in ("U", "CH", "CW")}
    married = flows["entry of each sex as CH, and as CW"]
    entry = {"U": flows["entry of each sex as U"], "CH": married, "CW": married, "C": 2 * married}

    def moves(person: Any, partner: Any) -> dict[Any, float]:
        own = "CH" if person.status == "C" else person.status
        who = "an unmarried person" if own == "U" else "a married or divorced person"
        stays = flows[f"{who} stays in the market"]
        chances = _next_types(flows, person.sex, own, single=partner is None)
        return {person.replace(status=label[each]): stays * chances[each] for each in chances}

    market = Market.from_rules(
        {"status": list(log_scales)},
        surplus=lambda he, she: surplus.get((he.status, she.status)),
        moves=moves,
        entry=lambda person: entry[person.status],
        scale=lambda person: np.exp(log_scales[person.status]),
    )
    return dataclasses.replace(market)  # without its one trait, which would only repeat the label


def _regimes(
    surplus: ByCouple, psi: ByCouple, log_scales: Mapping[str, float]
) -> dict[str, Market]:
    """A market for each regime of `FLOWS`. Cheap divorce takes psi off the surplus."""
    gains = {"high": surplus, "low": {c: surplus[c] - psi.get(c, 0.0) for c in surplus}}
    return {regime: _market(flows, gains[regime], log_scales) for regime, flows in FLOWS.items()}


def worked_example() -> tuple[Market, Array, Array]:
    """The book's running example: a market of three types, and its first men and women.

    It has the paper's baseline surplus and scales under high divorce costs.
    """
    market = _market(_EXAMPLE, reported.SURPLUS, reported.LOG_SCALES)
    return market, np.array(_MEN), np.array(_WOMEN)


def paper_markets() -> dict[str, Market]:
    """The truth behind the synthetic register: the paper's baseline estimates with `FLOWS`."""
    return _regimes(reported.SURPLUS, reported.PSI, reported.LOG_SCALES)


def _trend_markets() -> dict[str, list[Market]]:
    years = []
    for t in np.linspace(0, 1, sum(map(len, _YEARS.values()))):
        surplus = {c: start + t * reported.TREND[c] for c, start in reported.TREND_SURPLUS.items()}
        years.append(_regimes(surplus, reported.PSI, reported.TREND_LOG_SCALES))
    return {regime: [markets[regime] for markets in years] for regime in FLOWS}


def _two_type_markets() -> dict[str, Market]:
    return _regimes(reported.TWO_TYPE_SURPLUS, reported.TWO_TYPE_PSI, {"U": 0.0, "C": 0.0})


def synthetic_register(
    seed: int = 0, *, population: float = 9e6, noise: bool = True, model: str = "baseline"
) -> Register:
    """A register for 2001-2020 simulated from the paper's estimates and the assumed `FLOWS`.

    The regime is ``"low"`` until 2008 and ``"high"`` from 2009. Getting the paper's estimates
    back from this register shows that the method works, not that the paper is right.

    Parameters
    ----------
    seed, population, noise
        As for `simulate_register`.
    model : {"baseline", "two-type", "trend"}
        Which of the paper's tables is the truth. It prints no scales for two types: we use 1.

    Examples
    --------
    >>> synthetic_register(seed=0).matches.shape
    (20, 4, 4)
    """
    models = {"baseline": paper_markets, "two-type": _two_type_markets, "trend": _trend_markets}
    make_markets: Any = models[one_of("model", model, models)]
    men, women = (
        [first[0], sum(first[1:])] if model == "two-type" else first for first in (_MEN, _WOMEN)
    )
    return simulate_register(
        make_markets(), _YEARS, men, women, seed=seed, population=population, noise=noise
    )
