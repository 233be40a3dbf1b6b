"""Time, peak memory and Markdown tables. A peer's environment imports this too."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any


def timed(job: Callable[[], Any], budget: float = 1.0) -> tuple[Any, float]:
    """The job's result and its median CPU seconds, over as many runs as fill the budget."""
    times: list[float] = []
    while not times or sum(times) < budget:
        started = time.process_time()
        result = job()
        times.append(time.process_time() - started)
    return result, median(times)


def peak() -> float:
    """The most megabytes that this process has held, Python and its imports included."""
    if sys.platform == "linux":  # where getrusage would count the parent's memory as well
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 976.5625
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def cost(job: Callable[..., object], *arguments: Any) -> tuple[float, float, float]:
    """One run's wall seconds and CPU seconds, and this process's peak gigabytes."""
    wall, cpu = time.perf_counter(), time.process_time()
    job(*arguments)
    return time.perf_counter() - wall, time.process_time() - cpu, peak() / 1000


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a fresh process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def duration(seconds: float) -> str:
    """A time to three digits, in the unit that suits it."""
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def head(*columns: str) -> None:
    """Start a table in which every column but the first holds numbers."""
    print()
    row(*columns)
    row("---", *["---:"] * (len(columns) - 1))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
