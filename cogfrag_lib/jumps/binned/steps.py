"""The compiled steps of the paper's scheme for rates without noise.

To jump with probability 1 − exp(−λ dt) is to have an arrival of a Poisson process within the
step, and the first arrival decides where to. So arrivals can be proposed from an upper bound of
λ that is cheap to update, and one exponential draw skips everyone who has none.
"""

from typing import NamedTuple

import numpy as np

from ..._support.compiled import hot_loop, inlined
from ..._support.validate import Floats, Ints
from ..buckets import Buckets, refile, signed
from ..process import Log, record
from .tables import Tables

STAYS = -1
_REFUSALS_BEFORE_EXACT_SUM = 40
_WORK_PER_SLICE = 3e7


class Population(NamedTuple):
    """bins[k] is individual k's bin. partners[m] is N ρ̂(m h) / m, fixed in a background."""

    bins: Ints
    buckets: Buckets
    partners: Floats
    fixed: bool
    mass_each: float
    h: float


class Bounds(NamedTuple):
    """Upper bounds of λ in the present population, and the sums from which they are drawn.

    total[l] is splitting[l] + Σ block_weights[c] · ceilings[c, l]. `running` is spare room.
    """

    total: Floats
    splitting: Floats
    block_weights: Floats
    partner_sums: Floats
    running: Floats


class Moves(NamedTuple):
    """The jumps of one step: who jumps, and to which bin."""

    slots: Ints
    targets: Ints


def new_bounds(tables: Tables) -> Bounds:
    bins, moves = tables.merge.shape
    weights, splitting = np.zeros(tables.blocks.size - 1), tables.split.diagonal().copy()
    return Bounds(np.zeros(bins), splitting, weights, np.zeros(moves + 1), np.zeros(moves))


@hot_loop
def run_steps(
    rng: np.random.Generator,
    clock: tuple[int, int, float],
    tables: Tables,
    population: Population,
    bounds: Bounds,
    moves: Moves,
    log: Log,
) -> tuple[int, int, bool]:
    """Return the next step, the jumps logged, and whether someone has left the tables."""
    (first, stop, dt), (start, fill, _) = clock, population.buckets
    step, logged, work, moved, outgrown = first, 0, 0, 0, False
    while step < stop and not outgrown and may_go_on(population, log, logged, work):
        if step == first or (moved and not population.fixed):
            update_bounds(tables, population, bounds)

        # Lay everyone's hazards end to end, and walk from one proposed arrival to the next.
        moved, hazard = 0, rng.standard_exponential()
        for source in range(fill.size):
            left, each = signed(fill[source]), bounds.total[source] * dt
            while hazard < left * each:
                skipped = min(int(hazard / each), left - 1)
                left -= skipped + 1
                unspent = each - (hazard - skipped * each)
                target, effort = _first_jump(rng, tables, population, bounds, source, unspent)
                if target != STAYS:
                    moves.slots[moved], moves.targets[moved] = start[source] + left, target
                    moved += 1
                hazard, work = rng.standard_exponential(), work + effort
            hazard -= left * each

        step, work = step + 1, work + 4 * fill.size
        logged, outgrown = apply_moves(population, moves, moved, step * dt, log, logged)
    return step, logged, outgrown


@inlined
def may_go_on(population: Population, log: Log, logged: int, work: int) -> bool:
    """Whether the log has room for one more step, and Ctrl-C can still wait."""
    return logged + population.bins.size <= log[0].size and work < _WORK_PER_SLICE


@hot_loop
def update_bounds(tables: Tables, population: Population, bounds: Bounds) -> None:
    estimate_partners(population)
    partners, sums, total = population.partners, bounds.partner_sums, bounds.total
    so_far = 0.0
    for m in range(partners.size):
        so_far += partners[m]
        sums[m + 1] = so_far
    for source in range(total.size):
        total[source] = bounds.splitting[source]
    for block in range(bounds.block_weights.size):
        weight = sums[tables.blocks[block + 1]] - sums[tables.blocks[block]]
        bounds.block_weights[block] = weight
        for source in range(total.size):
            total[source] += weight * tables.ceilings[block, source]


