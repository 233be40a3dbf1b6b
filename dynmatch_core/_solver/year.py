"""One year's equations. The path, the steady state and the derivatives all take them from here.

A year has 2N unknowns, z = (a, U'), where U' is next year's lifetime utility and
a = scale * log S - U. They are all that its matching depends on (eq-bellman-matching):

    log mu = (surplus + A' a + discount * K' U') / (A' scale)

The matching uses up A mu people this year, and hands K mu + e on to the next (eq-bellman-motion).

The couples of a cell may have a choice among options o, with payoffs p and next types k. Then V
takes the place of the cell's discount * K' U', and its options that of its column of K:

    V = tau * log sum_o exp((p_o + discount * k_o . U') / tau)
    s_o = exp((p_o + discount * k_o . U' - V) / tau)          the share who choose o
"""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from .._checks import Array
from .newton import FLOOR, LOG_RANGE
from .plan import Options, Plan, lasting

CACHE = 2**17  # Slopes are built for as many years at once as fit this many floats.
_YEARLY = "surplus", "scale", "entry", "weight", "counted", "option_payoff", "option_scale"


class Years:
    """The equations of each of a plan's first `years` years. Every array has one row a year.

    Two arguments make a market easier to solve: `heat` is added to every scale, and `floor` to
    every type's entry.
    """

    def __init__(self, plan: Plan, years: int, heat: float = 0.0, floor: float = FLOOR) -> None:
        self.plan, self.years, self.n = plan, years, len(plan.cells.use)
        self.surplus = lasting(plan.surplus, years)
        self.scale = lasting(plan.scale + heat, years)
        self.entry = lasting(plan.entry + floor, years)
        self.weight = lasting((plan.scale + heat) @ plan.cells.use, years)  # A' scale
        self.discounted = np.repeat([1.0, plan.discount], self.n)  # z times this is (a, beta U')
        self.runs = plan.runs(years)
        if plan.options:
            self.option_payoff = lasting(plan.options.payoff, years)
            self.option_scale = lasting(plan.options.scale + heat, years)
        #: Which of the 2N rows of A above K count in each year, if not all. See `System`.
        self.counted: Any = None
        self._last: tuple[Array, Array, Array] | None = None

    def only(self, years: Any) -> "Years":
        """Some of the years on their own. List them in rising order."""
        some = copy(self)
        some.years, some._last = len(years), None
        for name in _YEARLY:
            if (rows := getattr(self, name, None)) is not None:
                setattr(some, name, rows[years])
        ends = {k: np.searchsorted(years, [run.start, run.stop]) for k, run in self.runs.items()}
        some.runs = {k: slice(start, stop) for k, (start, stop) in ends.items() if start < stop}
        return some

    def _by_run(self, values: Array, matrices: dict[int, Any], transposed: bool = False) -> Array:
        """Multiply each year's row of `values` by that year's matrix."""
        parts = []
        for first, run in self.runs.items():
            rows, matrix = values[..., run, :], matrices[first].T if transposed else matrices[first]
            if isinstance(matrix, np.ndarray):
                parts.append(rows @ matrix)
            else:  # A sparse matrix multiplies only two-dimensional arrays.
                product = np.ascontiguousarray(rows.reshape(-1, matrix.shape[0]) @ matrix)
                parts.append(product.reshape(*rows.shape[:-1], matrix.shape[1]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-2)

    def _if_counted(self, values: Array) -> Array:
        """The first years' values for all 2N rows or for K's N, with 0 in rows that don't count."""
        years, rows = values.shape[-2:]
        return values if self.counted is None else values * self.counted[:years, -rows:]

    def to_cells(self, values: Array) -> Array:
        """Multiply each year's 2N values by (A', K')."""
        return self._by_run(self._if_counted(values), self.plan.matrices)

    def to_types(self, values: Array) -> Array:
        """Multiply each year's C values by A and by K."""
        return self._if_counted(self._by_run(values, self.plan.matrices, transposed=True))

    def to_options(self, utility: Array, options: Options) -> Array:
        """What next year's N utilities are worth to each option: discount * k_o . U'."""
        return self.plan.discount * self._by_run(self._if_counted(utility), options.kernels)

    def choose(self, z: Array, options: Options) -> tuple[Array, Array]:
        """Each choice's value V, and the log of each option's share."""
        tau, later = self.option_scale, self.to_options(z[:, self.n :], options)
        worth = (self.option_payoff + later) / tau[:, options.choice]
        # Measure each option from the best of its choice, so that no exponential overflows.
        best = np.maximum.reduceat(worth, options.first, axis=1)
        worth -= best[:, options.choice]
        log_sum = np.log(options.total(np.exp(worth)))
        return tau * (best + log_sum), worth - log_sum[:, options.choice]

    def log_matching(self, z: Array) -> Array:
        """log mu."""
        gain = self.to_cells(z * self.discounted)
        gain += self.surplus
        if options := self.plan.options:
            gain[:, options.cell] += self.choose(z, options)[0]
        gain /= self.weight
        return gain

    def totals(self, z: Array) -> tuple[Array, Array]:
        """The matching mu, and the people that it uses up and hands on: (A mu, K mu + e)."""
        if self._last is None or self._last[0] is not z:  # The Jacobian asks for the same z again.
            logs = self.log_matching(z)
            matching = np.exp(logs.clip(-LOG_RANGE, LOG_RANGE, out=logs), out=logs)
            self._last = z, matching, self.totals_of(matching, z)
        return self._last[1:]

    def totals_of(self, matching: Array, z: Array) -> Array:
        """(A mu, K mu + e) for any matching, whose couples take their options as at `z`."""
        totals = self.to_types(matching)
        totals[:, self.n :] += self.entry
        if options := self.plan.options:
            shares = np.exp(self.choose(z, options)[1])
            choosers = matching[:, options.cell[options.choice]] * shares
            handed_on = self._by_run(choosers, options.kernels, transposed=True)
            totals[:, self.n :] += self._if_counted(handed_on)
        return totals

    def slopes(self, z: Array) -> Iterator[tuple[slice, Array]]:
        """The derivative of log (A mu, K mu + e) in z: a 2N by 2N block a year, a few at a time.

        With B for A above K, the slope of B mu is B diag(mu / weight) B', and the discount
        multiplies its columns for U'. To get the slope of the log, divide each row by its total.
        """
        matching, totals = self.totals(z)
        response = matching / self.weight
        if options := self.plan.options:
            response[:, options.cell] = 0.0  # These cells are added below.
            shares = np.exp(self.choose(z, options)[1])
        for since, run in self.runs.items():
            both = self.plan.matrices[since]
            width = both.shape[1] + (len(options.choice) if options else 0)
            stride = max(1, CACHE // (2 * self.n * width))
            for first in range(run.start, run.stop, stride):
                some = slice(first, min(first + stride, run.stop))
                blocks = _weighted_products(both, response[some])
                if options:
                    blocks += self._slopes_of_choices(options, since, some, matching, shares)
                if self.counted is not None:
                    blocks *= self.counted[some, :, None] & self.counted[some, None]
                blocks *= self.discounted / totals[some, :, None]
                yield some, blocks

    def _slopes_of_choices(
        self, options: Options, since: int, some: slice, matching: Array, shares: Array
    ) -> Array:
        """What the cells with a choice add to B diag(mu / weight) B', in some years of a run."""
        kernel, shares = options.kernels[since], shares[some]
        couples = matching[some][:, options.cell]
        # 1. More couples form. They hand on the mean of their options' next types.
        mean = options.total(kernel * shares[:, None])
        use = np.broadcast_to(self.plan.cells.use[:, options.cell], mean.shape)
        response = couples / self.weight[some][:, options.cell]
        blocks = _weighted_products(np.concatenate([use, mean], axis=1), response)
        # 2. Couples switch options. That adds mu * Cov(k) / tau to the slope of K mu in U'.
        switching = (couples / self.option_scale[some])[:, options.choice] * shares
        deviation = kernel - mean[:, :, options.choice]
        blocks[:, self.n :, self.n :] += _weighted_products(deviation, switching)
        return blocks


def _weighted_products(matrix: Any, weights: Array) -> Array:
    """matrix diag(w) matrix' for each row w of `weights`."""
    if isinstance(matrix, np.ndarray):
        scaled = matrix * np.sqrt(weights)[:, None]
        return scaled @ scaled.transpose(0, 2, 1)
    return np.array([((matrix * w) @ matrix.T).toarray() for w in weights])
