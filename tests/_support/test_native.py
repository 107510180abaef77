"""A reader's function means what it means in Python, however it is compiled."""

import types

import numba
import numpy as np
import pytest

import cogfrag_lib as cf
from tests.statistical import assert_mean

pytestmark = pytest.mark.filterwarnings("error::numba.NumbaPerformanceWarning")
TAU, BIG = 10, 10**7
STRENGTH = 1.0


@numba.njit
def jitted_helper(x):
    return STRENGTH + 0 * x


@numba.vectorize
def vectorised_helper(x):
    return STRENGTH + 0 * x


def plain_helper(x):
    return jitted_helper(x)


def paths(rate):
    return cf.simulate(cf.Model(rate), 3, 200, initial=1.0, seed=1).sizes


def test_a_negative_power_of_a_whole_number(seed):
    model = cf.Model(lambda s, r: 1 + (s + r) * TAU**-1)
    runs = cf.simulate(model, 5, 2000, initial=1.0, replicas=20, seed=seed)
    assert_mean([run.moment(2) for run in runs], 6 * np.e - 5)


@pytest.mark.parametrize(
    ("rate", "meaning"),
    [
        (lambda s, r: BIG**3 / 1e21, lambda s, r: 1.0),
        (lambda s, r, k=2: k**-1, lambda s, r: 0.5),
        (lambda s, r: 1.0 if s + r < 40 else 4 * TAU**-1, lambda s, r: 1.0 if s + r < 40 else 0.4),
    ],
)
def test_whole_numbers_that_numba_misreads_become_floats(rate, meaning):
    np.testing.assert_allclose(paths(rate), paths(meaning))
    found, expected = (
        cf.marcus_lushnikov(cf.Model(each), 99, np.ones(500), seed=1) for each in (rate, meaning)
    )
    np.testing.assert_allclose(found.groups[0], expected.groups[0])


def test_what_floats_cannot_mend_runs_in_python():
    with pytest.warns(numba.NumbaPerformanceWarning, match="other values than Python"):
        found = paths(lambda s, r: (int(s + r) // 10**9 + 2) ** -1)
    np.testing.assert_allclose(found, paths(lambda s, r: 0.5))


def test_an_sde_starts_again_where_its_compiled_drift_proves_wrong():
    sde = cf.SDE(lambda x: 1e5 if x < 1e4 else 1e5 * TAU**-1, lambda x: 0.0)
    found = cf.simulate_sde(sde, 1, method=cf.EulerMaruyama(dt=1e-4)).sizes
    assert found == pytest.approx(1.9e4, rel=1e-3)


@pytest.mark.parametrize("helper", [jitted_helper, vectorised_helper, plain_helper])
def test_helpers_see_a_changed_global_in_every_method(helper, monkeypatch):
    model, sde = cf.Model(lambda s, r: helper(s + r)), cf.SDE(lambda x: helper(x), lambda x: 0.0)
    for strength in (1.0, 3.0):
        monkeypatch.setitem(globals(), "STRENGTH", strength)
        helper(1.0)  # Numba freezes the global here
        assert model.coagulation_rate(1, 2) == strength
        assert np.array_equal(paths(model.coagulation), paths(lambda s, r, a=strength: a))
        assert cf.simulate_sde(sde, 1).sizes == pytest.approx(1 + strength)


def test_a_changed_array_or_module_is_compiled_again():
    table, module = np.ones(2), types.ModuleType("settings")
    for rate in (1.0, 3.0):
        table[0] = module.rate = rate
        expected = paths(lambda s, r, a=rate: a)
        assert np.array_equal(paths(lambda s, r: table[0]), expected)
        assert np.array_equal(paths(lambda s, r: module.rate), expected)
