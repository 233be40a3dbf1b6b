"""The primitives of a dynamic marriage market."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import EXIT, SINGLE, Array, Labels
from .._checks.tables import checked_surplus
from .._display import Traits, with_traits
from . import _rules
from .choice import Choice, checked_shares, futures, placed

__all__ = ["Market"]

Place = tuple[int, int]  # a cell's row and column
Rule = Callable[..., Any]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Market:
    r"""Surplus, tastes and flows: all that the planner needs apart from today's masses.

    With :math:`X` types of men and :math:`Y` of women, a *matching* :math:`\mu` is an
    ``(X+1, Y+1)`` array whose last column and row are the singles. Next year's men are
    :math:`M'_n = \sum_{m,f} \mu_{mf} K^M_{mfn} + e^M_n`, and women likewise.

    `Market.from_rules` builds these arrays from small functions of people.

    Parameters
    ----------
    surplus : (X, Y)
        :math:`\Phi`, a couple's joint gain in one year. ``-inf`` marks a couple that cannot form.
    scale_men, scale_women : (X,) and (Y,), or one number
        :math:`\sigma`, the scales of the Gumbel taste shocks.
    kernel_men : (X, Y+1, X)
        ``[m, f, n]`` is the share of type-m men with partner f who are type n next year. The
        last partner is none. What is missing from 1 exits.
    kernel_women : (X+1, Y, Y)
        ``[m, f, n]`` is the share of type-f women with partner m who are type n next year.
    entry_men, entry_women : (X,) and (Y,), optional
        :math:`e`, the mass that enters each year. The default is none.
    discount : float
        :math:`\beta`, at least 0 and below 1.
    types_men, types_women : sequence of str, optional
        Labels. By default they come from any labelled pandas argument.
    single_men, single_women : (X,) and (Y,), optional
        A single's payoff in one year. The default is 0, as in the paper.
    choices : list of Choice, optional
        Decisions that couples make together, at most one for each cell. A choice takes the place
        of its cell's entries in the kernels. The paper has none.

    Raises
    ------
    InputError
        If an argument cannot be used, or the kernels would need over 4 GB (it accepts about 590
        types a side).

    Notes
    -----
    Pandas objects are aligned by label. A labelled kernel is a Series indexed by man, woman and
    next type, with ``"single"`` for no partner, or a data frame with the next type as columns.

    Examples
    --------
    >>> market = Market(surplus=[[1.0]], kernel_men=[[[0.9], [0.8]]],
    ...                 kernel_women=[[[0.9]], [[0.8]]], entry_men=[0.1], entry_women=[0.1])
    >>> men, women = market.step([[0.5, 0.5], [0.5, 0.0]])
    >>> men.round(2)
    array([0.95])
    """

    surplus: Array
    scale_men: Array
    scale_women: Array
    kernel_men: Array
    kernel_women: Array
    entry_men: Array
    entry_women: Array
    discount: float
    types_men: Labels
    types_women: Labels
    single_men: Array = field(default_factory=lambda: np.zeros(0))
    single_women: Array = field(default_factory=lambda: np.zeros(0))
    choices: tuple[Choice, ...] = ()

    def __init__(
        self,
        surplus: ArrayLike,
        scale_men: ArrayLike = 1.0,
        scale_women: ArrayLike = 1.0,
        *,
        kernel_men: ArrayLike,
        kernel_women: ArrayLike,
        entry_men: ArrayLike | None = None,
        entry_women: ArrayLike | None = None,
        discount: float = 0.9,
        types_men: Any = None,
        types_women: Any = None,
        single_men: ArrayLike | None = None,
        single_women: ArrayLike | None = None,
        choices: Sequence[Choice] = (),
    ) -> None:
        _refuse_large(*_checks.table_size("surplus", surplus))
        for_men = [types_men, scale_men, entry_men, single_men]
        for_women = [types_women, scale_women, entry_women, single_women]
        surplus, men, women = checked_surplus(surplus, for_men, for_women)
        his, hers = [men, (*women, SINGLE), men], [(*men, SINGLE), women, women]
        vars(self).update(
            surplus=surplus,
            scale_men=_checks.array("scale_men", scale_men, [men], kind="scale"),
            scale_women=_checks.array("scale_women", scale_women, [women], kind="scale"),
            kernel_men=_checks.chances("kernel_men", kernel_men, his),
            kernel_women=_checks.chances("kernel_women", kernel_women, hers),
            entry_men=_checks.optional("entry_men", entry_men, men),
            entry_women=_checks.optional("entry_women", entry_women, women),
            discount=_checks.number("discount", discount, 0, 1, open_top=True),
            types_men=men,
            types_women=women,
            single_men=_checks.optional("single_men", single_men, men, kind="real"),
            single_women=_checks.optional("single_women", single_women, women, kind="real"),
            choices=placed(choices, men, women, surplus),
        )

    @classmethod
    def from_rules(
        cls,
        traits: Mapping[str, Collection[Any]],
        traits_women: Mapping[str, Collection[Any]] | None = None,
        *,
        surplus: Rule | float,
        moves: Rule,
        entry: Rule | float = 0.0,
        scale: Rule | float = 1.0,
        single: Rule | float = 0.0,
        choices: Rule | None = None,
        choice_scale: Rule | float = 1.0,
        exists: Rule | None = None,
        discount: float = 0.9,
    ) -> "Market":
        """A market whose types are combinations of traits, stated by small functions of people.

        A rule's `person` has `sex`, which is "man" or "woman", and each trait as an attribute.
        ``person.replace(age=3)`` is that person with another age. A type's label is its values
        joined by spaces, and the tables of results have a column for each trait.

        Parameters
        ----------
        traits, traits_women : mapping from a trait's name to its values
            Each combination is a type, with the last trait changing fastest. Both sexes have
            `traits`, unless the women are given their own.
        surplus : ``surplus(he, she)``, or one number
            A couple's joint gain in one year, or None if it can't form. No other rule is called
            for such a couple, so its entries in the kernels are 0.
        moves : ``moves(person, partner)``
            A mapping from who the person is next year to its chance. A single's partner is None.
            Chances of the same type add up, and what is missing from 1 exits.
        entry, scale, single : ``rule(person)``, or one number
            The mass that enters each year, the scale of tastes, and a single's payoff.
        choices : ``choices(he, she)``, optional
            None, or a mapping from each option's name to its payoff, his next types and her next
            types, as in `Choice`. It takes the place of `moves` for that couple.
        choice_scale : ``choice_scale(he, she)``, or one number
            The scale of the couple's tastes for its options.
        exists : ``exists(person)``, optional
            False for a combination of traits that is left out.
        discount : float

        Raises
        ------
        InputError
            If a rule raises or gives something unusable, naming the rule and the people. A market
            that is too large is refused before any rule but `exists` is called.

        Examples
        --------
        Only the women have a degree or none, and nobody is married at the first age.

        >>> def older(person, **changes):
        ...     return {person.replace(age=min(person.age + 1, 2), **changes): 0.9}
        >>> def wedding(he, she):
        ...     if he.status == "U":
        ...         return {"cohabit": (0.0, older(he), older(she)),
        ...                 "marry": (-1.0, older(he, status="M"), older(she, status="M"))}
        >>> traits = {"status": ["U", "M"], "age": range(3)}
        >>> market = Market.from_rules(
        ...     traits, traits | {"degree": ["no", "yes"]},
        ...     exists=lambda person: person.status == "U" or person.age > 0,
        ...     surplus=lambda he, she: -abs(he.age - she.age) if he.status == she.status else None,
        ...     moves=lambda person, partner: older(person),
        ...     entry=lambda person: 0.01 if person.age == 0 else 0,
        ...     choices=wedding, choice_scale=0.5)
        >>> market.types_men
        ('U 0', 'U 1', 'U 2', 'M 1', 'M 2')
        >>> market.traits["woman", "M 1 yes"]
        {'status': 'M', 'age': 1, 'degree': 'yes'}
        """
        men = _rules.Side("man", traits, exists or True)
        women = _rules.Side("woman", traits_women or traits, exists or True)
        _refuse_large(len(men.people), len(women.people))
        market = cls(
            **_rules.for_people(men, women, entry, scale, single),
            **_rules.for_households(men, women, surplus, moves, choices, choice_scale),
            discount=discount,
        )
        vars(market)["_traits"] = men.traits | women.traits
        return market

    @property
    def traits(self) -> Traits:
        """From a sex and a type to its traits. It is empty unless `from_rules` made the market."""
        return vars(self).get("_traits", {})

    def replace(self, **changes: Any) -> "Market":
        """A copy with some fields changed, checked as a new market is."""
        # Payoffs of 0 are the default, which fits any number of types.
        unset = [name for name in ("single_men", "single_women") if not vars(self)[name].any()]
        changes = dict.fromkeys(unset) | changes
        new = dataclasses.replace(self, **changes)
        # The traits describe the labels, so they last as long as those do.
        if {*new.types_men} == {*self.types_men} and {*new.types_women} == {*self.types_women}:
            vars(new)["_traits"] = self.traits
        return new

    def step(
        self, matching: ArrayLike, shares: Mapping[tuple[str, str], Any] | None = None
    ) -> tuple[Array, Array]:
        """The law of motion: next year's men and women, given this year's matching.

        A market with choices also needs `shares`: for each cell with a choice, the share of its
        couples who take each option, as in `Equilibrium.choices`.
        """
        axes = [(*self.types_men, SINGLE), (*self.types_women, SINGLE)]
        mu, (his, hers) = _checks.array("matching", matching, axes), self.kernels(shares)
        return (
            np.einsum("mf,mfn->n", mu[:-1], his) + self.entry_men,
            np.einsum("mf,mfn->n", mu[:, :-1], hers) + self.entry_women,
        )

    def kernels(self, shares: Mapping[tuple[str, str], Any] | None = None) -> tuple[Array, Array]:
        """The men's and the women's kernels when couples choose their options in these shares."""
        his, hers = self.kernel_men, self.kernel_women
        if self.choices:
            his, hers = his.copy(), hers.copy()
        found = checked_shares(self.choices, shares)
        for (place, choice), taken in zip(by_place(self).items(), found, strict=True):
            his[place], hers[place] = np.split(taken @ futures(choice), [len(self.types_men)])
        return his, hers

    def to_frame(self) -> pd.DataFrame:
        """The kernels of the feasible cells: sex, type, partner, next_type and share.

        A market with choices has one more column, option, and rows for each option of a choice.
        """
        men, women, feasible = self.types_men, self.types_women, np.isfinite(self.surplus)
        his = {(c.man, c.woman): c.next_men for c in self.choices}
        hers = {(c.woman, c.man): c.next_women for c in self.choices}
        rows = [
            *_moves("man", men, women, self.kernel_men, feasible, his),
            *_moves("woman", women, men, self.kernel_women.swapaxes(0, 1), feasible.T, hers),
        ]
        columns = ["sex", "type", "partner", "next_type", "share", "option"]
        frame = pd.DataFrame(rows, columns=columns)
        return with_traits(frame if self.choices else frame.drop(columns="option"), self.traits)

    def __repr__(self) -> str:
        surplus = pd.DataFrame(self.surplus, list(self.types_men), list(self.types_women))
        lines = [
            f"Market with discount {self.discount:g}. Surplus (men in rows):\n{surplus.round(3)}",
            f"Scales: men {self.scale_men.round(3)}, women {self.scale_women.round(3)}",
            f"Entry: men {self.entry_men.round(5)}, women {self.entry_women.round(5)}",
        ]
        if self.single_men.any() or self.single_women.any():
            men, women = self.single_men.round(3), self.single_women.round(3)
            lines.append(f"Singles' payoffs: men {men}, women {women}")
        return "\n".join([*lines, *map(repr, self.choices)])


def _refuse_large(x: int, y: int) -> None:
    size = 10 * (x + 1) * (y + 1) * (x + y)  # both kernels, and the checks on them
    _checks.refuse_large(f"A market of {x} by {y} types", size, "Merge some types.")


def by_place(market: Market) -> dict[Place, Choice]:
    """A market's choices, by the row and column of the couples who make them."""
    men, women = market.types_men, market.types_women
    return {(men.index(c.man), women.index(c.woman)): c for c in market.choices}


def _moves(
    sex: str, own: Labels, other: Labels, kernel: Array, feasible: Any, chosen: Mapping[Any, Any]
) -> list[tuple[Any, ...]]:
    """One sex's rows of `Market.to_frame`."""
    rows = []
    for i, j in np.argwhere(np.column_stack([feasible, np.ones(len(own))])):
        cell = own[i], (*other, SINGLE)[j]
        for option, chances in chosen.get(cell, {"": kernel[i, j]}).items():
            shares = zip((*own, EXIT), [*chances, max(0.0, 1 - chances.sum())], strict=True)
            rows += [(sex, *cell, next_type, share, option) for next_type, share in shares]
    return rows
