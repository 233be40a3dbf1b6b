"""The errors and the warning that the package raises."""

import sys
import warnings
from functools import partial

__all__ = ["ConvergenceError", "EstimationWarning", "InputError"]


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and gives the remedy."""


class ConvergenceError(RuntimeError):
    """A solver missed its tolerance. No solver returns its last iterate instead."""


class EstimationWarning(UserWarning):
    """A result is in doubt.

    For instance, an estimate stopped early, the data barely identify a parameter, the sample
    changes over the years, or a jump's standard error is too small for its placebos.
    """


def warn(*texts: str | None, category: type[Warning] = EstimationWarning) -> None:
    """Give a warning for each text that is not empty, at the line where the user called us."""
    ours = (__package__, "dataclasses", "functools", "contextlib")  # These call our code for us.
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    for text in filter(None, texts):
        warnings.warn(text, category, stacklevel=level)


caution = partial(warn, category=UserWarning)  # for a doubt about the input, not about an estimate
