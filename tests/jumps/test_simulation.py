"""What `simulate` promises whatever the method."""

import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cogfrag_lib as cf

pytestmark = pytest.mark.filterwarnings("ignore::cogfrag_lib.DistortionWarning")
SETTINGS = [
    {"model": cf.niwa(), "method": cf.Exact()},
    {"model": cf.niwa(), "method": cf.Binned(h=0.5, L=None)},
    {"model": cf.niwa(sigma=1), "method": cf.Binned(h=0.5)},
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
        sizes.append(cf.simulate(t_end=30, n=500, seed=5, **settings).sizes)
    assert np.array_equal(*sizes)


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
    for t_end in (1, 20, 2000):
        tracemalloc.start()
        cf.simulate(cf.niwa(), t_end, 500, method=method, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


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
        ({"initial": 3.0}, ValueError, "one size for each"),
        ({"save_at": [0, 2]}, ValueError, "between 0 and t_end"),
        ({"save_at": [-1]}, ValueError, "save_at"),
        ({"save_at": [1, 0.5]}, ValueError, "increasing"),
        ({"method": cf.Binned}, TypeError, "method must be"),
        ({"model": cf.niwa}, TypeError, "model must be"),
        ({"background": cf.niwa_series}, TypeError, "background must be a law"),
        ({"seed": 1.5}, TypeError, "seed must be"),
        ({"n": 10**7, "save_at": np.linspace(0, 1, 10**5)}, ValueError, "8,001.5 GB"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        cf.simulate(**{"model": cf.niwa(), "t_end": 1} | options)
