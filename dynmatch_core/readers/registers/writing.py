"""Write a register's two CSV files, so that old and new never stand side by side."""

import csv
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import EXIT, SINGLE
from ...data.register import Register
from ...errors import InputError
from ..formats import parsing

COLUMNS = {
    "matches": ("year", "regime", "man", "woman", "count"),
    "transitions": ("regime", "sex", "type", "partner", "next_type", "count"),
}

# Format 2 added waves and assumptions. A register that has neither is written as in format 1.
FORMAT = 2

_SCRATCH = ".writing-"


def write_register(register: Register, folder: str | os.PathLike[str]) -> None:
    """Write ``matches.csv`` and ``transitions.csv``, which `read_register` reads back exactly.

    A label that a spreadsheet would run as a formula, such as ``=1+1``, gets an apostrophe in
    front, which reading removes. A ``unit`` other than 1, ``from_panel`` if it is true, and any
    ``assumptions`` become further columns of the matches. ``register.notes`` is not part of the
    format; save it with its own ``to_csv``.

    If writing fails, the folder's old tables stay as they were. If the process is killed in the
    instant in which the tables are swapped, `read_register` refuses the folder and says where the
    old tables are. An old table never stands beside a new one. Two writers to one folder take
    turns, and the later one's register stays.

    Parameters
    ----------
    register
        The register.
    folder
        Where to write. It is created if need be, and tables already there are replaced.

    Examples
    --------
    >>> import tempfile
    >>> from dynmatch_core import read_register
    >>> register = Register([2001], ["low"], ["=1+1"], ["NA"], [[[3, 1], [2.5, 0]]], {}, {})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_register(register, folder)
    ...     read_register(folder).types_men
    ('=1+1',)
    """
    if not isinstance(register, Register):
        raise InputError(f"register must be a Register, not {type(register).__name__}.")
    types = (*register.types_men, *register.types_women)
    for label in (*types, *register.regimes):
        keyword = label in types and parsing.fold(label) in (SINGLE, EXIT)
        like_rows = len(label.splitlines()) > 1 and "," in label
        if not label or label != parsing.as_text(label) or keyword or like_rows:
            raise InputError(
                f"The label {label!r} would not be read back as it is. Rename it: leave out "
                "line breaks and spaces at its ends, and type each accented letter as one "
                "character."
            )
    place = _checks.path("folder", folder)
    if place.is_file():
        raise InputError(f"{place} is a file. Give a folder for the register's two tables.")
    place.mkdir(parents=True, exist_ok=True)
    with taking_turns(place):
        _write_tables(register, place)


@contextmanager
def taking_turns(folder: Path) -> Iterator[None]:
    """Wait until no other reader or writer has the folder. A lock ends with its process."""
    with ExitStack() as held:
        with suppress(OSError):  # Some network drives have no locks. Go ahead without.
            if sys.platform == "win32":  # It cannot lock a folder, so a passing file stands in.
                from msvcrt import LK_LOCK, locking

                handle = os.open(folder / ".lock", os.O_CREAT | os.O_RDWR | os.O_TEMPORARY)
                held.callback(os.close, handle)
                locking(handle, LK_LOCK, 1)
            else:
                from fcntl import LOCK_EX, flock

                handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
                held.callback(os.close, handle)
                flock(handle, LOCK_EX)
        yield


def _write_tables(register: Register, folder: Path) -> None:
    """Write both tables in a scratch folder, and then swap them for the old ones."""
    sampling = {}
    if register.unit != 1:
        sampling["sampling_unit"] = _count(register.unit)
    if register.from_panel:
        sampling["from_panel"] = "yes"
    for name, words in register.assumptions.items():
        sampling[f"assumed_{name}"] = parsing.guard(words)
    if register.assumptions or register.step > 1:
        sampling["dynmatch_format"] = str(FORMAT)

    scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
    # The old matches go first and the new ones come last. In between, the folder has no matches,
    # and so is no register: not even a forced kill can leave a mixed pair.
    names = [f"{stem}.csv" for stem in COLUMNS]
    moves = [(folder / name, scratch / name) for name in names if (folder / name).is_file()]
    moves += [(scratch / f"new-{name}", folder / name) for name in reversed(names)]
    begun = []
    try:
        _write(scratch / "new-matches.csv", COLUMNS["matches"], _match_rows(register), sampling)
        rows = _transition_rows(register)
        _write(scratch / "new-transitions.csv", COLUMNS["transitions"], rows, {})
        for origin, target in moves:
            begun.append((origin, target))
            os.replace(origin, target)
    except BaseException:  # For instance Ctrl-C, or a spreadsheet that holds a table open.
        for origin, target in reversed(begun):
            if not origin.exists():
                os.replace(target, origin)
        shutil.rmtree(scratch)  # Not reached if undoing fails, as the old tables are still in it.
        raise
    # Also clear away the scratch folder of any earlier write that was killed.
    for finished in folder.glob(f"{_SCRATCH}*"):
        shutil.rmtree(finished, ignore_errors=True)


def refuse_interrupted(folder: Path) -> None:
    """Explain a folder in which the swap of the tables was cut short."""
    leftovers = sorted(folder.glob(f"{_SCRATCH}*/matches.csv"))
    if leftovers and not (folder / "matches.csv").exists():
        raise InputError(
            f"{folder}: write_register was interrupted while it replaced the tables. Write the "
            "register again or, to return to the old one, move matches.csv and any "
            f"transitions.csv back from the hidden folder {leftovers[0].parent}."
        )


def _write(
    path: Path, header: Sequence[str], rows: Iterator[tuple[Any, ...]], constants: Mapping[str, str]
) -> None:
    """Write rows of labels and a count, and then the columns that are the same in every row."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*header, *constants])
        for *labels, count in rows:
            guarded = [parsing.guard(str(label)) for label in labels]
            writer.writerow([*guarded, _count(count), *constants.values()])
        file.flush()
        os.fsync(file.fileno())


def _count(value: float) -> str:
    """The shortest text that gives the number back and cannot be taken for thousands."""
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def _match_rows(register: Register) -> Iterator[tuple[Any, ...]]:
    """Year, regime, man, woman and count."""
    men, women = (*register.types_men, SINGLE), (*register.types_women, SINGLE)
    # Every type's singles come first, even if there are none: that fixes the order of the types.
    singles = [(m, -1) for m in range(len(men) - 1)] + [(-1, f) for f in range(len(women) - 1)]
    couples = np.argwhere(register.matches[:, :-1, :-1].any(axis=0)).tolist()
    for t, counts in enumerate(register.matches):
        for m, f in (*singles, *couples):
            yield register.years[t], register.regimes[t], men[m], women[f], counts[m, f]


def _transition_rows(register: Register) -> Iterator[tuple[Any, ...]]:
    """Regime, sex, type, partner, next type and count."""
    men, women = register.types_men, register.types_women
    for regime in dict.fromkeys(register.regimes):
        for sex, own, other, counts in (
            ("man", men, women, register.transitions_men[regime]),
            ("woman", women, men, register.transitions_women[regime].swapaxes(0, 1)),
        ):
            partners, next_types = (*other, SINGLE), (*own, EXIT)
            shown = counts > 0
            shown[~shown.any(axis=(1, 2)), -1, -1] = True  # Each type gets at least one row.
            for i, j, k in np.argwhere(shown).tolist():
                yield regime, sex, own[i], partners[j], next_types[k], counts[i, j, k]
