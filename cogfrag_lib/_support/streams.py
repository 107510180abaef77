"""Independent random streams from one seed."""

import numbers

import numpy as np

Seed = int | np.random.SeedSequence | np.random.Generator | None


def spawn_seeds(seed: Seed, number: int) -> list[np.random.SeedSequence]:
    """Independent child seeds. Only a Generator changes by being used here."""
    if isinstance(seed, np.random.Generator):
        parent = np.random.SeedSequence(seed.integers(2**63, size=4).tolist())
    elif isinstance(seed, np.random.SeedSequence):
        # Spawning counts its children, so spawn from a copy to keep the seed reusable.
        parent = np.random.SeedSequence(
            seed.entropy, spawn_key=seed.spawn_key, pool_size=seed.pool_size
        )
    elif seed is None:
        parent = np.random.SeedSequence()
    elif isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be an int, a SeedSequence, a Generator or None, not {seed!r}")
    elif seed < 0:
        raise ValueError(f"seed must be 0 or greater, not {seed}")
    else:
        parent = np.random.SeedSequence(int(seed))
    return parent.spawn(number)


def spawn_generators(seed: Seed, number: int) -> list[np.random.Generator]:
    # SFC64 is the fastest of NumPy's bit generators.
    return [np.random.Generator(np.random.SFC64(child)) for child in spawn_seeds(seed, number)]
