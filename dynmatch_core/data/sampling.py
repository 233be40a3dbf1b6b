"""A register's counts as a random sample: in one vector, redrawn, and in words."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._checks import Array
from .register import Register

_SOURCES = "first matching", "later matchings", "transitions"


def pack(register: Register) -> Array:
    """All the counts in one vector: the households, the men's transitions and the women's."""
    moves = [*register.transitions_men.values(), *register.transitions_women.values()]
    return np.concatenate([register.matches, *moves], axis=None)


def unpack(register: Register, values: Any) -> dict[str, Any]:
    """The inverse of `pack` along the last axis, as fields of a register. They are views."""

    def take(like: Array) -> Any:
        nonlocal values
        taken, values = np.split(values, [like.size], axis=-1)
        return taken.reshape(*taken.shape[:-1], *like.shape)

    return {
        "matches": take(register.matches),
        "transitions_men": {r: take(each) for r, each in register.transitions_men.items()},
        "transitions_women": {r: take(each) for r, each in register.transitions_women.items()},
    }


def sources(register: Register) -> dict[str, slice]:
    """The places in that vector of each independent source of noise."""
    ends = pairwise([0, register.matches[0].size, register.matches.size, None])
    return {name: slice(*next(ends)) for name in _SOURCES}


def same(one: Register, other: Register) -> bool:
    """Whether two registers have the same counts, but for rounding."""
    alike = one.regimes == other.regimes and one.matches.shape == other.matches.shape
    return alike and np.allclose(pack(one), pack(other), rtol=1e-6, atol=1e-6 * other.unit)


def redraw(register: Register, rng: np.random.Generator) -> Register:
    """Redraw the observations behind each count, each of which stands for `unit` people."""
    unit = register.unit

    def moves(counts: Array) -> Array:
        total = counts.sum(axis=2, keepdims=True)
        shares = np.divide(counts, total, out=np.zeros_like(counts), where=total > 0)
        observations = np.ceil(total[..., 0] / unit).astype(int)
        return unit * rng.multinomial(observations, shares).astype(float)

    return register.replace(
        matches=unit * rng.poisson(register.matches / unit),
        transitions_men={name: moves(each) for name, each in register.transitions_men.items()},
        transitions_women={name: moves(each) for name, each in register.transitions_women.items()},
    )


def remarks(register: Register) -> list[str]:
    """How the way in which the data were collected bears on the fit."""
    warning = register.sample_warning()
    found = [warning] if warning else []
    found += [f"Assumed {name}: {words}." for name, words in register.assumptions.items()]
    if register.step > 1:
        found.append(
            f"The waves are {register.step} years apart, so payoffs and flows are those of "
            f"{register.step} years, and the yearly discount applies {register.step} times. What "
            "people choose between waves is counted in the kernels, and responds to no payoff."
        )
    if register.from_panel:
        found.append(
            "The register follows the same people over the years, so these standard errors "
            "are too small. Use bootstrap(fit, panel=...) for intervals."
        )
    if register.from_panel and "timing" not in register.assumptions:
        found[-1] += " If the records give only marital status, see Register.correct_timing."
    if register.from_panel and not warning and "exit_rate" not in register.assumptions:
        # Mild attrition cannot be told from ageing out, so the reader must judge the rate.
        moves = [*register.transitions_men.values(), *register.transitions_women.values()]
        period = "year" if register.step == 1 else "wave"
        leaving = sum(each[..., -1].sum() for each in moves) / sum(each.sum() for each in moves)
        found.append(
            f"Each {period} {leaving:.1%} of people leave the register, and the model takes them "
            "to leave the market. If some only drop out of the sample, see Register.correct_sample."
        )
    if not register.from_panel and register.unit == 1 and (register.matches % 1).any():
        found.append(
            "The counts are not whole numbers, and the standard errors take them for households "
            "that were each observed. If they are weighted, or shares, give the register its unit."
        )
    return found
