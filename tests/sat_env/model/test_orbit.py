import dataclasses
import math
import pickle

import gymnasium
import numpy as np
import pymap3d
import pytest
from gymnasium.envs.registration import EnvSpec

from sat_env import BeamLayout, Snapshot, System, Terminals
from sat_env.model.orbit import Viewpoint

SPHERE = pymap3d.Ellipsoid(6_371_000, 6_371_000)
PAIR = [(0, 0), (16, 0)]


@pytest.mark.parametrize(
    ("place", "satellite", "position_km", "range_km"),
    [
        ((45, 10), (13, 0, 35_786), (-222.46, 4250.62), 37_927.4),
        ((-33.4, -70.6), (-61, 0, 35_786), (-855.84, -3383.86), 37_089.5),
        ((60, 25), (-5, 0, 35_786), (1431.59, 4959.17), 39_814.6),
        ((48.85, 2.35), (5, 46, 600), (-162.33, 267.99), 716.4),
        ((-12.05, -77.04), (-75, -10, 1200), (-213.05, -219.57), 1249.3),
        ((-17.7, 178.1), (-179, -15, 600), (-245.48, -241.53), 750.5),
    ],
)
def test_a_place_has_its_position_and_path_loss(place, satellite, position_km, range_km):
    viewpoint = Viewpoint(*satellite)
    assert viewpoint.to_view(place)[0] == pytest.approx(position_km, abs=0.01)
    system = System(layout=BeamLayout([position_km], [0], None, *satellite))
    snr = Snapshot.from_users([position_km], system=system).snr[0]
    range_ratio = math.sqrt(system.peak_snr / snr)
    assert viewpoint.altitude_km * range_ratio == pytest.approx(range_km, abs=0.1)


@pytest.mark.parametrize(
    "viewpoint",
    [
        Viewpoint(170),
        Viewpoint(5, 46, 600),
        Viewpoint(-179, -15, 600),
        Viewpoint(181, 60, 1200),
        Viewpoint(20, 88, 600),
        Viewpoint(-100, -90, 100),
        Viewpoint(90, 63.4, 39_000),
    ],
    ids=str,
)
def test_the_view_agrees_with_pymap3d_also_across_the_antimeridian_and_the_poles(viewpoint):
    rng = np.random.default_rng(0)
    latitude = np.degrees(np.arcsin(rng.uniform(-1, 1, 20_000)))
    longitude = rng.uniform(-180, 180, 20_000)
    places = np.column_stack([latitude, longitude])
    satellite = (viewpoint.latitude_deg, viewpoint.longitude_deg, 1000 * viewpoint.altitude_km)
    east, north, up = pymap3d.geodetic2enu(latitude, longitude, 0, *satellite, ell=SPHERE)
    cosines = np.column_stack([east, north]) / np.sqrt(east**2 + north**2 + up**2)[:, None]
    _, expected_deg, _ = pymap3d.geodetic2aer(*satellite, latitude, longitude, 0, ell=SPHERE)

    positions_km, elevation_deg = viewpoint.to_view(places)
    seen = expected_deg > 0.1
    assert seen.sum() > 100
    assert abs(elevation_deg - expected_deg).max() < 1e-6
    assert abs(positions_km - viewpoint.altitude_km * cosines).max() < 1e-5
    assert abs(viewpoint.from_view(positions_km[seen]) - places[seen]).max() < 1e-6


@pytest.mark.parametrize("latitude", [90, 87.3, -89.9])
def test_a_pole_comes_back_from_the_view(latitude):
    viewpoint = Viewpoint(20, latitude, 600)
    pole = math.copysign(90, latitude)
    position_km, _ = viewpoint.to_view([pole, 0])
    assert viewpoint.from_view(position_km)[0] == pytest.approx(pole, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "altitude_km", "eirp_dbw_mhz"), [("leo-600", 600, 4), ("leo-1200", 1200, 10)]
)
def test_a_low_preset_has_the_beams_and_the_link_of_set_1(name, altitude_km, eirp_dbw_mhz):
    system = System.preset(name)
    assert (system.beams, system.users, system.layout.altitude_km) == (64, 1920, altitude_km)
    beamwidth_deg = 2 * math.degrees(math.asin(system.radius_km / altitude_km))
    assert beamwidth_deg == pytest.approx(1.7647, abs=1e-4)
    power_dbw_mhz = 10 * math.log10(system.carrier_power_w / system.carrier_mhz)
    assert power_dbw_mhz + system.peak_gain_dbi == pytest.approx(eirp_dbw_mhz)
    at_20_ghz_db = 92.45 + 20 * math.log10(20 * altitude_km)
    assert system.free_space_loss_db == pytest.approx(at_20_ghz_db, abs=0.01)
    assert system == System.preset(name, elevation_deg=90)


