"""The primitives in stacked form: one vector of types, one of cells and one of options."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array


class Cells:
    """The C cells that a matching may fill: couples, then single men, then single women."""

    def __init__(self, feasible: Any) -> None:
        self.feasible = feasible
        self.x, self.y = x, y = feasible.shape
        rows, columns = np.nonzero(feasible)
        self.couples = len(rows)
        #: Each cell's row and column in a matching, whose last row and column are the singles.
        self.rows = np.concatenate([rows, np.arange(x), np.full(y, x)])
        self.columns = np.concatenate([columns, np.full(x, y), np.arange(y)])
        self.has_man, self.has_woman = self.rows < x, self.columns < y
        #: A, with shape (N, C): which types each cell uses up.
        self.use = np.concatenate(
            [self.rows == np.arange(x)[:, None], self.columns == np.arange(y)[:, None]]
        ).astype(float)

    def gather(self, matching: Array) -> Array:
        """From (..., X+1, Y+1) to (..., C)."""
        return matching[..., self.rows, self.columns]

    def scatter(self, values: Array, fill: float = 0.0) -> Array:
        """From (..., C) to (..., X+1, Y+1)."""
        result = np.full((*values.shape[:-1], self.x + 1, self.y + 1), fill)
        result[..., self.rows, self.columns] = values
        return result

    def kernel(self, men: Array, women: Array) -> Array:
        """K, with shape (N, C): who each cell sends into next year."""
        result = np.zeros_like(self.use)
        him, her = self.has_man, self.has_woman
        result[: self.x, him] = men[self.rows[him], self.columns[him]].T
        result[self.x :, her] = women[self.rows[her], self.columns[her]].T
        return result


@dataclass(frozen=True, eq=False)
class Options:
    """What the couples of G cells choose among. A choice's options are next to each other."""

    cell: Any  # (G,): the cell whose couples make each choice
    choice: Any  # (O,): the choice that each option belongs to
    payoff: Array  # (years, O), with -inf for an option that is not open
    scale: Array  # (years, G)
    kernels: dict[int, Array]  # (N, O), from the same years as the plan's kernels

    @cached_property
    def first(self) -> Any:
        """Each choice's first option."""
        return np.flatnonzero(np.diff(self.choice, prepend=-1))

    def total(self, values: Array) -> Array:
        """Add up over each choice's options: from (..., O) to (..., G)."""
        return np.add.reduceat(values, self.first, axis=-1)


@dataclass(frozen=True, eq=False)
class Plan:
    """What people foresee. Each array has one row a year, and its last row lasts for ever."""

    cells: Cells
    surplus: Array  # (years, C), with the singles' payoffs in the singles' cells
    scale: Array  # (years, N)
    entry: Array  # (years, N)
    kernels: dict[int, Array]  # from the first year in which it applies to K
    discount: float
    options: Options | None = None  # A cell with a choice has zeros in K.

    @cached_property
    def matrices(self) -> dict[int, Any]:
        """A above K, for each kernel. A large one that is mostly zeros is kept sparse."""
        result = {}
        for year, kernel in self.kernels.items():
            both = np.concatenate([self.cells.use, kernel])
            mostly_zeros = both.size > 50_000 and np.count_nonzero(both) < both.size / 20
            result[year] = sparse.csr_array(both) if mostly_zeros else both
        return result

    def runs(self, years: int) -> dict[int, slice]:
        """For each kernel's first year, the run of years that it serves."""
        return {first: slice(first, end) for first, end in pairwise([*self.kernels, years])}

    @property
    def smallest_scale(self) -> float:
        """The smallest scale of any taste, for partners or for options."""
        return min(self.scale.min(), self.options.scale.min() if self.options else np.inf)

    def final(self) -> "Plan":
        """The plan in which the last year's market has always held."""
        if len(self.surplus) == 1:
            return self
        year, options = max(self.kernels), self.options
        if options:
            options = dataclasses.replace(
                options,
                payoff=options.payoff[-1:],
                scale=options.scale[-1:],
                kernels={0: options.kernels[year]},
            )
        last_rows = self.surplus[-1:], self.scale[-1:], self.entry[-1:]
        return Plan(self.cells, *last_rows, {0: self.kernels[year]}, self.discount, options)

    def reached(self, present: Any, years: int) -> Any:
        """Which types have anybody after each of `years` years, given those `present` at first."""
        rows, last, since = [], len(self.surplus) - 1, 0
        for year, entry in enumerate(lasting(self.entry, years)):
            row, since = min(year, last), year if year in self.kernels else since
            # Tastes put somebody in every open cell and option whose types are present.
            filled = np.isfinite(self.surplus[row]) & (~present @ self.cells.use == 0)
            arriving = self.kernels[since] @ filled + entry
            if options := self.options:
                taken = filled[options.cell[options.choice]] & np.isfinite(options.payoff[row])
                arriving += options.kernels[since] @ taken
            rows.append(arriving > 0)
            if year >= last and (rows[-1] == present).all():  # Nothing will change any more.
                break
            present = rows[-1]
        return lasting(np.array(rows), years)

    def surviving(self, share: float) -> "Plan":
        """The plan in which only this share of each year's survivors stay."""

        def thinned(part: Any) -> Any:
            kernels = {year: share * kernel for year, kernel in part.kernels.items()}
            return dataclasses.replace(part, kernels=kernels)

        return dataclasses.replace(thinned(self), options=self.options and thinned(self.options))


def lasting(rows: Array, years: int) -> Array:
    """The first `years` rows, repeating the last as needed."""
    return rows[np.minimum(np.arange(years), len(rows) - 1)]
