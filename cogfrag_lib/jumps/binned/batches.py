"""`propose` for many arrivals at once. Short loops with no branches let their work overlap."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._support.compiled import helper, subroutine
from ..._support.lanes import LANES
from ..._support.primitives import choose
from ..._support.validate import Floats
from ..buckets import Indices, signed
from .bounds import Bounds
from .tables import Tables

GAP, GOAL, LUCK = range(3)  # the rows of random numbers for the arrivals
REFUSED = np.uint32(2**32 - 1)


class Batch(NamedTuple):
    """Arrival i is at points[i] of everyone's hazards, in sources[i], and leads to targets[i].

    hazards[l] is where the bin l begins. The rest is room for the work.
    """

    numbers: Floats
    hazards: Floats
    points: Floats
    sources: Indices
    targets: Indices
    blocks: Indices
    goals: Floats
    owners: Indices
    found: Indices


def new_batch(bins: int) -> Batch:
    points, goals = np.zeros(LANES), np.zeros(2 * LANES)
    sources, targets, blocks = np.zeros((3, LANES), np.uint32)
    owners, found = np.zeros((2, 2 * LANES), np.uint32)
    numbers, hazards = np.zeros((3, LANES)), np.zeros(bins + 1)
    return Batch(numbers, hazards, points, sources, targets, blocks, goals, owners, found)


@subroutine
def propose_batch(tables: Tables, bounds: Bounds, batch: Batch, first: int, count: int) -> None:
    """Find the sources and targets of `count` arrivals, whose random numbers start at `first`."""
    numbers, hazards, points, sources, targets, blocks, goals, owners, found = batch
    (total, splitting, weights, sums, _), (merge, split, edges, ceilings, limit, even) = (
        bounds,
        tables,
    )
    chances, lucks, bins = numbers[GOAL, first:], numbers[LUCK, first:], total.size
    for i in range(count):
        sources[i] = 0
    _search(hazards[1:], bins, points, sources, count)

    # Sort them into merges, from the start of the lists, and splits, from the middle.
    merges, splits = np.uint32(0), np.uint32(LANES)
    for i in range(count):
        source = sources[i]
        goal = chances[i] * total[source]
        is_split = goal < splitting[source]
        line = choose(is_split, splits, merges)
        goals[line], owners[line], found[line] = goal, i, source * bins
        merges, splits = np.uint32(merges + (not is_split)), np.uint32(splits + is_split)

    if not even:
        _search(split.reshape(split.size), bins, goals[LANES:], found[LANES:], splits - LANES)
    for line in range(np.uint32(LANES), splits):
        source = sources[owners[line]]
        if even:
            target = np.uint32(math.sqrt(goals[line] / splitting[source]) * (source + 1))
        else:
            target = np.uint32(found[line] - source * bins)
        targets[owners[line]] = choose(target < source, target, source)

    for line in range(merges):
        source, block = sources[owners[line]], np.uint32(0)
        end = start = splitting[source]
        for later in range(weights.size - 1):
            end += weights[later] * ceilings[later, source]
            beyond = end <= goals[line]
            block, start = np.uint32(block + beyond), choose(beyond, end, start)
        goals[line] = (
            sums[np.uint64(edges[block])] + (goals[line] - start) / ceilings[block, source]
        )
        blocks[line], found[line] = block, 0
    _search(sums[1:], sums.size - 1, goals, found, signed(merges))
    for line in range(merges):
        i, m, block = owners[line], found[line], blocks[line]
        source = sources[i]
        allowed = (goals[line] < sums[np.uint64(edges[block + np.uint32(1)])]) & (
            source + m < limit
        )
        accepted = allowed & (lucks[i] * ceilings[block, source] < merge[source, m])
        targets[i] = choose(accepted, np.uint32(source + m), REFUSED)


@helper
def _search(sums: Floats, length: int, goals: Floats, found: Any, count: int) -> None:
    """Move each index on to the first of the next `length` sums that exceeds its goal."""
    while length > 1:
        half = np.uint32(length >> 1)
        ahead = sums[half - 1 :]
        for i in range(count):
            found[i] = choose(ahead[found[i]] <= goals[i], np.uint32(found[i] + half), found[i])
        length -= signed(half)
