"""The library against other packages, on one core each. Run it through `make bench`."""

import functools
import time

import numpy as np
from scipy import stats

import cogfrag_lib as cf
from benchmarks.timing import best_seconds, report

LOGISTIC = cf.logistic_sde()
# The exponent of a = (s + r)^exponent, t, the exact m₀ and m₂, the error wanted, and steps to try.
COAGULATION = {
    "constant kernel": (0, 10, [1 / 6, 12], 0.005, [300, 450, 700]),
    "additive kernel": (1, 2, [np.exp(-2), 2 * np.exp(4)], 0.025, [600, 900, 1400]),
}


def run_ours(exponent, t_end, n, seed):
    """Seconds and the two moments. Like the peer, it starts from evenly spaced quantiles."""
    start = quantiles(n)
    began = time.perf_counter()
    run = cf.simulate(cf.niwa(p=0, q=1, alpha=exponent), t_end, initial=start, seed=seed)
    return time.perf_counter() - began, [run.moment(0)[0], run.moment(2)[0]]


@functools.cache
def quantiles(n):
    return stats.gamma(2).ppf((np.arange(n) + 0.5) / n)


@functools.cache
def pysdm_backend():
    from PySDM.backends import CPU

    return CPU()


def run_pysdm(exponent, t_end, steps, spread, n, seed):
    """The same for PySDM, without its set-up. Particles start ∝ exp(−x/spread) apart in size."""
    from PySDM import Particulator
    from PySDM.dynamics import Coalescence
    from PySDM.dynamics.collisions.collision_kernels import ConstantK, Golovin
    from PySDM.environments import Box

    volume, backend = 1e15, pysdm_backend()
    backend.formulae.seed = seed
    sizes = -spread * np.log1p(-(np.arange(n) + 0.5) / n)
    weights = spread / n * np.exp(sizes / spread - sizes)
    kernel = Golovin(b=1.0) if exponent else ConstantK(a=1.0)
    dt = t_end / steps
    options = {"adaptive": False, "optimized_random": True, "dt_coal_range": (dt, dt)}
    system = Particulator(
        n,
        environment=Box(dt=dt, dv=volume, backend=backend),
        attributes={"volume": sizes, "multiplicity": np.ceil(volume * weights).astype(np.int64)},
        dynamics=[Coalescence(collision_kernel=kernel, **options)],
    )
    began = time.perf_counter()
    system.advance(steps)
    seconds = time.perf_counter() - began
    sizes, counts = (system.attributes[name].to_ndarray() for name in ("volume", "multiplicity"))
    return seconds, [counts.sum(dtype=float) / volume, counts @ sizes**2 / volume]


def cost_to_reach(run, exact, wanted, n, repeats):
    """The particles that bring both RMS errors down to `wanted`, and the seconds that they take.

    The variance falls as 1/n and the bias stays, so one pilot size predicts the n that is needed.
    """
    errors = np.array([run(n, seed)[1] for seed in range(1, repeats + 1)]) / exact - 1
    variance = errors.var(axis=0, ddof=1)
    room = wanted**2 - np.maximum(errors.mean(axis=0) ** 2 - variance / repeats, 0)
    if room.min() < 0.1 * wanted**2:
        return np.inf, 0
    needed = 2 * int(n * np.max(variance / room) / 2)
    return min(run(needed, seed)[0] for seed in range(1, 4)), needed


