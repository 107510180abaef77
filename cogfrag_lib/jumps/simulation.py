"""`simulate`, and the set-up that it shares with the statistics that accumulate during a run."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._support import validate
from .._support.errors import RunawayError
from .._support.running import ThreadMap, progress, thread_map
from .._support.streams import Seed, spawn_generators, spawn_seeds
from .._support.validate import Floats
from ..models import Model, checked_model
from ..theory.initial import initial_sizes, population_size
from ..theory.size_law import SizeLaw
from .binned.scheme import Binned, BinnedProcess
from .exact.majorants import Majorants
from .exact.scheme import EventProcess, Exact
from .process import EvenTimes, Jumps, Process, snapshots
from .run import Run

T = TypeVar("T")
Background = SizeLaw | Callable[[Floats], Floats] | None
BYTES_PER_INDIVIDUAL = 150
_MOST_INDIVIDUALS = 800_000_000  # the buckets use 32-bit indices


def simulate(
    model: Model,
    t_end: float,
    n: int | None = None,
    *,
    initial: Any = None,
    method: Exact | Binned | None = None,
    background: Background = None,
    save_at: ArrayLike | None = None,
    seed: Seed = None,
) -> Run:
    """Follow the group sizes of n tagged individuals.

    Parameters
    ----------
    n
        The number of individuals, the paper's Ñ. The default is 10,000, or the length of
        `initial` if that is an array.
    initial
        The law ρ at t = 0: a SciPy distribution, an equilibrium, or an array of sizes, such as
        ``run.sizes[-1]`` to continue a run. The default is the paper's uniform law on (0, 30),
        or `background` if that is a law. Either default is restricted to the L of `Binned`.
    method
        `Exact` (the default) or `Binned`.
    background
        A fixed law, usually the equilibrium, whose groups the individuals meet instead of each
        other's (Remark 3.1). Their paths are then independent, and n may be 1. `Binned` with a
        cut-off also takes a function f(x), such as `niwa_series`.
    save_at
        The increasing times at which sizes are kept. The default is t_end alone.
    seed
        An int, a SeedSequence, a Generator or None. The paths do not depend on `save_at` or on
        the number of threads.

    Raises
    ------
    RunawayError
        If the model gels or shatters. Its `partial` is the run as far as it was saved.

    Examples
    --------
    >>> run = cf.simulate(cf.niwa(), t_end=20, n=10_000, save_at=[0, 10, 20], seed=1)
    >>> run.sizes.shape
    (3, 10000)
    >>> run.moment(2).round()
    array([15.,  6.,  6.])
    """
    experiment = Experiment(model, t_end, n, initial, method, background)
    times = validate.save_times(save_at, experiment.t_end)
    validate.fits_in_memory(
        experiment.n * (8 * times.size + BYTES_PER_INDIVIDUAL),
        f"saving {experiment.n:,} sizes at {times.size:,} times",
        "lower n, or list fewer times in save_at",
    )

    def save(process: Process, batches: Iterator[Jumps]) -> Run:
        sizes, saved = np.empty((times.size, experiment.n)), 0

        def result() -> Run:
            return Run(
                model,
                experiment.method,
                times[:saved],
                sizes[:saved],
                process.jumps,
                background,
                process.lambda_dt,
                process.step_loss,
                process.cutoff_loss,
            )

        try:
            for block in snapshots(process.sizes, batches, times):
                sizes[saved : saved + len(block)] = block
                saved += len(block)
        except RunawayError as error:
            error.partial = result()
            raise
        return result()

    return experiment.run(save, seed)


class Experiment:
    """Checked settings, which can be run for any observer of the jumps."""

    def __init__(
        self,
        model: Model,
        t_end: float,
        n: int | None,
        initial: Any,
        method: Exact | Binned | None,
        background: Background,
    ) -> None:
        self.model, self.t_end = checked_model(model), validate.positive("t_end", t_end)
        self.method = Exact() if method is None else method
        if not isinstance(self.method, Exact | Binned):
            raise TypeError(f"method must be cf.Exact() or cf.Binned(...), not {method!r}")
        self.cutoff = self.method.L if isinstance(self.method, Binned) else None
        if not isinstance(background, SizeLaw | None) and not (
            callable(background) and self.cutoff
        ):
            raise TypeError(
                "background must be a law such as cf.equilibrium(model), or a function f(x) "
                f"for cf.Binned with a cut-off, not {background!r}"
            )
        self.initial, self.background = initial, background
        self.n = population_size(initial, n, default=10_000)
        validate.fits_in_memory(self.n * BYTES_PER_INDIVIDUAL, f"n = {self.n:,}", "lower n")
        if self.n > _MOST_INDIVIDUALS:
            raise ValueError(f"n must be at most {_MOST_INDIVIDUALS:,}, not {self.n:,}")

    def run(self, observe: Callable[[Process, Iterator[Jumps]], T], seed: Seed) -> T:
        """`observe` must start from scratch at each call, because `Exact` may start again."""
        (root,) = spawn_seeds(seed, 1)

        def attempt(majorants: Majorants | None = None) -> T:
            with progress(self.t_end, "simulating") as report, thread_map() as threads:
                process = self._start(root, threads, majorants)
                return observe(process, self._batches(process, report))

        return (
            attempt() if isinstance(self.method, Binned) else self._majorants.until_bounded(attempt)
        )

    def even_times(self, start: float, name: str, step: float) -> EvenTimes:
        """Times to look at the run, which must fall on the steps of `Binned`."""
        step = validate.positive(name, step)
        if isinstance(self.method, Binned):
            steps = step / self.method.dt
            if abs(steps - round(steps)) > 1e-6 * steps:
                raise ValueError(f"{name} must be a multiple of dt = {self.method.dt}, not {step}")
        return EvenTimes(start, step, self.t_end)

    @cached_property
    def _majorants(self) -> Majorants:
        return Majorants(self.model, self.t_end, self.background)  # type: ignore[arg-type]

    def _start(self, seed: Seed, threads: ThreadMap, majorants: Any) -> Process:
        start_rng, jump_rng = spawn_generators(seed, 2)
        sizes = self._initial_sizes(start_rng)
        if isinstance(self.method, Binned):
            return BinnedProcess(
                self.model, self.method, self.t_end, sizes, self.background, jump_rng, threads
            )
        return EventProcess(majorants, sizes, jump_rng)

    def _initial_sizes(self, rng: np.random.Generator) -> Floats:
        if self.initial is not None:
            return initial_sizes(self.initial, self.n, rng)
        cutoff = self.cutoff or np.inf
        if not isinstance(self.background, SizeLaw):
            return min(30, cutoff) * (1 - rng.random(self.n))
        if self.cutoff and self.background.cdf(cutoff) < 0.01:
            raise ValueError(f"L must hold some of the background {self.background}, not {cutoff}")
        sizes = self.background.sample(self.n, rng)
        while (beyond := sizes > cutoff).any():
            sizes[beyond] = self.background.sample(beyond.sum(), rng)
        return sizes

    def _batches(self, process: Process, report: Callable[[float], None]) -> Iterator[Jumps]:
        until = 0.0
        yield process.batch(0, until)
        while until < self.t_end:
            jumps = process.advance()
            until = jumps.until
            report(until)
            yield jumps
