"""The logit with a step at one cutoff, on counts that are pooled into three-month periods.

Without a count at risk it is the logit's limit for rare events, a Poisson regression.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, ndtri

from .._checks import Array
from ..errors import ConvergenceError, InputError
from ..readers.series.counts import EventCounts
from ..readers.series.dates import Months, month_text

USED = "used"
SPLINE = ["constant", "before", "time", "before x time"]
SEASONS = ["season 1", "season 2", "season 3"]
JUMP = SPLINE.index("before")
Z_95 = float(ndtri(0.975))  # the standard errors on each side of a 95% interval

_FEWEST_A_SIDE = 3  # two points fix a line and say nothing of the noise around it
_FEWEST_SPARE = 3  # the dispersion divides by the spare periods less 2
_MOST_STEPS = 100


class Periods(NamedTuple):
    """Three-month periods, in order of time."""

    start: Months  # in months from the cutoff
    at_risk: Array
    events: Array
    status: NDArray[np.object_]  # `USED`, or why not

    @property
    def time(self) -> Array:
        """The middle of each period, in years from the cutoff."""
        return (self.start + 1.5) / 12

    @property
    def season(self) -> Months:
        """From 1 to 4. The period in which the cutoff falls has season 1."""
        return (self.start + 2) // 3 % 4 + 1

    @property
    def log_odds(self) -> Array:
        """Each period's own log odds. A count of 0 is taken as a half."""
        events, stay = self.events, np.nan_to_num(self.at_risk - self.events, nan=1.0)
        return np.log(np.where(events > 0, events, 0.5) / np.where(stay > 0, stay, 0.5))

    @property
    def without_hazard(self) -> NDArray[np.bool_]:
        """Which periods lack a number, have nobody at risk, or have fewer than their events."""
        return np.isnan(self.events) | (self.at_risk == 0) | (self.events > self.at_risk)

    def take(self, wanted: NDArray[np.bool_]) -> "Periods":
        """Some of the periods."""
        return Periods._make(part[wanted] for part in self)

    def to_frame(self, cutoff: pd.Timestamp) -> pd.DataFrame:
        """The periods with their dates."""
        frame = pd.DataFrame({"date": add_months(cutoff, self.start), "time": self.time})
        frame = frame.assign(side=np.where(self.start < 0, "before", "after"), season=self.season)
        return frame.assign(at_risk=self.at_risk, events=self.events, status=self.status.tolist())


def add_months(start: pd.Timestamp, months: Months) -> NDArray[np.datetime64]:
    """Return the first days of the months that lie `months` after `start`."""
    return (np.datetime64(start, "M") + months).astype("datetime64[us]")


@dataclass(frozen=True)
class Design:
    """What it takes to make a fit. Its placebos differ from it only in the cutoff."""

    counts: EventCounts
    cutoff: int  # a running month
    window: float  # years on each side
    donut: tuple[int, int]  # periods left out before the cutoff, and after it
    seasonal: bool

    def periods(self) -> Periods:
        """Return every period of the table. Those at risk are counted at the period's start."""
        counts = self.counts
        start, first_row, rows = np.unique(
            self._start(counts.months), return_index=True, return_counts=True
        )
        status = self._status(start)
        status[(status == USED) & (rows * counts.step < 3)] = "cut short by the table's ends"
        events = np.add.reduceat(counts.events, first_row)
        return Periods(start, counts.at_risk[first_row], events, status)

    def used(self) -> Periods:
        """The periods that the fit uses. Refuses one that lacks a row, a number or a hazard."""
        counts, periods = self.counts, self.periods()
        months, used = counts.months, periods.take(periods.status == USED)
        every_month = np.arange(months[0], months[-1], counts.step)
        missing = np.setdiff1d(every_month, months, assume_unique=True)
        missing = missing[self._status(self._start(missing)) == USED]
        if missing.size:
            unit = "month" if counts.step == 1 else "quarter from"
            more = f", nor for {missing.size - 1} more" if missing.size > 1 else ""
            raise counts.error(
                missing[0],
                "date",
                f"a gap follows this date: there is no row for the {unit} "
                f"{month_text(missing[0])}{more}. Add what is missing, with 0 events if there "
                "were none, or narrow `window`.",
            )
        for month, fault in counts.faults:
            if self._start(np.array(month)) in used.start:
                raise InputError(fault)
        wrong = used.take(used.without_hazard)
        if wrong.start.size:
            raise counts.error(
                self.cutoff + wrong.start[0],
                "at_risk",
                f"the three months from this date start with {wrong.at_risk[0]:.15g} at risk and "
                f"have {wrong.events[0]:.15g} events, so they have no hazard. Count all the "
                "couples at risk at the start of the period, or narrow `window`.",
            )
        return used

    def regressors(self, periods: Periods) -> Array:
        """A row for each of these periods."""
        return regressors(periods.time, periods.start < 0, periods.season, self.seasonal)

    def _start(self, months: Months) -> Months:
        """Return where each row's period starts. Months are grouped; quarters stay as they are."""
        since_cutoff = months - self.cutoff
        return since_cutoff // 3 * 3 if self.counts.step == 1 else since_cutoff

    def _status(self, start: Months) -> NDArray[np.object_]:
        """Say whether the periods that start so long after the cutoff are used, or why not."""
        before, after = self.donut
        status = np.full(len(start), USED, dtype=object)
        status[(start > -3 * before - 3) & (start < 3 * after)] = "in the donut"
        status[(start > -3) & (start < 0)] = "across the cutoff"
        status[np.abs(start + 1.5) > 12 * self.window] = "outside the window"
        return status


