"""Continuation: solve an easy market first, and turn it into the hard one by stages."""

from collections.abc import Callable

import numpy as np

from .._checks import Array
from ..errors import ConvergenceError
from .newton import FLOOR, SETBACK, Equations, newton
from .plan import Plan

# The residual that is good enough for a stage on the way. With small scales the equations are
# nearly flat in some directions, and a looser one would let the stages drift off the true roots.
STAGE = 1e-7
# If even a stride this short stalls, the root is close but lies round a sharp bend. Full steps
# often get there, if they may raise the residual by this factor on the way.
_SHORT, _BOLD = 0.05, 1e3


def by_stages(
    equations: Callable[..., Equations], plan: Plan, longest_life: int, target: float
) -> Array:
    """The root of `equations(plan, heat, floor)` with no heat and the usual floor.

    We start from a tame market: people live one year, scales are large and every type enters.
    """
    payoffs = plan.surplus.ravel()
    if plan.options:
        payoffs = np.append(payoffs, plan.options.payoff)
    cold = plan.smallest_scale
    hot = max(2 * plan.scale.max(), np.abs(payoffs[np.isfinite(payoffs)]).max())

    def living(span: float) -> Equations:
        survival = (1 - 1 / span) / (1 - 1 / longest_life)
        return equations(plan.surviving(survival), heat=hot - cold, floor=np.exp(-1.0))

    def entering(depth: float) -> Equations:
        return equations(plan, heat=hot - cold, floor=np.exp(-depth))

    def cooling(smallest: float) -> Equations:
        return equations(plan, heat=smallest - cold, floor=FLOOR)

    z = newton(living(1.0), living(1.0).guess(), STAGE)
    z = follow(living, z, 1.0, longest_life, STAGE)  # 1. Lengthen their lives.
    z = follow(entering, z, 1.0, -np.log(FLOOR), STAGE)  # 2. Take the extra entry away.
    return follow(cooling, z, hot, cold, target, slope=z / hot)  # 3. Bring the scales down.


def follow(
    at: Callable[[float], Equations],
    z: Array | None,
    first: float,
    last: float,
    target: float,
    slope: Array | float = 0.0,
) -> Array:
    """Carry the root `z` of the easy problem `at(first)` to that of `at(last)`.

    `slope` is a guess of how the root moves with the argument of `at`.
    """
    here, stride = first, np.log(2)
    for _ in range(150):
        if z is None or stride < 1e-3:
            break
        # 1. Move the argument by a factor of exp(stride), or to its end.
        left = np.log(last / here)
        there = last if abs(left) <= stride else here * np.exp(np.sign(left) * stride)
        goal, steps = (target, 30) if there == last else (STAGE, 15)

        # 2. Start on the line through the last two roots, unless the last root itself fits
        # better: in a flat direction that line is noise.
        equations, starts = at(there), (z + slope * (there - here), z)
        best = np.argmin([np.linalg.norm(equations.residual(start)) for start in starts])
        found = newton(equations, starts[best], goal, steps, setback=SETBACK)
        if found is None and stride < _SHORT:
            found = newton(equations, starts[best], goal, 30, setback=_BOLD)

        # 3. Take longer strides while Newton's method succeeds, and shorter ones when it stalls.
        if found is None:
            stride = 0.4 * min(stride, abs(left))
        elif there == last:
            return found
        else:
            slope, z, here = (found - z) / (there - here), found, there
            stride = min(1.5 * stride, 1.2)
    raise ConvergenceError(
        "Newton's method stalled, even when it approached the market by stages. The market is too "
        "close to one without taste shocks: raise the smallest scale, or lower the surplus or the "
        "discount factor."
    )
