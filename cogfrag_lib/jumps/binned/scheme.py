"""`Binned`, and the Python side of its steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._support import validate
from ..._support.errors import RunawayError, warn_user
from ..._support.running import ThreadMap, call_kernel
from ..._support.validate import Floats
from ...models import Model
from ...theory.size_law import SizeLaw, upper_limit
from ..buckets import new_buckets
from ..process import BATCH, Jumps, Process
from . import steps
from .noisy_steps import NoiseSupply, factors_per_step, run_noisy_steps
from .tables import build_tables

_MOST_GROWN_BINS = 8192
_DISTORTION_SAMPLES = 20
_WARN_ABOVE = 0.05


@dataclass(frozen=True, kw_only=True)
class Binned:
    """The paper's scheme (section 3.1): sizes at bin centres, and at most one jump in a step.

    Parameters
    ----------
    h
        The width of a bin. Initial sizes move to the centres of their bins.
    dt
        The time step. A saved time shows the state after the last whole step before or at it.
    L
        The cut-off, rounded up to whole bins. Merges that would pass it do not happen. None
        lets the domain grow so that no merge is refused (Remark 3.2), up to 8,192 bins.

    Notes
    -----
    The difference of two centres is a bin edge. There ρ̂ is the mean of the two bins that meet,
    and a merge by zero bins is left out. A split within the bin counts as a jump, as in the
    paper, unless b(s, 0) has no finite value.

    A run reports how far dt and L distort it (see `Run`), and warns above 5 %.
    """

    h: float = 0.05
    dt: float = 0.01
    L: float | None = 30

    def __post_init__(self) -> None:
        validate.positive("h", self.h)
        validate.positive("dt", self.dt)
        if self.L is not None and validate.positive("L", self.L) <= self.h:
            raise ValueError(f"h must be smaller than L = {self.L:g}, not {self.h:g}")


class BinnedProcess(Process):
    outgrown: bool

    def __init__(
        self,
        model: Model,
        method: Binned,
        t_end: float,
        sizes: Floats,
        background: SizeLaw | Callable[[Floats], Floats] | None,
        rng: np.random.Generator,
        thread_map: ThreadMap,
    ) -> None:
        super().__init__(4 * BATCH + 2 * sizes.size)
        self.model, self.background, self.t_end = model, background, t_end
        self.h, self.dt, self.L = float(method.h), float(method.dt), method.L
        self.rng = rng
        self.step, self.steps = 0, math.floor(t_end / self.dt * (1 + 1e-12))
        if not 1 <= self.steps < 1e12:
            raise ValueError(f"dt must give 1 to 1e12 steps up to t_end = {t_end:g}, not {self.dt}")
        self.limit = 2**62 if self.L is None else math.ceil(self.L / self.h * (1 - 1e-12))
        largest = _MOST_GROWN_BINS * self.h if self.L is None else self.L
        if sizes.max() > largest:
            raise ValueError(
                f"initial must stay within {'L = ' if self.L else ''}{largest:g}, but holds "
                f"{sizes.max():g}; raise {'L' if self.L else 'h'}, or pass the smaller sizes only"
            )
        self.bins = np.minimum(sizes / self.h, self.limit - 1).astype(np.int64)
        self.sizes = (self.bins + 0.5) * self.h
        if model.sigma:
            self.noise = NoiseSupply(model.sigma, rng, thread_map)
        samples = _DISTORTION_SAMPLES * max(1, 200 // sizes.size)
        sampled = np.linspace(max(1, self.steps // 2), self.steps, samples)
        self.sample_steps = sorted({int(step) for step in sampled}, reverse=True)
        self.sums, self.moves = np.zeros(5), steps.Moves(*np.empty((2, sizes.size), np.int64))
        self._tabulate()

    def advance(self) -> Jumps:
        if self.outgrown:
            self._tabulate()
        # Noise left over at a stop is thrown away, so noisy runs stop at the end only.
        stop = self.steps if self.model.sigma else self.sample_steps[-1]
        state = (self.rng, (self.step, stop, self.dt), self.tables, self.population)
        if self.model.sigma:
            per_step = factors_per_step(self.tables)
            self.noise.reserve(per_step, self.steps)
            outcome = self.noise.spend(
                partial(run_noisy_steps, *state, self.log, self.rates, per_step)
            )
        else:
            outcome = call_kernel(steps.run_steps, *state, self.bounds, self.moves, self.log)
        self.step, logged, self.outgrown = outcome
        if self.step >= self.sample_steps[-1] and not self.outgrown:
            self._measure()
        while self.sample_steps and self.step >= self.sample_steps[-1]:
            self.sample_steps.pop()
        if self.step < self.steps:
            return self.batch(logged, self.step * self.dt)
        self._report_distortion()
        return self.batch(logged, self.t_end)

    def _tabulate(self) -> None:
        bins = self.limit if self.L else min(int(1.5 * self.bins.max()) + 64, _MOST_GROWN_BINS + 1)
        if self.bins.max() >= bins:
            raise RunawayError(
                f"gelation, or bins too fine for these sizes: at t = {self.step * self.dt:.6g} a "
                f"group has outgrown {_MOST_GROWN_BINS:,} bins; lower t_end, raise h or set L"
            )
        moves = bins + 1
        if self.L is None and isinstance(self.background, SizeLaw):
            moves = max(moves, int(upper_limit(self.background, share=1e-10) / self.h))
        validate.fits_in_memory(
            8 * (bins * (bins + moves) + (2 * moves**2 if self.model.sigma else 0)),
            f"the rates between {bins:,} bins",
            "raise h, lower L, or use cf.Exact()",
        )
        self.tables = build_tables(self.model, self.h, bins, moves, self.limit)
        buckets = new_buckets(self.bins, bins)
        self.population = steps.Population(
            self.bins,
            buckets,
            self._fixed_partners(moves),
            self.background is not None,
            self.model.mass / self.bins.size,
            self.h,
        )
        self.rates, self.bounds = np.zeros(bins), steps.new_bounds(self.tables)
        self.outgrown = False

    def _fixed_partners(self, moves: int) -> Floats:
        partners, gains = np.zeros(moves), self.h * np.arange(1, moves)
        density: Any = 0.0
        if isinstance(self.background, SizeLaw):
            density = self.model.mass / self.background.mass * self.background.size_density(gains)
        elif self.background is not None:
            density = validate.sizes("background", self.background(gains), allow_zero=True)
        partners[1:] = self.h * density
        return partners

    def _measure(self) -> None:
        shares = self.population.buckets.fill / self.bins.size
        rates = np.zeros(shares.size)
        refused, growth = steps.rates_and_growth(self.tables, self.population, rates)
        due = self.dt * (self.rates if self.model.sigma else rates)
        self.sums += np.array([1, shares @ due, shares @ (due + np.expm1(-due)), refused, growth])

    def _report_distortion(self) -> None:
        samples, due, lost, refused, growth = self.sums.tolist()
        self.lambda_dt = due / samples if samples else 0.0
        self.step_loss = lost / due if due else 0.0
        self.cutoff_loss = refused / growth if growth else 0.0
        if self.step_loss > _WARN_ABOVE:
            warn_user(
                f"dt = {self.dt:g} is too long for these rates: λ·dt averages "
                f"{self.lambda_dt:.2g}, and {self.step_loss:.0%} of the jumps are lost; lower dt, "
                "or use cf.Exact()"
            )
        if self.cutoff_loss > _WARN_ABOVE:
            warn_user(
                f"L = {self.L:g} is too small for these sizes: it refuses {self.cutoff_loss:.0%} "
                "of the growth by merging; raise L, or set L=None"
            )
