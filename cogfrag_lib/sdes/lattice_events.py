"""Gillespie's simulation of the lattice walk."""

import numpy as np

from .._support.compiled import hot_loop
from .._support.errors import RunawayError
from .._support.running import progress, thread_map, uninterrupted
from .._support.streams import spawn_generators
from .._support.validate import Floats, Ints
from .lattice_walk import MOST_SITES, LatticeWalk
from .paths import Paths, Plan

_EVENTS_PER_SLICE = 1_000_000
_DIGIT_BITS, _DIGITS_PER_DRAW = 10, 5  # a uniform number has 53 bits
_BASE = 2**_DIGIT_BITS


def walk(plan: Plan, method: LatticeWalk) -> Paths:
    sites = method._nearest_sites(plan.start)
    lanes, n = plan.lanes, sites.size
    rngs = [spawn_generators(seed, 1)[0] for seed in plan.seeds]
    clocks, sizes = np.zeros(n), np.empty((plan.times.size, n))
    # For each lane: the path in progress, its next saved time, its stretch, and the events made.
    cursors = np.array([[lane.start, 0, 0, 0] for lane in lanes], np.int64)
    ends = np.array([lane.stop for lane in lanes], np.int64)
    stretch_ends = np.linspace(plan.burn_in, plan.t_end, plan.stretches + 1)
    edges = np.zeros(0) if plan.edges is None else plan.edges
    tallies = np.zeros((len(lanes), plan.stretches + 1, 2, edges.size + 1))
    table, slots = (np.zeros(0), np.zeros(0, np.int64), np.zeros(0)), np.zeros(0, np.int64)

    def run_lane(lane: int) -> None:
        state = (sites, clocks, cursors[lane], ends[lane])
        stays = np.zeros((stretch_ends.size, slots.size))
        outputs = (plan.times, sizes, stretch_ends, stays, tallies[lane])
        uninterrupted(_run_events, rngs[lane], float(method.h), table, slots, state, outputs)

    with progress(n * plan.t_end, "walking") as report, thread_map() as in_parallel:
        while (busy := np.flatnonzero(cursors[:, 0] < ends)).size:
            if sites.max() >= slots.size:
                length = 3 * int(sites.max()) // 2 + 16
                if length > MOST_SITES:
                    raise RunawayError(
                        f"a path has passed {sites.max():,} sites; raise h or lower t_end"
                    )
                up, down = method.rates(plan.sde, length)
                with np.errstate(divide="ignore", invalid="ignore"):
                    rests, digits = np.modf(_BASE * np.where(up > 0, up / (up + down), 0))
                    table = (1 / (up + down), digits.astype(np.int64), rests)
                slots = np.searchsorted(edges, method._sizes(length) * (1 + 1e-12), side="right")
            in_parallel(run_lane, list(busy))
            report(np.minimum(clocks, plan.t_end).sum())
    parts = tallies[:, 1:].reshape(-1, *tallies.shape[2:])
    return Paths(
        plan.sde, method, plan.times, sizes, int(cursors[:, 3].sum()), 0, 0, plan.edges, parts
    )


@hot_loop
def _run_events(
    rng: np.random.Generator,
    h: float,
    table: tuple[Floats, Ints, Floats],
    slots: Ints,
    state: tuple[Ints, Floats, Ints, int],
    outputs: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    """Take a lane's paths in turn.

    The table has each site's mean wait, and the first digit and the rest of its chance to go up.
    One random digit settles the direction unless the two are equal, so a draw serves several.
    """
    sites, clocks, cursor, end = state
    times, sizes, stretch_ends, stays, tallies = outputs
    path, row, stretch, events = cursor[0], cursor[1], cursor[2], cursor[3]
    last_event = events + _EVENTS_PER_SLICE
    (mean_waits, digits, rests), tallying = table, tallies.shape[2] > 1
    spare = digits_left = 0
    while path < end and events < last_event and sites[path] < slots.size:
        site, t, alarm = sites[path], clocks[path], -1.0
        while events < last_event and site < slots.size:
            here = np.uint64(site)
            later = t + rng.standard_exponential() * mean_waits[here]
            if later >= alarm:
                while row < times.size and times[row] <= later:
                    sizes[row, path] = (site + 1) * h
                    row += 1
                while stretch < stretch_ends.size and stretch_ends[stretch] <= later:
                    stays[stretch, here] += stretch_ends[stretch] - t
                    t, stretch = stretch_ends[stretch], stretch + 1
                if stretch == stretch_ends.size:
                    break
                alarm = min(stretch_ends[stretch], times[row] if row < times.size else np.inf)
            if tallying:
                stays[np.uint64(stretch), here] += later - t
            if not digits_left:
                spare, digits_left = int(rng.random() * _BASE**_DIGITS_PER_DRAW), _DIGITS_PER_DRAW
            lead = (spare & (_BASE - 1)) - digits[here]
            spare, digits_left = spare >> _DIGIT_BITS, digits_left - 1
            if lead == 0 and rng.random() < rests[here]:
                lead = -1
            site += 2 * (lead < 0) - 1
            t, events = later, events + 1
        sites[path], clocks[path] = site, t
        if stretch == stretch_ends.size:
            path, row, stretch = path + 1, 0, 0
    cursor[0], cursor[1], cursor[2], cursor[3] = path, row, stretch, events
    for part in range(len(tallies)):
        for site in range(slots.size):
            tallies[part, 0, slots[site]] += stays[part, site]
            tallies[part, 1, slots[site]] += stays[part, site] / ((site + 1) * h)
