"""The Euler–Maruyama integrator."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numba
import numpy as np

from .._support import validate
from .._support.running import call_kernel, progress, thread_map
from .._support.validate import Floats, Ints
from .paths import Paths, Plan
from .variables import variable_for

_STEPS_PER_SLICE = 20_000_000
_FROZEN_STEPS = 1000


@dataclass(frozen=True, kw_only=True)
class EulerMaruyama:
    """Steps of length dt: X gains drift · dt + noise · √dt · (a standard normal number).

    Parameters
    ----------
    variable
        What takes the steps.

        - ``"size"``: X itself, mirrored at 0 if the SDE reflects.
        - ``"log"``: log X, which keeps X positive (and at least 1e-304). It suits noise that
          vanishes at 0, as in the logistic equation.
        - ``"transformed"``: for `niwa_sde`, the paper's Y = 1 − exp(−X/2x̄), staying put where a
          step would pass \\|Y\\| = 1. That rule traps paths, and is here to reproduce figure 10.
        - ``"planar"``: for `niwa_sde`, a point in the plane whose distance from the origin is
          1 − Y. No step is singular, and the tail is right.
    sample_every
        The histogram looks at the paths after every so many steps.
    """

    dt: float = 1e-3
    variable: Literal["size", "log", "transformed", "planar"] = "size"
    sample_every: int = 10

    def __post_init__(self) -> None:
        validate.positive("dt", self.dt)
        validate.one_of("variable", self.variable, ("size", "log", "transformed", "planar"))
        validate.count("sample_every", self.sample_every)


def integrate(plan: Plan, method: EulerMaruyama) -> Paths:
    dt, n, lanes = float(method.dt), plan.start.size, plan.lanes
    steps = validate.step_count(plan.t_end, dt, most=1e15)
    first_sample = int(validate.whole_steps(plan.burn_in, dt))
    sample_every = steps + 1 if plan.edges is None else int(method.sample_every)
    if plan.edges is not None and steps - first_sample < sample_every * plan.stretches:
        raise ValueError(f"sample_every = {sample_every} leaves too few samples; lower it or dt")
    variable = variable_for(plan.sde, method.variable)
    advance = _loop_for(variable.step, variable.size, variable.noises)
    interpreted = any(code.interpreted for code in variable.natives)
    edges = np.zeros(0) if plan.edges is None else plan.edges
    tallies = np.zeros((len(lanes), plan.stretches, 2, edges.size + 1))
    saves = validate.whole_steps(plan.times, dt).astype(np.int64)
    states, sizes = variable.state(plan.start), np.empty((plan.times.size, n))
    sizes[saves == 0] = plan.start
    schedule = (dt, steps, first_sample, sample_every, saves)
    moved = np.zeros(n, bool)
    watch_from, done = max(0, steps - _FROZEN_STEPS), 0

    with progress(steps, "integrating") as report, thread_map() as in_parallel:
        while done < steps:
            stride = max(1, (2000 if interpreted else _STEPS_PER_SLICE) // n)
            stop = min(done + stride, watch_from if done < watch_from else steps)
            before = states.copy() if done >= watch_from else None

            def run_lane(lane: int, span: tuple[int, int] = (done, stop)) -> None:
                paths = (plan.rngs[lane], states, (lanes[lane].start, lanes[lane].stop))
                outputs = (sizes, edges, tallies[lane])
                call_kernel(advance, *paths, span, schedule, variable.parameters, *outputs)

            in_parallel(run_lane, range(len(lanes)))
            for code in variable.natives:
                code.reraise()
            if before is not None:
                moved |= states != before
            done = stop
            report(done)

    blown_up = ~np.isfinite(states)
    sizes[~np.isfinite(sizes)] = np.inf
    trapped = ~moved & ~blown_up
    # A path at rest where there is no noise is doing what its equation says.
    trapped[trapped] = [
        plan.sde.noise(variable.size(s, variable.parameters)) != 0 for s in states[trapped]
    ]
    counts = (int(blown_up.sum()), int(trapped.sum()))
    parts = tallies.reshape(-1, *tallies.shape[2:])
    return Paths(plan.sde, method, plan.times, sizes, steps * n, *counts, plan.edges, parts)


@lru_cache(maxsize=64)
def _loop_for(step: Any, size: Any, noises: int) -> Any:
    """The loop is compiled with its step inside, once in each process."""

    @numba.njit(nogil=True, error_model="numpy")
    def advance(
        rng: np.random.Generator,
        states: Floats,
        lane: tuple[int, int],
        span: tuple[int, int],
        schedule: tuple[float, int, int, int, Ints],
        parameters: Any,
        sizes: Floats,
        edges: Floats,
        tallies: Floats,
    ) -> None:
        dt, steps, first_sample, sample_every, saves = schedule
        # A copy, so that threads do not write to one cache line.
        own, root, done = states[lane[0] : lane[1]].copy(), math.sqrt(dt), span[0]
        row = np.searchsorted(saves, done, side="right")
        while done < span[1]:
            sample = (done // sample_every + 1) * sample_every
            stop = min(span[1], sample, saves[row] if row < saves.size else steps)
            for _ in range(stop - done):
                for k in range(own.size):
                    dw = root * rng.standard_normal()
                    across = root * rng.standard_normal() if noises == 2 else 0.0
                    own[k] = step(own[k], dw, across, dt, parameters)
            done = stop
            while row < saves.size and saves[row] == done:
                for k in range(own.size):
                    sizes[row, lane[0] + k] = size(own[k], parameters)
                row += 1
            if done == sample and done > first_sample:
                stretch = int((done - first_sample - 1) / (steps - first_sample) * len(tallies))
                for k in range(own.size):
                    x = size(own[k], parameters)
                    if math.isfinite(x):
                        slot = np.searchsorted(edges, x, side="right")
                        tallies[stretch, 0, slot] += 1
                        tallies[stretch, 1, slot] += 1 / x
        for k in range(own.size):
            states[lane[0] + k] = own[k]

    return advance
