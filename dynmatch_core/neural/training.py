"""The paper's Algorithm 1: a network learns the planner's policy from its own residuals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch

from .. import _checks
from .._progress import progress_bar
from ..errors import ConvergenceError, InputError
from ..model.market import Market
from ..model.path import as_markets
from ._economy import Economy, economy_of, refuse_unknown_fields
from ._learner import ITERATIONS, Learner, Loss, diverged, schedule, training_mode
from ._network import layer_widths, new_network
from ._residuals import Residuals
from .policy import Policy

__all__ = ["train_policy"]

_CHECK_EVERY = 50  # steps between looks at the fixed batch


def train_policy(
    markets: Mapping[str, Market] | Market,
    *,
    seed: int = 0,
    steps: int = 4000,
    hidden: Sequence[int] = (128, 64),
    w1: float = 1.0,
    w2: float = 1.0,
    first_order: str = "corrected",
    totals: tuple[float, float] = (0.35, 0.65),
    concentration: float = 0.6,
    follow: float = 0.5,
    batch: int = 256,
    learning_rate: float = 0.01,
    optimiser: str = "soap",
    sinkhorn_iterations: int = ITERATIONS,
    tolerance: float = 1e-9,
    patience: int = 5,
    device: str | torch.device = "cpu",
    progress: bool = True,
) -> Policy:
    r"""Train one network from the state and regime to the matching and the value.

    The loss is :math:`w_1 \|\mathcal{R}\|^2 + w_2 \|\mathcal{F}\|^2` on random states, with

    .. math::
        \mathcal{R} &= Q(S) - r(S, \mu) - \beta Q(S'), \qquad S' = K\mu + e, \\
        \mathcal{F} &= \Phi - (A^\top \sigma) \log \mu + A^\top (\sigma \log S)
                       + \beta K^\top \nabla Q(S') - A^\top \nabla Q(S).

    :math:`\Phi` holds the couples' surplus and the singles' payoffs. The exact solver is never
    consulted. People in each regime expect it to last.

    Parameters
    ----------
    markets : mapping from regime to Market
        They must have the same types, and no ``choices``, which only the exact solver handles.
        A lone market becomes the regime ``"market"``.
    seed : int
        Fixes the first weights and all states. Global random generators are left alone.
    steps : int
        The most steps to take. The learning rate falls to 0 over them.
    hidden : sequence of int
        The widths of the hidden layers.
    w1, w2 : float
        The weights of the Bellman residual and of the first-order residual.
    first_order : {"corrected", "printed"}
        ``"printed"`` is the derivative of :math:`r + \beta Q'` in :math:`\mu`, as in the paper.
        It lacks the margins' multipliers :math:`\nabla Q(S)`, so it is not 0 at the optimum.
    totals : (float, float)
        Each sex's total mass is drawn uniformly from this range, in the units of entry.
    concentration : float
        :math:`\kappa` of the Dirichlet distribution that splits a total among the types. At 1
        all splits are as likely. Below 1 scarce types, which are harder, come up more often.
    follow : float
        The share of each batch that follows the policy's own path from such a draw. The paper
        has 0, which leaves the network untaught wherever the market leaves the range.
    batch : int
        States in a step, shared among the regimes.
    learning_rate : float
        The largest learning rate.
    optimiser : {"soap", "adam"}
        SOAP is Adam in a rotated basis (Vyas et al., 2024).
    sinkhorn_iterations : int
        The fixed number of Newton steps that follow two of Sinkhorn's sweeps in training.
    tolerance, patience : float, int
        The paper's stopping rule, on a fixed batch that is checked every 50 steps: stop once
        the loss has moved by less than `tolerance` at `patience` checks in a row.
    device : str
        ``"cuda"`` trains on a GPU. The policy comes back on the CPU.
    progress : bool
        Show a progress bar, unless ``TQDM_DISABLE=1`` silences it.

    Raises
    ------
    InputError
        If an argument cannot be used, a market has ``choices``, or training would need over 4 GB.
    ConvergenceError
        If training diverges.

    Examples
    --------
    A few steps only. The default takes a minute or two.

    >>> from dynmatch_core.paper.synthetic import worked_example
    >>> market, men, women = worked_example()
    >>> policy = train_policy({"high": market}, steps=20, progress=False)
    >>> policy.matching(men, women, "high")[:-1].sum(axis=1).round(9)
    array([0.24, 0.03, 0.23])
    """
    regimes = _by_regime(markets)
    listed = list(regimes.values())
    low, high = _range(totals)
    loss = Loss(w1, w2, first_order)
    settings: dict[str, Any] = {
        "seed": _checks.whole("seed", seed, 0),
        "steps": _checks.whole("steps", steps, 1),
        "w1": loss.w1,
        "w2": loss.w2,
        "first_order": loss.first_order,
        "concentration": _checks.number("concentration", concentration, 0.05, 1e6),
        "follow": _checks.number("follow", follow, 0, 1),
        "batch": _checks.whole("batch", batch, len(listed)),
        "learning_rate": _checks.positive("learning_rate", learning_rate),
        "optimiser": _checks.one_of("optimiser", optimiser, ("soap", "adam")),
        "sinkhorn_iterations": _checks.whole("sinkhorn_iterations", sinkhorn_iterations, 1, 1000),
        "tolerance": _checks.number("tolerance", tolerance, 0, math.inf),
        "patience": _checks.whole("patience", patience, 1),
    }
    sizes = listed[0].surplus.shape
    widths = layer_widths(hidden, sizes, settings["batch"])
    where = _find_device(device)
    rng = np.random.default_rng(settings["seed"])

    def draw(count: int) -> np.ndarray:
        """Random states: each sex gets a total, which a Dirichlet splits among its types."""
        shape = (len(listed), count)
        sides = [
            rng.dirichlet(np.full(size, settings["concentration"]), shape)
            * rng.uniform(low, high, (*shape, 1))
            for size in sizes
        ]
        return np.concatenate(sides, axis=-1) / (low + high)

    network = new_network(listed, len(listed), widths, rng, where)
    options = settings["follow"], settings["sinkhorn_iterations"], optimiser == "soap"
    learner = Learner(network, loss, draw, rng, settings["batch"] // len(listed), *options)
    with training_mode(settings["batch"] * math.prod(sizes)):
        economy = economy_of(listed, low + high, torch.float32, where)
        history = _descend(learner, economy, settings, progress)
    with torch.no_grad():
        return Policy(regimes, (low, high), history, settings, learner.network.in_float64())


def _descend(
    learner: Learner, economy: Economy, settings: Mapping[str, Any], progress: bool
) -> pd.DataFrame:
    """Take steps until the stopping rule fires, and return the losses on the fixed batch."""
    steps, fixed = settings["steps"], learner.fresh(2 * learner.batch)
    rows: list[dict[str, float]] = []
    unchanged = 0  # checks in a row at which the loss has not moved
    with progress_bar(total=steps, desc="Training", unit="step", disable=not progress) as bar:
        for step in range(steps + 1):
            if step % _CHECK_EVERY == 0 or step == steps:
                row = _measure(learner, economy, fixed, step)
                moved = abs(row["loss"] - rows[-1]["loss"]) if rows else math.inf
                unchanged = unchanged + 1 if moved < settings["tolerance"] else 0
                rows.append(row)
                bar.set_postfix_str(f"loss {row['loss']:.2e}", refresh=False)
                if step == steps or unchanged >= settings["patience"]:
                    break
            learner.step(economy, settings["learning_rate"] * schedule(step, steps))
            bar.update()
    first, last = rows[0]["loss"], rows[-1]["loss"]
    if last > 2 * first:
        raise diverged(f"the loss rose from {first:.3g} to {last:.3g}")
    return pd.DataFrame(rows)


@torch.no_grad()
def _measure(
    learner: Learner, economy: Economy, states: torch.Tensor, step: int
) -> dict[str, float]:
    """One row of the history. The last layer runs to its tolerance, as it will in use."""
    try:
        terms = learner.loss.terms(Residuals(learner.network, economy, states, None))
    except ConvergenceError as error:
        raise diverged(f"at step {step} no logits can be scaled") from error
    if not terms["loss"].isfinite():
        raise diverged(f"at step {step} the loss is {terms['loss'].item()}")
    return {"step": step} | {name: term.item() for name, term in terms.items()}


def _by_regime(markets: Any) -> dict[str, Market]:
    """The markets by name, all with the first one's order of types."""
    markets = {"market": markets} if isinstance(markets, Market) else markets
    if not (isinstance(markets, Mapping) and markets):
        raise InputError("markets must map each regime's name to its Market, as {'high': market}.")
    for name, market in markets.items():
        if not (isinstance(name, str) and isinstance(market, Market)):
            raise InputError(
                f"markets[{name!r}] is a {type(market).__name__}. Give one Market for each regime, "
                "under a name that is text."
            )
    refuse_unknown_fields(markets)
    return dict(zip(markets, as_markets(list(markets.values()), "markets"), strict=True))


def _range(totals: Any) -> tuple[float, float]:
    ends = _checks.numbers("totals", totals)
    if ends.shape != (2,) or not 0 < ends[0] <= ends[1] < math.inf:
        raise InputError(
            f"totals is {totals!r}. Give the least and the most mass of one sex, both above 0, "
            "such as (0.35, 0.65)."
        )
    return float(ends[0]), float(ends[1])


def _find_device(name: Any) -> torch.device:
    """The device asked for, if it can compute in float64 here."""
    try:
        device = torch.device(name)
        torch.ones(1, dtype=torch.float64, device=device).item()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"device is {name!r}, which torch cannot use here ({reason}). Use 'cpu', or 'cuda' "
            "with a CUDA build of torch."
        ) from None
    return device
