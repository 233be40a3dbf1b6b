"""The two moves of the zig-zag estimator, and the criterion that the parameters move on."""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import xlogy
from torch import Tensor

from .. import _checks
from .._checks import Array
from ..estimation.criterion import Problem
from ._economy import LEAST_MASS, Economy, economy_of, refuse_unknown_fields, to_cells
from ._learner import ITERATIONS, Learner, Loss, diverged
from ._network import Network, layer_widths, new_network
from ._residuals import Residuals, last_layer

_STATE_NOISE = 0.2  # the widest spread, in logs, of training states around the observed ones
_INPUT_UNIT = 0.5  # the change in a parameter that moves its input by 1
_DIFFERENCE = 1e-5  # in the parameters, for the path's Jacobian


class Criterion:
    """The conditional KL along the network's path. It never calls the exact solver.

    With `inputs`, the network is told the parameters. With a trend, it is told the time.
    """

    def __init__(self, problem: Problem, start: Array, inputs: bool) -> None:
        self.problem, self.inputs = problem, inputs
        self.start = torch.from_numpy(start)
        self.regimes = list(problem.flows)
        self.markets = [problem.markets(start, regime)[0] for regime in self.regimes]
        refuse_unknown_fields(dict(zip(self.regimes, self.markets, strict=True)))
        self.flows = economy_of(self.markets, 1.0, torch.float64)
        self.time = torch.from_numpy(problem.parameters.time)

        # The log scales are affine in the parameters, and so are the payoffs, apart from the
        # jumps. We read both maps off the exact estimator's, so that no kind of term is missed.
        parameters = problem.parameters
        at_origin = [parameters.at(np.zeros(len(start)), regime) for regime in self.regimes]
        self.log_scale = torch.tensor(at_origin[0].scale).log()
        self.d_log_scale = torch.tensor(at_origin[0].d_log_scale)
        payoff = np.array([at.surplus - parameters.jumps @ at.d_jump for at in at_origin])
        d_payoff = np.stack([at.d_surplus for at in at_origin], axis=1)  # (P, R, years, cells)
        d_payoff[parameters.is_scale] = 0.0  # A scale moves a payoff only through the jumps.
        self.payoff = torch.tensor(problem.cells.scatter(payoff)).flatten(-2)
        self.d_payoff = torch.tensor(problem.cells.scatter(d_payoff)).flatten(-2)
        jump = problem.cells.scatter(parameters.jumps @ parameters.jump_cells)
        cheap = [regime == parameters.low_cost for regime in self.regimes]
        self.jump = torch.tensor(np.multiply.outer(cheap, jump))[:, None]

    def economy(self, theta: Tensor, year: Tensor, dtype: torch.dtype) -> Economy:
        """The markets at parameters (R, N, P) in years (R, N), counted from the first.

        Either of the leading axes may have length 1.
        """
        last = len(self.time) - 1  # the last year's market lasts for ever
        now, then = year.clamp(max=last), (year + 1).clamp(max=last)
        scales = (self.log_scale + theta @ self.d_log_scale).exp()
        yearly = self.payoff[:, None] + torch.einsum("rnp,pryc->rnyc", theta, self.d_payoff)
        payoff = yearly.take_along_dim(now[..., None, None], dim=2)[:, :, 0]
        # Lemma 1: psi is the jump times the root of the sum of the partners' squared scales.
        spread = to_cells(scales.square(), self.problem.cells.x).clamp(min=1e-30).sqrt()
        payoff = payoff.unflatten(-1, spread.shape[-2:]) - self.jump * spread

        def context(year: Tensor) -> Tensor:
            parts = [self.flows.context]
            if last > 0:
                parts.append(4 * self.time[year][..., None] - 2)
            if self.inputs:
                parts.append((theta - self.start) / _INPUT_UNIT)
            return torch.cat([part.expand(*payoff.shape[:2], -1) for part in parts], -1)

        economy = self.flows._replace(
            payoff=payoff, scales=scales, context=context(now), next_context=context(then)
        )
        return Economy(*(part.to(dtype) if part.is_floating_point() else part for part in economy))

    def log_shares(self, network: Network, theta: Tensor) -> Tensor:
        """The log conditional shares on the path, (N, fitted years, picks), for theta (N, P)."""
        problem = self.problem
        rows, columns = problem.cells.rows[problem.picked], problem.cells.columns[problem.picked]
        # In float64, but with the weights' graph, through which the retained steps are reached.
        network = network.in_float64()
        states = torch.from_numpy(problem.start).clamp(min=LEAST_MASS).expand(len(theta), -1)
        shares = []
        for year, regime in enumerate(problem.register.regimes[1:], start=1):
            if year == 1 or len(self.time) > 1:  # without a trend all years have the same markets
                economy = self.economy(theta[None], torch.tensor([[year]]), torch.float64)
            r = self.regimes.index(regime)
            couples, _ = network(states, economy.context[r])
            logs = last_layer(network, couples, states, economy.feasible[r], None)
            shares.append(logs[:, rows, columns] - states.log()[:, problem.picker])
            states = economy.step(logs.exp() * economy.feasible[r])[r]
        return torch.stack(shares, 1)

    def divergence(self, log_shares: Tensor) -> Tensor:
        """The CKL of one path."""
        seen, group = self.problem.seen, self.problem.group
        entropy = (xlogy(seen, seen) - xlogy(seen, group)).sum()  # No parameter moves this part.
        return float(entropy) - (torch.from_numpy(self.problem.weights) * log_shares).sum()

    @torch.no_grad()
    def linearise(self, network: Network, theta: Array) -> tuple[float, Array, Array]:
        """The CKL, with its gradient and expected Hessian through the network's inputs.

        One batch of nearby paths gives the whole Jacobian. Autograd would need a pass a share.
        """
        shifts = _DIFFERENCE * np.eye(len(theta))
        points = torch.from_numpy(theta + np.vstack([0 * theta, shifts, -shifts]))
        paths = self.log_shares(network, points)
        up, down = paths[1:].flatten(1).numpy().reshape(2, len(theta), -1)
        scores = (up - down) / (2 * _DIFFERENCE)
        # As in the exact estimator: scores, weighted by the people expected to make each pick.
        expected = self.problem.group * paths[0].exp().numpy().ravel()
        gradient = scores @ (expected - self.problem.seen)
        return float(self.divergence(paths[0])), gradient, (scores * expected) @ scores.T


