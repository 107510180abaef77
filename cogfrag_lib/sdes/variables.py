"""One Euler–Maruyama step, in each of the variables in which it can be taken."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from .._support.native import NativeFunction, native_function
from .._support.validate import Floats
from .equations import SDE, Formula, Parameters, niwa_sde_parameters, unchecked_coefficients

_jit = numba.njit(error_model="numpy")


class Variable(NamedTuple):
    """`step(state, dW, dW', dt, parameters)` and `size(state, parameters)` are compiled."""

    step: Any
    size: Any
    state: Callable[[Floats], Floats]
    parameters: tuple[Parameters, Parameters]
    noises: int = 1
    natives: tuple[tuple[str, NativeFunction], ...] = ()


def variable_for(sde: SDE, name: str, probes: Floats) -> Variable:
    """`probes` are sizes that the paths meet. They set the scale, and test any compiled code."""
    if name in ("transformed", "planar"):
        niwa = niwa_sde_parameters(sde)
        if niwa is None:
            raise ValueError(
                f"variable = {name!r} needs cf.niwa_sde, not {sde}; use 'size' or 'log'"
            )
        step, noises = (_planar_step, 2) if name == "planar" else (_stay_put_step, 1)
        return Variable(
            step, _from_radius, lambda x: np.exp(-x / (2 * niwa[1])), (niwa, niwa), noises
        )

    sources, parameters, natives = [], [], []
    for label, function in [("drift", sde.drift), ("noise", sde.noise)]:
        if isinstance(function, Formula):
            sources.append(_compiled_formula(function.function))
        else:
            natives.append((label, native_function(label, function, probes)))
            sources.append(_ignoring_parameters(natives[-1][1].jitted))
        parameters.append(getattr(function, "parameters", (0.0, 0.0, 0.0)))
    rest: Any = ((parameters[0], parameters[1]), 1, tuple(natives))
    steep, vanishes = _near_zero(sde, float(np.median(abs(probes))))
    if name == "log" and not steep:
        return Variable(_log_step(*sources), _from_log, np.log, *rest)
    size: Any
    if sde.reflect and vanishes:
        step, size = _truncated_step(*sources), _above_zero if name == "log" else _positive_part
    else:
        step, size = _size_step(*sources, sde.reflect), _itself
    step = _log_where_gentle(*sources, step) if name == "log" else step
    return Variable(step, size, np.copy, *rest)


def _near_zero(sde: SDE, scale: float) -> tuple[bool, bool]:
    """Whether drift/x or noise/x is unbounded at 0, and whether the noise vanishes as √x does."""
    x = scale * np.array([1e-6, 1e-12, 0])
    drift, noise = np.abs(unchecked_coefficients(sde, x))
    steep_drift, steep_noise = (1e6 * each[1] > 2 * each[0] for each in (drift, noise))
    return steep_drift or steep_noise, steep_noise and noise[2] == 0 and np.isfinite(drift[2])


def share_too_rough(sde: SDE, variable: Variable, sizes: Floats, dt: float) -> float:
    """The share of these sizes from which the drift or the noise changes much within a step."""
    if variable.size is _from_radius or not sizes.size:
        return 0.0
    in_logs = variable.size is _from_log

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
        if variable.size not in (_positive_part, _above_zero):  # those steps allow for it
            rough |= abs(new_noise - noise) > 0.5 * reach
    return float(np.mean(rough & (reach > 1e-9 * abs(sizes) * (not in_logs))))


# These are memoised because a new function object would compile the loop again.
_compiled_formula = cache(_jit)


@lru_cache(maxsize=64)
def _ignoring_parameters(function: Any) -> Any:
    return _jit(lambda x, _: function(x))


@lru_cache(maxsize=64)
def _size_step(drift: Any, noise: Any, reflect: bool) -> Any:
    def step(x: float, dw: float, _: float, dt: float, parameters: Any) -> float:
        x = (x + drift(x, parameters[0]) * dt) + noise(x, parameters[1]) * dw
        return abs(x) if reflect else x

    return _jit(step)


@lru_cache(maxsize=64)
def _truncated_step(drift: Any, noise: Any) -> Any:
    """Where the noise vanishes at 0, a mirror would add size. So an overshoot is kept as a debt."""

    def step(state: float, dw: float, _: float, dt: float, parameters: Any) -> float:
        x = _positive_part(state, parameters)
        return (state + drift(x, parameters[0]) * dt) + noise(x, parameters[1]) * dw

    return _jit(step)


@lru_cache(maxsize=64)
def _log_where_gentle(drift: Any, noise: Any, size_step: Any) -> Any:
    """Close to 0, log X would move without bound in a step, and X takes it instead."""

    def step(x: float, dw: float, across: float, dt: float, parameters: Any) -> float:
        if x > 0:
            growth, spread = drift(x, parameters[0]) / x, noise(x, parameters[1]) / x
            if (abs(growth) + spread**2) * dt < 0.1:
                return x * math.exp((growth - spread**2 / 2) * dt + spread * dw)
        return size_step(x, dw, across, dt, parameters)

    return _jit(step)


@lru_cache(maxsize=64)
def _log_step(drift: Any, noise: Any) -> Any:
    def step(y: float, dw: float, _: float, dt: float, parameters: Any) -> float:
        x = _from_log(y, parameters)
        relative_noise = noise(x, parameters[1]) / x
        return y + (drift(x, parameters[0]) / x - relative_noise**2 / 2) * dt + relative_noise * dw

    return _jit(step)


# Z = exp(−X/2x̄), which is the paper's 1 − Y, has the constant noise s = √(p̃/γ)/2 and the drift
# −(p̃/4)(2 log Z + 1) Z + s²/(2Z). The last term is what the radius of a planar diffusion gains.


@_jit
def _stay_put_step(z: float, dw: float, _: float, dt: float, parameters: Any) -> float:
    p, _mean, gamma = parameters[0]
    drift = -p / 4 * (2 * math.log(z) + 1) * z + p / (8 * gamma * z)
    y = abs(1 - (z + drift * dt - math.sqrt(p / gamma) / 2 * dw))
    return 1 - y if y < 1 else z


@_jit
def _planar_step(z: float, along: float, across: float, dt: float, parameters: Any) -> float:
    p, _mean, gamma = parameters[0]
    noise = math.sqrt(p / gamma) / 2
    moved = z - p / 4 * (2 * math.log(z) + 1) * z * dt + noise * along
    radius = math.sqrt(moved * moved + (noise * across) ** 2)
    return min(radius, 2 - radius)


@_jit
def _itself(x: float, _: Any) -> float:
    return x


@_jit
def _positive_part(state: float, _: Any) -> float:
    return 0.0 if state < 0 else state


@_jit
def _above_zero(state: float, _: Any) -> float:
    return 1e-304 if state < 1e-304 else state


@_jit
def _from_log(y: float, _: Any) -> float:
    # A path on its way to 0 must not reach it by underflow.
    return math.exp(-700.0 if y < -700 else y)


@_jit
def _from_radius(z: float, parameters: Any) -> float:
    return -2 * parameters[0][1] * math.log(z)
