"""The compiled steps of the paper's scheme for rates without noise.

To jump with probability 1 − exp(−λ dt) is to have an arrival of a Poisson process within the
step, and the first arrival decides where to. So arrivals can be proposed from an upper bound of
λ that is cheap to update, and one exponential draw skips everyone who has none.
"""

from typing import NamedTuple

import numpy as np

from ..._support.compiled import inlined, kernel
from ..._support.validate import Floats, Ints
from ..buckets import Buckets, refile, signed
from ..process import Log
from .tables import Tables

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


@kernel
def run_steps(
    rng: np.random.Generator,
    step: int,
    stop: int,
    dt: float,
    tables: Tables,
    population: Population,
    log: Log,
) -> tuple[int, int, bool]:
    """Return the next step, the jumps logged, and whether someone has left the tables."""
    merge, split, blocks, ceilings, limit = tables
    start, fill, _ = population.buckets
    partners, n = population.partners, population.bins.size
    partner_sums, running = np.zeros(partners.size + 1), np.empty(partners.size)
    block_weights, bound = np.empty(blocks.size - 1), np.empty(fill.size)
    split_rates = np.empty(fill.size)
    for source in range(fill.size):
        split_rates[source] = split[source, source]
    slots, targets = np.empty(n, np.int64), np.empty(n, np.int64)
    logged, work, first = 0, 0, step
    while step < stop and logged + n <= log[0].size and work < _WORK_PER_SLICE:
        if step == first or not population.fixed:
            estimate_partners(population)
            for m in range(partners.size):
                partner_sums[m + 1] = partner_sums[m] + partners[m]
            for source in range(fill.size):
                bound[source] = split_rates[source]
            for block in range(block_weights.size):
                weight = partner_sums[blocks[block + 1]] - partner_sums[blocks[block]]
                block_weights[block] = weight
                for source in range(fill.size):
                    bound[source] += weight * ceilings[block, source]

        moves, hazard = 0, rng.standard_exponential()
        for source in range(fill.size):
            left, each = signed(fill[source]), bound[source] * dt
            while hazard < left * each:
                skipped = min(int(hazard / each), left - 1)
                left -= skipped + 1
                unspent, target = each - (hazard - skipped * each), -1
                for _ in range(_REFUSALS_BEFORE_EXACT_SUM):
                    work += 30
                    goal = rng.random() * bound[source]
                    if goal < split_rates[source]:
                        target = first_above(split[source], 0, source + 1, goal)
                        break
                    goal -= split_rates[source]
                    block = 0
                    while block < block_weights.size - 1:
                        share = block_weights[block] * ceilings[block, source]
                        if goal < share:
                            break
                        block, goal = block + 1, goal - share
                    ceiling, low = ceilings[block, source], blocks[block]
                    if ceiling > 0:
                        goal = partner_sums[low] + goal / ceiling
                        m = first_above(partner_sums, low + 1, blocks[block + 1] + 1, goal) - 1
                        rate = merge[source, m] if source + m < limit else 0.0
                        if rate == ceiling or rng.random() * ceiling < rate:
                            target = source + m
                            break
                    unspent -= rng.standard_exponential()
                    if unspent <= 0:
                        break
                else:
                    work += partners.size
                    time_left = unspent / bound[source]
                    target = _jump_by_exact_sum(rng, tables, partners, running, source, time_left)
                if target >= 0:
                    slots[moves], targets[moves] = start[source] + left, target
                    moves += 1
                hazard = rng.standard_exponential()
            hazard -= left * each

        step += 1
        work += 4 * fill.size
        logged, outgrown = apply_moves(population, slots, targets, moves, step * dt, log, logged)
        if outgrown:
            return step, logged, True
    return step, logged, False


@kernel
def _jump_by_exact_sum(
    rng: np.random.Generator,
    tables: Tables,
    partners: Floats,
    running: Floats,
    source: int,
    time_left: float,
) -> int:
    """The rest of a step without bounds, where they are poor. It returns −1 for no jump."""
    reach, merging = min(partners.size, tables.limit - source), 0.0
    for m in range(reach):
        merging += tables.merge[source, m] * partners[m]
        running[m] = merging
    rate = merging + tables.split[source, source]
    if rng.standard_exponential() >= rate * time_left:
        return -1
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


@kernel
def estimate_partners(population: Population) -> None:
    """m h is a bin edge, so ρ̂ there is the mean of the two bins that meet."""
    if population.fixed:
        return
    fill, partners = population.buckets.fill, population.partners
    factor = population.mass_each / (2 * population.h)
    for m in range(1, fill.size):
        partners[m] = factor * (fill[m - 1] + fill[m]) / m
    partners[fill.size] = factor * fill[-1] / fill.size


@kernel
def apply_moves(
    population: Population,
    slots: Ints,
    targets: Ints,
    moves: int,
    t: float,
    log: Log,
    logged: int,
) -> tuple[int, bool]:
    """Move the occupants of `slots`, which descend within each bin, to their target bins."""
    bins, (start, fill, members) = population.bins, population.buckets
    log_times, log_who, log_sizes = log
    # Stamped a little early, so that a save time of i · dt includes step i despite rounding.
    t *= 1 - 1e-13
    for move in range(moves):
        who = members[slots[move]]
        source = bins[who]
        fill[source] -= 1
        members[slots[move]] = members[start[source] + fill[source]]
        log_who[logged + move] = who
    outgrown = crowded = False
    for move in range(moves):
        who, target = log_who[logged], targets[move]
        bins[who] = target
        log_times[logged], log_sizes[logged] = t, (target + 0.5) * population.h
        logged += 1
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


@kernel
def rates_and_growth(tables: Tables, population: Population, rates: Floats) -> tuple[float, float]:
    """Write λ of each occupied bin. Return the growth by merging that L refuses, and all of it."""
    estimate_partners(population)
    fill, partners = population.buckets.fill, population.partners
    refused = allowed = 0.0
    for source in range(fill.size):
        rates[source] = tables.split[source, source]
        for m in range(partners.size if fill[source] else 0):
            rate = tables.merge[source, m] * partners[m]
            if source + m < tables.limit:
                rates[source] += rate
                allowed += fill[source] * rate * m
            else:
                refused += fill[source] * rate * m
    return refused, refused + allowed
