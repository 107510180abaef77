"""The jump process event by event (the paper's section 3.2). `cf.Exact` is the tuned version."""

from collections.abc import Callable

import numba
import numpy as np
from numpy.random import Generator


@numba.njit
def event_driven(
    sizes: np.ndarray,
    a: Callable[[float, float], float],
    b: Callable[[float, float], float],
    a_max: float,
    b_max: float,
    mass: float,
    t_end: float,
    rng: Generator,
) -> np.ndarray:
    """The sizes of n animals at t_end, with no bins, time step or cut-off.

    Animal i goes from X[i] to X[i] + X[j] at the rate (N/n) a(X[i], X[j]) / X[j], for each j. The
    partner j only stands for a group of that size in a far larger population, so it stays as it is,
    and may be i itself. An animal also goes from x down to y at the rate (y/x) b(y, x − y) dy.

    Adding up those rates would be slow. So jumps are proposed at simpler, higher rates, and each
    is accepted with the chance (true rate)/(higher rate). That is called thinning. It needs two
    bounds for all sizes: a(s, r) ≤ a_max and s b(s, r) ≤ b_max. Compile a and b with `numba.njit`.

    Examples
    --------
    >>> import numba
    >>> from cogfrag_lib import plain
    >>> a, b = numba.njit(lambda s, r: 2.0), numba.njit(lambda s, r: 2 / (s + r))
    >>> round(plain.event_driven(np.ones(999), a, b, 2, 2, 1, 20, np.random.default_rng(1)).mean())
    6
    """
    if not (sizes.size and np.all(sizes > 0) and min(a_max, b_max, mass) > 0 and t_end < np.inf):
        raise ValueError("sizes, a_max, b_max and mass must be greater than 0, and t_end finite")
    X, n, t = sizes.astype(np.float64), sizes.size, 0.0
    while True:
        # 1. Bound. With a_max in place of a, every animal merges at the same rate, merging[-1].
        # With b_max / x in place of (y/x) b, every animal splits at the rate b_max.
        merging = np.cumsum(mass / n * a_max / X)
        bound = merging[-1] + b_max

        # 2. Wait for the next proposal, to any of the n animals.
        t += rng.exponential(1 / (n * bound))
        if not t < t_end:
            return X

        # 3. Propose an animal, and for it a partner or a fragment.
        i, level = rng.integers(0, n), rng.random() * bound
        if level < merging[-1]:
            j = np.searchsorted(merging, level, side="right")
            y, acceptance = X[i] + X[j], a(X[i], X[j]) / a_max
        else:
            y = X[i] * (1 - rng.random())
            acceptance = y * b(y, X[i] - y) / b_max
        if not 0 <= acceptance <= 1 + 1e-12:
            raise ValueError("a rate is negative or above its bound; raise a_max or b_max")

        # 4. Accept, or leave everything as it is.
        if rng.random() < acceptance:
            X[i] = y
