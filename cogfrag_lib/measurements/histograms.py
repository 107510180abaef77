"""Densities of ρ and f as averages over bins, from samples or from a law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import validate
from .._support.validate import Floats
from ..exact.size_law import SizeLaw, integrate_bins
from ..methods.run import Run
from .error_bars import independent_parts, mean_and_error


@dataclass(frozen=True, repr=False, eq=False)
class Histogram:
    """Bin averages of the group-size density f and of the population density ρ.

    Attributes
    ----------
    edges
        The bins are [edges[i], edges[i+1]).
    size_density, size_error
        The average of f over each bin, and its standard error.
    population_density, population_error
        The same for ρ.
    outside
        The share of individuals who are in none of the bins.
    """

    edges: Floats
    size_density: Floats
    size_error: Floats
    population_density: Floats
    population_error: Floats
    outside: float

    @property
    def centres(self) -> Floats:
        """The midpoints of the bins."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    def __repr__(self) -> str:
        return (
            f"Histogram({self.centres.size} bins on [{self.edges[0]:g}, {self.edges[-1]:g}), "
            f"{self.outside:.2%} outside)"
        )


def histogram(source: Run | list[Run] | SizeLaw, bins: ArrayLike, *, at: Any = None) -> Histogram:
    """Average f and ρ over bins.

    f is singular at 0, so compare a run with the histogram of a law, not with the law's
    values at the midpoints. Each individual of a run counts as 1/x of a group.

    Parameters
    ----------
    source
        A run, a list of independent runs, or a law.
    bins
        The edges, such as ``np.arange(31)`` or ``np.geomspace(0.01, 60, 30)``.
    at
        A saved time, or a pair (first, last) to average over the saved times between them.
        The default is the last saved time.

    Notes
    -----
    Errors come from the spread between runs, between independent paths, or between long
    stretches of time. One snapshot of one run has none of these: its errors treat the
    individuals as independent, which is a guide only, since they interact. Under Niwa's law
    f has infinite sampling variance in a bin that starts at 0, so trust ρ there.

    Examples
    --------
    >>> cf.histogram(cf.equilibrium(cf.niwa()), [0, 1, 10]).population_density.round(4)
    array([0.1397, 0.075 ])
    """
    edges = validate.increasing("bins", bins, least=2)
    widths = np.diff(edges)
    if isinstance(source, SizeLaw):
        if at is not None:
            raise ValueError(f"at must be None for a law, which has no times, not {at!r}")
        shares = integrate_bins(source.population_density, edges)
        groups = integrate_bins(source.size_density, edges)
        exact = np.zeros_like(widths)
        outside = max(0.0, 1 - shares.sum())
        return Histogram(edges, groups / widths, exact, shares / widths, exact, outside)

    model, parts = independent_parts(source, at, allow_snapshot=True)
    weights = [part.size for part in parts]
    shares, share_error = mean_and_error([_bin_means(part, edges, 0) for part in parts], weights)
    groups, group_error = mean_and_error([_bin_means(part, edges, -1) for part in parts], weights)
    per_width = model.mass / widths
    return Histogram(
        edges,
        groups * per_width,
        group_error * per_width,
        shares / widths,
        share_error / widths,
        max(0.0, 1 - shares.sum()),
    )


def _bin_means(sizes: Floats, edges: Floats, power: float) -> Floats:
    """The mean of x^power · [x is in the bin]."""
    slots = np.searchsorted(edges, sizes.ravel(), side="right")
    sums = np.bincount(slots, sizes.ravel() ** power, minlength=edges.size + 1)
    return sums[1:-1] / sizes.size
