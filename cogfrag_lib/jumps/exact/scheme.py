"""`Exact`, and the Python side of its event loop."""

from dataclasses import dataclass

import numpy as np

from ..._support.running import uninterrupted
from ..._support.validate import Floats
from ..buckets import in_filed_order, new_buckets
from ..process import BATCH, Jumps, Process
from . import events
from .majorants import Classes, Majorants
from .proposals import new_table
from .runaway import RunawayWatch


@dataclass(frozen=True)
class Exact:
    """The event-driven process, with no bins, time step or cut-off.

    Individual i jumps to X_i + X_j at the rate (N/n) a(X_i, X_j) / X_j, for every j including
    i, and splits by the kernel K^f. This is Eibeck and Wagner's mass-flow process (section 3.2
    of the paper) with fragmentation, in which individuals keep their identity. Random rates
    (sigma > 0) are taken in the limit dt → 0, so both rates gain the factor exp(sigma²/2).

    Notes
    -----
    Events are proposed from upper bounds of the rates on size classes, and accepted or refused.
    For your own functions the bounds come from a grid with a spacing of 5 to 17 % of the size.
    Every proposal tests its bound, and if one is too low the run starts again with a higher
    one. A spike so narrow that neither the grid nor any proposal meets it cannot be noticed.

    Your functions are compiled with their helpers, and compared with their values in Python on the
    sizes that the run reaches. If the two differ, Python's are used.

    A `background` is interpolated between 512 points to the octave, which is good to about
    1e-5 for Niwa's law.
    """


class EventProcess(Process):
    population: events.Population | None = None  # None while the individuals need filing

    def __init__(self, majorants: Majorants, sizes: Floats, rng: np.random.Generator) -> None:
        super().__init__(4 * BATCH)
        self.majorants, self.t_end = majorants, majorants.t_end
        self.sizes, self.rng, self.t = sizes.copy(), rng, 0.0
        self.slice = min(4 * BATCH, 2000 * (sizes.size + 9))
        self.watch = RunawayWatch(sizes, self.t_end)
        self.classes = Classes(0, 0, 0)
        self.proposals = 0

    def advance(self) -> Jumps:
        # Checked on the way in, so that the last batch before a runaway has been saved.
        self.watch.check_pace(self.t, self.proposals, self.sizes)
        self.population = self.population or self._file()
        proposals = 500 if self.majorants.interpreted else self.slice
        state = (self.rates, self.population, self.table, self.log)
        status, self.t, logged, self.proposals, x, other = uninterrupted(
            events.run_events, self.rng, (self.t, self.t_end), proposals, *state
        )
        if status in (events.BAD_MERGE, events.BAD_SPLIT):
            self.majorants.learn_from(status == events.BAD_MERGE, x, other)
        if status == events.NEEDS_REFILING:
            self.population = None
        return self.batch(logged, self.t)

    def _file(self) -> events.Population:
        smallest, largest = self.sizes.min(), self.sizes.max()
        self.watch.check_range(self.t, smallest, largest)
        edges = self.classes.edges
        if smallest < edges[0] or largest >= edges[-1]:
            # Finer classes waste fewer proposals, but their table takes longer to rebuild.
            shift = 51 if self.sizes.size >= 5000 else 52
            low, high = smallest / 16, largest * 8
            if self.classes.number and edges[-1] / edges[0] < 2.0**40:
                low, high = min(low, edges[0]), max(high, edges[-2])
            self.classes = Classes.covering(low, high, shift)
            self.rates = self.majorants.rates_on(self.classes)
            self.table = new_table(*self.rates.bounds.merge.shape)
        buckets = new_buckets(self.classes.keys(self.sizes), self.classes.number)
        filed, mass = in_filed_order(self.sizes, buckets), self.majorants.model.mass
        return events.Population(self.sizes, filed, buckets, self.classes, mass / self.sizes.size)
