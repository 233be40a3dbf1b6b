"""Read the economics off a solved path: masses, utilities, splits and welfare."""

from typing import Any

import numpy as np

from .._checks import Array
from .newton import NO_MASS
from .plan import lasting
from .system import System
from .year import Years


def read_off(system: System, z: Array, periods: int, people: float) -> dict[str, Any]:
    """The first `periods` years of the solution `z`, if a mass of 1 is this many `people`.

    The names and the shapes are those of a `Path`, but "choices" has shape (T, O).
    """
    plan, cells, n, x = system.plan, system.plan.cells, system.n, system.plan.cells.x
    years, early = Years(plan, periods), z[:periods]
    years.counted = system.counted
    log_mass, utility = system.log_mass(z), system.utility(z)

    # 1. Masses. A cell is empty if it is infeasible, or if one of its types is absent.
    present = log_mass > np.log(NO_MASS)
    possible = np.isfinite(years.surplus)
    log_matching = np.where(possible, years.log_matching(early), 0.0)
    matching = np.exp(log_matching) * (possible & (~present[:periods] @ cells.use == 0))
    mass = np.exp(log_mass[:periods]) * present[:periods]

    # 2. A man's offer from a cell is U + scale * log(his chance of it) (eq-bellman-person).
    # Take away what he expects in later years, and his split is left (eq-bellman-offer).
    his_part = early * years.discounted * np.tile(np.arange(n) < x, 2)
    his = (years.scale[:, :x] @ cells.use[:x]) * log_matching - years.to_cells(his_part)

    # 3. A cell's gain in the year is its surplus, plus what its couples get from their choice.
    payoff = np.where(possible, years.surplus, 0.0)
    taste_for_options, shares = np.zeros_like(payoff), np.zeros((periods, 0))
    if options := plan.options:
        log_shares = years.choose(early, options)[1]
        shares, is_open = np.exp(log_shares), np.isfinite(log_shares)
        payoff[:, options.cell] += options.total(shares * np.where(is_open, years.option_payoff, 0))
        entropy = -options.total(shares * np.where(is_open, log_shares, 0))
        taste_for_options[:, options.cell] = years.option_scale * entropy
        his_future = years.to_options(early[:, n:] * (np.arange(n) < x), options)
        his[:, options.cell] -= options.total(shares * his_future)
    gain = payoff + taste_for_options
    # A single man keeps all of his cell's gain, and a woman has what the man does not.
    his = np.where(cells.has_woman, his * cells.has_man, gain)
    hers = gain - his

    # 4. Each type enjoys its splits, and its tastes for partners (eq-one-year-entropy).
    taste = -years.scale * ((matching * log_matching) @ cells.use.T - mass * log_mass[:periods])
    enjoyed = np.hstack([(matching * his) @ cells.use[:x].T, (matching * hers) @ cells.use[x:].T])

    # 5. The value is the lifetime utility of all who are present or yet to come
    # (eq-bellman-value). Beyond the horizon, each year's entrants bring the same.
    brought = (lasting(plan.entry, len(z)) * utility[1:]).sum(axis=1)
    brought *= plan.discount ** np.arange(1, len(z) + 1)
    beyond = brought[-1] * plan.discount / (1 - plan.discount)
    value = mass[0] @ utility[0] + brought.sum() + beyond

    if not present.all():
        utility = _with_absent_types(system, utility, present)

    # 6. Count in people, lay the cells out as tables, and part the men from the women.
    surplus = people * (matching * payoff).sum(axis=1)
    entropy = people * (taste.sum(axis=1) + (matching * taste_for_options).sum(axis=1))
    found = {"surplus": surplus, "entropy": entropy, "welfare": surplus + entropy}
    found |= {"matching": cells.scatter(people * matching), "value": float(people * value)}
    for sex, own, split in (("men", np.s_[:, :x], his), ("women", np.s_[:, x:], hers)):
        found[sex] = people * mass[own]
        found[f"utility_{sex}"] = utility[:periods][own]
        found[f"welfare_{sex}"] = people * (enjoyed + taste)[own]
        found[f"single_{sex}"] = years.surplus[:, cells.couples :][own].copy()
        table = cells.scatter(np.where(possible, split, -np.inf), fill=-np.inf)
        found[f"split_{sex}"] = table[:, :-1, :-1]
    return found | {"choices": shares}


def _with_absent_types(system: System, utility: Array, present: Any) -> Array:
    """Give an absent type the utility of a lone newcomer.

    It is infinite if somebody could marry him, since they would all compete for him. Otherwise
    it is that of staying single.
    """
    plan, singles = system.plan, slice(system.plan.cells.couples, None)
    half_filled = np.isfinite(system.surplus) & (present @ plan.cells.use > 0)
    sought = half_filled @ plan.cells.use.T > 0
    payoff, utility = system.surplus[:, singles], utility.copy()
    futures = [plan.discount * kernel[:, singles].T for kernel in plan.kernels.values()]

    # 1. Beyond the horizon nothing changes. Whoever may become a sought type gains without bound.
    absent = ~present[-1]
    ahead, infinite = futures[-1] * absent[:, None], absent & sought[-1]
    for _ in range(system.n):
        infinite |= ahead @ infinite > 0
    finite = np.linalg.solve(np.eye(system.n) - ahead, np.where(absent, payoff[-1], utility[-1]))
    utility[-1] = np.where(infinite, np.inf, finite)

    # 2. Work backward. A future that has no chance counts 0, even if it is infinite.
    for run, ahead in reversed(list(zip(system.runs.values(), futures, strict=True))):
        for year in reversed(range(run.start, run.stop)):
            alone = payoff[year] + (ahead * np.where(ahead > 0, utility[year + 1], 0.0)).sum(axis=1)
            absent = ~present[year]
            utility[year, absent] = np.where(sought[year], np.inf, alone)[absent]
    return utility
