"""The paper's steps with random rates that last one step (section 4.2.1).

An individual's move is the first arrival among Poisson clocks, one for each target. Each unordered
pair of bins (i, j) has one log-normal factor ξ for merging and one for splitting. If the clocks
that share a factor have c arrivals in a step on average without it, they have Poisson(cξ) with it.

A factor with no arrival need not be drawn. So one with c E[ξ] ≤ 1/2 is proposed at the rate
BOOST · c E[ξ], drawn from its size-biased law, and accepted with the chance that leaves it the
right odds of an arrival. The others are drawn outright. That keeps the law, and a step costs what
its jumps cost. Where it would cost more than drawing every factor, `dense_step` does so.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.compiled import helper, hot_loop, subroutine
from ..._support.lanes import Lanes
from ..._support.validate import Floats, Ints
from ..buckets import Indices, signed
from ..process import Log
from .bounds import STAYS, Bounds, Population, first_above, propose, update_bounds
from .dense_step import Scratch, dense_step, new_scratch
from .steps import Moves, apply_moves, may_go_on
from .tables import MERGE, SPLIT, Tables, split_rate

# 1 − exp(−BOOST · x) ≥ x up to x = 1/2, so the chance to accept is at most 1.
_BOOST = 1.39
# A factor serves two targets, and is drawn outright if either expects more arrivals than this.
_BUSY = 0.25
_FACTORS_PER_PROPOSAL = 80.0  # that cost the same time


class Noise(NamedTuple):
    """`drawn` marks the factors of this step, and `marks` lists them, to be cleared after it.

    For each place in the buckets, `first` is the time of the earliest arrival so far, in steps,
    and `target` is where that leads. `reached` marks the bins with an arrival, and then says if
    there is any. The noise-free hazards of the bins, laid end to end, finish at `ends`.
    """

    sigma: float
    factors_per_proposal: float
    drawn: NDArray[np.bool_]
    marks: Ints
    first: Floats
    target: Ints
    reached: NDArray[np.bool_]
    ends: Floats
    scratch: Scratch
    lanes: Lanes


def new_noise(sigma: float, tables: Tables, population: Population, lanes: Lanes) -> Noise:
    (bins, moves), places = tables.merge.shape, population.buckets.members.size
    return Noise(
        sigma,
        _FACTORS_PER_PROPOSAL,
        drawn=np.zeros(2 * moves**2, bool),
        marks=np.zeros(1 + moves * (moves + 1), np.int64),
        first=np.ones(places),
        target=np.empty(places, np.int64),
        reached=np.zeros(bins + 1, bool),
        ends=np.zeros(bins),
        scratch=new_scratch(tables),
        lanes=lanes,
    )


@hot_loop
def run_noisy_steps(
    rng: np.random.Generator,
    clock: tuple[int, int, float],
    tables: Tables,
    population: Population,
    bounds: Bounds,
    moves: Moves,
    log: Log,
    noise: Noise,
) -> tuple[int, int, bool]:
    """Like `run_steps`."""
    (step, stop, dt), fill = clock, population.buckets.fill
    mean_dt = dt * math.exp(noise.sigma**2 / 2)
    logged, work, outgrown, moved = signed(0), signed(0), False, signed(0)
    expected, busiest, factors = 0.0, 0.0, 0
    while step < stop and not outgrown and may_go_on(population, log, logged, work):
        if work == 0 or moved:
            if work == 0 or not population.fixed:
                update_bounds(tables, population, bounds, moved)
            # The arrivals, at most; the most in one bin; and what a dense step would draw
            expected, busiest, factors = _expect(fill, bounds.total, mean_dt, noise.ends)

        if expected * noise.factors_per_proposal > factors:
            moved = dense_step(
                noise.lanes, dt, noise.sigma, tables, population, moves, noise.scratch
            )
            work += 4 * factors
        else:
            hazard = rng.standard_exponential()
            if busiest <= _BUSY:  # go straight to the next step with a proposal
                if hazard >= (stop - step) * _BOOST * expected:
                    return stop, logged, False
                step = min(step + int(hazard / (_BOOST * expected)), stop - 1)
                hazard = -math.log1p(rng.random() * math.expm1(-_BOOST * expected))
            else:
                _draw_busy_factors(rng, dt, tables, population, bounds, noise)
            _propose_factors(rng, dt, hazard / _BOOST, tables, population, bounds, noise)
            moved = _take_first_arrivals(population, moves, noise)
            work += int(50 * expected)

        step, work = step + 1, work + (4 * fill.size if moved or busiest > _BUSY else 50)
        logged, outgrown = apply_moves(population, moves, moved, step * dt, log, logged)
    return step, logged, outgrown


@subroutine
def _expect(fill: Indices, rates: Floats, mean_dt: float, ends: Floats) -> tuple[float, float, int]:
    so_far, busiest, occupied = 0.0, 0.0, 0
    for source in range(fill.size):
        own = fill[source] * mean_dt * rates[source]
        so_far, busiest = so_far + own, own if own > busiest else busiest
        ends[source], occupied = so_far, occupied + (fill[source] > 0)
    return so_far, busiest, occupied * (fill.size // 2)


@subroutine
def _draw_busy_factors(
    rng: np.random.Generator,
    dt: float,
    tables: Tables,
    population: Population,
    bounds: Bounds,
    noise: Noise,
) -> None:
    fill, mean_dt = population.buckets.fill, dt * math.exp(noise.sigma**2 / 2)
    for source in range(fill.size):
        scale = fill[source] * mean_dt
        if scale * bounds.total[source] <= _BUSY:
            continue
        for k in range(source + 1 if scale * bounds.splitting[source] > _BUSY else 0):
            if scale * split_rate(tables, source, k) > _BUSY:
                _draw(rng, dt, (SPLIT, k, source - k), False, tables, population, noise)
        for block in range(bounds.block_weights.size):
            if scale * bounds.block_weights[block] * tables.ceilings[block, source] > _BUSY:
                for m in range(tables.blocks[block], tables.blocks[block + 1]):
                    if scale * _clock(tables, population, MERGE, source, m)[2] > _BUSY:
                        _draw(rng, dt, (MERGE, source, m), False, tables, population, noise)


@subroutine
def _propose_factors(
    rng: np.random.Generator,
    dt: float,
    point: float,
    tables: Tables,
    population: Population,
    bounds: Bounds,
    noise: Noise,
) -> None:
    """Walk through everyone's noise-free hazards, scaled up. Each arrival names a factor."""
    while point < noise.ends[-1]:
        source = first_above(noise.ends, signed(0), noise.ends.size, point)
        k = propose(tables, bounds, source, rng.random() * bounds.total[source], rng.random())
        if k != STAYS:
            factor = (MERGE, source, k - source) if k > source else (SPLIT, k, source - k)
            _draw(rng, dt, factor, True, tables, population, noise)
        point += rng.standard_exponential() / _BOOST


