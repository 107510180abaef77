"""Densities of ρ and f as averages over bins, from samples or from a law."""

import itertools
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._support import validate
from .._support.errors import warn_user
from .._support.results import Result
from .._support.validate import Floats
from ..jumps.finite.census import Census
from ..jumps.run import Run, Runs
from ..sdes.paths import Paths
from ..solver.evolution import Solution
from ..solver.solved_law import SolvedLaw, warn_if_unresolved
from ..theory.quadrature import integrate_bins
from ..theory.size_law import SizeLaw
from ..theory.whole_animals import DiscreteLaw
from .error_bars import STRETCHES, independent_parts, mean_and_error, require_repeats, saved_rows

_SUMMED_ONE_BY_ONE = 2**16


@dataclass(frozen=True, repr=False, eq=False)
class OnBins(Result):
    """A result with one value for each bin [edges[i], edges[i+1])."""

    edges: Floats

    @property
    def centres(self) -> Floats:
        """The midpoints of the bins."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    def _columns(self) -> dict[str, Floats]:
        found = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        arrays = {name: values for name, values in found.items() if np.ndim(values)}
        return {"low": self.edges[:-1], "high": self.edges[1:], "centre": self.centres, **arrays}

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
    source: Any,
    bins: ArrayLike | None = None,
    *,
    at: Any = None,
    of: Literal["individuals", "groups"] | None = None,
) -> Histogram:
    """Average f and ρ over bins.

    f is singular at 0, so compare a run with the histogram of a law, not with the law's
    values at the midpoints. Each individual of a run counts as 1/x of a group.

    Parameters
    ----------
    source
        A `Run` or a `Census`, or several independent ones; any law; a `Solution`; SDE paths; or
        an array of sizes. Paths that were given bins bring their average over time.
    bins
        The edges, such as ``np.arange(31)`` or ``np.geomspace(0.01, 60, 30)``.
    at
        A saved time, or a pair (first, last) to average over the saved times between them.
        The default is the last saved time.
    of
        What an array lists: the group sizes of "individuals", as ``run.sizes[-1]`` does, or the
        sizes of "groups", as a survey does. The default is the first, with a warning if the array
        holds integers. Either way the mass is 1.

    Notes
    -----
    Errors come from the spread between runs, between independent paths, or between long
    stretches of time. One snapshot of one population has none of these: its errors treat its
    individuals or groups as independent, which is a guide only, since they interact. Under
    Niwa's law f has infinite sampling variance in a bin that starts at 0, so trust ρ there.

    Examples
    --------
    >>> cf.histogram(cf.equilibrium(cf.niwa()), [0, 1, 10]).population_density.round(4)
    array([0.1397, 0.075 ])
    """
    first = source[0] if isinstance(source, list | tuple | Runs) and source else source
    timed = isinstance(first, Run | Census | Paths | Solution)
    if at is not None and not timed:
        raise ValueError(f"at must be None for a law or an array, which has no times, not {at!r}")
    if of is not None and (timed or isinstance(first, SizeLaw | DiscreteLaw)):
        raise ValueError(f"of says what a plain array lists, so it must be None here, not {of!r}")
    if isinstance(source, Paths) and bins is None and at is None:
        return _from_tallies(source)

    signed = isinstance(source, Paths) and not source.sde.reflect
    edges = validate.increasing("bins", [] if bins is None else bins, least=2, signed=signed)
    if isinstance(source, SizeLaw | DiscreteLaw):
        return _from_laws([source], edges)
    if isinstance(source, Solution):
        return _from_laws(source.laws[saved_rows(source.times, at)], edges)
    if isinstance(source, Paths):
        return _from_paths(source.sizes[saved_rows(source.times, at)], edges)
    if isinstance(first, Census):
        return _from_censuses([source] if source is first else list(source), edges, at)
    if isinstance(first, Run):
        model, parts = independent_parts(source, at, allow_snapshot=True)
        return _from_individuals(parts, edges, model.mass)
    return _from_array(source, edges, of)


def _from_laws(laws: list[Any], edges: Floats) -> Histogram:
    def in_bins(law: SizeLaw | DiscreteLaw) -> list[Floats]:
        if isinstance(law, DiscreteLaw):
            return [_sum_whole_sizes(law, edges, 1) / law.mass, _sum_whole_sizes(law, edges, 0)]
        groups = integrate_bins(law._size_density, edges, law._breaks())
        if edges[0] == 0 and law._moment(0) == np.inf:
            groups[0] = np.inf
        return [integrate_bins(law._population_density, edges, law._breaks()), groups]

    means = np.mean([in_bins(law) for law in laws], axis=0)
    if isinstance(laws[0], SolvedLaw):
        warn_if_unresolved(laws, edges)
    return _densities(edges, means, np.zeros_like(means), 1.0)


def _sum_whole_sizes(law: DiscreteLaw, edges: Floats, power: int) -> Floats:
    """Σ i^power f_i in each bin. Far out f_i is so smooth that the sum is an integral."""

    def terms(i: Floats) -> Floats:
        return i**power * np.exp(law._log_density(i))

    i = np.arange(1.0, min(edges[-1], _SUMMED_ONE_BY_ONE))
    sums = np.bincount(np.searchsorted(edges, i, side="right"), terms(i), edges.size)[1:]
    far, place = np.unique(np.maximum(np.ceil(edges), _SUMMED_ONE_BY_ONE), return_inverse=True)
    pieces = np.append(integrate_bins(terms, far - 0.5), 0) if far.size > 1 else np.zeros(1)
    return sums.astype(float) + np.where(np.diff(place), pieces[place[:-1]], 0)


def _from_tallies(paths: Paths) -> Histogram:
    if paths.edges is None:
        raise ValueError("give bins to cf.simulate_sde for a time average, or here for saved sizes")
    weights = paths.tallies[:, 0].sum(axis=1)
    if np.count_nonzero(weights) < 2:
        raise ValueError("the paths were lost before they could be sampled; lower dt")
    means = paths.tallies[weights > 0, :, 1:-1] / weights[weights > 0, None, None]
    return _densities(paths.edges, *mean_and_error(means, weights[weights > 0]), 1.0)


def _from_paths(sizes: Floats, edges: Floats) -> Histogram:
    """From independent individuals, as [time, individual]."""
    if sizes.shape[1] < 2:
        raise ValueError("source must hold two or more individuals; for one path, see simulate_sde")
    return _from_individuals(np.array_split(sizes, min(200, sizes.shape[1]), axis=1), edges, 1.0)


def _from_individuals(parts: list[Floats], edges: Floats, mass: float) -> Histogram:
    means = [[_sums(part, edges, power) / part.size for power in (0, -1)] for part in parts]
    return _densities(edges, *mean_and_error(means, [part.size for part in parts]), mass)


def _from_censuses(censuses: list[Census], edges: Floats, at: Any) -> Histogram:
    first = censuses[0]
    require_repeats(censuses, Census)
    parts = [census.groups[saved_rows(first.times, at)] for census in censuses]
    if len(parts) == 1 and (count := len(parts[0])) >= 2 * STRETCHES:
        ends = np.linspace(0, count, STRETCHES + 1).astype(int)
        parts = [parts[0][start:stop] for start, stop in itertools.pairwise(ends)]
    if len(parts) == 1:
        return _from_groups(np.concatenate(parts[0]), edges, first.model.mass, len(parts[0]))
    pooled = [np.concatenate(part) for part in parts]
    means = [[_sums(sizes, edges, power) / sizes.sum() for power in (1, 0)] for sizes in pooled]
    return _densities(edges, *mean_and_error(means, list(map(np.sum, pooled))), first.model.mass)


def _from_groups(sizes: Floats, edges: Floats, mass: float, snapshots: int = 1) -> Histogram:
    """With Poisson errors. Snapshots may be alike, so pooling them earns no smaller errors."""
    sums = np.array([_sums(sizes, edges, power) for power in (1, 0, 2)])
    errors = np.sqrt(snapshots * sums[[2, 1]])
    return _densities(edges, sums[:2] / sizes.sum(), errors / sizes.sum(), mass)


def _from_array(source: ArrayLike, edges: Floats, of: str | None) -> Histogram:
    sizes = validate.sizes("source", source)
    if sizes.ndim != 1 or sizes.size == 0:
        raise ValueError(f"source must be a result or list some sizes, but has shape {sizes.shape}")
    if validate.one_of("of", of, (None, "individuals", "groups")) == "groups":
        return _from_groups(sizes, edges, 1.0)
    if of is None and np.asarray(source).dtype.kind in "iu":
        warn_user(
            "these whole numbers were read as one size for each individual; if they count groups, "
            'as a survey does, give of="groups", and if not, of="individuals"'
        )
    # Independent by assumption, so their order must not matter.
    means = np.array([_sums(sizes, edges, power) for power in (0, -1, -2)]) / sizes.size
    variances = np.maximum(means[[0, 2]] - means[:2] ** 2, 0) / max(sizes.size - 1, 1)
    return _densities(edges, means[:2], np.sqrt(variances), 1.0)


def _densities(edges: Floats, means: Floats, errors: Floats, mass: float) -> Histogram:
    """From the averages over individuals of 1 and of 1/x within each bin, and their errors."""
    (shares, groups), (share_error, group_error) = means, errors
    widths = np.diff(edges)
    f, f_error = mass * groups / widths, mass * group_error / widths
    rho, rho_error = shares / widths, share_error / widths
    return Histogram(edges, f, f_error, rho, rho_error, max(0.0, 1 - shares.sum()))


def _sums(sizes: Floats, edges: Floats, power: float) -> Floats:
    """The sum of x^power over the sizes in each bin. A path at or below 0 is in no group."""
    x = sizes.ravel() if power >= 0 else sizes[sizes > 0]
    sums = np.bincount(np.searchsorted(edges, x, side="right"), x ** float(power), edges.size + 1)
    return sums[1:-1].astype(float)
