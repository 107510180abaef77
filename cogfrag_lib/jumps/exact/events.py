"""The compiled event loop.

Each class has a quota of places, at least as many as it has members. Proposals come from a
table over pairs of classes, built for the quotas, and one that lands on an empty place is
refused. So the table stays valid while individuals move, and an event costs the same for any n.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.compiled import inlined, kernel
from ..._support.validate import Floats
from ..buckets import Buckets, Indices
from ..process import Log
from .majorants import Background, Bounds, Classes, RateHandle, class_of, propose_share, rate_at

PAUSED, NEEDS_REFILING, BAD_MERGE, BAD_SPLIT = range(4)
_SPLIT = 0xFFFF
_DRAWN_AHEAD = 128


class Table(NamedTuple):
    """Walker's alias table. A code is 65536 · class + (partner's class, or _SPLIT).

    waste[0] is the share of the proposals that one class may spend on empty places.
    """

    quota: Indices
    threshold: Floats
    codes: Indices
    scratch: Indices
    waste: Floats


def new_table(classes: int, partner_classes: int) -> Table:
    size = classes * (partner_classes + 1)
    return Table(
        np.zeros(classes, np.uint32),
        np.zeros(size),
        np.zeros(2 * size, np.uint32),
        np.zeros(size, np.uint32),
        np.full(1, 0.01),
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
    log: Log,
) -> tuple[int, float, int, int, float, float]:
    """Return the status, the time, the jumps logged, the proposals made, and any bad point."""
    coagulation, fragmentation = rates
    start, fill, members = buckets
    quota, threshold, codes, _, waste = table
    merge_bounds, split_bounds, split_sums = bounds
    partner_edges, partner_density = background
    log_times, log_who, log_sizes = log
    waits, picks = np.empty(_DRAWN_AHEAD), np.empty(_DRAWN_AHEAD, np.uint32)
    lucks, extras = np.empty(_DRAWN_AHEAD), np.empty(_DRAWN_AHEAD)
    logged, patience, cells, mean_wait, ahead = 0, 0, 0, 0.0, 0
    overfull = False
    for made in range(proposals):
        if patience <= 0:
            # Balance the two reasons to rebuild: a class over its quota, and too much waste.
            waste[0] = min(max(waste[0] * (1.05 if overfull else 0.95), 1e-3), 1.0)
            overfull = False
            cells, total = _rebuild(table, buckets, bounds, partner_edges, mass_each)
            if cells == 0:
                return PAUSED, t_end, logged, made, 0.0, 0.0
            patience, mean_wait, ahead = cells, 1 / (total * speed), 0
        if ahead == 0:
            _draw_ahead(rng, threshold, codes, cells, waits, picks, lucks, extras)
            ahead = _DRAWN_AHEAD
        ahead -= 1
        drawn = np.uint32(ahead)
        t += mean_wait * waits[drawn]
        if t >= t_end:
            return PAUSED, t_end, logged, made, 0.0, 0.0

        own, other, u = picks[drawn] >> 16, picks[drawn] & 0xFFFF, extras[drawn]
        place, luck = _whole_and_rest(lucks[drawn] * quota[own])
        if place >= fill[own]:
            patience -= 1
            continue
        slot = start[own] + place
        x = filed_sizes[slot]

        if other != _SPLIT:
            if partner_edges.size:
                r = partner_edges[other] * (1 + u)
                node, rest = _whole_and_rest(u * (partner_density.shape[1] - 1))
                f = (1 - rest) * partner_density[other, node]
                f += rest * partner_density[other, node + 1]
                value, bound = rate_at(coagulation, x, r) * f, merge_bounds[own, other]
            else:
                place = np.uint32(u * quota[other])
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
            y = x * math.sqrt(1 - u)
        else:
            v, bound = propose_share(rng, u, split_bounds[own], split_sums[own])
            value = x * rate_at(fragmentation, v * x, x - v * x)
            if not 0 <= value <= bound:
                return BAD_SPLIT, t, logged, made, x, v
            y = v * x if rng.random() < v else x - v * x
        if luck * bound >= value:
            continue

        who = members[slot]
        sizes[who] = y
        line = np.uint32(logged)
        log_times[line], log_who[line], log_sizes[line] = t, who, y
        logged += 1
        new = class_of(classes, y)
        if not 0 <= new < classes.number or start[new] + fill[new] == start[new + 1]:
            return NEEDS_REFILING, t, logged, made + 1, 0.0, 0.0
        fill[own] -= 1
        last = start[own] + fill[own]
        members[slot], filed_sizes[slot] = members[last], filed_sizes[last]
        slot = start[new] + fill[new]
        members[slot], filed_sizes[slot] = who, y
        fill[new] += 1
        if fill[new] > quota[new]:
            patience, overfull = 0, True
    return PAUSED, t, logged, proposals, 0.0, 0.0


@kernel
def _draw_ahead(
    rng: np.random.Generator,
    threshold: Floats,
    codes: Indices,
    cells: int,
    waits: Floats,
    picks: Indices,
    lucks: Floats,
    extras: Floats,
) -> None:
    """Draws in loops of their own overlap well, and let the event loop branch sooner."""
    for i in range(_DRAWN_AHEAD):
        waits[i] = rng.standard_exponential()
    for i in range(_DRAWN_AHEAD):
        extras[i] = rng.random()
    for i in range(_DRAWN_AHEAD):
        cell, coin = _whole_and_rest(extras[i] * cells)
        picks[i] = codes[2 * cell + (coin >= threshold[cell])]
    for i in range(_DRAWN_AHEAD):
        lucks[i], extras[i] = rng.random(), rng.random()


@inlined
def _whole_and_rest(value: float) -> tuple[np.uint32, float]:
    """Two independent uniform draws for the price of one."""
    whole = np.uint32(value)
    return whole, value - whole


@kernel
def _rebuild(
    table: Table, buckets: Buckets, bounds: Bounds, partner_edges: Floats, mass_each: float
) -> tuple[int, float]:
    """Set new quotas and fill the table. Return its length and the total rate of proposals."""
    quota, threshold, codes, _, waste = table
    _set_quotas(quota, waste[0], buckets.fill, bounds, partner_edges, mass_each)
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
    quota: Indices,
    waste: float,
    fill: Indices,
    bounds: Bounds,
    partner_edges: Floats,
    mass_each: float,
) -> None:
    """Give each class spare places for its fluctuations, as far as they waste little."""
    merge = bounds.merge
    cost = bounds.split_sums[:, -1].copy()  # of one more place in each class
    for other in range(merge.shape[1]):
        partners = partner_edges[other] if partner_edges.size else fill[other] * mass_each
        for own in range(fill.size if partners else 0):
            cost[own] += merge[own, other] * partners
    total = 0.0
    for own in range(fill.size):
        total += fill[own] * cost[own]
    for own in range(0 if partner_edges.size else fill.size):
        for other in range(fill.size if fill[own] else 0):
            cost[other] += merge[own, other] * (fill[own] * mass_each)
    for own in range(fill.size):
        near = max(fill[max(own - 1, 0)], fill[own], fill[min(own + 1, fill.size - 1)])
        spare = 1.6 * math.sqrt(near) + 0.005 * near
        if spare * cost[own] > waste * total:
            spare = waste * total / cost[own]
        quota[own] = fill[own] + int(spare)


@kernel
def _make_aliases(table: Table, cells: int, total: float) -> None:
    _, threshold, codes, stacks, _ = table
    light, heavy = 0, cells  # two stacks, growing from the two ends
    scale = cells / total
    for cell in range(cells):
        threshold[cell] *= scale
        stacks[light] = stacks[heavy - 1] = cell
        is_light = threshold[cell] < 1
        light, heavy = light + is_light, heavy - 1 + is_light
    while light > 0 and heavy < cells:
        donor = stacks[heavy]
        left, code = threshold[donor], codes[2 * donor]
        while light > 0 and left >= 1:
            light -= 1
            cell = stacks[np.uint32(light)]
            codes[2 * cell + 1] = code
            left -= 1 - threshold[cell]
        threshold[donor] = left
        if left < 1:
            stacks[light] = donor
            light, heavy = light + 1, heavy + 1
