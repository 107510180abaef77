import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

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


@pytest.mark.parametrize(
    ("roots", "noise"), [((1, 2, 4), 0.1), ((1, 3, 4), 0.02), ((1, 2.5, 4), 0.2)]
)
def test_every_well_counts(roots, noise):
    drift = -np.polynomial.Polynomial.fromroots(roots)
    x = np.linspace(0, 6, 600_001)
    potential = 2 * drift.integ()(x) / noise**2
    expected = np.average(x, weights=np.exp(potential - potential.max()))
    sde = cf.SDE(drift, lambda x: noise)
    assert cf.stationary_law(sde).mean() == pytest.approx(expected, rel=1e-8)
    if roots[1] != 2.5:  # where the wells tie, the walk's own spreading would decide
        assert np.dot(*cf.LatticeWalk(h=0.001).equilibrium(sde)) == pytest.approx(
            expected, abs=0.01
        )


@given(st.floats(-3, 3), st.floats(-6, -1.3))
def test_narrow_laws_are_normal(log_centre, log_width):
    centre, width = 10**log_centre, 10 ** (log_centre + log_width)
    law = cf.stationary_law(cf.SDE(lambda x: centre - x, lambda x: 2**0.5 * width))
    edges = np.array([0, centre - width, centre + 2 * width, 9 * centre])
    shares = cf.histogram(law, edges).population_density * np.diff(edges)
    assert shares == pytest.approx(np.diff(stats.norm(centre, width).cdf(edges)), rel=1e-6)


def test_a_narrow_closed_form_is_integrated_or_refused():
    law = cf.stationary_law(cf.logistic_sde(sigma=1e-4))
    assert cf.histogram(law, [1, 3]).outside == pytest.approx(0, abs=1e-6)
    assert cf.JumpKernel(cf.niwa(), law).coagulation_rate(1) == pytest.approx(1, rel=1e-5)
    with pytest.raises(ValueError, match="too narrow"):
        cf.simulate(cf.niwa(), 1, 9, background=law)


@pytest.mark.parametrize("shape", [0.004, 0.04, 1, 1.04, 3])
def test_noise_that_vanishes_at_0_gives_a_gamma_law(shape, seed):
    law, exact = cf.stationary_law(cf.SDE(lambda x: (shape - x) / 2, np.sqrt)), stats.gamma(shape)
    assert law.cdf(x := np.array([1e-200, 1e-9, 0.5, 4])) == pytest.approx(exact.cdf(x), rel=1e-7)
    assert law.population_density([0, 0.5]) == pytest.approx(exact.pdf([0, 0.5]), rel=1e-8)
    assert law.moment(0) == pytest.approx(1 / (shape - 1) if shape > 1 else np.inf)
    found = cf.histogram(law, [0, 1])
    assert found.population_density == pytest.approx(exact.cdf(1), rel=1e-7)
    if shape > 1:
        assert found.size_density == pytest.approx(stats.gamma(shape - 1).cdf(1) / (shape - 1))
    if shape > 0.01:
        assert_drawn_from(law.sample(20_000, seed), exact.cdf)


def test_a_drift_with_a_jump():
    law = cf.stationary_law(cf.SDE(lambda x: 1.0 if x < 2 else -1.0, lambda x: 1.0))
    assert law.cdf(2) == pytest.approx((1 - np.exp(-4)) / (2 - np.exp(-4)), rel=1e-8)


def test_a_well_that_leaks_is_no_law():
    with pytest.raises(cf.ConvergenceError, match="tends to infinity"):
        cf.stationary_law(cf.SDE(lambda x: (1 - x) * (1 - x / 99), lambda x: 0.3))


@pytest.mark.parametrize("noise", [lambda x: 0.0, lambda x: x - 2, lambda x: np.sqrt(x * (2 - x))])
def test_noise_that_vanishes_inside_is_refused(noise):
    with pytest.raises(ValueError, match="noise must not vanish"):
        cf.stationary_law(cf.SDE(lambda x: 1 - x, noise))


def test_drift_diffusion_of_a_model_without_a_formula_in_the_library():
    """Aizenman–Bak with q = 2, p = 3 and N = 1.5, so that f = 1.5 exp(−x)."""
    model = cf.Model(lambda s, r: 2.0, lambda s, r: 3.0, mass=1.5)
    sde, x = cf.drift_diffusion_sde(model), np.array([0, 1e-7, 0.3, 1, 7, 300, 1e7])
    exact = cf.SDE(lambda x: 3 - x**2 / 2, lambda x: np.sqrt(6 + x**3 / 4))
    assert sde.drift(x) == pytest.approx(exact.drift(x), rel=1e-3)
    assert sde.noise(x) == pytest.approx(exact.noise(x), rel=1e-3)
    assert cf.stationary_law(sde).cdf(X) == pytest.approx(cf.stationary_law(exact).cdf(X), 1e-3)


def test_drift_diffusion_needs_an_equilibrium():
    with pytest.raises(ValueError, match="needs an equilibrium"):
        cf.drift_diffusion_sde(cf.niwa(p=0))
