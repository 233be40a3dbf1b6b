"""The Bellman and first-order residuals of a network, and the loss that they make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..model.market import Market
from ._network import Network
from .scaling import MAX_ITERATIONS, TOLERANCE, log_matching

FIRST_ORDER = ("corrected", "printed")
LEAST_MASS = 1e-9  # a type without mass is trained on as a very scarce one
ITERATIONS = 7  # of the last layer in training; evaluation runs to the tolerance
# Errors in the value's slope cannot vanish where it bends sharply. At full weight they would
# drown the couples' condition, which alone decides the matching.
_ENVELOPE_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Economy:
    """Markets as tensors. The first axis is the regime, and the second broadcasts over states."""

    surplus: Tensor  # (R, N, X+1, Y+1), 0 for singles and for couples that cannot form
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

    surplus = stack([np.pad(m.surplus, (0, 1)) for m in markets])[:, None]
    feasible = surplus.isfinite()
    feasible[..., -1, -1] = False
    kernels = [
        np.dstack(
            [
                np.pad(m.kernel_men, [(0, 1), (0, 0), (0, 0)]),
                np.pad(m.kernel_women, [(0, 0), (0, 1), (0, 0)]),
            ]
        )
        for m in markets
    ]
    regime = stack(list(np.eye(len(markets))))[:, None]
    return Economy(
        surplus=surplus.masked_fill(~feasible, 0.0),
        scales=stack([[[*m.scale_men, *m.scale_women]] for m in markets]),
        feasible=feasible,
        kernel=stack(kernels).flatten(1, 2),
        entry=stack([[[*m.entry_men, *m.entry_women]] for m in markets]) / unit,
        discount=stack([[m.discount] for m in markets]),
        context=regime,
        next_context=regime,
    )


class Residuals(NamedTuple):
    """What the network gets wrong at each state, and where the state leads."""

    bellman: Tensor  # (R, N)
    printed: Tensor  # (R, N, X+1, Y+1): the derivative of r + beta Q' in each cell
    corrected: Tensor  # the same, less the multipliers of the cell's margins
    matching: Tensor
    next_states: Tensor


def to_cells(by_type: Tensor, x: int) -> Tensor:
    """His entry plus hers, for each cell."""
    pad = torch.nn.functional.pad
    return pad(by_type[..., :x], (0, 1))[..., None] + pad(by_type[..., x:], (0, 1))[..., None, :]


def to_types(by_cell: Tensor) -> Tensor:
    """The sum over each type's cells."""
    return torch.cat([by_cell[..., :-1, :].sum(-1), by_cell[..., :-1].sum(-2)], -1)


def scaled(
    network: Network, couples: Tensor, states: Tensor, feasible: Tensor, iterations: int | None
) -> Tensor:
    """The last layer: log matching, 0 in closed cells. No `iterations` means to a tolerance."""
    men, women = states.double().split(network.sizes, -1)
    limits = (MAX_ITERATIONS, TOLERANCE) if iterations is None else (iterations, None)
    logs = log_matching(network.logits(couples, states, feasible), men, women, *limits)
    return logs.masked_fill(~feasible, 0.0).to(states.dtype)


def with_slope(network: Network, states: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The network's outputs and the derivative of its value in the state."""
    keep = torch.is_grad_enabled()
    with torch.enable_grad():
        states = states if states.requires_grad else states.clone().requires_grad_()
        couples, value = network(states, context)
        (slope,) = torch.autograd.grad(value.sum(), states, create_graph=keep)
    return (couples, value, slope) if keep else (couples.detach(), value.detach(), slope)


def residuals(
    network: Network, economy: Economy, states: Tensor, iterations: int | None
) -> Residuals:
    """Lines 3 to 6 of the paper's Algorithm 1, for states of shape (R, N, X+Y)."""
    x = network.sizes[0]
    couples, value, utility = with_slope(network, states, economy.context)
    logs = scaled(network, couples, states, economy.feasible, iterations)
    matching = logs.exp() * economy.feasible
    next_states = economy.step(matching)
    _, next_value, next_utility = with_slope(network, next_states, economy.next_context)

    weight = to_cells(economy.scales, x)
    gain = economy.surplus - weight * logs + to_cells(economy.scales * states.log(), x)
    bellman = value - (matching * gain).sum((-2, -1)) - economy.discount * next_value
    future = (economy.discount[..., None] * next_utility) @ economy.kernel.mT
    lifetime = gain + future.view_as(gain)
    return Residuals(
        bellman,
        (lifetime - weight) * economy.feasible,
        (lifetime - to_cells(utility, x)) * economy.feasible,
        matching,
        next_states.detach(),
    )


def first_order_term(errors: Residuals, states: Tensor, feasible: Tensor, form: str) -> Tensor:
    """The squared size of the first-order residual at each state.

    The corrected residual is zero exactly when two things are: each couple's residual less those
    of its two singles, in which the multipliers cancel, and each type's mean residual, which is
    the envelope condition. Both are weighted by the people concerned.
    """
    if form == "printed":
        return errors.printed.square().sum((-2, -1))
    cells, x = errors.corrected, errors.corrected.shape[-2] - 1
    couples = cells[..., :-1, :-1] - cells[..., :-1, -1:] - cells[..., -1:, :-1]
    pairs = feasible[..., :-1, :-1] / (1 / states[..., :x, None] + 1 / states[..., None, x:])
    envelope = to_types(errors.matching * cells).square() / states
    return (pairs * couples.square()).sum((-2, -1)) + _ENVELOPE_WEIGHT * envelope.sum(-1)


@dataclass(frozen=True)
class Loss:
    """w1 times the squared Bellman residual plus w2 times the squared first-order residual."""

    w1: float
    w2: float
    first_order: str
    iterations: int | None

    def terms(
        self, network: Network, economy: Economy, states: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The loss, its two unweighted terms, and next year's states."""
        errors = residuals(network, economy, states, self.iterations)
        bellman = errors.bellman.square().mean()
        first = first_order_term(errors, states, economy.feasible, self.first_order).mean()
        return self.w1 * bellman + self.w2 * first, bellman, first, errors.next_states
