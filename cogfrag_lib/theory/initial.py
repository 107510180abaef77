"""Initial sizes from a law of ρ."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support import validate
from .._support.validate import Floats
from .size_law import SizeLaw

Validator = Callable[[str, Any], Floats]  # which sizes are allowed


def is_law(initial: Any) -> bool:
    return isinstance(initial, SizeLaw) or hasattr(initial, "rvs") or hasattr(initial, "icdf")


def population_size(
    initial: Any, n: int | None, default: int, check: Validator = validate.sizes
) -> int:
    """n as given, as an array of sizes sets it, or else the default."""
    if initial is None or is_law(initial) or isinstance(initial, numbers.Real):
        return default if n is None else validate.count("n", n)
    found = given_sizes(initial, check).size
    if n is not None and validate.count("n", n) != found:
        raise ValueError(f"n = {n}, but initial holds {found} sizes; leave n out")
    return found


def given_sizes(initial: Any, check: Validator = validate.sizes) -> Floats:
    try:
        sizes = np.atleast_1d(check("initial", initial))
    except TypeError:
        raise TypeError(
            "initial must be a SciPy distribution, an equilibrium, a size or an array of sizes, "
            f"not {initial!r}"
        ) from None
    if sizes.ndim != 1 or sizes.size == 0:
        raise ValueError(
            "initial must list one size for each individual, such as run.sizes[-1], "
            f"but has shape {sizes.shape}"
        )
    return sizes


def initial_sizes(
    initial: Any, n: int, rng: np.random.Generator, check: Validator = validate.sizes
) -> Floats:
    if isinstance(initial, SizeLaw):
        return initial.sample(n, rng)
    if hasattr(initial, "rvs"):
        return given_sizes(initial.rvs(size=n, random_state=rng), check)
    if is_law(initial):
        return given_sizes(initial.sample(n, rng=rng), check)
    return np.full(n, given_sizes(initial, check))
