"""The Euler–Maruyama integrator.

It takes the steps of `plain.euler_maruyama`. It differs in drawing its normal numbers in bulk, so
that several paths step at once in vector instructions, and in dealing the paths out to all cores.
It also saves the paths at given times, and collects their histogram as they go.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from .._support import validate
from .._support.compiled import kernel
from .._support.errors import warn_user
from .._support.lanes import (
    LANES,
    Lanes,
    count_below,
    draw_normals,
    new_lanes,
    normal_pair,
    uniform,
)
from .._support.native import NativeFunction, native_function
from .._support.running import Report, run_tasks
from .._support.streams import spawn_generators
from .._support.validate import Floats
from . import variables
from .equations import Formula, unchecked_coefficients
from .paths import Paths, Plan
from .variables import PLANAR, euler_step, size_of

_STEPS_PER_SLICE = 5_000_000
_FROZEN_STEPS = 1000
_LOOKS = 256  # at the sizes, to test the step and any compiled code


@dataclass(frozen=True, kw_only=True)
class EulerMaruyama:
    """Steps of length dt: X gains drift · dt + noise · √dt · (a standard normal number).

    Parameters
    ----------
    variable
        What takes the steps.

        - ``"size"``: X itself, mirrored at 0 if the SDE reflects. If the noise vanishes there as
          √x does, a path that overshoots stays at 0 until the drift has made up for it
          (full truncation).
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
    scale = float(np.median(abs(plan.start))) or 1.0
    variable = variables.variable_for(plan.sde, method.variable, scale)
    probes = np.append(_some(plan.start, _LOOKS), scale * 2.0 ** np.arange(-12.3, 13))
    both = {"drift": plan.sde.drift, "noise": plan.sde.noise}
    own = {name: each for name, each in both.items() if not isinstance(each, Formula)}
    while True:
        natives = {name: native_function(name, each, probes) for name, each in own.items()}
        paths, met = _integrate(plan, method, variable, natives)
        probes = np.append(probes, met)
        if all(natives[name].agrees(name, each, probes) for name, each in own.items()):
            break
    if (rough := variables.share_too_rough(plan.sde, variable, met, method.dt)) > 0.05:
        warn_user(
            f"dt = {method.dt:g} is too long for this SDE: its drift or its noise changes much "
            f"within {rough:.0%} of the steps; lower dt, or choose another variable"
        )
    return paths


