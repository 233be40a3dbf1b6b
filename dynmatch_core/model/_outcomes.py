"""The quantities that a counterfactual reports about one path."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from .._checks import Array
from .._display import with_traits
from .path import Path


def _people(path: Path) -> Array:
    return path.men.sum(axis=1) + path.women.sum(axis=1)


def with_shares(path: Path, frame: pd.DataFrame) -> pd.DataFrame:
    """Add each row's mass as a share of its year's population."""
    return frame.assign(share=frame.mass / _people(path)[frame.period.to_numpy()])


def households(path: Path) -> pd.DataFrame:
    return with_shares(path, path.to_frame().drop(columns=["split_man", "split_woman"]))


def _choosing(path: Path) -> Iterator[tuple[tuple[str, str, str], Array, Array]]:
    """For each option: its man, woman and name, and by year the couples' mass and their share."""
    for (man, woman), shares in path.choices.items():
        couples = path.matching[:, path.types_men.index(man), path.types_women.index(woman)]
        for option, share in zip(path.options[man, woman], shares.T, strict=True):
            yield (man, woman, option), couples * share, share


def choices(path: Path) -> pd.DataFrame:
    rows = [
        (period, *labels, mass[period], share[period])
        for labels, mass, share in _choosing(path)
        for period in range(len(mass))
    ]
    frame = pd.DataFrame(rows, columns=["period", "man", "woman", "option", "mass", "share"])
    frame = frame.astype({"period": int, "mass": float, "share": float})  # even with no rows
    return with_traits(frame.sort_values("period", kind="stable"), path.traits)


def welfare(path: Path) -> pd.DataFrame:
    frame = pd.DataFrame(
        {"welfare": path.welfare, "surplus": path.surplus, "entropy": path.entropy}
    )
    frame = frame.assign(people=_people(path)).reset_index(names="period")
    return frame.assign(per_head=frame.welfare / frame.people)


def headline(path: Path, married: Collection[str], levels: bool) -> pd.DataFrame:
    """The paper's outcomes, with a row a year. People of a married type include the divorced."""
    men, women, couples = path.types_men, path.types_women, path.matching[:, :-1, :-1]
    # Detail is given for the married types or, if none is known, for all.
    his = np.array([label in (married or men) for label in men])
    hers = np.array([label in (married or women) for label in women])
    both = np.outer(his, hers)

    masses = {}
    if married:
        masses["married couples"] = couples[:, both].sum(axis=1)
        masses["cohabiting couples"] = couples[:, ~both].sum(axis=1)
        masses["married or divorced men"] = path.men @ his
        masses["married or divorced women"] = path.women @ hers
    feasible = np.isfinite(path.split_men).any(axis=0)
    for m, f in np.argwhere(both & feasible):
        masses[f"couples {men[m]}-{women[f]}"] = couples[:, m, f]
    for m in np.flatnonzero(his):
        masses[f"men {men[m]}"] = path.men[:, m]
    for f in np.flatnonzero(hers):
        masses[f"women {women[f]}"] = path.women[:, f]
    for (man, woman, option), mass, _ in _choosing(path):
        masses[f"couples {man}-{woman} who choose {option}"] = mass

    people = _people(path)
    if levels:
        columns = masses | {"people": people}
    else:
        columns = {name: mass / people for name, mass in masses.items()}
    columns |= {"welfare": path.welfare, "welfare per head": path.welfare / people}
    return pd.DataFrame(columns).rename_axis(columns="outcome")
