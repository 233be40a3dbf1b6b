"""Dynamic matching models of marriage: solve them, estimate them, run counterfactuals."""

from . import _moved
from .data.register import Register
from .data.simulation import simulate_register
from .errors import ConvergenceError, EstimationWarning, InputError
from .estimation.estimator import estimate, profile
from .estimation.fit import Fit
from .estimation.model import Model
from .estimation.projection import counterfactual
from .estimation.resampling import bootstrap
from .estimation.specification import Specification
from .estimation.static import StaticFit, estimate_static
from .hazards.discontinuity import Discontinuity, fit_discontinuity
from .hazards.lemma import psi_from_hazards, psi_from_jump
from .model.calibration import calibrate
from .model.choice import Choice
from .model.market import Market
from .model.path import Path, solve_path
from .model.scenarios import Counterfactual
from .model.static import Equilibrium, recover_surplus, solve_static
from .model.steady import steady_state
from .paper.population import synthetic_population
from .paper.synthetic import synthetic_register
from .paper.workbook import read_workbook
from .readers.panels.panel import register_from_panel
from .readers.registers.reading import read_register, write_register

__version__ = "0.2.0"

__all__ = [
    "Choice", "ConvergenceError", "Counterfactual", "Discontinuity", "Equilibrium",
    "EstimationWarning", "Fit", "InputError", "Market", "Model", "Path", "Register",
    "Specification", "StaticFit", "bootstrap", "calibrate", "counterfactual", "estimate",
    "estimate_static", "fit_discontinuity", "profile", "psi_from_hazards", "psi_from_jump",
    "read_register", "read_workbook", "recover_surplus", "register_from_panel", "simulate_register",
    "solve_path", "solve_static", "steady_state", "synthetic_population", "synthetic_register",
    "write_register",
]  # fmt: skip

_moved.keep_old_paths()
