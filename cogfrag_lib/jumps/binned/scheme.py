"""`Binned`: the settings of the paper's scheme."""

import math
from dataclasses import dataclass

from ..._support import validate


@dataclass(frozen=True, kw_only=True, repr=False)
class Binned:
    """The paper's scheme (section 3.1): sizes at bin centres, and at most one jump in a step.

    Parameters
    ----------
    h
        The width of a bin. Initial sizes move to the centres of their bins.
    dt
        The time step. A saved time shows the state after the last whole step before or at it,
        with a warning if that is more than 1 % earlier.
    L
        The cut-off, rounded up to whole bins. Merges that would pass it do not happen. None
        lets the domain grow so that no merge is refused (Remark 3.2), up to 8,192 bins.
    noise_time
        How long the random factors of a model with sigma > 0 last before all are drawn again: a
        multiple of dt, or inf. The default is one step, as in the paper. Holding it fixed while
        dt shrinks removes the lost jumps and keeps the noise.

    Notes
    -----
    The difference of two centres is a bin edge. There ρ̂ is the mean of the two bins that meet,
    and a merge by zero bins is left out. A split within the bin counts as a jump, as in the
    paper, unless b(s, 0) has no finite value.

    Random rates have one factor for a and one for b for each unordered pair of bins, where the
    size m h counts to bin m. Noise that lasts one step costs about what its jumps cost, however
    short the step. Noise that lasts longer has every factor drawn each time.

    A run reports how far dt and L distort it (see `Run`), and warns above 5 %. It also warns
    if a tenth of the individuals are in the lowest bin, or if the bins move the start by 5 %,
    or change by as much what splits take from a group of the mean initial size.
    """

    h: float = 0.05
    dt: float = 0.01
    L: float | None = 30
    noise_time: float | None = None

    def __post_init__(self) -> None:
        validate.positive("h", self.h)
        validate.positive("dt", self.dt)
        if self.L is not None and validate.positive("L", self.L) <= self.h:
            raise ValueError(f"h must be smaller than L = {self.L:g}, not {self.h:g}")
        noise_steps(self)

    def __repr__(self) -> str:
        noise = "" if self.noise_time is None else f", noise_time={self.noise_time}"
        return f"Binned(h={self.h}, dt={self.dt}, L={self.L}{noise})"


def bin_limit(method: Binned) -> int:
    """The first bin that no merge may reach."""
    return 2**62 if method.L is None else math.ceil(method.L / method.h * (1 - 1e-12))


def noise_steps(method: Binned) -> int:
    """The steps for which random factors last."""
    if method.noise_time == math.inf:
        return 2**62
    return 1 if method.noise_time is None else steps_in(method, "noise_time", method.noise_time)


def steps_in(method: Binned, name: str, time: float) -> int:
    steps = validate.positive(name, time) / method.dt
    if abs(steps - round(steps)) > 1e-6 * steps:
        raise ValueError(f"{name} must be a multiple of dt = {method.dt}, not {time}")
    return round(steps)
