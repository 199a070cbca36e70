"""Rounding does not count as a change in a user's function, at any scale, and all else does."""

import numpy as np
import pytest

from sat_env.seam.model import first_change, unchanged


@pytest.mark.parametrize("size", [1e-20, 1.0, 1e12])
def test_single_precision_rounding_passes_and_a_change_in_the_fourth_digit_does_not(size):
    terms = (size * np.random.default_rng(0).random(1000)).astype(np.float32)
    forwards = terms.cumsum()[-1]
    backwards = terms[::-1].cumsum()[-1]
    assert unchanged(forwards, backwards)
    assert not unchanged(forwards, forwards * 1.0001)


def test_a_value_near_zero_is_judged_by_the_scale():
    assert not unchanged(0.0, 1e-9)
    assert unchanged(0.0, 1e-9, scale=1.0)
    assert first_change([[0, 0], [0, 0]], [[1, 0], [1, 0]], scale=[[1e6], [1]]) == (1, 0)


def test_another_shape_or_a_value_that_is_not_finite_is_a_change():
    assert not unchanged([1, 1], [1])
    assert not unchanged(1, np.nan)
    assert not unchanged(1, np.inf)
    assert not unchanged(np.inf, 1)
    assert unchanged(np.inf, np.inf)
