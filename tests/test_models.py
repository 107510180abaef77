import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cogfrag_lib as cf

numbers = st.floats(0.1, 4)


@given(numbers, numbers, numbers, numbers, numbers, numbers)
def test_families_have_the_papers_rates(p, q, alpha, beta, s, r):
    niwa, bak = cf.niwa(p, q, 1, alpha, beta), cf.aizenman_bak(p, q, 1, alpha, beta)
    assert niwa.coagulation_rate(s, r) == pytest.approx(q * (s + r) ** alpha)
    assert niwa.fragmentation_rate(s, r) == pytest.approx(p * (s + r) ** (beta - 1))
    assert bak.fragmentation_rate(s, r) == pytest.approx(p * (s + r) ** beta)


@pytest.mark.parametrize("name", ["p", "q", "mass", "sigma"])
@pytest.mark.parametrize("value", [-1, math.nan, math.inf])
def test_bad_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must.*{value}"):
        cf.niwa(**{name: value})


@pytest.mark.parametrize(
    ("rate", "error", "message"),
    [
        (lambda s, r: -s - r, ValueError, "0 or greater"),
        (lambda s, r: math.nan, ValueError, "nan"),
        (lambda s, r: math.sqrt(-s - r), ValueError, "math domain|nonnegative input"),
        (lambda s, r: s, ValueError, "symmetric"),
        (lambda s: s, TypeError, "two sizes"),
        (lambda s, r: None, TypeError, "return a number"),
        (2.0, TypeError, "lambda s, r"),
    ],
)
def test_bad_rates_are_refused(rate, error, message):
    with pytest.raises(error, match=f"coagulation.*({message})"):
        cf.Model(coagulation=rate)


@pytest.mark.parametrize("rate", [max, lambda s, r: np.max([s, r]), np.maximum])
def test_rates_need_not_be_written_for_arrays(rate):
    assert cf.Model(rate).coagulation_rate([1, 5, 2], 3).tolist() == [3, 5, 3]
