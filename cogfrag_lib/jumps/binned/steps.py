"""The compiled steps of the paper's scheme for rates without noise.

To jump with probability 1 − exp(−λ dt) is to have an arrival of a Poisson process within the
step, and the first arrival decides where to. So arrivals can be proposed from an upper bound of
λ that is cheap to update, and one exponential draw skips everyone who has none.
"""

from typing import NamedTuple

import numpy as np

from ..._support.compiled import helper, hot_loop, subroutine
from ..._support.lanes import LANES, Lanes, draw_numbers, minus_log, uniform
from ..._support.validate import Floats, Ints
from ..buckets import refile, signed
from ..process import Log, record
from .batches import GAP, REFUSED, Batch, propose_batch
from .bounds import STAYS, Bounds, Population, first_above, propose, update_bounds
from .tables import Tables

# Where each individual expects more arrivals in a step than this, most would come too late.
_BUSY = 0.7
_REFUSALS_BEFORE_EXACT_SUM = 40
_WORK_PER_SLICE = 3e7


class Moves(NamedTuple):
    """The jumps of one step: who jumps, and to which bin."""

    slots: Ints
    targets: Ints


@hot_loop
def run_steps(
    lanes: Lanes,
    clock: tuple[int, int, float],
    tables: Tables,
    population: Population,
    bounds: Bounds,
    moves: Moves,
    log: Log,
    batch: Batch,
) -> tuple[int, int, bool]:
    """Return the next step, the jumps logged, and whether someone has left the tables."""
    (first, stop, dt), gaps, hazards = clock, batch.numbers[GAP], batch.hazards
    step, logged, work, moved, outgrown, busy = (
        first,
        signed(0),
        signed(0),
        signed(0),
        False,
        False,
    )
    draw_numbers(lanes, batch.numbers)
    draw, point = 0, gaps[0]
    while step < stop and not outgrown and may_go_on(population, log, logged, work):
        if step == first or moved:
            if step == first or not population.fixed:
                update_bounds(tables, population, bounds, moved)
            busy = _lay_out(population, bounds, dt, hazards)
        moved, length = 0, hazards[-1]
        if not busy and point >= length:  # go straight to the next step with an arrival
            if point >= (stop - step) * length:
                return stop, logged, False
            idle = np.floor(point / length)
            step, point = min(step + signed(idle), stop - 1), max(point - idle * length, 0.0)

        # Walk along everyone's hazards, from one proposed arrival to the next.
        while point < length:
            begun = draw
            while point < length and draw < LANES:
                batch.points[np.uint64(draw - begun)] = point
                draw += 1
                point += gaps[np.uint64(draw)] if draw < LANES else 0.0
            propose_batch(tables, bounds, batch, begun, draw - begun)
            moved = _take_first(population, bounds, dt, batch, draw - begun, moves, moved)
            work += 10 * (draw - begun)
            if draw == LANES:
                draw_numbers(lanes, batch.numbers)
                draw, point = 0, point + gaps[0]
        point -= length
        if busy:
            moved, effort = _move_the_busy(lanes, tables, population, bounds, dt, moves, moved)
            work += effort

        step, work = step + 1, work + hazards.size
        logged, outgrown = apply_moves(population, moves, moved, step * dt, log, logged)
    return step, logged, outgrown


@helper
def may_go_on(population: Population, log: Log, logged: int, work: int) -> bool:
    """Whether the log has room for one more step, and Ctrl-C can still wait."""
    return logged + population.bins.size <= log[0].size and work < _WORK_PER_SLICE


@helper
def _lay_out(population: Population, bounds: Bounds, dt: float, hazards: Floats) -> bool:
    """Put the hazards end to end, bin by bin, but for the busy bins. Say if there are any."""
    members, total, ends, busy = population.buckets.fill, bounds.total, hazards[1:], 0
    for source in range(members.size):
        each = total[source] * dt
        ends[source] = np.int32(members[source]) * each * (each <= _BUSY)
        busy += (each > _BUSY) & (members[source] > 0)
    so_far = 0.0
    for source in range(members.size):
        so_far += ends[source]
        ends[source] = so_far
    return busy > 0