class Slope(NamedTuple):
    """The outer objective's two parts at one point, and their gradients in the parameters."""

    ckl: float
    bellman: float
    first_order: float
    d_ckl: Array
    d_inner: Array
    information: Array | None  # the CKL's expected Hessian, if the method gives one


class Alternation:
    """A network that follows the parameters as they move."""

    def __init__(
        self,
        problem: Problem,
        start: Array,
        method: Any,
        loss: Loss,
        hidden: Any,
        batch: Any,
        retained: int,
        seed: Any,
    ) -> None:
        inputs = _checks.one_of("method", method, ("inputs", "retained")) == "inputs"
        batch = _checks.whole("batch", batch, 1)
        kept = batch * (1 if inputs else 3 * retained)  # states held in memory
        widths = layer_widths(hidden, problem.cells.feasible.shape, kept)
        self.rng = rng = np.random.default_rng(_checks.whole("seed", seed, 0))
        self.criterion = criterion = Criterion(problem, start, inputs)
        regimes = len(criterion.regimes)

        def draw(count: int) -> Array:
            """Random states: those of the register's years, blurred by varying amounts."""
            seen = rng.choice(problem.masses, (regimes, count))
            spread = _STATE_NOISE * rng.random((regimes, count, 1))
            return seen * np.exp(spread * rng.normal(size=seen.shape))

        self.shape = (regimes, max(1, batch // regimes))
        context = self._economy(criterion.start[None, None]).context.shape[-1]
        network = new_network(criterion.markets, context, widths, rng, torch.device("cpu"))
        self.learner = Learner(network, loss, draw, rng, batch=self.shape[1])

    def _economy(self, theta: Tensor) -> Economy:
        """The markets for one batch, at parameters (R, N, P) or (1, 1, P)."""
        # With a trend each state gets a year. The last year lasts, so it is drawn more often.
        years = len(self.criterion.time)
        year = self.rng.integers(0, years + years // 4, self.shape if years > 1 else (1, 1))
        return self.criterion.economy(theta, torch.from_numpy(year), torch.float32)

    def train(self, theta: Array, rates: Array, spread: float, retained: int) -> Slope:
        """Take a step of the weights at each learning rate, and return the outer slope.

        A network that is told the parameters trains on a cloud of this `spread` around `theta`.
        Otherwise the last `retained` steps are kept, to be differentiated.
        """
        learner, criterion = self.learner, self.criterion
        point = torch.tensor(theta[None, None], requires_grad=True)

        # 1. Train the weights.
        learner.optimiser.forget()
        for step, rate in enumerate(rates):
            if criterion.inputs:
                cloud = theta + spread * self.rng.normal(size=(*self.shape, len(theta)))
                learner.step(self._economy(torch.from_numpy(cloud)), rate)
            else:
                retain = step >= len(rates) - retained
                learner.step(self._economy(point if retain else point.detach()), rate, retain)

        # 2. Differentiate the CKL, through the network's inputs or through the retained steps.
        information = None
        if criterion.inputs:
            ckl, d_ckl, information = criterion.linearise(learner.network, theta)
        else:
            loss = criterion.divergence(criterion.log_shares(learner.retained(), point[0])[0])
            (slope,) = torch.autograd.grad(loss, point, materialize_grads=True)
            ckl, d_ckl = loss.item(), slope.numpy().ravel()

        # 3. Differentiate the inner loss at fixed weights. They minimise it, so their response
        # has no first-order effect on it.
        errors = Residuals(learner.network, self._economy(point), learner.states, ITERATIONS)
        inner = learner.loss.terms(errors)
        d_inner = torch.autograd.grad(inner["loss"], point)[0].numpy().ravel()
        if not np.isfinite([ckl, *d_ckl, *d_inner]).all():
            raise diverged(f"after {learner.optimiser.count + 1} steps the CKL is {ckl:.3g}")
        bellman, first_order = inner["bellman"].item(), inner["first_order"].item()
        return Slope(ckl, bellman, first_order, d_ckl, d_inner, information)


def scoring_step(gradient: Array, information: Array, radius: float) -> Array:
    """A Levenberg-Marquardt step that moves no parameter further than `radius`."""
    curvature, axes = np.linalg.eigh(information)
    damping = 1e-12
    while True:  # more damping gives a shorter step, and one nearer to the gradient's direction
        step = -axes @ (axes.T @ gradient / (curvature.clip(0) + damping))
        if np.abs(step).max() <= radius:
            return step
        damping *= 1.5
