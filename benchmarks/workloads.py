"""What readers wait for, as calls that any release can make.

Run as a script in a release's folder, it reads their numbers and prints their seconds.
"""

import sys
import time
import warnings

import numpy as np

import cogfrag_lib as cf

NIWA, LOGISTIC = cf.niwa(), cf.logistic_sde()
LAW, BINS = cf.equilibrium(NIWA), np.linspace(0, 20, 401)
OWN = cf.Model(lambda s, r: 2.0, lambda s, r: 2 / (s + r))
OWN_SDE = cf.SDE(lambda x: x * (2 - x), lambda x: 2**0.5 * x)
STEEP = cf.niwa(alpha=3, beta=3)


def exact(model, t_end, n, **options):
    return lambda: cf.simulate(model, t_end, n, initial=6.0, seed=1, **options)


def binned(model, t_end, n, background=None, **settings):
    method = cf.Binned(**settings)
    return lambda: cf.simulate(model, t_end, n, method=method, background=background, seed=1)


def paths(sde, t_end, n, bins=None, **settings):
    method = cf.LatticeWalk(**settings) if "h" in settings else cf.EulerMaruyama(**settings)
    return lambda: cf.simulate_sde(sde, t_end, n, method=method, bins=bins, seed=1)


WORKLOADS = {
    "Exact, Ñ = 10⁴": exact(NIWA, 200, 10**4),
    "Exact, Ñ = 10⁶": exact(NIWA, 3, 10**6),
    "Exact, Ñ = 100": exact(NIWA, 5000, 100),
    "Exact, 200 runs of 30": exact(NIWA, 6, 30, replicas=200),
    "Exact, merging alone": exact(cf.niwa(p=0, q=6), 10, 200_000),
    "Exact, α = β = 3": exact(STEEP, 0.05, 10**4),
    "Exact, own functions": exact(OWN, 100, 10**4),
    "Exact, background": exact(NIWA, 100, 10**4, background=LAW),
    "Exact, one path": exact(NIWA, 1e5, 1, background=LAW, save_at=np.arange(1e5)),
    "Binned, figure 1": binned(NIWA, 20, 10**4),
    "Binned, Ñ = 500": binned(NIWA, 200, 500),
    "Binned, Ñ = 1": binned(NIWA, 200, 1, LAW),
    "Binned, own functions": binned(OWN, 60, 10**4),
    "Binned, α = β = 1": binned(cf.niwa(alpha=1, beta=1), 10, 20_000),
    "Binned, α = β = 3": binned(STEEP, 0.03, 20_000, dt=1e-4),
    "Binned, α = β = 3, long step": binned(STEEP, 10, 1000),
    "Binned, σ = 1": binned(cf.niwa(sigma=1), 10, 1000),
    "Binned, σ = 3": binned(cf.niwa(sigma=3), 1, 20_000),
    "Binned, σ = 3, dt = 10⁻⁶": binned(cf.niwa(sigma=3), 0.3, 500, dt=1e-6),
    "Binned, σ = 5, dt = 10⁻⁷": binned(cf.niwa(sigma=5), 3e-4, 500, dt=1e-7),
    "Binned, σ = 5, dt = 10⁻¹⁵": binned(cf.niwa(sigma=5), 1e-4, 500, dt=1e-15),
    "Binned, σ = 3, held": binned(cf.niwa(sigma=3), 0.3, 500, dt=1e-4, noise_time=0.01),
    "Binned, σ = 5, held": binned(cf.niwa(sigma=5), 0.003, 500, dt=1e-7, noise_time=1e-3),
    "BinnedChain": lambda: cf.BinnedChain(NIWA, cf.Binned()).equilibrium(),
    "occupation": lambda: cf.occupation(NIWA, 100, 10**4, bins=BINS, background=LAW, seed=1),
    "autocorrelation": lambda: cf.autocorrelation(NIWA, 10, background=LAW, seed=1),
    "marcus_lushnikov": lambda: cf.marcus_lushnikov(NIWA, 300, np.ones(1000), seed=1),
    "SDE, 2,000 paths": paths(LOGISTIC, 20, 2000),
    "SDE, own functions": paths(OWN_SDE, 20, 2000),
    "SDE, one path": paths(LOGISTIC, 10_000, 1),
    "SDE, one path in log X": paths(LOGISTIC, 3000, 1, variable="log"),
    "SDE, figure 10(a)": paths(cf.niwa_sde(), 1, 2500, BINS, dt=1e-4, sample_every=20),
    "SDE, figure 10(b)": paths(cf.niwa_sde(), 100, 200, BINS, variable="transformed"),
    "SDE, planar": paths(cf.niwa_sde(), 100, 128, BINS, variable="planar"),
    "Lattice walk": paths(LOGISTIC, 30_000, 1, h=0.05),
    "Lattice walk, histogram": paths(LOGISTIC, 10, 3000, BINS, h=0.05),
    "solve": lambda: cf.solve(NIWA, 20),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        began = time.perf_counter()
        list(WORKLOADS.values())[int(line)]()
        print(time.perf_counter() - began, flush=True)
