"""Dynamic matching models of marriage: solve them, estimate them, run counterfactuals."""

from .data.register import Register
from .data.synthetic import simulate_register, synthetic_register
from .errors import ConvergenceError, EstimationWarning, InputError
from .model.market import Market
from .model.path import Path, solve_path
from .model.static import Equilibrium, recover_surplus, solve_static

__all__ = [
    "ConvergenceError",
    "Equilibrium",
    "EstimationWarning",
    "InputError",
    "Market",
    "Path",
    "Register",
    "recover_surplus",
    "simulate_register",
    "solve_path",
    "solve_static",
    "synthetic_register",
]