@helper
def _take_first(
    population: Population,
    bounds: Bounds,
    dt: float,
    batch: Batch,
    count: int,
    moves: Moves,
    moved: int,
) -> int:
    """List each individual's first accepted arrival. Theirs come one after the other."""
    (start, members, _), (slots, targets) = population.buckets, moves
    latest = slots[moved - 1] if moved else -1
    for i in range(count):
        source = batch.sources[i]
        passed = (batch.points[i] - batch.hazards[source]) / (bounds.total[source] * dt)
        slot = signed(start[source]) + max(signed(members[source]) - 1 - signed(passed), 0)
        slots[np.uint64(moved)], targets[np.uint64(moved)] = slot, batch.targets[i]
        jumps = (batch.targets[i] != REFUSED) & (slot != latest)
        moved, latest = moved + jumps, latest + jumps * (slot - latest)
    return moved


@subroutine
def _move_the_busy(
    lanes: Lanes,
    tables: Tables,
    population: Population,
    bounds: Bounds,
    dt: float,
    moves: Moves,
    moved: int,
) -> tuple[int, int]:
    """Try each individual's proposals in turn, while its hazard lasts. Also count the work."""
    (start, members, _), partners, work = population.buckets, population.partners, 0
    for source in range(members.size):
        total = bounds.total[source]
        for back in range(signed(members[source]) if total * dt > _BUSY else 0):
            unspent, target, tried = total * dt, STAYS, 0
            while target == STAYS and tried < _REFUSALS_BEFORE_EXACT_SUM:
                unspent -= minus_log(1 - uniform(lanes, 0))
                if unspent <= 0:
                    break
                target = propose(
                    tables, bounds, source, uniform(lanes, 1) * total, uniform(lanes, 2)
                )
                tried += 1
            work += 30 * tried
            if target == STAYS and unspent > 0:
                target = _by_exact_sum(
                    lanes, tables, partners, bounds.running, source, unspent / total
                )
                work += partners.size
            if target != STAYS:
                moves.slots[moved] = signed(start[source] + members[source]) - 1 - back
                moves.targets[moved], moved = target, moved + 1
    return moved, work


@helper
def _by_exact_sum(
    lanes: Lanes, tables: Tables, partners: Floats, running: Floats, source: int, time_left: float
) -> int:
    """The rest of a step without bounds, where they are poor."""
    reach, merging = min(partners.size, tables.limit - source), 0.0
    for m in range(reach):
        merging += tables.merge[source, m] * partners[m]
        running[m] = merging
    rate = merging + tables.split[source, source]
    if minus_log(1 - uniform(lanes, 0)) >= rate * time_left:
        return STAYS
    goal = uniform(lanes, 1) * rate
    if goal < merging:
        return source + first_above(running, 0, reach, goal)
    return first_above(tables.split[source], 0, source + 1, goal - merging)


@subroutine
def apply_moves(
    population: Population, moves: Moves, moved: int, t: float, log: Log, logged: int
) -> tuple[int, bool]:
    """Move the occupants of the slots, which descend within each bin, to their target bins."""
    bins, (start, fill, members) = population.bins, population.buckets
    (slots, targets), log_who = moves, log[1]
    # Stamped a little early, so that a save time of i · dt includes step i despite rounding.
    t *= 1 - 1e-13
    for move in range(moved):
        slot = np.uint64(slots[move])
        who = members[slot]
        source = np.uint64(bins[who])
        fill[source] -= 1
        members[slot] = members[start[source] + fill[source]]
        log_who[np.uint64(logged + move)] = who
    outgrown = crowded = False
    for move in range(moved):
        who, target = log_who[np.uint64(logged)], np.uint32(targets[move])
        bins[who] = target
        logged = record(log, logged, t, who, (target + 0.5) * population.h)
        if target >= fill.size:
            outgrown = True
        elif start[target] + fill[target] == start[target + np.uint32(1)]:
            crowded = True
        else:
            members[start[target] + fill[target]] = who
            fill[target] += 1
    if crowded and not outgrown:
        refile(bins, start, fill, members)
    return logged, outgrown
