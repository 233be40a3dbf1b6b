"""A decision that couples make together, such as whether to marry."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import ROUNDING, Array, Labels
from ..errors import InputError

__all__ = ["Choice"]

Cell = tuple[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class Choice:
    r"""The options among which the couples of one cell choose, after they have matched.

    Each option has a payoff this year, and leads to its own types next year. The couple shares
    a Gumbel taste for each, so the share who choose option :math:`o` is a logit:

    .. math::
        s_o \propto \exp\big((p_o + \beta\, k_o \cdot U_{t+1}) / \tau\big).

    In a `Market`, the options take the place of that cell's entries in the kernels.

    Parameters
    ----------
    man, woman : str
        The types of the couples who choose.
    scale : float
        :math:`\tau`, above 0. The smaller it is, the more strongly the shares respond.
    payoff : mapping from option to float
        :math:`p`, the couple's joint payoff in the year of the choice. ``-inf`` closes an option.
        Shares are always listed in the order of this mapping.
    next_men, next_women : mapping from option to (X,) and (Y,)
        :math:`k`, his and her chance of each type next year. What is missing from 1 exits. A
        mapping from type to chance may stand for the array.

    Examples
    --------
    >>> future = {"cohabit": {"U": 0.98}, "marry": {"M": 0.98}}
    >>> wedding = Choice(man="U", woman="U", scale=0.1, payoff={"cohabit": 0.0, "marry": -1.71},
    ...                  next_men=future, next_women=future)
    >>> wedding.options
    ('cohabit', 'marry')
    """

    man: str
    woman: str
    scale: float
    payoff: Mapping[str, float]
    next_men: Mapping[str, Any]
    next_women: Mapping[str, Any]

    def __post_init__(self) -> None:
        vars(self).update(man=_checks.label(self.man), woman=_checks.label(self.woman))
        scale = _checks.numbers(f"The scale of {self._name}", self.scale)
        if scale.ndim or not 1 / _checks.LARGEST <= scale <= _checks.LARGEST:
            raise InputError(
                f"The scale of {self._name} is {self.scale!r}. Give one number above 0. A small "
                "scale, such as 0.01, makes nearly all couples take the best option."
            )
        given = self._by_option("payoff", self.payoff)
        options = tuple(given)
        name = f"In {self._name}, payoff"
        payoff = _checks.array(name, list(given.values()), [options], kind="surplus")
        if not np.isfinite(payoff).any():
            raise InputError(f"{name} leaves no option open. Give at least one a finite payoff.")
        by_option = dict(zip(options, payoff.tolist(), strict=True))
        vars(self).update(scale=float(scale), payoff=by_option)
        for side in ("next_men", "next_women"):
            given = self._by_option(side, getattr(self, side))
            if set(given) != set(options):
                raise InputError(
                    f"In {self._name}, {side} has the options {list(given)}, and payoff has "
                    f"{list(options)}. Give payoff, next_men and next_women the same options."
                )
            vars(self)[side] = {o: self._chances(f"{side}[{o!r}]", given[o]) for o in options}

    @property
    def options(self) -> Labels:
        """The options' names, in the order in which shares are listed."""
        return tuple(self.payoff)

    def replace(self, **changes: Any) -> "Choice":
        """A copy with some fields changed, checked as a new choice is."""
        return dataclasses.replace(self, **changes)

    @property
    def _name(self) -> str:
        return f"the choice of {(self.man, self.woman)}"

    def _by_option(self, name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping | pd.Series):
            raise InputError(
                f"In {self._name}, {name} must map each option's name to its value, as in "
                "{'cohabit': ..., 'marry': ...}."
            )
        result = {str(option): each for option, each in value.items()}
        if len(result) < len(value):
            raise InputError(f"In {self._name}, {name} has an option twice. Name each once.")
        return result

    def _chances(self, name: str, value: Any) -> Any:
        """One option's next types. Labelled ones stay labelled until a market orders them."""
        name = f"In {self._name}, {name}"
        if isinstance(value, pd.Series):
            value = value.to_dict() if _checks.is_labelled(value.index) else value.to_numpy()
        types = tuple(map(_checks.label, value)) if isinstance(value, Mapping) else None
        listed = np.atleast_1d(_checks.numbers(name, value if types is None else [*value.values()]))
        chances = _checks.chances(name, listed, [types or _checks.numbered(len(listed))])
        return chances if types is None else dict(zip(types, chances.tolist(), strict=True))

    def __repr__(self) -> str:
        payoffs = ", ".join(f"{option} ({payoff:.4g})" for option, payoff in self.payoff.items())
        return f"Choice of {self.man}-{self.woman} couples, with scale {self.scale:g}: {payoffs}"


