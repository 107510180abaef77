"""The compiled event loop.

Each class has a quota of places, at least as many as it has members. Proposals come from a
table over pairs of classes, built for the quotas, and one that lands on an empty place is
refused. So the table stays valid while individuals move, and an event costs the same for any n.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.compiled import inlined, kernel
from ..._support.validate import Floats, Ints
from ..buckets import Buckets
from .majorants import Background, Bounds, Classes, RateHandle, rate_at

PAUSED, NEEDS_REFILING, BAD_MERGE, BAD_SPLIT = range(4)
_SPLIT = 0xFFFF


class Table(NamedTuple):
    """Walker's alias table. A code is 65536 · class + (partner's class, or _SPLIT)."""

    quota: Ints
    threshold: Floats
    codes: Ints
    scratch: Ints


def new_table(classes: int, partner_classes: int) -> Table:
    size = classes * (partner_classes + 1)
    return Table(
        np.zeros(classes, np.int64),
        np.zeros(size),
        np.zeros(2 * size, np.int64),
        np.zeros(size, np.int64),
    )


@kernel
def run_events(
    rng: np.random.Generator,
    t: float,
    t_end: float,
    speed: float,
    proposals: int,
    rates: tuple[RateHandle, RateHandle],
    mass_each: float,
    background: Background,
    classes: Classes,
    bounds: Bounds,
    buckets: Buckets,
    filed_sizes: Floats,
    sizes: Floats,
    table: Table,
    log: tuple[Floats, Ints, Floats],
) -> tuple[int, float, int, int, float, float]:
    """Return the status, the time, the jumps logged, the proposals made, and any bad point."""
    coagulation, fragmentation = rates
    start, fill, members = buckets
    quota, threshold, codes, _ = table
    merge_bounds, split_bounds, split_sums = bounds
    partner_edges, partner_density = background
    log_times, log_who, log_sizes = log
    logged, patience, cells, mean_wait = 0, 0, 0, 0.0
    for made in range(proposals):
        if patience <= 0:
            cells, total = _rebuild(table, buckets, bounds, partner_edges, mass_each)
            if cells == 0:
                return PAUSED, t_end, logged, made, 0.0, 0.0
            patience, mean_wait = 2 * cells, 1 / (total * speed)
        t += mean_wait * rng.standard_exponential()
        if t >= t_end:
            return PAUSED, t_end, logged, made, 0.0, 0.0

        cell, coin = _whole_and_rest(rng.random() * cells)
        code = codes[2 * cell + (coin >= threshold[cell])]
        own, other = code >> 16, code & 0xFFFF
        place, luck = _whole_and_rest(rng.random() * quota[own])
        if place >= fill[own]:
            patience -= 1
            continue
        slot = start[own] + place
        x = filed_sizes[slot]

        if other != _SPLIT:
            if partner_edges.size:
                u = rng.random()
                r = partner_edges[other] * (1 + u)
                node, rest = _whole_and_rest(u * (partner_density.shape[1] - 1))
                f = (1 - rest) * partner_density[other, node]
                f += rest * partner_density[other, node + 1]
                value, bound = rate_at(coagulation, x, r) * f, merge_bounds[own, other]
            else:
                place = int(rng.random() * quota[other])
                if place >= fill[other]:
                    patience -= 1
                    continue
                r = filed_sizes[start[other] + place]
                value, bound = rate_at(coagulation, x, r), merge_bounds[own, other] * r
            if not 0 <= value <= bound:
                return BAD_MERGE, t, logged, made, x, r
            y = x + r
        elif fragmentation.address == 0:
            # b depends on x alone, so the new size has a density proportional to y.
            value, bound = x * rate_at(fragmentation, x, 0.0), split_bounds[own, 0]
            y = x * math.sqrt(1 - rng.random())
        else:
            goal, cell, edge = rng.random() * split_sums[own, -1], 0, 0.25
            while split_sums[own, cell] < goal:
                cell, edge = cell + 1, edge / 2
            v = edge * (1 + rng.random())
            value, bound = x * rate_at(fragmentation, v * x, x - v * x), split_bounds[own, cell]
            if not 0 <= value <= bound:
                return BAD_SPLIT, t, logged, made, x, v
            y = v * x if rng.random() < v else x - v * x
        if luck * bound >= value:
            continue

        who = members[slot]
        sizes[who] = y
        log_times[logged], log_who[logged], log_sizes[logged] = t, who, y
        logged += 1
        new = (np.float64(y).view(np.int64) >> classes.shift) - classes.first
        if not 0 <= new < classes.number or start[new] + fill[new] == start[new + 1]:
            return NEEDS_REFILING, t, logged, made + 1, 0.0, 0.0
        fill[own] -= 1
        last = start[own] + fill[own]
        members[slot], filed_sizes[slot] = members[last], filed_sizes[last]
        slot = start[new] + fill[new]
        members[slot], filed_sizes[slot] = who, y
        fill[new] += 1
        if fill[new] > quota[new]:
            patience = 0
    return PAUSED, t, logged, proposals, 0.0, 0.0


@inlined
def _whole_and_rest(value: float) -> tuple[int, float]:
    """Two independent uniform draws for the price of one."""
    whole = int(value)
    return whole, value - whole


@kernel
def _rebuild(
    table: Table, buckets: Buckets, bounds: Bounds, partner_edges: Floats, mass_each: float
) -> tuple[int, float]:
    """Set new quotas and fill the table. Return its length and the total rate of proposals."""
    quota, threshold, codes, _ = table
    _set_quotas(quota, buckets.fill, bounds, partner_edges, mass_each)
    cells, total = 0, 0.0
    for own in range(quota.size):
        if quota[own] == 0:
            continue
        for other in range(bounds.merge.shape[1] + 1):
            if other == bounds.merge.shape[1]:
                code, weight = _SPLIT, bounds.split_sums[own, -1]
            elif partner_edges.size:
                code, weight = other, bounds.merge[own, other] * partner_edges[other]
            else:
                code, weight = other, bounds.merge[own, other] * quota[other] * mass_each
            if weight > 0:
                threshold[cells] = quota[own] * weight
                codes[2 * cells] = codes[2 * cells + 1] = (own << 16) + code
                total += threshold[cells]
                cells += 1
    _make_aliases(table, cells, total)
    return cells, total


@kernel
def _set_quotas(
    quota: Ints, fill: Ints, bounds: Bounds, partner_edges: Floats, mass_each: float
) -> None:
    """Give each class spare places for its fluctuations, as far as they waste little."""
    merge = bounds.merge
    cost = np.empty(fill.size)
    total = 0.0
    for own in range(fill.size):
        moving, attracting = bounds.split_sums[own, -1], 0.0
        for other in range(merge.shape[1]):
            if partner_edges.size:
                moving += merge[own, other] * partner_edges[other]
            else:
                moving += merge[own, other] * fill[other] * mass_each
        if not partner_edges.size:
            for other in range(fill.size):
                attracting += merge[other, own] * fill[other] * mass_each
        cost[own] = moving + attracting
        total += fill[own] * moving
    for own in range(fill.size):
        near = max(fill[max(own - 1, 0)], fill[own], fill[min(own + 1, fill.size - 1)])
        spare = 2.5 * math.sqrt(near) + 0.02 * near
        if spare * cost[own] > 0.02 * total:
            spare = 0.02 * total / cost[own]
        quota[own] = fill[own] + int(spare)


@kernel
def _make_aliases(table: Table, cells: int, total: float) -> None:
    _, threshold, codes, stacks = table
    light, heavy = 0, cells  # two stacks, growing from the two ends
    scale = cells / total
    for cell in range(cells):
        threshold[cell] *= scale
        if threshold[cell] < 1:
            stacks[light] = cell
            light += 1
        else:
            heavy -= 1
            stacks[heavy] = cell
    while light > 0 and heavy < cells:
        cell, donor = stacks[light - 1], stacks[heavy]
        codes[2 * cell + 1] = codes[2 * donor]
        threshold[donor] -= 1 - threshold[cell]
        if threshold[donor] < 1:
            stacks[light - 1] = donor
            heavy += 1
        else:
            light -= 1
