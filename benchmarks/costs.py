"""What a run costs, and how that grows with the individuals and the bins."""

from functools import partial

import cogfrag_lib as cf
from benchmarks.timing import best_seconds, threads

NIWA = cf.niwa()
LAW = cf.equilibrium(NIWA)
JUMPS = 3e6  # in each run, or fewer where that would take seconds


def per_jump():
    """Niwa's model from its equilibrium, where an individual jumps three times in unit time."""
    sizes = [100, 10**4, 10**6]
    rows = {"`Exact`": (NIWA, cf.Exact())}
    rows |= {f"`Binned`, {k:,} bins": (NIWA, cf.Binned(h=30 / k)) for k in (150, 600, 2400)}
    rows["`Binned`, 600 bins, σ = 1"] = cf.niwa(sigma=1), cf.Binned()
    print(f"\n| ns per jump, on one core | {' | '.join(f'n = {n:,}' for n in sizes)} |")
    print("|---|--:|--:|--:|")
    for name, (model, method) in rows.items():
        costs = []
        for n in sizes:
            start, t_end = LAW.sample(n, seed=1).clip(max=30), min(max(JUMPS / 3 / n, 3), 1000)
            job = partial(cf.simulate, model, t_end, initial=start, method=method, seed=1)
            costs.append(1e9 * best_seconds(job, repeats=2)[0] / job().jumps)
        print(f"| {name} | {' | '.join(f'{cost:.0f}' for cost in costs)} |", flush=True)


def per_grid():
    """The methods with no randomness."""
    calls = {
        f"`BinnedChain(...).equilibrium()`, {k:,} bins": lambda k=k: cf.BinnedChain(
            NIWA, cf.Binned(h=30 / k)
        ).equilibrium()
        for k in (150, 600, 2400)
    }
    calls["`solve` to t = 20"] = partial(cf.solve, NIWA, 20)
    print("\n| call, on one core | seconds |\n|---|--:|")
    with threads(1):
        for name, call in calls.items():
            print(f"| {name} | {best_seconds(call, repeats=1)[0]:.2g} |", flush=True)


BENCHMARKS = [per_jump, per_grid]
