"""What each panel that the book shortens would cost at the paper's own settings."""

import time
from functools import partial

import numpy as np

import cogfrag_lib as cf

LONGEST_TRIAL = 5  # seconds


def one_population(model, dt, t_end):
    cf.simulate(model, t_end, 20_000, method=cf.Binned(dt=dt), seed=1)


def occupation(model, dt, t_end, background=None):
    """Two runs of half the length, one on each core."""
    options = {"method": cf.Binned(dt=dt), "background": background, "replicas": 2, "seed": 1}
    cf.occupation(model, t_end / 2, 1000, bins=np.linspace(0, 20, 401), **options)


def niwa_sde(dt, t_end):
    method = cf.EulerMaruyama(dt=dt, sample_every=100)
    cf.simulate_sde(cf.niwa_sde(), 10, round(t_end / 10), method=method, bins=[0, 1, 20], seed=1)


PANELS = {
    "3(b)": (partial(one_population, cf.niwa(sigma=3), 1e-2), 20),
    "3(c)": (partial(one_population, cf.niwa(sigma=5), 1e-3), 20),
    "4(c)": (partial(one_population, cf.aizenman_bak(sigma=5), 1e-3), 20),
    "5(c)": (partial(one_population, cf.niwa(alpha=3, beta=3), 1e-4), 20),
    "6(c)": (partial(one_population, cf.aizenman_bak(alpha=3, beta=3), 1e-4), 20),
    "8(a)": (partial(occupation, cf.niwa(), 0.1, background=cf.niwa_series), 1e5),
    "8(b)": (partial(occupation, cf.niwa(), 0.1), 1e5),
    **{f"9, σ = {s}": (partial(occupation, cf.niwa(sigma=s), 0.01), 1e5) for s in (1, 2, 3)},
    **{
        f"9, α = β = {k}": (partial(occupation, cf.niwa(alpha=k, beta=k), 5e-4), 1e5)
        for k in (1, 2, 3)
    },
    "10(a)": (partial(niwa_sde, 1e-4), 1e6),
}


def shortened_panels():
    """Each run is made longer until it takes some seconds. From there its cost grows as T."""
    print("\n| figure | the paper's T | T that was timed | seconds | at the paper's T |")
    print("|---|--:|--:|--:|--:|")
    for name, (run, full) in PANELS.items():
        t_end, seconds = full / (1e5 if full > 20 else 200), 0.0
        run(t_end)
        while seconds < LONGEST_TRIAL / 2 and t_end < full:
            t_end = min(full, float(f"{t_end * min(10, LONGEST_TRIAL / (seconds or 5)):.1g}"))
            began = time.perf_counter()
            run(t_end)
            seconds = time.perf_counter() - began
        cost = seconds * full / t_end
        unit, length = ("h", 3600) if cost > 3600 else ("min", 60) if cost > 99 else ("s", 1)
        print(
            f"| {name} | {full:,.0f} | {t_end:,g} | {seconds:.1f} | {cost / length:.2g} {unit} |",
            flush=True,
        )


BENCHMARKS = [shortened_panels]
