"""The jump process: `simulate`, its two schemes, and finite populations."""

from .binned.chain import BinnedChain, stationary_shares
from .binned.scheme import Binned
from .exact.scheme import Exact
from .experiment import Background, Experiment, checked_method
from .finite.census import Census
from .process import EvenTimes, Jumps, Process, snapshots
from .run import Run, Runs
from .simulation import simulate
