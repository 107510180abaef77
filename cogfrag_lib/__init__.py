"""Jump processes, equilibria and SDEs for animal group size statistics.

The public API is the names below and the `book` module. Everything else is private, and may move.
"""

from ._support.errors import ConvergenceError, DistortionWarning, RunawayError, SurveyWarning
from .exact.equilibria import niwa_series
from .exact.jump_kernel import JumpKernel
from .exact.moment_laws import moment_law
from .exact.size_law import SizeLaw
from .exact.stationary import stationary_law
from .exact.whole_animals import DiscreteLaw, discrete_equilibrium
from .measurements.by_size import Occupation, SizeChanges, occupation, size_changes
from .measurements.correlation import Autocorrelation, autocorrelation
from .measurements.fitting.comparison import Comparison, compare_fits
from .measurements.fitting.likelihood import Fit, fit
from .measurements.histograms import Histogram, histogram
from .measurements.moment_checks import check_moment_laws, check_moments
from .measurements.surveys.reader import read_groups
from .measurements.sweeps import sweep
from .measurements.verification import Check, verify
from .methods.binned.scheme import Binned
from .methods.diffusions.euler_maruyama import EulerMaruyama
from .methods.diffusions.lattice import LatticeWalk
from .methods.diffusions.paths import Paths
from .methods.diffusions.simulation import simulate_sde
from .methods.event_driven.scheme import Exact
from .methods.finite.census import Census
from .methods.finite.marcus_lushnikov import marcus_lushnikov
from .methods.finite.sites import site_model
from .methods.run import Run
from .methods.simulation import simulate
from .methods.solver.evolution import Solution, solve
from .methods.solver.solved_law import SolvedLaw
from .methods.solver.steady_state import equilibrium
from .models.model import Model, aizenman_bak, niwa
from .models.sde import SDE, drift_diffusion_sde, logistic_sde, niwa_sde
from .plots.densities import plot_density, plot_paths
from .plots.surveys import plot_collapse, plot_fits

__all__ = [
    "SDE",
    "Autocorrelation",
    "Binned",
    "Census",
    "Check",
    "Comparison",
    "ConvergenceError",
    "DiscreteLaw",
    "DistortionWarning",
    "EulerMaruyama",
    "Exact",
    "Fit",
    "Histogram",
    "JumpKernel",
    "LatticeWalk",
    "Model",
    "Occupation",
    "Paths",
    "Run",
    "RunawayError",
    "SizeChanges",
    "SizeLaw",
    "Solution",
    "SolvedLaw",
    "SurveyWarning",
    "aizenman_bak",
    "autocorrelation",
    "check_moment_laws",
    "check_moments",
    "compare_fits",
    "discrete_equilibrium",
    "drift_diffusion_sde",
    "equilibrium",
    "fit",
    "histogram",
    "logistic_sde",
    "marcus_lushnikov",
    "moment_law",
    "niwa",
    "niwa_sde",
    "niwa_series",
    "occupation",
    "plot_collapse",
    "plot_density",
    "plot_fits",
    "plot_paths",
    "read_groups",
    "simulate",
    "simulate_sde",
    "site_model",
    "size_changes",
    "solve",
    "stationary_law",
    "sweep",
    "verify",
]
