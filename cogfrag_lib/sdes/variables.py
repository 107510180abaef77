"""One Euler–Maruyama step, in each of the variables in which it can be taken."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from .._support.compiled import NativeFunction, native_function
from .._support.validate import Floats
from .equations import SDE, Formula, Parameters, niwa_sde_parameters

_jit = numba.njit(error_model="numpy")


class Variable(NamedTuple):
    """`step(state, dW, dW', dt, parameters)` and `size(state, parameters)` are compiled."""

    step: Any
    size: Any
    state: Callable[[Floats], Floats]
    parameters: tuple[Parameters, Parameters]
    noises: int = 1
    natives: tuple[NativeFunction, ...] = ()


def variable_for(sde: SDE, name: str) -> Variable:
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
            natives.append(native_function(label, function, 1))
            sources.append(_ignoring_parameters(natives[-1].jitted))
        parameters.append(getattr(function, "parameters", (0.0, 0.0, 0.0)))
    both = (parameters[0], parameters[1])
    if name == "log":
        return Variable(_log_step(*sources), _from_log, np.log, both, 1, tuple(natives))
    return Variable(_size_step(*sources, sde.reflect), _itself, np.copy, both, 1, tuple(natives))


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
def _from_log(y: float, _: Any) -> float:
    # A path on its way to 0 must not reach it by underflow.
    return math.exp(-700.0 if y < -700 else y)


@_jit
def _from_radius(z: float, parameters: Any) -> float:
    return -2 * parameters[0][1] * math.log(z)
