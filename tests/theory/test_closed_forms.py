import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import cogfrag_lib as cf
from tests.statistical import assert_drawn_from

LAW = cf.equilibrium(cf.niwa())
REFERENCE = {
    1e-9: 373036.01121735115,
    0.001: 34.868018411365371,
    1: 0.1448445962799976,
    30: 3.8219840080946186e-5,
    100: 2.2005187987408447e-10,
    1000: 9.1165935728361735e-70,
}


def test_density_matches_the_summed_series():
    np.testing.assert_allclose(LAW.size_density(list(REFERENCE)), list(REFERENCE.values()), 1e-11)


@mpmath.workdps(40)
def test_density_matches_tricomis_function_over_the_whole_range():
    c, third = mpmath.mpf(4) / 27, mpmath.mpf(1) / 3
    sizes = np.geomspace(1e-9, 2500, 120)
    factor = 9 / (8 * mpmath.sqrt(mpmath.pi)) * c**1.5
    exact = [
        float(
            factor * mpmath.exp(-z) * z ** (-2 * third) * mpmath.hyperu(2.5 * third, 2 * third, z)
        )
        for z in (c * float(x) for x in sizes)
    ]
    np.testing.assert_allclose(LAW.size_density(sizes), exact, rtol=1e-11)


def test_moments_and_probabilities():
    assert [LAW.moment(k) for k in range(6)] == pytest.approx([1, 1, 6, 72, 1320, 32760])
    assert LAW.cdf([0, 1, 10, 30]) == pytest.approx([0, 0.139704, 0.815089, 0.992775], abs=1e-6)
    assert LAW.moment(-1) == np.inf
    assert (LAW.size_density(0), LAW.population_density(0), LAW.size_density(1e300)) == (
        np.inf,
        0,
        0,
    )


def test_asymptotes():
    assert LAW.size_density(1e-12) == pytest.approx(LAW.small_size_asymptote(1e-12), rel=1e-3)
    assert LAW.size_density(4000) / LAW.large_size_asymptote(4000) == pytest.approx(1, abs=2e-3)


def test_partial_sums():
    ratios = cf.niwa_series([1, 30, 35]) / LAW.size_density([1, 30, 35])
    assert ratios == pytest.approx([1, 0.9927, 0.77], rel=5e-3)
    assert cf.niwa_series(40) < 0
    assert cf.niwa_series(40, K=300) == pytest.approx(LAW.size_density(40), rel=1e-6)
    with pytest.warns(cf.DistortionWarning, match="rounding"):
        cf.niwa_series(200, K=600)


@pytest.mark.parametrize("family", [cf.niwa, cf.aizenman_bak])
def test_sampler_follows_the_cdf(family, seed):
    law = cf.equilibrium(family(p=3, q=0.5, mass=7))
    assert_drawn_from(law.sample(20_000, seed), law.cdf)


@given(st.sampled_from([cf.niwa, cf.aizenman_bak]), *[st.floats(0.3, 3)] * 3)
def test_equilibria_have_the_right_mass_and_no_drift(family, p, q, mass):
    model = family(p, q, mass)
    law = cf.equilibrium(model)
    assert quad(lambda x: x * law.size_density(x), 0, np.inf)[0] == pytest.approx(mass, rel=1e-6)
    assert quad(law.population_density, 0, 2)[0] == pytest.approx(law.cdf(2), rel=1e-6)
    # The mean gain by merging, qN, must equal the mean loss by splitting.
    loss = p / 6 * law.moment(2) if family is cf.niwa else p / 6 * law.moment(3)
    assert loss / mass == pytest.approx(q * mass)


@pytest.mark.parametrize("x", [-1, np.nan, np.inf])
def test_bad_sizes_are_refused(x):
    with pytest.raises(ValueError, match="x must be finite"):
        LAW.size_density([1, x])


def test_detailed_balance_is_seen_through_rounding():
    law = cf.equilibrium(cf.niwa(alpha=0.1, beta=1.1))
    assert repr(law) == "GammaLaw(mass=1, shape=2, rate=1)"
