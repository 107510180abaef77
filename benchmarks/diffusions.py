"""The speed of the SDE integrator and the lattice walk."""

import time

import numba
import numpy as np

import cogfrag_lib as cf
from benchmarks.timing import best_seconds, report, threads
from cogfrag_lib import plain

LOGISTIC = cf.logistic_sde()


def against_plain_loops():
    rng, walk = np.random.default_rng(1), cf.LatticeWalk()
    drift, noise = numba.njit(lambda x: x * (2 - x)), numba.njit(lambda x: 2**0.5 * x)
    (up, down), shares = walk.rates(LOGISTIC, 2000), walk.equilibrium(LOGISTIC)[1]
    events = 30_000 * shares @ (up + down)[: shares.size]  # expected, on both sides

    with threads(1):
        plain_steps, built_in, by_hand, plain_walk, tuned_walk = best_seconds(
            lambda: plain.euler_maruyama(np.ones(2000), drift, noise, 1e-3, 20_000, rng),
            lambda: cf.simulate_sde(LOGISTIC, 20, 2000, seed=1),
            lambda: cf.simulate_sde(cf.SDE(drift, noise), 20, 2000, seed=1),
            lambda: plain.lattice_walk(np.array([19]), up, down, 30_000, rng),
            lambda: cf.simulate_sde(LOGISTIC, 30_000, method=walk, seed=1),
        )
    for name, ours, theirs, count in [
        ("SDE step, 2,000 paths", built_in, plain_steps, 4e7),
        ("SDE step, own functions", by_hand, plain_steps, 4e7),
        ("Lattice event", tuned_walk, plain_walk, events),
    ]:
        detail = f"{1e9 * ours / count:.1f} ns against {1e9 * theirs / count:.1f} ns"
        report(f"{name}: speed-up over `plain`", theirs / ours, at_least=1.5, detail=detail)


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
