"""The fields of a `Market` that the network knows, as tensors, and the guard on all others."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..errors import InputError
from ..model.market import Market
from ..model.stacking import stack

LEAST_MASS = 1e-9  # a type without mass is trained on as a very scarce one
LABELS = ("types_men", "types_women")
_FIRST = (
    "surplus",
    "scale_men",
    "scale_women",
    "kernel_men",
    "kernel_women",
    "entry_men",
    "entry_women",
    "discount",
)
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
    kernel: Tensor  # (R, cells, X+Y): whom each cell hands on to next year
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

    def tensor(parts: Sequence) -> Tensor:
        return torch.tensor(np.array(parts), dtype=dtype, device=device)

    # The solver's plan lists only the open cells. Put them back in the table of a matching.
    plans = [stack([market]) for market in markets]
    payoff = tensor([plan.cells.scatter(plan.surplus, fill=-np.inf) for plan in plans])
    kernel = tensor([plan.cells.scatter(plan.kernels[0]) for plan in plans])
    feasible = payoff.isfinite()
    regime = tensor([[row] for row in np.eye(len(markets))])
    return Economy(
        payoff=payoff.masked_fill(~feasible, 0.0),
        scales=tensor([plan.scale for plan in plans]),
        feasible=feasible,
        kernel=kernel.flatten(-2).mT.contiguous(),
        entry=tensor([plan.entry for plan in plans]) / unit,
        discount=tensor([[plan.discount] for plan in plans]),
        context=regime,
        next_context=regime,
    )


def to_cells(by_type: Tensor, x: int) -> Tensor:
    """A', for `x` types of men: in each cell, the sum of its members' entries."""
    his, hers = pad(by_type[..., :x], (0, 1)), pad(by_type[..., x:], (0, 1))
    return his[..., :, None] + hers[..., None, :]


def to_types(by_cell: Tensor) -> Tensor:
    """A: for each type, the sum over its cells."""
    return torch.cat([by_cell[..., :-1, :].sum(-1), by_cell[..., :-1].sum(-2)], -1)
