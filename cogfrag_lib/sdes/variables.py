"""One Euler–Maruyama step, in each of the variables in which it can be taken."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from .._support.compiled import helper
from .._support.lanes import minus_log
from .._support.native import NativeFunction, native_function
from .._support.validate import Floats
from .equations import (
    SDE,
    Formula,
    Parameters,
    niwa_sde_parameters,
    unchecked_coefficients,
)

Coefficients = tuple[float, float, float]
Pair = tuple[float, float]


class Step(NamedTuple):
    """The parts of a step, for `stepped`. The move reads the first `noises` of a pair dW."""

    drift: Any
    noise: Any
    move: Any
    size: Any
    mirrored: bool = False
    noises: int = 1


class Variable(NamedTuple):
    """`state` is the inverse of `step.size`, on arrays."""

    step: Step
    state: Callable[[Floats], Floats]
    parameters: tuple[Parameters, Parameters]
    natives: tuple[tuple[str, NativeFunction], ...] = ()


def variable_for(sde: SDE, name: str, probes: Floats) -> Variable:
    """`probes` are sizes that the paths meet. They set the scale, and test any compiled code."""
    move: Any
    if name in ("transformed", "planar"):
        niwa = niwa_sde_parameters(sde)
        if niwa is None:
            raise ValueError(
                f"variable = {name!r} needs cf.niwa_sde, not {sde}; use 'size' or 'log'"
            )
        move, noises = (_planar_move, 2) if name == "planar" else (_stay_put_move, 1)
        step = Step(_radial_growth, _radial_noise, move, _from_radius, noises=noises)
        return Variable(step, lambda x: np.exp(-x / (2 * niwa[1])), (niwa, niwa))

    sources, parameters, natives = [], [], []
    for label, function in [("drift", sde.drift), ("noise", sde.noise)]:
        if isinstance(function, Formula):
            sources.append(function.function)
        else:
            natives.append((label, native_function(label, function, probes)))
            sources.append(_ignoring_parameters(natives[-1][1].jitted))
        parameters.append(getattr(function, "parameters", (0.0, 0.0, 0.0)))
    drift, noise = sources
    steep, vanishes = _near_zero(sde, float(np.median(abs(probes))))
    move = _log_move_where_gentle if name == "log" else _size_move
    if in_logs := name == "log" and not steep:
        step = Step(drift, noise, _log_move, _from_log)
    elif sde.reflect and vanishes:  # a mirror would add size, so an overshoot is kept as a debt
        step = Step(drift, noise, move, _above_zero if name == "log" else _positive_part)
    else:
        step = Step(drift, noise, move, _itself, mirrored=sde.reflect)
    state: Any = np.log if in_logs else np.copy
    return Variable(step, state, (parameters[0], parameters[1]), tuple(natives))


def _near_zero(sde: SDE, scale: float) -> tuple[bool, bool]:
    """Whether drift/x or noise/x is unbounded at 0, and whether the noise vanishes as √x does."""
    x = scale * np.array([1e-6, 1e-12, 0])
    drift, noise = np.abs(unchecked_coefficients(sde, x))
    steep_drift, steep_noise = (1e6 * each[1] > 2 * each[0] for each in (drift, noise))
    return steep_drift or steep_noise, steep_noise and noise[2] == 0 and np.isfinite(drift[2])


def share_too_rough(sde: SDE, variable: Variable, sizes: Floats, dt: float) -> float:
    """The share of these sizes from which the drift or the noise changes much within a step."""
    if variable.step.size is _from_radius or not sizes.size:
        return 0.0
    in_logs = variable.step.size is _from_log

    def coefficients(x: Floats) -> tuple[Floats, Floats]:
        drift, noise = unchecked_coefficients(sde, x)
        if in_logs:
            drift, noise = drift / x - (noise / x) ** 2 / 2, noise / x
        return drift * dt, noise * dt**0.5

    with np.errstate(all="ignore"):
        drift, noise = coefficients(sizes)
        reach = abs(drift) + abs(noise)
        new_drift, new_noise = coefficients(sizes * np.exp(reach) if in_logs else sizes + reach)
        rough = abs(new_drift - drift) > 0.1 * reach
        if variable.step.size not in (_positive_part, _above_zero):  # those steps allow for it
            rough |= abs(new_noise - noise) > 0.5 * reach
    return float(np.mean(rough & (reach > 1e-9 * abs(sizes) * (not in_logs))))


@helper
def stepped(parts: Any, state: float, dw: Pair, dt: float, parameters: Any) -> float:
    drift, noise, move, size, mirrored = parts
    x = size(state, parameters)
    moved = move(state, (x, drift(x, parameters[0]), noise(x, parameters[1])), dw, dt)
    return abs(moved) if mirrored else moved


@lru_cache(maxsize=64)  # a new function object would compile the loop again
def _ignoring_parameters(function: Any) -> Any:
    return register_jitable(_nrt=True)(lambda x, _: function(x))  # it may allocate


@helper
def _size_move(state: float, at: Coefficients, dw: Pair, dt: float) -> float:
    _, drift, noise = at
    return (state + drift * dt) + noise * dw[0]


@helper
def _log_move(y: float, at: Coefficients, dw: Pair, dt: float) -> float:
    x, drift, noise = at
    return y + (drift / x - (noise / x) ** 2 / 2) * dt + noise / x * dw[0]


@helper
def _log_move_where_gentle(state: float, at: Coefficients, dw: Pair, dt: float) -> float:
    """Close to 0, log X would move without bound in a step, and X takes it instead."""
    x, drift, noise = at
    if state > 0 and (abs(drift / x) + (noise / x) ** 2) * dt < 0.1:
        return x * math.exp(_log_move(0.0, at, dw, dt))
    return _size_move(state, at, dw, dt)


# Z = exp(−X/2x̄), which is the paper's 1 − Y, has the constant noise s = √(p̃/γ)/2 and the drift
# (p̃/4)(X/x̄ − 1) Z + s²/(2Z). The last term is what the radius of a planar diffusion gains.


@helper
def _radial_growth(x: float, parameters: Parameters) -> float:
    p, mean, _ = parameters
    return p / (4 * mean) * (x - mean)


@helper
def _radial_noise(_: float, parameters: Parameters) -> float:
    p, _, gamma = parameters
    return math.sqrt(p / gamma) / 2


@helper
def _stay_put_move(z: float, at: Coefficients, dw: Pair, dt: float) -> float:
    _, growth, noise = at
    y = abs(1 - (z + (growth * z + noise**2 / (2 * z)) * dt - noise * dw[0]))
    return 1 - y if y < 1 else z


@helper
def _planar_move(z: float, at: Coefficients, dw: Pair, dt: float) -> float:
    _, growth, noise = at
    radius = math.sqrt((z + growth * z * dt + noise * dw[0]) ** 2 + (noise * dw[1]) ** 2)
    return min(radius, 2 - radius)


@helper
def _itself(x: float, _: Any) -> float:
    return x


@helper
def _positive_part(state: float, _: Any) -> float:
    return 0.0 if state < 0 else state


@helper
def _above_zero(state: float, _: Any) -> float:
    return 1e-304 if state < 1e-304 else state


@helper
def _from_log(y: float, _: Any) -> float:
    # A path on its way to 0 must not reach it by underflow.
    return math.exp(-700.0 if y < -700 else y)


@helper
def _from_radius(z: float, parameters: Any) -> float:
    return 2 * parameters[0][1] * minus_log(z) if z > 1e-300 else math.inf
