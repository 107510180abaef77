"""How far the step, the bins and the cut-off bend a run of `Binned`."""

import math

import numpy as np

from ..._support import validate
from ..._support.compiled import summing_kernel
from ..._support.errors import warn_user
from ..._support.validate import Floats
from ..process import Distortion
from .bounds import Population, estimate_partners
from .log_normal import hazard_per_rate, with_shared_splits
from .scheme import Binned
from .tables import Tables

_READINGS = 20
_SAMPLED_BINS = 5
_WARN_ABOVE = 0.05


class Gauge:
    """Reads the population at evenly spaced steps in the second half of a run, up to its last."""

    def __init__(self, steps: int, n: int, dt: float, sigma: float) -> None:
        """`sigma` is that of any noise that lasts one step, which makes a reading costly."""
        # Few individuals need many readings, and many need few.
        self.sigma, readings = sigma, _READINGS * (1 if sigma else max(1, 200 // n))
        readings //= 2 if n >= 5000 and not sigma else 1
        spaced = {max(1, steps - steps * k // (2 * readings - 2)) for k in range(readings)}
        self.schedule, self.dt, self.sums = sorted(spaced, reverse=True), dt, np.zeros(6)

    @property
    def next_step(self) -> int:
        return self.schedule[-1]

    @property
    def distortion(self) -> Distortion:
        readings, due, lost, refused, growth, lowest = self.sums.tolist()
        pairs = [(due, readings), (lost, due), (refused, growth), (lowest, readings)]
        return Distortion(*(part / whole if whole else 0.0 for part, whole in pairs))

    def read(self, population: Population | None, plain: Tables, now: Tables) -> None:
        """`now` has any factors that are being held."""
        reading, sigma = len(self.schedule), self.sigma
        self.schedule.pop()
        if population is None:  # it has just outgrown its tables
            return
        shares = population.buckets.fill / population.bins.size
        rates = np.zeros(shares.size)
        refused, growth = _rates_and_growth(plain, population, rates)
        if now is not plain:
            _rates_and_growth(now, population, rates)
        due = self.dt * math.exp(sigma**2 / 2) * rates
        lost = shares @ (due + np.expm1(-due))
        if sigma and shares @ due:
            # A few bins, at quantiles of the jumps due that shift from reading to reading.
            levels = (np.arange(_SAMPLED_BINS) + reading * 0.618 % 1) / _SAMPLED_BINS
            chosen = np.searchsorted(np.cumsum(shares * due), levels * (shares @ due), side="right")
            chances = {k: _chance_to_jump(plain, population, k, self.dt, sigma) for k in {*chosen}}
            lost = shares @ due * np.mean([1 - chances[k] / due[k] for k in chosen])
        self.sums += np.array([1, shares @ due, lost, refused, growth, shares[0]])


def warn_if_distorted(method: Binned, found: Distortion) -> None:
    if found.step_loss > _WARN_ABOVE:
        warn_user(
            f"dt = {method.dt:g} is too long for these rates: λ·dt averages {found.lambda_dt:.2g}, "
            f"and {found.step_loss:.0%} of the jumps are lost; lower dt, or use cf.Exact()"
        )
    if found.cutoff_loss > _WARN_ABOVE:
        warn_user(
            f"L = {method.L:g} is too small for these sizes: it refuses {found.cutoff_loss:.0%} "
            "of the growth by merging; raise L, or set L=None"
        )
    # The lowest bin cannot split, and half of it offers no partner.
    if found.lowest_bin / 2 > _WARN_ABOVE:
        warn_user(
            f"h = {method.h:g} is too wide for these sizes: {found.lowest_bin:.0%} of the "
            "individuals are in the lowest bin; lower h, or use cf.Exact()"
        )
    elif abs(found.start_shift) > _WARN_ABOVE:
        warn_user(
            f"h = {method.h:g} is too wide for this start: the centres of the bins change its mean "
            f"by {found.start_shift:+.0%}; lower h, or use cf.Exact()"
        )


def warn_if_between_steps(method: Binned, times: Floats) -> None:
    shown = method.dt * validate.whole_steps(times, method.dt)
    if (early := shown < 0.99 * times).any():
        warn_user(
            f"t = {times[early][0]:g} falls between steps of dt = {method.dt:g}, so it shows the "
            f"sizes at t = {shown[early][0]:g}; lower dt, or save at multiples of it"
        )


def _chance_to_jump(
    tables: Tables, population: Population, source: int, dt: float, sigma: float
) -> float:
    """Averaged over the noise of the step."""
    splits = np.diff(tables.split[source, : source + 1], prepend=0)
    merges = (tables.merge[source] * population.partners)[: tables.limit - source]
    own, shared = dt * np.append(splits, merges), dt * np.append(with_shared_splits(splits), merges)
    return -math.expm1(-own @ hazard_per_rate(sigma, np.log(np.maximum(shared, 1e-300))))


@summing_kernel
def _rates_and_growth(tables: Tables, population: Population, rates: Floats) -> tuple[float, float]:
    """Write λ of each occupied bin. Return the growth by merging that L refuses, and all of it."""
    estimate_partners(population)
    fill, partners = population.buckets.fill, population.partners
    refused = allowed = 0.0
    for source in range(fill.size):
        merging, gain, beyond, row = 0.0, 0.0, 0.0, tables.merge[source]
        end = partners.size if fill[source] else 0
        reach = np.uint32(min(end, tables.limit - source))
        for m in range(reach):
            merging += row[m] * partners[m]
            gain += row[m] * partners[m] * np.int32(m)
        for m in range(reach, np.uint32(end)):
            beyond += row[m] * partners[m] * np.int32(m)
        rates[source] = tables.split[source, source] + merging
        allowed, refused = allowed + fill[source] * gain, refused + fill[source] * beyond
    return refused, refused + allowed
