"""The speed and memory of `Binned` and `Exact`."""

import contextlib
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from functools import partial

import numpy as np

import cogfrag_lib as cf
from benchmarks.timing import best_seconds, report, threads
from cogfrag_lib import plain

NIWA = cf.niwa()
LAW = cf.equilibrium(NIWA)


def exact_job(model, n, t_end):
    """A whole call to `simulate`, set-up included, and the number of its jumps."""
    start = LAW.sample(n, seed=1)

    def job():
        return cf.simulate(model, t_end, initial=start, seed=1)

    return job, job().jumps


def figure_one():
    rng = np.random.default_rng(1)
    start = rng.uniform(0, 30, 10_000)
    s, r = 0.05 * (np.arange(600)[:, None] + 0.5), 0.05 * np.arange(600)
    rates = NIWA.coagulation(s, r), NIWA.fragmentation(s, r)
    slow, fast = best_seconds(
        lambda: plain.binned_scheme(start, *rates, 1, 0.05, 0.01, 2000, rng),
        lambda: cf.simulate(NIWA, 20, initial=start, method=cf.Binned(), seed=1),
    )
    name = "Figure 1: `Binned`, speed-up over `plain.binned_scheme`"
    report(name, slow / fast, at_least=25, detail=f"{fast:.3f} s against {slow:.2f} s")


def binned_jumps():
    """As in figure 5, with the paper's step."""
    model, method = cf.niwa(alpha=1, beta=1), cf.Binned(dt=1e-3)

    def binned():
        return cf.simulate(model, 20, 20_000, method=method, seed=1)

    exact, events = exact_job(NIWA, 20_000, 100)
    seconds = best_seconds(binned, exact)
    jump, event = 1e9 * seconds[0] / binned().jumps, 1e9 * seconds[1] / events
    name = "`Binned` jump, α = β = 1, Ñ = 20,000, against an `Exact` Niwa event"
    report(name, jump / event, at_most=1.5, detail=f"{jump:.0f} ns against {event:.0f} ns")


def exact_events():
    rng = np.random.default_rng(1)
    births, deaths = np.full(300, 100.0), np.arange(300.0)  # 200 events per unit of time
    jobs = {
        "plain": (lambda: plain.lattice_walk(np.array([100]), births, deaths, 5e4, rng), 10**7),
        10**4: exact_job(NIWA, 10**4, 300),
        10**5: exact_job(NIWA, 10**5, 30),
        10**6: exact_job(NIWA, 10**6, 10),
        "α = β = 0.1": exact_job(cf.niwa(alpha=0.1, beta=0.1), 10**4, 200),
        "α = β = 3": exact_job(cf.niwa(alpha=3, beta=3), 10**4, 0.1),
        "own functions": exact_job(
            cf.Model(lambda s, r: 2.0, lambda s, r: 2 / (s + r)), 10**4, 300
        ),
    }
    seconds = best_seconds(*(job for job, _ in jobs.values()), repeats=3)
    cost = {key: 1e9 * s / jobs[key][1] for key, s in zip(jobs, seconds, strict=True)}

    def compare(name, key, base, target):
        detail = f"{cost[key]:.0f} ns against {cost[base]:.0f} ns"
        report(f"`Exact` event, {name}", cost[key] / cost[base], at_most=target, detail=detail)

    compare("Niwa, Ñ = 10⁴, against a birth–death event", 10**4, "plain", 4)
    compare("Ñ = 10⁵ against 10⁴", 10**5, 10**4, 1.5)
    compare("Ñ = 10⁶ against 10⁴", 10**6, 10**4, 4)
    for key in ["α = β = 0.1", "α = β = 3", "own functions"]:
        compare(f"{key} against Niwa", key, 10**4, 4)


def exact_memory():
    tracemalloc.start()
    cf.simulate(NIWA, 3, 10**6, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report("`Exact`, peak memory per individual at Ñ = 10⁶", peak / 10**6, at_most=200, unit=" B")


def random_rates():
    quiet, noisy = best_seconds(
        *(
            partial(cf.simulate, cf.niwa(sigma=s), 20, 1000, method=cf.Binned(), seed=1)
            for s in (0, 1)
        )
    )
    name = "`Binned` with σ = 1 against no noise, Ñ = 1,000, dt = 0.01"
    report(name, noisy / quiet, at_most=8, detail=f"{noisy:.3f} s against {quiet:.3f} s")

    model, seconds = cf.niwa(sigma=5), {}
    for dt in 10.0 ** -np.arange(3, 16):
        chain = cf.BinnedChain(model, method := cf.Binned(dt=dt))
        shares = chain.equilibrium()
        t_end = 100 * dt / (shares @ chain.jumps(shares).sum(axis=1))
        start = time.perf_counter()
        cf.simulate(model, t_end, 10_000, method=method, seed=1)
        seconds[dt] = time.perf_counter() - start
    slowest = max(seconds, key=seconds.get)
    name = "σ = 5, 100 jumps each for Ñ = 10⁴: slowest dt from 10⁻³ to 10⁻¹⁵"
    report(name, seconds[slowest], at_most=10, unit=" s", detail=f"at dt = {slowest:g}")


def replicas():
    def on(number):
        with threads(number):
            cf.simulate(NIWA, 100, 10_000, replicas=8, seed=1)

    one, two = best_seconds(lambda: on(1), lambda: on(2))
    detail = f"{two:.2f} s against {one:.2f} s"
    report("Replicas, two cores against one", one / two, at_least=1.7, detail=detail)


def new_process():
    script = (
        "import scipy.stats, cogfrag_lib as cf;"
        "cf.simulate(cf.niwa(), 20, initial=scipy.stats.uniform(0, 30), method=cf.Binned())"
    )
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True)
    seconds = time.perf_counter() - start
    report("New process, warm cache: import and figure 1", seconds, at_most=3, unit=" s")


def ctrl_c():
    calls = [
        lambda t: cf.simulate(NIWA, t, 10**6),
        lambda t: cf.simulate(NIWA, t, method=cf.Binned()),
        lambda t: cf.simulate(cf.niwa(sigma=1), t, method=cf.Binned()),
        lambda t: cf.simulate(NIWA, t, replicas=4),
        lambda t: cf.marcus_lushnikov(NIWA, t, np.ones(1000)),
        lambda t: cf.simulate_sde(cf.niwa_sde(), t, 1000),
        lambda t: cf.simulate_sde(cf.logistic_sde(), t, 1000, method=cf.LatticeWalk()),
    ]
    signal.signal(signal.SIGINT, signal.default_int_handler)
    delays = []
    for call in calls:
        call(0.01)
        threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
        start = time.perf_counter()
        with contextlib.suppress(KeyboardInterrupt):
            call(1e6)
        delays.append(time.perf_counter() - start - 1)
    report("Longest wait after Ctrl-C, of seven kinds of run", max(delays), at_most=1, unit=" s")


BENCHMARKS = [
    ctrl_c,
    figure_one,
    binned_jumps,
    exact_events,
    exact_memory,
    random_rates,
    replicas,
    new_process,
]
