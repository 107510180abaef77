"""Results scale with the units of size and of time, in every method."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import cogfrag_lib as cf
from tests.statistical import assert_mean, assert_within_errors

START = np.linspace(0.31, 2.93, 60)


def in_any_units(test):
    """Droplets, stars, and some others. With powers of 2, one seed gives the same paths."""
    test = example(size=2.0**-60, time=2.0**-10)(example(size=2.0**110, time=2.0**50)(test))
    powers = st.integers(-60, 60).map(lambda power: 4.0**power)
    return settings(max_examples=2)(given(size=powers, time=powers)(test))


def model_in(size, time):
    """Its splitting rate has no value at sizes a million times its own, such as 1 for droplets."""
    return cf.Model(
        lambda s, r: (1 + np.sqrt((s + r) / size)) / time,
        lambda s, r: np.sqrt(1 - (s + r) / (1e6 * size)) * 3 / (size * time),
        mass=2 * size,
    )


def sde_in(size, time):
    return cf.SDE(
        lambda x: (2 * size - x * math.exp(x / (9 * size))) / time,
        lambda x: math.sqrt(size * x / time),
    )


def sampled(size, time):
    model, options = model_in(size, time), {"initial": size * START, "seed": 1}
    binned = cf.Binned(h=size / 16, dt=time / 256, L=32 * size)
    law = cf.equilibrium(cf.aizenman_bak(1 / (size * time), 1 / time, 2 * size))
    chain = cf.BinnedChain(model, cf.Binned(h=size / 2, dt=time / 8, L=16 * size))
    return [
        cf.simulate(model, time, **options).sizes,
        cf.simulate(model, time, method=binned, **options).sizes,
        cf.simulate(model, time, background=law, **options).sizes,
        cf.marcus_lushnikov(model, time, size * START, seed=1).groups[-1],
        chain.sizes @ chain.equilibrium(),
        cf.JumpKernel(model, law).moment(size, 1) * time,
        cf.moment_law(cf.niwa(1 / time, 3 / time, size), 3, time, size * START) / size**2,
    ]


def solved(size, time):
    model, start = model_in(size, time), stats.gamma(2, scale=size)
    laws = [cf.equilibrium(model), cf.solve(model, time, initial=start, resolution=8).laws[-1]]
    shares = [cf.histogram(law, [0, size, 3 * size]).outside * size for law in laws]
    return [*(law.mean() for law in laws), *shares]


def diffused(size, time):
    sde, walk = sde_in(size, time), cf.LatticeWalk(h=size / 32)
    methods = [cf.EulerMaruyama(dt=time / 512, variable=name) for name in ("size", "log")]
    return [
        *(cf.simulate_sde(sde, time, 9, initial=size, method=m, seed=1).sizes for m in methods),
        cf.simulate_sde(sde, time, 9, initial=size, method=walk, seed=1).sizes,
        cf.stationary_law(sde).mean(),
        np.dot(*walk.equilibrium(sde)),
        walk.distribution(sde, [time], size)[1][0, :99] @ (walk.h * np.arange(99)),
    ]


@pytest.mark.parametrize(("sizes", "rtol"), [(sampled, 1e-7), (solved, 1e-4), (diffused, 1e-6)])
@in_any_units
def test_sizes_scale_with_the_units(sizes, rtol, size, time):
    for scaled, plain in zip(sizes(size, time), sizes(1.0, 1.0), strict=True):
        np.testing.assert_allclose(scaled / size, plain, rtol=rtol)


@pytest.mark.parametrize("size", [1e-18, 1e33])
def test_checks_and_plots_work_in_other_units(size, seed):
    model = cf.niwa(mass=size)
    runs = cf.simulate(model, 3, 500, initial=cf.equilibrium(model), replicas=30, seed=seed)
    checks = cf.check_moments(runs)
    assert all(check.passed for check in checks)
    assert max(map(len, repr(checks).splitlines())) < 110
    assert_mean([run.sizes.mean() / size for run in runs], 6)
    assert 9 * size < runs.plot().get_xlim()[1] < 999 * size


def test_a_rate_that_vanishes_is_probed_at_a_pace_that_suits_the_units():
    law = cf.equilibrium(cf.aizenman_bak(p=1e18, q=1, mass=1e-18))
    model = cf.Model(lambda s, r: 0.0, mass=1e-18)
    assert cf.simulate(model, 1, 50, background=law, seed=1).jumps == 0


def test_a_rate_is_refused_where_a_method_meets_its_bad_values():
    model = cf.Model(lambda s, r: 1 - s - r, lambda s, r: 1.0)
    for call in (cf.simulate, cf.solve):
        with pytest.raises(ValueError, match="coagulation must be finite and 0 or greater"):
            call(model, 1)


@pytest.mark.parametrize("mass", [1e-100, 1e100])
def test_memory_does_not_depend_on_the_unit_of_size(mass, seed):
    model = cf.niwa(mass=mass)
    memory = cf.autocorrelation(model, 3, 2000, background=cf.equilibrium(model), seed=seed)
    assert_within_errors(memory.rate, memory.rate_error, 1 / 3, memory.replicas)
