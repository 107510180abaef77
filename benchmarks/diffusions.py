"""The speed of the SDE integrator and the lattice walk."""

import math
import time

import numba
import numpy as np

import cogfrag_lib as cf
from benchmarks.timing import best_seconds, report, threads

LOGISTIC = cf.logistic_sde()


@numba.njit
def plain_logistic(rng, x, steps, dt):
    root = math.sqrt(2 * dt)
    for _ in range(steps):
        for k in range(x.size):
            x[k] += x[k] * (2 - x[k]) * dt + root * x[k] * rng.standard_normal()


@numba.njit
def plain_lattice(rng, events, h):
    t, j = 0.0, 20
    for _ in range(events):
        up, down = 2.0 * j + j * j, (h * j * j + j * j + 1) * (j > 1)
        t += rng.exponential(1 / (up + down))
        j += 1 if rng.random() * (up + down) < up else -1
    return t, j


def against_plain_loops():
    rng, own = np.random.default_rng(1), cf.SDE(lambda x: x * (2 - x), lambda x: 2**0.5 * x)

    def lattice():
        return cf.simulate_sde(LOGISTIC, 30_000, method=cf.LatticeWalk(), seed=1)

    events = lattice().steps
    with threads(1):
        plain, built_in, by_hand, plain_walk, walk = best_seconds(
            lambda: plain_logistic(rng, np.ones(2000), 20_000, 1e-3),
            lambda: cf.simulate_sde(LOGISTIC, 20, 2000, seed=1),
            lambda: cf.simulate_sde(own, 20, 2000, seed=1),
            lambda: plain_lattice(rng, events, 0.05),
            lattice,
        )
    for name, ours, theirs, count in [
        ("SDE step, 2,000 paths", built_in, plain, 4e7),
        ("SDE step, own functions", by_hand, plain, 4e7),
        ("Lattice event", walk, plain_walk, events),
    ]:
        detail = f"{1e9 * ours / count:.1f} ns against {1e9 * theirs / count:.1f} ns"
        report(f"{name}, against a plain loop", ours / theirs, at_most=1.2, detail=detail)


def two_cores():
    def on(number):
        with threads(number):
            cf.simulate_sde(LOGISTIC, 200, 2000, seed=1)

    one, two = best_seconds(lambda: on(1), lambda: on(2))
    report(
        "SDE paths, two cores against one",
        one / two,
        at_least=1.7,
        detail=f"{two:.2f} s against {one:.2f} s",
    )


def figure_ten():
    start = time.perf_counter()
    cf.simulate_sde(
        cf.niwa_sde(),
        10,
        100_000,
        method=cf.EulerMaruyama(dt=1e-4, sample_every=100),
        bins=np.arange(0, 20, 0.25),
        seed=1,
    )
    report(
        "Figure 10(a), 10¹⁰ steps on all cores", time.perf_counter() - start, at_most=60, unit=" s"
    )


BENCHMARKS = [against_plain_loops, two_cores, figure_ten]
