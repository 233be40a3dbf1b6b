"""From rules, which are small functions of people, to the arrays of a market."""

import itertools
import math
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .._checks import LARGEST, ROUNDING, Array
from ..errors import InputError
from .choice import Choice, unchecked

_MOST_COMBINATIONS = 100_000
# A trait can't be called after a person's own attributes, or after a column of the results.
_TAKEN = {"sex", "replace", "type", "partner", "next_type", "option", "period", "year", "scenario"}
_TAKEN |= {"mass", "share", "split", "utility", "welfare", "projected"}


class Person:
    """What a rule is called with: `sex`, which is "man" or "woman", and each trait by its name.

    No two people are equal, even with the same traits. So two keys of a rule's dictionary that
    lead to one type both count, where equal keys would lose one chance without a word.
    """

    def __init__(self, traits: Mapping[str, Any]) -> None:
        self.__dict__.update(traits)

    def replace(self, **changes: Any) -> "Person":
        """The same person with some traits changed."""
        return Person(self.__dict__ | changes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A person can't be changed. Use person.replace({name}=...)")

    def __repr__(self) -> str:
        traits = [f"{name}={value!r}" for name, value in vars(self).items() if name != "sex"]
        return f"{vars(self)['sex']}({', '.join(traits)})"


class _Unusable(Exception):
    """A rule's answer is of no use. The message says what it gave, and what it should give."""


def _ask(name: str, rule: Any, read: Callable[[Any], Any], *people: Person | None) -> Any:
    """Call a rule and `read` its answer. A constant stands for the rule that always gives it."""
    try:
        return read(rule(*people) if callable(rule) else rule)
    except Exception as error:
        fault = error if isinstance(error, _Unusable) else f"raised {error!r}. Mend the rule."
        who = " and ".join("no partner (None)" if each is None else repr(each) for each in people)
        raise InputError(f"The rule {name}, called with {who}, {fault}") from error


def _number(low: float, wanted: str, *, or_none: bool = False) -> Callable[[Any], float]:
    """A reader of one number that is at least `low`. With `or_none`, None and -inf rule out."""

    def read(value: Any) -> float:
        if or_none and value is None:
            return -math.inf
        number = float(value) if hasattr(value, "__float__") else math.nan
        if low <= number <= LARGEST or (or_none and number == -math.inf):
            return number
        raise _Unusable(f"gave {value!r}. Give {wanted}.")

    return read


_REAL = _number(-LARGEST, "a finite number")
_MASS = _number(0, "a finite number that is not negative")
_SCALE = _number(1 / LARGEST, "a finite number above 0")
_CHANCE = _number(0, "a chance from 0 to 1")
_PAYOFF = _number(-LARGEST, "a finite number, or None to rule this out", or_none=True)


class Side:
    """One sex's types: every combination of its traits that exists."""

    def __init__(self, sex: str, traits: Any, exists: Any) -> None:
        _check_traits(traits)
        everyone = (
            Person({"sex": sex, **dict(zip(traits, values, strict=True))})
            for values in itertools.product(*traits.values())
        )
        self.people = [person for person in everyone if _ask("exists", exists, bool, person)]
        if not self.people:
            raise InputError(f"The rule exists leaves no {sex}. Let it be true for some type.")
        keys = [tuple(vars(person).values()) for person in self.people]
        self.sex, self.place = sex, {key: i for i, key in enumerate(keys)}
        self.labels = _checks.labels("traits", [key[1:] for key in keys])
        self.traits = {
            (sex, label): dict(zip(traits, key[1:], strict=True))
            for label, key in zip(self.labels, keys, strict=True)
        }

    def each(self, name: str, rule: Any, read: Callable[[Any], float]) -> list[float]:
        """What a rule of one person gives for each type."""
        return [_ask(name, rule, read, person) for person in self.people]

    def chances(self, moves: Any) -> Array:
        """Read a mapping from people to chances as the chance of each type next year."""
        if not isinstance(moves, Mapping):
            raise _Unusable(
                f"gave {moves!r} as the next types. Map who the person may become to its chance, "
                "as in {person.replace(age=1): 0.98}, or give {} for somebody who leaves."
            )
        row, total = np.zeros(len(self.people)), 0.0
        for person, given in moves.items():
            if not (chance := _CHANCE(given)):
                continue  # Nobody goes there, so it need not be a type.
            known = isinstance(person, Person) and tuple(vars(person).values())
            if known not in self.place:
                raise _Unusable(
                    f"leads to {person!r}, an unknown type of {self.sex}. Make it with "
                    "person.replace(...), from the traits' values in a combination that exists."
                )
            row[self.place[known]] += chance
            total += chance
        if total > 1 + ROUNDING:
            raise _Unusable(
                f"gave chances that sum to {total:.7g}, more than 1. Give the chance of each type "
                "next year; the rest exits."
            )
        return row


def _check_traits(traits: Any) -> None:
    if not isinstance(traits, Mapping) or not traits:
        raise InputError("traits must map each trait to its values, as in {'age': range(3)}.")
    for name, values in traits.items():
        if not isinstance(name, str) or not name.isidentifier() or name in _TAKEN:
            raise InputError(
                f"A trait can't be called {name!r}. Give it a Python name, such as 'age', other "
                f"than {sorted(_TAKEN)}."
            )
        # A set has no fixed order, and a string would be read letter by letter.
        if isinstance(values, str | set) or not isinstance(values, Collection) or not len(values):
            raise InputError(f"The trait {name} is {values!r}. Give a list or range of its values.")
    if (count := math.prod(map(len, traits.values()))) > _MOST_COMBINATIONS:
        raise InputError(
            f"The traits have {count:,} combinations, and the limit is {_MOST_COMBINATIONS:,} "
            "before any are left out. Merge some values, or drop a trait."
        )
    if not all(isinstance(value, Hashable) for values in traits.values() for value in values):
        raise InputError("A trait has a list among its values. Use numbers or strings.")


def _read_options(men: Side, women: Side, options: Any) -> tuple[dict[str, Any], ...] | None:
    """Read a couple's options as their payoffs, his next types and her next types."""
    if options is None or options == {}:
        return None
    if not isinstance(options, Mapping) or not all(
        isinstance(each, tuple | list) and len(each) == 3 for each in options.values()
    ):
        raise _Unusable(
            f"gave {options!r}. Map each option's name to (payoff, his next types, her next "
            "types), or give None for a couple with no choice."
        )
    payoff, next_men, next_women = {}, {}, {}
    for option, (gain, his, hers) in options.items():
        payoff[str(option)] = _PAYOFF(gain)
        next_men[str(option)], next_women[str(option)] = men.chances(his), women.chances(hers)
    if max(payoff.values()) == -math.inf:
        raise _Unusable("leaves no option open. Give at least one a finite payoff.")
    return payoff, next_men, next_women


def for_people(men: Side, women: Side, entry: Any, scale: Any, single: Any) -> dict[str, Any]:
    """The arguments of `Market` that have one entry for each type."""
    result: dict[str, Any] = {}
    for name, side in (("men", men), ("women", women)):
        result[f"types_{name}"] = side.labels
        result[f"entry_{name}"] = side.each("entry", entry, _MASS)
        result[f"scale_{name}"] = side.each("scale", scale, _SCALE)
        result[f"single_{name}"] = side.each("single", single, _REAL)
    return result


def for_households(
    men: Side, women: Side, surplus: Any, moves: Any, choices: Any, choice_scale: Any
) -> dict[str, Any]:
    """The arguments of `Market` that depend on the partner."""
    x, y = len(men.people), len(women.people)
    gain, his, hers = np.empty((x, y)), np.zeros((x, y + 1, x)), np.zeros((x + 1, y, y))
    his[:, -1] = [_ask("moves", moves, men.chances, he, None) for he in men.people]
    hers[-1] = [_ask("moves", moves, women.chances, she, None) for she in women.people]
    made: list[Choice] = []
    read, size = partial(_read_options, men, women), 0
    for (m, he), (f, she) in itertools.product(enumerate(men.people), enumerate(women.people)):
        gain[m, f] = value = _ask("surplus", surplus, _PAYOFF, he, she)
        if value == -math.inf:
            continue  # No other rule is asked about a couple that can't form.
        if options := _ask("choices", choices, read, he, she):
            scale = _ask("choice_scale", choice_scale, _SCALE, he, she)
            made.append(unchecked(men.labels[m], women.labels[f], scale, *options))
            size += 8 * (x + y) * len(options[0])
            _checks.refuse_large("The couples' options", size, "Merge some types or options.")
        else:
            his[m, f] = _ask("moves", moves, men.chances, he, she)
            hers[m, f] = _ask("moves", moves, women.chances, she, he)
    return {"surplus": gain, "kernel_men": his, "kernel_women": hers, "choices": made}
