"""Read a specification's options against a register's labels."""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array, mapping
from .._solver.plan import Cells
from ..data.register import Register
from ..errors import InputError, warn
from .specification import Specification

FREE = "free"
_BASES = ("saturated", "symmetric", "assortative")


class Jump(NamedTuple):
    """A jump in the log odds of divorce, and the couples that it applies to."""

    size: float
    std_error: float
    cells: list[int]


class Couples(NamedTuple):
    """Which couples can form, as three masks of shape (X, Y). Each holds the one before it.

    A couple that a register lacks may be impossible, or only rare.
    """

    seen: Any  # in the fitted years
    feasible: Any
    covered: Any  # The basis gives them a surplus, from parameters that seen couples have too.


def stated(register: Register, specification: Specification) -> Couples:
    """The couples as the specification gives them. If it does not say, the seen are feasible."""
    men, women, basis = register.types_men, register.types_women, specification.basis
    seen = register.matches[1:, :-1, :-1].any(axis=0)
    covered: Any = seen | (not isinstance(basis, str))
    if isinstance(basis, str) and basis == "symmetric":
        mirrored = {(women[f], men[m]) for m, f in np.argwhere(seen)}
        covered |= [[(man, woman) in mirrored for woman in women] for man in men]
    elif isinstance(basis, str) and basis == "assortative":
        unlike = np.not_equal.outer(men, women)
        covered |= unlike & (unlike & seen).any()

    given = "seen" if specification.feasible is None else specification.feasible
    if isinstance(given, str) and given in ("all", "seen"):
        return Couples(seen, covered if given == "all" else seen, covered)
    mask = None if np.isscalar(given) else _checks.array("feasible", given, [men, women])
    if mask is None or not np.isin(mask, (0, 1)).all():
        raise InputError("feasible must be 'all', 'seen', or True or False for each couple.")
    for m, f in np.argwhere(seen & (mask == 0)):
        raise InputError(
            f"feasible rules out {(men[m], women[f])}, but the register has such couples. Allow "
            "them, or take them out of the register."
        )
    return Couples(seen, covered & (mask == 1), covered)


