"""The Python side of the steps of `Binned`."""

import numpy as np

from ..._support import validate
from ..._support.errors import RunawayError
from ..._support.lanes import new_lanes
from ..._support.running import uninterrupted
from ..._support.validate import Floats
from ..buckets import new_buckets
from ..process import BATCH, Jumps, Process
from . import steps
from .batches import new_batch
from .bounds import Population, new_bounds
from .distortion import Gauge
from .noisy_steps import new_noise, run_noisy_steps
from .scheme import noise_steps
from .tables import Rates, with_factors

_MOST_GROWN_BINS = 8192


class BinnedProcess(Process):
    def __init__(self, rates: Rates, sizes: Floats, rng: np.random.Generator, t_end: float) -> None:
        super().__init__(BATCH + 2 * sizes.size)
        self.rates, self.rng, self.t_end = rates, rng, t_end
        self.model, method = rates.model, rates.method
        self.h, self.dt, self.L = float(method.h), float(method.dt), method.L
        self.noise_steps = noise_steps(method) if self.model.sigma else 0
        # Only noise that lasts one step skips the steps in which nothing happens.
        most = 1e18 if self.noise_steps == 1 else 1e12
        self.step, self.steps = 0, validate.step_count(t_end, self.dt, most)
        largest = _MOST_GROWN_BINS * self.h if self.L is None else self.L
        if sizes.max() > largest:
            raise ValueError(
                f"initial must stay within {'L = ' if self.L else ''}{largest:g}, but holds "
                f"{sizes.max():g}; raise {'L' if self.L else 'h'}, or pass the smaller sizes only"
            )
        self.bins = np.minimum(sizes / self.h, rates.limit - 1).astype(np.int64)
        self.sizes = (self.bins + 0.5) * self.h
        self.start_shift = self.sizes.sum() / sizes.sum() - 1
        self.moves = steps.Moves(*np.empty((2, sizes.size + 1), np.int64))
        self.lanes = new_lanes(rng)
        white_noise = self.model.sigma * (self.noise_steps == 1)
        self.gauge = Gauge(self.steps, sizes.size, self.dt, white_noise)
        self.factors, self.redraw_at, self.outgrown = np.zeros((2, 0, 0)), 0, True

    def advance(self) -> Jumps:
        if self.outgrown:
            self._tabulate()
        stop = self.gauge.next_step
        if self.noise_steps > 1:
            self._hold_noise()
            stop = min(stop, self.redraw_at)
        state = (self.tables, self.population, self.bounds, self.moves, self.log)
        clock = (self.step, stop, self.dt)
        if self.noise_steps == 1:
            outcome = uninterrupted(run_noisy_steps, self.rng, clock, *state, self.noise)
        else:
            outcome = steps.run_steps(self.lanes, clock, *state, self.arrivals)
        self.step, logged, self.outgrown = outcome
        if self.step == self.gauge.next_step:
            self.gauge.read(None if self.outgrown else self.population, self.plain, self.tables)
            self.distortion = self.gauge.distortion._replace(start_shift=self.start_shift)
        return self.batch(logged, self.step * self.dt if self.step < self.steps else self.t_end)

    def _tabulate(self) -> None:
        grown = min(int(1.5 * self.bins.max()) + 64, _MOST_GROWN_BINS + 1)
        bins = self.rates.limit if self.L else grown
        if self.bins.max() >= bins:
            raise RunawayError(
                f"gelation, or bins too fine for these sizes: at t = {self.step * self.dt:.6g} a "
                f"group has outgrown {_MOST_GROWN_BINS:,} bins; lower t_end, raise h or set L"
            )
        self.plain, partners = self.rates.tabulate(bins)
        self.tables, self.bounds = self.plain, new_bounds(self.plain)
        buckets, fixed = new_buckets(self.bins, bins), self.rates.background is not None
        mass_each = self.model.mass / self.bins.size
        self.population = Population(self.bins, buckets, partners.copy(), fixed, mass_each, self.h)
        if self.noise_steps == 1:
            self.noise = new_noise(self.model.sigma, self.plain, self.population, self.lanes)
        self.arrivals, self.outgrown = new_batch(bins), False

    def _hold_noise(self) -> None:
        """New factors when their time is up. A domain that has grown keeps those that it had."""
        if self.step == self.redraw_at:
            self.factors[:] = 0
            self.tables, self.redraw_at = self.plain, min(self.step + self.noise_steps, self.steps)
        if self.tables is self.plain:
            if (missing := self.plain.merge.shape[1] - self.factors.shape[1]) > 0:
                self.factors = np.pad(self.factors, [(0, 0), (0, missing), (0, missing)])
            self.tables = with_factors(self.plain, self.factors, self.model.sigma, self.lanes)
            self.bounds = new_bounds(self.tables)
