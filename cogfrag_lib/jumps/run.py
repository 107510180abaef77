"""The result of a simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import validate
from .._support.validate import Floats
from ..models import Model


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """The group sizes of tagged individuals at the saved times, from `simulate`.

    Attributes
    ----------
    times, sizes
        ``sizes[i, k]`` is the size of individual k's group at ``times[i]``.
    model, method, background
        As given to `simulate`.
    jumps
        How many jumps all individuals made together.
    lambda_dt
        For `Binned`, the mean of λ·dt. This and the next two are averages over the second half
        of the run, when the start is forgotten. All three are 0 for `Exact`.
    step_loss
        The share of the jumps due that were lost, because an individual jumps at most once in a
        step. It is about λ·dt/2 while that is small.
    cutoff_loss
        The share of the growth by merging that was refused, because it would have passed L.
    """

    model: Model
    method: Any
    times: Floats
    sizes: Floats
    jumps: int
    background: Any = None
    lambda_dt: float = 0.0
    step_loss: float = 0.0
    cutoff_loss: float = 0.0

    def moment(self, k: float) -> Floats:
        """m_k of f at each saved time: N times the mean of X^(k−1)."""
        power = validate.finite("k", k) - 1
        return self.model.mass * np.array([np.mean(row**power) for row in self.sizes])

    def __repr__(self) -> str:
        summary = f"{self.method}, n={self.sizes.shape[1]:,}, {self.jumps:,} jumps"
        if self.times.size:
            summary += (
                f", {self.times.size} saved up to t={self.times[-1]:g}, "
                f"E[X]={self.sizes[-1].mean():.3g}"
            )
        if self.lambda_dt:
            summary += (
                f", λ·dt={self.lambda_dt:.2g}, step loss {self.step_loss:.1%}, "
                f"cut-off loss {self.cutoff_loss:.1%}"
            )
        return f"Run({summary})"
