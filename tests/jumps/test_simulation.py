"""What `simulate` promises whatever the method."""

import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cogfrag_lib as cf
from tests.statistical import LEVEL, assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::cogfrag_lib.DistortionWarning")
SETTINGS = [
    {"model": cf.niwa(), "method": cf.Exact()},
    {"model": cf.niwa(), "method": cf.Binned(h=0.5, L=None)},
    {"model": cf.niwa(sigma=1), "method": cf.Binned(h=0.5)},
    {"model": cf.niwa(sigma=1), "method": cf.Binned(h=0.5, L=None, noise_time=0.5)},
    {"model": cf.niwa(), "background": cf.equilibrium(cf.niwa())},
]
each_setting = pytest.mark.parametrize("settings", SETTINGS)


@given(st.sampled_from(SETTINGS), st.sets(st.floats(0, 1.99), max_size=6), st.integers(0, 99))
def test_saving_does_not_change_the_path(settings, extra, seed):
    plain = cf.simulate(t_end=3, n=50, save_at=[2, 3], seed=seed, **settings)
    busy = cf.simulate(t_end=3, n=50, save_at=[*sorted(extra), 2, 3], seed=seed, **settings)
    assert np.array_equal(plain.sizes, busy.sizes[-2:])
    assert np.all(busy.sizes > 0)


@each_setting
def test_threads_do_not_change_the_path(settings, monkeypatch):
    sizes = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        runs = cf.simulate(t_end=10, n=300, replicas=4, seed=5, **settings)
        sizes.append([run.sizes for run in runs])
    assert np.array_equal(*sizes)


def test_replicas_are_independent_populations_with_honest_errors(seed):
    runs = cf.simulate(cf.niwa(mass=2), 3, 50, initial=2.0, save_at=[0, 3], replicas=600, seed=seed)
    means = np.array([2 * run.sizes.mean(axis=1) for run in runs])
    assert runs.moment(2) == pytest.approx(means.mean(axis=0))
    assert runs.moment_error(2) == pytest.approx(stats.sem(means))
    assert_mean(means, 2 * (12 - 10 * np.exp(-runs.times / 3)))
    assert stats.pearsonr(means[1:, 1], means[:-1, 1]).pvalue > LEVEL


def test_runs_are_a_sequence_that_starts_with_the_single_run():
    runs = cf.simulate(cf.niwa(), 1, 20, replicas=3, seed=1)
    assert np.array_equal(runs[0].sizes, cf.simulate(cf.niwa(), 1, 20, seed=1).sizes)
    assert (len(runs), list(runs)[-1], list(runs[1:])) == (3, runs[-1], [runs[1], runs[2]])
    assert cf.check_moments(runs)[2] == cf.check_moments(list(runs))[2]
    with pytest.raises(ValueError, match="replicas, for a standard error"):
        runs[:1].moment_error(2)


def test_replicas_warn_once_and_keep_what_all_saved():
    with pytest.warns(cf.DistortionWarning, match="lower dt") as caught:
        cf.simulate(cf.niwa(), 5, 99, method=cf.Binned(dt=0.5, L=90, h=0.5), replicas=4, seed=1)
    assert len(caught) == 1
    with pytest.raises(cf.RunawayError, match="gelation") as failed:
        times = np.linspace(0, 2, 2001)  # so close that each run saves a different number
        cf.simulate(
            cf.niwa(0, 0.25, alpha=2), 2, 99, initial=1.0, save_at=times, replicas=3, seed=1
        )
    partial = failed.value.partial
    assert [run.sizes.shape for run in partial] == [(partial.times.size, 99)] * 3


def test_equal_models_may_be_built_in_a_loop():
    def runs(rates):
        found = []
        for index, rate in enumerate(rates):
            model = cf.Model(lambda s, r: rate)  # noqa: B023 (the trap that is being tested)
            found.append(cf.simulate(model, 1, 50, seed=index))
        return found

    assert cf.histogram(runs([1.0, 1.0]), [0, 1e9]).outside == 0
    with pytest.raises(ValueError, match="equal models"):
        cf.histogram(runs([1.0, 2.0]), [0, 1e9])
    far_apart = [cf.Model(lambda s, r, L=L: 1.0 * (s + r < L)) for L in (300, 900)]
    with pytest.raises(ValueError, match="equal models"):
        cf.histogram([cf.simulate(m, 1, 9, initial=200.0) for m in far_apart], [0, 1e9])