class Regression(NamedTuple):
    """A fit. To first order, its jump is `weights` times the log odds of the periods `used`."""

    used: Periods
    params: Array
    covariance: Array
    dispersion: float
    weights: Array
    pearson: float  # Pearson's statistic


def regress(design: Design) -> Regression:
    """Fit the logit around the cutoff, if the counts allow it."""
    used = design.used()
    x = design.regressors(used)
    _check_identified(used, x, design.cutoff)

    # Newton's method, from least squares on the observed log odds. It is several times quicker
    # than statsmodels, and the placebos need hundreds of fits.
    params = np.linalg.lstsq(x, used.log_odds)[0].astype(np.float64)
    for _ in range(_MOST_STEPS):
        mean, variance = _moments(x @ params, used.at_risk)
        inverse = np.linalg.inv(x.T * variance @ x)
        step = inverse @ x.T @ (used.events - mean)
        largest = np.abs(x @ step).max()
        params += step / max(1.0, largest)  # far from the answer, full steps overshoot
        if largest < 1e-10:
            break
    else:
        raise ConvergenceError("The logit did not converge. Pool groups or widen `window`.")

    pearson = float(np.sum((used.events - mean) ** 2 / variance))
    dispersion = max(1.0, pearson / (len(x) - len(params) - 2))
    weights = inverse[JUMP] @ x.T * variance
    return Regression(used, params, dispersion * inverse, dispersion, weights, pearson)


def regressors(time: ArrayLike, before: ArrayLike, season: ArrayLike, seasonal: bool) -> Array:
    """Return `SPLINE` and any `SEASONS`. These sum to 0, so the constant is an average season's."""
    t, d, q = np.asarray(time), np.asarray(before, float), np.asarray(season)
    seasons = [1.0 * (q == number) - (q == 4) for number in (1, 2, 3)] if seasonal else []
    return np.column_stack([np.ones_like(t), d, t, d * t, *seasons])


def _moments(index: Array, at_risk: Array) -> tuple[Array, Array]:
    """The mean and the variance of the events: binomial, or Poisson."""
    if np.isnan(at_risk).any():
        return np.exp(index), np.exp(index)
    mean = at_risk * expit(index)
    return mean, mean * expit(-index)


def _check_identified(used: Periods, x: Array, cutoff: int) -> None:
    remedy = "Check the cutoff and the dates, add data, widen `window` or narrow `donut`"
    (size, coefficients), before = x.shape, int(np.sum(used.start < 0))
    for side, count in (("before", before), ("after", size - before)):
        if count < _FEWEST_A_SIDE:
            raise InputError(
                f"table: too few periods {side} the cutoff {month_text(cutoff)}-01: {count} of "
                f"three months can be used, and each side needs {_FEWEST_A_SIDE}. {remedy}."
            )
    needed = coefficients + _FEWEST_SPARE
    if size < needed or np.linalg.matrix_rank(x) < coefficients:
        plainer = ", or pass seasonal=False" if coefficients > len(SPLINE) else ""
        raise InputError(
            f"table: too few periods around the cutoff {month_text(cutoff)}-01: {size} can be "
            f"used, and {coefficients} coefficients with standard errors need {needed}. "
            f"{remedy}{plainer}."
        )
    # Periods in which nobody parts, or everybody does, cannot pin a coefficient down by themselves.
    extreme = (used.events == 0) | (used.events == used.at_risk)
    if extreme.all() or np.linalg.matrix_rank(x[~extreme]) < coefficients:
        raise InputError(
            f"table, column 'events': {extreme.sum()} of the {size} periods used, the first from "
            f"{month_text(cutoff + used.start[extreme][0])}, have no events or nothing but events, "
            "and the rest cannot give the log odds on each side and in each season. Pool groups "
            "or widen `window`."
        )
