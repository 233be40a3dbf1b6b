"""What to estimate: the paper's model and its variants, for both estimators."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from .. import _checks
from ..errors import InputError

__all__ = ["Specification"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Specification:
    r"""The surplus and the scales as functions of the parameters.

    .. math::
        \Phi_{mf}(t, d) = \sum_k (\theta_k + \delta_k t)\, \phi_{k,mf} - d\, \psi_{mf}

    Here :math:`t` runs from 0 in the register's first year to 1 in its last, and :math:`d` is 1
    in the low-cost regime. Parameters have labels such as ``"surplus CW-CH"`` (the man first),
    ``"trend U-U"``, ``"psi CH-CH"``, ``"single woman CH"`` and ``"scale CW"``. A name that is no
    label stands for all the labels that begin with it as a word: ``"trend"`` is every trend, and
    the type ``"C"`` is both ``"C education0"`` and ``"C education1"``. Where two names
    overlap, the narrower one counts.

    A specification has no couples' choices. All moves between types are counted from the
    register, as kernels. For a market with a `Choice`, write a `Model`.

    Parameters
    ----------
    basis : str or mapping from name to (X, Y) matrix
        The :math:`\phi_k`. ``"saturated"`` gives each feasible couple its own surplus.
        ``"symmetric"`` gives m-f and f-m the same one. ``"assortative"`` has one surplus for each
        couple of like types and one for all unlike couples.
    scales : mapping from type to number or "free", or one number for all
        Scales to hold fixed. The first type's is 1 unless given here, and the rest are free. A
        label that both sexes have has one scale.
    psi : mapping from (man, woman) to number or "free", or an (X, Y) matrix
        What cheap divorce takes off the surplus. It is 0 for couples not listed.
    jumps : mapping from (man, woman) to a jump in the log odds of divorce
        Take psi from Lemma 1, :math:`\psi_{mf} = \sqrt{\sigma_m^2 + \sigma_f^2}\, \beta_1`, so
        that it moves with the scales. A jump is a `Discontinuity`, a pair of the jump and its
        standard error, or a number that is taken as known.
    trend : bool
        Include the :math:`\delta_k`. People foresee the trend, and expect it to stop in the
        register's last year.
    fixed : mapping from parameter to number
        Any parameters to hold fixed.
    shared : mapping from a new label to a list of parameters
        Parameters that are one, as in ``{"scale married": ["scale CH", "scale CW"]}``.
    discount : float
        :math:`\beta`, for one year. It is not estimated. If the register's waves are s years
        apart, the fitted markets have :math:`\beta^s`, and every payoff is that of a whole wave.
    low_cost : str, optional
        The regime in which :math:`d = 1`. By default it is ``"low"`` or ``"flash"``.
    single_men, single_women : mapping from type to number or "free", or one for all, or a list
        A single's payoff each year, the same in every regime. It is 0 for types not listed. Data
        identify these only through restrictions on the couples' surplus, such as that it is the
        same in regimes whose kernels differ. See `Fit.unidentified`.
    feasible : "all", "seen" or an (X, Y) matrix of True and False, optional
        The couples that can form. It matters for those that the register never shows, if the
        basis gives them a surplus. By default `estimate` takes such a couple as impossible only
        where the fit expects so many that chance cannot explain why there are none.

    Examples
    --------
    >>> two_types = Specification(scales=1.0, psi={("C", "C"): 0.05})
    >>> two_types.replace(trend=True).trend
    True
    """

    basis: Any = "saturated"
    scales: Any = None
    psi: Any = None
    jumps: Mapping[tuple[str, str], Any] | None = None
    trend: bool = False
    fixed: Mapping[str, float] = field(default_factory=dict)
    shared: Mapping[str, Sequence[str]] = field(default_factory=dict)
    discount: float = 0.9
    low_cost: str | None = None
    single_men: Any = None
    single_women: Any = None
    feasible: Any = None

    def __post_init__(self) -> None:
        _checks.number("discount", self.discount, 0, 1, open_top=True)
        _checks.one_of("trend", self.trend, (True, False))
        # Standard errors are computed later, and must not see the caller's later edits.
        for name in vars(self).keys() - {"jumps"}:
            vars(self)[name] = deepcopy(getattr(self, name))
        if isinstance(self.jumps, Mapping):
            vars(self)["jumps"] = dict(self.jumps)

    def replace(self, **changes: Any) -> "Specification":
        """A copy with some fields changed."""
        if "choices" in changes:
            raise InputError(
                "In a Specification, couples' choices cannot be estimated: a register's moves "
                "become kernels. Write a Model, or fit a market with choices by calibrate."
            )
        return _checks.replaced(self, changes)


def resolve(specification: Specification | None, options: Mapping[str, Any]) -> Specification:
    """The specification that an estimator was given, with its keyword options applied."""
    if not isinstance(specification, Specification | None):
        raise InputError(
            "specification must be a Specification. Pass its fields by name instead, as in "
            "estimate(register, scales={'U': 1.0})."
        )
    return (specification or Specification()).replace(**options)
