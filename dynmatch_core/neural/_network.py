"""The network: from a state and a context to a matching's logits and the value."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from .. import _checks
from ..errors import InputError
from ..model.market import Market

# Saved policies depend on every constant and formula in this module. A change needs a new
# version of the file format, and the old formulas kept beside it.
_KINK_WIDTHS = (0.003, 0.02)


class Network(NamedTuple):
    """A perceptron with SiLU activations. States are men then women, as shares of about 1.

    Attributes
    ----------
    weights
        One matrix a layer, with the bias in its last row.
    blocks : (X+Y, B)
        For each group of types who marry only each other, +1 on its men and -1 on its women.
    sizes
        X and Y.
    value_unit
        The last output is the value in this unit, which keeps it near 1.
    """

    weights: tuple[Tensor, ...]
    blocks: Tensor
    sizes: tuple[int, int]
    value_unit: float

    def __call__(self, states: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """The raw outputs for couples, (..., X, Y), and the value, (...)."""
        layer = torch.cat([self._features(states), context.expand(*states.shape[:-1], -1)], -1)
        layer = layer.reshape(-1, layer.shape[-1])
        for depth, weight in enumerate(self.weights):
            if depth > 0:
                layer = torch.nn.functional.silu(layer)
            layer = torch.addmm(weight[-1], layer, weight[:-1])
        # The last output is the value, and the others are the couples'.
        couples = layer[:, :-1].reshape(*states.shape[:-1], *self.sizes)
        return couples, self.value_unit * layer[:, -1].reshape(states.shape[:-1])

    def _features(self, states: Tensor) -> Tensor:
        """Inputs of mean about 0 and spread about 1, with the shapes that the value has.

        Like entropy, the value rises as -x log x where a type is scarce. It also bends sharply
        where a block's men equal its women, as the bargaining power changes sides there.
        """
        x, y = self.sizes
        mass = states * states.new_tensor([2 * x] * x + [2 * y] * y)  # 1 if all types are alike
        squared_gap = (states @ self.blocks).square()  # each block's men less its women
        return torch.cat(
            [
                1.3 * (mass - 1),
                1.7 * (mass * ((mass + 1e-5).log() - 1) + 0.55),
                0.5 * ((mass + 0.06).log() + 0.3),
                *(8 * ((squared_gap + width**2).sqrt() - 0.15) for width in _KINK_WIDTHS),
            ],
            -1,
        )

    def logits(self, couples: Tensor, states: Tensor, feasible: Tensor) -> Tensor:
        """Sinkhorn's input, in float64.

        Scaling keeps couples / (single men * single women), so the singles need no logits. That
        ratio grows as 1 / mass when a type is scarce, which the network need not learn.
        """
        x = self.sizes[0]
        log_mass = states.double().clamp(min=1e-100).log()
        logits = couples - log_mass[..., :x, None] - log_mass[..., None, x:]
        return torch.nn.functional.pad(logits, (0, 1, 0, 1)).masked_fill(~feasible, -math.inf)

    def in_float64(self) -> "Network":
        """A copy on the CPU in float64, for evaluation. Under `torch.no_grad` it has no graph."""
        weights = tuple(weight.to("cpu", torch.float64) for weight in self.weights)
        return Network(weights, self.blocks.cpu().double(), self.sizes, self.value_unit)


def count_inputs(types: int, blocks: int, context: int) -> int:
    """The width of the input layer."""
    return 3 * types + len(_KINK_WIDTHS) * blocks + context


def find_blocks(markets: Sequence[Market]) -> np.ndarray:
    """The groups of types who marry only each other, as signed columns."""
    feasible = np.any([np.isfinite(market.surplus) for market in markets], axis=0)
    x, y = feasible.shape
    # In a graph of all X+Y types, join each man's type to the women's types that it can marry.
    count, group = connected_components(np.pad(feasible, [(0, y), (x, 0)]), directed=False)
    member = group[:, None] == np.arange(count)
    blocks = member[:, member.sum(axis=0) > 1]  # a type who cannot marry is no block
    return blocks * np.repeat([1.0, -1.0], [x, y])[:, None]


def layer_widths(hidden: Any, sizes: tuple[int, ...], states: int) -> tuple[int, ...]:
    """Check the hidden layers, and refuse a job that is too large before it allocates."""
    if np.ndim(hidden) != 1 or not 1 <= len(hidden) <= 16:
        raise InputError(f"hidden is {hidden!r}. Give 1 to 16 layer widths, such as (128, 64).")
    widths = tuple(_checks.whole("hidden", width, 1) for width in hidden)
    # Upper bounds on the cells and the weights, then the bytes that a step keeps for each.
    cells = (sizes[0] + 1) * (max(sizes) + 1)
    weights = sum(a * b for a, b in zip((5 * sum(sizes), *widths), (*widths, cells), strict=True))
    _checks.refuse_large(
        f"Training layers of {widths} on {states:,} states of {sizes[0]} by {sizes[1]} types",
        states * (400 * cells + 100 * sum(widths)) + 40 * weights,
        "Use a smaller batch or network, or solve_path.",
    )
    return widths


def new_network(
    markets: Sequence[Market],
    context: int,
    hidden: Sequence[int],
    rng: np.random.Generator,
    device: torch.device,
) -> Network:
    """Random weights, with outputs whose size suits these markets."""
    x, y = markets[0].surplus.shape
    blocks = find_blocks(markets)
    widths = [count_inputs(x + y, blocks.shape[1], context), *hidden, x * y + 1]
    weights = [rng.normal(size=(a + 1, b)) / math.sqrt(a) for a, b in itertools.pairwise(widths)]
    weights[-1] *= 0.1
    # Start the logits at the gain from matching over the mean scale, their order of size in a
    # one-year market.
    gains = [m.surplus - np.add.outer(m.single_men, m.single_women) for m in markets]
    myopic = np.divide(gains, [np.add.outer(m.scale_men, m.scale_women) / 2 for m in markets])
    weights[-1][-1, :-1] = np.nan_to_num(np.max(myopic, axis=0), neginf=0).ravel()
    # The value is of the order of one person's utility in a year, summed over the years.
    utility = max(
        np.r_[m.scale_men, m.scale_women, m.surplus.max() / 2, m.single_men, m.single_women].max()
        for m in markets
    )
    arrays = [*weights, blocks]
    *layers, signs = (torch.tensor(a, dtype=torch.float32, device=device) for a in arrays)
    value_unit = float(0.3 * utility / (1 - max(m.discount for m in markets)))
    return Network(tuple(layer.requires_grad_() for layer in layers), signs, (x, y), value_unit)
