r"""Lemma 1: from a change in the divorce hazard to a change in the surplus of marriage.

A couple divorces when :math:`\Delta + \sigma_m \xi_i + \sigma_f \xi_j < 0`, where :math:`\Delta` is
the net gain from staying and the two shocks are standard logistic. Cheap divorce lowers
:math:`\Delta` by :math:`\psi`, so the hazards of the two regimes reveal :math:`\psi`.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit, logsumexp

from .._checks import one_of, positive
from ..errors import InputError
from .discontinuity import Discontinuity

__all__ = ["Psi", "exact_gain", "exact_hazard", "psi_from_hazards", "psi_from_jump"]

Method = Literal["lemma", "small_hazard", "exact", "equilibrium"]

_STEP = 0.25  # the trapezoid rule's error on a logistic integrand is about exp(-2 pi^2 / step)
_TAIL = 40.0  # a logistic has mass 4e-18 beyond this
_LARGEST_LOG_ODDS = 700.0  # beyond this a hazard underflows


@dataclass(frozen=True)
class Psi:
    r"""The fall :math:`\psi` in the surplus of marriage when divorce is cheap.

    Attributes
    ----------
    value : float
        In the units of the scales. ``float(psi)`` gives it too.
    std_error : float or None
        By the delta method, with the scales taken as known. None if the input had no error.
    method : str
        How it was computed: see :func:`psi_from_hazards`.
    """

    value: float
    std_error: float | None
    method: str

    def to_frame(self) -> pd.DataFrame:
        """Return one row with the columns ``method``, ``psi`` and ``std_error``."""
        error = math.nan if self.std_error is None else self.std_error
        return pd.DataFrame({"method": [self.method], "psi": [self.value], "std_error": [error]})

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        error = "" if self.std_error is None else f", std_error={self.std_error:.4g}"
        return f"Psi({self.value:.4g}{error}, method={self.method!r})"


def psi_from_hazards(
    *,
    low: float,
    high: float,
    scale_men: float,
    scale_women: float,
    at_risk: float | tuple[float, float] | None = None,
    method: Method = "lemma",
) -> Psi:
    r"""Return :math:`\psi` from the divorce hazards of the two regimes.

    Parameters
    ----------
    low, high : float
        The hazard :math:`\lambda_1` when the cost of divorce is low, and :math:`\lambda_0` when it
        is high. Each is a probability, strictly between 0 and 1.
    scale_men, scale_women : float
        The scales :math:`\sigma_m` and :math:`\sigma_f` of the two spouses' shocks.
    at_risk : float or (float, float), optional
        The couples behind each hazard, as ``(low, high)``. It gives a binomial standard error.
    method : {"lemma", "small_hazard", "exact", "equilibrium"}
        With :math:`\bar\sigma = \sqrt{\sigma_m^2 + \sigma_f^2}` and the jump
        :math:`\beta_1 = \operatorname{logit}\lambda_1 - \operatorname{logit}\lambda_0`:

        - ``"lemma"`` is Lemma 1, :math:`\bar\sigma \beta_1`;
        - ``"small_hazard"`` is :math:`\bar\sigma \log(\lambda_1 / \lambda_0)`;
        - ``"exact"`` inverts the distribution of the sum of the two shocks (:func:`exact_gain`);
        - ``"equilibrium"`` is :math:`(\sigma_m + \sigma_f) \beta_1`, the weight that the matching
          model's equilibrium puts on log odds.

    Examples
    --------
    >>> psi_from_hazards(low=0.0034, high=0.003, scale_men=0.28, scale_women=0.26)
    Psi(0.04798, method='lemma')
    """
    hazards = _hazard(low, "low"), _hazard(high, "high")
    scales = _scales(scale_men, scale_women)
    (gain_low, slope_low), (gain_high, slope_high) = (
        _gain(float(logit(hazard)), scales, method) for hazard in hazards
    )
    error = None
    if at_risk is not None:
        sizes = list(at_risk) if isinstance(at_risk, tuple | list | np.ndarray) else [at_risk] * 2
        if len(sizes) != 2:
            raise InputError(f"at_risk: got {len(sizes)} numbers. Give one, or (low, high).")
        noise = [_positive(n, "at_risk") * h * (1 - h) for n, h in zip(sizes, hazards, strict=True)]
        error = math.sqrt(slope_low**2 / noise[0] + slope_high**2 / noise[1])
    return Psi(gain_high - gain_low, error, method)


def psi_from_jump(
    jump: Discontinuity | tuple[float, float] | float,
    *,
    scale_men: float,
    scale_women: float,
    hazard: float | None = None,
    method: Method = "lemma",
) -> Psi:
    r"""Return :math:`\psi` from a jump in the log odds of divorce.

    Lemma 1 is :math:`\psi \approx \sqrt{\sigma_m^2 + \sigma_f^2}\, \beta_1`.

    Parameters
    ----------
    jump : Discontinuity, (float, float) or float
        :math:`\beta_1`, the log odds at low cost minus those at high cost: a fitted discontinuity,
        a pair ``(log_odds, std_error)``, or a number.
    scale_men, scale_women : float
        The scales :math:`\sigma_m` and :math:`\sigma_f` of the two spouses' shocks.
    hazard : float, optional
        The hazard at high cost, taken as known. Only ``"exact"`` and ``"small_hazard"`` need it.
        A discontinuity supplies its own three-month hazard just after the cutoff.
    method : {"lemma", "small_hazard", "exact", "equilibrium"}
        As in :func:`psi_from_hazards`.

    Examples
    --------
    >>> psi_from_jump((0.122, 0.02), scale_men=0.281, scale_women=0.257)
    Psi(0.04646, std_error=0.007616, method='lemma')
    >>> psi_from_jump(0.122, scale_men=0.281, scale_women=0.257, hazard=0.003, method="exact")
    Psi(0.03858, method='exact')
    """
    error: float | None = None
    if isinstance(jump, Discontinuity):
        size, error = jump.log_odds, jump.std_error
        if hazard is None and not math.isnan(jump.hazard_after):  # NaN without a count at risk
            hazard = jump.hazard_after
    elif isinstance(jump, tuple | list) and len(jump) == 2:
        size, error = _finite(jump[0], "jump"), _finite(jump[1], "jump's standard error")
        if error < 0:
            raise InputError(f"jump: its standard error is {error}. It cannot be negative.")
    else:
        size = _finite(jump, "jump")
    if hazard is None and method in ("exact", "small_hazard"):
        raise InputError(f"hazard: method={method!r} needs the hazard at high cost. Pass it.")
    base = 0.0 if hazard is None else float(logit(_hazard(hazard, "hazard")))
    if abs(base + size) > _LARGEST_LOG_ODDS:
        raise InputError(f"jump: {size} makes the hazard 0 or 1. Give the jump in log odds.")
    scales = _scales(scale_men, scale_women)
    gain_low, slope = _gain(base + size, scales, method)
    value = _gain(base, scales, method)[0] - gain_low
    return Psi(value, None if error is None else slope * error, method)


def exact_hazard(gain: float, *, scale_men: float, scale_women: float) -> float:
    r"""Return :math:`\Pr(\Delta + \sigma_m \xi_i + \sigma_f \xi_j < 0)`, by quadrature.

    Parameters
    ----------
    gain : float
        :math:`\Delta`, the couple's net gain from staying married.
    scale_men, scale_women : float
        The scales of the two standard logistic shocks.

    Examples
    --------
    >>> round(exact_hazard(5.0, scale_men=1.0, scale_women=1.0), 6)
    0.027365
    """
    small, large = sorted(_scales(scale_men, scale_women))
    standard = _finite(gain, "gain") / large
    tail = math.exp(_log_tail(min(abs(standard), 2 * _LARGEST_LOG_ODDS), small / large)[0])
    return tail if standard >= 0 else 1 - tail


def exact_gain(hazard: float, *, scale_men: float, scale_women: float) -> float:
    r"""Return the net gain from staying that gives this hazard: :func:`exact_hazard` inverted."""
    log_odds = float(logit(_hazard(hazard, "hazard")))
    return _gain(log_odds, _scales(scale_men, scale_women), "exact")[0]


def _gain(log_odds: float, scales: tuple[float, float], method: str) -> tuple[float, float]:
    """Return the net gain that a method infers from log odds, and minus its derivative in them."""
    composite = math.hypot(*scales)
    if method == "lemma":
        return -composite * log_odds, composite
    if method == "equilibrium":
        return -sum(scales) * log_odds, sum(scales)
    if method == "small_hazard":
        return -composite * float(log_expit(log_odds)), composite * float(expit(-log_odds))
    one_of("method", method, get_args(Method))
    from scipy.optimize import brentq

    # The sum is symmetric, so we work in the smaller tail, where logs keep full precision.
    small, large = sorted(scales)
    target = float(log_expit(-abs(log_odds)))
    # The root is the gain in units of the larger scale. The sum is at most twice its larger term,
    # which bounds the root from above.
    root = brentq(lambda x: _log_tail(x, small / large)[0] - target, -1, 2 - 2 * target, xtol=1e-14)
    # The gain moves with the hazard by one over the density, and the hazard with its log odds by
    # hazard * (1 - hazard).
    log_density = _log_tail(root, small / large)[1]
    slope = large * math.exp(target + log_expit(abs(log_odds)) - log_density)
    return -math.copysign(large * root, log_odds), slope


def _log_tail(x: float, ratio: float) -> tuple[float, float]:
    """Return the logs of Pr(xi + ratio * xi' > x) and of the density at x, for ratio <= 1."""
    # On a grid of xi', weigh the chance that xi covers the rest by the logistic density.
    shock = np.arange(-_TAIL, abs(x) + _TAIL, _STEP)
    weight = log_expit(shock) + log_expit(-shock) + math.log(_STEP)
    tail = weight + log_expit(ratio * shock - x)
    logs = logsumexp([tail, tail + log_expit(x - ratio * shock)], axis=1)
    return float(logs[0]), float(logs[1])


def _finite(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name}: got {value!r}. Give one finite number.")
    return float(value)


def _positive(value: object, name: str) -> float:
    return positive(name, _finite(value, name))


def _hazard(value: object, name: str) -> float:
    if not 0 < (number := _finite(value, name)) < 1:
        raise InputError(
            f"{name}: got {value}. A hazard lies strictly between 0 and 1: write 1.2% as 0.012."
        )
    return number


def _scales(scale_men: float, scale_women: float) -> tuple[float, float]:
    return _positive(scale_men, "scale_men"), _positive(scale_women, "scale_women")
