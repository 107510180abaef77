"""The paper's steps with random rates (section 4.2.1).

Each pair of bins has one log-normal factor for a and one for b, drawn afresh at each step. The
size m h counts to bin m. Factors that no individual could meet are not drawn.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._support.compiled import kernel
from ..._support.running import ThreadMap
from ..._support.streams import spawn_generators
from ..._support.validate import Floats
from ..buckets import signed
from ..process import Log
from .steps import Moves, Population, apply_moves, estimate_partners, first_above
from .tables import Tables

_CHUNKS = 16
_USUAL_SUPPLY = 2**21


class NoiseSupply:
    """Two buffers of log-normal factors: while steps use one, the other cores fill the next.

    A single step is too short to share out between threads. Each chunk of a buffer has its own
    stream, so the thread count does not matter.
    """

    def __init__(self, sigma: float, rng: np.random.Generator, thread_map: ThreadMap) -> None:
        self.sigma, self.thread_map = sigma, thread_map
        self.rngs = spawn_generators(rng, _CHUNKS)
        self.ready = self.spare = np.empty(0)

    def reserve(self, per_step: int, steps: int) -> None:
        size = max(per_step, min(per_step * steps, _USUAL_SUPPLY))
        if size > self.ready.size:
            self.ready, self.spare = np.empty(size), np.empty(size)
            self.spend(lambda _: None)

    def spend(self, consume: Callable[[Floats], Any]) -> Any:
        tasks = [partial(consume, self.ready)]
        for rng, chunk in zip(self.rngs, np.array_split(self.spare, _CHUNKS), strict=True):
            tasks.append(partial(_draw_factors, rng, self.sigma, chunk))
        result = self.thread_map(lambda task: task(), tasks)[0]
        self.ready, self.spare = self.spare, self.ready
        return result


def factors_per_step(tables: Tables) -> int:
    """The most that one step can use."""
    bins, moves = tables.merge.shape
    merging = min(moves * (moves + 1) // 2, (tables.limit + 1) ** 2 // 4)
    return merging + (bins + 1) ** 2 // 4


@kernel
def _draw_factors(rng: np.random.Generator, sigma: float, factors: Floats) -> None:
    for i in range(factors.size):
        factors[i] = sigma * rng.standard_normal()
    for i in range(factors.size):
        factors[i] = math.exp(factors[i])


@kernel
def run_noisy_steps(
    rng: np.random.Generator,
    clock: tuple[int, int, float],
    tables: Tables,
    population: Population,
    log: Log,
    rates: Floats,
    reserve: int,
    factors: Floats,
) -> tuple[int, int, bool]:
    """Like `run_steps`, while `factors` last. It leaves each bin's latest λ in `rates`."""
    (step, stop, dt), (merge, split, _, _, limit) = clock, tables
    (start, fill, _), partners = population.buckets, population.partners
    n = population.bins.size
    active, rows = np.empty(partners.size, np.uint32), np.empty(partners.size, np.int64)
    running = np.empty(partners.size + fill.size)
    slots, targets = np.empty(n, np.int64), np.empty(n, np.int64)
    logged = used = 0
    while step < stop and logged + n <= log[0].size and used + reserve <= factors.size:
        estimate_partners(population)
        found = 0
        for m in range(partners.size):
            if m < limit and (partners[m] > 0 or (m < fill.size and fill[m] > 0)):
                active[found] = m
                found += 1
        # For i ≤ j, the bins active[i] and active[j] merge with the factor at rows[i] + j.
        reach = found
        for i in range(found):
            while reach > 0 and active[i] + active[reach - 1] >= limit:
                reach -= 1
            rows[i] = used - i
            used += max(reach - i, 0)

        moves = 0
        for i in range(found):
            source = signed(active[i])
            if source >= fill.size or fill[source] == 0:
                continue
            rate = 0.0
            for k in range(source + 1):
                rate += split[source, k] * factors[np.uint64(used + min(k, source - k))]
                running[k] = rate
            used += source // 2 + 1
            end = source + 1
            for j in range(found):
                m = active[j]
                if source + m >= limit:
                    break
                factor = factors[np.uint64(rows[j] + i if j < i else rows[i] + j)]
                rate += merge[source, m] * partners[m] * factor
                running[end] = rate
                end += 1
            rates[source] = rate

            left, each = signed(fill[source]), rate * dt
            while left > 0:
                hazard = rng.standard_exponential()
                if hazard >= left * each:
                    break
                left -= min(int(hazard / each), left - 1) + 1
                k = first_above(running, 0, end, rng.random() * rate)
                slots[moves] = start[source] + left
                targets[moves] = k if k <= source else source + active[k - source - 1]
                moves += 1

        step += 1
        logged, outgrown = apply_moves(
            population, Moves(slots, targets), moves, step * dt, log, logged
        )
        if outgrown:
            return step, logged, True
    return step, logged, False
