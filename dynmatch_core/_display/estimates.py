"""Estimates in the paper's layout, as in ``1.64 - 0.12 d``."""

import numpy as np
import pandas as pd

from .._checks import Labels

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
# What multiplies each term in a formula, and so names its standard error.
_VARIABLE = {"surplus": "level", "trend": "t", "psi": "d"}


def formula(cell: pd.DataFrame, digits: int) -> tuple[str, str]:
    """One couple's terms as a formula, and their standard errors with the terms' names."""
    text, errors = "", {}
    for term, value, error in cell[["term", "estimate", "std_error"]].to_numpy():
        if term == "surplus":
            text = f"{round(value, digits) + 0.0:.{digits}f}"  # + 0.0 turns -0.0 into 0.0
        elif value == 0 and np.isnan(error):
            continue
        else:
            coefficient = -value if term == "psi" else value
            sign = "-" if coefficient < 0 else "+"
            text += f" {sign} {_visible(abs(coefficient), digits)} {_VARIABLE[term]}"
        errors[_VARIABLE[term]] = _error(error, digits)
    if len(errors) == 1:
        return text, f"({errors['level']})"
    return text, "(" + ", ".join(f"{name} {error}" for name, error in errors.items()) + ")"


def _visible(value: float, digits: int) -> str:
    """A positive number with `digits` decimals, or with up to six if it would round to 0."""
    while digits < 6 and not round(value, digits):
        digits += 1
    return f"{value:.{digits}f}"


def _error(value: float, digits: int) -> str:
    return _visible(value, digits + 1) if value > 0 else "fixed"


def table(men: Labels, women: Labels, found: pd.DataFrame, digits: int) -> pd.DataFrame:
    """Men in rows and women in columns. Under each row of formulas are its standard errors."""
    body = np.full((len(men), 2, len(women)), "", dtype=object)
    body[:, 0] = "."
    for (man, woman), cell in found.groupby(["man", "woman"]):
        body[men.index(str(man)), :, women.index(str(woman))] = formula(cell, digits)
    index = pd.Index([label for man in men for label in (man, "")], name="man")
    return pd.DataFrame(body.reshape(-1, len(women)), index, pd.Index(women, name="woman"))


def _text(label: object) -> str:
    return str(label).translate(str.maketrans(_LATEX))


def listing(parameters: pd.DataFrame, digits: int) -> pd.DataFrame:
    """The rows of `Fit.to_frame` as text: each estimate, and its standard error or its status."""
    rows = {
        name: (f"{value:.{digits}f}", f"({_error(error, digits) if status == 'free' else status})")
        for name, (value, error, status) in parameters.iterrows()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "standard error"])


def latex(layout: pd.DataFrame, others: pd.DataFrame, last: str) -> str:
    """A tabular that needs no package. Below it go the `listing` `others` and a `last` line."""

    def cell(value: str) -> str:
        if value == ".":
            return r"$\cdot$"
        return value if not value or value.startswith("(") else f"${value}$"

    lines = [" & ".join(["", *map(_text, layout.columns)]) + r" \\ \hline"]
    lines += [" & ".join([_text(man), *map(cell, row)]) + r" \\" for man, row in layout.iterrows()]
    notes = [f"{_text(name)}: {value} {error}" for name, (value, error) in others.iterrows()]
    wide = rf"\multicolumn{{{layout.shape[1] + 1}}}{{l}}"
    foot = [rf"{wide}{{{note}}} \\" for note in [*notes, last]]
    head = rf"\begin{{tabular}}{{l{'c' * layout.shape[1]}}}"
    return "\n".join([head, r"\hline", *lines, r"\hline", *foot, r"\end{tabular}", ""])
