"""A model that the user writes: any function from parameters to a market."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from .. import _checks
from .._checks import mapping
from ..data.register import Flows
from ..errors import InputError
from ..model.market import Market
from ..model.path import as_markets

__all__ = ["Model"]


@dataclass(frozen=True, eq=False)
class Model:
    """A function from parameters to a market, for `estimate`.

    Anything in the market may depend on the parameters: payoffs, scales, choices, kernels, entry
    and the discount. The criterion is that of a `Specification`, plus the same divergence for
    the transitions, which is where couples' choices show. The search is local, so try more than
    one `start`. It steps back from parameters at which the function raises an error.

    Parameters
    ----------
    market : function
        ``market(p, regime, flows)`` returns a `Market` with the register's types, or a list with
        one for each year of the whole register. ``p`` maps each parameter's name to its value.
        ``flows`` is ``register.flows(regime)``, to use or ignore. Entry is in its units, which
        are shares of the first year's people. If the register's waves are several years apart,
        the payoffs, kernels and entry are those of a whole wave, and the discount stays yearly.
    start : mapping from name to number
        The parameters, and where the search starts.
    positive : collection of str
        The parameters that must stay above 0, such as scales.
    fixed : mapping from name to number
        Parameters to hold at these values.

    Examples
    --------
    >>> import numpy as np
    >>> from dynmatch_core import estimate, synthetic_register
    >>> def market(p, regime, flows):
    ...     married = p["married"] - 0.05 * (regime == "low")
    ...     return Market([[p["cohabiting"], -np.inf], [-np.inf, married]], **flows._asdict())
    >>> model = Model(market, start={"cohabiting": 0.0, "married": 1.0})
    >>> estimate(synthetic_register(model="two-type"), model).converged
    True
    """

    market: Callable[[dict[str, float], str, Flows], Market | Sequence[Market]]
    start: Mapping[str, float]
    positive: Collection[str] = ()
    _: KW_ONLY
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.market):
            raise InputError(
                f"market is a {type(self.market).__name__}. Give a function, "
                "market(p, regime, flows), that returns a Market."
            )
        positive = (self.positive,) if isinstance(self.positive, str) else tuple(self.positive)
        start, fixed = mapping("start", self.start), mapping("fixed", self.fixed)
        for argument, names in (("positive", positive), ("fixed", fixed)):
            if unknown := [name for name in names if name not in start]:
                raise InputError(f"{argument} has {unknown[0]!r}. Choose from {list(start)}.")
        for argument, values in (("start", start), ("fixed", fixed)):
            for name, value in values.items():
                if not isinstance(name, str):
                    raise InputError(f"{argument} has the key {name!r}. Name each with a string.")
                lowest = 1 / _checks.LARGEST if name in positive else -_checks.LARGEST
                values[name] = _checks.number(f"{argument}[{name!r}]", value, lowest, 1e100)
        vars(self).update(start=start, positive=positive, fixed=fixed)

    def replace(self, **changes: Any) -> "Model":
        """A copy with some fields changed."""
        return _checks.replaced(self, changes)


def with_types_of(like: Market, given: Any, name: str) -> list[Market]:
    """One market or several, with the labels of `like` and in their order."""
    markets, men, women = as_markets(given, name), like.types_men, like.types_women
    types = markets[0].types_men, markets[0].types_women
    if types == (men, women):
        return markets
    # The values of a trait are labels, even if they are 0, 1, ...
    numbered = types == (_checks.numbered(len(men)), _checks.numbered(len(women)))
    unlabelled = numbered and not markets[0].traits
    same = (set(types[0]), set(types[1])) == (set(men), set(women))
    if same == unlabelled:
        fault = "could be codes or places, as" if same else "are unknown, as"
        raise InputError(
            f"{name} has the types {types}, which {fault} the register has {(men, women)}. Give "
            "the market the register's labels, as with types_men= and types_women= in its order."
        )
    if same:
        return as_markets(markets, name, like.replace(discount=markets[0].discount))
    # A market without labels has its types in the order of `like`.
    for year, market in enumerate(markets):
        named = [c.replace(man=men[int(c.man)], woman=women[int(c.woman)]) for c in market.choices]
        markets[year] = market.replace(types_men=men, types_women=women, choices=named)
    return markets
