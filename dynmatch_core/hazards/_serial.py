"""How large a jump chance alone can make: false cutoffs, and an interval for shocks that last."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import chdtri, softmax, stdtr

from .._checks import Array
from ..errors import ConvergenceError, InputError
from ..readers.series.dates import Months
from ._regression import JUMP, USED, Z_95, Design, Periods, Regression, add_months, regress

_MONTHS_APART = 9  # placebos so far apart count as independent; benchmarks/serial.py checks this
# The monthly autocorrelations that we consider. They crowd towards 1, as Jeffreys's prior does.
_PERSISTENCE = np.sin(np.pi / 2 * (np.arange(20) + 0.5) / 20)
_HISTORY = 48  # the periods on each side from which we learn how long shocks last


def fit_placebos(design: Design, cutoff: pd.Timestamp) -> pd.DataFrame:
    """Fit at every cutoff that the counts allow, and whose window does not hold the real one."""
    # A window that ends inside a period uses all of it, or none.
    periods = design.periods()
    start = periods.start[periods.status != "outside the window"]
    reach = max(12 * design.window, -start[0], start[-1] + 3)

    # Quarterly counts keep the real cutoff's place in the quarter.
    months, step = design.counts.months - design.cutoff, design.counts.step
    shifts = np.arange(months[0] + (-months[0]) % step, months[-1], step)
    found = []
    for shift in shifts[np.abs(shifts) >= reach]:
        with suppress(InputError, ConvergenceError):  # too near an end, or across a gap
            fit = regress(replace(design, cutoff=design.cutoff + shift))
            found.append((shift, fit.params[JUMP], np.sqrt(fit.covariance[JUMP, JUMP])))
    fitted, jumps, errors = np.reshape(found, (-1, 3)).T
    cutoffs = add_months(cutoff, fitted.astype(np.int64))
    return pd.DataFrame({"cutoff": cutoffs, "log_odds": jumps, "std_error": errors})


def among_placebos(jump: float, placebos: pd.DataFrame) -> str:
    """Where the real jump stands among them, in words."""
    if placebos.empty:
        return "none: false cutoffs need a longer series or a narrower window"
    jumps, errors = placebos["log_odds"], placebos["std_error"]
    return (
        f"{np.sum(jumps.abs() >= abs(jump))} of {len(jumps)} false cutoffs have a jump as large. "
        f"Their spread is {_spread(jumps):.4f}, against a standard error of {_spread(errors):.4f}."
    )


def too_wide(placebos: pd.DataFrame, step: int) -> str | None:
    """What to say if they stray further than their standard errors allow, at the 1% level."""
    if placebos.empty:
        return None
    ratio = _spread(placebos["log_odds"]) / _spread(placebos["std_error"])
    # A chi-squared test. Neighbours, `step` months apart, share nearly all their data, and so add
    # little evidence.
    independent = 1 + len(placebos) * step / _MONTHS_APART
    if independent * ratio**2 <= chdtri(independent, 0.01):
        return None
    return (
        f"The placebos spread {ratio:.1f} times as wide as their standard errors say, so the "
        "jump's is too small as well. Shocks last, the trend bends, or there are other "
        "breaks. Report interval(serial=True)."
    )


def serial_margin(design: Design) -> float:
    """Half the width of a 95% interval for the jump: the larger of two answers.

    One needs a model of the shocks, but no long series. The other needs a long series, but no
    model. Both look at the periods beyond the window too.
    """
    fit = regress(design)
    periods = replace(design, window=np.inf).periods()
    periods = periods.take((periods.status == USED) & ~periods.without_hazard)
    return max(_by_autoregression(periods, fit, design), _by_false_cutoffs(periods, fit))


def _by_false_cutoffs(periods: Periods, fit: Regression) -> float:
    """The margin if the jump's error is as large as the jumps elsewhere in the series.

    The jump is a weighted sum of log odds. So slide its weights along the series, which is a
    hundred times quicker than fitting the placebos.
    """
    # Each row has one window's periods. Keep those that lie wholly on one side of the cutoff.
    windows = periods.start[:, None] + fit.used.start - fit.used.start[0]
    windows = windows[(windows[:, -1] < 0) | (windows[:, 0] >= 0)]
    log_odds = pd.Series(periods.log_odds, periods.start)
    jumps = log_odds.reindex(windows.ravel()).to_numpy().reshape(windows.shape) @ fit.weights
    jumps = jumps[~np.isnan(jumps)]  # NaN where a window passes the table's end, or a gap
    return Z_95 * _spread(jumps) if jumps.size else 0.0


def _by_autoregression(periods: Periods, fit: Regression, design: Design) -> float:
    """The margin if monthly shocks follow an AR(1) process.

    A few years of residuals say little about the shocks' persistence, and make it look smaller
    than it is. So we learn it from a longer span, and average over what stays unknown.
    """
    from scipy.optimize import brentq

    # 1. Keep what no line, step or season explains.
    place = np.arange(len(periods.start)) - np.sum(periods.start < 0)
    periods = periods.take((place >= -_HISTORY) & (place < _HISTORY))
    basis = null_space(design.regressors(periods).T)
    noise = periods.log_odds @ basis

    # 2. For each persistence, find the size of the shocks, the (restricted) likelihood of the
    # noise, and the standard error that the jump would have.
    log_likelihoods, errors = [], []
    for persistence in _PERSISTENCE:
        covariance = basis.T @ _covariance(periods.start, persistence) @ basis
        size = max(noise @ np.linalg.solve(covariance, noise) / len(noise), 1e-30)
        log_likelihoods.append(-(np.linalg.slogdet(covariance)[1] + len(noise) * np.log(size)) / 2)
        variance = fit.weights @ _covariance(fit.used.start, persistence) @ fit.weights
        errors.append(np.sqrt(size * variance))

    # 3. The jump's error is then a mixture of Student's distributions. Cut 2.5% off each tail.
    chances, scales = softmax(log_likelihoods), np.array(errors)

    def upper_tail(margin: float) -> float:
        return float(chances @ stdtr(len(noise), -margin / scales))

    return float(brentq(lambda margin: upper_tail(margin) - 0.025, 0, 20 * scales.max()))


def _covariance(start: Months, persistence: float) -> Array:
    """The covariance of three-month sums of an AR(1) process whose monthly variance is 1."""
    apart = np.abs(np.subtract.outer(start, start))
    lags = np.arange(apart.max() + 1)
    # Two periods have nine pairs of months: three as far apart as their starts, two a month
    # further or nearer, and one two months.
    by_lag = np.sum([(3 - abs(j)) * persistence ** np.abs(lags + j) for j in range(-2, 3)], axis=0)
    return by_lag[apart]


def _spread(values: Array | pd.Series) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))
