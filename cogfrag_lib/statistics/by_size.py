"""Statistics of a run given the size: how long individuals stay, and how far they move.

Sums accumulate during the run, so memory does not depend on its length. Errors come from
replicas, or from equal stretches of time, each of which should outlast the memory of a path.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import validate
from .._support.compiled import kernel
from .._support.errors import warn_user
from .._support.lanes import count_below
from .._support.results import Measurement
from .._support.streams import Seed
from .._support.validate import Floats, Ints
from ..jumps.binned.scheme import Binned
from ..jumps.exact.scheme import Exact
from ..jumps.experiment import Background, Experiment
from ..jumps.process import Jumps, Process, snapshots
from ..models import Model
from .error_bars import STRETCHES, jackknife
from .histograms import OnBins


@dataclass(frozen=True, repr=False, eq=False)
class Occupation(OnBins, Measurement):
    """Three ways to say how long individuals stay at a size, each with its standard error.

    Attributes
    ----------
    holding_time, holding_error
        The mean time until the next jump, however small: 1/λ.
    leaving_time, leaving_error
        The mean time until a jump leaves the bin. It depends on the width of the bin.
    time_share, share_error
        The share of all time that is spent in the bin: the integral of ρ over it.
    """

    holding_time: Floats
    holding_error: Floats
    leaving_time: Floats
    leaving_error: Floats
    time_share: Floats
    share_error: Floats


@dataclass(frozen=True, repr=False, eq=False)
class SizeChanges(OnBins, Measurement):
    """The change of size over one `lag`, given the bin in which it starts.

    Attributes
    ----------
    mean, mean_error, variance, variance_error
        Divided by the lag, these tend to the drift b and the diffusion c as the lag shrinks.
    """

    lag: float
    mean: Floats
    mean_error: Floats
    variance: Floats
    variance_error: Floats


def occupation(
    model: Model,
    t_end: float,
    n: int | None = None,
    *,
    bins: ArrayLike,
    burn_in: float = 0.0,
    initial: Any = None,
    method: Exact | Binned | None = None,
    background: Background = None,
    replicas: int | None = None,
    seed: Seed = None,
) -> Occupation:
    """Occupation times in each bin, from `burn_in` to t_end (section 5.2 of the paper).

    A mean time is the total time in a bin over the number of jumps from it, so stays that are cut
    short by the ends of the run do not bias it. Errors come from the spread between
    `replicas`, or with one run from 20 stretches of time. A bin with too few jumps gives NaN and a
    warning. See `simulate` for the other arguments.

    Examples
    --------
    >>> law = cf.equilibrium(cf.niwa())
    >>> stays = cf.occupation(cf.niwa(), 200, 1000, bins=[0, 1, 10], background=law, seed=1)
    >>> (1 / stays.holding_time).round(1)
    array([3., 3.])
    """
    experiment = Experiment(model, t_end, n, initial, method, background, replicas)
    edges, start = validate.increasing("bins", bins, least=2), validate.burn_in(burn_in, t_end)
    span, experiment.burn_in = (start, experiment.t_end), start

    def accumulate(process: Process, batches: Iterator[Jumps]) -> Floats:
        slots = np.searchsorted(edges, process.sizes, side="right")
        since, sums = np.full(slots.size, start), np.zeros((STRETCHES, 3, edges.size + 1))
        for jumps in batches:
            _add_stays(jumps, edges, span, slots, since, sums)
        # Unfinished stays make up for those that the first stretch inherits.
        sums[0, 0] += np.bincount(slots, t_end - since, edges.size + 1)
        return sums

    def times(sums: Floats) -> Floats:
        time, jumps, exits = sums
        return np.array([time / jumps, time / exits, time / time.sum()])[:, 1:-1]

    return Occupation(edges, *_estimate(times, experiment.run(accumulate, seed)))._of(experiment)


def size_changes(
    model: Model,
    t_end: float,
    n: int | None = None,
    *,
    lag: float,
    bins: ArrayLike,
    burn_in: float = 0.0,
    initial: Any = None,
    method: Exact | Binned | None = None,
    background: Background = None,
    replicas: int | None = None,
    seed: Seed = None,
) -> SizeChanges:
    """The mean and variance of X(t + lag) − X(t), given the bin of X(t) (section 6.2).

    It uses successive lags from `burn_in` to t_end. Errors and empty bins are as in
    `occupation`. See `simulate` for the other arguments.

    Examples
    --------
    >>> law = cf.equilibrium(cf.niwa())
    >>> moves = cf.size_changes(cf.niwa(), 99, lag=0.05, bins=[0, 1], background=law, seed=1)
    >>> (moves.mean / moves.lag).round(1)
    array([1.8])
    """
    experiment = Experiment(model, t_end, n, initial, method, background, replicas)
    edges = validate.increasing("bins", bins, least=2)
    times = experiment.even_times(validate.burn_in(burn_in, t_end), "lag", lag)
    if len(times) <= STRETCHES:
        raise ValueError(f"lag must fit {STRETCHES} times between burn_in and t_end, not {lag}")

    def accumulate(process: Process, batches: Iterator[Jumps]) -> Floats:
        before, slots = process.sizes.copy(), np.searchsorted(edges, process.sizes, side="right")
        sums, seen = np.zeros((STRETCHES, 3, edges.size + 1)), 0
        for block in snapshots(process.sizes, batches, times):
            _add_changes(block, seen, len(times) - 1, edges, before, slots, sums)
            seen += len(block)
        return sums

    def moments(sums: Floats) -> Floats:
        mean, square = sums[1:, 1:-1] / sums[0, 1:-1]
        return np.array([mean, square - mean**2])

    found = _estimate(moments, experiment.run(accumulate, seed))
    return SizeChanges(edges, times.step, *found)._of(experiment)


def _estimate(statistic: Any, sums: list[Floats]) -> list[Floats]:
    """Each value, and then its error. `sums` is by replica, and then by stretch of time."""
    values, errors = jackknife(statistic, np.sum(sums, axis=1) if sums[1:] else sums[0])
    unknown = ~np.isfinite(errors)
    values[unknown] = errors[unknown] = np.nan
    if unknown.any():
        warn_user(
            f"{unknown.any(axis=0).sum()} of {unknown.shape[1]} bins saw too few events, and hold "
            "NaN; raise t_end or n, or choose other bins"
        )
    return [each for pair in zip(values, errors, strict=True) for each in pair]


@kernel
def _add_stays(
    jumps: Jumps, edges: Floats, span: tuple[float, float], slots: Ints, since: Floats, sums: Floats
) -> None:
    times, who, sizes, _ = jumps
    start, end = span
    for jump in range(times.size):
        t, k = times[jump], who[jump]
        old, slots[k] = slots[k], count_below(edges, edges.size, sizes[jump])
        if t > start:
            stretch = min(int(len(sums) * (t - start) / (end - start)), len(sums) - 1)
            sums[stretch, 0, old] += t - since[k]
            sums[stretch, 1, old] += 1
            sums[stretch, 2, old] += slots[k] != old
            since[k] = t


@kernel
def _add_changes(
    block: Floats, seen: int, lags: int, edges: Floats, before: Floats, slots: Ints, sums: Floats
) -> None:
    for row in range(len(block)):
        stretch = len(sums) * (seen + row - 1) // lags
        for k in range(before.size):
            change = block[row, k] - before[k]
            if stretch >= 0:
                sums[stretch, 0, slots[k]] += 1
                sums[stretch, 1, slots[k]] += change
                sums[stretch, 2, slots[k]] += change * change
            if change:
                before[k] = block[row, k]
                slots[k] = count_below(edges, edges.size, before[k])
