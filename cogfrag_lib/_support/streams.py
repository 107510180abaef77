"""Independent random streams from one seed."""

import numbers

import numpy as np

Seed = int | np.random.SeedSequence | np.random.Generator | None
_OWN_BRANCH = 2**32 - 1


def spawn_seeds(seed: Seed, number: int) -> list[np.random.SeedSequence]:
    """Independent child seeds. Only a Generator changes by being used here."""
    if isinstance(seed, np.random.Generator):
        parent = np.random.SeedSequence(seed.integers(2**63, size=4).tolist())
    elif isinstance(seed, np.random.SeedSequence):
        parent = seed
    elif seed is None:
        parent = np.random.SeedSequence()
    elif isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be an int, a SeedSequence, a Generator or None, not {seed!r}")
    elif seed < 0:
        raise ValueError(f"seed must be 0 or greater, not {seed}")
    else:
        parent = np.random.SeedSequence(int(seed))
    # A branch of our own leaves the seed reusable, and apart from its owner's children.
    key = (*parent.spawn_key, _OWN_BRANCH)
    branch = np.random.SeedSequence(parent.entropy, spawn_key=key, pool_size=parent.pool_size)
    return branch.spawn(number)


def spawn_generators(seed: Seed, number: int) -> list[np.random.Generator]:
    # SFC64 is the fastest of NumPy's bit generators.
    return [np.random.Generator(np.random.SFC64(child)) for child in spawn_seeds(seed, number)]
