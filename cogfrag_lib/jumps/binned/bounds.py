"""The population on the bins, and upper bounds of its rates that are cheap to keep up."""

from typing import NamedTuple

import numpy as np

from ..._support.compiled import helper, hot_loop, subroutine
from ..._support.validate import Floats, Ints
from ..buckets import Buckets
from .tables import Tables

STAYS = -1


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

    total[l] is splitting[l] + Σ block_weights[c] · ceilings[c, l], where block_weights[c] is at
    least the sum of the partners in that block. `running` is spare room.
    """

    total: Floats
    splitting: Floats
    block_weights: Floats
    partner_sums: Floats
    running: Floats


def new_bounds(tables: Tables) -> Bounds:
    moves = tables.merge.shape[1]
    weights, splitting = np.zeros(tables.blocks.size - 1), tables.split.diagonal().copy()
    return Bounds(splitting.copy(), splitting, weights, np.zeros(moves + 1), np.zeros(moves))


@subroutine
def update_bounds(tables: Tables, population: Population, bounds: Bounds, moved: int) -> None:
    """After only a few moves the bounds get some slack, so that they serve for many steps."""
    estimate_partners(population)
    partners, sums, weights = population.partners, bounds.partner_sums, bounds.block_weights
    so_far, slack, still_good = 0.0, 1.05 if 0 < moved < 30 else 1.0, True
    for m in range(partners.size):
        so_far += partners[m]
        sums[m + 1] = so_far
    for block in range(weights.size):
        weight = sums[tables.blocks[block + 1]] - sums[tables.blocks[block]]
        still_good &= weight <= weights[block] <= weight * slack * slack
    if still_good:
        return
    total, splitting = bounds.total, bounds.splitting
    for source in range(total.size):
        total[source] = splitting[source]
    for block in range(weights.size):
        weights[block] = weight = slack * (
            sums[tables.blocks[block + 1]] - sums[tables.blocks[block]]
        )
        ceilings = tables.ceilings[block]
        for source in range(total.size):
            total[source] += weight * ceilings[source]


@hot_loop
def estimate_partners(population: Population) -> None:
    """m h is a bin edge, so ρ̂ there is the mean of the two bins that meet."""
    if population.fixed:
        return
    fill, partners = population.buckets.fill, population.partners
    factor, above = population.mass_each / (2 * population.h), fill[1:]
    inner = partners[1:]
    for below in range(above.size):
        inner[below] = factor * np.int32(fill[below] + above[below]) / np.int32(below + 1)
    partners[fill.size] = factor * fill[-1] / fill.size


@helper
def propose(tables: Tables, bounds: Bounds, source: int, goal: float, luck: float) -> int:
    """The target at the point `goal` of a bin's bound, or STAYS where the true rate refuses it."""
    if goal < bounds.splitting[source]:
        return first_above(tables.split[source], 0, source + 1, goal)
    goal, block = goal - bounds.splitting[source], 0
    while block < bounds.block_weights.size - 1:
        share = bounds.block_weights[block] * tables.ceilings[block, source]
        if goal < share:
            break
        block, goal = block + 1, goal - share
    ceiling, sums = tables.ceilings[block, source], bounds.partner_sums
    low, high = tables.blocks[block], tables.blocks[block + 1]
    goal = sums[low] + goal / ceiling
    if not goal < sums[high]:
        return STAYS
    m = first_above(sums, low + 1, high + 1, goal) - 1
    rate = tables.merge[source, m] if source + m < tables.limit else 0.0
    return source + m if luck * ceiling < rate else STAYS


@helper
def first_above(sums: Floats, low: int, high: int, goal: float) -> int:
    """The first index in [low, high) whose sum exceeds the goal. Rounding cannot pass high − 1."""
    length = high - low
    while length > 1:
        half = length >> 1
        low += half * (sums[np.uint64(low + half - 1)] <= goal)
        length -= half
    return low
