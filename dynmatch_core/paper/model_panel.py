"""People who live in the matching model, and the records that a registrar would keep of them.

Unlike `synthetic_population`, this panel has true parameters: those of `paper_markets`. So it
tests the whole route from records to estimates.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _checks
from .._checks import Array
from ..model.path import solve_path
from .synthetic import paper_markets, synthetic_register

__all__ = ["model_panel"]

Integers = NDArray[np.int64]

_SEXES, _TYPES = ["man", "woman"], ["U", "CH", "CW"]
_SINGLE = _GONE = len(_TYPES)  # the partner's type of a single, and the type of whoever has left
_STATUSES = ["never_married", "divorced", "married"]
_AGE = 40  # The model has no ages.
_BYTES_PER_PERSON = 20 * 100


def model_panel(seed: int = 0, *, people: int = 30_000) -> pd.DataFrame:
    """A panel for 2001-2020 of people who match and change type in the paper's markets.

    A registrar records each as married, divorced or never married. Whoever has had a married
    type, and has no spouse, is divorced. The model remembers that someone is married but not to
    whom, so partners are drawn afresh each year.

    Parameters
    ----------
    seed
        The same seed gives the same panel.
    people
        The expected number of people in the first year, at least 1,000.

    Returns
    -------
    DataFrame
        The columns of `register_from_panel`, and ``type``: the truth, which no registrar sees.

    Examples
    --------
    >>> panel = model_panel(people=1000)
    >>> sorted(panel.query("type == 'U'")["marital_status"].unique())
    ['divorced', 'never_married']
    """
    people = _checks.whole("people", people, 1000)
    _checks.refuse_large(f"people={people:,}", people * _BYTES_PER_PERSON, "Use fewer people.")
    rng = np.random.default_rng(_checks.whole("seed", seed, 0))
    register, markets = synthetic_register(population=people, noise=False), paper_markets()
    # Each sex's types, in order of entry. The i-th man is person 2i, and the i-th woman 2i + 1.
    first = register.matches[0]
    types = [_entrants(first[:-1].sum(axis=1), rng), _entrants(first[:, :-1].sum(axis=0), rng)]
    rows = []
    for year, regime in zip(register.years, register.regimes, strict=True):
        # The market clears for the people who are in it this year.
        market = markets[regime]
        men, women = (np.bincount(own, minlength=_GONE)[:_GONE] / people for own in types)
        matching = solve_path(market, men, women, 1).matching[0] * people
        partners, partner_types = _pair(types, _couples(matching, rng), rng)
        kernels = market.kernel_men, market.kernel_women.swapaxes(0, 1)  # own type first
        for sex, entry in enumerate([market.entry_men, market.entry_women]):
            here = np.flatnonzero(types[sex] != _GONE)
            own = types[sex][here]
            rows.append([2 * here + sex, np.full(len(here), year), own, partners[sex][here]])
            # Draw next year's types from the kernel. The rest exit, and the entrants join.
            thresholds = kernels[sex].cumsum(axis=2)[own, partner_types[sex][here]]
            types[sex][here] = (rng.random((len(here), 1)) > thresholds).sum(axis=1)
            types[sex] = np.append(types[sex], _entrants(entry * people, rng))
    return _records(*map(np.concatenate, zip(*rows, strict=True)))


def _records(person: Integers, year: Integers, own: Integers, partner: Integers) -> pd.DataFrame:
    """What the registrar writes down for people of these types, and the truth beside it."""
    types = pd.Categorical.from_codes(own, pd.Index(_TYPES))
    ever_married = pd.Series(types != "U").groupby(person).cummax().astype(int)
    married = (types != "U") & (partner >= 0)
    columns = {
        "person": person,
        "year": year,
        "sex": pd.Categorical.from_codes(person % 2, pd.Index(_SEXES)),
        "age": _AGE,
        "marital_status": pd.Categorical.from_codes(ever_married + married, pd.Index(_STATUSES)),
        "partner": pd.Series(partner, dtype="Int64").mask(partner < 0),
        "full_time": (types == "CW").astype(int),
        "type": types,
    }
    return pd.DataFrame(columns, copy=False)


def _entrants(expected: Array, rng: np.random.Generator) -> Integers:
    """The types of a random number of new people."""
    return np.repeat(np.arange(len(_TYPES)), rng.poisson(expected))


def _couples(expected: Array, rng: np.random.Generator) -> Integers:
    """Draw the numbers of couples around a matching, given the people of each type."""
    # Each kind of household gets Poisson noise, less the part that would change a type's total.
    noise = (rng.poisson(expected) - expected).ravel()
    man, woman = np.indices(expected.shape).reshape(2, -1)
    types = np.arange(len(_TYPES))[:, None]
    members = np.vstack([man == types, woman == types]).astype(float)
    spread = members * expected.ravel()
    noise -= spread.T @ np.linalg.solve(spread @ members.T, members @ noise)
    couples = (expected + noise.reshape(expected.shape))[:-1, :-1]
    # Rounding down after adding a uniform draw keeps the mean.
    return np.floor(couples + rng.random(couples.shape)).astype(np.int64)


def _pair(
    types: list[Integers], couples: Integers, rng: np.random.Generator
) -> tuple[list[Integers], list[Integers]]:
    """Each sex's partners and their types, with each kind of couple filled at random."""
    free_men, free_women = (
        [rng.permutation(np.flatnonzero(side == own)) for own in range(len(_TYPES))]
        for side in types
    )
    # Everyone is single until the market has cleared.
    partners = [np.full(len(side), -1) for side in types]
    partner_types = [np.full(len(side), _SINGLE) for side in types]
    for m, f in rng.permutation(np.argwhere(couples > 0)):
        count = min(couples[m, f], len(free_men[m]), len(free_women[f]))
        he, free_men[m] = np.split(free_men[m], [count])
        she, free_women[f] = np.split(free_women[f], [count])
        partners[0][he], partner_types[0][he] = 2 * she + 1, f
        partners[1][she], partner_types[1][she] = 2 * he, m
    return partners, partner_types