def unchecked(*fields: Any) -> Choice:
    """A choice from fields that are known to be sound, with next types as arrays.

    An estimator builds thousands of choices, and checking each again would take most of its time.
    """
    choice = object.__new__(Choice)
    vars(choice).update(zip(Choice.__annotations__, fields, strict=True))
    for chances in (*choice.next_men.values(), *choice.next_women.values()):
        chances.flags.writeable = False
    return choice


def placed(choices: Any, men: Labels, women: Labels, surplus: Array) -> tuple[Choice, ...]:
    """A market's choices, checked against its cells, with next types as arrays in its order."""
    listed = [] if choices is None else [choices] if isinstance(choices, Choice) else choices
    if not isinstance(listed, list | tuple) or not all(isinstance(c, Choice) for c in listed):
        raise InputError("choices must be a list of Choice, with at most one for each cell.")
    result: dict[Cell, Choice] = {}
    for choice in listed:
        cell = choice.man, choice.woman
        for sex, label, types in (("man", choice.man, men), ("woman", choice.woman, women)):
            if label not in types:
                raise InputError(
                    f"The {sex} of {choice._name} has the unknown type {label!r}. Only couples "
                    f"choose: use one of {list(types)}."
                )
        if surplus[men.index(choice.man), women.index(choice.woman)] == -np.inf:
            raise InputError(
                f"The couples of {choice._name} are infeasible: their surplus is -inf. Give them a "
                "finite surplus, or leave the choice out."
            )
        if cell in result:
            raise InputError(f"The cell {cell} has two choices. Join their options in one Choice.")
        his, hers = _in_order(choice, "next_men", men), _in_order(choice, "next_women", women)
        result[cell] = unchecked(*cell, choice.scale, dict(choice.payoff), his, hers)
    return tuple(result.values())


def futures(choice: Choice) -> Array:
    """The next types of a market's choice: a row for each option, with his before hers."""
    return np.hstack([list(choice.next_men.values()), list(choice.next_women.values())])


def with_next(choice: Choice, his: Callable[[Any], Any], hers: Callable[[Any], Any]) -> Choice:
    """A market's choice, with these functions applied to his and her next types in each option."""
    men = {option: his(chances) for option, chances in choice.next_men.items()}
    women = {option: hers(chances) for option, chances in choice.next_women.items()}
    return choice.replace(next_men=men, next_women=women)


def _in_order(choice: Choice, side: str, types: Labels) -> dict[str, Array]:
    result = dict(getattr(choice, side))
    for option, chances in result.items():
        if isinstance(chances, np.ndarray) and len(chances) == len(types):
            continue  # The choice has checked these numbers itself.
        name = f"In {choice._name}, {side}[{option!r}]"
        if isinstance(chances, dict):
            if unknown := sorted(set(chances) - set(types)):
                raise InputError(f"{name} has the unknown type {unknown[0]!r}. Use {list(types)}.")
            chances = [chances.get(label, 0.0) for label in types]
        result[option] = _checks.array(name, chances, [types])
    return result


def checked_shares(choices: tuple[Choice, ...], shares: Any) -> list[Array]:
    """The share of each option, for each choice in turn."""
    if not isinstance(shares, Mapping | None):
        raise InputError("shares must map each cell with a choice to its options' shares.")
    given = {
        tuple(map(_checks.label, cell)) if isinstance(cell, tuple) else cell: value
        for cell, value in (shares or {}).items()
    }
    cells = [(choice.man, choice.woman) for choice in choices]
    if unknown := [cell for cell in given if cell not in cells]:
        raise InputError(f"shares has {unknown[0]!r}, but the cells with a choice are {cells}.")
    result = []
    for cell, choice in zip(cells, choices, strict=True):
        if cell not in given:
            raise InputError(
                f"The couples of {cell} choose among {list(choice.options)}, and their future "
                f"depends on it. Give each option's share, as in shares={{{cell}: [...]}}."
            )
        value = pd.Series(given[cell]) if isinstance(given[cell], Mapping) else given[cell]
        found = _checks.array(f"shares[{cell}]", value, [choice.options])
        if abs(found.sum() - 1) > ROUNDING:
            raise InputError(
                f"shares[{cell}] sums to {found.sum():.7g}. Give shares of that cell's couples, "
                "which sum to 1."
            )
        result.append(found / found.sum())
    return result
