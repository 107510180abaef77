"""What every law of group sizes offers, whether it is exact or solved numerically."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import validate
from .._support.results import Result
from .._support.streams import Seed, spawn_generators
from .._support.validate import Floats, Ints

_GAUSS_POINTS = 8
_gauss_rule = cache(np.polynomial.legendre.leggauss)


class SizeLaw(Result, ABC):
    """A distribution of group sizes, such as the one that `equilibrium` returns.

    f counts groups by size. ρ = x f / N is the law of the size of an individual's group.

    Attributes
    ----------
    mass
        N, the integral of x f(x).

    Examples
    --------
    >>> law = cf.equilibrium(cf.niwa())
    >>> print(f"{law.size_density(1):.6f} {law.cdf(1):.6f} {law.mean():.0f}")
    0.144845 0.139704 6
    """

    mass: float

    def size_density(self, x: ArrayLike) -> Floats:
        """f(x), for x ≥ 0."""
        return elementwise(self._size_density, x)

    def population_density(self, x: ArrayLike) -> Floats:
        """ρ(x) = x f(x) / N, for x ≥ 0."""
        return elementwise(self._population_density, x)

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X ≤ x) under ρ: the share of individuals in groups no larger than x."""
        return elementwise(self._cdf, x)

    def mean(self) -> float:
        """E[X] = m₂/N, the mean size of an individual's group."""
        return self.moment(2) / self.mass

    def moment(self, k: float) -> float:
        """m_k, the integral of x^k f(x), or inf. m₁ is the mass; for E[X] see `mean`."""
        return float(self._moment(validate.finite("k", k)))

    def sample(self, n: int, seed: Seed = None) -> Floats:
        """The group sizes of n independent individuals, drawn from ρ."""
        n = validate.count("n", n)
        validate.fits_in_memory(40 * n, f"n = {n:,} samples", "lower n")
        return self._sample(n, spawn_generators(seed, 1)[0])

    def _columns(self) -> dict[str, Floats]:
        x = np.geomspace(*central_range(self), 400)
        f, rho = self.size_density(x), self.population_density(x)
        return {"size": x, "size_density": f, "population_density": rho, "cdf": self.cdf(x)}

    # A subclass works on flat arrays that have been checked.

    @abstractmethod
    def _size_density(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _moment(self, k: float) -> float: ...

    @abstractmethod
    def _sample(self, n: int, rng: np.random.Generator) -> Floats: ...

    def _population_density(self, x: Floats) -> Floats:
        density = np.zeros_like(x)
        density[x > 0] = x[x > 0] * self._size_density(x[x > 0]) / self.mass
        return density


def elementwise(function: Callable[[Floats], Floats], x: ArrayLike) -> Any:
    sizes = validate.sizes("x", x, allow_zero=True)
    return function(sizes.ravel()).reshape(sizes.shape)[()]


def central_range(law: SizeLaw) -> tuple[float, float]:
    """Sizes between which all but about 0.1 % of the individuals live."""
    low, high = 1e-150, 1e150
    for _ in range(3):
        x = np.geomspace(low, high, 200)
        first, last = np.searchsorted(law.cdf(x), [1e-3, 1 - 1e-4])
        low, high = x[max(first - 1, 0)], x[min(last, x.size - 1)]
    return low, high


def upper_limit(law: SizeLaw, share: float = 1e-25) -> float:
    """A size past which each octave holds less than this share of the individuals."""
    x = 2.0 ** np.arange(-200, 200, 0.5)
    return float(x[np.flatnonzero(x * law.population_density(x) > share)[-1]]) * 2**0.5


def quadrature(edges: Floats) -> tuple[Floats, Floats, Ints]:
    """Nodes, weights and each bin's first node, for integrands with a power singularity at 0."""
    # Panels of a quarter octave resolve both x^(-2/3) and an exponential tail.
    lowest = edges[0] if edges[0] > 0 else edges[1] * 2.0**-150
    ladder = np.geomspace(lowest, edges[-1], int(4 * np.log2(edges[-1] / lowest)) + 2)
    breaks = np.union1d(ladder, edges[edges > 0])
    return *gauss_panels(breaks), _GAUSS_POINTS * np.searchsorted(breaks, edges[:-1])


def gauss_panels(breaks: Floats) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on each interval between the breaks."""
    nodes, weights = _gauss_rule(_GAUSS_POINTS)
    half_widths = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half_widths * (nodes + 1)).ravel(), (half_widths * weights).ravel()


def integrate_bins(function: Callable[[Floats], Floats], edges: Floats) -> Floats:
    """The integral of a function over each bin."""
    points, weights, firsts = quadrature(edges)
    return np.add.reduceat(weights * function(points), firsts)


def expectation(law: SizeLaw, function: Callable[[Floats], Floats]) -> float:
    """The mean of function(X) under ρ."""
    points, weights, _ = quadrature(np.array([0, upper_limit(law)]))
    return float(weights @ (function(points) * law.population_density(points)))
