"""The compiled event loop: wait, propose a jump from upper bounds of the rates, accept or not."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.compiled import hot_loop, inlined
from ..._support.validate import Floats
from ..buckets import Buckets
from ..process import Log, record
from .majorants import Classes, Rates, class_of, propose_share, rate_at
from .proposals import SPLIT, Table, draw_ahead, rebuild, whole_and_rest

PAUSED, NEEDS_REFILING, BAD_MERGE, BAD_SPLIT = range(4)
_NOBODY = -1.0


class Population(NamedTuple):
    """Everyone's size, and the same sizes in the places of the buckets, one bucket to a class."""

    sizes: Floats
    filed_sizes: Floats
    buckets: Buckets
    classes: Classes
    mass_each: float


@hot_loop
def run_events(
    rng: np.random.Generator,
    span: tuple[float, float],
    proposals: int,
    rates: Rates,
    population: Population,
    table: Table,
    log: Log,
) -> tuple[int, float, int, int, float, float]:
    """Return the status, the time, the jumps logged, the proposals made, and any bad point."""
    (t, t_end), (start, fill, members) = span, population.buckets
    logged, patience, cells, mean_wait, ahead, overfull = 0, 0, 0, 0.0, 0, False
    for made in range(proposals):
        if patience <= 0:
            cells, total = rebuild(table, fill, rates, population.mass_each, overfull)
            if cells == 0:
                return PAUSED, t_end, logged, made, 0.0, 0.0
            patience, mean_wait, ahead, overfull = cells, 1 / (total * rates.speed), 0, False
        if ahead == 0:
            ahead = draw_ahead(rng, table, cells)
        ahead -= 1
        draw = np.uint32(ahead)

        # Wait for the next proposal.
        t += mean_wait * table.waits[draw]
        if t >= t_end:
            return PAUSED, t_end, logged, made, 0.0, 0.0

        # It names a place in one class, and either a split or the class of a partner.
        own, other, u = table.picks[draw] >> 16, table.picks[draw] & 0xFFFF, table.extras[draw]
        place, luck = whole_and_rest(table.lucks[draw] * table.quota[own])
        if place >= fill[own]:
            patience -= 1
            continue
        slot = start[own] + place
        x = population.filed_sizes[slot]
        if other == SPLIT:
            y, share, rate, bound = _propose_split(rng, rates, own, x, u)
            if not 0 <= rate <= bound:
                return BAD_SPLIT, t, logged, made, x, share
        else:
            partner, rate, bound = _propose_merge(rates, population, table, own, other, x, u)
            if partner == _NOBODY:
                patience -= 1
                continue
            if not 0 <= rate <= bound:
                return BAD_MERGE, t, logged, made, x, partner
            y = x + partner

        # Accept it with the chance rate / bound.
        if luck * bound >= rate:
            continue
        population.sizes[members[slot]] = y
        logged = record(log, logged, t, members[slot], y)
        new = class_of(population.classes, y)
        if not 0 <= new < fill.size or start[new] + fill[new] == start[new + 1]:
            return NEEDS_REFILING, t, logged, made + 1, 0.0, 0.0
        _refile(population, slot, own, new, y)
        if fill[new] > table.quota[new]:
            patience, overfull = 0, True
    return PAUSED, t, logged, proposals, 0.0, 0.0


@inlined
def _propose_split(
    rng: np.random.Generator, rates: Rates, own: int, x: float, u: float
) -> tuple[float, float, float, float]:
    """The new size, the smaller fragment's share, the rate of that split and its bound."""
    b, bounds = rates.fragmentation, rates.bounds
    if b.address == 0:
        # b depends on x alone, so the new size has a density proportional to y.
        return x * math.sqrt(1 - u), 0.5, x * rate_at(b, x, 0.0), bounds.split[own, 0]
    share, bound = propose_share(rng, u, bounds.split[own], bounds.split_sums[own])
    small, large = share * x, x - share * x
    return small if rng.random() < share else large, share, x * rate_at(b, small, large), bound


@inlined
def _propose_merge(
    rates: Rates, population: Population, table: Table, own: int, other: int, x: float, u: float
) -> tuple[float, float, float]:
    """A partner's size from the class `other`, the rate of that merger and its bound."""
    bound, (edges, density) = rates.bounds.merge[own, other], rates.background
    if edges.size:
        partner = edges[other] * (1 + u)
        node, rest = whole_and_rest(u * (density.shape[1] - 1))
        f = (1 - rest) * density[other, node] + rest * density[other, node + 1]
        return partner, rate_at(rates.coagulation, x, partner) * f, bound
    place = np.uint32(u * table.quota[other])
    if place >= population.buckets.fill[other]:
        return _NOBODY, 0.0, 0.0
    partner = population.filed_sizes[population.buckets.start[other] + place]
    return partner, rate_at(rates.coagulation, x, partner), bound * partner


@inlined
def _refile(population: Population, slot: int, old: int, new: int, size: float) -> None:
    """Move the occupant of a slot to the class `new`. The last of its old class fills the gap."""
    (start, fill, members), filed_sizes = population.buckets, population.filed_sizes
    who = members[slot]
    fill[old] -= 1
    last = start[old] + fill[old]
    members[slot], filed_sizes[slot] = members[last], filed_sizes[last]
    free = start[new] + fill[new]
    members[free], filed_sizes[free] = who, size
    fill[new] += 1
