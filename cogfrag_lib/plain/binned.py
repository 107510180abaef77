"""The paper's scheme (its section 3.1). `cf.Binned` is the tuned version."""

import numba
import numpy as np
from numpy.random import Generator


@numba.njit
def binned_scheme(
    sizes: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    mass: float,
    h: float,
    dt: float,
    steps: int,
    rng: Generator,
    background: np.ndarray | None = None,
) -> np.ndarray:
    """The animals' sizes after so many steps of length dt.

    Sizes lie at the centres x[l] = (l + 1/2) h of M bins, and a merger that would pass the cut-off
    L = M h does not happen. An animal jumps at most once in a step, so keep rate · dt small. The
    rates are M × M tables: a[l, m] is a(x[l], m h), and b[l, m] is b(x[l], m h). Partners come from
    the animals' own density ρ, unless `background[m]` gives a fixed ρ(m h) for each m below M.

    Examples
    --------
    The paper's main example, a = 2 and b = 2/(s + r), leads to a mean near 6.

    >>> from cogfrag_lib import plain
    >>> s, r = 0.2 * (np.arange(300)[:, None] + 0.5), 0.2 * np.arange(300)
    >>> a, b, rng = np.full((300, 300), 2.0), 2 / (s + r), np.random.default_rng(1)
    >>> round(plain.binned_scheme(np.ones(9999), a, b, 1, 0.2, 0.05, 400, rng).mean())
    6
    """
    M = len(a)
    if not (a.shape == b.shape == (M, M) and np.all((a >= 0) & (b >= 0) & (a + b < np.inf))):
        raise ValueError("a and b must be M × M tables of finite rates, 0 or greater")
    if not (min(mass, h, dt) > 0 and np.all((sizes >= 0) & (sizes / h < M))):
        raise ValueError("mass, h and dt must be positive, and sizes must lie between 0 and M h")
    if background is not None and not (background.size == M and np.all(background >= 0)):
        raise ValueError("background must hold M densities, 0 or greater")
    x, bins = (np.arange(M) + 0.5) * h, (sizes / h).astype(np.int64)

    # cumulative[old, new] is the rate of all jumps from the bin `old` to the bins up to `new`.
    # Splits do not depend on the population, so their part is computed once. The animal ends up
    # in the fragment of size x[new] with the chance x[new] / x[old]. The paper's sum includes
    # new = old: a split so uneven that the animal stays in its bin.
    cumulative = np.zeros((M, M))
    for old in range(M):
        rate = 0.0
        for new in range(old + 1):
            rate += h * b[new, old - new] * x[new] / x[old]
            cumulative[old, new] = rate

    groups, chance = np.zeros(M), np.zeros(M)
    for _ in range(steps):
        # 1. Count. The size m h is the edge between two bins, so ρ there is their mean.
        rho = np.bincount(bins, minlength=M) / (h * bins.size)
        for m in range(1, M):
            at_edge = (rho[m - 1] + rho[m]) / 2 if background is None else background[m]
            groups[m] = mass * at_edge / (m * h)  # f(m h)

        # 2. Rates. Merging with a group of size m h moves an animal up by m bins.
        for old in range(M):
            rate = cumulative[old, old]
            for m in range(1, M - old):
                rate += h * a[old, m] * groups[m]
                cumulative[old, old + m] = rate
            chance[old] = 1 - np.exp(-rate * dt)

        for animal in range(bins.size):
            # 3. Who jumps.
            if rng.random() < chance[bins[animal]]:
                # 4. Where to. Each bin is hit in proportion to its rate.
                row = cumulative[bins[animal]]
                bins[animal] = np.searchsorted(row, rng.random() * row[-1], side="right")

    return x[bins]
