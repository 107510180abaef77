"""The walk of the paper's section 6.3.2. `cf.LatticeWalk` is the tuned version."""

import numba
import numpy as np
from numpy.random import Generator


@numba.njit(error_model="numpy")  # so that a rate of 0 gives an endless wait
def lattice_walk(
    sites: np.ndarray, up: np.ndarray, down: np.ndarray, t_end: float, rng: Generator
) -> np.ndarray:
    """The sites that independent walks have reached at t_end, by Gillespie's algorithm.

    Each walk starts at one of the sites, which are whole numbers. From the site j it jumps to j + 1
    at the rate up[j], and to j − 1 at the rate down[j]. If sites are h apart, the walk imitates
    the drift h (up − down) and the squared noise h² (up + down). `cf.LatticeWalk.rates` gives the
    paper's rates, for which site j stands for the size (j + 1) h.

    Examples
    --------
    Here j counts visitors, who arrive at the rate 5 and stay for a time of 1 on average.

    >>> from cogfrag_lib import plain
    >>> up, down, rng = np.full(50, 5.0), np.arange(50.0), np.random.default_rng(1)
    >>> round(plain.lattice_walk(np.zeros(999, int), up, down, 10, rng).mean())
    5
    """
    if not (up.size == down.size and np.all((up >= 0) & (down >= 0))):
        raise ValueError("up and down must be equally long, and hold rates of 0 or greater")
    ends = sites.copy()
    for walk in range(sites.size):
        j, t = sites[walk], 0.0
        while 0 <= j < up.size:
            # 1. Wait for an exponential time, at the rate of both jumps together.
            upwards, rate = up[j], up[j] + down[j]
            t += rng.standard_exponential() / rate
            if not t < t_end:
                break

            # 2. Jump up or down, in proportion to the two rates.
            j += 1 if rng.random() * rate < upwards else -1
        ends[walk] = j

    if not np.all((ends >= 0) & (ends < up.size)):
        raise ValueError("a walk began or ended off the sites; add sites, and set down[0] = 0")
    return ends
