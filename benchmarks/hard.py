"""How many random hard markets `solve_path` gets right.

Run ``python benchmarks/hard.py``, or give the first seed and the one after the last. It exits with
an error if any answer is wrong or more than 1% of the markets raise ConvergenceError.
"""

import sys
import time
import warnings

import pandas as pd
from joblib import Parallel, delayed
from measure import duration, head, row
from reference import faults, hard_market

import dynmatch_core as dm

PERIODS = 12


def trial(seed: int) -> dict[str, object]:
    """Solve one market and check it. A warning or any other exception is a wrong answer."""
    case, wrong, stalled = hard_market(seed), {}, False
    started, seconds = time.process_time(), None
    with warnings.catch_warnings(action="error"):
        try:
            path = dm.solve_path(*case, PERIODS)
            seconds = time.process_time() - started
            wrong = faults(*case, path)
        except dm.ConvergenceError:
            stalled = True
        except Exception as error:
            wrong = {type(error).__name__: str(error)}
    if wrong or stalled:
        seconds = time.process_time() - started  # The wait for an error counts too.
        print(f"Seed {seed}: {wrong or 'ConvergenceError'}", file=sys.stderr, flush=True)
    outcome = {"right": not wrong and not stalled, "stalled": stalled, "wrong": bool(wrong)}
    return {"discount": f"{case[0].discount:g}", "seconds": seconds, **outcome}


def main(first: int = 0, end: int = 1000) -> None:
    """Print the table."""
    trials = pd.DataFrame(Parallel(n_jobs=-1)(map(delayed(trial), range(first, end))))
    head("Discount", "Markets", "Right", "`ConvergenceError`", "Wrong", "Median time", "Longest")
    for name, some in [*trials.groupby("discount"), ("All", trials)]:
        counts = len(some), *some[["right", "stalled", "wrong"]].sum()
        times = some.seconds.median(), some.seconds.max()
        row(name, *(f"{count:,}" for count in counts), *map(duration, times))
    if trials.wrong.any() or trials.stalled.mean() > 0.01:
        sys.exit("Too many hard markets failed. Their seeds are above.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
