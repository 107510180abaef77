"""The moments of a run against the exact ones."""

from typing import Any

import numpy as np

from .._support import validate
from .._support.validate import Floats
from ..exact.moment_laws import moment_law, visible_groups_law, visible_share
from ..exact.size_law import SizeLaw, expectation
from ..methods.binned.scheme import Binned
from ..methods.run import Run
from ..methods.solver.steady_state import equilibrium
from .error_bars import as_runs, independent_parts, mean_and_error
from .verification import Check, Checks


def check_moments(
    runs: Run | list[Run], law: SizeLaw | None = None, *, at: Any = None, rtol: float = 0.0
) -> list[Check]:
    """Compare m₀, m₁, m₂ and m₃ with those of a law. Pass the result to `verify`.

    Parameters
    ----------
    runs
        Independent runs, ten or more if possible. One run will do if its paths are independent
        (it has a `background`), or if `at` spans many saved times, long after the start.
    law
        The default is the equilibrium of the runs' model.
    at
        A saved time, or a pair (first, last) to average over. The default is the last time.
    rtol
        A relative allowance for a known bias, such as that of the cut-off L.

    Notes
    -----
    m₀ is the mean of N/X, whose variance is infinite under Niwa's law: n individuals cannot
    count the groups that hold less than 1/n of the mass. So both sides weight a group by
    1 − exp(−x/ε). The check names its ε, which has about 100 individuals of a run below it.
    m₁ = N holds by construction.

    Examples
    --------
    >>> runs = [cf.simulate(cf.niwa(), t_end=30, n=2000, seed=seed) for seed in range(10)]
    >>> [check.passed for check in cf.check_moments(runs)]
    [True, True, True, True]
    """
    rtol = validate.non_negative("rtol", rtol)
    model, parts = independent_parts(runs, at)
    if law is None:
        law = equilibrium(model)
    validate.instance("law", law, SizeLaw, "cf.equilibrium(model)")
    resolution = _resolution(as_runs(runs)[0], parts)
    expected = [law.mass * expectation(law, lambda x: _observable(0, x, resolution))]
    expected += [law.moment(k) for k in (1, 2, 3)]
    checks = Checks()
    for k, name in enumerate([f"m0 (ε={resolution:g})", "m1", "m2", "m3"]):
        values = [np.mean(_observable(k, part, resolution)) for part in parts]
        mean, error = mean_and_error(values, [part.size for part in parts])
        checks.append(
            Check(
                name,
                model.mass * float(mean),
                expected[k],
                standard_error=model.mass * float(error),
                tolerance=max(rtol, 1e-4 if k == 1 else 0) * expected[k],
                samples=len(parts),
            )
        )
    return checks


def check_moment_laws(runs: list[Run], *, rtol: float = 0.0) -> list[Check]:
    """Compare m₀, E[X] and E[X²] at each saved time with Niwa's exact laws.

    The runs must be independent, and must have saved t = 0: each is compared with the law from
    its own initial sizes. See `moment_law` for the laws, and `check_moments` for rtol and ε.

    Examples
    --------
    >>> runs = [cf.simulate(cf.niwa(), 2, 2000, save_at=[0, 2], seed=seed) for seed in range(10)]
    >>> [check.passed for check in cf.check_moment_laws(runs)]
    [True, True, True]
    """
    rtol, runs = validate.non_negative("rtol", rtol), as_runs(runs)
    model, times = runs[0].model, runs[0].times
    if len(runs) < 2 or times[0] != 0 or times.size < 2 or runs[0].background is not None:
        raise ValueError(
            "runs must be two or more runs without a background, saved at t = 0 and later, "
            f"not {len(runs)} saved at {np.array2string(times, threshold=8)}"
        )
    resolution = _resolution(runs[0], [run.sizes[-1] for run in runs])
    checks = Checks()
    for k, name in [(0, f"m0 (ε={resolution:g})"), (2, "E[X]"), (3, "E[X²]")]:
        measured = np.array([_observable(k, run.sizes, resolution).mean(axis=1) for run in runs])
        if k == 0:
            measured *= model.mass
            laws = [visible_groups_law(model, resolution, times, run.sizes[0]) for run in runs]
        else:
            laws = [moment_law(model, k, times, run.sizes[0]) / model.mass for run in runs]
        expected, errors = np.mean(laws, axis=0), mean_and_error(measured - laws)[1]
        checks += [
            Check(
                f"{name} at t={times[i]:g}",
                measured[:, i].mean(),
                expected[i],
                standard_error=errors[i],
                tolerance=rtol * expected[i],
                samples=len(runs),
            )
            for i in range(1, times.size)
        ]
    return checks


def _observable(k: int, x: Floats, resolution: float) -> Floats:
    return visible_share(x, resolution) / x if k == 0 else x ** (k - 1)


def _resolution(run: Run, parts: list[Floats]) -> float:
    level = np.clip(100 / run.sizes.shape[1], 0.002, 0.1)
    size = np.quantile(np.concatenate([part.ravel()[-100_000:] for part in parts]), level)
    if isinstance(run.method, Binned):
        size = max(size, 10 * run.method.h)
    return float(f"{size:.1g}")
