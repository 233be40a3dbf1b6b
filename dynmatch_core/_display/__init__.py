"""Tidy data frames and summaries for results."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .._checks import SINGLE, Array, Labels
from .tables import summary_table, table_html, table_text

#: From a sex and a type's label to that type's traits, as in {("man", "U 0"): {"age": 0, ...}}.
Traits = Mapping[tuple[str, str], Mapping[str, Any]]


def by_cell(men: Labels, women: Labels, shown: Any, **columns: Array) -> pd.DataFrame:
    """One row for each couple in the mask `shown` and each type of single.

    Columns are matchings, or stacks of them, in which case a `period` column comes first.
    """
    keep = np.pad(shown, (0, 1), constant_values=True)
    keep[-1, -1] = False
    rows, cols = np.nonzero(keep)
    keys = {"man": np.array([*men, SINGLE])[rows], "woman": np.array([*women, SINGLE])[cols]}
    return _tidy(keys, {name: value[..., rows, cols] for name, value in columns.items()})


def people_of(result: Any, *more: str) -> pd.DataFrame:
    """The types of a path or an equilibrium: their mass, any `more` of its fields, and traits."""
    men, women, fields = result.types_men, result.types_women, vars(result)
    keys = {"sex": ["man"] * len(men) + ["woman"] * len(women), "type": [*men, *women]}
    columns = {name: np.hstack([fields[f"{name}_men"], fields[f"{name}_women"]]) for name in more}
    frame = _tidy(keys, {"mass": np.hstack([result.men, result.women]), **columns})
    return with_traits(frame, result.traits)


def cells_of(result: Any, shown: Any) -> pd.DataFrame:
    """The singles and the `shown` couples of a path or an equilibrium, with splits and traits."""
    his, hers = np.zeros((2, *result.matching.shape))
    his[..., :-1, :-1], his[..., :-1, -1] = result.split_men, result.single_men
    hers[..., :-1, :-1], hers[..., -1, :-1] = result.split_women, result.single_women
    columns = {"mass": result.matching, "split_man": his, "split_woman": hers}
    frame = by_cell(result.types_men, result.types_women, shown, **columns)
    return with_traits(frame, result.traits)


def with_traits(frame: pd.DataFrame, traits: Traits) -> pd.DataFrame:
    """Add each trait: as ``age`` to a table of people, or as ``age_man`` and ``age_woman``."""
    if not traits:
        return frame
    table: Any = pd.DataFrame(list(traits.values()), pd.Index(list(traits)), dtype=object)
    if "type" in frame:
        added = table.reindex(pd.MultiIndex.from_frame(frame[["sex", "type"]]))
    else:
        his, hers = (
            table.loc[sex].dropna(axis=1, how="all").reindex(frame[sex]).add_suffix(f"_{sex}")
            for sex in ("man", "woman")
        )
        added = pd.concat([his.reset_index(drop=True), hers.reset_index(drop=True)], axis=1)
    # A single's partner has no traits. Beside such gaps, numbers need pandas' nullable types.
    added = added.convert_dtypes() if added.isna().to_numpy().any() else added.infer_objects()
    return pd.concat([frame, added.set_axis(frame.index)], axis=1)


def _tidy(keys: Mapping[str, Any], columns: Mapping[str, Array]) -> pd.DataFrame:
    first = next(iter(columns.values()))
    if first.ndim == 1:
        return pd.DataFrame({**keys, **columns})
    periods, size = first.shape
    repeated = {name: np.tile(value, periods) for name, value in keys.items()}
    flat = {name: value.ravel() for name, value in columns.items()}
    return pd.DataFrame({"period": np.repeat(np.arange(periods), size), **repeated, **flat})


def square(matching: Array, men: Labels, women: Labels) -> pd.DataFrame:
    """A matching with its labels."""
    return pd.DataFrame(
        matching, pd.Index([*men, SINGLE], name="man"), pd.Index([*women, SINGLE], name="woman")
    )


def shares(choices: Mapping[Any, Array], options: Mapping[Any, Labels]) -> list[str]:
    """A sentence for each choice: who takes which option."""
    sentences = []
    for (man, woman), taken in choices.items():
        listed = zip(options[man, woman], taken, strict=True)
        parts = ", ".join(f"{option} {share:.2%}" for option, share in listed)
        sentences.append(f"Shares of the {man}-{woman} couples' options: {parts}.")
    return sentences


class Readable:
    """Shows a result's `_parts`, sentences and tables, as text or as escaped HTML."""

    def _parts(self) -> Sequence[str | pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(
            part if isinstance(part, str) else table_text(summary_table(part))
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        body = ""
        for part in self._parts():
            if isinstance(part, str):
                body += f"<p>{escape(part)}</p>"
            else:
                body += table_html(summary_table(part), {}, index=True, render=escape)
        # MathJax must not read a label with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
