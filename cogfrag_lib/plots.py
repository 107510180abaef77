"""The one look that all figures share, and plots of densities and paths."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ._support import validate
from .statistics.histograms import Histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler('color', {[colour[1:] for colour in COLOURS]})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "figure.facecolor": "white",
    "figure.figsize": (6.0, 3.6),
    "font.size": 10,
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
}


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    # Imported here, because pyplot would double the time that importing the library takes.
    import matplotlib.pyplot as plt

    with plt.rc_context(STYLE):
        return plt.subplots()[1]


def plot_density(
    histogram: Histogram,
    *,
    of: Literal["groups", "individuals"] = "groups",
    scale: Literal["loglog", "semilog", "linear"] = "loglog",
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw a histogram: a sampled one as points with standard errors, an exact one as a line.

    Parameters
    ----------
    of
        "groups" draws f and "individuals" draws ρ.
    scale
        A logarithmic axis cannot show empty bins, so they leave gaps.
    style
        Further keywords go to Matplotlib: label, color and so on.

    Examples
    --------
    >>> exact = cf.histogram(cf.equilibrium(cf.niwa()), bins=range(31))
    >>> cf.plot_density(exact, label="equilibrium").get_xlabel()
    'group size $x$'
    """
    validate.instance("histogram", histogram, Histogram, "cf.histogram(run, bins=range(31))")
    validate.one_of("scale", scale, ("loglog", "semilog", "linear"))
    if validate.one_of("of", of, ("groups", "individuals")) == "groups":
        values, errors = histogram.size_density, histogram.size_error
        y_label = "density of groups $f$"
    else:
        values, errors = histogram.population_density, histogram.population_error
        y_label = r"density of individuals $\rho$"
    ax = axes_or_new(ax)
    if scale != "linear":
        values = np.where(values > 0, values, np.nan)
        ax.set(xscale="log" if scale == "loglog" else "linear", yscale="log")
    if errors.any():
        ax.errorbar(histogram.centres, values, errors, **{"fmt": "o", "elinewidth": 0.8, **style})
    else:
        ax.plot(histogram.centres, values, **style)
    ax.set(xlabel="group size $x$", ylabel=y_label)
    if "label" in style:
        ax.legend()
    return ax


def plot_paths(run: Any, paths: int = 3, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw the saved sizes of the first few individuals of a run against time.

    Examples
    --------
    >>> run = cf.simulate(cf.niwa(), t_end=5, n=100, save_at=np.linspace(0, 5, 501), seed=1)
    >>> len(cf.plot_paths(run, paths=2).lines)
    2
    """
    paths = validate.count("paths", paths)
    if not hasattr(run, "times") or not hasattr(run, "sizes"):
        raise TypeError(f"run must hold times and sizes, as a result of simulate does, not {run!r}")
    if run.times.size < 2:
        raise ValueError("run has one saved time; give it save_at=np.linspace(0, t_end, 1001)")
    ax = axes_or_new(ax)
    ax.plot(run.times, run.sizes[:, :paths], **{"drawstyle": "steps-post", "lw": 1, **style})
    ax.set(xlabel="time $t$", ylabel="group size $X_t$")
    return ax
