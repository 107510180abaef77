"""Every method against every case with a known solution. All start from f = exp(−x)."""

import numpy as np
import pytest
from scipy import stats

import cogfrag_lib as cf
from tests.statistical import assert_mean, seeds


def uneven(s, r):
    return 1 + np.sqrt(s * r)


# model, t, m₀, m₂, and f where it is simple
CASES = {
    "constant": (cf.Model(lambda s, r: 1.0), 2, 1 / 2, 4, lambda x: np.exp(-x / 2) / 4),
    "additive": (cf.Model(lambda s, r: s + r), 0.3, np.exp(-0.3), 2 * np.exp(0.6), None),
    "product": (cf.Model(lambda s, r: s * r), 0.15, 1 - 0.075, 2 / 0.7, None),
    "splitting": (cf.Model(None, lambda s, r: 2.0), 1, 2, 1, lambda x: 4 * np.exp(-2 * x)),
    "balance": (cf.Model(uneven, uneven), 1, 1, 2, lambda x: np.exp(-x)),
}
START = stats.gamma(2)


@pytest.mark.parametrize("case", CASES)
def test_solver(case):
    model, t_end, m0, m2, density = CASES[case]
    law = cf.solve(model, t_end, initial=START).laws[-1]
    assert [law.moment(0), law.moment(2)] == pytest.approx([m0, m2], rel=1e-4)
    assert law.moment(1) == pytest.approx(1, abs=1e-10)
    if density:
        x = np.geomspace(0.01, 4, 30)
        np.testing.assert_allclose(law.size_density(x), density(x), rtol=2e-3)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("method", "bias"), [(cf.Exact(), 0), (cf.Binned(h=0.04, dt=0.0025, L=None), 0.01)], ids=str
)
def test_jump_schemes(case, method, bias, seed):
    model, t_end, m0, m2, density = CASES[case]
    runs = [
        cf.simulate(model, t_end, 20_000, initial=START, method=method, seed=s)
        for s in seeds(seed, 8)
    ]
    assert_mean([run.moment(2) for run in runs], m2, bias * m2)
    assert_mean([run.moment(0) for run in runs], m0, 3 * bias * m0)
    if density:
        rate = np.log(density(0) / density(1))
        below = [np.mean(run.sizes < 1) for run in runs]
        assert_mean(below, stats.gamma(2, scale=1 / rate).cdf(1), bias)


def test_niwas_family_at_the_exponent_one_has_the_mean_two_pi(seed):
    model = cf.niwa(alpha=1, beta=1)
    law = cf.equilibrium(model)
    exact = [1 / 2, 2 * np.pi, 24 * np.pi]
    assert [law.moment(k) for k in (0, 2, 3)] == pytest.approx(exact, rel=1e-5)
    runs = cf.simulate(model, 30, 2000, save_at=np.arange(15, 31), replicas=20, seed=seed)
    assert_mean([[run.sizes.mean(), np.mean(run.sizes**2)] for run in runs], exact[1:])
