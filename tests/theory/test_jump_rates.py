import math

import numpy as np
import pytest
from scipy.integrate import quad

import cogfrag_lib as cf


def test_niwa_rate_drift_and_diffusion():
    kernel, x = cf.JumpKernel(cf.niwa(), cf.equilibrium(cf.niwa())), np.array([0.01, 1, 25])
    assert kernel.rate(x) == pytest.approx(3)
    assert kernel.fragmentation_rate(x) == pytest.approx(1)
    assert kernel.moment(x, 1) == pytest.approx(2 - x / 3)
    assert kernel.moment(x, 2) == pytest.approx(12 + x**2 / 6)


def test_detailed_balance_makes_the_kernels_reversible():
    model = cf.aizenman_bak(p=3, mass=2, alpha=1.5, beta=1.5)
    law = cf.equilibrium(model)
    kernel = cf.JumpKernel(model, law)
    up = law.population_density(1.2) * kernel.coagulation(1.2, 3.1)
    assert up == pytest.approx(law.population_density(3.1) * kernel.fragmentation(3.1, 1.2))
    assert kernel.coagulation(2, 1) == kernel.fragmentation(1, 2) == 0
    assert kernel.coagulation_rate(2) == pytest.approx(
        quad(lambda y: kernel.coagulation(2, y), 2, 60)[0]
    )


def test_a_tiny_fragment_keeps_its_digits():
    kernel = cf.JumpKernel(cf.niwa(), cf.equilibrium(cf.niwa()))
    assert kernel.fragmentation(10, [1e-14, 1e-200]) == pytest.approx(
        [2e-16, 2e-202], rel=1e-12, abs=0
    )


@pytest.mark.parametrize("coefficients", [[-6, 1], [72, -24, 1], [-1590, 765, -60, 1]])
def test_the_polynomial_eigenfunctions_of_niwas_generator(coefficients):
    kernel = cf.JumpKernel(cf.niwa(), cf.equilibrium(cf.niwa()))
    P, k = np.polynomial.Polynomial(coefficients), len(coefficients) - 1
    terms = [P.deriv(j)(2) / math.factorial(j) * kernel.moment(2, j) for j in range(1, k + 1)]
    assert sum(terms) == pytest.approx(-k / (k + 2) * P(2), abs=1e-6)


def test_own_rates_give_no_merger_downwards_and_no_warning():
    model = cf.Model(lambda s, r: 2.0, lambda s, r: 2.0)
    assert cf.JumpKernel(model, cf.equilibrium(cf.aizenman_bak())).coagulation(2, 1) == 0
