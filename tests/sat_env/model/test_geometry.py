"""The row's tables, against the definitions in docs/system-model.md written out in full."""

import itertools

import numpy as np
import pytest

from sat_env import System
from sat_env.model.system import geometry_of

SIX = geometry_of(System(radius_km=40))


def test_six_beams_touch_alternate_in_colour_and_share_amplifiers_in_pairs():
    assert SIX.centres_km.tolist() == [[0, 0], [80, 0], [160, 0], [240, 0], [320, 0], [400, 0]]
    assert SIX.colour.tolist() == SIX.band_half.tolist() == [0, 1, 0, 1, 0, 1]
    assert SIX.amplifier.tolist() == [0, 0, 1, 1, 2, 2]
    assert SIX.amplifier_beams.tolist() == [[0, 1], [2, 3], [4, 5]]
    assert SIX.beams_fed.tolist() == [2, 2, 2]
    assert SIX.arrays.partner.tolist() == [1, 0, 3, 2, 5, 4]
    assert SIX.by_amplifier(np.array([1, 2, 4, 8, 16, 32])).tolist() == [3, 12, 48]


def test_adjacent_beams_have_a_boundary_and_share_the_band():
    adjacent = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]]
    assert SIX.boundaries.tolist() == SIX.conflicts.tolist() == adjacent
    rivals = [sorted(set(row) - {beam}) for beam, row in enumerate(SIX.rivals.tolist())]
    assert rivals == [[1], [0, 2], [1, 3], [2, 4], [3, 5], [4]]
    assert (SIX.band_limits @ np.array([1, 2, 4, 8, 16, 32])).tolist() == [3, 6, 12, 24, 48]


def test_only_adjacent_beams_have_a_boundary_between_them():
    index = {(0, 1): 0, (1, 2): 1, (2, 3): 2, (3, 4): 3, (4, 5): 4}
    pairs = list(itertools.product(range(6), range(-1, 15)))  # -1 stands for no neighbour.
    adjacent = [pair for pair in pairs if tuple(sorted(pair)) in index]
    assert SIX.are_adjacent(*np.transpose(pairs)).tolist() == [pair in adjacent for pair in pairs]
    expected = [index[tuple(sorted(pair))] for pair in adjacent]
    assert SIX.boundary_between(*np.transpose(adjacent)).tolist() == expected


def test_distances_are_to_the_nearest_centre():
    places = np.array([(-30, 40), (83, 4), (120, 0), (412, -5)])
    assert SIX.distance_to_nearest_km(places) == pytest.approx([50, 5, 40, 13])
