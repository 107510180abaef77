"""The compiled halves of a step with random rates (section 4.2.1).

Each pair of bins has one log-normal factor for a and one for b, drawn afresh at each step. The
size m h counts to bin m. Factors that no individual could meet are not drawn. The bins are
dealt out to a fixed number of lanes, each with its own stream, and threads take whole lanes.
"""

import math
from typing import Any

import numpy as np

from ..._support.compiled import kernel
from ..._support.validate import Floats, Ints
from .steps import Population, estimate_partners, first_above
from .tables import Tables

LANES = 16


@kernel
def active_bins(population: Population) -> Ints:
    """The bins that hold an individual or offer a partner."""
    estimate_partners(population)
    fill, partners = population.buckets.fill, population.partners
    active, found = np.empty(partners.size, np.int64), 0
    for m in range(partners.size):
        if partners[m] > 0 or (m < fill.size and fill[m] > 0):
            active[found] = m
            found += 1
    return active[:found]


@kernel
def draw_merge_noise(
    rngs: Any, first_lane: int, threads: int, sigma: float, active: Ints, limit: int, noise: Floats
) -> None:
    """Fill noise[i, j] for i ≤ j, the factor of the bins active[i] and active[j]."""
    for lane in range(first_lane, LANES, threads):
        rng = rngs[lane]
        for i in range(lane, active.size, LANES):
            stop = i
            while stop < active.size and active[i] + active[stop] < limit:
                noise[i, stop] = sigma * rng.standard_normal()
                stop += 1
            for j in range(i, stop):
                noise[i, j] = math.exp(noise[i, j])


@kernel
def choose_noisy_moves(
    rngs: Any,
    first_lane: int,
    threads: int,
    sigma: float,
    dt: float,
    active: Ints,
    noise: Floats,
    tables: Tables,
    population: Population,
    rates: Floats,
    moves: tuple[Ints, Ints, Ints],
) -> None:
    """Write each occupied bin's λ, and list its moves from the start of its own bucket on."""
    merge, split, _, _, limit = tables
    (start, fill, _), partners = population.buckets, population.partners
    slots, targets, listed = moves
    running = np.empty(2 * partners.size + fill.size)
    for lane in range(first_lane, LANES, threads):
        rng = rngs[lane]
        for i in range(lane, active.size, LANES):
            source = active[i]
            if source >= fill.size or fill[source] == 0:
                continue
            for k in range(source // 2 + 1):
                running[k] = sigma * rng.standard_normal()
            for k in range(source // 2 + 1):
                running[k] = running[source - k] = math.exp(running[k])
            rate = 0.0
            for k in range(source + 1):
                rate += split[source, k] * running[k]
                running[k] = rate
            end = source + 1
            for j in range(active.size):
                m = active[j]
                if source + m >= limit:
                    break
                rate += merge[source, m] * partners[m] * noise[min(i, j), max(i, j)]
                running[end] = rate
                end += 1
            rates[source] = rate

            left, each, made = fill[source], rate * dt, 0
            while left > 0:
                hazard = rng.standard_exponential()
                if hazard >= left * each:
                    break
                left -= min(int(hazard / each), left - 1) + 1
                k = first_above(running, 0, end, rng.random() * rate)
                slots[start[source] + made] = start[source] + left
                targets[start[source] + made] = (
                    k if k <= source else source + active[k - source - 1]
                )
                made += 1
            listed[source] = made


@kernel
def gather_moves(start: Ints, moves: tuple[Ints, Ints, Ints]) -> int:
    """Close the gaps between the bins' lists, and return how many moves there are."""
    slots, targets, listed = moves
    total = 0
    for source in range(listed.size):
        for index in range(start[source], start[source] + listed[source]):
            slots[total], targets[total] = slots[index], targets[index]
            total += 1
        listed[source] = 0
    return total
