"""The four channels through which two regimes differ: mix them, and share out their effect."""

from collections.abc import Callable, Collection
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np

from .._checks import Array
from .market import Market

CHANNELS = ("insiders", "outsiders", "roles", "demography")
Names = Collection[str]


def shapley(outcome: Callable[[frozenset[str]], Any]) -> dict[str, Any]:
    """What each channel adds to `outcome`, averaged over the orders of switching them on."""
    outcome = cache(outcome)  # the 24 orders pass through only 16 sets of channels
    steps: dict[str, list[Any]] = {channel: [] for channel in CHANNELS}
    for order in permutations(CHANNELS):
        for place, channel in enumerate(order):
            already_on = frozenset(order[:place])
            steps[channel].append(outcome(already_on | {channel}) - outcome(already_on))
    return {channel: sum(added) / len(added) for channel, added in steps.items()}


def mix(
    new: Market, old: Market, married: Names, channels: Names, psi: float, marriage_entry: float
) -> Market:
    """The market `new`, with `channels` as in `old`.

    The change in the payoffs is then multiplied by `psi`, and the chance that an unmarried person
    marries by `marriage_entry`, up to a chance of 1. Neither market may have choices.
    """
    changes: dict[str, Any] = {}
    if "insiders" in channels and psi != 0:
        changes["surplus"] = old.surplus + (psi - 1) * surplus_gap(old, new)
        changes["single_men"] = new.single_men + psi * (old.single_men - new.single_men)
        changes["single_women"] = new.single_women + psi * (old.single_women - new.single_women)
        changes["scale_men"], changes["scale_women"] = old.scale_men, old.scale_women
    if "demography" in channels:
        changes["entry_men"], changes["entry_women"] = old.entry_men, old.entry_women

    married_men = np.array([label in married for label in new.types_men])
    changes["kernel_men"] = _mix_kernel(
        new.kernel_men, old.kernel_men, married_men, channels, marriage_entry
    )
    # A woman's kernel has her partner first, so turn it to put her own type first, and back.
    married_women = np.array([label in married for label in new.types_women])
    hers = (new.kernel_women.swapaxes(0, 1), old.kernel_women.swapaxes(0, 1))
    mixed = _mix_kernel(*hers, married_women, channels, marriage_entry)
    changes["kernel_women"] = mixed.swapaxes(0, 1)
    return new.replace(**changes)


def surplus_gap(first: Market, second: Market) -> Array:
    """The first surplus less the second, and 0 for a couple that either market rules out."""
    both = np.isfinite(first.surplus) & np.isfinite(second.surplus)
    return np.subtract(first.surplus, second.surplus, out=np.zeros(both.shape), where=both)


def _mix_kernel(
    new: Array, old: Array, married: Any, channels: Names, marriage_entry: float
) -> Array:
    """One sex's kernel, by own type, partner and next type. `married` is a mask of its types.

    The chance of a next type is the product of three factors, and each has its own channel.
    """
    everyone = np.ones_like(married)

    def next_types(channel: str, among: Any) -> Array:
        """The shares of the next types within `among`, in the regime that `channel` follows."""
        wanted, spare = (old, new) if channel in channels else (new, old)
        # Where that regime sends nobody to these types, only the other can say how they divide.
        reached = (wanted * among).any(axis=2, keepdims=True)
        flows = np.where(reached, wanted, spare) * among
        total = flows.sum(axis=2, keepdims=True)
        return np.divide(flows, total, out=np.zeros_like(flows), where=total > 0)

    # 1. Demography: the chance of being in the market next year.
    stay = (old if "demography" in channels else new).sum(axis=2, keepdims=True)

    # 2. Given that, the chance of a married type: outsiders for the unmarried, else roles.
    marry = marriage_entry * next_types("outsiders", everyone) @ married
    remain = next_types("roles", everyone) @ married
    wed = np.where(married[:, None], remain, marry).clip(0, 1)[..., None]

    # 3. Roles: which married type, or which unmarried one. If there is none, all are married.
    if_married, if_not = next_types("roles", married), next_types("roles", ~married)
    wed = np.where(if_not.any(axis=2, keepdims=True), wed, 1.0)
    return stay * (wed * if_married + (1 - wed) * if_not)