@pytest.mark.filterwarnings("error::cogfrag_lib.DistortionWarning")
@pytest.mark.parametrize("replicas", [None, 3])
def test_a_moment_that_the_sample_cannot_see_is_warned_of(replicas, seed):
    found = cf.simulate(cf.niwa(q=0), 30, initial=1.0, replicas=replicas, seed=seed)
    with pytest.warns(cf.DistortionWarning, match="carry m_0.*raise n"):
        found.moment(0)
    assert "E[X]" in repr(found)
    seen = cf.simulate(cf.aizenman_bak(), 30, replicas=replicas, seed=seed)
    assert [seen.moment(k)[0] for k in range(4)] == pytest.approx([1, 1, 2, 6], rel=0.2)


def test_kinds_of_seed():
    def sizes(seed):
        return cf.simulate(cf.niwa(), 1, 100, seed=seed).sizes

    sequence, generator = np.random.SeedSequence(3), np.random.default_rng(3)
    assert np.array_equal(sizes(sequence), sizes(sequence))
    assert np.array_equal(sizes(generator), sizes(np.random.default_rng(3)))
    for first, second in [(1, 2), (None, None), (generator, generator)]:
        assert np.intersect1d(sizes(first), sizes(second)).size == 0


def test_a_saved_step_includes_its_own_jumps():
    method, start = cf.Binned(h=0.01, dt=0.1, L=11), np.full(200, 10.0)
    run = cf.simulate(
        cf.niwa(p=1e4, q=0), 0.3, initial=start, method=method, save_at=np.arange(4) / 10, seed=1
    )
    assert np.all(np.mean(np.diff(run.sizes, axis=0) < 0, axis=1) > 0.9)


@pytest.mark.parametrize("method", [cf.Exact(), cf.Binned()])
def test_zero_rates_leave_everyone_in_place(method):
    for model in (cf.niwa(p=0, q=0), cf.Model(), cf.Model(lambda s, r: 0.0, lambda s, r: 0)):
        run = cf.simulate(model, 5, 20, method=method, save_at=[0, 5])
        assert run.jumps == 0
        assert np.array_equal(*run.sizes)


@pytest.mark.parametrize("method", [cf.Exact(), cf.Binned(h=0.5)])
def test_memory_does_not_grow_with_time(method):
    peaks = []
    for t_end in (1, 200, 20_000, 20_000):  # by 200, a batch of jumps is full
        tracemalloc.start()
        cf.simulate(cf.niwa(), t_end, 500, method=method, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The interpreter may enlarge a table of its own during one of the long runs, but not in both.
    assert min(peaks[2:]) < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n": 0}, ValueError, "n must be a whole number"),
        ({"n": 2.5}, ValueError, "n must be a whole number"),
        ({"t_end": -1}, ValueError, "t_end"),
        ({"t_end": np.inf}, ValueError, "t_end"),
        ({"initial": [1, np.nan]}, ValueError, "initial must be finite"),
        ({"initial": [1, 0]}, ValueError, "greater than 0"),
        ({"initial": stats.norm()}, ValueError, "initial must be finite"),
        ({"initial": [1, 2], "n": 3}, ValueError, "leave n out"),
        ({"initial": "uniform"}, TypeError, "SciPy distribution"),
        ({"initial": [[3.0]]}, ValueError, "one size for each"),
        ({"initial": -1.0}, ValueError, "greater than 0"),
        ({"replicas": 0}, ValueError, "replicas must be a whole number"),
        ({"replicas": 10**9}, ValueError, "GB"),
        ({"save_at": [0, 2]}, ValueError, "between 0 and t_end"),
        ({"save_at": [-1]}, ValueError, "save_at"),
        ({"save_at": [1, 0.5]}, ValueError, "increasing"),
        ({"method": cf.Binned}, TypeError, "method must be"),
        ({"model": cf.niwa}, TypeError, "model must be"),
        ({"background": cf.niwa_series}, TypeError, "background must be a law"),
        ({"seed": 1.5}, TypeError, "seed must be"),
        ({"n": 10**7, "save_at": np.linspace(0, 1, 10**5)}, ValueError, "8,002.0 GB"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        cf.simulate(**{"model": cf.niwa(), "t_end": 1} | options)
