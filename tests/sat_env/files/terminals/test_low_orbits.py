import math
import re

import numpy as np
import pytest

from sat_env import System

TOWNS = "lat,lon\n48.85,2.35\n45.76,4.84\n43.3,5.37\n47.37,8.54\n"
OVER_FRANCE = {"satellite": 5, "satellite_latitude": 46, "altitude_km": 600}
PARIS_KM = (-162.33, 267.99)


def test_beams_are_laid_over_what_the_satellite_sees(read):
    terminals, summary, _ = read(TOWNS + "40.7,-74\n", **OVER_FRANCE, beamwidth=2)
    layout = terminals.system.layout
    assert (layout.satellite_latitude_deg, layout.altitude_km) == (46, 600)
    assert terminals.positions_km[0] == pytest.approx(PARIS_KM, abs=0.01)
    assert terminals.system.radius_km == pytest.approx(600 * math.sin(math.radians(1)))
    assert summary.startswith("4 of 5 rows are inside the 4 beams of 2°")


@pytest.mark.parametrize(
    ("altitude_km", "loss_db", "eirp_dbw_mhz"), [(600, 174.03, 4), (1200, 180.05, 10)]
)
def test_a_lowered_geostationary_link_is_close_to_that_of_3gpp(
    read, altitude_km, loss_db, eirp_dbw_mhz
):
    place = OVER_FRANCE | {"altitude_km": altitude_km}
    system = read(TOWNS, **place, beamwidth=1.7647).terminals.system
    assert system.free_space_loss_db == pytest.approx(loss_db, abs=0.01)
    assert system.peak_gain_dbi == pytest.approx(38.5, abs=0.01)
    power_dbw_mhz = 10 * math.log10(system.carrier_power_w / system.carrier_mhz)
    assert power_dbw_mhz + system.peak_gain_dbi == pytest.approx(eirp_dbw_mhz + 0.5, abs=0.02)


def test_what_is_left_out_of_the_satellites_place_stays_the_systems(read):
    first = read(TOWNS, satellite=5, satellite_latitude=46, system="leo-600").terminals
    assert first.positions_km[0] == pytest.approx(PARIS_KM, abs=0.01)
    assert first.system.free_space_loss_db == 174.03
    assert first.system.peak_snr == pytest.approx(System.preset("leo-600").peak_snr)
    for keywords in ({}, {"satellite": 5}):
        again = read(TOWNS, system=first.system, **keywords).terminals
        assert np.array_equal(again.positions_km, first.positions_km)


def test_a_file_of_beams_is_seen_from_the_same_place(with_layout):
    system = with_layout("lat,lon\n48.85,2.35\n", TOWNS, **OVER_FRANCE).terminals.system
    assert system.beam_centres_km[0] == pytest.approx(PARIS_KM, abs=0.01)
    assert system.peak_gain_dbi == pytest.approx(58.5)  # A single beam keeps its width.
    with pytest.raises(ValueError, match=r"600 km above latitude 46.* cannot.*--satellite-lat"):
        with_layout("lat,lon\n10,5\n", TOWNS, **OVER_FRANCE)


@pytest.mark.parametrize(
    "places", [TOWNS, "lat,lon\n-17,179\n-18,-179\n", "lat,lon\n60,90\n-60,90\n"]
)
def test_the_error_for_a_hidden_map_gives_a_position_that_sees_it(read, places):
    with pytest.raises(ValueError, match="600 km above latitude 0, longitude 5 cannot") as error:
        read(places, satellite=5, altitude_km=600)
    advised = re.search(r"--satellite (\S+) --satellite-lat (\S+)", str(error.value))
    longitude, latitude = map(float, advised.groups())
    terminals = read(places, satellite=longitude, satellite_latitude=latitude, altitude_km=600)[0]
    assert np.hypot(*terminals.positions_km.T).min() < 10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (OVER_FRANCE | {"altitude_km": 0}, "--altitude, in km, must be from 100 to 50000, not 0"),
        (OVER_FRANCE | {"satellite_latitude": 95}, "--satellite-lat must be from -90 to 90"),
        (OVER_FRANCE | {"beams": 1}, r"from 600 km its places need \d beams even at the widest"),
        ({"altitude_km": 600}, "add --satellite LON"),
        ({"satellite_latitude": 0}, "add --satellite LON"),
    ],
)
def test_a_mistake_in_the_satellites_place_is_named(read, keywords, message):
    with pytest.raises(ValueError, match=message):
        read(TOWNS, **keywords)
