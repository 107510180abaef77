"""Steps 2 and 4 of the scheme, by thinning: propose jumps at too high a rate, and reject some.

`plain.binned_scheme` sums the rates between all pairs of bins in each step. Here the moves from a
bin are grouped into a few blocks, and each block is bounded by its largest rate, so an update
costs a few operations for each bin. A proposal picks a block, and then a partner in it. It is
accepted with the probability (true rate)/(bound), which leaves each jump its true rate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._support.compiled import subroutine
from ..._support.lanes import LANES, Lanes, draw_numbers
from ..._support.validate import Floats
from ..process import Indices, signed
from .population import Population
from .tables import Tables

REJECTED = np.uint32(2**32 - 1)
_GAP, _LEVEL, _ACCEPTANCE = range(3)  # the rows of random numbers


class RateBounds(NamedTuple):
    """cumulative[c, l] is the sum of weights · block_maxima[:, l] over the blocks before c.

    Its last row, `total`, bounds λ. Block 0 holds the splits, and has the weight 1. The weight of
    any other is at least the sum of its partners. partner_sums[m] sums the partners below m.
    """

    cumulative: Floats
    total: Floats
    weights: Floats
    partner_sums: Floats


class Proposals(NamedTuple):
    """Arrival i is at points[i] on the line of hazards, in sources[i], and leads to targets[i].

    The line holds each individual's hazard, bound · time, bin after bin. Bin l begins at
    hazards[l]. `numbers` are random, and `found` is room for the searches.
    """

    hazards: Floats
    points: Floats
    sources: Indices
    targets: Indices
    numbers: Floats
    found: Indices


def new_bounds(tables: Tables) -> RateBounds:
    (bins, moves), blocks = tables.merge.shape, len(tables.block_maxima)
    cumulative = np.zeros((blocks + 1, bins))
    return RateBounds(cumulative, cumulative[-1], np.zeros(blocks), np.zeros(moves + 1))


def new_proposals(bins: int) -> Proposals:
    (sources, targets), found = np.zeros((2, LANES), np.uint32), np.zeros((2, LANES), np.uint32)
    return Proposals(
        np.zeros(bins + 1), np.zeros(LANES), sources, targets, np.zeros((3, LANES)), found
    )


@subroutine
def update_bounds(tables: Tables, population: Population, bounds: RateBounds, moved: int) -> None:
    """After only a few moves the bounds get some slack, so that they serve for many steps."""
    cumulative, _, weights, sums = bounds
    counts, partners = population.counts, population.partners
    # m h is a bin edge, so ρ̂ there is the mean of the two bins that meet.
    factor, above, inner = population.mass_each / (2 * population.h), counts[1:], partners[1:]
    for m in range(0 if population.fixed else above.size):
        inner[m] = factor * np.int32(counts[m] + above[m]) / np.int32(m + 1)
    so_far, slack, still_good = 0.0, 1.05 if 0 < moved < 30 else 1.0, weights[0] > 0
    for m in range(partners.size):
        so_far += partners[m]
        sums[m + 1] = so_far
    for block in range(1, weights.size):
        weight = sums[tables.blocks[block + 1]] - sums[tables.blocks[block]]
        still_good &= weight <= weights[block] <= weight * slack * slack
    for block in range(0 if still_good else weights.size):
        weight = sums[tables.blocks[block + 1]] - sums[tables.blocks[block]]
        weights[block] = weight = slack * weight if block else 1.0
        before, after, maxima = cumulative[block], cumulative[block + 1], tables.block_maxima[block]
        for source in range(maxima.size):
            after[source] = before[source] + weight * maxima[source]


@subroutine
def propose(
    lanes: Lanes, tables: Tables, bounds: RateBounds, proposals: Proposals, point: float, first: int
) -> tuple[float, int]:
    """Follow a Poisson process of rate 1 along the line of hazards, from an arrival at `point`.

    Fill the proposals from the index `first` until they or the line end. Return the next point and
    the next index. Each stage is a loop of its own, whose turns can overlap in the processor. That
    makes figure 1 three times faster than taking one arrival at a time.
    """
    hazards, points, sources, targets, numbers, found = proposals
    (cumulative, total, _, sums), maxima, edges = bounds, tables.block_maxima, tables.blocks
    blocks, fragments, levels, bins, last = found[0], found[1], numbers[_LEVEL], total.size, first
    if first == 0:
        draw_numbers(lanes, numbers)
    while point < hazards[-1] and last < LANES:
        points[np.uint64(last)] = point
        point, last = point + numbers[_GAP, np.uint64(last)], last + 1
    arrivals = np.uint32(first), np.uint32(last)

    # The bin of each arrival, and a level below its bound
    for i in range(*arrivals):
        sources[i] = targets[i] = 0
    _search(hazards[1:], bins, signed(1), points, sources, arrivals)
    splits, split_levels = np.uint32(first), numbers[_GAP]  # those gaps have been used
    for i in range(*arrivals):
        split_levels[splits] = levels[i] = levels[i] * total[sources[i]]
        blocks[i], fragments[splits] = sources[i], sources[i] * bins
        splits = np.uint32(splits + (levels[i] < cumulative[1, sources[i]]))
    # The block at that level, and in it the fragment or the partner
    _search(cumulative.reshape(cumulative.size)[bins:], len(maxima), bins, levels, blocks, arrivals)
    if not tables.uniform_splits:
        rows = tables.split.reshape(tables.split.size)
        _search(rows, bins, signed(1), split_levels, fragments, (arrivals[0], splits))
    for i in range(*arrivals):
        source, block = sources[i], np.uint32((blocks[i] + 0.5) * (1 / bins))
        within = (levels[i] - cumulative[block, source]) / maxima[block, source]
        blocks[i], levels[i] = block, sums[np.uint64(edges[block])] + within
    _search(sums[1:], sums.size - 1, signed(1), levels, targets, arrivals)

    splits = np.uint32(first)
    for i in range(*arrivals):
        source, block, m = sources[i], blocks[i], targets[i]
        fragment = signed(fragments[splits]) - signed(source) * bins
        splits = np.uint32(splits + (block == 0))
        if tables.uniform_splits:
            fragment = signed(math.sqrt(levels[i]) * (source + 1))
        accepted = (levels[i] < sums[np.uint64(edges[block + np.uint32(1)])]) & (
            numbers[_ACCEPTANCE, i] * maxima[block, source] < tables.merge[source, m]
        )
        merged = np.uint32(source + m) if accepted else REJECTED
        targets[i] = merged if block else fragment if fragment < source else source
    return point, last


@subroutine
def _search(
    sums: Floats, length: int, stride: int, levels: Floats, found: Indices, arrivals: Any
) -> None:
    """Binary searches side by side: move each index on to the first sum above its level.

    It looks at `length` sums, which are `stride` apart, and stops at the last of them.
    """
    while length > 1:
        half = length >> 1
        ahead, leap = np.uint32((half - 1) * stride), np.uint32(half * stride)
        for i in range(*arrivals):
            found[i] += leap * (sums[found[i] + ahead] <= levels[i])
        length -= half
