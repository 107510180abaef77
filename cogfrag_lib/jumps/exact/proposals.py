"""The table from which the event loop draws its proposals.

Each class has a quota of places, at least as many as it has members. The table runs over pairs of
classes and is built for the quotas, and a proposal that lands on an empty place is refused. So it
stays valid while individuals move, and an event costs the same for any n.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.compiled import hot_loop, inlined
from ..._support.validate import Floats
from ..buckets import Indices
from .majorants import Rates

SPLIT = 0xFFFF
_DRAWN_AHEAD = 128


class Table(NamedTuple):
    """Walker's alias table. A code is 65536 · class + (partner's class, or SPLIT).

    waste[0] is the share of the proposals that one class may spend on empty places. The last four
    hold proposals drawn ahead: an exponential number, a code and two uniform numbers for each.
    """

    quota: Indices
    cost: Floats
    threshold: Floats
    codes: Indices
    stacks: Indices
    waste: Floats
    waits: Floats
    picks: Indices
    lucks: Floats
    extras: Floats


def new_table(classes: int, partner_classes: int) -> Table:
    cells = classes * (partner_classes + 1)
    return Table(
        quota=np.zeros(classes, np.uint32),
        cost=np.zeros(classes),
        threshold=np.zeros(cells),
        codes=np.zeros(2 * cells, np.uint32),
        stacks=np.zeros(cells, np.uint32),
        waste=np.full(1, 0.01),
        waits=np.zeros(_DRAWN_AHEAD),
        picks=np.zeros(_DRAWN_AHEAD, np.uint32),
        lucks=np.zeros(_DRAWN_AHEAD),
        extras=np.zeros(_DRAWN_AHEAD),
    )


@hot_loop
def draw_ahead(rng: np.random.Generator, table: Table, cells: int) -> int:
    """Draws in loops of their own overlap well, and let the event loop branch sooner."""
    for i in range(_DRAWN_AHEAD):
        table.waits[i] = rng.standard_exponential()
    for i in range(_DRAWN_AHEAD):
        table.extras[i] = rng.random()
    for i in range(_DRAWN_AHEAD):
        cell, coin = whole_and_rest(table.extras[i] * cells)
        table.picks[i] = table.codes[2 * cell + (coin >= table.threshold[cell])]
    for i in range(_DRAWN_AHEAD):
        table.lucks[i], table.extras[i] = rng.random(), rng.random()
    return _DRAWN_AHEAD


@inlined
def whole_and_rest(value: float) -> tuple[np.uint32, float]:
    """Two independent uniform draws for the price of one."""
    whole = np.uint32(value)
    return whole, value - whole


@hot_loop
def rebuild(
    table: Table, fill: Indices, rates: Rates, mass_each: float, overfull: bool
) -> tuple[int, float]:
    """Set new quotas and fill the table. Return its length and the total rate of proposals."""
    # Balance the two reasons to rebuild: a class over its quota, and too much waste.
    table.waste[0] = min(max(table.waste[0] * (1.05 if overfull else 0.95), 1e-3), 1.0)
    _set_quotas(table, fill, rates, mass_each)
    quota, bounds, partner_edges = table.quota, rates.bounds, rates.background.edges
    cells, total = 0, 0.0
    for own in range(quota.size):
        if quota[own] == 0:
            continue
        for other in range(bounds.merge.shape[1] + 1):
            if other == bounds.merge.shape[1]:
                code, weight = SPLIT, bounds.split_sums[own, -1]
            elif partner_edges.size:
                code, weight = other, bounds.merge[own, other] * partner_edges[other]
            else:
                code, weight = other, bounds.merge[own, other] * quota[other] * mass_each
            if weight > 0:
                table.threshold[cells] = quota[own] * weight
                table.codes[2 * cells] = table.codes[2 * cells + 1] = (own << 16) + code
                total += table.threshold[cells]
                cells += 1
    _make_aliases(table, cells, total)
    return cells, total


@hot_loop
def _set_quotas(table: Table, fill: Indices, rates: Rates, mass_each: float) -> None:
    """Give each class spare places for its fluctuations, as far as they waste little."""
    merge, partner_edges, waste = rates.bounds.merge, rates.background.edges, table.waste[0]
    cost = table.cost  # of one more place in each class
    for own in range(fill.size):
        cost[own] = rates.bounds.split_sums[own, -1]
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
        table.quota[own] = fill[own] + int(spare)


@hot_loop
def _make_aliases(table: Table, cells: int, total: float) -> None:
    threshold, codes, stacks = table.threshold, table.codes, table.stacks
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
