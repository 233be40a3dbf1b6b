"""A progress bar that quick work never shows."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

DELAY = 3.0  # seconds
_WITH_TOTAL = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_WITHOUT = "{desc}: {elapsed}{postfix}"


@dataclass
class _Task:
    name: str
    total: int | None
    show: bool
    started: float = field(default_factory=time.time)
    done: int = 0
    note: str = ""
    bar: Any = None


_running: ContextVar[_Task | None] = ContextVar("task", default=None)


def progress_bar(steps: Iterable[Any] | None = None, *, disable: bool = False, **style: Any) -> Any:
    """A tqdm bar, which TQDM_DISABLE=1 silences. In tqdm itself, `disable=False` overrules that."""
    from tqdm import tqdm

    silenced = os.environ.get("TQDM_DISABLE", "").lower() not in ("", "0", "false")
    return tqdm(steps, disable=disable or silenced, **style)


@contextmanager
def task(name: str, show: bool = True, total: int | None = None) -> Iterator[None]:
    """Report on the work in this block. Within another task, that one speaks for both.

    The bar appears after DELAY, and goes when the task ends.
    """
    if _running.get():
        yield
        return
    token = _running.set(own := _Task(name, total, show))
    try:
        yield
    finally:
        _running.reset(token)
        if own.bar is not None:
            own.bar.close()


def tick(done: int = 0, note: str = "") -> None:
    """Count `done` more units of the task, and keep its clock running. Any long loop calls this."""
    if (task := _running.get()) is None:
        return
    task.done, task.note = task.done + done, note or task.note
    if not task.show or time.time() - task.started < DELAY:
        return
    if task.bar is None:
        layout = _WITH_TOTAL if task.total else _WITHOUT
        style: Any = {"bar_format": layout, "delay": DELAY, "miniters": 0, "leave": False}
        task.bar = progress_bar(desc=task.name, total=task.total, **style)
        task.bar.start_t = task.bar.last_print_t = task.started  # Its clock starts with the task.
    task.bar.set_postfix_str(task.note, refresh=False)
    task.bar.update(task.done - task.bar.n)
