import numpy as np
import pytest
from scipy import stats

from sat_env.kernels.traffic import random


def test_stream_is_splitmix64():
    state = np.array([1234567], np.uint64)
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [random.bits(state) for _ in expected] == expected


@pytest.mark.parametrize("shape", [1.0, 2.5, 400.0])
def test_gamma_has_its_distribution(shape):
    state = np.array([1], np.uint64)
    sample = [random.gamma(state, shape) for _ in range(20_000)]
    assert stats.kstest(sample, stats.gamma(shape).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("trials", "p"), [(5, 0.3), (117, 0.02), (2340, 0.6), (10**9, 0.999)])
def test_binomial_has_its_distribution(trials, p):
    state = np.array([2], np.uint64)
    sample = np.array([random.binomial(state, trials, p) for _ in range(20_000)])
    exact = stats.binom(trials, p)
    for point in exact.ppf([0.05, 0.25, 0.5, 0.75, 0.95]):
        assert (sample <= point).mean() == pytest.approx(exact.cdf(point), abs=0.012)
