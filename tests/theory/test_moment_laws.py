import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cogfrag_lib as cf
from cogfrag_lib.theory.moment_laws import visible_groups_law


@pytest.mark.parametrize(("p", "q"), [(2, 2), (0, 1), (3, 0), (0.5, 4)])
def test_closed_forms_solve_the_equations(p, q):
    mass, start, times = 1.5, np.array([1.0, 4.0]), [0, 0.7, 3]

    def slope(_, y):
        m0, mean, square = y
        return (
            (p * m0 - q * m0**2) / 2,
            q * mass - p * mean / 6,
            3 * q * mass * mean - p * square / 4,
        )

    first = [mass * np.mean(1 / start), 2.5, 8.5]
    expected = solve_ivp(slope, (0, 3), first, t_eval=times, rtol=1e-10).y * [[1], [mass], [mass]]
    laws = [cf.moment_law(cf.niwa(p, q, mass), k, times, start) for k in (0, 2, 3)]
    np.testing.assert_allclose(laws, expected, rtol=1e-5)


def test_faded_count_has_both_of_its_limits():
    start, times = np.array([1.0, 4.0]), np.array([0, 1, 80.0])
    sharp = visible_groups_law(cf.niwa(), 1e-6, times[:2], start)
    np.testing.assert_allclose(sharp, cf.moment_law(cf.niwa(), 0, times[:2], start), rtol=1e-3)
    w = visible_groups_law(cf.niwa(), 0.1, times, start)[-1]
    assert w == pytest.approx(10 * (1 - w) ** 3, rel=1e-4)


def test_other_models_are_refused():
    with pytest.raises(ValueError, match="alpha = beta = 0"):
        cf.moment_law(cf.aizenman_bak(), 2, [1], [1])
