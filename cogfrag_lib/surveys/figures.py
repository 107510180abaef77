"""Plots of field counts."""

import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import validate
from .._support.results import draw
from .._support.validate import Floats
from ..plots import axes_or_new
from ..sdes.equations import niwa_sde
from ..sdes.stationary import stationary_law
from ..theory.closed_forms import NiwaEquilibrium
from .comparison import Comparison
from .likelihood import Fit, Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fits(
    fits: Fit | Iterable[Fit] | Comparison, *, label: str = "survey", ax: "Axes | None" = None
) -> "Axes":
    """Draw a survey in logarithmic classes with Poisson errors, and the laws fitted to it.

    Examples
    --------
    >>> cf.plot_fits(cf.fit([1, 1, 2, 3, 8, 20])).get_yscale()
    'log'
    """
    if isinstance(fits, Comparison):
        fits = fits.fits.values()
    fits = list(fits) if isinstance(fits, Iterable) and fits else [fits]  # type: ignore[list-item]
    for fit in fits:
        validate.instance("each fit", fit, Fit, "cf.fit(sizes)")
    sample, ax = fits[0]._sample, axes_or_new(ax)
    centres, per_size, errors = _classes(sample) / [[1], [fits[0].n], [fits[0].n]]
    handles: list[Any] = [
        ax.errorbar(centres, per_size, errors, fmt="ko", elinewidth=0.8, zorder=3)
    ]
    sizes = np.unique(np.geomspace(sample.smallest, 1.3 * sample.sizes[-1], 200).round())
    for fit, dashes in zip(fits, itertools.cycle(["-", "--", "-."])):
        handles += ax.loglog(sizes, fit.pmf(sizes), dashes)
    ax.set(
        xlabel="group size",
        ylabel="share of groups",
        ylim=(per_size.min() / 10, 3 * per_size.max()),
    )
    _literal_legend(ax, handles, [label, *(fit.law for fit in fits)])
    return ax


@draw.register(Fit)
@draw.register(Comparison)
def _draw_fits(fits: Fit | Comparison, ax: "Axes | None", **options: Any) -> "Axes":
    return plot_fits(fits, ax=ax, **options)


def plot_collapse(groups: Mapping[Any, ArrayLike], *, ax: "Axes | None" = None) -> "Axes":
    """Draw several surveys on one curve, each scaled by its population-weighted mean size.

    The curves are the Niwa equilibrium and the profile of Niwa's SDE, both with that mean 1.

    Examples
    --------
    >>> ax = cf.plot_collapse({"gnu": [1, 2, 2, 9, 30], "zebra": [1, 1, 4, 6]})
    >>> ax.get_legend().get_texts()[0].get_text()
    'gnu'
    """
    if not validate.instance("groups", groups, Mapping, '{"zebra": sizes}'):
        raise ValueError("groups must hold at least one survey, but is empty")
    ax, handles, reach = axes_or_new(ax), list[Any](), []
    for sizes, marker in zip(groups.values(), itertools.cycle("osD^v<>")):
        sample = Sample.of(sizes)
        animals = sample.counts @ sample.sizes
        mean = sample.counts @ sample.sizes**2 / animals
        x, f, errors = _classes(sample) * [[1 / mean], [mean**2 / animals], [mean**2 / animals]]
        handles.append(ax.errorbar(x, f, errors, fmt=marker, elinewidth=0.8))
        reach += [x[0], x[-1]]
    x = np.geomspace(min(reach) / 1.3, 1.3 * max(reach), 200)
    handles += ax.loglog(x, NiwaEquilibrium(1, 1 / 6).size_density(x), "k-")
    handles += ax.loglog(x, stationary_law(niwa_sde()).size_density(x), "k--")
    ax.set(xlabel="group size / population-weighted mean", ylabel="scaled density of groups")
    _literal_legend(ax, handles, [*map(str, groups), "Niwa equilibrium", "Niwa's SDE"])
    return ax


def _classes(sample: Sample) -> Floats:
    """The centre, the groups per size and its error, for each class that holds a group."""
    edges = np.unique(np.geomspace(sample.smallest, sample.sizes[-1] + 1, 16).round())
    counts = np.histogram(sample.sizes, edges, weights=sample.counts)[0]
    centres, widths = np.sqrt(edges[:-1] * (edges[1:] - 1)), np.diff(edges)
    return np.array([centres, counts / widths, np.sqrt(counts) / widths])[:, counts > 0]


def _literal_legend(ax: "Axes", handles: list[Any], labels: list[str]) -> None:
    """Matplotlib would read $…$ as mathematics, and drop a label that starts with _."""
    legend = ax.legend(handles, ["label"] * len(labels))
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
