"""The speed of fitting a survey of very large groups."""

import time

import numpy as np

import cogfrag_lib as cf
from benchmarks.timing import best_seconds, report


def dolphin_schools():
    rng = np.random.default_rng(1)
    counts = 1 + rng.poisson(cf.equilibrium(cf.niwa(mass=300)).sample(10**6, rng))
    sizes = rng.choice(counts, 5000, p=1 / counts / np.sum(1 / counts))
    detail = f"mean size {sizes.mean():.0f}, largest {sizes.max():,}"
    for law in ("niwa", "niwa-discrete"):
        start = time.perf_counter()
        repr(cf.fit(sizes, law))
        seconds = time.perf_counter() - start
        report(
            f"Fit of `{law}` to 5,000 schools, with its interval",
            seconds,
            at_most=5,
            unit=" s",
            detail=detail,
        )
    repeated = np.tile(sizes, 100)
    few, many = best_seconds(lambda: cf.fit(sizes), lambda: cf.fit(repeated))
    report(
        "The same sizes in 100 times as many rows",
        many / few,
        at_most=2,
        detail=f"{many:.2f} s against {few:.2f} s",
    )


BENCHMARKS = [dolphin_schools]
