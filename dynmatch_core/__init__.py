"""Dynamic matching models of marriage: solve them, estimate them, run counterfactuals."""

from .data.panel import register_from_panel
from .data.population import synthetic_population
from .data.register import Register
from .data.register_files import read_register, write_register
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
    "read_register",
    "recover_surplus",
    "register_from_panel",
    "simulate_register",
    "solve_path",
    "solve_static",
    "synthetic_population",
    "synthetic_register",
    "write_register",
]
