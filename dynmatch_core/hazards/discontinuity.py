"""The jump in a hazard at a cutoff date: the paper's donut regression discontinuity."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._checks import Array
from .._display import Readable
from ..errors import InputError, warn
from ..readers.series import dates as _dates
from ..readers.series.counts import SeriesReader
from ._doubts import doubts_about
from ._regression import SEASONS, SPLINE, USED, Z_95, Design, add_months, regress, regressors
from ._serial import among_placebos, fit_placebos, serial_margin, too_wide

__all__ = ["Discontinuity", "fit_discontinuity"]


@dataclass(frozen=True, eq=False, repr=False)
class Discontinuity(Readable):
    """A fitted regression discontinuity, as :func:`fit_discontinuity` returns it.

    Counts without a number at risk have no hazard. :attr:`hazard_before` and :attr:`hazard_after`
    are then NaN, and the tables give events in three months where they would give a hazard.

    Attributes
    ----------
    cutoff : pandas.Timestamp
        The first day of the new regime.
    params : pandas.Series
        The logit's coefficients. Time is in years from the cutoff. The four seasons' effects sum
        to 0, and season 1 is that of the period in which the cutoff falls.
    covariance : pandas.DataFrame
        Their covariance, which includes the dispersion.
    dispersion : float
        The variance of the counts over that of binomial counts; at least 1.
    periods : pandas.DataFrame
        Every three-month period of the table: see :meth:`to_frame`.
    """

    cutoff: pd.Timestamp
    params: pd.Series
    covariance: pd.DataFrame
    dispersion: float
    periods: pd.DataFrame
    _inputs: Design | None = None

    @property
    def log_odds(self) -> float:
        r"""The paper's :math:`\beta_1`: the log odds just before the cutoff minus those after."""
        return float(self.params["before"])

    @property
    def std_error(self) -> float:
        """The standard error of :attr:`log_odds`, if no shock outlasts its three-month period."""
        return float(self.std_errors["before"])

    @property
    def std_errors(self) -> pd.Series:
        """The standard error of each coefficient."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.params.index, name="std_error")

    @property
    def hazard_before(self) -> float:
        """The three-month hazard just before the cutoff, in an average season."""
        return float(expit(self.params["constant"] + self.log_odds)) if self._counted else math.nan

    @property
    def hazard_after(self) -> float:
        """The three-month hazard just after the cutoff, in an average season."""
        return float(expit(self.params["constant"])) if self._counted else math.nan

    @property
    def drop(self) -> float:
        """The fall in the hazard at the cutoff, as a share of the hazard before it."""
        before, after = self._hazard(self.params["constant"] + np.array([self.log_odds, 0]))
        return float(1 - after / before)

    def interval(self, *, serial: bool = False) -> tuple[float, float]:
        """Return the 95% confidence interval of :attr:`log_odds`.

        Parameters
        ----------
        serial : bool, default False
            Whether to allow for serial correlation, as real series usually need. Monthly shocks
            are then taken to follow an AR(1) process. Its persistence is learnt from up to twelve
            years on each side, whatever the window, and the interval includes the doubt about it.
            It is never narrower than the plain one, nor than 1.96 times the spread of the jumps at
            false cutoffs that have a whole window.
        """
        margin = Z_95 * self.std_error
        if serial:
            margin = max(margin, serial_margin(self._design()))
        return self.log_odds - margin, self.log_odds + margin

    def placebos(self) -> pd.DataFrame:
        """Return the same fit at false cutoffs, where there should be no jump.

        These are all the months at which the table allows the fit, except those whose window holds
        the real cutoff. Near the table's ends the window is cut short, and the standard error is
        larger. Quarterly counts have one false cutoff a quarter.

        Returns
        -------
        pandas.DataFrame
            ``cutoff``, ``log_odds`` and ``std_error``. It is empty if the table reaches no further
            than the window.
        """
        return self._placebos.copy()

    def placebo_warning(self) -> str | None:
        """Return the warning of :meth:`summary` as text, or None if the placebos give no cause."""
        return None if self._inputs is None else too_wide(self._placebos, self._inputs.counts.step)

    def to_frame(self) -> pd.DataFrame:
        """Return the data and the fit, with a row for each three-month period of the table.

        Returns
        -------
        pandas.DataFrame
            ``date``, the period's first day; ``time``, its middle in years from the cutoff;
            ``side``; ``season``; ``at_risk``; ``events``; ``status``, which is ``used`` or says why
            not; the observed ``hazard``; the ``adjusted`` hazard, without the season's effect; and,
            in the periods used, the ``fitted`` hazard with its 95% band, ``lower`` and ``upper``.
        """
        frame = self.periods.copy()
        x = regressors(frame["time"], frame["side"] == "before", frame["season"], seasonal=True)
        x = x[:, : len(self.params)]
        season = x[:, len(SPLINE) :] @ self.params.to_numpy()[len(SPLINE) :]
        frame["hazard"] = frame["events"] / frame["at_risk"].fillna(1)
        with np.errstate(divide="ignore"):
            index = logit(frame["hazard"]) if self._counted else np.log(frame["hazard"])
        frame["adjusted"] = self._hazard(index - season)
        return frame.join(self._band(x)[frame["status"] == USED])

    def trend(self) -> pd.DataFrame:
        """Return the two fitted lines in an average season, month by month up to the cutoff.

        Returns
        -------
        pandas.DataFrame
            ``date``, ``time``, ``side``, the ``fitted`` three-month hazard and its 95% band,
            ``lower`` and ``upper``. Each side has a row at the cutoff.
        """
        time = self.periods.loc[self.periods["status"] == USED, "time"]
        first, last = round(12 * time.min() - 1.5), round(12 * time.max() + 1.5)
        months = np.r_[first:1, 0 : last + 1]
        before = np.arange(len(months)) <= -first
        frame = pd.DataFrame({"date": add_months(self.cutoff, months), "time": months / 12})
        frame["side"] = np.where(before, "before", "after")
        return frame.join(self._band(regressors(months / 12, before, 0, seasonal=False)))

    def summary(self) -> pd.DataFrame:
        """Return each coefficient's ``estimate``, ``std_error`` and 95% ``lower`` and ``upper``.

        Printing the fit also sets its jump among the :meth:`placebos`.

        Warns
        -----
        EstimationWarning
            If the placebos spread wider than their standard errors say.
        """
        warn(self.placebo_warning())
        frame = pd.DataFrame({"estimate": self.params, "std_error": self.std_errors})
        half = Z_95 * frame["std_error"]
        return frame.assign(lower=self.params - half, upper=self.params + half)

    @property
    def _counted(self) -> bool:
        """Whether the table counts those at risk."""
        return bool(self.periods["at_risk"].notna().any())

    def _hazard(self, index: Array) -> Array:
        """The hazard at these log odds or, without a count at risk, the events at this log."""
        return expit(index) if self._counted else np.exp(index)

    def _design(self) -> Design:
        if self._inputs is None:
            raise InputError("This result does not hold its counts. Get it from fit_discontinuity.")
        return self._inputs

    @cached_property
    def _placebos(self) -> pd.DataFrame:
        return fit_placebos(self._design(), self.cutoff)

    def _band(self, x: Array) -> pd.DataFrame:
        """The fitted hazard and its band, from regressors that may lack the seasons."""
        size = x.shape[1]
        centre = x @ self.params.to_numpy()[:size]
        half = Z_95 * np.sqrt(np.sum(x @ self.covariance.to_numpy()[:size, :size] * x, axis=1))
        band = {"fitted": centre, "lower": centre - half, "upper": centre + half}
        return pd.DataFrame({name: self._hazard(y) for name, y in band.items()})

    def _facts(self) -> list[tuple[str, str]]:
        status = self.periods["status"]
        sides = self.periods.loc[status == USED, "side"].value_counts()
        left_out = status[status != USED].value_counts(sort=False)
        hazards = f"{self.hazard_before:.3%} before, {self.hazard_after:.3%} after"
        facts = [
            ("Cutoff", f"{self.cutoff.day} {self.cutoff:%B %Y}"),
            ("Jump in log odds", f"{self.log_odds:.4f} (standard error {self.std_error:.4f})"),
            ("95% interval", "{:.4f} to {:.4f}".format(*self.interval())),
            ("Three-month hazard", hazards if self._counted else "unknown: no count at risk"),
            ("Change at the cutoff", f"{-self.drop:+.1%}"),
            ("Dispersion", f"{self.dispersion:.2f}"),
            ("Periods used", f"{sides['before']} before, {sides['after']} after"),
            ("Periods left out", ", ".join(f"{n} {why}" for why, n in left_out.items()) or "none"),
        ]
        if self._inputs is None:
            return facts
        counts = self._inputs.counts
        facts.insert(3, ("If shocks last", "{:.4f} to {:.4f}".format(*self.interval(serial=True))))
        if counts.left_out:
            facts.append(("Rows left out", f"{counts.left_out}, read as totals or notes"))
        if counts.faults:
            facts += [("Rows without a count", f"{len(counts.faults)}, which the fit never uses")]
        facts.append(("Placebos", among_placebos(self.log_odds, self._placebos)))
        facts += [("Assumed", doubt) for doubt in counts.doubts]
        if warning := self.placebo_warning():
            facts.append(("Warning", warning))
        return facts

    def _parts(self) -> list[pd.DataFrame]:
        return [pd.DataFrame(self._facts(), columns=["", "Discontinuity"]).set_index("")]

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(text, 84, initial_indent=f"  {name:<22}", subsequent_indent=" " * 24)
            for name, text in self._facts()
        )
        return "\n".join(["Discontinuity", *lines])


def fit_discontinuity(
    table: pd.DataFrame | str | PathLike[str],
    cutoff: str | date | pd.Period,
    *,
    window: float = 3.0,
    donut: int | tuple[int, int] = 1,
    seasonal: bool = True,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    quarter_dates: Literal["first", "last"] | None = None,
) -> Discontinuity:
    r"""Estimate the jump in a hazard at a cutoff, with the paper's donut logit.

    Counts are pooled into three-month periods that start on the cutoff :math:`c`. With :math:`t`
    the middle of a period, :math:`d_t = 1` before the cutoff and seasonal dummies :math:`q_t`,

    .. math::

        \log\frac{\lambda_t}{1 - \lambda_t}
        = \beta_0 + \beta_1 d_t + \beta_2 (t - c) + \beta_3 d_t (t - c) + q_t^\top \beta_4 .

    Parameters
    ----------
    table : pandas.DataFrame or path
        Monthly or quarterly counts of one group, in any order; a file may be CSV or a workbook.
        ``date`` names the month or the quarter; so does ``year`` with ``month`` or ``quarter``.
        ``at_risk`` counts the couples at its start, and ``events`` those of them who part during
        it. Rows of totals are left out, and the result says how many. See :ref:`series-files`.
    cutoff : str or date
        The first day of the new regime, which must be the first of a month.
    window : float, default 3
        The years used on each side of the cutoff.
    donut : int or (int, int), default 1
        The three-month periods left out just after the cutoff, or a pair ``(before, after)``.
    seasonal : bool, default True
        Whether to include the seasonal dummies.
    decimal : {".", ","}, optional
        The decimal mark, for a column that leaves ``1.234`` ambiguous.
    day_first : bool, optional
        Whether ``03/04/2009`` is in April, for a column that leaves it ambiguous.
    encoding : str, optional
        The encoding of a file that is neither Unicode nor Windows-1252.
    columns : dict, optional
        Your names for the columns, as in ``{"events": "divorces"}``. ``{"at_risk": None}`` says
        that there is no count at risk.
    quarter_dates : {"first", "last"}, optional
        The month of its quarter in which a date such as ``Mar-2009`` lies. By default it is the
        first, unless all dates are the last days of their months.

    Returns
    -------
    Discontinuity
        Its ``log_odds`` is :math:`\beta_1`, before minus after.

    Raises
    ------
    InputError
        If the table cannot be read, has a gap inside the window, has more events than couples at
        risk, or has too few periods or no events on one side of the cutoff.

    Warns
    -----
    EstimationWarning
        If the table has no count at risk, its dates have two readings, or its counts look like
        running totals or thousands. The warning says what was assumed.

    Notes
    -----
    Shocks that hit all couples at once make counts vary more than binomial counts do. The binomial
    covariance is therefore multiplied by the dispersion :math:`\max(1, X^2 / (n - k - 2))`, where
    :math:`X^2` is Pearson's statistic for :math:`n` periods and :math:`k` coefficients. The 2
    allows for the dispersion's own noise: it gives the estimate the variance of Student's t, so
    that 1.96 standard errors make a 95% interval even with few periods. Shocks are taken to be
    independent from one period to the next. :meth:`Discontinuity.placebos` tests that, and
    :meth:`Discontinuity.interval` can do without it.

    Without a count at risk, the model is a Poisson regression of the events. It has the same jump
    if events are rare and the number at risk changes smoothly.

    Quarterly counts keep their own quarters. If the cutoff falls inside one, that quarter mixes
    both regimes and is left out, as is any that overlaps the donut. The result lists every period
    that is left out, and why.

    Examples
    --------
    The odds of parting fall by a tenth in March 2009, so the jump is :math:`\log(10/9)`.

    >>> dates = pd.date_range("2006-03-01", periods=24, freq="3MS")
    >>> events = 900 + 100 * (dates < "2009-03-01")
    >>> table = pd.DataFrame({"date": dates, "at_risk": 300_000 + events, "events": events})
    >>> round(fit_discontinuity(table, cutoff="2009-03-01").log_odds, 4)
    0.1054
    """
    start = _read_cutoff(cutoff, day_first)
    if isinstance(window, bool) or not isinstance(window, Real) or not window > 0:
        raise InputError(f"window: got {window!r}. Give the years on each side, such as 3.")
    sides = _read_donut(donut)
    counts = SeriesReader(table, start, columns, quarter_dates, decimal, day_first, encoding).read()
    warn(*counts.doubts)

    design = Design(counts, _dates.month_number(start), window, sides, seasonal)
    fit = regress(design)
    doubts = doubts_about(counts, fit)
    warn(*doubts)
    names = SPLINE + SEASONS if seasonal else SPLINE
    return Discontinuity(
        cutoff=start,
        params=pd.Series(fit.params, names, name="estimate"),
        covariance=pd.DataFrame(fit.covariance, names, names),
        dispersion=fit.dispersion,
        periods=design.periods().to_frame(start),
        _inputs=replace(design, counts=replace(counts, doubts=(*counts.doubts, *doubts))),
    )


def _read_cutoff(cutoff: object, day_first: bool | None) -> pd.Timestamp:
    readings = _dates.readings(str(cutoff))
    dates = {readings[order] for order in _dates.orders(day_first) if order in readings}
    if len(dates) != 1 or (found := dates.pop()).unit == "year":
        raise InputError(
            f"cutoff: {cutoff!r} is not a date, or is ambiguous. Write it year first, as "
            "'2009-03-01'."
        )
    day = found.local().day if found.utc and found.day.day != 1 else found.day
    if day.day != 1:
        raise InputError(
            f"cutoff: {day} falls inside a month, which monthly counts cannot split. "
            f"Pass '{day:%Y-%m}-01' and let the donut leave that month out."
        )
    return pd.Timestamp(day)


def _read_donut(donut: int | tuple[int, int]) -> tuple[int, int]:
    """Return the periods to leave out before the cutoff, and after it."""
    sides = tuple(donut) if isinstance(donut, tuple | list) else (0, donut)
    if len(sides) != 2 or not all(isinstance(n, Real) and n >= 0 and n % 1 == 0 for n in sides):
        raise InputError(
            f"donut: got {donut!r}. Give the whole number of periods to leave out after the "
            "cutoff, or a pair (before, after)."
        )
    return int(sides[0]), int(sides[1])
