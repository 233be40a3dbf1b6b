"""Solve a large market that starts far from rest, where the steady state's sweep stalls."""

import numpy as np

from .._checks import Array
from ..errors import ConvergenceError
from .newton import anderson, newton
from .plan import lasting
from .stages import STAGE
from .static import OneYear, clear
from .sweep import Sweep
from .system import System

# The first sweeps may be coarse. If they do not get there, later ones are nearly exact.
_SLACKS = [0.2] * 6 + [0.02] * 6
_ROUGH = 0.15  # Below this residual, one sweep serves for all the steps that are left.


def from_afar(system: System, near: Array, target: float) -> Array:
    """The root. `near` is the steady state, or a path that may be shorter."""
    # 1. Make a first guess, at which all markets clear and the law of motion nearly holds.
    z = lasting(near, system.years)
    if len(near) < system.years:
        z = back(system, z, forward(system, z))
    for slack in _SLACKS:
        worst = np.abs(residual := system.residual(z)).max()
        if worst <= target:
            return z
        if _ROUGH < worst < 1e3:
            # 2. Take a full step. It moves the masses well, but overshoots in the utilities of
            # scarce types. So clear the markets again, back from the last year that is far off.
            z = z - Sweep(system, z, slack)(residual)
            off = np.flatnonzero(np.abs(system.residual(z)[:-1]).max(axis=1) > _ROUGH)
            z = back(system, z, system.log_mass(z)[: off.max(initial=0) + 1])
        elif worst <= _ROUGH:
            # 3. Close to the root, linearise once more and let Anderson's method finish.
            z, done = anderson(system, Sweep(system, z, slack), z, target)
            if done:
                return z
    raise ConvergenceError("The sweeps along the path stalled.")


def forward(system: System, z: Array) -> Array:
    """log S, if people keep their chances of each cell at `z`, whatever the other sex does."""
    n, x, use = system.n, system.plan.cells.x, system.plan.cells.use
    (matching, totals), mass = system.totals(z), [np.exp(system.log_start)]
    for t in range(system.years - 1):
        # One matching follows the men's numbers, and another the women's.
        growth, twice = mass[t] / totals[t, :n], [t, t]
        both = matching[t] * np.array([growth[:x] @ use[:x], growth[x:] @ use[x:]])
        men, women = system.only(twice).totals_of(both, z[twice])[:, n:]
        mass.append(np.append(men[:x], women[x:]))
    return np.log(mass)


def back(system: System, z: Array, log_mass: Array) -> Array:
    """Change the first years of `z`, so that their markets clear at these masses."""
    n, cells, x, z = system.n, system.plan.cells, system.plan.cells.x, z.copy()
    utility, gain = z[len(log_mass) - 1, n:].copy(), np.zeros(n)
    for t in reversed(range(len(log_mass))):
        # 1. Given U', the year is a static market. With a = 0 we get each cell's whole worth.
        year, scale, own = system.only([t]), system.scale[t], system.scale[t] * log_mass[t]
        z[t] = np.append(np.zeros(n), utility)
        worth = (year.log_matching(z[[t]]) * year.weight)[0]
        single = worth[cells.couples :]
        surplus = cells.scatter(worth, -np.inf)[:-1, :-1] - single[:x, None] - single[x:]
        # 2. Clear it. Each type's gain over staying single is usually close to next year's.
        found = newton(OneYear(surplus, scale, log_mass[t]), own - gain, STAGE, steps=5)
        gain = clear(surplus, scale, log_mass[t])[2] if found is None else own - found
        utility = single + gain
        z[t, :n] = own - utility
    return z