@pytest.mark.parametrize("name", ["3gpp", "hopping", "leo-600", "leo-1200"])
@pytest.mark.parametrize("elevation_deg", [35, 60, 90])
def test_the_satellite_has_the_given_elevation_over_the_middle_of_the_beams(name, elevation_deg):
    layout = System.preset(name, elevation_deg=elevation_deg).layout
    viewpoint = Viewpoint(0, 0, layout.altitude_km)
    latitude, longitude = viewpoint.from_view(layout.centres_km.mean(axis=0))
    satellite = (0, 0, 1000 * layout.altitude_km)
    _, seen_deg, _ = pymap3d.geodetic2aer(*satellite, latitude, longitude, 0, ell=SPHERE)
    assert seen_deg == pytest.approx(elevation_deg, abs=1e-4)
    assert longitude > -1e-9


def test_the_elevation_that_an_error_advises_is_the_lowest_that_keeps_the_beams_on_the_earth():
    with pytest.raises(ValueError, match=r"runs off the edge of the Earth.* at least 30,"):
        System.preset("leo-600", elevation_deg=29)
    system = System.preset("leo-600", elevation_deg=30)
    horizon_km = 600 * 6371 / 6971
    assert np.hypot(*system.beam_centres_km.T).max() + system.radius_km < horizon_km


@pytest.mark.parametrize("moved", [{"altitude_km": 1200}, {"satellite_latitude_deg": -3}])
def test_the_satellites_place_is_part_of_a_layouts_value(moved):
    layout = BeamLayout(PAIR, [0, 1], None, 5, 46, 600)
    other = dataclasses.replace(layout, **moved)
    assert len({layout, other, pickle.loads(pickle.dumps(other))}) == 2
    assert (
        repr(layout) == "<BeamLayout of 2 beams, seen from 600 km above latitude 46, longitude 5>"
    )
    terminals = Terminals([(1, 1)], system=System(layout=layout))
    with pytest.raises(ValueError, match="in the view from 600 km above latitude 46"):
        dataclasses.replace(terminals, system=System(layout=other))


def test_a_geostationary_layout_is_pickled_with_the_arguments_that_earlier_releases_take():
    assert len(System.preset("3gpp").layout.__reduce__()[1]) == 4


@pytest.mark.parametrize("env_id", ["BeamGrid-v0", "BeamGridDynamic-v0", "BeamHopping-v0"])
def test_an_environment_takes_a_low_orbit_and_its_spec_keeps_it(env_id):
    assert gymnasium.make(f"sat_env:{env_id}", system="leo-1200").unwrapped.system.beams == 64
    system = System.preset("leo-600", beams=7, elevation_deg=45)
    env = gymnasium.make(f"sat_env:{env_id}", system=system)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.system == system


LOW = BeamLayout(PAIR, [0, 1], None, 5, 46, 600)


def test_replace_does_not_carry_the_loss_to_nadir_to_another_altitude():
    system = System.preset("leo-600", layout=LOW)
    higher = dataclasses.replace(LOW, altitude_km=1200)
    with pytest.raises(ValueError, match=r"600 to 1,200 km; give free_space_loss_db .* \+6.02 dB"):
        dataclasses.replace(system, layout=higher)
    assert dataclasses.replace(system, layout=higher, free_space_loss_db=180.05).layout == higher
    further_south = dataclasses.replace(LOW, satellite_latitude_deg=0)
    assert dataclasses.replace(system, layout=further_south).free_space_loss_db == 174.03


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BeamLayout(PAIR, None, None, 0, 0, 99), "altitude_km must be from 100 to 50000"),
        (lambda: BeamLayout(PAIR, None, None, 0, 0, 600_000), "altitude_km must be from 100"),
        (lambda: BeamLayout(PAIR, None, None, 0, 0, math.nan), "altitude_km must be from 100"),
        (lambda: BeamLayout(PAIR, None, None, 0, 91), "satellite_latitude_deg must be from -90"),
        (lambda: BeamLayout(PAIR, altitude_km=600), "need satellite_longitude_deg"),
        (lambda: System(layout=BeamLayout([(600, 0)], [0], None, 0, 0, 600)), "ends 548 km"),
        (lambda: System.preset("leo-600", elevation_deg=91), "elevation_deg must be from 0 to 90"),
        (lambda: System.preset("leo-600", radius_km=65), "runs off .* give fewer or narrower"),
        (lambda: System.preset("3gpp", elevation_deg=10), "runs off the edge of the Earth"),
        (lambda: System.preset("grid", elevation_deg=45), "'grid' has a flat Earth"),
        (lambda: System.preset("paper", elevation_deg=45), "choose from 3gpp, hopping, leo-600"),
        (lambda: System.preset("leo-600", elevation_deg=45, layout=LOW), "give only one"),
        (
            lambda: System.preset("3gpp", layout=LOW),
            "35,786 km, but the layout's altitude_km is 600; use the preset 'leo-600'$",
        ),
        (
            lambda: System.preset("3gpp", layout=dataclasses.replace(LOW, altitude_km=550)),
            "'leo-600' with free_space_loss_db=173.27,",
        ),
    ],
)
def test_an_impossible_orbit_is_refused_with_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
