"""`solve`: the population equation in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._support import validate
from .._support.errors import ConvergenceError, RunawayError
from .._support.results import OverTime
from .._support.running import progress
from .._support.validate import Floats
from ..models import Model, checked_model
from ..theory.initial import given_sizes, is_law
from .equation import Equation
from .grid import Domain, Grid
from .solved_law import SolvedLaw, warn_if_coarse

_PILOT_RESOLUTION = 4
_MOST_OCTAVES = 64
_MOST_STEPS = 20_000


@dataclass(frozen=True, repr=False, eq=False)
class Solution(OverTime):
    """The result of `solve`: ``laws[i]`` is the `SolvedLaw` at ``times[i]``."""

    model: Model
    times: Floats
    laws: list[SolvedLaw]

    def moment(self, k: float) -> Floats:
        """m_k of f at each saved time."""
        return np.array([law.moment(k) for law in self.laws])

    def moment_error(self, k: float) -> Floats:
        """An estimate of the absolute error of `moment`."""
        return np.array([law.moment_error(k) for law in self.laws])

    _error_if_any = moment_error

    def __repr__(self) -> str:
        last = f" up to t={self.times[-1]:g}, {self.laws[-1]}" if self.laws else ""
        return f"Solution({self.times.size} saved{last})"


def solve(
    model: Model,
    t_end: float,
    *,
    initial: Any = None,
    save_at: ArrayLike | None = None,
    resolution: int = 12,
) -> Solution:
    """Integrate the population equation itself, with no randomness.

    Mass sits on a logarithmic grid, whose range the solver finds by trial runs. Mass that lands
    between nodes is shared among four of them so that m₀ to m₃ are kept. SciPy's BDF method
    integrates the result. Random rates (sigma > 0) are taken in the limit dt → 0, so both rates
    gain the factor exp(sigma²/2).

    Parameters
    ----------
    initial, save_at
        As for `simulate`. Sharp edges or peaks in `initial` ring in the density until they
        decay, and hardly touch the moments.
    resolution
        Nodes per doubling of the size, 8 or more.

    Raises
    ------
    RunawayError
        If the model gels or shatters. Its `partial` is the solution at the earlier saved times.

    Examples
    --------
    >>> additive = cf.Model(coagulation=lambda s, r: s + r)
    >>> solution = cf.solve(additive, t_end=1, initial=scipy.stats.gamma(2), save_at=[0, 1])
    >>> solution.moment(2).round(3)
    array([ 2.   , 14.778])
    """
    checked_model(model)
    times = validate.save_times(save_at, validate.positive("t_end", t_end))
    resolution = validate.count("resolution", resolution, least=8)
    validate.fits_in_memory(times.size * 2000 * resolution, "the solution", "shorten save_at")
    start = _Start(scipy.stats.uniform(0, 30) if initial is None else initial)
    domain, reached, problem = _find_domain(model, start, t_end, times)
    times, laws = times[:reached], []
    if reached:
        fine, coarse = Grid(domain, resolution), Grid(domain.narrower(), resolution // 2)
        results = [_integrate(model, grid, start, times)[0] for grid in (fine, coarse)]
        for masses, rough in zip(*results, strict=True):
            laws.append(SolvedLaw(model.mass, fine, masses, SolvedLaw(model.mass, coarse, rough)))
    if problem:
        raise RunawayError(problem, Solution(model, times, laws))
    warn_if_coarse(laws, resolution)
    return Solution(model, times, laws)


class _Start:
    """The initial law as weighted points, which any grid can take."""

    def __init__(self, initial: Any) -> None:
        if not is_law(initial):
            self.sizes = np.sort(given_sizes(initial))
            self.weights = np.full(self.sizes.size, 1 / self.sizes.size)
        elif (below_zero := initial.cdf(0.0)) != 0:
            raise ValueError(f"initial must be a law of sizes above 0, but cdf(0) = {below_zero}")
        else:
            self._from_cdf(initial)
        low = self.sizes[np.searchsorted(np.cumsum(self.weights), 1e-3)]
        self.domain = Domain(low / 2, 4 * self.sizes[-1])

    def _from_cdf(self, law: Any) -> None:
        octaves = np.arange(-200, 200)
        with np.errstate(over="ignore", under="ignore"):
            below = law.cdf(2.0**octaves)
        first, last = octaves[np.argmax(below > 1e-6)] - 1, octaves[np.argmax(below > 1 - 1e-12)]
        if not 0 < last - first < _MOST_OCTAVES - 8:
            raise ValueError(f"initial must span fewer than 16 orders of magnitude, unlike {law}")
        if hasattr(law, "pmf") and not hasattr(law, "icdf"):
            validate.fits_in_memory(200 * 2.0**last, "this discrete law", "pass an array of sizes")
            self.sizes = np.arange(1, 2.0**last + 1)
            self.weights = law.pmf(self.sizes)
            return
        edges = (
            2 ** np.r_[np.arange(first - 60, first, 1 / 64), np.arange(first, last, 1 / 512), last]
        )
        weights = np.diff(law.cdf(edges))
        self.sizes = ((edges[:-1] + edges[1:]) / 2)[weights > 0]
        self.weights = weights[weights > 0] / weights[weights > 0].sum()


def _find_domain(
    model: Model, start: _Start, t_end: float, times: Floats
) -> tuple[Domain, int, str | None]:
    """Widen the domain until a trial run stays inside it, or runs away.

    Return a domain that holds the first few saved times, their number, and what went wrong.
    """
    domain, best, reached, last_overflow = start.domain, start.domain, 0, 0.0
    while True:
        grid = Grid(domain, _PILOT_RESOLUTION)
        saved, t, fault = _integrate(model, grid, start, np.union1d(times, t_end), watch=True)
        if min(len(saved), times.size) > reached:
            best, reached = domain, min(len(saved), times.size)
        if fault is None:
            return best, reached, None
        exhausted = domain.octaves > _MOST_OCTAVES
        if fault == grid.overflow:
            # When a far wider domain buys almost no time, no domain will do.
            if exhausted or (domain.octaves > 30 and t < 1.01 * last_overflow):
                cause = f"gelation near t = {t:.3g}: mass escapes past size {domain.high:.2g}"
                return best, reached, f"{cause}; lower t_end, or slow the merging of large groups"
            domain, last_overflow = replace(domain, high=32 * domain.high), t
        elif fault == grid.dust or exhausted:
            cause = f"shattering near t = {t:.3g}: mass falls towards size 0"
            return best, reached, f"{cause}; lower t_end, or slow the splitting of small groups"
        else:
            domain = replace(domain, low=domain.low / 32)


def _integrate(
    model: Model, grid: Grid, start: _Start, times: Floats, watch: bool = False
) -> tuple[list[Floats], float, Callable[[Floats], float] | None]:
    """The masses at the saved times, the time reached, and the grid's test that failed, if any."""
    equation, masses = Equation(model, grid), grid.deposit(start.sizes, start.weights)
    saved = [masses] if times[0] == 0 else []
    integrator = scipy.integrate.BDF(
        lambda _, state: equation.rate(state),
        0.0,
        masses / equation.units,
        times[-1],
        rtol=1e-4 if watch else 1e-8,
        atol=1e-13,
        jac=lambda _, state: equation.jacobian(state),
    )
    with progress(times[-1], "solving") as report:
        for step in range(_MOST_STEPS):
            if len(saved) == times.size:
                return saved, integrator.t, None
            if integrator.step():
                break
            report(integrator.t)
            for test in (grid.overflow, grid.dust, grid.underflow) if watch else ():
                if test(integrator.y * equation.units) > 1:
                    return saved, integrator.t, test
            due = times[len(saved) : np.searchsorted(times, integrator.t, side="right")]
            saved += [integrator.dense_output()(t) * equation.units for t in due]
            # Past this point, further steps would only gather rounding errors.
            if step % 10 == 0 and equation.at_rest(integrator.y):
                saved += [integrator.y * equation.units] * (times.size - len(saved))
    raise ConvergenceError(
        f"the solver stalled at t = {integrator.t:.3g}, as it can near gelation or shattering; "
        "lower t_end, or use cf.simulate"
    )
