"""A fitted discontinuity: its numbers, its tables and its summary."""

import html
import math
import textwrap
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from .._checks import Array
from ..errors import EstimationWarning, InputError
from ..readers.series.counts import EventCounts
from ._periods import USED, Design, add_months
from ._placebos import Placebos, fit_placebos
from ._regression import SPLINE, Z_95, from_index, regressors, to_index
from ._serial import serial_margin


class Inputs(NamedTuple):
    """What it takes to make a fit again. The cutoff is a running month."""

    counts: EventCounts
    cutoff: int
    design: Design


@dataclass(frozen=True, eq=False, repr=False)
class Discontinuity:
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
    _inputs: Inputs | None = None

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
        index = self.params["constant"] + np.array([self.log_odds, 0])
        before, after = from_index(index, self._counted)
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
            margin = max(margin, serial_margin(*self._kept_inputs()))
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
        return self._placebos.to_frame(self.cutoff)

    def placebo_warning(self) -> str | None:
        """Return the warning of :meth:`summary` as text, or None if the placebos give no cause."""
        return None if self._inputs is None else self._placebos.warning()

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
        index = to_index(frame["hazard"], self._counted)
        frame["adjusted"] = from_index(index - season, self._counted)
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
        frame = pd.DataFrame(
            {
                "date": add_months(self.cutoff, months),
                "time": months / 12,
                "side": np.where(before, "before", "after"),
            }
        )
        return frame.join(self._band(regressors(months / 12, before, 0, seasonal=False)))

    def summary(self) -> pd.DataFrame:
        """Return each coefficient's ``estimate``, ``std_error`` and 95% ``lower`` and ``upper``.

        Printing the fit also sets its jump among the :meth:`placebos`.

        Warns
        -----
        EstimationWarning
            If the placebos spread wider than their standard errors say.
        """
        if warning := self.placebo_warning():
            warnings.warn(warning, EstimationWarning, stacklevel=2)
        frame = pd.DataFrame({"estimate": self.params, "std_error": self.std_errors})
        half = Z_95 * frame["std_error"]
        return frame.assign(lower=self.params - half, upper=self.params + half)

    @property
    def _counted(self) -> bool:
        """Whether the table counts those at risk."""
        return bool(self.periods["at_risk"].notna().any())

    def _kept_inputs(self) -> Inputs:
        if self._inputs is None:
            raise InputError("This result does not hold its counts. Get it from fit_discontinuity.")
        return self._inputs

    @cached_property
    def _placebos(self) -> Placebos:
        return fit_placebos(*self._kept_inputs())

    def _band(self, x: Array) -> pd.DataFrame:
        """The fitted hazard and its band, from regressors that may lack the seasons."""
        size = x.shape[1]
        centre = x @ self.params.to_numpy()[:size]
        half = Z_95 * np.sqrt(np.sum(x @ self.covariance.to_numpy()[:size, :size] * x, axis=1))
        band = {"fitted": centre, "lower": centre - half, "upper": centre + half}
        return pd.DataFrame({name: from_index(y, self._counted) for name, y in band.items()})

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
            facts.append(
                ("Rows without a count", f"{len(counts.faults)}, which the fit never uses")
            )
        facts.append(("Placebos", self._placebos.beside(self.log_odds)))
        facts += [("Assumed", doubt) for doubt in counts.doubts]
        if warning := self.placebo_warning():
            facts.append(("Warning", warning))
        return facts

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(text, 84, initial_indent=f"  {name:<22}", subsequent_indent=" " * 24)
            for name, text in self._facts()
        )
        return "\n".join(["Discontinuity", *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{name}</th>'
            f'<td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in self._facts()
        )
        return (
            f'<table class="dataframe tex2jax_ignore mathjax_ignore"><tbody>{rows}</tbody></table>'
        )