def _integrate(
    plan: Plan, method: EulerMaruyama, variable: int, natives: dict[str, NativeFunction]
) -> tuple[Paths, Floats]:
    """The paths, and some of the finite sizes that they met."""
    dt, n, batches = float(method.dt), plan.start.size, plan.batches
    whole = validate.step_count(plan.t_end, dt, most=1e15)
    first_sample = int(validate.whole_steps(plan.burn_in, dt))
    sample_every = whole + 2 if plan.edges is None else int(method.sample_every)
    if plan.edges is not None and whole - first_sample < sample_every * plan.stretches:
        raise ValueError(f"sample_every = {sample_every} leaves too few samples; lower it or dt")
    saves = validate.whole_steps(plan.times, dt)
    saves = np.where(plan.times / dt - saves > 1e-12 * saves, plan.times / dt, saves)
    steps, schedule = max(whole, math.ceil(saves[-1])), (dt, whole, first_sample, sample_every)

    functions, parameters = zip(
        *(_compiled_form(plan, name, natives) for name in ("drift", "noise")), strict=True
    )
    if variable >= variables.TRANSFORMED:
        functions = variables.radial_growth, variables.radial_noise
    advance = _loop_for(variable, *functions, cached=not natives)
    edges = np.zeros(0) if plan.edges is None else plan.edges
    tallies = np.zeros((len(batches), plan.stretches, 2, edges.size + 1))
    sizes = np.empty((plan.times.size, n))
    sizes[saves == 0] = plan.start
    most = 2000 if any(code.interpreted for code in natives.values()) else _STEPS_PER_SLICE
    stride = max(1, min(most * len(batches) // n, steps * max(n, 8) // _LOOKS))

    def run_batch(index: int, report: Report) -> tuple[Floats, Floats, Floats]:
        """The last sizes, those of the paths that no longer move, and some that were met."""
        states = before = variables.states_of(variable, plan.start[batches[index]], parameters[0])
        # The steps and the Brownian bridges have a stream each, so that saving changes no path.
        streams = tuple(map(new_lanes, spawn_generators(plan.seeds[index], 2)))
        normals = np.empty(2 * LANES * (8 + states.size // LANES))
        x, met, done, used = np.empty(states.size), list[float](), 0, normals.size
        outputs = (saves, sizes, batches[index].start, edges, tallies[index])
        while done < steps:
            stop = min(done + stride, steps - _FROZEN_STEPS * (done < steps - _FROZEN_STEPS))
            if done == max(0, steps - _FROZEN_STEPS):
                before = states.copy()
            span = (done, stop, int(np.searchsorted(saves, done, side="right")), used)
            done, used = (
                stop,
                advance(streams, normals, states, x, span, schedule, parameters, outputs),
            )
            for code in natives.values():
                code.reraise()
            met = [*met, *_some(x, _LOOKS // len(batches))][-_LOOKS // len(batches) :]
            report(done)
        return states, x[(states == before) & np.isfinite(states)], np.array(met)

    outcomes = zip(*run_tasks(run_batch, len(batches), steps, "integrating"), strict=True)
    states, resting, met = map(np.concatenate, outcomes)
    sizes[~np.isfinite(sizes)] = np.inf
    # A path at rest where there is no noise is doing what its equation says.
    trapped = np.count_nonzero(unchecked_coefficients(plan.sde, resting)[1]) if resting.size else 0
    counts = int(np.sum(~np.isfinite(states))), int(trapped)
    parts = tallies.reshape(-1, *tallies.shape[2:])
    paths = Paths(plan.sde, method, plan.times, sizes, steps * n, *counts, plan.edges, parts)
    return paths, met[abs(np.log(met)) < 699] if variable == variables.LOG else met


def _compiled_form(plan: Plan, name: str, natives: dict[str, NativeFunction]) -> tuple[Any, Any]:
    """The drift or the noise as a function of a size and parameters, and those parameters."""
    if name in natives:
        return natives[name].jitted, (0.0, 0.0, 0.0)
    return getattr(plan.sde, name).function, getattr(plan.sde, name).parameters


def _some(values: Floats, most: int) -> Floats:
    chosen = values[:: -(-values.size // most)]
    return chosen[np.isfinite(chosen)]


@lru_cache(maxsize=64)
def _loop_for(variable: int, drift: Any, noise: Any, cached: bool) -> Any:
    """The loop with its SDE inside. A reader's own functions cannot be cached on disk."""
    noises = 2 if variable == PLANAR else 1

    def advance(
        streams: tuple[Lanes, Lanes],
        normals: Floats,
        states: Floats,
        x: Floats,
        span: tuple[int, int, int, int],
        schedule: tuple[float, int, int, int],
        parameters: Any,
        outputs: tuple[Floats, Floats, int, Floats, Floats],
    ) -> int:
        """Take some steps, and leave the sizes in x. Return how many of the normals are used."""
        dt, whole, first_sample, sample_every = schedule  # all times but dt are counted in steps
        (done, stop, row, used), (saves, sizes, first, edges, tallies) = span, outputs
        (of_drift, of_noise), n, root = parameters, states.size, math.sqrt(dt)
        sample = (done // sample_every + 1) * sample_every
        for k in range(n):
            x[k] = size_of(variable, states[k], of_drift)
        while done < stop:
            if used + noises * n > normals.size:
                draw_normals(streams[0], normals, normals.size)
                used = 0
            z, z2 = normals[used:], normals[used + (noises - 1) * n :]
            used += noises * n

            # A saved time within this step gets its part of the noise, from a Brownian bridge.
            inside = row
            while row < saves.size and saves[row] < done + 1:
                row += 1
            for k in range(n if row > inside else 0):
                a, b, t, w, w2 = drift(x[k], of_drift), noise(x[k], of_noise), 0.0, 0.0, 0.0
                for each in range(inside, row):
                    share, t = (saves[each] - done - t) / (1 - t), saves[each] - done
                    spread, lane = math.sqrt(share * (1 - t)), k % LANES
                    new, new2 = normal_pair(uniform(streams[1], lane), uniform(streams[1], lane))
                    w, w2 = (
                        w + share * (z[k] - w) + spread * new,
                        w2 + share * (z2[k] - w2) + spread * new2,
                    )
                    state = euler_step(variable, states[k], x[k], a, b, t * dt, root * w, root * w2)
                    sizes[each, first + k] = size_of(variable, state, of_drift)

            for k in range(n):
                a, b = drift(x[k], of_drift), noise(x[k], of_noise)
                state = euler_step(variable, states[k], x[k], a, b, dt, root * z[k], root * z2[k])
                states[k], x[k] = state, size_of(variable, state, of_drift)
            done += 1

            while row < saves.size and saves[row] == done:
                for k in range(n):
                    sizes[row, first + k] = x[k]
                row += 1
            if done == sample:
                sample += sample_every
                stretch = int((done - first_sample - 1) / (whole - first_sample) * len(tallies))
                for k in range(n if first_sample < done <= whole else 0):
                    slot = np.uint64(count_below(edges, edges.size, x[k]))
                    tallies[stretch, 0, slot] += math.isfinite(x[k])
                    tallies[stretch, 1, slot] += 1 / x[k] if x[k] > 1e-300 else 0.0
        return used

    # Loops from the cache that shared a name could be linked to one another's code.
    advance.__qualname__ = f"{drift.__name__}_{noise.__name__}_{variable}"
    return kernel(advance, cached=cached)
