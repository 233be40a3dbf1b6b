"""The derivatives of a solved path, all from one factorisation.

The path z solves R(z, x) = 0, where x stands for the primitives. So a small change dx moves it by
dz = -J^{-1} (dR/dx) dx, where J is the Jacobian that Newton's method uses (eq-estimation-slope in
the book). `nearby` uses that for any primitive of any plan: it is one step of Newton's method.

An estimate may have a thousand parameters, and its standard errors need second derivatives. So for
the paper's model, with no choices and only a surplus that changes over the years, three routines
write the same step out:

    forward     how the whole path moves with a few changes in x: one solve for each change
    backward    how one number read off the path moves with all of x: one transposed solve
    second      how that gradient itself moves with a few changes in x: one more for each change
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .plan import Plan, lasting
from .sweep import Sweep
from .system import System

# With fewer types than this, LAPACK's banded solver beats a loop over the years in Python.
SWEEP_FROM = 12


class Change(NamedTuple):
    """P changes in the primitives."""

    surplus: Array  # (P, years, C), of which the last year lasts
    log_scale: Array  # (P, N)
    log_start: Array  # (P, N)


class Response(NamedTuple):
    """What P changes do to the path."""

    z: Array  # (P, years, 2N)
    log_matching: Array  # (P, years, C)
    log_mass: Array  # (P, years, N)


class Gradient(NamedTuple):
    """The gradient of one number in the primitives. Several numbers add a first axis."""

    surplus: Array  # (years, C)
    log_scale: Array  # (N,)
    log_start: Array  # (N,)
    kernel: Array  # (N, C)
    entry: Array  # (N,)
    # `second` also needs the gradient in these two steps on the way.
    totals: Array  # (years, 2N)
    log_mass: Array  # (years, N)


class Linearised:
    """A solution, with the factors of its Jacobian. Sweeps pay only for changes in `batches`."""

    def __init__(self, system: System, z: Array, batches: bool = True) -> None:
        self.system, self.z = system, z
        self.solve = Sweep(system, z) if batches and system.n >= SWEEP_FROM else system.factorise(z)
        self.matching, self.totals = system.totals(z)
        self.log_matching, self.log_mass = system.log_matching(z), system.log_mass(z)
        self.use, self.scale, self.weight = system.plan.cells.use, system.scale[0], system.weight[0]

    @cached_property
    def _residual(self) -> Array:
        return self.system.residual(self.z)

    def nearby(self, plan: Plan, start: Array) -> tuple[System, Array]:
        """The solution of a slightly different plan or start, right to first order.

        Any primitive may differ. What the solver left of the residual is not counted as a change.
        """
        system = System(plan, start, self.system.years)
        return system, self.z - self.solve(system.residual(self.z) - self._residual)

    def _refuse_general(self) -> None:
        plan = self.system.plan
        if plan.options or max(len(plan.kernels), len(plan.scale), len(plan.entry)) > 1:
            raise NotImplementedError("With choices, or flows or scales that change, use nearby.")

    def forward(self, change: Change, years: int | None = None) -> Response:
        """The response of z in all years, and of the logs in the first `years` (or in all)."""
        self._refuse_general()
        system, n, first = self.system, self.system.n, slice(years)
        # 1. Hold z still. The surplus and the scales move the matching by eq-bellman-matching,
        # and the scales move log S = (a + U) / scale. The first year's masses are given.
        log_matching = change.surplus / self.weight
        if log_matching.shape[1] > 1:
            log_matching = lasting(log_matching.swapaxes(0, 1), system.years).swapaxes(0, 1)
        if change.log_scale.any():
            log_matching = log_matching - self.log_matching * self._log_weight(change)
        log_mass = -self.log_mass * change.log_scale[:, None]
        log_mass[:, 0] = change.log_start
        # 2. That leaves residuals in eq-bellman-system, though none in the horizon's equation.
        residual = system.to_types(self.matching * log_matching) / self.totals
        residual -= _in_both_equations(log_mass)
        residual[:, -1, n:] = 0.0
        # 3. Move z so that they vanish.
        z = self.solve(-residual)
        # 4. Add what that move does to the matching and the masses.
        through_z = system.to_cells(z[:, first] * system.discounted) / self.weight
        through_z += log_matching[:, first]
        log_mass[:, 1:] += (z[:, 1:, :n] + z[:, :-1, n:]) / self.scale
        return Response(z, through_z, log_mass[:, first])

    def backward(self, on_matching: Array, on_mass: Array) -> Gradient:
        """From a number's gradient in the logs of matching and masses, that in the primitives.

        This is the adjoint method: the steps of `forward`, transposed and in reverse order. The
        arguments have shapes (..., years, C) and (..., years, N).
        """
        self._refuse_general()
        system, n = self.system, self.system.n
        # 4. The number depends on z through the matching and the masses.
        on_z = system.to_types(on_matching / self.weight) * system.discounted
        on_z[..., 1:, :n] += on_mass[..., 1:, :] / self.scale
        on_z[..., :-1, n:] += on_mass[..., 1:, :] / self.scale
        # 3. An equation's multiplier is what the number loses by a residual there, once z has
        # moved to remove it. No primitive leaves a residual in the horizon's equation.
        multiplier = self.solve(on_z, transposed=True)
        multiplier[..., -1, n:] = 0.0
        # 2. A residual is log(totals) - log(masses), and the totals add up the matching.
        totals = -multiplier / self.totals
        log_mass = on_mass + multiplier[..., :n]
        log_mass[..., 1:, :] += multiplier[..., :-1, n:]
        # 1. The surplus enters the log matching, divided by the weight A' scale.
        surplus = system.to_cells(totals)
        surplus *= self.matching
        surplus += on_matching
        surplus /= self.weight
        return Gradient(
            surplus=surplus,
            log_scale=self._on_scales(surplus, self.log_matching, log_mass, self.log_mass),
            log_start=log_mass[..., 0, :],
            kernel=self._on_kernel(surplus, self.z, totals, self.matching),
            entry=totals[..., n:].sum(axis=-2),
            totals=totals,
            log_mass=log_mass,
        )

    def second(
        self, gradient: Gradient, change: Change, response: Response, on_mass: Array
    ) -> Gradient:
        """How the `gradient` from `backward` moves with P changes, given their `response`.

        The number's own slope in the log matching stays as it is, and that in the log masses
        moves by `on_mass`, of shape (P, years, N). The rest is the product rule on `backward`.
        """
        system, n = self.system, self.system.n
        # 1. Hold the multipliers still. The totals move as the masses do, since the equations go
        # on holding, and the gradient in the totals is a multiplier divided by them.
        totals = -gradient.totals * _in_both_equations(response.log_mass)
        matching = self.matching * response.log_matching
        on_matching = system.to_cells(totals)
        on_matching *= self.matching
        on_matching += matching * system.to_cells(gradient.totals)
        # 2. The weights and the scales, by which `backward` divides, move too.
        if change.log_scale.any():
            on_matching -= gradient.surplus * self.weight * self._log_weight(change)
            on_mass = on_mass.copy()
            on_mass[:, 1:] -= gradient.log_mass[1:] * change.log_scale[:, None]
        # 3. The multipliers must move to make up for all that, which is one more adjoint.
        moved = self.backward(on_matching, on_mass)
        # 4. Three of the gradients are products with the path. Add the path's own move.
        log_scale = gradient.log_scale * change.log_scale + self._on_scales(
            gradient.surplus, response.log_matching, gradient.log_mass, response.log_mass
        )
        kernel = self._on_kernel(gradient.surplus, response.z, gradient.totals, matching)
        kernel += totals[..., n:].mT @ self.matching
        return moved._replace(
            log_scale=moved.log_scale + log_scale,
            kernel=moved.kernel + kernel,
            entry=moved.entry + totals[..., n:].sum(axis=-2),
        )

    def _log_weight(self, change: Change) -> Array:
        """The change in log(A' scale), with shape (P, 1, C)."""
        return ((self.scale * change.log_scale) @ self.use / self.weight)[:, None]

    def _on_scales(
        self, on_surplus: Array, log_matching: Array, on_mass: Array, log_mass: Array
    ) -> Array:
        """The scales divide the log matching and, after the first year, the log masses."""
        by_cell = np.einsum("...tc,...tc->...c", on_surplus, log_matching)
        by_type = (on_mass * log_mass)[..., 1:, :].sum(axis=-2)
        return -self.scale * (by_cell @ self.use.T) - by_type

    def _on_kernel(self, on_surplus: Array, z: Array, on_totals: Array, matching: Array) -> Array:
        """The kernel adds discount * K' U to the surplus, and K mu to next year's masses."""
        n, discount = self.system.n, self.system.plan.discount
        return (discount * z[..., n:]).mT @ on_surplus + on_totals[..., n:].mT @ matching


def _in_both_equations(log_mass: Array) -> Array:
    """Each year's masses beside next year's, as its 2N equations use them: (..., years, 2N)."""
    following = np.zeros_like(log_mass)
    following[..., :-1, :] = log_mass[..., 1:, :]
    return np.concatenate([log_mass, following], axis=-1)
