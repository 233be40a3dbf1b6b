"""A specification as a map from the free parameters to the surplus and the scales."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .. import _checks
from .._checks import Array, mapping
from .._solver.plan import Cells
from ..data.register import Register
from ..errors import InputError
from ._options import FREE, OptionReader, by_label, low_cost_regime, select
from .specification import Specification

SCALE_RANGE = (1e-3, 1e3)


class Primitives(NamedTuple):
    """One regime's surplus and scales, and their derivatives in the P free parameters.

    The surplus has an entry for every cell. The last N are the singles' payoffs.
    """

    surplus: Array  # (years, C): one row, or with a trend one for each year of the register
    scale: Array  # (N,)
    d_surplus: Array  # (P, years, C)
    d_log_scale: Array  # (P, N)
    d_jump: Array  # (jumps, C)


class _Entry(NamedTuple):
    """One parameter, fixed or free. It adds itself, times `weights`, to the surplus in `cells`."""

    kind: str  # surplus, trend, psi, single or scale
    name: str
    value: Any  # a number, or FREE
    cells: list[int]
    weights: Array | float = 1.0


class Free:
    """The free parameters, theta. It has the scales in logs, as any that must stay above 0."""

    def __init__(self, is_scale: Any, scale_range: tuple[float, float] = (1e-100, 1e100)) -> None:
        self.is_scale, self.scale_range = is_scale, scale_range
        self.is_single: Any = np.zeros_like(is_scale)

    def natural(self, theta: Array) -> Array:
        """The free parameters, with the scales out of their logs."""
        return np.exp(theta, out=theta.copy(), where=self.is_scale)

    def in_logs(self, natural: Array) -> Array:
        """The inverse of `natural`."""
        return np.log(natural, out=natural.copy(), where=self.is_scale)


class Parameters(Free):
    """All of a specification's parameters, as `constant + free @ theta`. Scales are in logs.

    `names` lists them all, and `labels` the free ones. The matrices are built on first use, so
    that a problem that is too large can be refused before they take any memory.
    """

    def __init__(
        self, register: Register, cells: Cells, seen: Any, specification: Specification
    ) -> None:
        options = OptionReader(register, cells, seen)
        self.cells, self.pairs, self.couple_names = cells, options.pairs, options.couple_names
        self.types = register.types_men + register.types_women
        self.time = np.linspace(0, 1, len(register.years)) if specification.trend else np.zeros(1)

        # 1. Read each option against the register's labels.
        basis = options.basis(specification.basis)
        psi = options.psi(specification.psi)
        self._jumps = options.jumps(specification.jumps, psi)
        self.jumps = np.array([jump.size for jump in self._jumps])
        self.jump_errors = np.array([jump.std_error for jump in self._jumps])
        self.low_cost = low_cost_regime(register, specification.low_cost, bool(psi or self._jumps))
        singles = options.singles(specification.single_men, specification.single_women)
        scales = options.scales(specification.scales)

        # 2. List every parameter, fixed or free.
        entries = [_Entry("surplus", name, FREE, *where) for name, where in basis.items()]
        if specification.trend:
            entries += [entry._replace(kind="trend") for entry in entries]
        entries += [_Entry("psi", self.couple_names[c], value, [c]) for c, value in psi.items()]
        entries += [_Entry("single", name, value, [c]) for name, (c, value) in singles.items()]
        entries += [_Entry("scale", name, value, []) for name, value in scales.items()]
        self._entries = entries
        self.kinds = np.array([entry.kind for entry in entries])
        self.names = [f"{entry.kind} {entry.name}" for entry in entries]

        # 3. Join those that are shared, and hold those that are fixed. `group` has, for each name,
        # the label that it shares with others, or itself.
        self.group = self._groups(mapping("shared", specification.shared))
        held = {name: entry.value for name, entry in zip(self.names, entries, strict=True)}
        self._hold(held | by_label("fixed", specification.fixed, self.names))
        super().__init__(np.isin(self.labels, self.group[self.kinds == "scale"]), SCALE_RANGE)
        self.is_single = np.isin(self.labels, self.group[self.kinds == "single"])

    def _groups(self, shared: Mapping[str, Any]) -> Any:
        group = {name: name for name in self.names}
        for label, members in shared.items():
            for member in [members] if isinstance(members, str) else members:
                for name in select("shared", member, self.names):
                    if group[name] not in (name, label):
                        raise InputError(f"shared has {name!r} in two groups. Keep it in one.")
                    group[name] = str(label)
        return np.array(list(group.values()))

    def _hold(self, held: Mapping[str, Any]) -> None:
        """Set `constant` and `labels`. A group is fixed if any of its members is."""
        groups: dict[str, list[int]] = {}
        for index, label in enumerate(self.group.tolist()):
            groups.setdefault(label, []).append(index)
        self.constant = np.zeros(len(self.names))
        self.labels: list[str] = []
        for label, members in groups.items():
            kinds = set(self.kinds[members])
            if len(kinds) > 1 and "scale" in kinds:
                raise InputError(f"shared[{label!r}] mixes a scale with a surplus. Split it.")
            lowest = 1e-6 if "scale" in kinds else -1e6
            values = {
                _checks.number(name, held[name], lowest, 1e6)
                for name in (self.names[index] for index in members)
                if not (isinstance(held[name], str) and held[name] == FREE)
            }
            if len(values) > 1:
                raise InputError(f"shared[{label!r}] is held at {sorted(values)}. Give one value.")
            if values:
                self.constant[members] = np.log(values.pop()) if "scale" in kinds else values.pop()
            else:
                self.labels.append(label)

    @cached_property
    def free(self) -> Array:
        """(names, P): which free parameter each name is."""
        return (self.group[:, None] == np.array(self.labels, dtype=str)).astype(float)

    @cached_property
    def loading(self) -> Array:
        """(names, C): the cells that each name is in."""
        result = np.zeros((len(self.names), self.cells.use.shape[1]))
        for row, entry in zip(result, self._entries, strict=True):
            row[entry.cells] = entry.weights
        return result

    @cached_property
    def scaled(self) -> Array:
        """(names, N): the types whose scale each name is."""
        wanted = [f"scale {label}" for label in self.types]
        return np.equal.outer(self.names, wanted).astype(float)

    @cached_property
    def jump_cells(self) -> Array:
        """(jumps, C): the couples that each jump applies to."""
        result = np.zeros((len(self._jumps), self.cells.use.shape[1]))
        for row, jump in zip(result, self._jumps, strict=True):
            row[jump.cells] = 1.0
        return result

    @cached_property
    def _to_free(self) -> Any:
        """`free.T`, which is nearly all zeros."""
        return sparse.csr_array(self.free.T)

    def members(self, label: str) -> list[str]:
        """The names that a label stands for: those that share it, or those that begin with it."""
        sharing = [name for name, own in zip(self.names, self.group, strict=True) if own == label]
        return sharing or select("parameter", label, self.names)

    def values(self, theta: Array) -> Array:
        """Every parameter, with the scales in logs."""
        return self.constant + self.free @ theta

    def at(self, theta: Array, regime: str) -> Primitives:
        """A regime's surplus and scales."""
        return self.primitives(theta, cheap=regime == self.low_cost)

    def primitives(self, theta: Array, *, cheap: bool) -> Primitives:
        """The surplus (eq-estimation-sieve in the book) and scales, under cheap divorce or not."""
        values, kinds = self.values(theta), self.kinds
        # What each parameter is multiplied by, in each year: 1, t or -d.
        factors = np.isin(kinds, ["surplus", "single"]) + self.time[:, None] * (kinds == "trend")
        factors -= cheap & (kinds == "psi")
        slopes = np.stack([self._to_free @ (row[:, None] * self.loading) for row in factors], 1)
        # Lemma 1 takes a further psi off: the jump times the partners' joint scale.
        scale, d_log_scale, joint, d_joint = self._scales(theta)
        jump = cheap * self.jumps @ self.jump_cells
        return Primitives(
            surplus=(factors * values) @ self.loading - jump * joint,
            scale=scale,
            d_surplus=slopes - (jump * d_joint)[:, None],
            d_log_scale=d_log_scale,
            d_jump=-self.jump_cells * joint * cheap,
        )

    def _scales(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """The scales, and each cell's root of its members' squared scales, with their slopes."""
        scale, d_log_scale = np.exp(self.values(theta) @ self.scaled), self._to_free @ self.scaled
        joint = np.sqrt(scale**2 @ self.cells.use)
        return scale, d_log_scale, joint, (d_log_scale * scale**2) @ self.cells.use / joint

    def curvature(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Second derivatives of `weights @ surplus` under cheap divorce, (P, P) and (P, jumps).

        The surplus is linear in everything but Lemma 1's term, so they all come from there.
        """
        scale, d_log_scale, joint, d_joint = self._scales(theta)
        # With joint = sqrt(sum of squared scales), its second derivative in the log scales is
        # (2 scale^2 on the diagonal, less the product of its slopes) over joint.
        on_joint = -weights * (self.jumps @ self.jump_cells) / joint
        own = 2 * scale**2 * (self.cells.use @ on_joint)
        in_theta = (d_log_scale * own) @ d_log_scale.T - (d_joint * on_joint) @ d_joint.T
        return in_theta, -(d_joint * weights) @ self.jump_cells.T

    def terms(self, theta: Array, covariance: Array, with_jumps: Array) -> pd.DataFrame:
        """Each couple's surplus, trend and psi, with standard errors by the delta method."""
        dear, cheap = (self.primitives(theta, cheap=each) for each in (False, True))
        psi = self.jump_cells.sum(axis=0) + (self.kinds == "psi") @ self.loading
        every = np.ones(len(psi), bool)
        # A psi from Lemma 1 needs the covariance of the parameters with the jumps too.
        shared = with_jumps * self.jump_errors
        covariance = np.block([[covariance, shared], [shared.T, np.diag(self.jump_errors**2)]])

        def stacked(at: Primitives, year: int) -> Array:
            """Rows: the surplus, then its derivatives in the parameters and in the jumps."""
            return np.vstack([at.surplus[year], at.d_surplus[:, year], at.d_jump])

        # The trend is the last year's surplus less the first's, and psi the dear less the cheap.
        level = stacked(dear, 0)
        rows = []
        for term, stack, shown in (
            ("surplus", level, every),
            ("trend", stacked(dear, -1) - level, every & (len(self.time) > 1)),
            ("psi", level - stacked(cheap, 0), psi > 0),
        ):
            value, slope = stack[0], stack[1:]
            variance = (slope * (covariance @ slope)).sum(axis=0)
            error = np.sqrt(np.where(variance > 0, variance, np.nan))  # none for what is fixed
            rows += [(*p, term, value[i], error[i]) for i, p in enumerate(self.pairs) if shown[i]]
        return pd.DataFrame(rows, columns=["man", "woman", "term", "estimate", "std_error"])
