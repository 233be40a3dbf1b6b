"""Step 1 of a panel: check the arguments of `register_from_panel`, which describes them."""

from collections.abc import Callable, Iterable, Mapping
from math import gcd
from types import SimpleNamespace
from typing import Any, Literal, get_args, get_origin

from ... import _checks
from ...errors import InputError


class PanelOptions(SimpleNamespace):
    """The checked arguments, by their names. `calendar` has each year's regime, in order."""


def check_options(
    function: Callable[..., Any], regimes: Mapping[str, Iterable[int]] | None, given: dict[str, Any]
) -> PanelOptions:
    """Check all that can be checked before the file is opened.

    The signature of `function` is the one list of the options, their defaults and their choices.
    """
    defaults = function.__kwdefaults__ or {}
    unknown = sorted(given.keys() - defaults.keys())
    if unknown:
        raise InputError(f"A panel has no option {unknown[0]!r}. It has {', '.join(defaults)}.")
    given = defaults | given
    for name, kind in function.__annotations__.items():
        allowed = (True, False) if kind is bool else get_args(kind)
        if (kind is bool or get_origin(kind) is Literal) and given[name] not in allowed:
            raise InputError(f"{name} is {given[name]!r}. Use {' or '.join(map(repr, allowed))}.")
    if not isinstance(given["weight"], str | None):
        raise InputError("weight must be the name of a column, as in weight='w'.")
    for name in ("ages_men", "ages_women"):
        given[name] = _ages(name, given[name])
    given["traits"] = _traits(given["traits"])
    return PanelOptions(calendar=_calendar(regimes), **given)


def _calendar(regimes: Mapping[str, Iterable[int]] | None) -> dict[int, str]:
    example = '{"low": range(2001, 2009), "high": range(2009, 2021)}'
    if regimes is None:
        regimes = {"low": range(2001, 2009), "high": range(2009, 2021)}
    if not isinstance(regimes, Mapping) or not regimes:
        raise InputError(f"regimes must give each regime's years, as in {example}.")
    calendar: dict[int, str] = {}
    for name, years in regimes.items():
        listed = years if isinstance(years, Iterable) and not isinstance(years, str) else [years]
        found = [_checks.whole(f"A year of regimes[{name!r}]", year, 0, 9999) for year in listed]
        if not found:
            raise InputError(f"regimes gives {name!r} no years. Write it as in {example}.")
        for year in found:
            if calendar.setdefault(year, str(name)) != str(name):
                raise InputError(
                    f"regimes puts {year} in both {calendar[year]!r} and {name!r}. Choose one."
                )
    step = gcd(*(year - min(calendar) for year in calendar)) or 1
    gaps = sorted(set(range(min(calendar), max(calendar), step)) - calendar.keys())
    if gaps:
        raise InputError(
            f"regimes has a gap in the years: {gaps[0]} is in no regime. List every year, as "
            f"in {example}, or evenly spaced waves, as in range(2001, 2009, 2). A range stops "
            "before its second number."
        )
    return dict(sorted(calendar.items()))


def _ages(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, range) and value:
        value = value[0], value[-1]
    ages = _checks.numbers(name, value)
    if ages.shape != (2,) or not ages[0] <= ages[1]:
        raise InputError(f"{name} is {value!r}. Give the youngest and oldest age, as in (18, 61).")
    return ages[0], ages[1]


def _traits(value: Any) -> list[str]:
    if value is None:
        return []
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(name, str) for name in names):
        raise InputError("traits must list names of columns, as in traits=['education'].")
    return list(dict.fromkeys(names))
