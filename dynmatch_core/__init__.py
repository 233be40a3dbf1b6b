"""Dynamic matching models of marriage: solve them, estimate them, run counterfactuals."""

from .data.panel import register_from_panel
from .data.population import synthetic_population
from .data.register import Register
from .data.register_files import read_register, write_register
from .data.synthetic import simulate_register, synthetic_register
from .data.workbook import read_workbook
from .errors import ConvergenceError, EstimationWarning, InputError
from .estimation.discontinuity import Discontinuity, fit_discontinuity
from .estimation.estimator import estimate, profile
from .estimation.fit import Fit
from .estimation.lemma import psi_from_hazards, psi_from_jump
from .estimation.projection import counterfactual
from .estimation.resampling import bootstrap
from .estimation.specification import Specification
from .model.market import Market
from .model.path import Path, solve_path
from .model.scenarios import Counterfactual
from .model.static import Equilibrium, recover_surplus, solve_static
from .model.steady import steady_state

__all__ = [
    "ConvergenceError",
    "Counterfactual",
    "Discontinuity",
    "Equilibrium",
    "EstimationWarning",
    "Fit",
    "InputError",
    "Market",
    "Path",
    "Register",
    "Specification",
    "bootstrap",
    "counterfactual",
    "estimate",
    "fit_discontinuity",
    "profile",
    "psi_from_hazards",
    "psi_from_jump",
    "read_register",
    "read_workbook",
    "recover_surplus",
    "register_from_panel",
    "simulate_register",
    "solve_path",
    "solve_static",
    "steady_state",
    "synthetic_population",
    "synthetic_register",
    "write_register",
]