class OptionReader:
    """Turns each option into cells and values. Cells are numbered as in `Cells`."""

    def __init__(self, register: Register, cells: Cells, seen: Any) -> None:
        self.men, self.women = register.types_men, register.types_women
        self.feasible = cells.feasible
        self.pairs = [(self.men[m], self.women[f]) for m, f in np.argwhere(cells.feasible)]
        #: Only the couples that the register shows can have a parameter of their own.
        self.seen = seen[cells.feasible]
        confusing = any(" " in label or "-" in label for label in self.men + self.women)
        self.couple_names = [(" & " if confusing else "-").join(pair) for pair in self.pairs]

    def basis(self, basis: Any) -> dict[str, tuple[list[int], Array | float]]:
        """For each basis matrix, its cells and its values there."""
        if isinstance(basis, str):
            return {name: (cells, 1.0) for name, cells in self._named_basis(basis).items()}
        listed = isinstance(basis, Sequence | np.ndarray)
        matrices = dict(enumerate(basis)) if listed else mapping("basis", basis)
        every = list(range(len(self.pairs)))
        return {
            str(name): (every, self._matrix(f"basis[{name!r}]", matrix))
            for name, matrix in matrices.items()
        }

    def _named_basis(self, basis: str) -> dict[str, list[int]]:
        if basis not in _BASES:
            raise InputError(
                f"basis is {basis!r}. Give 'saturated', 'symmetric', 'assortative', or a "
                "mapping from names to matrices."
            )
        if basis != "saturated" and not set(self.men) & set(self.women):
            raise InputError(f"The {basis} basis needs the two sexes to share type labels.")
        first_name: dict[frozenset[str], str] = {}  # of m-f and f-m, the one that comes first
        groups: dict[str, list[int]] = {}
        for cell in np.argsort(~self.seen, kind="stable").tolist():
            (man, woman), name = self.pairs[cell], self.couple_names[cell]
            if basis == "symmetric":
                name = first_name.setdefault(frozenset([man, woman]), name)
            elif basis == "assortative" and man != woman:
                name = "unlike"
            groups.setdefault(name, []).append(cell)
        return groups

    def _matrix(self, argument: str, matrix: Any) -> Array:
        return _checks.array(argument, matrix, [self.men, self.women], kind="real")[self.feasible]

    def _couples(self, argument: str, key: Any) -> list[int]:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"{argument} has the key {key!r}. Key it by (man's type, woman's).")
        men, women = select(argument, key[0], self.men), select(argument, key[1], self.women)
        found = [i for i, (man, woman) in enumerate(self.pairs) if man in men and woman in women]
        if not found:
            raise InputError(
                f"{argument} has {key!r}, a couple that the register never shows. Leave it out."
            )
        return found

    def psi(self, psi: Any) -> dict[int, Any]:
        """For each couple that has a psi, its value or FREE."""
        if psi is None or isinstance(psi, Mapping | pd.Series):
            given = _spelt_out(mapping("psi", psi), lambda key: self._couples("psi", key))
            return {c: v for c, v in given.items() if self.seen[c] or not isinstance(v, str)}
        if np.isscalar(psi):
            raise InputError(f"psi is {psi!r}. Say for whom, as in {{('C', 'C'): {psi!r}}}.")
        return {cell: value for cell, value in enumerate(self._matrix("psi", psi)) if value}

    def jumps(self, jumps: Any, psi: Mapping[int, Any]) -> list[Jump]:
        """The independent jumps. One `Discontinuity` given for two couples is one jump."""
        found: dict[Any, Jump] = {}
        taken: set[int] = set()
        for key, jump in mapping("jumps", jumps).items():
            name, fitted = f"jumps[{key!r}]", hasattr(jump, "log_odds")
            pair = (jump.log_odds, jump.std_error) if fitted else jump
            pair = _checks.numbers(name, (pair, 0.0) if np.isscalar(pair) else pair)
            if pair.shape != (2,) or not np.isfinite(pair).all() or pair[1] < 0:
                raise InputError(
                    f"{name} is {jump!r}. Give a Discontinuity, a finite jump in log odds, or a "
                    "pair of the jump and its standard error."
                )
            cells = self._couples("jumps", key)
            if taken.intersection(cells):
                raise InputError(f"{name} repeats a couple. Give each couple one jump.")
            taken.update(cells)
            identity = id(jump) if fitted else key
            found.setdefault(identity, Jump(pair[0], pair[1], [])).cells.extend(cells)
        if both := taken.intersection(psi):
            raise InputError(f"{self.couple_names[min(both)]} is in both psi and jumps. Keep one.")
        return list(found.values())

    def singles(self, men: Any, women: Any) -> dict[str, tuple[int, Any]]:
        """For each single who has a payoff, as in "man CH": the cell, and the value or FREE."""
        found, first_cell = {}, len(self.pairs)
        for sex, argument, given, types in (
            ("man", "single_men", men, self.men),
            ("woman", "single_women", women, self.women),
        ):
            if isinstance(given, bool | np.bool_):
                raise InputError(f"{argument} is {given}. Give a payoff, or 'free' to estimate it.")
            if np.isscalar(given):
                given = dict.fromkeys(types, given)
            elif not isinstance(given, Mapping | None) and not _has_labels(given):
                if (shape := np.array(given, dtype=object).shape) != (len(types),):
                    raise InputError(
                        f"{argument} has shape {shape}. Give one payoff for each of {list(types)}."
                    )
                given = dict(zip(types, given, strict=True))
            for label, value in by_label(argument, given, types).items():
                found[f"{sex} {label}"] = first_cell + types.index(label), value
            first_cell += len(types)
        return found

    def scales(self, given: Any) -> dict[str, Any]:
        """For each label, its scale or FREE.

        Unless given, a scale is 1 for the first type that marries, since utility has no unit, and
        for the types that never marry, since theirs has no effect.
        """
        types = list(dict.fromkeys(self.men + self.women))
        matched = {label for pair in compress(self.pairs, self.seen) for label in pair}
        unit = next(label for label in types if label in matched)
        usual = {label: FREE if label in matched and label != unit else 1.0 for label in types}
        if np.isscalar(given) and not isinstance(given, str):
            given = dict.fromkeys(types, given)
        return usual | by_label("scales", given, types)


def _has_labels(value: Any) -> bool:
    return isinstance(value, pd.Series) and _checks.is_labelled(value.index)


def select(argument: str, key: Any, labels: Sequence[str]) -> list[str]:
    """The label `key` or, if there is none, all that begin with it as a word."""
    key = _checks.label(key)
    found = [key] if key in labels else [name for name in labels if name.startswith(f"{key} ")]
    if not found:
        shown = list(labels) if len(labels) <= 30 else [*labels[:30], "..."]
        raise InputError(f"{argument} names {key!r}, which is unknown. Choose from {shown}.")
    return found


def by_label(argument: str, value: Any, labels: Sequence[str]) -> dict[str, Any]:
    """A mapping with each key spelt out by `select`."""
    return _spelt_out(mapping(argument, value), lambda key: select(argument, key, labels))


def _spelt_out(given: Mapping[Any, Any], members: Callable[[Any], list[Any]]) -> dict[Any, Any]:
    """Give each key's value to all its members. Where keys overlap, the narrower one counts."""
    groups = [(members(key), value) for key, value in given.items()]
    result = dict.fromkeys(member for group, _ in groups for member in group)
    for group, value in sorted(groups, key=lambda pair: -len(pair[0])):
        result.update(dict.fromkeys(group, value))
    return result


def low_cost_regime(register: Register, given: str | None, needed: bool) -> str | None:
    """The regime in which psi applies. The paper's names for it are only a default."""
    known = list(dict.fromkeys(register.regimes))
    if given is not None:
        if str(given) not in known:
            raise InputError(f"low_cost is {given!r}, but the register's regimes are {known}.")
        return str(given)
    usual = [name for name in known if name.lower() in ("low", "flash")]
    if needed and not usual:
        raise InputError(
            f"psi applies in the low-cost regime. Say which of {known} that is, with low_cost=."
        )
    if needed and len(usual) > 1:
        warn(f"psi applies in {usual[0]!r} and not in {usual[1]!r}. Choose with low_cost=.")
    return usual[0] if usual else None
