"""Input checks, random streams, compilation and progress, and the names that most modules need."""

from .errors import ConvergenceError, RunawayError, SurveyWarning, warn_user
from .functions import on_arrays, why_undefined
from .results import HoldsFunctions, Measurement, OverTime, Result, draw, printable, text_table
from .running import Report, progress, run_tasks, uninterrupted
from .streams import Seed, spawn_generators, spawn_seeds
from .validate import Floats, Ints