@inlined
def _first_jump(
    rng: np.random.Generator,
    tables: Tables,
    population: Population,
    bounds: Bounds,
    source: int,
    unspent: float,
) -> tuple[int, int]:
    """Try one individual's proposals in turn, while its hazard lasts. Also count the work."""
    for tried in range(1, _REFUSALS_BEFORE_EXACT_SUM + 1):
        target = propose(rng, tables, bounds, source, rng.random() * bounds.total[source])
        if target != STAYS:
            return target, 30 * tried
        unspent -= rng.standard_exponential()
        if unspent <= 0:
            return STAYS, 30 * tried
    time_left, partners = unspent / bounds.total[source], population.partners
    target = _jump_by_exact_sum(rng, tables, partners, bounds.running, source, time_left)
    return target, 30 * _REFUSALS_BEFORE_EXACT_SUM + partners.size


@inlined
def propose(
    rng: np.random.Generator, tables: Tables, bounds: Bounds, source: int, goal: float
) -> int:
    """The target at the point `goal` of a bin's bound, or STAYS where the true rate refuses it."""
    if goal < bounds.splitting[source]:
        return first_above(tables.split[source], 0, source + 1, goal)
    goal, block = goal - bounds.splitting[source], 0
    while block < bounds.block_weights.size - 1:
        share = bounds.block_weights[block] * tables.ceilings[block, source]
        if goal < share:
            break
        block, goal = block + 1, goal - share
    ceiling, low, sums = tables.ceilings[block, source], tables.blocks[block], bounds.partner_sums
    if ceiling == 0:
        return STAYS
    m = first_above(sums, low + 1, tables.blocks[block + 1] + 1, sums[low] + goal / ceiling) - 1
    rate = tables.merge[source, m] if source + m < tables.limit else 0.0
    return source + m if rate == ceiling or rng.random() * ceiling < rate else STAYS


@hot_loop
def _jump_by_exact_sum(
    rng: np.random.Generator,
    tables: Tables,
    partners: Floats,
    running: Floats,
    source: int,
    time_left: float,
) -> int:
    """The rest of a step without bounds, where they are poor."""
    reach, merging = min(partners.size, tables.limit - source), 0.0
    for m in range(reach):
        merging += tables.merge[source, m] * partners[m]
        running[m] = merging
    rate = merging + tables.split[source, source]
    if rng.standard_exponential() >= rate * time_left:
        return STAYS
    goal = rng.random() * rate
    if goal < merging:
        return source + first_above(running, 0, reach, goal)
    return first_above(tables.split[source], 0, source + 1, goal - merging)


@inlined
def first_above(sums: Floats, low: int, high: int, goal: float) -> int:
    """The first index in [low, high) whose sum exceeds the goal. Rounding cannot pass high − 1."""
    length = high - low
    while length > 1:
        half = length >> 1
        low += half * (sums[np.uint64(low + half - 1)] <= goal)
        length -= half
    return low


@hot_loop
def estimate_partners(population: Population) -> None:
    """m h is a bin edge, so ρ̂ there is the mean of the two bins that meet."""
    if population.fixed:
        return
    fill, partners = population.buckets.fill, population.partners
    factor = population.mass_each / (2 * population.h)
    for m in range(1, fill.size):
        partners[m] = factor * (fill[m - 1] + fill[m]) / m
    partners[fill.size] = factor * fill[-1] / fill.size


@hot_loop
def apply_moves(
    population: Population, moves: Moves, moved: int, t: float, log: Log, logged: int
) -> tuple[int, bool]:
    """Move the occupants of the slots, which descend within each bin, to their target bins."""
    bins, (start, fill, members) = population.bins, population.buckets
    (slots, targets), log_who = moves, log[1]
    # Stamped a little early, so that a save time of i · dt includes step i despite rounding.
    t *= 1 - 1e-13
    for move in range(moved):
        who = members[slots[move]]
        source = bins[who]
        fill[source] -= 1
        members[slots[move]] = members[start[source] + fill[source]]
        log_who[logged + move] = who
    outgrown = crowded = False
    for move in range(moved):
        who, target = log_who[logged], targets[move]
        bins[who] = target
        logged = record(log, logged, t, who, (target + 0.5) * population.h)
        if target >= fill.size:
            outgrown = True
        elif start[target] + fill[target] == start[target + 1]:
            crowded = True
        else:
            members[start[target] + fill[target]] = who
            fill[target] += 1
    if crowded and not outgrown:
        refile(bins, start, fill, members)
    return logged, outgrown
