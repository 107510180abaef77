"""Jump processes, equilibria and SDEs for animal group size statistics.

The public API is the names below and the `book` module. Everything else is private, and may move.
"""

from ._support.errors import ConvergenceError, DistortionWarning, RunawayError
from .exact.equilibria import niwa_series
from .exact.jump_kernel import JumpKernel
from .exact.moment_laws import moment_law
from .exact.size_law import SizeLaw
from .measurements.histograms import Histogram, histogram
from .measurements.moment_checks import check_moment_laws, check_moments
from .measurements.verification import Check, verify
from .methods.binned.scheme import Binned
from .methods.equilibrium import equilibrium
from .methods.event_driven.scheme import Exact
from .methods.run import Run
from .methods.simulation import simulate
from .models.model import Model, aizenman_bak, niwa
from .plots.densities import plot_density, plot_paths

__all__ = [
    "Binned",
    "Check",
    "ConvergenceError",
    "DistortionWarning",
    "Exact",
    "Histogram",
    "JumpKernel",
    "Model",
    "Run",
    "RunawayError",
    "SizeLaw",
    "aizenman_bak",
    "check_moment_laws",
    "check_moments",
    "equilibrium",
    "histogram",
    "moment_law",
    "niwa",
    "niwa_series",
    "plot_density",
    "plot_paths",
    "simulate",
    "verify",
]
