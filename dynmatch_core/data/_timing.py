"""Changes of type that records show late, and how many of them there are.

In the model a person's type changes first, and then the market decides whether they have a
partner. Records show a new type only with a partner: a divorcee is seen to be U on moving in with
someone. Until then they are *hidden* among the singles of their old type.

The model says how many are hidden. Everyone of a type has the same chance of a partner, whatever
their past. So for each person seen to arrive in a type with a partner, ``odds`` more arrived
without one, where ``odds`` is that type's singles over its partnered.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import nnls

from .._checks import Array, Labels
from ..errors import InputError, warn
from ._counted import Counted, steps_of


def correct(register: Counted, history: bool) -> dict[str, Any]:
    """The fields that `Register.correct_timing` changes."""
    assumed = register.assumptions
    if "timing" in assumed:
        warn(f"The timing is already corrected ({assumed['timing']}), and is left as it is.")
        return {}
    if "roles" in assumed:
        raise InputError(
            "correct_timing assumes that records show a single's change of role late, but this "
            "register shows it at once. Read the panel with keep_role=True."
        )
    if len(register.years) < 2:
        raise InputError("The register has one year, so it shows no change of type. Add years.")
    matches = register.matches.copy()
    his = register.types_men, register.matches[:, :-1], register.transitions_men
    hers = register.types_women, register.matches.mT[:, :-1], _swapped(register.transitions_women)
    matches[:, :-1, -1], transitions_men = _correct_sex(register, *his, history)
    matches[:, -1, :-1], transitions_women = _correct_sex(register, *hers, history)
    if not register.from_panel:
        warn(
            "correct_timing assumes records that show a single's change of type only with a new "
            "partner, but this register was not counted from a panel. If its types are already "
            "the model's, as in a simulated register or read_workbook's, use it uncorrected."
        )
    since = register.years[0 if history else 1]
    words = f"from {since} on, a single's new type shows only with a partner"
    return {
        "matches": matches,
        "transitions_men": transitions_men,
        "transitions_women": _swapped(transitions_women),
        "assumptions": assumed | {"timing": words},
    }


def _swapped(transitions: Mapping[str, Array]) -> dict[str, Array]:
    return {regime: counts.swapaxes(0, 1) for regime, counts in transitions.items()}


def _recorded_as(types: Labels) -> Array:
    """1 at [o, n, r] if a single of the true type n, last recorded as o, is recorded as r != n.

    A label's first word is the status, which records show late. The rest are traits, such as
    education, which they show at once.
    """
    result = np.zeros((len(types),) * 3)
    for o, old in enumerate(types):
        for n, new in enumerate(types):
            shown = " ".join([old.split(" ")[0], *new.split(" ")[1:]])
            if shown not in types:
                raise InputError(
                    "correct_timing reads a label's first word as the status and the rest as "
                    f"traits, so {old!r} and {new!r} call for a type {shown!r}. Give each status "
                    "a name of one word, and the same traits."
                )
            result[o, n, types.index(shown)] = shown != new
    return result


def _correct_sex(
    register: Counted, types: Labels, stock: Array, transitions: Mapping[str, Array], history: bool
) -> tuple[Array, dict[str, Array]]:
    """One sex's true singles by year, and true transitions. Arrays have the own type first."""
    recorded_as = _recorded_as(types)
    late = recorded_as.sum(axis=2)
    singles, partnered = stock[..., -1], stock[..., :-1].sum(axis=2)

    # 1. Count who arrives in each type with a partner, from last year's stock and its regime's
    #    rates. If the first year has a history, its own stock stands in for the year before.
    rates = {regime: _shares(counts)[..., :-1] for regime, counts in transitions.items()}
    seen = np.zeros((len(stock), len(types), len(types)))  # (year, recorded type, true type)
    for t in range(0 if history else 1, len(stock)):
        last = max(t - 1, 0)
        moved = np.einsum("op,opn->on", stock[last], rates[register.regimes[last]])
        seen[t] = np.einsum("on,onr->rn", moved, recorded_as)

    # 2. Solve for the odds. A type's true singles, odds * partnered, are its recorded singles,
    #    plus its own hidden ones, less the other types' hidden among them.
    odds = np.zeros_like(singles)
    for t, arrivals in enumerate(seen):
        stayers = np.maximum(partnered[t] - arrivals.sum(axis=0), 0)
        odds[t] = nnls(np.diag(stayers) + arrivals, singles[t])[0]
    hidden = seen * odds[:, None, :]
    # By chance, a small type may seem to hide more singles than it has.
    hidden *= np.minimum(1, _ratio(singles, hidden.sum(axis=2)))[..., None]
    as_recorded = np.maximum(singles - hidden.sum(axis=2), 0)
    mix = hidden + as_recorded[:, :, None] * np.eye(len(types))

    result = dict(transitions)
    for regime in dict.fromkeys(register.regimes[:-1]):
        steps = steps_of(register, regime)
        # 3. Add the hidden arrivals to the transitions, and take them from where they were shown.
        counts = transitions[regime].copy()
        usual = _ratio(hidden[steps + 1].sum(axis=(0, 1)), seen[steps + 1].sum(axis=(0, 1)))
        extra = counts[..., :-1] * late[:, None] * usual
        counts[..., :-1] += extra - np.einsum("opn,onr->opr", extra, recorded_as)
        # 4. The recorded singles are a mix of true types, and so are their transitions. Unmix.
        share = _shares(mix[steps].sum(axis=0)) * counts[:, -1].sum(axis=1, keepdims=True)
        kernel = np.linalg.lstsq(share, counts[:, -1])[0]
        counts[:, -1] = kernel * share.sum(axis=0)[:, None]
        result[regime] = counts.clip(min=0)
    return mix.sum(axis=1), result


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _shares(counts: Array) -> Array:
    return _ratio(counts, counts.sum(axis=-1, keepdims=True))
