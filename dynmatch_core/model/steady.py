"""The steady state: masses that the optimal matching reproduces."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _progress
from .._checks import Array
from .._solver.finite import refuse_long
from .._solver.newton import NO_MASS
from .._solver.plan import Plan, lasting
from .._solver.rest import Rest, Routes
from .._solver.system import System
from ..errors import ConvergenceError, InputError
from .market import Market
from .path import Path, count_cells, first_masses, labelled_path, solve_path
from .stacking import stack
from .static import Equilibrium

__all__ = ["steady_state"]

_LONGEST = 20_000
_REMEDY = "Let every type exit at some rate, or study the path itself with solve_path."


def steady_state(
    market: Market, men: ArrayLike | None = None, women: ArrayLike | None = None
) -> Equilibrium:
    """The state that the optimal matching reproduces, with its shares and lifetime utilities.

    If people enter and everybody leaves in the end, one year's equations are solved directly.
    Otherwise the resting point depends on the start. We then follow the path until no mass has
    moved by more than 1e-9 of the population in 200 years.

    Parameters
    ----------
    market : Market
    men, women : (X,) and (Y,), optional
        Where the path starts. The default is an empty market that fills through entry. They
        matter only if the market has several resting points, and one without entry needs them.

    Raises
    ------
    InputError
        If an argument cannot be used, or the problem would need over 4 GB (it accepts about 320
        types a side, and as few as 120 if it must follow the path).
    ConvergenceError
        If there is no steady state: the masses grow without end or move in a cycle.

    Examples
    --------
    >>> from dynmatch_core.paper.synthetic import worked_example
    >>> market = worked_example()[0]
    >>> rest = steady_state(market)
    >>> bool(np.allclose(market.step(rest.matching)[0], rest.men))
    True
    """
    if not isinstance(market, Market):
        raise InputError("market must be one Market.")
    if (men is None) != (women is None):
        raise InputError("Give both men and women, or neither.")
    given, entry = men is not None, market.entry_men.sum() + market.entry_women.sum()
    if men is None or women is None:
        if not entry:
            raise InputError(
                "Nobody enters this market, so its steady state depends on who is there at first. "
                "Give men and women."
            )
        men, women = market.entry_men, market.entry_women
    start, types = first_masses(market, men, women)
    refuse_long(len(start), count_cells(market), 2, banded=False)
    with _progress.task("Finding the steady state"), np.errstate(under="ignore"):
        if entry:
            plan = stack([market], entry)
            z = _unique_root(market, plan, start / entry if given else None)
            if z is not None:
                mass = np.exp(Rest(plan).log_mass(z)[0])
                system = System(plan, mass, 2)
                return _last_year(labelled_path([market], types, system, lasting(z, 2), 1, entry))
        return _last_year(_path_to_rest(market, men, women))


def _unique_root(market: Market, plan: Plan, start: Array | None) -> Array | None:
    """The root of the steady state's equations, or None if the start may decide among several."""
    # 1. Entrants who can never leave pile up. Others who never leave stay as many as they began.
    routes = Routes(plan)
    reached = plan.reached(plan.entry[0] > 0, len(plan.cells.use))[-1]  # the types of any entrant
    piling_up = np.flatnonzero(reached & routes.trapped(routes.is_open))
    if piling_up.size:
        who = _checks.people(piling_up[0], market.types_men, market.types_women)
        raise ConvergenceError(
            f"This market has no steady state. Entry keeps adding to the {who}, and they never "
            f"exit. {_REMEDY}"
        )
    if routes.trapped(routes.among(reached)).any():
        return None

    # 2. Solve one year's equations.
    rest = Rest(plan)
    z = rest.find()
    if z is None:
        return None

    # 3. Types that entry never reaches may still keep each other going, if they are there at
    # first. And a start that leads Newton's method to another root shows that there are several.
    if (rest.log_mass(z)[0, ~reached] > np.log(NO_MASS)).any():
        return None
    other = None if start is None or not start.any() else rest.solve(start)
    if other is not None and not np.allclose(rest.log_mass(other), rest.log_mass(z), 0, 1e-6):
        return None
    return z


def _path_to_rest(market: Market, men: ArrayLike, women: ArrayLike) -> Path:
    """A stretch of the path at whose end the masses have stopped moving."""
    stride, first = 400, None
    for _ in range(_LONGEST // stride):
        path = solve_path(market, men, women, stride)
        mass = np.hstack([path.men, path.women])
        first = first or mass[0].sum()
        if np.ptp(mass[-200:], axis=0).max() <= 1e-9 * max(first, mass[-1].sum()):
            return path
        men, women = path.men[-1], path.women[-1]
    raise ConvergenceError(
        f"The masses still move after {_LONGEST:,} years, so the path reaches no steady state. "
        "They grow without end if more people enter than can exit, and a kernel can cycle. "
        + _REMEDY
    )


def _last_year(path: Path) -> Equilibrium:
    """A path's last year. An equilibrium has the same fields, without their axis of years."""
    last = {name: getattr(path, name) for name in Equilibrium.__annotations__}
    last |= {name: rows[-1] for name, rows in last.items() if isinstance(rows, np.ndarray)}
    last["choices"] = {cell: shares[-1] for cell, shares in path.choices.items()}
    last["welfare"] = float(last["welfare"])
    return Equilibrium(**last)
