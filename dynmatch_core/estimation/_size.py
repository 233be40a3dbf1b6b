"""How much memory an estimate needs, and how many parameters to differentiate at a time."""

from typing import Any

from .. import _checks
from ..data.register import Register, spells
from .parameters import Parameters


def batch(floats: float) -> int:
    """How many changes to follow at once, along a path whose matchings have this many floats.

    A larger batch shares the cost of reading the solver's factors, and takes more memory.
    """
    return min(max(int(2**23 / floats), 4), 24)


def refuse_large(
    register: Register,
    feasible: Any,
    discount: float,
    free: int = 0,
    given: Parameters | None = None,
) -> None:
    """Refuse an estimate that would pass the memory limit, its standard errors included.

    `given` has the `Parameters` of a specification. Without it, the `free` ones are a model's.
    """
    (x, y), years = feasible.shape, len(register.years)
    types, cells = x + y, int(feasible.sum()) + x + y
    runs, regimes = len(spells(register.regimes, first=1)), len(set(register.regimes))
    horizon = years + 20 / (1 - discount**register.step)
    counts = register.matches.size + regimes * (x + 1) * (y + 1) * types
    # The solver's factors and kernels.
    spell = horizon * (12 * types**2 + 8 * cells) + 4 * types * cells
    floats, remedy = (
        runs * spell,
        "Merge some types" + ", or estimate fewer parameters" * bool(free),
    )
    if given:
        # The responses of one batch.
        at_once = min(free, batch(horizon * cells))
        floats += at_once * ((runs + 6) * horizon + (regimes + 4) * types) * cells
        # For each parameter: its scores, its effect on the path, and its row of the sandwich.
        floats += free * (4 * years * cells + runs * horizon * 2 * types + counts + 8 * free)
        floats += free * runs * cells * len(given.time) + len(given.names) * (2 * cells + free)
        remedy += ": see basis=, scales= and shared="
    elif free:  # A model has one more spell, and scores for the transitions too.
        floats += spell + 4 * (free + 4) * (2 * years + regimes * types) * cells
    job = f"An estimate of {free:,} parameters" if free else "Any estimate"
    job += f" on {x} by {y} types, over {years} years at a discount of {discount:g},"
    _checks.refuse_large(job, 8 * floats, f"{remedy}.")
