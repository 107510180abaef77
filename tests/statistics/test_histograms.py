import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import cogfrag_lib as cf
from tests.statistical import assert_within_errors, seeds

LAW = cf.equilibrium(cf.niwa())


def test_a_law_gives_bin_averages_and_not_midpoint_values():
    exact = cf.histogram(LAW, [0, 1, 3])
    assert exact.size_density == pytest.approx(
        [quad(LAW.size_density, 0, 1)[0], quad(LAW.size_density, 1, 3)[0] / 2]
    )
    assert exact.size_density[0] > 2 * LAW.size_density(0.5)
    assert exact.outside == pytest.approx(1 - LAW.cdf(3))


@given(st.lists(st.floats(0.01, 20), min_size=2, max_size=300), st.floats(0.5, 3))
def test_nobody_is_lost(sizes, mass):
    run = cf.simulate(cf.Model(mass=mass), 1, initial=sizes)
    inside = np.array([x for x in sizes if 1 <= x < 10])
    counted = cf.histogram(run, [1, 2, 10])
    assert counted.outside == pytest.approx(1 - inside.size / len(sizes))
    assert counted.size_density @ [1, 8] == pytest.approx(mass * np.sum(1 / inside) / len(sizes))


def test_errors_from_runs_and_from_stretches_of_time(seed):
    edges = np.geomspace(0.1, 20, 7)
    runs = [cf.simulate(cf.niwa(), 5, 2000, initial=LAW, seed=s) for s in seeds(seed, 20)]
    path = cf.simulate(
        cf.niwa(), 20_000, 1, background=LAW, save_at=np.arange(0, 20_000, 0.2), seed=seed
    )
    for found in (cf.histogram(runs, edges), cf.histogram(path, edges, at=(0, 20_000))):
        assert_within_errors(
            found.size_density, found.size_error, cf.histogram(LAW, edges).size_density, 20
        )
        assert np.all(found.size_error < 0.1 * found.size_density)


def test_bad_input():
    run = cf.simulate(cf.niwa(), 1, 10, seed=1)
    with pytest.raises(ValueError, match="bins must list 2 or more"):
        cf.histogram(run, 30)
    with pytest.raises(ValueError, match="saved times are"):
        cf.histogram(run, [0, 1], at=0.5)
    with pytest.raises(ValueError, match="identical"):
        cf.histogram([run, run], [0, 1])
