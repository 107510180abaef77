"""Jump processes, equilibria and SDEs for animal group size statistics.

The public API is the names below and the `book` module. Everything else is private, and may move.
"""

from ._support.errors import ConvergenceError, DistortionWarning, RunawayError
from .exact.equilibria import niwa_series
from .exact.jump_kernel import JumpKernel
from .exact.moment_laws import moment_law
from .exact.size_law import SizeLaw
from .exact.whole_animals import DiscreteLaw, discrete_equilibrium
from .measurements.histograms import Histogram, histogram
from .measurements.moment_checks import check_moment_laws, check_moments
from .measurements.verification import Check, verify
from .methods.binned.scheme import Binned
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
from .plots.densities import plot_density, plot_paths

__all__ = [
    "Binned",
    "Census",
    "Check",
    "ConvergenceError",
    "DiscreteLaw",
    "DistortionWarning",
    "Exact",
    "Histogram",
    "JumpKernel",
    "Model",
    "Run",
    "RunawayError",
    "SizeLaw",
    "Solution",
    "SolvedLaw",
    "aizenman_bak",
    "check_moment_laws",
    "check_moments",
    "discrete_equilibrium",
    "equilibrium",
    "histogram",
    "marcus_lushnikov",
    "moment_law",
    "niwa",
    "niwa_series",
    "plot_density",
    "plot_paths",
    "simulate",
    "site_model",
    "solve",
    "verify",
]
