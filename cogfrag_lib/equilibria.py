"""`equilibrium`: the closed form where there is one, and else the solver's."""

from ._support import validate
from .models import Model, checked_model
from .solver.steady_state import solved_equilibrium
from .theory.closed_forms import known_equilibrium
from .theory.size_law import SizeLaw


def equilibrium(model: Model, *, resolution: int | None = None) -> SizeLaw:
    """The steady state of a model.

    Two cases have a closed form. Niwa's law is good to a relative 1e-11, and also offers
    ``small_size_asymptote(x)`` and ``large_size_asymptote(x)``. Aizenman–Bak rates with
    alpha = beta give an exponential f. Any other model gives a `SolvedLaw`, found on the grid
    of `solve` by implicit time steps that lengthen into Newton's method. Noise (sigma > 0) is
    taken in the limit dt → 0, where it does not move the equilibrium.

    Parameters
    ----------
    resolution
        Nodes per doubling of the size, 12 by default. If given, the solver is used even where
        a closed form is known.

    Raises
    ------
    ConvergenceError
        If the model has no equilibrium that attracts, or the iteration fails.
    """
    checked_model(model)
    if resolution is None and (law := known_equilibrium(model)):
        return law
    resolution = validate.count("resolution", 12 if resolution is None else resolution, least=8)
    return solved_equilibrium(model, resolution)