def pysdm():
    for name, (exponent, t_end, exact, wanted, step_counts) in COAGULATION.items():
        pilot = 8192 if exponent else 16384
        ours = functools.partial(run_ours, exponent, t_end)
        seconds, n = cost_to_reach(ours, exact, wanted, 2 * pilot, repeats=200)
        trials = {
            (steps, spread): functools.partial(run_pysdm, exponent, t_end, steps, spread)
            for steps in step_counts
            for spread in (1, 3)
        }
        found = {key: cost_to_reach(run, exact, wanted, pilot, 16) for key, run in trials.items()}
        # The winners of a noisy search are lucky, so measure the best three again.
        finalists = sorted(found, key=found.get)[:3]
        found = {key: cost_to_reach(trials[key], exact, wanted, pilot, 80) for key in finalists}
        (steps, _), (theirs, particles) = min(found.items(), key=lambda item: item[1])
        if not particles:
            raise RuntimeError(f"no setting of PySDM reached the error wanted for the {name}")
        detail = (
            f"{seconds:.3f} s (Ñ = {n:,}) against {theirs:.2f} s "
            f"({particles:,} particles, {steps} steps)"
        )
        label = f"Time to {wanted:.1%} error, {name}: speed-up over PySDM"
        report(label, theirs / seconds, at_least=None if exponent else 25, detail=detail)


def report_per_step(name, ours, theirs, target):
    """Each side is its seconds and its number of steps."""
    mine, other = (1e9 * seconds / steps for seconds, steps in (ours, theirs))
    report(name, other / mine, at_least=target, detail=f"{mine:.1f} ns against {other:.0f} ns")


def diffrax():
    import diffrax as dx
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)
    paths, steps, dt = 2000, 10_000, 1e-3

    @jax.jit
    def solve(key):
        # All paths as one vector with diagonal noise.
        noise = dx.ControlTerm(
            lambda t, x, _: lineax.DiagonalLinearOperator(2**0.5 * x),
            dx.UnsafeBrownianPath((paths,), key),
        )
        terms = dx.MultiTerm(dx.ODETerm(lambda t, x, _: x * (2 - x)), noise)
        options = {"adjoint": dx.ForwardMode(), "max_steps": steps + 1}
        return dx.diffeqsolve(
            terms, dx.Euler(), 0, steps * dt, dt, jax.numpy.ones(paths), **options
        ).ys

    seconds = best_seconds(
        lambda: cf.simulate_sde(LOGISTIC, steps * dt, paths, seed=1),
        lambda: solve(jax.random.key(1)).block_until_ready(),
    )
    name = "Logistic SDE step, 2,000 paths: speed-up over diffrax"
    report_per_step(name, (seconds[0], paths * steps), (seconds[1], paths * steps), 3)


def sdeint():
    from sdeint import itoEuler

    times = np.arange(100_001) * 1e-3
    seconds = best_seconds(
        lambda: cf.simulate_sde(LOGISTIC, 20_000, seed=1),
        lambda: itoEuler(lambda x, t: x * (2 - x), lambda x, t: 2**0.5 * x, 1.0, times),
    )
    name = "Logistic SDE step, one path: speed-up over sdeint"
    report_per_step(name, (seconds[0], 2e7), (seconds[1], 1e5), 200)


def rebop():
    from rebop import Gillespie

    h, t_end, system = 0.05, 10_000, Gillespie()
    # Mass action, which is rebop's fast path. With A = j − 1 and A(A − 1) for a pair,
    # α = A(A − 1) + 5A + 3 and β = (1 + h) A(A − 1) + (3 + 3h) A + (2 + h). We leave out that
    # last constant, which would need a slower rate expression to vanish at A = 0.
    for rate, order, change in [
        (1, 2, 1),
        (5, 1, 1),
        (3, 0, 1),
        (1 + h, 2, -1),
        (3 + 3 * h, 1, -1),
    ]:
        system.add_reaction(rate, ["A"] * order, ["A"] * (order + change) + ["event"])

    def ours():
        return cf.simulate_sde(LOGISTIC, t_end, method=cf.LatticeWalk(h=h), seed=1).steps

    def theirs():
        return int(system.run({"A": 19}, t_end, 1, rng=1)["event"][-1])

    seconds = best_seconds(ours, theirs)
    name = "Lattice event: speed-up over rebop"
    report_per_step(name, (seconds[0], ours()), (seconds[1], theirs()), 4)


BENCHMARKS = [pysdm, diffrax, sdeint, rebop]
