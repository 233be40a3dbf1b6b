"""The inner loop that training and the zig-zag estimator share, and the checks on its options."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from ..errors import ConvergenceError, InputError
from ._economy import LEAST_MASS, Economy
from ._network import Network
from ._residuals import Residuals
from ._soap import Soap

ITERATIONS = 7  # of the last layer in training; evaluation runs to the tolerance


class Loss:
    """w1 times the squared Bellman residual plus w2 times the squared first-order residual."""

    def __init__(self, w1: Any, w2: Any, first_order: Any) -> None:
        self.w1, self.w2 = _checks.number("w1", w1, 0, 1e6), _checks.number("w2", w2, 0, 1e6)
        if not (self.w1 or self.w2):
            raise InputError(
                "w1 and w2 are both 0, which leaves no loss. The paper sets both to 1."
            )
        self.first_order = _checks.one_of("first_order", first_order, ("corrected", "printed"))

    def terms(self, errors: Residuals) -> dict[str, Tensor]:
        """The loss and its two unweighted terms, as means over a batch of states."""
        bellman, first = errors.bellman.square().mean(), errors.first_order(self.first_order).mean()
        loss = self.w1 * bellman + self.w2 * first
        return {"loss": loss, "bellman": bellman, "first_order": first}


@dataclass(eq=False)
class Learner:
    """Draws batches of states and lowers the loss on them.

    A share `follow` of each batch is where the last batch led. Such a state is followed for
    another year with probability beta, so the network is trained wherever the market goes, for as
    long as that matters to the value.
    """

    network: Network
    loss: Loss
    draw: Callable[[int], np.ndarray]
    rng: np.random.Generator
    batch: int  # states for each regime
    follow: float = 0.5
    iterations: int = ITERATIONS
    rotate: bool = True

    def __post_init__(self) -> None:
        self.optimiser = Soap(self.network.weights, self.rotate)
        self.states = self.fresh(self.batch)

    def fresh(self, count: int) -> Tensor:
        """New states, (R, count, X+Y)."""
        return torch.from_numpy(self.draw(count)).to(self.network.blocks).clamp(min=LEAST_MASS)

    def step(self, economy: Economy, rate: float, retain: bool = False) -> None:
        """One step of the weights on the current batch, which is then renewed."""
        network = self.retained() if retain else self.network
        errors = Residuals(network, economy, self.states, self.iterations)
        loss = self.loss.terms(errors)["loss"]
        gradients = torch.autograd.grad(loss, network.weights, create_graph=retain)
        norm = float(torch.stack([gradient.detach().norm() for gradient in gradients]).norm())
        if not norm < 1e18:  # NaN, or so large that its square is not a float32
            raise diverged(f"at step {self.optimiser.count + 1} the loss is {loss.item():.3g}")
        self.optimiser.step(gradients, norm, rate)

        # A followed state moves on a year with probability beta. All others are drawn afresh.
        luck = torch.from_numpy(self.rng.random(self.states.shape[:2])).to(self.states)
        moves_on = luck < economy.discount
        moves_on[:, int(self.follow * self.batch) :] = False
        followed = errors.next_states.detach()
        self.states = torch.where(moves_on[..., None], followed, self.fresh(self.batch))

    def retained(self) -> Network:
        """The network, with weights that remember the retained steps."""
        pairs = zip(self.network.weights, self.optimiser.traces, strict=True)
        return self.network._replace(weights=tuple(weight + trace for weight, trace in pairs))


def diverged(symptom: str) -> ConvergenceError:
    """The error for a training run that has blown up."""
    return ConvergenceError(
        f"Training diverged: {symptom}. Lower learning_rate, say to a tenth, and check that the "
        "market's entry is in the units of the states. solve_path needs no training."
    )


def schedule(step: int, steps: int) -> float:
    """The share of the learning rate in use: a short rise, a plateau, and a long fall to 0."""
    return min((step + 1) / 50, 1.0, 1.25 * (1 - step / steps))


@contextlib.contextmanager
def training_mode(work: int) -> Iterator[None]:
    """Switch gradients on, and use one thread where more would only wait for each other."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1 if work <= 50_000 else threads)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)
