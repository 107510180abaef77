"""What the jump schemes have in common: each turns time into batches of jumps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.compiled import helper, hot_loop
from .._support.validate import Floats
from .buckets import Indices, signed

BATCH = 2**16
Log = tuple[Floats, Indices, Floats]


class Jumps(NamedTuple):
    """Individual who[i] jumps to sizes[i] at times[i]. The record is complete up to `until`.

    The arrays are views, which the next batch overwrites.
    """

    times: Floats
    who: Indices
    sizes: Floats
    until: float


@helper
def record(log: Log, logged: int, t: float, who: int, size: float) -> int:
    """Write one jump after the `logged` earlier ones, and return the new count."""
    line = np.uint32(logged)
    log[0][line], log[1][line], log[2][line] = t, who, size
    return logged + 1


class Distortion(NamedTuple):
    """How far a scheme's settings bend a run. See `Run`."""

    lambda_dt: float = 0.0
    step_loss: float = 0.0
    cutoff_loss: float = 0.0
    lowest_bin: float = 0.0  # its share of the individuals
    start_shift: float = 0.0  # of the mean size, relative, by moving to the bins' centres


class Process:
    """A scheme in progress. It never learns what is saved, so saving cannot change a path."""

    sizes: Floats
    jumps = 0
    distortion = Distortion()

    def __init__(self, capacity: int) -> None:
        self.log = (np.empty(capacity), np.empty(capacity, np.uint32), np.empty(capacity))

    def advance(self) -> Jumps:
        """Work for a small fraction of a second."""
        raise NotImplementedError

    def batch(self, logged: int, until: float) -> Jumps:
        self.jumps += logged
        return Jumps(self.log[0][:logged], self.log[1][:logged], self.log[2][:logged], until)


@dataclass(frozen=True)
class EvenTimes:
    """start, start + step, … up to `end`, without the memory of an array."""

    start: float
    step: float
    end: float

    def __len__(self) -> int:
        return int((self.end - self.start) / self.step + 1e-9) + 1

    def __getitem__(self, part: slice) -> Floats:
        return np.minimum(self.start + self.step * np.arange(*part.indices(len(self))), self.end)


def snapshots(
    initial: Floats, batches: Iterator[Jumps], times: Floats | EvenTimes
) -> Iterator[Floats]:
    """The sizes at `times`, in blocks [time, individual] of bounded size."""
    sizes, done = initial.copy(), 0
    block_rows = max(1, BATCH // sizes.size)
    for jumps in batches:
        applied = 0
        while True:
            pending = times[done : done + block_rows]
            due = pending[pending <= jumps.until]
            block = np.empty((due.size, sizes.size))
            applied = _replay(sizes, *jumps[:3], applied, due, block)
            if due.size == 0:
                break
            done += due.size
            yield block


@hot_loop
def _replay(
    sizes: Floats,
    times: Floats,
    who: Indices,
    targets: Floats,
    applied: int,
    due: Floats,
    block: Floats,
) -> int:
    """Apply jumps and record the sizes at each due time. With none due, apply all."""
    jump = np.uint64(applied)
    for row in range(due.size + (due.size == 0)):
        limit = due[row] if due.size else np.inf
        while jump < np.uint64(times.size) and times[jump] <= limit:
            sizes[who[jump]] = targets[jump]
            jump += np.uint64(1)
        for k in range(sizes.size if due.size else 0):
            block[row, k] = sizes[k]
    return signed(jump)
