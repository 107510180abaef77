"""The compiled event loop: wait, propose a jump from upper bounds of the rates, accept or not."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._support.compiled import helper, hot_loop
from ..._support.lanes import LANES, Lanes, draw_numbers, uniform
from ..._support.primitives import choose
from ..._support.validate import Floats
from ..buckets import signed
from ..process import Log
from .majorants import Classes, Rates, class_of, propose_share, rate_at
from .proposals import EXTRA, LUCK, SPLIT, WAIT, Records, draw_ahead, rebuild

PAUSED, NEEDS_REFILING, BAD_MERGE, BAD_SPLIT = range(4)


class Population(NamedTuple):
    """The individuals' places, filed by class, and the table of proposals for them."""

    grading: Classes
    classes: Records
    places: Records
    weights: Floats
    cells: Records
    ahead: Records
    numbers: Floats


@hot_loop
def run_events(
    lanes: Lanes,
    clock: tuple[float, float, float],
    proposals: int,
    rates: Rates,
    population: Population,
    log: Log,
) -> tuple[int, float, float, int, int, float, float]:
    """Return the status, the time, the waste, the jumps logged, the proposals made, and a point.

    `waste` is the share of the proposals that one class may spend on empty places. The point is
    that of a bad rate.
    """
    (t, t_end, waste), (times, who, sizes) = clock, log
    grading, classes, places, weights, cells, ahead, numbers = population
    (edges, density), interacting = rates.background, rates.background.edges.size == 0
    status, x, point = PAUSED, 0.0, 0.0
    made, logged, patience, used, left, mean_wait = 0, np.uint32(0), 0, 0, 0, 0.0
    while made < proposals:
        if patience <= 0:
            # Balance the two reasons to rebuild: a class over its quota, and too much waste.
            waste *= 1.05 if patience < 0 and waste < 1 else 0.95 if waste > 1e-3 else 1.0
            used, total = rebuild(cells, classes, weights, interacting, waste)
            if used == 0:
                t = t_end
                break
            patience, mean_wait, left = used, 1 / (total * rates.speed), 0
        if left == 0:
            draw_numbers(lanes, numbers)
            draw_ahead(numbers, cells, used, classes, places, ahead)
            left = LANES
        made, left = made + 1, left - 1
        draw = np.uint64(left)

        # Wait for the next proposal.
        t += mean_wait * numbers[WAIT, draw]
        if t >= t_end:
            t = t_end
            break

        # It names a place in one class, and either a split or a partner.
        proposal, u = ahead[draw], numbers[EXTRA, draw]
        own, other = classes[proposal.own], proposal.other
        if proposal.place >= own.fill:
            patience -= 1
            continue
        place = places[own.start + proposal.place]
        x = place.size
        if other == SPLIT:
            y, point, rate, bound = _split(lanes, rates, proposal.own, x, u)
        else:
            bound = rates.bounds.merge[proposal.own, other]
            if not interacting:
                point = edges[other] * (1 + u)
                rate = _interpolated(density, other, u)
            elif proposal.partner < classes[other].fill:
                point = places[classes[other].start + proposal.partner].size
                rate, bound = 1.0, bound * point
            else:
                patience -= 1
                continue
            y, rate = x + point, rate * rate_at(rates.coagulation, x, point)
        if not 0 <= rate <= bound:
            status = BAD_SPLIT if other == SPLIT else BAD_MERGE
            break

        # Accept it with the chance rate / bound. A refusal is a jump to the same size that is not
        # logged, which is quicker than a branch that the processor cannot foresee.
        accepted = numbers[LUCK, draw] * bound < rate
        y = choose(accepted, y, x)
        times[logged], who[logged], sizes[logged], place.size = t, place.who, y, y
        logged = np.uint32(logged + accepted)
        key = np.uint64(class_of(grading, y))
        if (
            key >= np.uint64(classes.size)
            or classes[key].start + classes[key].fill == classes[key].end
        ):
            status = NEEDS_REFILING
            break
        _refile(places, place, own, classes[key])
        if classes[key].fill > classes[key].quota:
            patience = -1
    return status, t, waste, signed(logged), made, x, point


@helper
def _split(
    lanes: Lanes, rates: Rates, own: int, x: float, u: float
) -> tuple[float, float, float, float]:
    """The new size, the smaller fragment's share, the rate of that split and its bound."""
    b, bounds = rates.fragmentation, rates.bounds
    if b.address == 0:
        # b depends on x alone, so the new size has a density proportional to y.
        return x * math.sqrt(1 - u), 0.5, x * rate_at(b, x, 0.0), bounds.split[own, 0]
    share, bound = propose_share(bounds.split, bounds.split_sums, own, u, uniform(lanes, 0))
    small, large = share * x, x - share * x
    return small if uniform(lanes, 0) < share else large, share, x * rate_at(b, small, large), bound


@helper
def _interpolated(density: Floats, octave: int, u: float) -> float:
    spot = u * (density.shape[1] - 1)
    node = np.uint32(spot)
    low = density[octave, node]
    return low + (spot - node) * (density[octave, node + 1] - low)


@helper
def _refile(places: Records, place: Any, old: Any, new: Any) -> None:
    """Move the occupant of a place to the class `new`. The last of its old class fills the gap."""
    size, who = place.size, place.who
    old.fill -= 1
    last = places[old.start + old.fill]
    place.size, place.who = last.size, last.who
    free = places[new.start + new.fill]
    free.size, free.who = size, who
    new.fill += 1


@hot_loop
def file_by_class(
    sizes: Floats, who: Any, grading: Classes, classes: Records, places: Records
) -> None:
    for k in range(sizes.size):
        each = classes[np.uint64(class_of(grading, sizes[k]))]
        place = places[each.start + each.fill]
        place.size, place.who = sizes[k], who[k]
        each.fill += 1
