"""The fields of a `Market` that the network knows, as tensors, and the guard on all others."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._checks import Array
from ..errors import InputError
from ..model.market import Market

LEAST_MASS = 1e-9  # a type without mass is trained on as a very scarce one
LABELS = ("types_men", "types_women")
_OF_EACH_SEX = "scale_men", "scale_women", "kernel_men", "kernel_women", "entry_men", "entry_women"
_FIRST = ("surplus", *_OF_EACH_SEX, "discount")
#: The arrays in each format of the policy file. The network knows those of the latest. To teach
#: it another field, put that field in `economy_of` and add a format. Never change an old one.
FORMATS = {1: _FIRST, 2: (*_FIRST, "single_men", "single_women")}
LATEST = max(FORMATS)


def lost_fields(market: Market, kept: Sequence[str]) -> list[str]:
    """The fields that would change if the market were made again from those `kept`."""
    again = Market(**{name: getattr(market, name) for name in (*kept, *LABELS)})
    names = [field.name for field in dataclasses.fields(Market)]
    return [n for n in names if not np.array_equal(getattr(market, n), getattr(again, n))]


def refuse_unknown_fields(markets: Mapping[str, Market]) -> None:
    """Refuse a market that uses any field which the network would ignore."""
    for regime, market in markets.items():
        if lost := lost_fields(market, FORMATS[LATEST]):
            raise InputError(
                f"The market of regime {regime!r} has {' and '.join(lost)}, which the network "
                "does not model. Use solve_path or steady_state, which solve it exactly."
            )


class Economy(NamedTuple):
    """R regimes. An axis N has a market for each state of a batch, or length 1 for all of them."""

    payoff: Tensor  # (R, N, X+1, Y+1): couples' surplus and singles' payoffs, 0 in closed cells
    scales: Tensor  # (R, N, X+Y)
    feasible: Tensor  # (R, 1, X+1, Y+1)
    kernel: Tensor  # (R, cells, X+Y)
    entry: Tensor  # (R, 1, X+Y)
    discount: Tensor  # (R, 1)
    context: Tensor  # (R, N, C): what the network is told besides the state
    next_context: Tensor

    def step(self, matching: Tensor) -> Tensor:
        """The law of motion."""
        return (matching.flatten(-2) @ self.kernel + self.entry).clamp(min=LEAST_MASS)


def economy_of(
    markets: Sequence[Market], unit: float, dtype: torch.dtype, device: torch.device | str = "cpu"
) -> Economy:
    """Stack one market a regime, with masses measured in `unit` and the regime as context."""

    def stack(parts: Sequence) -> Tensor:
        return torch.tensor(np.array(parts), dtype=dtype, device=device)

    payoff = stack([[_payoffs(market)] for market in markets])
    feasible = payoff.isfinite()
    regime = stack([[row] for row in np.eye(len(markets))])
    return Economy(
        payoff=payoff.masked_fill(~feasible, 0.0),
        scales=stack([[[*market.scale_men, *market.scale_women]] for market in markets]),
        feasible=feasible,
        kernel=stack([_kernel(market) for market in markets]).flatten(1, 2),
        entry=stack([[[*market.entry_men, *market.entry_women]] for market in markets]) / unit,
        discount=stack([[market.discount] for market in markets]),
        context=regime,
        next_context=regime,
    )


def _payoffs(market: Market) -> Array:
    """Each cell's payoff, (X+1, Y+1). The corner is no household, so it is closed."""
    return np.block([[market.surplus, market.single_men[:, None]], [market.single_women, -np.inf]])


def _kernel(market: Market) -> Array:
    """Whom each cell hands on to next year, (X+1, Y+1, X+Y)."""
    men = np.pad(market.kernel_men, [(0, 1), (0, 0), (0, 0)])  # none from a single woman
    women = np.pad(market.kernel_women, [(0, 0), (0, 1), (0, 0)])  # none from a single man
    return np.dstack([men, women])


def to_cells(by_type: Tensor, x: int) -> Tensor:
    """A', for `x` types of men: in each cell, the sum of its members' entries."""
    his, hers = pad(by_type[..., :x], (0, 1)), pad(by_type[..., x:], (0, 1))
    return his[..., :, None] + hers[..., None, :]


def to_types(by_cell: Tensor) -> Tensor:
    """A: for each type, the sum over its cells."""
    return torch.cat([by_cell[..., :-1, :].sum(-1), by_cell[..., :-1].sum(-2)], -1)
