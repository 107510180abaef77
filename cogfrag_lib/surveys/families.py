"""The laws that can be fitted to whole-number sizes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from .._support.validate import Floats
from ..theory.quadrature import gauss_panels
from ..theory.whole_animals import own_rates, poisson_sampled

_SUMMED_ONE_BY_ONE = 1024
_LARGEST_SIZE = 1e12


@dataclass(frozen=True)
class Parameter:
    """The search runs over a coordinate within `bounds`, from which `value` gives the parameter."""

    name: str
    bounds: tuple[float, float]
    value: Callable[[float], float]
    limits: tuple[float, float] = (0.0, math.inf)


@dataclass(frozen=True)
class Family:
    """`log_weight(sizes, *coordinates)` need not be normalised, and must be smooth in the size."""

    log_weight: Callable[..., Floats]
    parameters: tuple[Parameter, ...]
    # qN/p from the first parameter, where the law comes from a model of merging and splitting
    balance: Callable[[float], float] | None = None


_own_rates = lru_cache(maxsize=64)(own_rates)
_LOG_SCALE = (-4.0, 21.0)

FAMILIES = {
    "niwa": Family(
        lambda i, log_mass: poisson_sampled(math.exp(log_mass))._log_density(i),
        (Parameter("mass", (-18.0, 19.0), math.exp),),
        balance=lambda mass: mass,
    ),
    "niwa-discrete": Family(
        lambda i, log_odds: _own_rates(log_odds)._log_density(i),
        (Parameter("mass", (-14.0, 6.5), lambda log_odds: _own_rates(log_odds).mass),),
        balance=lambda mass: mass,
    ),
    "niwa-sde": Family(
        lambda i, u: -np.log(i) - i / math.exp(u) * (1 - np.exp(-i / math.exp(u)) / 2),
        (Parameter("scale", _LOG_SCALE, math.exp),),
        balance=lambda scale: scale / 6,
    ),
    "log-series": Family(
        lambda i, u: -np.log(i) - i / math.exp(u),
        (Parameter("ratio", _LOG_SCALE, lambda u: math.exp(-math.exp(-u)), (0.0, 1.0)),),
    ),
    "geometric": Family(
        lambda i, u: -i / math.exp(u),
        (Parameter("mean", _LOG_SCALE, lambda u: -1 / math.expm1(-math.exp(-u)), (1.0, math.inf)),),
        balance=lambda mean: mean * (mean - 1),
    ),
    "power-cutoff": Family(
        lambda i, exponent, u: -exponent * np.log(i) - i / math.exp(u),
        (
            Parameter("exponent", (-40.0, 20.0), float, (-math.inf, math.inf)),
            Parameter("cutoff", _LOG_SCALE, math.exp),
        ),
    ),
}


def summation(smallest: int, breaks: Floats | None = None) -> tuple[Floats, Floats]:
    """Nodes and weights that sum a smooth function over all whole numbers from `smallest` on.

    Far out the sum becomes an integral (Euler–Maclaurin), so its cost does not grow with the
    sizes. No panel straddles any of the whole numbers `breaks`.
    """
    sizes, weights = (
        smallest + np.arange(_SUMMED_ONE_BY_ONE, dtype=float),
        np.ones(_SUMMED_ONE_BY_ONE),
    )
    weights[-2:] = 23 / 24, 1 / 24
    start = sizes[-1] - 0.5
    edges = start + np.append(0, np.geomspace(64, _LARGEST_SIZE, 70))
    if breaks is not None:
        edges = np.union1d(edges, breaks[breaks > start] - 0.5)
    far_sizes, far_weights = gauss_panels(edges)
    return np.append(sizes, far_sizes), np.append(weights, far_weights)


def log_total(logs: Floats, weights: Floats) -> float:
    peak = logs.max()
    return float(peak + np.log(weights @ np.exp(logs - peak)))


def survival(family: Family, point: tuple[float, ...], smallest: int, sizes: Floats) -> Floats:
    """P(size ≥ each of `sizes`), among the groups of at least `smallest`."""
    nodes, weights = summation(smallest, sizes)
    order = np.argsort(nodes)
    terms = scipy.special.softmax(family.log_weight(nodes, *point) + np.log(weights))[order]
    above = np.append(np.cumsum(terms[::-1])[::-1], 0)
    return np.minimum(above[np.searchsorted(nodes[order], sizes - 0.5)], 1)
