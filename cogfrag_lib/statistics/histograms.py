"""Densities of ρ and f as averages over bins, from samples or from a law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import validate
from .._support.validate import Floats
from ..jumps.run import Run
from ..sdes.paths import Paths
from ..theory.size_law import SizeLaw, integrate_bins
from .error_bars import independent_parts, mean_and_error


@dataclass(frozen=True, repr=False, eq=False)
class OnBins:
    """A result with one value for each bin [edges[i], edges[i+1])."""

    edges: Floats

    @property
    def centres(self) -> Floats:
        """The midpoints of the bins."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    def __repr__(self) -> str:
        span = f"[{self.edges[0]:g}, {self.edges[-1]:g})"
        return f"{type(self).__name__}({self.centres.size} bins on {span})"


@dataclass(frozen=True, repr=False, eq=False)
class Histogram(OnBins):
    """Bin averages of the group-size density f and of the population density ρ.

    Attributes
    ----------
    edges, centres
        The bins are [edges[i], edges[i+1]).
    size_density, size_error
        The average of f over each bin, and its standard error.
    population_density, population_error
        The same for ρ.
    outside
        The share of individuals who are in none of the bins.
    """

    size_density: Floats
    size_error: Floats
    population_density: Floats
    population_error: Floats
    outside: float

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {self.outside:.2%} outside)"


def histogram(
    source: Run | list[Run] | SizeLaw | Paths, bins: ArrayLike | None = None, *, at: Any = None
) -> Histogram:
    """Average f and ρ over bins.

    f is singular at 0, so compare a run with the histogram of a law, not with the law's
    values at the midpoints. Each individual of a run counts as 1/x of a group.

    Parameters
    ----------
    source
        A run, a list of independent runs, a law, or SDE paths, which bring their own bins.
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
    if isinstance(source, Paths):
        if source.edges is None or bins is not None or at is not None:
            raise ValueError(
                "the histogram of SDE paths is collected as they run; give bins and burn_in to "
                "cf.simulate_sde, and neither bins nor at here"
            )
        weights = source.tallies[:, 0].sum(axis=1)
        if np.count_nonzero(weights) < 2:
            raise ValueError("the paths were lost before they could be sampled; lower dt")
        means = source.tallies[weights > 0, :, 1:-1] / weights[weights > 0, None, None]
        return _from_parts(source.edges, means, weights[weights > 0], 1.0)

    edges = validate.increasing("bins", [] if bins is None else bins, least=2)
    if isinstance(source, SizeLaw):
        if at is not None:
            raise ValueError(f"at must be None for a law, which has no times, not {at!r}")
        shares = integrate_bins(source.population_density, edges)
        groups = integrate_bins(source.size_density, edges)
        if edges[0] == 0 and source.moment(0) == np.inf:
            groups[0] = np.inf
        widths, exact = np.diff(edges), np.zeros_like(shares)
        outside = max(0.0, 1 - shares.sum())
        return Histogram(edges, groups / widths, exact, shares / widths, exact, outside)

    model, parts = independent_parts(source, at, allow_snapshot=True)
    means = np.array([[_bin_means(part, edges, power) for power in (0, -1)] for part in parts])
    return _from_parts(edges, means, [part.size for part in parts], model.mass)


def _from_parts(edges: Floats, means: Floats, weights: ArrayLike, mass: float) -> Histogram:
    """`means` holds each independent part's averages of 1 and of 1/x within the bins."""
    (shares, groups), (share_error, group_error) = mean_and_error(means, weights)
    widths = np.diff(edges)
    return Histogram(
        edges,
        mass * groups / widths,
        mass * group_error / widths,
        shares / widths,
        share_error / widths,
        max(0.0, 1 - shares.sum()),
    )


def _bin_means(sizes: Floats, edges: Floats, power: float) -> Floats:
    """The mean of x^power · [x is in the bin]."""
    slots = np.searchsorted(edges, sizes.ravel(), side="right")
    sums = np.bincount(slots, sizes.ravel() ** power, minlength=edges.size + 1)
    return sums[1:-1] / sizes.size
