"""The steady state: one year's equations, with next year the same as this one.

Then U' = U and S' = S, so the year's 2N unknowns z = (a, U) must meet 2N equations,

    log(A mu) = log S    and    log(K mu + e) = log S,    where log S = (a + U) / scale.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._checks import ROUNDING, Array
from ..errors import ConvergenceError
from .newton import FLOOR, Solve, newton
from .plan import Plan
from .stages import by_stages
from .year import Years

# An error in the yearly flows adds up over a lifetime, so the masses need a tight target.
_TARGET = 1e-13
_LONGEST_LIFE = 1000  # in years, for the approach by stages


class Rest(Years):
    """The equations of the steady state of a plan that never changes. Arrays have one row."""

    def __init__(self, plan: Plan, heat: float = 0.0, floor: float = FLOOR) -> None:
        super().__init__(plan, 1, heat, floor)

    def guess(self, mass: Array | None = None) -> Array:
        """No utility and, by default, the masses that would build up if everybody stayed single."""
        if mass is None:
            singles = self.plan.kernels[0][:, self.plan.cells.couples :]
            mass = np.linalg.solve(np.eye(self.n) - 0.99 * singles, self.entry[0])
        # A type that only marriage leads to must not start empty.
        a = self.scale * np.log(mass + 0.01 * mass.mean())
        return np.concatenate([a, np.zeros_like(a)], axis=1)

    def log_mass(self, z: Array) -> Array:
        """log S."""
        return (z[:, : self.n] + z[:, self.n :]) / self.scale

    def residual(self, z: Array) -> Array:
        """Each equation's left side less its right."""
        return np.log(self.totals(z)[1]) - np.tile(self.log_mass(z), 2)

    def factorise(self, z: Array, ridge: Array) -> Solve:
        """A function that solves linear systems in the Jacobian at `z`."""
        jacobian, own = next(self.slopes(z))[1][0], np.arange(self.n)
        jacobian[own, own] *= 1 + ridge[0]
        jacobian -= np.tile(np.diag(1 / self.scale[0]), (2, 2))  # log S, by a and by U
        lu, pivots, _ = lapack.dgetrf(jacobian)
        return lambda residual: lapack.dgetrs(lu, pivots, residual[0])[0][None]

    def solve(self, mass: Array | None = None) -> Array | None:
        """The root that Newton's method finds from a guess of the masses, if it finds one."""
        return newton(self, self.guess(mass), _TARGET, steps=10)

    def find(self) -> Array | None:
        """The root, found at once or by stages. None if there seems to be none."""
        z = self.solve()
        try:
            return by_stages(Rest, self.plan, _LONGEST_LIFE, _TARGET) if z is None else z
        except ConvergenceError:
            return None


class Routes:
    """Which types people can reach, and from which they can leave, whatever the payoffs.

    Tastes put somebody in every cell and option that is open, so only the zeros of K matter.
    """

    def __init__(self, plan: Plan) -> None:
        use, kernel = plan.cells.use, plan.kernels[0]
        is_open = np.isfinite(plan.surplus[0])
        if options := plan.options:  # Each option is a route of its own, in place of its cell.
            cell = options.cell[options.choice]
            use, kernel = np.hstack([use, use[:, cell]]), np.hstack([kernel, options.kernels[0]])
            is_open = np.append(is_open, is_open[cell] & np.isfinite(options.payoff[0]))
            is_open[options.cell] = False
        self.use, self.kernel, self.is_open = use, kernel, is_open
        self.sexes = slice(None, plan.cells.x), slice(plan.cells.x, None)

    def among(self, present: Any) -> Any:
        """The routes that need no partner, or whose partners are of the types `present`."""
        return self.is_open & ((~present @ self.use == 0) | (self.use.sum(axis=0) == 1))

    def trapped(self, routes: Any) -> Any:
        """The types that nobody can leave the market from, along these routes."""
        trapped = np.ones(len(self.use), dtype=bool)
        while True:
            # A type escapes by a route that hands less than a whole person on to trapped types.
            leaks = [routes & (trapped[s] @ self.kernel[s] < 1 - ROUNDING) for s in self.sexes]
            ways_out = [self.use[s] @ leak for s, leak in zip(self.sexes, leaks, strict=True)]
            fewer = trapped & (np.concatenate(ways_out) == 0)
            if (fewer == trapped).all():
                return trapped
            trapped = fewer
