"""The Euler–Maruyama integrator."""

import math
from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from .._support import validate
from .._support.compiled import helper, hot_loop
from .._support.errors import warn_user
from .._support.running import progress, thread_map, uninterrupted
from .._support.streams import spawn_generators
from .._support.validate import Floats
from .equations import unchecked_coefficients
from .paths import Paths, Plan
from .variables import Step, Variable, share_too_rough, stepped, variable_for

_STEPS_PER_SLICE = 20_000_000
_FROZEN_STEPS = 1000
_EDGES_COUNTED = 64  # so few are quicker to compare all at once than to bisect
_LOOKS = 256  # at the sizes, to test the step and any compiled code


@dataclass(frozen=True, kw_only=True)
class EulerMaruyama:
    """Steps of length dt: X gains drift · dt + noise · √dt · (a standard normal number).

    Parameters
    ----------
    variable
        What takes the steps.

        - ``"size"``: X itself, mirrored at 0 if the SDE reflects. If the noise vanishes there as
          √x does, a path that overshoots stays at 0 until the drift has made up for it.
        - ``"log"``: log X, which keeps X positive (and at least 1e-304). It suits noise in
          proportion to X, as in the logistic equation. If drift/X or noise/X is unbounded at 0,
          the steps close to 0 are taken in X.
        - ``"transformed"``: for `niwa_sde`, the paper's Y = 1 − exp(−X/2x̄), staying put where a
          step would pass \\|Y\\| = 1. That rule traps paths, and is here to reproduce figure 10.
        - ``"planar"``: for `niwa_sde`, a point in the plane whose distance from the origin is
          1 − Y. No step is singular, and the tail is right.
    sample_every
        The histogram looks at the paths after every so many steps.

    Notes
    -----
    A saved time within a step gets the part of that step up to it, with the noise from a Brownian
    bridge. A run warns if the drift or the noise changes much within 5 % of its steps.
    """

    dt: float = 1e-3
    variable: Literal["size", "log", "transformed", "planar"] = "size"
    sample_every: int = 10

    def __post_init__(self) -> None:
        validate.positive("dt", self.dt)
        validate.one_of("variable", self.variable, ("size", "log", "transformed", "planar"))
        validate.count("sample_every", self.sample_every)


def integrate(plan: Plan, method: EulerMaruyama) -> Paths:
    """Start again if compiled code proves to differ from Python at a size that the paths met."""
    scale = np.median(abs(plan.start)) or 1.0
    probes = np.append(_some(plan.start), scale * 2.0 ** np.arange(-12.3, 13))
    while True:
        variable = variable_for(plan.sde, method.variable, probes)
        paths, met = _integrate(plan, method, variable)
        probes = np.append(probes, met)
        own = [(code, name, getattr(plan.sde, name)) for name, code in variable.natives]
        if all(code.agrees(name, function, probes) for code, name, function in own):
            break
    if (rough := share_too_rough(plan.sde, variable, met, method.dt)) > 0.05:
        warn_user(
            f"dt = {method.dt:g} is too long for this SDE: its drift or its noise changes much "
            f"within {rough:.0%} of the steps; lower dt, or choose another variable"
        )
    return paths


