"""`compare_fits`: which law fits best, and whether any fits at all."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._support import validate
from .._support.results import Result, text_table
from .._support.streams import Seed, spawn_generators
from .._support.validate import Floats
from .families import FAMILIES
from .likelihood import Fit, Sample


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """The result of `compare_fits`. It displays as a table.

    Attributes
    ----------
    fits
        The `Fit` of each law by name, from the lowest AIC to the highest.
    p_values
        For each law, the share of simulated surveys that fit it as badly as this one or worse.
    level
        A law whose p-value is at or below this is rejected.
    """

    fits: dict[str, Fit]
    p_values: dict[str, float]
    level: float

    @property
    def best(self) -> Fit | None:
        """The fit with the lowest AIC among those not rejected, or None if no law fits."""
        return next(
            (fit for law, fit in self.fits.items() if self.p_values[law] > self.level), None
        )

    def _columns(self) -> dict[str, Any]:
        fits, p_values = self.fits.values(), np.array([self.p_values[law] for law in self.fits])
        aic = np.array([fit.aic for fit in fits])
        return {
            "law": list(self.fits),
            "parameters": [fit.parameters for fit in fits],
            "log_likelihood": [fit.log_likelihood for fit in fits],
            "aic": aic,
            "delta_aic": aic - aic.min(),
            "p_value": p_values,
            "rejected": p_values <= self.level,
        }

    def _rows(self) -> list[list[str]]:
        rows = [["law", "parameters", "log-likelihood", "ΔAIC", "p-value", "verdict"]]
        for law, values, log, _, delta, p, rejected in zip(*self._columns().values(), strict=True):
            named = ", ".join(f"{name} {value:.3g}" for name, value in values.items())
            verdict = "rejected" if rejected else "plausible"
            rows.append([law, named, f"{log:.1f}", f"{delta:.1f}", f"{p:.3f}", verdict])
        return rows

    def _conclusion(self) -> str:
        if self.best is None:
            return f"None of these laws fits, at the level {self.level:g}."
        return f"The best law that is not rejected is {self.best.law}."

    def __repr__(self) -> str:
        return f"{text_table(self._rows())}\n{self._conclusion()}"

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *body = self._rows()
        return (
            f'<table class="dataframe"><thead>{line(head, "th")}</thead><tbody>'
            f"{''.join(line(row, 'td') for row in body)}</tbody></table><p>{self._conclusion()}</p>"
        )


def compare_fits(
    sizes: ArrayLike,
    laws: Sequence[str] = tuple(FAMILIES),
    *,
    smallest: int = 1,
    resamples: int = 999,
    level: float = 0.05,
    seed: Seed = None,
) -> Comparison:
    """Fit several laws, rank them by AIC, and test each by a parametric bootstrap.

    The test is Anderson and Darling's, on up to 80 classes of size. Each simulated survey is
    fitted afresh, within the exponential family that touches the law at its fit. That family is
    the law itself for the log-series, geometric and power laws, and agrees with it to first
    order for Niwa's three. See `fit` for the laws and for `smallest`.

    Examples
    --------
    >>> print(cf.compare_fits([10, 11, 50] * 100, ["niwa", "geometric"], seed=1).best)
    None
    """
    resamples = validate.count("resamples", resamples)
    if not 1 / (resamples + 1) <= validate.finite("level", level) < 1:
        raise ValueError(f"level must lie between 1 / (resamples + 1) and 1, not {level}")
    validate.fits_in_memory(8000 * resamples, f"{resamples:,} resamples", "lower resamples")
    if isinstance(laws, str) or not laws:
        raise ValueError(f"laws must be a list of names from {list(FAMILIES)}, not {laws!r}")
    for law in laws:
        validate.one_of("each law", law, FAMILIES)
    sample = Sample.of(sizes, smallest)
    rngs = dict(zip(FAMILIES, spawn_generators(seed, len(FAMILIES)), strict=True))
    fits = sorted((Fit(sample, law, 0.95) for law in laws), key=lambda fit: fit.aic)
    p_values = {fit.law: _p_value(fit, resamples, rngs[fit.law]) for fit in fits}
    return Comparison({fit.law: fit for fit in fits}, p_values, level)


def _p_value(fit: Fit, resamples: int, rng: np.random.Generator) -> float:
    sample, point = fit._sample, np.array(fit._point)
    # Classes come from the fitted law, so the data and the simulated surveys are treated alike.
    ladder = sample.smallest - 1 + np.unique(np.geomspace(1, 1e11, 2000).round())
    reach = max(1, int(np.count_nonzero(fit._survival(ladder) > 0.01 / fit.n)))
    starts = ladder[np.unique(np.linspace(0, min(reach, ladder.size - 1), 80).round().astype(int))]

    def log_chances(shift: Floats) -> Floats:
        above = np.append(fit._survival(starts, tuple(point + shift)), 0)
        return np.log(np.maximum(-np.diff(above), 1e-300))

    logs = log_chances(0 * point)
    shifts = 1e-4 * np.eye(point.size)
    scores = np.array([log_chances(shift) - log_chances(-shift) for shift in shifts]).T / 2e-4
    observed = np.bincount(
        np.searchsorted(starts, sample.sizes, "right") - 1, sample.counts, starts.size
    )
    simulated = rng.multinomial(fit.n, scipy.special.softmax(logs), resamples)
    shares = np.vstack([observed, simulated]) / fit.n
    distances = _anderson_darling(shares, _refit(shares, logs, scores))
    return float(np.mean(distances >= distances[0] * (1 - 1e-9)))


def _refit(shares: Floats, logs: Floats, scores: Floats) -> Floats:
    """For each survey, the likeliest class probabilities ∝ exp(logs + scores · δ)."""
    chances = np.exp(logs)
    scores = scores - chances @ scores
    variances, axes = np.linalg.eigh(scores.T * chances @ scores)
    scores = scores @ axes / np.sqrt(np.maximum(variances, 1e-12 * variances.max() + 1e-300))
    tilt = np.zeros((len(shares), scores.shape[1]))
    for _ in range(25):
        chances = scipy.special.softmax(logs + tilt @ scores.T, axis=1)
        centred = scores - (chances @ scores)[:, None]
        information = np.einsum("sk,ski,skj->sij", chances, centred, centred)
        information += 1e-6 * np.eye(scores.shape[1])
        step = np.linalg.solve(information, ((shares - chances) @ scores)[..., None])[..., 0]
        # In a small survey a full Newton step can overshoot.
        tilt += step / np.maximum(1, abs(step @ scores.T).max(axis=1, keepdims=True) / 3)
    return chances


def _anderson_darling(shares: Floats, chances: Floats) -> Floats:
    below, gaps = np.cumsum(chances, axis=1)[:, :-1], np.cumsum(shares - chances, axis=1)[:, :-1]
    widths = (chances[:, :-1] + chances[:, 1:]) / 2
    return np.sum(gaps**2 * widths / np.maximum(below * (1 - below), 1e-12), axis=1)
