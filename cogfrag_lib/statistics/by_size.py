"""Statistics of a run given the size: how long individuals stay, and how far they move.

Sums accumulate during the run, so memory does not depend on its length. They are kept for each
slice of time, group of individuals and bin. The bins include one below the edges and one above.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Ints, Measurement, Seed, validate, warn_user
from .._support.compiled import kernel
from .._support.lanes import count_below
from .._support.parts import SLICES, STRETCHES, in_stretches, shuffled
from ..jumps import Background, Binned, Exact, Experiment, Jumps, Process, snapshots
from ..models import Model
from .error_bars import has_independent_paths, jackknife, warn_if_noise_is_shared
from .histograms import OnBins

_GROUPS = 40
# The sums in a bin. The weight is the time spent there, or the number of lags that start there.
_WEIGHT, _GROWTH, _JUMPS, _EXITS, _ENTRIES = range(5)
_SQUARES = 2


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
    short by the ends of the run do not bias it. `Binned` counts the steps that end in that time.
    A bin with too few jumps gives NaN and a warning. See `simulate` for the other arguments.

    Errors come from the spread between `replicas`, or else between ten or more independent paths
    in a `background`, or else between 20 stretches of time, with a warning if those will not do.
    """
    experiment = Experiment(model, t_end, n, initial, method, background, replicas, burn_in)
    edges, (slices, groups) = validate.increasing("bins", bins, least=2), _parts(experiment)
    ends = experiment.slice_ends(slices)  # slice 0 is the burn-in

    def accumulate(process: Process, batches: Iterator[Jumps]) -> Floats:
        sizes, slots = process.sizes.copy(), np.searchsorted(edges, process.sizes, side="right")
        sums = np.zeros((ends.size, groups.max() + 1, edges.size + 1, 5))
        np.add.at(sums[0, ..., _ENTRIES], (groups, slots), 1)
        for jumps in batches:
            _add_stays(jumps, edges, ends, groups, sizes, slots, sums)
        # Whoever starts a slice in a bin is given all its time. The kernel has corrected for jumps.
        present = np.cumsum(sums[:-1, ..., _ENTRIES] - sums[:-1, ..., _EXITS], axis=0)
        sums[1:, ..., _WEIGHT] += present * np.diff(ends)[:, None, None]
        return sums[1:]

    def times(sums: Floats) -> Floats:
        time = sums[:, _WEIGHT]
        return np.array([time / sums[:, _JUMPS], time / sums[:, _EXITS], time / time.sum()])

    holding, leaving, share = _estimate(times, experiment.run(accumulate, seed), experiment)
    return Occupation(edges, *holding, *leaving, *share)._of(experiment)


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
    """
    experiment = Experiment(model, t_end, n, initial, method, background, replicas, burn_in)
    edges, (slices, groups) = validate.increasing("bins", bins, least=2), _parts(experiment)
    times = experiment.even_times("lag", lag)
    if (lags := len(times) - 1) < (least := min(slices, STRETCHES)):
        raise ValueError(f"lag must fit {least} time(s) between burn_in and t_end, not {lag}")

    def accumulate(process: Process, batches: Iterator[Jumps]) -> Floats:
        sizes, slots = process.sizes.copy(), np.searchsorted(edges, process.sizes, side="right")
        sums, seen = np.zeros((min(slices, lags) + 1, groups.max() + 1, edges.size + 1, 3)), 0
        for block in snapshots(process.sizes, batches, times):
            rows = seen + np.arange(len(block))
            in_slices = 1 + (len(sums) - 1) * (rows - 1) // lags  # row 0 ends the burn-in
            _add_changes(block, edges, in_slices, groups, sizes, slots, sums)
            seen += len(block)
        return sums[1:]

    def moments(sums: Floats) -> Floats:
        mean = sums[:, _GROWTH] / sums[:, _WEIGHT]
        return np.array([mean, sums[:, _SQUARES] / sums[:, _WEIGHT] - mean**2])

    mean, variance = _estimate(moments, experiment.run(accumulate, seed), experiment)
    return SizeChanges(edges, times.step, *mean, *variance)._of(experiment)


def _parts(experiment: Experiment) -> tuple[int, Ints]:
    """The number of slices of time, and the group of each individual."""
    if experiment.replicas == 1 and has_independent_paths(experiment, experiment.n):
        return 1, shuffled(experiment.n) % _GROUPS
    return SLICES if experiment.replicas == 1 else 1, np.zeros(experiment.n, np.int64)


def _estimate(statistic: Any, runs: list[Floats], experiment: Experiment) -> Any:
    """Each value with its error. The sums are by replica, by slice or by group, and never two."""
    sums = np.reshape(runs, (-1, *runs[0].shape[2:]))
    if len(runs) == 1 and not has_independent_paths(experiment, experiment.n):
        warn_if_noise_is_shared(experiment, (experiment.t_end - experiment.burn_in) / STRETCHES)
        weights, total_size = sums[..., _WEIGHT], np.cumsum(sums[..., _GROWTH].sum(axis=1))
        bin_moments = weights @ np.arange(weights.shape[1])[:, None] ** [1, 2]
        sums = in_stretches(sums, np.c_[total_size, bin_moments / weights.sum(axis=1)[:, None]])
    values, errors = (each[:, 1:-1] for each in jackknife(statistic, sums))
    unknown = ~np.isfinite(errors)
    values[unknown] = errors[unknown] = np.nan
    if unknown.any():
        warn_user(
            f"{unknown.any(axis=0).sum()} of {unknown.shape[1]} bins saw too few events, and hold "
            "NaN; raise t_end or n, or choose other bins"
        )
    return zip(values, errors, strict=True)


@kernel
def _add_stays(
    log: Jumps, edges: Floats, ends: Floats, groups: Ints, sizes: Floats, slots: Ints, sums: Floats
) -> None:
    now = 0
    for jump in range(log.times.size):
        t, k, size = log.times[jump], log.who[jump], log.sizes[jump]
        while t > ends[now]:
            now += 1
        old, new = slots[k], count_below(edges, edges.size, size)
        source, target = sums[now, groups[k], old], sums[now, groups[k], new]
        source[_GROWTH] += size - sizes[k]
        source[_JUMPS] += 1
        moved, sizes[k], slots[k] = new != old, size, new
        source[_EXITS] += moved
        target[_ENTRIES] += moved
        source[_WEIGHT] -= moved * (ends[now] - t)
        target[_WEIGHT] += moved * (ends[now] - t)


@kernel
def _add_changes(
    block: Floats, edges: Floats, now: Ints, groups: Ints, sizes: Floats, slots: Ints, sums: Floats
) -> None:
    for row in range(len(block)):
        for k in range(sizes.size):
            change, own = block[row, k] - sizes[k], sums[now[row], groups[k], slots[k]]
            own[_WEIGHT] += 1
            if change:
                own[_GROWTH] += change
                own[_SQUARES] += change * change
                sizes[k] = block[row, k]
                slots[k] = count_below(edges, edges.size, sizes[k])
