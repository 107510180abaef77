"""The plan and the result of a simulation of independent paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.validate import Floats
from .equations import SDE

LANES = 32


@dataclass(frozen=True, repr=False, eq=False)
class Paths:
    """Independent paths of an SDE, from `simulate_sde`. `histogram` gives their time average.

    Attributes
    ----------
    times, sizes
        ``sizes[i, k]`` is path k at ``times[i]``. It is inf once that path has blown up.
    blown_up
        How many paths overflowed or became NaN. They count in the histogram until then.
    trapped
        How many paths ended frozen, with every step refused or too small to matter. They stay
        in the histogram, where they weigh far too much.
    steps
        The steps or lattice events of all paths together.
    """

    sde: SDE
    method: Any
    times: Floats
    sizes: Floats
    steps: int
    blown_up: int
    trapped: int
    edges: Floats | None
    # [independent part, (time, time / x), (below, each bin, above)]
    tallies: Floats

    def __repr__(self) -> str:
        return (
            f"Paths({self.method}, n={self.sizes.shape[1]:,}, {self.steps:.3g} steps, "
            f"{self.blown_up} blown up, {self.trapped} trapped)"
        )


@dataclass(frozen=True)
class Plan:
    """Checked settings. Paths are dealt to lanes, each with its own stream, for threads to take."""

    sde: SDE
    t_end: float
    burn_in: float
    times: Floats
    edges: Floats | None
    start: Floats
    rngs: list[np.random.Generator]

    @property
    def lanes(self) -> list[slice]:
        ends = np.linspace(0, self.start.size, len(self.rngs) + 1).astype(int)
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def stretches(self) -> int:
        """With few lanes, stretches of time supply the independent parts for the errors."""
        return LANES // len(self.rngs)
