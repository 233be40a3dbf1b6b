"""A trained network, ready to be asked about any state."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks, _display
from .._checks import Array, Labels
from ..errors import InputError, caution
from ..model.market import Market
from . import _storage
from ._economy import LEAST_MASS, Economy, economy_of, refuse_unknown_fields
from ._network import Network
from ._residuals import Residuals, with_slope
from .scaling import sinkhorn

__all__ = ["Policy", "load_policy"]


@dataclass(frozen=True, eq=False, repr=False)
class Policy(_display.Readable):
    """The network's matching and value, as functions of the state and the regime.

    It comes from `train_policy` or `load_policy`. Its methods take one state, as ``men`` (X,) and
    ``women`` (Y,), or a stack of states with the types on the last axis. With a single regime,
    ``regime`` may be left out. They warn if a sex's total lies outside `totals`.

    Attributes
    ----------
    markets : dict from regime to Market
        What the network was trained on.
    totals : (float, float)
        The range of each sex's total mass in training.
    history : DataFrame
        The loss on a fixed batch: step, loss, and its unweighted terms bellman and first_order.
    settings : dict
        The options of the training run.
    """

    markets: Mapping[str, Market]
    totals: tuple[float, float]
    history: pd.DataFrame
    settings: Mapping[str, Any]
    _network: Network

    def __post_init__(self) -> None:
        refuse_unknown_fields(self.markets)

    def matching(self, men: ArrayLike, women: ArrayLike, regime: str | None = None) -> Array:
        """The matching, (..., X+1, Y+1). Its margins hold to a relative 1e-11."""
        return self._matching(self._states(men, women), self._economy(regime))

    def value(self, men: ArrayLike, women: ArrayLike, regime: str | None = None) -> float | Array:
        """:math:`Q`, the discounted welfare of all years to come: one number a state."""
        _, value = self._network(self._states(men, women), self._context(regime))
        return self._unit * (value.numpy() if value.ndim else float(value))

    def utilities(
        self, men: ArrayLike, women: ArrayLike, regime: str | None = None
    ) -> tuple[Array, Array]:
        r"""The lifetime utilities of men and of women, :math:`U = \nabla Q`."""
        with torch.no_grad():
            _, _, slope = with_slope(self._network, self._states(men, women), self._context(regime))
        his, hers = slope.split(self._network.sizes, -1)
        return his.numpy(), hers.numpy()

    def residuals(
        self, men: ArrayLike, women: ArrayLike, regime: str | None = None
    ) -> pd.DataFrame:
        """A check that needs no exact solution: the size of each residual, one row a state.

        The columns are bellman (signed, as a share of the middle of the population's range) and
        first_order (the corrected one, whichever was trained on). Their mean squares are the two
        terms of the loss.
        """
        economy, states = self._economy(regime), self._states(men, women)
        states = states.reshape(1, -1, states.shape[-1]).clamp(min=LEAST_MASS)
        with torch.no_grad():
            errors = Residuals(self._network, economy, states, None)
        first = errors.first_order("corrected").sqrt()
        return pd.DataFrame({"bellman": errors.bellman[0].numpy(), "first_order": first[0].numpy()})

    def simulate(self, men: ArrayLike, women: ArrayLike, regimes: Sequence[str]) -> Array:
        """Follow the policy with one regime a year, each change a surprise: (T, ..., X+1, Y+1)."""
        if isinstance(regimes, str) or not np.iterable(regimes) or not len(regimes):
            raise InputError(f"regimes is {regimes!r}. Give one a year, as in ['high'] * 40.")
        economies = {regime: self._economy(regime) for regime in dict.fromkeys(regimes)}
        states, path = self._states(men, women), []
        for regime in regimes:
            economy = economies[regime]
            path.append(self._matching(states, economy))
            # The law of motion. Unlike in training, a type that dies out has no mass at all.
            shares = torch.from_numpy(path[-1]).flatten(-2) / self._unit
            states = shares @ economy.kernel[0] + economy.entry[0, 0]
        return np.array(path)

    def save(self, file: str | os.PathLike) -> None:
        """Write the policy to exactly this path. If that fails, an older file there stays whole.

        The file is a NumPy ``.npz`` archive of numbers, with a versioned header in JSON. It has
        format 1, or format 2 if some single has a payoff. Every later release reads both.
        """
        contents = self.markets, self.totals, self.history, self.settings, self._network
        _storage.write(file, contents)

    def to_frame(self) -> pd.DataFrame:
        """A copy of `history`."""
        return self.history.copy()

    def _parts(self) -> list[str | pd.DataFrame]:
        last = self.history.iloc[-1]
        end = "the stopping rule fired" if last.step < self.settings["steps"] else "the limit"
        widths = " and ".join(str(layer.shape[1]) for layer in self._network.weights[:-1])
        return [
            f"Policy for the regimes {', '.join(map(repr, self.markets))}, with each sex's "
            f"total from {self.totals[0]:g} to {self.totals[1]:g}.",
            f"Hidden layers of {widths} units, trained on the "
            f"{self.settings['first_order']} loss for {last.step:,.0f} steps ({end}).",
            f"Loss {last.loss:.2e}: Bellman term {last.bellman:.2e}, first-order term "
            f"{last.first_order:.2e}.",
        ]

    @property
    def _unit(self) -> float:
        """The network's unit of mass: the population in the middle of the training range."""
        return sum(self.totals)

    def _index(self, regime: str | None) -> int:
        names = list(self.markets)
        if regime is None and len(names) == 1:
            return 0
        if not isinstance(regime, str) or regime not in names:
            raise InputError(f"regime is {regime!r}. This policy knows {names}: name one of them.")
        return names.index(regime)

    def _context(self, regime: str | None) -> Tensor:
        return torch.eye(len(self.markets), dtype=torch.float64)[self._index(regime)]

    def _economy(self, regime: str | None) -> Economy:
        """One regime's market as tensors."""
        index = self._index(regime)
        every = economy_of(list(self.markets.values()), self._unit, torch.float64)
        return Economy(*(part[index : index + 1] for part in every))

    def _matching(self, states: Tensor, economy: Economy) -> Array:
        couples, _ = self._network(states, economy.context[0, 0])
        logits = self._network.logits(couples, states, economy.feasible[0, 0])
        return self._unit * sinkhorn(logits, *states.split(self._network.sizes, -1)).numpy()

    def _states(self, men: ArrayLike, women: ArrayLike) -> Tensor:
        """Checked masses, side by side and in the network's unit."""
        market = next(iter(self.markets.values()))
        his = _masses("men", men, market.types_men)
        hers = _masses("women", women, market.types_women)
        try:
            batch = np.broadcast_shapes(his.shape[:-1], hers.shape[:-1])
        except ValueError:
            raise InputError(
                f"men has shape {his.shape} and women {hers.shape}. Give as many states of each."
            ) from None
        width = sum(weight.shape[1] for weight in self._network.weights)
        count = int(np.prod(batch))
        _checks.refuse_large(f"{count:,} states", 60 * count * width, "Ask for them in parts.")
        # The network answers for any state, but knows nothing of those far from its training.
        low, high = self.totals
        sums = np.append(his.sum(axis=-1), hers.sum(axis=-1))
        outside = sums[(sums < low * (1 - 1e-6)) | (sums > high * (1 + 1e-6))]
        if outside.size:
            caution(
                f"One sex has a total mass of {outside[0]:.4g}, outside the range from {low:g} to "
                f"{high:g} that this policy was trained on, so its answer may be far off. Give "
                "masses in the units of training, train with wider totals, or use solve_path."
            )
        sides = [np.broadcast_to(side, (*batch, side.shape[-1])) for side in (his, hers)]
        return torch.from_numpy(np.concatenate(sides, axis=-1) / self._unit)


def _masses(name: str, value: Any, types: Labels) -> Array:
    """One state or a stack of them. A data frame has a row a state and a column a type."""
    if isinstance(value, pd.DataFrame):
        value = value.reset_index(drop=True)
    # The leading axes have no labels, so an error names a state by its position.
    stack = [tuple(map(str, range(n))) for n in _checks.numbers(name, value).shape[:-1]]
    return _checks.array(name, value, [*stack, types])


def load_policy(file: str | os.PathLike) -> Policy:
    """Read a file that `Policy.save` wrote. No code in the file is ever run.

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, from a later release, or unpacks to
        over 1 GB.
    """
    return Policy(*_storage.read(file))
