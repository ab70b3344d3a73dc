"""Comparing Monte Carlo samples with exact values, within tolerances that the samples themselves
give.
"""

import numpy as np

#: A right mean fails by chance once in 1.7 million, so that thousands of comparisons can share a
#: seed.
SIGMAS = 5


def standard_error(samples):
    return np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))


def assert_mean(samples, expected, *, resolution):
    """The mean over the first axis, of independent samples, is `expected`.

    An error of `resolution` would show.
    """
    tolerance = SIGMAS * standard_error(samples)
    assert np.all(tolerance <= resolution), f"too few samples: the tolerance is {tolerance}"
    assert np.all(np.abs(np.mean(samples, axis=0) - expected) <= tolerance), (
        np.mean(samples, axis=0),
        expected,
    )


def assert_same_mean(ours, theirs, *, resolution):
    """Two independent sets of as many samples have the same mean."""
    assert_mean(np.asarray(ours) - np.asarray(theirs), 0, resolution=resolution)
