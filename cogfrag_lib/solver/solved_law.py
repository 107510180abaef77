"""A law of sizes from masses on a grid."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._support.errors import warn_user
from .._support.validate import Floats
from ..theory.size_law import SizeLaw
from .grid import Grid


class SolvedLaw(SizeLaw):
    """A `SizeLaw` from the solver, which also estimates its own error.

    The estimates are the distance to a solution on a narrower grid with half the resolution, so
    they usually overstate the error. Densities are 0 outside the grid, and where the
    interpolation dips below 0 beside a sharp edge or in the far tail.

    The grid ends about 18 orders of magnitude below the typical size. A moment that has not
    converged by then is inf, and so is its error. That is m₀ for some time after a start with
    ρ(0) > 0, such as the uniform law, which has infinitely many groups.
    """

    def __init__(
        self, mass: float, grid: Grid, masses: Floats, coarse: "SolvedLaw | None" = None
    ) -> None:
        self.mass, self._grid, self._masses, self._coarse = mass, grid, masses, coarse or self

    def moment_error(self, k: float) -> float:
        """An estimate of the absolute error of `moment`."""
        fine = self.moment(k)
        return abs(fine - self._coarse.moment(k)) if np.isfinite(fine) else np.inf

    def density_error(self, x: ArrayLike) -> Floats:
        """An estimate of the absolute error of `size_density`."""
        return abs(self.size_density(x) - self._coarse.size_density(x))

    @cached_property
    def _spline(self) -> Any:
        """x ρ(x) against log x."""
        grid = self._grid
        return scipy.interpolate.CubicSpline(np.log(grid.x), self._masses / grid.log_widths)

    @cached_property
    def _cdf_table(self) -> tuple[Floats, Floats]:
        logs = np.log(self._grid.x)
        logs = np.interp(np.arange(0, logs.size - 1, 1 / 64), np.arange(logs.size), logs)
        below = self._spline.antiderivative()(logs)
        return logs, np.clip(np.maximum.accumulate(below / below[-1]), 0, 1)

    def _size_density(self, x: Floats) -> Floats:
        inside = (self._grid.x[0] <= x) & (x <= self._grid.x[-1])
        density = np.zeros_like(x)
        density[inside] = np.maximum(self._spline(np.log(x[inside])), 0) / x[inside] ** 2
        return self.mass * density

    def _cdf(self, x: Floats) -> Floats:
        return np.interp(np.log(np.maximum(x, self._grid.x[0])), *self._cdf_table)

    def _moment(self, k: float) -> float:
        terms = self._masses * self._grid.x ** (k - 1)
        # A sum that has not died down at the small end of the grid diverges.
        if terms[self._grid.x < 1024 * self._grid.x[0]].sum() > 0.05 * terms.sum():
            return np.inf
        return self.mass * terms.sum()

    def _sample(self, n: int, rng: np.random.Generator) -> Floats:
        logs, below = self._cdf_table
        return np.exp(np.interp(rng.random(n), below, logs))

    def __repr__(self) -> str:
        return f"SolvedLaw(mass={self.mass:g}, E[X]={self.mean():.4g})"


def warn_if_coarse(laws: list[SolvedLaw], resolution: int) -> None:
    worst = max(law.moment_error(k) / abs(law.moment(k)) for law in laws for k in (2, 3))
    if worst > 0.01:
        warn_user(
            f"resolution = {resolution} leaves an estimated error of {worst:.1%} in m₂ or m₃; "
            "raise resolution"
        )
