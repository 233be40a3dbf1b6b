"""What adding up shows about a register's tables: rows that are totals, and rows that are lost."""

from collections.abc import Iterator

import numpy as np

from .._checks import SINGLE
from .register import Register

_ROUNDING = 0.005  # of a total, since offices round it apart from its parts
_STANDS_OUT = 30  # times the largest excess


def totals(register: Register) -> Iterator[tuple[str, str]]:
    """The sex and label of each type that is a total or a subtotal, whatever it is called."""
    for sex, types, table in (
        ("man", register.types_men, register.matches),
        ("woman", register.types_women, register.matches.swapaxes(1, 2)),
    ):
        # A total may leave out the last column, which has no partner.
        pooled, everyone = table[..., :-1].sum(axis=0), table.sum(axis=(1, 2))
        for i, label in enumerate(types):
            # Its parts are the rows that fit inside it, with or without the other sex's singles.
            inside = (pooled <= (1 + _ROUNDING) * pooled[i]).all(axis=1) & pooled.any(axis=1)
            inside[i] = False
            row = table[:, i, :-1]
            pairs = [
                (row, table[:, parts, :-1].sum(axis=1))
                for parts in (np.flatnonzero(inside), np.flatnonzero(inside[:-1]))
                if len(parts) > 1
            ]
            if np.count_nonzero(table[:, i].any(axis=0)) == 1:  # One cell may sum up the table.
                pairs.append((table[:, i].sum(axis=1), everyone - table[:, i].sum(axis=1)))
            if any(np.abs(whole - added).sum() < _ROUNDING * whole.sum() for whole, added in pairs):
                yield sex, label


def doubts(register: Register) -> list[str]:
    """Both checks in words, for a register that may never have passed through the reader."""
    # A panel's own counts add up. Corrected counts need not.
    if register.from_panel or register.assumptions:
        return []
    found = [
        f"The {sex}'s type {label!r} looks like a total, since other types add up to it in every "
        "year. If it is one, it counts those people twice: take it out of the register."
        for sex, label in totals(register)
    ]
    return found or list(filter(None, [disagreement(register)]))


def disagreement(register: Register) -> str | None:
    """In words, the first sign that the transitions do not follow the households' people."""
    men, women = register.types_men, register.types_women
    cells = [("men", own, partner) for own in men for partner in (*women, SINGLE)]
    cells += [("women", own, partner) for partner in (*men, SINGLE) for own in women]
    for regime in dict.fromkeys(register.regimes[:-1]):
        stock = register.matches[:-1][np.array(register.regimes[:-1]) == regime].sum(axis=0)
        sides = register.transitions_men[regime], register.transitions_women[regime]
        people = np.append(stock[:-1], stock[:, :-1])
        followed = np.append(*(side.sum(axis=2) for side in sides))
        # Estimation itself refuses a cell without any transitions.
        used = np.flatnonzero((people > 0) & (followed > 0))
        people, followed = people[used], followed[used]
        if used.size < 4 or np.allclose(followed, followed[0], rtol=0.05):  # shares, rounded
            continue

        # Transitions may come from a sample, or from fewer years. Then every cell has about the
        # same ratio, and some have more by chance. A lost row makes a shortfall with no such match.
        ratio = 1 if np.isclose(followed, people).mean() > 0.25 else np.median(followed / people)
        gap = followed - ratio * people
        grain = np.gcd.reduce(followed.clip(max=1e15).astype(int))  # Offices round to 5 or 10.
        short = gap < -max(ratio * register.unit / 2, 3 * (grain - 1), 1e-9 * followed.max())
        for scaled in (np.log(followed / people / ratio), gap / np.sqrt(people)):
            short &= scaled < -_STANDS_OUT * scaled.max()
        worst = np.argmin(np.where(short, gap, 0)) if short.any() else np.argmax(people - followed)
        sex, own, partner = cells[used[worst]]
        found = (
            f"In the regime {regime!r}, the transitions follow {followed[worst]:,.10g} {sex} of "
            f"type {own!r} with partner {partner!r}, and the households have {people[worst]:,.10g}."
        )
        if short.any():
            return f"{found} Other cells agree better, so rows seem to be lost. Add them."
        # If the same row is lost in every cell, no cell stands out.
        leave = sum(side[..., -1].sum() for side in sides)
        stay = np.einsum("opo->", sides[0][..., :-1]) + np.einsum("poo->", sides[1][..., :-1])
        if ratio < 1 - 1e-3 and not (leave and stay):
            kind = "keep their type" if leave else "exit"
            return f"{found} Nobody is said to {kind}, so those rows seem to be lost. Add them."
        if register.step > 1 and np.median(abs(followed / people / register.step - 1)) < 0.15:
            return f"{found} They seem to be yearly, but must span a step of {register.step} years."
    return None