def _integrate(plan: Plan, method: EulerMaruyama, variable: Variable) -> tuple[Paths, Floats]:
    """The paths, and some of the finite sizes that they met."""
    dt, n, lanes = float(method.dt), plan.start.size, plan.lanes
    whole = validate.step_count(plan.t_end, dt, most=1e15)
    first_sample = int(validate.whole_steps(plan.burn_in, dt))
    sample_every = whole + 2 if plan.edges is None else int(method.sample_every)
    if plan.edges is not None and whole - first_sample < sample_every * plan.stretches:
        raise ValueError(f"sample_every = {sample_every} leaves too few samples; lower it or dt")
    saves = validate.whole_steps(plan.times, dt)
    saves = np.where(plan.times / dt - saves > 1e-12 * saves, plan.times / dt, saves)
    steps = max(whole, math.ceil(saves[-1]))
    advance = _loop_for(variable.step, built_in=not variable.natives)
    rngs = [spawn_generators(seed, 2) for seed in plan.seeds]  # for the steps, and for the bridges
    edges = np.zeros(0) if plan.edges is None else plan.edges
    tallies = np.zeros((len(lanes), plan.stretches, 2, edges.size + 1))
    states, sizes = variable.state(plan.start), np.empty((plan.times.size, n))
    sizes[saves == 0] = plan.start
    schedule = (dt, whole, first_sample, sample_every, saves)
    interpreted = any(code.interpreted for _, code in variable.natives)
    stride = min((2000 if interpreted else _STEPS_PER_SLICE) // n, steps * max(n, 8) // _LOOKS)
    moved, met, done = np.zeros(n, bool), deque[float](maxlen=_LOOKS), 0
    watch_from = max(0, steps - _FROZEN_STEPS)

    def run_lane(lane: int) -> None:
        own = states[lanes[lane]]
        # A copy, so that threads do not write to one cache line, with room for the noises.
        work = (own.copy(), np.zeros(own.size), np.zeros(own.size))
        span, outputs = (done, stop, row), (sizes, lanes[lane].start, edges, tallies[lane])
        uninterrupted(advance, *rngs[lane], work, span, schedule, variable.parameters, *outputs)
        own[:] = work[0]

    with progress(steps, "integrating") as report, thread_map() as in_parallel:
        while done < steps:
            stop = min(done + max(stride, 1), watch_from if done < watch_from else steps)
            row = int(np.searchsorted(saves, done, side="right"))
            before = states.copy() if done >= watch_from else None
            in_parallel(run_lane, range(len(lanes)))
            for _, code in variable.natives:
                code.reraise()
            if before is not None:
                moved |= states != before
            met.extend(_some(states).tolist())
            done = stop
            report(done)

    def as_sizes(some: Any) -> Floats:
        return np.array([variable.step.size(s, variable.parameters) for s in some], float)

    blown_up = ~np.isfinite(states)
    sizes[~np.isfinite(sizes)] = np.inf
    # A path at rest where there is no noise is doing what its equation says.
    resting = as_sizes(states[~moved & ~blown_up])
    trapped = np.count_nonzero(unchecked_coefficients(plan.sde, resting)[1]) if resting.size else 0
    counts, parts = (int(blown_up.sum()), int(trapped)), tallies.reshape(-1, *tallies.shape[2:])
    paths = Paths(plan.sde, method, plan.times, sizes, steps * n, *counts, plan.edges, parts)
    return paths, as_sizes(state for state in met if abs(state) < 700 or variable.state is np.copy)


def _some(values: Floats) -> Floats:
    chosen = values[:: -(-values.size // _LOOKS)]
    return chosen[np.isfinite(chosen)]


@lru_cache(maxsize=64)
def _loop_for(step: Step, built_in: bool) -> Any:
    """The loop with its step inside. A reader's own functions cannot be cached on disk."""
    drift, noise, move, size, mirrored, noises = step

    def advance(
        rng: np.random.Generator,
        bridge: np.random.Generator,
        work: tuple[Floats, Floats, Floats],
        span: tuple[int, int, int],
        schedule: tuple[float, int, int, int, Floats],
        parameters: Any,
        sizes: Floats,
        first: int,
        edges: Floats,
        tallies: Floats,
    ) -> None:
        dt, whole, first_sample, sample_every, saves = schedule  # all but dt are counted in steps
        (own, along, across), (done, stop, row), root = work, span, math.sqrt(dt)
        parts = (drift, noise, move, size, mirrored)  # Numba cannot take them as a constant tuple
        sample = (done // sample_every + 1) * sample_every
        while done < stop:
            # With the draws apart, the steps of several paths overlap in the processor.
            for k in range(own.size):
                along[k] = root * rng.standard_normal()
                if noises == 2:
                    across[k] = root * rng.standard_normal()
            inside = row
            while row < saves.size and saves[row] < done + 1:
                row += 1
            for k in range(own.size if row > inside else 0):
                t = w = w_across = 0.0
                for each in range(inside, row):
                    w = _bridge(bridge, w, t, saves[each] - done, along[k], dt)
                    w_across = _bridge(bridge, w_across, t, saves[each] - done, across[k], dt)
                    t = saves[each] - done
                    state = stepped(parts, own[k], (w, w_across), t * dt, parameters)
                    sizes[each, first + k] = size(state, parameters)
            for k in range(own.size):
                own[k] = stepped(parts, own[k], (along[k], across[k]), dt, parameters)
            done += 1
            while row < saves.size and saves[row] == done:
                for k in range(own.size):
                    sizes[row, first + k] = size(own[k], parameters)
                row += 1
            if done == sample:
                sample += sample_every
                if first_sample < done <= whole:
                    stretch = int((done - first_sample - 1) / (whole - first_sample) * len(tallies))
                    for k in range(own.size):
                        _tally(tallies, stretch, edges, size(own[k], parameters))

    # Loops from the cache that shared a name could be linked to one another's code.
    advance.__qualname__ = "_".join(str(getattr(part, "__name__", part)) for part in step)
    return hot_loop(advance, cached=built_in)


@helper
def _bridge(
    rng: np.random.Generator, w: float, t: float, later: float, end: float, dt: float
) -> float:
    """Brownian motion at the share `later` of a step, given w at the share t and `end` at 1."""
    reach = (later - t) / (1 - t)
    return w + reach * (end - w) + math.sqrt(reach * (1 - later) * dt) * rng.standard_normal()


@helper
def _tally(tallies: Floats, stretch: int, edges: Floats, x: float) -> None:
    low, high = 0, edges.size
    while high - low > _EDGES_COUNTED:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= x else (low, middle)
    slot = low
    for index in range(np.uint64(low), np.uint64(high)):
        slot += edges[index] <= x
    if math.isfinite(x):
        tallies[stretch, 0, slot] += 1
        tallies[stretch, 1, slot] += 1 / x if x > 1e-300 else 0.0
