"""Standard errors that allow for interacting individuals and correlated times."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import validate
from .._support.errors import warn_user
from .._support.validate import Floats
from ..jumps.run import Run, Runs
from ..models import Model, same_model

STRETCHES = 20
_LEAST_PATHS = 200


def mean_and_error(values: ArrayLike, weights: Any = None) -> tuple[Floats, Floats]:
    """The mean of independent values along the first axis, and its standard error.

    `weights` are the sizes of the samples behind the values, where these differ.
    """
    array = np.asarray(values, dtype=float)
    mean = np.average(array, axis=0, weights=weights)
    variance = np.average((array - mean) ** 2, axis=0, weights=weights)
    return mean, np.sqrt(variance / (len(array) - 1))


def jackknife(statistic: Callable[[Floats], Floats], sums: Floats) -> tuple[Floats, Floats]:
    """A statistic of sums pooled over independent parts, and its error from leaving each out."""
    total = sums.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        without = np.array([statistic(total - part) for part in sums])
        return statistic(total), np.sqrt(len(sums) - 1) * without.std(axis=0)


def require_repeats(results: list[Any], kind: type) -> None:
    """Refuse runs or censuses that are not all of one experiment."""
    first = results[0]
    for each in results:
        validate.instance("each run", each, kind, "a result of cf.simulate")
        seen = each.sizes if kind is Run else np.concatenate([[1.0], *each.groups])
        span = (seen.min(), seen.max()) if seen.size else (1.0, 1.0)
        alike = same_model(first.model, each.model, *span)
        if not (alike and np.array_equal(each.times, first.times)):
            raise ValueError("runs must have equal models and the same saved times")


def as_runs(source: Any) -> list[Run]:
    """One run or several independent repeats of one experiment, as a list."""
    runs = list(source) if isinstance(source, list | tuple | Runs) and source else [source]
    require_repeats(runs, Run)
    # Small runs can end alike by chance, so it takes the same random numbers too.
    if len({(run._stream, run.jumps, hash(run.sizes[-1:].tobytes())) for run in runs}) < len(runs):
        raise ValueError("two of the runs are identical; give each its own seed")
    return runs


def independent_parts(
    source: Any, at: Any, *, allow_snapshot: bool = False
) -> tuple[Model, list[Floats]]:
    """Split saved sizes into parts whose averages are independent, each [time, individual]."""
    runs = as_runs(source)
    run, rows = runs[0], saved_rows(runs[0].times, at)
    if len(runs) > 1:
        return run.model, [each.sizes[rows] for each in runs]
    sizes = run.sizes[rows]
    times, individuals = sizes.shape
    if run.background is not None and individuals >= _LEAST_PATHS:
        return run.model, np.array_split(sizes, _LEAST_PATHS, axis=1)
    if times >= 2 * STRETCHES:
        _warn_if_correlated(sizes)
        return run.model, np.array_split(sizes, STRETCHES, axis=0)
    if individuals > 1 and (allow_snapshot or run.background is not None):
        return run.model, np.array_split(sizes, min(_LEAST_PATHS, individuals), axis=1)
    raise ValueError(
        f"one run with {times} saved time(s) in use gives no honest error bars, as its individuals "
        f"are not independent samples; give replicas to cf.simulate, or save "
        f"{2 * STRETCHES} or more times and give at=(first, last)"
    )


def saved_rows(times: Floats, at: Any) -> slice:
    window = validate.increasing("at", times[-1] if at is None else at)
    first = int(np.searchsorted(times, window[0] * (1 - 1e-9)))
    stop = int(np.searchsorted(times, window[-1] * (1 + 1e-9), side="right"))
    if window.size > 2 or first == stop:
        raise ValueError(
            f"at must be a saved time or a pair (first, last) around some, not {at!r}; "
            f"the saved times are {np.array2string(times, threshold=8)}"
        )
    return slice(first, stop)


def _warn_if_correlated(sizes: Floats) -> None:
    """Stretches of time are independent only if individuals forget their size within one."""
    lag = len(sizes) // (2 * STRETCHES)
    stride = max(1, len(sizes) * min(sizes.shape[1], 5000) // 200_000)
    early, late = np.log(sizes[:-lag:stride, :5000]), np.log(sizes[lag::stride, :5000])
    if early.std() == 0 or late.std() == 0:
        return
    memory = np.corrcoef(early.ravel(), late.ravel())[0, 1]
    if memory > 0.3 + 3 / np.sqrt(early.size):
        warn_user(
            f"the error bars are too small: sizes keep a correlation of {memory:.2f} across half "
            f"of each of the {STRETCHES} stretches of time; raise t_end, or use replicas"
        )