@subroutine
def _draw(
    rng: np.random.Generator,
    dt: float,
    factor: tuple[int, int, int],
    proposed: bool,
    tables: Tables,
    population: Population,
    noise: Noise,
) -> None:
    """Draw a factor unless this step has done so, and let the clocks that share it ring."""
    (kind, i, j), sigma, size = factor, noise.sigma, population.partners.size
    key = (kind * size + min(i, j)) * size + max(i, j)
    if noise.drawn[key]:
        return
    noise.marks[0] += 1
    noise.drawn[key], noise.marks[noise.marks[0]] = True, key
    clocks = _clock(tables, population, kind, i, j), _clock(tables, population, kind, j, i)
    fill, sides = population.buckets.fill, 1 if i == j else 2

    # The clocks' hazards lie end to end, and `position` is the first arrival along them.
    if proposed:
        c, mean = 0.0, math.exp(sigma**2 / 2)
        for side in range(sides):
            c += fill[clocks[side][0]] * clocks[side][2] * dt
        xi = math.exp(sigma * (rng.standard_normal() + sigma))
        # This accepts if it is below 1 − exp(−cξ), and is then uniform up to there.
        level = rng.random() * xi / mean * -math.expm1(-_BOOST * c * mean)
        position = -math.log1p(-level) if level < 1 else math.inf
    else:
        xi, position = math.exp(sigma * rng.standard_normal()), rng.standard_exponential()

    for side in range(sides):
        source, target, rate = clocks[side]
        left, each = signed(fill[source]), rate * xi * dt
        while position < left * each:
            skipped = min(int(position / each), left - 1)
            left -= skipped + 1
            slot, time = population.buckets.start[source] + left, position / each - skipped
            if time < noise.first[slot]:
                noise.first[slot], noise.target[slot] = time, target
                noise.reached[source] = noise.reached[-1] = True
            position = rng.standard_exponential()
        position -= left * each


@helper
def _clock(tables: Tables, population: Population, kind: int, i: int, j: int) -> Any:
    """The source, the target and the noise-free rate of i + j → one group, or of one group → i."""
    if kind == SPLIT:
        return i + j, i, split_rate(tables, i + j, i)
    if i >= tables.merge.shape[0] or i + j >= tables.limit:
        return 0, 0, 0.0
    return i, i + j, tables.merge[i, j] * population.partners[j]


@subroutine
def _take_first_arrivals(population: Population, moves: Moves, noise: Noise) -> int:
    """List the moves of the step, and clear its marks."""
    (start, fill, _), moved = population.buckets, 0
    for source in range(fill.size if noise.reached[-1] else 0):
        if noise.reached[source]:
            noise.reached[source] = False
            for back in range(signed(fill[source])):
                slot = signed(start[source] + fill[source]) - 1 - back
                if noise.first[slot] < 1:
                    moves.slots[moved], moves.targets[moved] = slot, noise.target[slot]
                    noise.first[slot], moved = 1.0, moved + 1
    for mark in range(1, noise.marks[0] + 1):
        noise.drawn[noise.marks[mark]] = False
    noise.marks[0], noise.reached[-1] = 0, False
    return moved
