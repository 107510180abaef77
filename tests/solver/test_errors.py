"""Where the grid could give a wrong answer beside a small error, or a false refusal."""

import numpy as np
import pytest
import scipy
from scipy import stats

import cogfrag_lib as cf
from tests.statistical import assert_mean

CONSTANT = cf.Model(lambda s, r: 2.0)


@pytest.mark.parametrize("shape", [1.1, 1.3])
def test_a_heavy_tail_is_warned_of_and_widens_the_error(shape):
    with pytest.warns(cf.DistortionWarning, match="tail of initial is too heavy"):
        solution = cf.solve(CONSTANT, 1, initial=stats.pareto(shape))
    assert abs(solution.moment(2) - shape / (shape - 1) - 2) < solution.moment_error(2)


def test_a_narrow_start_is_not_passed_off_as_resolved(seed):
    law = cf.solve(CONSTANT, 1e-9, initial=stats.norm(100, 1)).laws[0]
    assert (law.mean(), law.cdf(200)) == pytest.approx((100, 1))
    for function in (law.cdf, law.size_density, law.population_density):
        with pytest.warns(cf.DistortionWarning, match=r"near the size 97.*cf\.simulate"):
            function(97)
    run = cf.simulate(CONSTANT, 1e-9, 10**6, initial=stats.norm(100, 1), seed=seed)
    assert_mean(run.sizes[0] < 97, 0.00135)


@pytest.mark.parametrize("unit", [1, 0.37])
def test_whole_sizes_with_a_rate_that_jumps(unit):
    solution = cf.solve(
        cf.Model(lambda s, r: 2.0 * (s + r <= 2 * unit), mass=unit), 1, initial=unit
    )
    assert solution.moment(2) / unit**2 == pytest.approx(5 / 3, rel=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        cf.Model(lambda s, r: 2.0 * (s + r <= 2), lambda s, r: 0.01),
        cf.Model(lambda s, r: 2.0 * (s + r <= 3), lambda s, r: 0.01),
        cf.Model(None, lambda s, r: 2.0 * (s + r >= 1)),
        cf.Model(lambda s, r: 80.0 * (s + r <= 50)),
    ],
)
def test_a_jump_that_the_grid_smears_is_warned_of(model):
    with pytest.warns(cf.DistortionWarning) as caught:
        cf.solve(model, 1, initial=1)
    assert "a jump or a kink" in str(caught[0].message)


def test_equal_groups_that_cannot_merge_stay_as_they_are():
    def settling(s, r):
        return (s ** (1 / 3) + r ** (1 / 3)) ** 2 * abs(s ** (2 / 3) - r ** (2 / 3))

    assert cf.solve(cf.Model(settling), 50, initial=1).moment(2) == pytest.approx(1)


def test_steady_shrinking_is_no_shattering(seed):
    model = cf.Model(None, lambda s, r: 2 / (s + r))
    with pytest.raises(cf.RunawayError, match=r"octaves; use cf\.simulate"):
        cf.solve(model, 200, initial=1)
    # Splits come at the rate 1, and each lowers log X by 1/2 on average.
    assert_mean(np.log(cf.simulate(model, 200, 1000, initial=1, seed=seed).sizes[0]), -100)
    with pytest.raises(cf.RunawayError, match="underflow"):
        cf.simulate(cf.niwa(q=0), 5000, 100, initial=1, seed=seed)
    with pytest.raises(cf.RunawayError, match=r"^shattering"):
        cf.simulate(cf.niwa(q=0, beta=-0.1), 5000, 100, initial=1, seed=seed)


def test_a_rate_gives_its_own_error():
    table, curve = np.ones(50), scipy.interpolate.interp1d([0, 50], [1, 2])
    for rate, error in [
        (lambda s, r: table[int(s + r)], "IndexError"),
        (lambda s, r: curve(s + r), "ValueError"),
    ]:
        with pytest.raises(ValueError, match=f"raised {error}.*np.clip"):
            cf.solve(cf.Model(rate), 10, initial=1)


def test_sizes_that_are_cut_off_leave_no_single_equilibrium(seed):
    model = cf.Model(lambda s, r: 1.0 * (s + r < 3), lambda s, r: 1.0 * (s + r < 3))
    with pytest.raises(cf.ConvergenceError, match=r"use cf\.simulate"):
        cf.equilibrium(model)
    runs = cf.simulate(model, 60, 5000, initial=1, replicas=12, seed=seed)
    assert_mean([run.sizes.mean() for run in runs], 1.5264)


def parties(mean, deviation):
    """Small parties leave a group of any size."""

    def g(y):
        return np.exp(-(((y - mean) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))

    return cf.Model(None, lambda s, r: g(s) + g(r))


@pytest.mark.parametrize(("herd", "mean"), [(300.0, 1), (30_000.0, 1), (300.0, 4)])
def test_small_parties_that_leave_a_large_herd(herd, mean, seed):
    model, t_end = parties(mean, mean / 4), 15 / mean
    solved = cf.solve(model, t_end, initial=herd).moment(2)[-1]
    # The herd loses a compound Poisson sum of parties, and they keep nearly none of m₂.
    lost, squares = mean * t_end, 17 / 16 * mean**2 * t_end
    assert herd - solved == pytest.approx(2 * lost - (lost**2 + 1.75 * squares) / herd, rel=2e-3)
    assert_mean(cf.simulate(model, t_end, 200_000, initial=herd, seed=seed).sizes[-1], solved)


@pytest.mark.parametrize(
    ("name", "model", "start"),
    [
        ("fragmentation", parties(20, 2), 300.0),
        ("fragmentation", cf.Model(None, lambda s, r: np.exp(-((s - r) ** 2) / 8)), 300.0),
        (
            "coagulation",
            cf.Model(lambda s, r: 300 * np.exp(-((s - r) ** 2))),
            stats.uniform(99, 99),
        ),
    ],
)
def test_a_peak_that_the_grid_misses_is_warned_of(name, model, start):
    with pytest.warns(cf.DistortionWarning) as caught:
        cf.solve(model, 1, initial=start)
    assert str(caught[0].message).startswith(f"{name} has a peak")


def test_the_equilibrium_is_tested_in_the_same_way():
    halving = cf.Model(lambda s, r: 2.0, lambda s, r: 9 * np.exp(-1e5 * ((s - r) / (s + r)) ** 2))
    with pytest.warns(cf.DistortionWarning) as caught:
        cf.equilibrium(halving)
    assert str(caught[0].message).startswith("fragmentation has a peak")


def test_bins_that_miss_the_parties_are_warned_of(seed):
    model = parties(1, 0.25)
    with pytest.warns(cf.DistortionWarning, match=r"too wide for these fragments.* by \+6\d%"):
        cf.simulate(model, 5, initial=300.0, method=cf.Binned(h=2, L=320), seed=seed)
    run = cf.simulate(model, 5, 50_000, initial=60.0, method=cf.Binned(h=0.25, L=64), seed=seed)
    assert_mean(run.sizes[-1], cf.solve(model, 5, initial=60.125).moment(2), bias=0.1)
