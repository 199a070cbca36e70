import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from sat_env import BeamLayout, System
from sat_env.model import covering
from sat_env.model.orbit import Viewpoint, beamwidth_of, radius_of

GEO = Viewpoint(0.0)
GEO_KM = 35_786
SET_2_DEG = 0.4412


def towns(seed, count):
    """Return clusters of places, with a few strays that a sample would miss."""
    rng = np.random.default_rng(seed)
    clusters = rng.normal(0, 400, (5, 2))[rng.integers(5, size=count)]
    places = clusters + rng.normal(0, 60, (count, 2))
    places[rng.integers(count, size=3)] = rng.normal(0, 900, (3, 2))
    return places


def test_3gpps_beamwidth_is_its_radius():
    assert radius_of(0.1765, GEO_KM) == pytest.approx(55.1195, abs=1e-4)
    assert beamwidth_of(55.1195, GEO_KM) == pytest.approx(0.1765, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_grid_holds_every_place_and_has_no_empty_beam(seed):
    places = towns(seed, 500)
    radius_km = 40 + 30 * seed
    layout = covering.grid_over(places, radius_km, GEO)
    distance_km = cdist(places, layout.centres_km)
    assert distance_km.min(axis=1).max() <= radius_km
    assert set(distance_km.argmin(axis=1)) == set(range(len(layout)))
    assert pdist(layout.centres_km).min() == pytest.approx(math.sqrt(3) * radius_km)
    for colour in range(4):  # In four colours, a colour returns after two spacings.
        apart_km = pdist(layout.centres_km[layout.colour == colour])
        assert (apart_km > 2 * math.sqrt(3) * radius_km - 1e-6).all()


@pytest.mark.parametrize(("seed", "beams"), [(0, 30), (1, 64), (2, 45)])
def test_no_narrower_grid_suffices(seed, beams):
    places = towns(seed, 600)

    def needed(width_deg):
        return len(covering.grid_over(places, radius_of(width_deg, GEO_KM), GEO))

    width_deg = covering.narrowest_width(places, beams, GEO_KM)
    assert needed(width_deg) <= beams
    assert min(map(needed, np.arange(100, round(1000 * width_deg)) / 1000)) > beams


def test_a_few_places_get_the_narrowest_beams_and_one_beam_can_hold_the_earth():
    assert covering.narrowest_width(np.zeros((1, 2)), 64, GEO_KM) == 0.05
    rim = 5400 * np.array([(math.cos(angle), math.sin(angle)) for angle in range(5)])
    radius_km = radius_of(covering.narrowest_width(rim, 1, GEO_KM), GEO_KM)
    assert len(covering.grid_over(rim, radius_km, GEO)) == 1


def test_set_1_widened_has_the_gain_of_set_2_and_its_own_eirp_density():
    radius_km = radius_of(SET_2_DEG, GEO_KM)
    layout = BeamLayout.hexagonal(3, 3, math.sqrt(3) * radius_km)
    system = covering.with_beams(System.preset("3gpp"), layout, radius_km)
    assert system.peak_gain_dbi == pytest.approx(50.5, abs=0.05)
    eirp_dbw_mhz = 10 * math.log10(system.carrier_power_w / 50) + system.peak_gain_dbi
    assert eirp_dbw_mhz == pytest.approx(40)
    assert system.users == 9 * 30
    assert system.max_amplifier_power_w == pytest.approx(2 * 8 * system.carrier_power_w)
