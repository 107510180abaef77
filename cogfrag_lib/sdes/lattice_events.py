"""Gillespie's simulation of the lattice walk.

It takes the jumps of `plain.lattice_walk`. It differs in drawing its random numbers in bulk, in
using all cores, and in extending the table of rates when a path reaches its end. It also saves the
paths at given times, and adds up the time that they spend in each bin.
"""

from functools import cache

import numpy as np

from .._support.compiled import kernel
from .._support.errors import RunawayError, warn_user
from .._support.lanes import LANES, Lanes, draw_numbers, new_lanes
from .._support.running import Report, run_tasks
from .._support.streams import spawn_generators
from .._support.validate import Floats, Ints
from .equations import coefficients
from .lattice_walk import MOST_SITES, LatticeWalk
from .paths import Paths, Plan

_EVENTS_PER_SLICE = 2**21
_TOLERATED_VARIANCE = 0.1  # which is 5 % of the noise
# The path in progress, its site and time, its next saved time, and its stretch of time
State = tuple[int, int, float, int, int]


def walk(plan: Plan, method: LatticeWalk) -> Paths:
    starts, batches = method._nearest_sites(plan.start), plan.batches
    sizes = np.empty((plan.times.size, starts.size))
    edges = np.zeros(0) if plan.edges is None else plan.edges
    ends = np.linspace(plan.burn_in, plan.t_end, plan.stretches + 1)  # stretch 0 is the burn-in
    tallies = np.zeros((len(batches), plan.stretches, 2, edges.size + 1))

    variances = cache(lambda length: 2 * coefficients(plan.sde, method._sizes(length))[1])

    @cache
    def table(length: int) -> tuple[Floats, Floats, Ints]:
        """Each site's size, its mean wait, and the bits of its chance to go up."""
        if length > MOST_SITES:
            raise RunawayError(f"a path has passed {length // 2:,} sites; raise h or lower t_end")
        (up, down), x = method.rates(plan.sde, length), method._sizes(length)
        with np.errstate(divide="ignore", invalid="ignore"):
            return x, 1 / (up + down), np.where(up > 0, up / (up + down), 0).view(np.int64)

    def run_batch(index: int, report: Report) -> Floats:
        """The jumps, and the variance that the walk and the SDE each gain at the sites visited."""
        lanes, own = new_lanes(*spawn_generators(plan.seeds[index], 1)), batches[index]
        state, sums, length = (own.start, starts[own.start], 0.0, 0, 0), np.zeros(3), 16
        while state[0] < own.stop:
            while state[1] >= length:
                length += length // 2
            (x, waits, _), stays = table(length), np.zeros((ends.size, length))
            work = (np.empty((2, LANES)), starts[: own.stop], plan.times, ends, sizes, stays)
            state, made = _run_events(lanes, table(length), state, *work)
            bins = np.searchsorted(edges, x * (1 + 1e-12), side="right")
            np.add.at(tallies[index].T, bins, np.stack([stays[1:], stays[1:] / x], axis=1).T)
            time = stays.sum(axis=0)
            sums += [made, method.h**2 * time @ (1 / waits), time @ variances(length)]
            report((state[0] - own.start + state[2] / plan.t_end) / (own.stop - own.start))
        return sums

    events, walks, sdes = np.sum(run_tasks(run_batch, len(batches), 1, "walking"), axis=0)
    if abs(walks - sdes) > _TOLERATED_VARIANCE * sdes:
        warn_user(
            f"h = {method.h:g} is too wide for this SDE: the walk's jumps have "
            f"{walks / sdes if sdes else np.inf:.3g} times the variance of its noise, and the "
            "excess shrinks with h; lower h, or use cf.EulerMaruyama"
        )
    parts = tallies.reshape(-1, *tallies.shape[2:])
    return Paths(plan.sde, method, plan.times, sizes, int(events), 0, 0, plan.edges, parts)


@kernel
def _run_events(
    lanes: Lanes,
    table: tuple[Floats, Floats, Ints],
    state: State,
    numbers: Floats,
    starts: Ints,
    times: Floats,
    ends: Floats,
    sizes: Floats,
    stays: Floats,
) -> tuple[State, int]:
    """Take the paths in turn, and add up stays[stretch, site]. Also return the number of jumps."""
    (x, mean_waits, chances), (path, site, t, row, stretch) = table, state
    draws, events, next_stop = 0, 0, -1.0
    while draws < _EVENTS_PER_SLICE and site < x.size:
        here, draw = np.uint64(site), np.uint64(draws % LANES)
        if draw == 0:
            draw_numbers(lanes, numbers)
        later, draws = t + numbers[0, draw] * mean_waits[here], draws + 1
        if not later < next_stop:  # a saved time or the end of a stretch comes first
            while row < times.size and times[row] <= later:
                sizes[row, path], row = x[here], row + 1
            while stretch < ends.size and ends[stretch] <= later:
                stays[stretch, here] += ends[stretch] - t
                t, stretch = ends[stretch], stretch + 1
            if stretch == ends.size:
                path, t, row, stretch, next_stop = path + 1, 0.0, 0, 0, -1.0
                if path == starts.size:
                    break
                site = starts[path]
                continue
            next_stop = min(ends[stretch], times[row] if row < times.size else np.inf)
        stays[np.uint64(stretch), here] += later - t
        # Positive floats sort as their bits do, and comparing those is 1.3 to 1.6 times as fast.
        site += 2 * (np.float64(numbers[1, draw]).view(np.int64) < chances[here]) - 1
        t, events = later, events + 1
    return (path, site, t, row, stretch), events
