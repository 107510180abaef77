"""The stationary law of an SDE on the positive half-line."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from .._support.errors import ConvergenceError
from .._support.validate import Floats, Ints
from ..theory.closed_forms import GammaLaw
from ..theory.size_law import SizeLaw, gauss_panels, integrate_bins
from .equations import SDE, checked_sde, coefficients, logistic_parameters

_MOST_OCTAVES = 150
_NEGLIGIBLE = 80.0  # in the logarithm of the mass per octave


def stationary_law(sde: SDE) -> SizeLaw:
    """The law without probability flux: ρ ∝ exp(∫ 2 drift / noise²) / noise², with mass 1.

    For the logistic equation it is the gamma law with shape r/σ² − 1 and rate r/(kσ²). For any
    other SDE the integral is done by quadrature, to about 1e-11. ρ is the law of X, so the mean of
    X is ``law.mean()``, and ``law.moment(1)`` is the mass.

    Raises
    ------
    ConvergenceError
        If there is no such law, as for the logistic equation with r ≤ σ².

    Examples
    --------
    >>> print(f"{cf.stationary_law(cf.niwa_sde()).population_density(0):.6f}")
    0.881237
    """
    if not checked_sde(sde).reflect:
        raise ValueError(f"sde must have reflect=True to have a law of positive sizes, not {sde}")
    if parameters := logistic_parameters(sde):
        r, k, sigma = parameters
        if r <= sigma**2:
            raise ConvergenceError(
                f"there is no stationary law for r = {r:g} ≤ sigma² = {sigma**2:g}: X tends to 0"
            )
        return GammaLaw(1.0, r / sigma**2 - 1, r / (k * sigma**2))
    return ZeroFluxLaw(sde)


def _resting_size(sde: SDE) -> float:
    """Where the drift turns from up to down, if it does. Far from there, noise may overflow."""
    x, rising = 1.0, sde.drift(1.0) > 0
    for _ in range(60):
        x *= 2 if rising else 0.5
        if (sde.drift(x) > 0) != rising:
            return x
    return 1.0


class ZeroFluxLaw(SizeLaw):
    mass = 1.0

    def __init__(self, sde: SDE) -> None:
        self._sde = sde
        start = _resting_size(sde)
        low, high = (self._reach(start, direction) for direction in (0.5, 2.0))
        self._edges = np.geomspace(low, high, 64 * round(math.log2(high / low)) + 1)
        self._exponents = np.append(0, np.cumsum(integrate_bins(self._pull, self._edges)))
        self._log_norm = 0.0
        self._points, weights = gauss_panels(self._edges)
        logs = self._log_density(self._points)
        self._log_norm = scipy.special.logsumexp(logs, b=weights)
        self._masses = weights * np.exp(logs - self._log_norm)
        self._below = np.append(0, np.cumsum(self._masses.reshape(self._edges.size - 1, -1).sum(1)))

    def _coefficients(self, x: Floats) -> tuple[Floats, Floats]:
        drift, half_variance = coefficients(self._sde, x)
        if (half_variance == 0).any():
            raise ValueError(f"noise must not vanish, but is 0 at {x[half_variance == 0][0]:g}")
        return drift, half_variance

    def _half_variance(self, x: Floats) -> Floats:
        return self._coefficients(x)[1]

    def _pull(self, x: Floats) -> Floats:
        drift, half_variance = self._coefficients(x)
        return drift / half_variance

    def _reach(self, start: float, direction: float) -> float:
        """Walk away from `start` until the density has died down."""
        x, exponent, peak, factor = np.full(1, start), 0.0, -math.inf, direction**0.25
        for _ in range(4 * _MOST_OCTAVES):
            level = exponent + math.log(x[0] / self._half_variance(x)[0])
            peak = max(peak, level)
            if level < peak - _NEGLIGIBLE:
                break
            change = integrate_bins(self._pull, np.sort(np.append(x, x * factor)))[0]
            x, exponent = x * factor, exponent + (change if factor > 1 else -change)
        if level >= peak - 20:
            escape = "infinity" if factor > 1 else "0"
            raise ConvergenceError(f"{self._sde} has no stationary law: X tends to {escape}")
        return float(x[0])

    def _from_edge(self, function: Callable[[Floats], Floats], x: Floats) -> tuple[Ints, Floats]:
        """The edge below each x, and the integral of a function from there to x."""
        index = np.searchsorted(self._edges, x, side="right") - 1
        nodes, weights = gauss_panels(np.array([0.0, 1.0]))
        widths = x - self._edges[index]
        points = self._edges[index, None] + widths[:, None] * nodes
        return index, widths * (function(points.ravel()).reshape(points.shape) @ weights)

    def _log_density(self, x: Floats) -> Floats:
        index, rest = self._from_edge(self._pull, x)
        return self._exponents[index] + rest - np.log(self._half_variance(x)) - self._log_norm

    def _population_density(self, x: Floats) -> Floats:
        density, inside = np.zeros_like(x), x <= self._edges[-1]
        if inside.any():
            density[inside] = np.exp(self._log_density(np.maximum(x[inside], self._edges[0])))
        return density

    def _size_density(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(self._population_density(x) / x, posinf=np.inf)

    def _cdf(self, x: Floats) -> Floats:
        index, rest = self._from_edge(self._population_density, np.clip(x, *self._edges[[0, -1]]))
        return np.minimum(self._below[index] + rest, 1)

    def _moment(self, k: float) -> float:
        terms = self._masses * self._points ** (k - 1)
        ends = terms[:8].sum() + terms[-8:].sum()
        return math.inf if ends > 1e-7 * terms.sum() else terms.sum()

    def _sample(self, n: int, rng: np.random.Generator) -> Floats:
        return np.interp(rng.random(n), self._below, self._edges)

    def __repr__(self) -> str:
        return f"StationaryLaw({self._sde})"
