"""Steps of an SDE (the paper's section 6.1). `cf.EulerMaruyama` is the tuned version."""

from collections.abc import Callable

import numba
import numpy as np
from numpy.random import Generator


@numba.njit
def euler_maruyama(
    sizes: np.ndarray,
    drift: Callable[[float], float],
    noise: Callable[[float], float],
    dt: float,
    steps: int,
    rng: Generator,
) -> np.ndarray:
    """Independent paths of dX = drift(X) dt + noise(X) dW, after so many steps of length dt.

    In a short time dt, X changes by a normal amount with the mean drift · dt and the variance
    noise² · dt. Each path starts at one of the sizes, and is reflected at 0 as in a mirror. Compile
    the drift and the noise with `numba.njit`.

    Examples
    --------
    >>> import numba
    >>> from cogfrag_lib import plain
    >>> drift, noise = numba.njit(lambda x: 5 - x), numba.njit(lambda x: 1.0)
    >>> rng = np.random.default_rng(1)
    >>> round(plain.euler_maruyama(np.ones(999), drift, noise, 0.01, 1000, rng).mean())
    5
    """
    if not (dt > 0 and np.all(sizes >= 0)):
        raise ValueError("dt must be greater than 0, and sizes must be 0 or greater")
    X = sizes.astype(np.float64)
    for _ in range(steps):
        # 1. Draw the change of the Brownian motion W for each path. Its variance is dt.
        dW = np.sqrt(dt) * rng.standard_normal(X.size)

        for path in range(X.size):
            # 2. Step, with the drift and the noise of the size before the step.
            x = X[path]
            x += drift(x) * dt + noise(x) * dW[path]

            # 3. Reflect a path that has passed 0.
            X[path] = abs(x)

    if not np.all(np.isfinite(X)):
        raise ValueError("a path is not finite any more; take a shorter dt")
    return X
