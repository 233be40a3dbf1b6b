"""Time cupid_matching on a saved problem. `solvers.py` runs this in the peer's own environment."""

import json
import sys
from functools import partial

import numpy as np
from cupid_matching.ipfp_solvers import ipfp_heteroskedastic_solver
from measure import peak, timed


def main(file: str, accuracy: float) -> None:
    """Print the seconds, error and peak memory at the loosest tolerance that is accurate enough."""
    with np.load(file) as saved:
        arguments = [saved[f"arr_{i}"] for i in range(5)]
        truth = saved["truth"]
    for tolerance in 10.0 ** -np.arange(4, 13):
        job = partial(ipfp_heteroskedastic_solver, *arguments, tol=tolerance, maxiter=100_000)
        found = job()[0]
        cells = np.concatenate([found.muxy.ravel(), found.mux0, found.mu0y])
        error = np.abs(cells / truth - 1).max()
        if error <= accuracy:
            print(json.dumps([timed(job)[1], error, peak()]))
            return
    sys.exit(f"cupid_matching did not reach {accuracy:g}; its last error was {error:g}.")


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
