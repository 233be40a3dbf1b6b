"""The errors and the warning that the package raises."""

__all__ = ["ConvergenceError", "EstimationWarning", "InputError"]


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and gives the remedy."""


class ConvergenceError(RuntimeError):
    """A solver missed its tolerance. No solver returns its last iterate instead."""


class EstimationWarning(UserWarning):
    """An estimate stopped early, or the data barely identify some of its parameters."""
