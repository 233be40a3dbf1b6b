"""A register's fields, which this room's routines work on, and the flows that they imply."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import EXIT, SINGLE, Array, Labels
from ..errors import InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Counted:
    """The fields of a `Register`, which describes and checks them."""

    years: Any
    regimes: Labels
    types_men: Labels
    types_women: Labels
    matches: Array
    transitions_men: dict[str, Array]
    transitions_women: dict[str, Array]
    notes: pd.DataFrame | None
    unit: float
    from_panel: bool
    assumptions: dict[str, str]

    @property
    def step(self) -> int:
        """The years from one wave to the next. It is 1 for a yearly register."""
        return int(self.years[1] - self.years[0]) if len(self.years) > 1 else 1


def steps_of(register: Counted, regime: str) -> Any:
    """The positions of the regime's years that have a next year."""
    if regime not in register.regimes:
        known = list(dict.fromkeys(register.regimes))
        raise InputError(f"The register has no regime {regime!r}. It has {known}.")
    steps = np.flatnonzero([name == regime for name in register.regimes[:-1]])
    if not steps.size:
        raise InputError(
            f"The regime {regime!r} has only the register's last year, {register.years[-1]}, so "
            "the data do not show who enters during it. Add a later year, or leave it out."
        )
    return steps


@dataclass(frozen=True)
class Ledger:
    """From one regime's counts to one sex's kernel and net entry, with that map's derivative.

    Arrays have the person's own type first and the partner second, for both sexes.
    """

    counts: Array  # (own, partner, next type or exit); every cell has some
    stock: Array  # (own, partner): mean matching in the years that have a next year
    arrived: Array  # (own,): mean masses in those next years

    def _balance(self) -> tuple[Array, Array, Array]:
        """The transitions as shares, what they carry into each type, and the part that fits."""
        shares = self.counts[..., :-1] / self.counts.sum(axis=2, keepdims=True)
        carried = np.einsum("op,opn->n", self.stock, shares)
        excess = carried > self.arrived
        shrink = np.divide(self.arrived, carried, out=np.ones_like(carried), where=excess)
        return shares, carried, shrink

    def flows(self) -> tuple[Array, Array]:
        """The kernel and the entry. Where entry would be negative, the inflows shrink instead."""
        shares, carried, shrink = self._balance()
        return shares * shrink, np.maximum(self.arrived - carried, 0.0)

    def pull_back(self, d_kernel: Array, d_entry: Array) -> tuple[Array, Array, Array]:
        """Turn a gradient in the flows into gradients in `counts`, `stock` and `arrived`."""
        shares, carried, shrink = self._balance()
        excess = carried > self.arrived
        # A type's books balance through its entry or, if too many are carried in, its shrink.
        d_shrink = np.einsum("opn,opn->n", d_kernel, shares)
        d_arrived = np.divide(d_shrink, carried, out=d_entry.copy(), where=excess)
        d_carried = -d_arrived * shrink
        # The shares act through the kernel, and through what it carries.
        d_shares = d_kernel * shrink + self.stock[..., None] * d_carried
        # One more count raises its own share, and dilutes all the shares of its cell.
        mean = (d_shares * shares).sum(axis=2, keepdims=True)
        d_counts = np.pad(d_shares, [(0, 0), (0, 0), (0, 1)]) - mean
        return d_counts / self.counts.sum(axis=2, keepdims=True), shares @ d_carried, d_arrived


def ledgers(register: Counted, regime: str) -> list[Ledger]:
    """The men's ledger and the women's, each with the own type as the first axis."""
    steps, matches = steps_of(register, regime), register.matches
    masses = matches / (matches[0, :-1].sum() + matches[0, :, :-1].sum())
    women = {name: counts.swapaxes(0, 1) for name, counts in register.transitions_women.items()}
    result = []
    for sex, own, other, shares, transitions in (
        ("men", register.types_men, register.types_women, masses, register.transitions_men),
        ("women", register.types_women, register.types_men, masses.swapaxes(1, 2), women),
    ):
        stock = shares[steps, :-1].mean(axis=0)
        unexplained = np.argwhere((stock > 0) & (transitions[regime].sum(axis=2) == 0))
        if unexplained.size:
            i, j = unexplained[0]
            raise InputError(
                f"In the regime {regime!r} there are {sex} of type {own[i]!r} with partner "
                f"{(*other, SINGLE)[j]!r}, but no transitions say what became of them. Add "
                f"their transitions, with next_type {EXIT!r} for those who left."
            )
        counts = _fill_unseen(transitions[regime], np.sum(list(transitions.values()), axis=0))
        result.append(Ledger(counts, stock, shares[steps + 1, :-1].sum(axis=2).mean(axis=0)))
    return result


def _fill_unseen(counts: Array, pooled: Array) -> Array:
    """Give transitions to the cells that nobody occupied in a regime.

    The model may still put people there. Such a cell takes the first of these that exists: its
    own transitions in the other regimes, those of its type with any partner, those of its type
    at large, and staying put.
    """
    stay = np.eye(len(counts), len(counts) + 1)[:, None]
    partnered = pooled[:, :-1].sum(axis=1, keepdims=True)
    for fallback in (pooled, partnered, pooled.sum(axis=1, keepdims=True), stay):
        counts = np.where(counts.sum(axis=2, keepdims=True) > 0, counts, fallback)
    return counts
