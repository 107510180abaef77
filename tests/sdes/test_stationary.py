import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cogfrag_lib as cf
from tests.statistical import assert_drawn_from

X = np.array([0.01, 0.5, 3, 12])


def test_niwas_sde(seed):
    law = cf.stationary_law(cf.niwa_sde())
    assert law.population_density(0) == pytest.approx(0.881237219883, rel=1e-11)
    tail = [0.129875, 5.99306e-3, 2.95833e-4, 4.00129e-5]
    assert 1 - law.cdf([2, 5, 8, 10]) == pytest.approx(tail, rel=1e-5)
    assert (law.moment(0), law.moment(2)) == (np.inf, pytest.approx(1))
    assert_drawn_from(law.sample(20_000, seed), law.cdf)


@settings(max_examples=6)
@given(st.floats(0.2, 5), st.floats(1e-3, 1e3), st.floats(0.1, 4))
def test_niwas_profile_for_any_parameters(p, mean, gamma):
    law = cf.stationary_law(cf.niwa_sde(p, mean, gamma))
    shape = law.population_density(X * mean) / law.population_density(0)
    assert shape == pytest.approx(np.exp(-X * (1 - gamma * np.exp(-X))), rel=1e-9)


def test_drift_diffusion_matches_the_formula_and_the_jump_kernel():
    law = cf.stationary_law(cf.drift_diffusion_sde(cf.niwa()))
    shape = (72 / (72 + X**2)) ** 3 * np.exp(2 * np.sqrt(2) * np.arctan(X / np.sqrt(72)))
    assert law.population_density(X) == pytest.approx(0.0526179431 * shape, rel=1e-8)
    assert law.moment(6) == np.inf
    model = cf.niwa(p=3, q=0.7, mass=2)
    sde, kernel = cf.drift_diffusion_sde(model), cf.JumpKernel(model, cf.equilibrium(model))
    assert sde.drift(X) == pytest.approx(kernel.moment(X, 1))
    assert sde.noise(X) ** 2 == pytest.approx(kernel.moment(X, 2))


def test_gamma_law_matches_quadrature_when_sigma_is_not_1():
    by_hand = cf.SDE(lambda x: 3 * x * (1 - x / 2), lambda x: np.sqrt(2) * 0.8 * x)
    gamma = cf.stationary_law(cf.logistic_sde(r=3, k=2, sigma=0.8))
    assert gamma.size_density(X) == pytest.approx(cf.stationary_law(by_hand).size_density(X))


@pytest.mark.parametrize(
    "sde",
    [cf.logistic_sde(r=1), cf.SDE(lambda x: 1.0, lambda x: 1.0), cf.SDE(lambda x: -x, lambda x: x)],
)
def test_no_stationary_law(sde):
    with pytest.raises(cf.ConvergenceError, match="no stationary law"):
        cf.stationary_law(sde)
