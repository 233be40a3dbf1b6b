"""The Bellman and first-order residuals of a network."""

import torch
from torch import Tensor

from ._economy import Economy, to_cells, to_types
from ._network import Network
from .scaling import MAX_ITERATIONS, TOLERANCE, log_matching

# Errors in the value's slope cannot vanish where it bends sharply. At full weight they would
# drown the couples' condition, which alone decides the matching.
_ENVELOPE_WEIGHT = 0.1


def last_layer(
    network: Network, couples: Tensor, states: Tensor, feasible: Tensor, iterations: int | None
) -> Tensor:
    """Sinkhorn's log matching, 0 in closed cells. No `iterations` means to a tolerance."""
    men, women = states.double().split(network.sizes, -1)
    logits = network.logits(couples, states, feasible)
    if iterations is None:
        logs = log_matching(logits, men, women, MAX_ITERATIONS, TOLERANCE)
    else:
        logs = log_matching(logits, men, women, iterations)
    return logs.masked_fill(~feasible, 0.0).to(states.dtype)


def with_slope(network: Network, states: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The network's outputs and the derivative of its value in the state."""
    # The slope needs autograd even where the caller has switched it off.
    keep = torch.is_grad_enabled()
    with torch.enable_grad():
        states = states if states.requires_grad else states.clone().requires_grad_()
        couples, value = network(states, context)
        (slope,) = torch.autograd.grad(value.sum(), states, create_graph=keep)
    return (couples, value, slope) if keep else (couples.detach(), value.detach(), slope)


class Residuals:
    """What the network gets wrong at each state, and where the state leads.

    These are lines 3 to 6 of the paper's Algorithm 1, for states of shape (R, N, X+Y).
    """

    def __init__(
        self, network: Network, economy: Economy, states: Tensor, iterations: int | None
    ) -> None:
        self.states, self.feasible, self.x = states, economy.feasible, network.sizes[0]
        # 1. Ask the network about this year, step ahead, and ask it about next year.
        couples, value, self.utility = with_slope(network, states, economy.context)
        logs = last_layer(network, couples, states, economy.feasible, iterations)
        self.matching = logs.exp() * economy.feasible
        self.next_states = economy.step(self.matching)
        _, next_value, next_utility = with_slope(network, self.next_states, economy.next_context)

        # 2. Each household's gain (eq-training-gain), and the Bellman residual at each state
        # (eq-training-bellman).
        self.scales = to_cells(economy.scales, self.x)
        gain = economy.payoff - self.scales * logs + to_cells(economy.scales * states.log(), self.x)
        self.bellman = value - (self.matching * gain).sum((-2, -1)) - economy.discount * next_value

        # 3. Add the value of whom the household hands on. The two first-order residuals differ in
        # what they take away from this (eq-training-printed and eq-training-corrected).
        future = (economy.discount[..., None] * next_utility) @ economy.kernel.mT
        self.lifetime = gain + future.view_as(gain)

    def printed(self) -> Tensor:
        """The derivative of r + beta Q' in each cell, (R, N, X+1, Y+1)."""
        return (self.lifetime - self.scales) * self.feasible

    def corrected(self) -> Tensor:
        """The same, less the multipliers of the cell's margins."""
        return (self.lifetime - to_cells(self.utility, self.x)) * self.feasible

    def first_order(self, form: str) -> Tensor:
        """The squared size of the first-order residual at each state.

        The corrected residual is zero exactly when two things are: each couple's residual less
        those of its two singles, in which the multipliers cancel, and each type's mean residual,
        which is the envelope condition. Both are weighted by the people concerned.
        """
        if form == "printed":
            return self.printed().square().sum((-2, -1))
        cells, states, x = self.corrected(), self.states, self.x
        couples = cells[..., :-1, :-1] - cells[..., :-1, -1:] - cells[..., -1:, :-1]
        # A couple's weight, M F / (M + F), is about the mass of its scarcer type.
        weight = 1 / (1 / states[..., :x, None] + 1 / states[..., None, x:])
        pairs = self.feasible[..., :-1, :-1] * weight
        envelope = to_types(self.matching * cells).square() / states
        return (pairs * couples.square()).sum((-2, -1)) + _ENVELOPE_WEIGHT * envelope.sum(-1)
