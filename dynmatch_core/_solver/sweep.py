"""Solve in the path's Jacobian by one sweep backward in time and one forward.

Write s for the change in a year's log S, and z = (a, U') for the changes in its unknowns. The
year's block has rows for market clearing and rows for the law of motion. With r and r' for their
right-hand sides, and a prime for next year, the equations of system.py are

    clearing @ z = s + r          motion @ z = s' + r'          scale * s' = a' + U'

Suppose that next year's a' = (scale - P) s' + m. Then U' = P s' - m, which closes this year's
equations:

    clearing @ z = s + r          U' - P (motion @ z) = -P r' - m

Their solution is z = Z s + y, so this year's a has the form that we supposed, and the year before
has P = scale - Z[:N] and m = y[:N]. That recursion for P is a Riccati equation.

With each year's own block the sweep is exact, and takes the hundreds of right-hand sides of an
estimate by matrix products, where LAPACK's banded solver takes them one by one. With a few blocks
along the path it is a cheap stand-in for Newton's step, and a path at rest needs only one.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .newton import RIDGE
from .system import System

_FAR = 0.4  # Along a path, blocks are built this far apart, in logs.


class Closed(NamedTuple):
    """One year's equations, closed by the years after it."""

    motion: Array  # (N, 2N)
    P: Array  # (N, N)
    inverse: Array  # (2N, 2N): y is this times the right-hand sides
    Z: Array  # (2N, N)


def close(block: Array, scale: Array, later: Closed | None) -> Closed:
    """Close a year's block, given the next year or None if it is the last."""
    n, one = len(scale), np.eye(len(scale))
    clearing, motion = block[:n] * (1 + RIDGE * np.eye(n, 2 * n)), block[n:]
    if later is None:
        # The horizon's equation is U' - U = scale * r', where U = scale * s - a.
        inverse = np.linalg.inv(np.block([[clearing], [one, one]]))
        return Closed(motion, -scale * one, inverse, inverse[:, :n] + inverse[:, n:] * scale)
    P = scale * one - later.Z[:n]
    picks_utility = np.eye(n, 2 * n, k=n)
    inverse = np.linalg.inv(np.vstack([clearing, picks_utility - P @ motion]))
    return Closed(motion, P, inverse, inverse[:, :n])


class Sweep:
    """Calling it solves linear systems, like the result of `System.factorise`."""

    def __init__(self, system: System, z: Array, slack: float = 0.0) -> None:
        """For the Jacobian at `z`. With more `slack`, more years share their matrices."""
        # 1. Measure how far the path has come: in its mix of types, and in its share of singles.
        (matching, totals), n = system.totals(z), system.n
        singles = matching[:, -n:].sum(axis=1) / totals[:, :n].sum(axis=1)
        moves = np.diff(np.log(totals[:, :n]), axis=0).std(axis=1) + abs(np.diff(np.log(singles)))
        distance = np.append(0, np.cumsum(moves + 1e-9))
        # 2. Build blocks at even distances, so that most are early, and interpolate between them.
        even = np.unique(distance // _FAR, return_index=True)[1] if slack else range(system.years)
        knots = np.union1d(even, system.years - 1)
        blocks = [block for _, some in system.only(knots).slopes(z[knots]) for block in some]
        places = np.interp(distance, distance[knots], np.arange(len(knots)))
        # 3. Close the years from the last. Once P settles it serves until the path has moved.
        # With few singles the equations are nearly flat in one direction, and need more care.
        closed, latest, change = [close(blocks[-1], system.scale[-1], None)], distance[-1], np.inf
        for t in reversed(range(system.years - 1)):
            year, little, knot = closed[-1], slack * singles[t], int(places[t])
            if latest - distance[t] > little or change > max(1e-3, 0.3 * little):
                block = blocks[knot]  # Years at rest share it, and take no memory of their own.
                if distance[t] - distance[knots[knot]] > 1e-6:
                    block = block + (places[t] - knot) * (blocks[knot + 1] - block)
                year, latest = close(block, system.scale[t + 1], year), distance[t]
                change = float(np.linalg.norm(year.P - closed[-1].P) / np.linalg.norm(year.P))
            closed.append(year)
        self.closed = closed  # The last year comes first, and the earliest serves all before it.

    def __call__(self, right: Array, transposed: bool = False) -> Array:
        """The solution for right-hand sides of shape (..., years, 2N)."""
        years = [self.closed[min(t, len(self.closed) - 1)] for t in range(right.shape[-2])][::-1]
        # Give each year a matrix of its own, with a column for each right-hand side.
        columns = np.moveaxis(right.reshape(-1, *right.shape[-2:]), 0, -1).copy()
        found = _transposed(years, columns) if transposed else _plain(years, columns)
        return np.ascontiguousarray(np.moveaxis(found, -1, 0)).reshape(right.shape)


def _plain(years: list[Closed], r: Array) -> Array:
    n, z = r.shape[1] // 2, np.empty_like(r)
    # 1. Backward: y, the part of each year's z that does not depend on its masses.
    m = np.zeros_like(r[0, :n])
    for t, year in reversed(list(enumerate(years))):
        z[t] = year.inverse @ np.concatenate([r[t, :n], -year.P @ r[t, n:] - m])
        m = z[t, :n]
    # 2. Forward: the masses, from a start that does not move, and the part that depends on them.
    s = np.zeros_like(m)
    for t, year in enumerate(years):
        z[t] += year.Z @ s
        s = year.motion @ z[t] - r[t, n:]
    return z


def _transposed(years: list[Closed], on_z: Array) -> Array:
    """The steps of `_plain`, transposed and in reverse order. It overwrites `on_z`."""
    n, on_r = on_z.shape[1] // 2, np.zeros_like(on_z)
    # 2. The masses.
    on_s = np.zeros_like(on_z[0, :n])
    for t, year in reversed(list(enumerate(years))):
        on_z[t] += year.motion.T @ on_s
        on_r[t, n:] = -on_s
        on_s = year.Z.T @ on_z[t]
    # 1. The rest.
    on_m = np.zeros_like(on_s)
    for t, year in enumerate(years):
        on_z[t, :n] += on_m
        on_sides = year.inverse.T @ on_z[t]
        on_r[t, :n], on_m = on_sides[:n], -on_sides[n:]
        on_r[t, n:] += year.P.T @ on_m
    return on_r
