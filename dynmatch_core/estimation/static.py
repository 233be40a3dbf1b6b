"""One year's surplus, estimated from a table of who marries whom."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from .. import _checks, _display
from .._checks import Array, Labels
from .._checks.tables import LabelledSurplus, observed
from .._display import estimates
from ..errors import InputError, warn
from .static_criterion import maximise

__all__ = ["StaticFit", "estimate_static"]


@dataclass(frozen=True, eq=False, repr=False)
class StaticFit(_display.Readable):
    """What `estimate_static` found.

    Attributes
    ----------
    params, std_errors : pandas.Series
        The coefficients by name. The errors treat the counts as a random sample of households,
        and allow for noise in the margins and for a basis that misses the true surplus. Empty
        cells do no harm, but types with only a dozen sampled people bias the constant.
    covariance : pandas.DataFrame
    surplus, predicted : (X, Y) and (X+1, Y+1)
        The fitted surplus, and its equilibrium at the observed margins.
    log_likelihood : float
        For each household: the sum of the observed shares times the log of the fitted shares.
    aic, bic : float
        The information criteria of the whole sample. Lower is better.
    deviance, degrees_of_freedom, p_value : float, int and float
        The likelihood-ratio test against the saturated model, which gives each couple a surplus
        of its own. The chi-squared p-value is NaN if over a fifth of the cells expect fewer than
        5 sampled households: simulate the deviance from `predicted` instead.
    """

    params: "pd.Series[float]"
    std_errors: "pd.Series[float]"
    covariance: pd.DataFrame
    surplus: Array
    predicted: Array
    log_likelihood: float
    aic: float
    bic: float
    deviance: float
    degrees_of_freedom: int
    p_value: float
    sample_size: float
    method: str

    def to_frame(self) -> pd.DataFrame:
        """The coefficients: estimate, std_error, and the 95% interval from low to high."""
        frame, reach = pd.concat([self.params, self.std_errors], axis=1), 1.96 * self.std_errors
        return frame.assign(low=self.params - reach, high=self.params + reach)

    def to_latex(self, digits: int = 2) -> str:
        """The coefficients, their standard errors and the log-likelihood as a LaTeX tabular."""
        frame = self.to_frame().iloc[:, :2].assign(status="free")
        listed = estimates.listing(frame, _checks.whole("digits", digits, 0, 12))
        return estimates.latex(listed, listed[:0], f"log-likelihood: ${self.log_likelihood:.6f}$")

    def _parts(self) -> list[str | pd.DataFrame]:
        test = "too sparse for a p-value" if np.isnan(self.p_value) else f"p = {self.p_value:.3f}"
        return [
            f"Surplus by {self.method}, from a sample of {self.sample_size:,.0f} households.",
            self.to_frame().rename_axis(None),
            f"Log-likelihood {self.log_likelihood:.6f}, AIC {self.aic:,.1f}, BIC {self.bic:,.1f}.",
            f"Deviance {self.deviance:,.1f}, degrees of freedom {self.degrees_of_freedom}: {test}.",
        ]


def estimate_static(
    matching: ArrayLike,
    basis: Mapping[str, ArrayLike],
    method: str = "moments",
    *,
    sample_size: float | None = None,
    feasible: ArrayLike | None = None,
) -> StaticFit:
    r"""Fit :math:`\Phi = \sum_k \theta_k \phi_k` to one matching, with all scales 1.

    Parameters
    ----------
    matching : (X+1, Y+1)
        Households, in any form that `recover_surplus` takes. An empty cell is a count of 0.
    basis : mapping from name to (X, Y), or to one number
        The :math:`\phi_k`. Data frames are aligned by label, and arrays follow the singles' order.
    method : "moments" or "likelihood"
        Match the couples' total of each basis function, as a Poisson regression does, or
        maximise the likelihood of the households. Both keep the observed margins.
    sample_size : float, optional
        How many independent households the counts stand for, by default their sum. Give it for
        shares and for weighted counts. It changes the errors and the tests, not the estimates.
    feasible : (X, Y), optional
        False for the couples that cannot form. By default all can.

    Raises
    ------
    InputError
        If basis functions are collinear, a coefficient is infinite, or the problem would need
        over 4 GB (with 30 basis functions it accepts about 1,200 types a side).

    Examples
    --------
    >>> estimate_static([[40, 20], [20, 0]], {"constant": 1}).surplus.round(3)
    array([[1.386]])
    """
    _checks.one_of("method", method, ("moments", "likelihood"))
    if not isinstance(basis, Mapping) or not basis:
        raise InputError("basis must map names to tables of men by women, as in {'constant': 1}.")
    frames = [each for each in basis.values() if isinstance(each, pd.DataFrame)]
    axes = [each.index for each in frames], [each.columns for each in frames]
    counts, men, women = observed(matching, *axes, finite=False)
    x, y, k = len(men), len(women), len(basis)
    need = 8 * (11 * (k + 2) * counts.size + 3 * (x + y) ** 2 + 6 * k**2)
    _checks.refuse_large(f"Fitting {k} basis functions to {x} by {y} types", need, "Use fewer.")
    names = pd.Index(list(basis), name="parameter", tupleize_cols=False)
    functions = np.array([_on_couples(f"basis[{n!r}]", basis[n], men, women) for n in basis])
    # A long table hides the order of its types, and groupby makes it "high", "low", "mid".
    plain = any(np.ndim(each) and not hasattr(each, "axes") for each in basis.values())
    if plain and np.shape(matching) != counts.shape and any(map(_alphabetical, (men, women))):
        warn(
            f"The arrays in basis are read in the alphabetical order of matching: men {men[:12]} "
            f"and women {women[:12]}. Give data frames, which are aligned by label."
        )
    allowed = _on_couples("feasible", True if feasible is None else feasible, men, women) != 0
    if (ruled_out := np.argwhere(~allowed & (counts[:-1, :-1] > 0))).size:
        cell = _checks.locate(ruled_out[0], [men, women])
        raise InputError(f"matching has couples {cell}, which feasible rules out. Allow them.")
    if not counts[:-1, :-1].any():
        raise InputError("matching has no couples, so their surplus is -inf. Use more data.")
    total = counts.sum()
    if sample_size is None and (counts % 1).any():
        doubt = f"matching has fractions, and the errors take it for {total:,.4g} households."
        warn(f"{doubt} Give the sample_size.")
    n = total if sample_size is None else _checks.number("sample_size", sample_size, 1, 1e100)

    # 1. Leave out the cells of types that nobody has, and make the basis orthonormal on the rest.
    possible = np.pad(allowed, (0, 1), constant_values=True)
    possible[:-1] &= counts[:-1].any(axis=1, keepdims=True)
    possible[:, :-1] &= counts[:, :-1].any(axis=0)
    possible[-1, -1] = False
    used = functions * possible[:-1, :-1]
    rotation, lengths = _orthonormal(used.reshape(k, -1), names)
    rotated = np.pad(np.tensordot(rotation, used, (0, 0)), [(0, 0), (0, 1), (0, 1)])

    # 2. Fit, and go back to the user's basis.
    shares, filled = counts / total, counts > 0
    with np.errstate(under="ignore"):
        found, variance, logs, runaway = maximise(shares, rotated, possible, method == "likelihood")
        predicted = total * np.exp(logs)
    if runaway.any():
        raise InputError(
            f"The coefficients of {_involved(rotation @ runaway * lengths, names)} run to "
            "infinity, because they can set apart cells that are all empty. Drop one, merge rare "
            "types, or rule out couples that cannot form with feasible=."
        )
    params = pd.Series(rotation @ found, names, name="estimate")
    covariance = rotation @ variance @ rotation.T / n
    surplus = np.where(allowed, np.tensordot(params, functions, 1), -np.inf)

    # 3. Hold the likelihood against that of the observed shares themselves.
    log_likelihood = shares[filled] @ (logs[filled] - np.log(predicted.sum() / total))
    deviance = max(2 * n * (shares[filled] @ np.log(shares[filled]) - log_likelihood), 0.0)
    freedom = int(possible[:-1, :-1].sum()) - k
    sparse = np.mean(n * predicted[possible] < 5 * total) > 0.2
    return StaticFit(
        params=params,
        std_errors=pd.Series(np.sqrt(np.diag(covariance)), names, name="std_error"),
        covariance=pd.DataFrame(covariance, names, names),
        surplus=LabelledSurplus.of(surplus, men, women, matching),
        predicted=predicted,
        log_likelihood=log_likelihood,
        aic=2 * k - 2 * n * log_likelihood,
        bic=k * np.log(n) - 2 * n * log_likelihood,
        deviance=deviance,
        degrees_of_freedom=freedom,
        p_value=1.0 if not freedom else np.nan if sparse else chdtrc(freedom, deviance),
        sample_size=n,
        method=method,
    )


def _alphabetical(types: Labels) -> bool:
    """Whether these are sorted as text, unless as single letters or numbers of equal length."""
    widths = set(map(len, types))
    natural = widths == {1} or (len(widths) == 1 and "".join(types).isdigit())
    return len(types) > 1 and list(types) == sorted(types) and not natural


def _on_couples(name: str, value: ArrayLike, men: Labels, women: Labels) -> Array:
    """A value for every couple, the empty cells included."""
    if isinstance(value, pd.Series) and value.index.nlevels == 2 and value.index.is_unique:
        value = value.unstack()  # A couple that it lacks is then NaN, and not 0.
    elif np.isscalar(value):
        value = np.full((len(men), len(women)), value)
    return _checks.array(name, value, [men, women], kind="real")


def _orthonormal(functions: Array, names: pd.Index) -> tuple[Array, Array]:
    """The mixes of the rows that are orthonormal, as columns, and the rows' lengths."""
    lengths = np.linalg.norm(functions, axis=1)
    lengths[lengths == 0] = 1
    mixes, sizes, _ = np.linalg.svd(np.transpose(np.linalg.qr(functions.T / lengths, mode="r")))
    if (idle := mixes[:, np.count_nonzero(sizes > 1e-9) :]).size:
        raise InputError(
            f"The basis functions {_involved(np.abs(idle).max(axis=1), names)} are collinear, or "
            f"0 for every possible couple. Drop {idle.shape[1]} of them."
        )
    return mixes / sizes / lengths[:, None], lengths


def _involved(mix: Array, names: pd.Index) -> list[str]:
    return list(names[np.abs(mix) > 1e-4 * np.abs(mix).max()])
