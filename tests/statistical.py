"""Assertions whose tolerance comes from the sampling error."""

import numpy as np
from scipy import stats

# A correct implementation fails any one assertion for about one seed in 50,000.
LEVEL = 2e-5


def assert_mean(values, expected, bias=0.0):
    """The mean of independent values, column by column, is `expected` to within `bias`."""
    values = np.asarray(values, dtype=float)
    width = stats.t.isf(LEVEL / 2, len(values) - 1) * stats.sem(values)
    mean = values.mean(axis=0)
    assert np.all(abs(mean - expected) <= width + bias), f"{mean} ± {width} against {expected}"


def assert_same_mean(first, second):
    assert np.min(stats.ttest_ind(first, second, equal_var=False).pvalue) > LEVEL


def assert_within_errors(measured, errors, expected, samples, bias=0.0):
    width = stats.t.isf(LEVEL / 2, samples - 1) * np.asarray(errors) + bias
    assert np.all(abs(measured - expected) <= width), f"{measured} ± {width} against {expected}"


def assert_drawn_from(sample, cdf):
    assert stats.kstest(sample, cdf).pvalue > LEVEL


def seeds(seed, number):
    return np.random.SeedSequence(seed).spawn(number)


def order(steps, errors):
    """The slope of log error against log step."""
    return np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]
