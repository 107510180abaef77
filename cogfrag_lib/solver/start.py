"""The initial law as weighted sizes, and what a grid loses of it."""

import itertools
from typing import Any

import numpy as np

from .._support.errors import warn_user
from .._support.validate import Floats
from ..models import Model, as_power, unchecked_rate
from ..theory.initial import given_sizes, is_law
from .grid import Grid
from .solved_law import SolvedLaw

_MOST_OCTAVES = 56
_NEGLIGIBLE = 1e-9


def weighted_sizes(initial: Any) -> tuple[Floats, Floats]:
    """Increasing sizes, and the share of the individuals at each."""
    if not is_law(initial):
        sizes = np.sort(given_sizes(initial))
        return sizes, np.full(sizes.size, 1 / sizes.size)
    if not (below_zero := initial.cdf(0.0)) < _NEGLIGIBLE:
        raise ValueError(f"initial must be a law of sizes above 0, but cdf(0) = {below_zero:g}")
    octaves = np.arange(-300.0, 300)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if hasattr(initial, "ppf"):  # the cdf of a discrete law may sum all its terms
            top = min(np.log2(initial.ppf(1 - 1e-12)) + 2, 300)
            octaves = octaves[~(octaves > top)]
        below = initial.cdf(2.0**octaves)
    first, last = octaves[np.argmax(below > 1e-6)] - 1, octaves[np.argmax(below > 1 - 1e-12)]
    if not 0 < last - first < _MOST_OCTAVES:
        raise ValueError(f"initial must span fewer than 16 orders of magnitude, unlike {initial}")
    edges = 2 ** np.r_[np.arange(first - 60, first, 1 / 64), np.arange(first, last, 1 / 512), last]
    sizes, weights = _locate(initial.cdf, edges)
    return sizes, weights / weights.sum()


def _locate(cdf: Any, edges: Floats) -> tuple[Floats, Floats]:
    """The centres of the cells that hold mass. A cell is halved while that shows a lump in it."""
    below, found = cdf(edges), []
    cells = np.array([edges[:-1], edges[1:], below[:-1], below[1:]])
    for halvings_left in range(40, -1, -1):
        low, high, before, after = cells[:, cells[3] > cells[2]]
        middle, mass = (low + high) / 2, after - before
        half = cdf(middle)
        lumpy = (abs(2 * half - before - after) > 0.2 * mass + 1e-14) & (halvings_left > 0)
        found.append([middle[~lumpy], mass[~lumpy]])
        if not lumpy.any():
            break
        halves = np.array([[low, middle, before, half], [middle, high, half, after]])
        cells = np.hstack(list(halves[:, :, lumpy]))
    sizes, weights = np.hstack(found)
    order = np.argsort(sizes)
    return sizes[order], weights[order]


def without_far_tail(weights: Floats) -> Floats:
    """For the error estimate, which should feel where the start was cut."""
    return np.where(np.cumsum(weights[::-1])[::-1] > 1e-8, weights, 0)


def warn_of_heavy_tail(sizes: Floats, weights: Floats) -> bool:
    for k in (2, 3):
        terms = (sizes / sizes[-1]) ** (k - 1)
        if (share := 1 - without_far_tail(weights) @ terms / (weights @ terms)) > 0.01:
            warn_user(
                f"the tail of initial is too heavy: its last 1e-8 carry {share:.0%} of m_{k}, "
                f"which is too low, as the solver cuts it at {sizes[-1]:.1g}; bound the law"
            )
            return True
    return False


def lasting_atoms(model: Model, sizes: Floats, weights: Floats) -> Floats:
    """If there are few sizes at the start and nothing splits, the first sizes that can arise."""
    power, atoms = as_power(model.fragmentation), np.unique(sizes[weights > 1e-12])
    if not power or power.coefficient or atoms.size > 30:
        return np.zeros(0)
    for _ in range(5):
        sums = np.sort(np.append(atoms, np.add.outer(atoms, atoms)))
        atoms = sums[np.diff(sums, prepend=0) > 1e-9 * sums][:60]
    return atoms


def warn_if_rates_are_smeared(
    model: Model, grid: Grid, sizes: Floats, weights: Floats, laws: list[SolvedLaw]
) -> None:
    """Compare the rates at multiples of the initial sizes with what the grid makes of them.

    Two grids can agree and both be wrong, if a rate jumps just where a lump of mass lies.
    """
    below = np.cumsum(weights)
    some = np.unique(sizes[np.searchsorted(below, np.arange(0.5, 8) / 8)])
    x = np.unique(np.outer(some, np.arange(1, 1 + 240 // some.size)))
    x = x[x < grid.x[-1] / 3]
    edges = np.r_[0, (x[1:] + x[:-1]) / 2, 1.05 * x[-1]]
    last = np.diff(laws[-1]._cdf(edges))
    both, (nodes, portions) = last + np.histogram(sizes, edges, weights=weights)[0], grid.shares(x)

    def mean_rate(name: str, at: Floats, masses: Any) -> float:
        pairs = np.meshgrid(at, at) if name == "coagulation" else (at / 2, at / 2)
        rates = masses @ unchecked_rate(name, getattr(model, name), *pairs)
        return float(rates @ masses if rates.ndim else rates)

    for name, shares in itertools.product(("coagulation", "fragmentation"), (both, last)):
        if not as_power(getattr(model, name)):
            on_grid = np.bincount(nodes.ravel(), (portions * shares).ravel())
            true = mean_rate(name, x, shares)
            seen = mean_rate(name, grid.x[: on_grid.size], on_grid)
            if (missed := abs(seen - true) / (max(true, abs(seen)) or 1)) > 0.01:
                warn_user(
                    f"{name} has a jump or a kink where initial puts its mass, and the grid misses "
                    f"its mean by {missed:.0%}, which no error estimate shows; move that between "
                    "the sizes and raise resolution, or use cf.simulate"
                )
                return
