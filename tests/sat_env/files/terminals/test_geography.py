import warnings

import numpy as np
import pytest
from pyproj import Geod

from sat_env.files.terminals import read_terminals
from sat_env.files.terminals.geography import lay_row, project
from sat_env.model.system import System
from sat_env.model.traffic.episode import draw

# One degree at the equator of WGS 84, from its semi-major axis and its eccentricity.
EAST_KM = 6378.137 * np.pi / 180
NORTH_KM = EAST_KM * (1 - 0.00669438)


@pytest.mark.parametrize(
    ("row", "place", "position"),
    [
        ((0, 10, 0, 15), "0.1,12.2", (2.2 * EAST_KM, 0.1 * NORTH_KM)),
        ((0, 15, 0, 10), "0.1,12.2", (2.8 * EAST_KM, -0.1 * NORTH_KM)),
        ((0, 178, 0, -177), "-0.2,-179.1", (2.9 * EAST_KM, -0.2 * NORTH_KM)),
    ],
)
def test_x_runs_along_the_row_and_y_to_its_left(read, row, place, position):
    terminals = read(f"lat,lon\n{place}\n", row=row).terminals
    assert terminals.system.radius_km == pytest.approx(EAST_KM / 2)
    np.testing.assert_allclose(terminals.positions_km, [position], atol=1e-3)


@pytest.mark.parametrize("ends", [(60, -150, -30, -60), (80, 0, 80, 180), (-5, 30, 5, 30)])
def test_distances_to_the_own_and_the_next_centre_are_true_on_any_row(ends):
    rng = np.random.default_rng(0)
    earth = Geod(ellps="WGS84")
    row = lay_row(ends, 60)
    beam = rng.integers(0, 59, 500)
    lat, lon = row.centres_deg[beam].T
    lon, lat, _ = earth.fwd(
        lon, lat, rng.uniform(0, 360, 500), rng.random(500) * row.radius_km * 1e3
    )
    x_km, y_km = project(row, np.column_stack([lat, lon])).T
    np.testing.assert_allclose(row.centres_deg[[0, -1], 0], ends[::2], atol=1e-9)
    for other, tolerance_km in ((beam, 1e-6), (beam + 1, 0.02)):
        *_, true_m = earth.inv(lon, lat, *row.centres_deg[other].T[::-1])
        distance_km = np.hypot(x_km - 2 * row.radius_km * other, y_km)
        np.testing.assert_allclose(distance_km, true_m / 1000, atol=tolerance_km)


def test_rows_outside_every_circle_are_left_out_with_a_warning(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("x_km,y_km,mbps\n30,40,1\n50,10,2\n550,0,0\n550.1,0,4\n-100,0,5\n")
    with pytest.warns(UserWarning, match="2 of 5 rows are inside .* 3 left out"):
        terminals = read_terminals(path, demand="mbps")
    assert terminals.left_out == 3
    snapshot = draw(terminals, seed=0)
    assert snapshot.positions_km.tolist() == [[30, 40], [550, 0]]
    assert snapshot.demand_mbps.tolist() == [1, 0]


def test_a_clean_file_gives_no_warning_and_weights_make_a_traffic_model(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("x_km,y_km,people\n0,0,1\n100,0,3\n")
    with warnings.catch_warnings(action="error"):
        terminals = read_terminals(path, weight="people", system=System(users=4000))
    assert np.bincount(draw(terminals, seed=0).cell) == pytest.approx([1000, 3000], abs=110)


@pytest.mark.parametrize(
    ("text", "row", "message"),
    [
        ("lat,lon\n12,50\n13,50.1", (50, 10, 50, 15), r"latitude 12 to 13.*longitude look swapped"),
        ("lat,lon\n50,12", (10, 50, 15, 50), "longitude look swapped, in the file or in --row"),
        ("lat,lon\n-120,40", (40, -122, 40, -117), "line 2, column 1 .* look swapped"),
        ("lat,lon\n50,12", (50, -10, 50, -15), "do not look swapped, but a sign looks wrong"),
        ("lat,lon\n20,120", (50, 10, 50, 15), "longitude 120 to 120.* do not look swapped; move"),
        ("lat,lon\n50,400", (50, 10, 50, 15), "line 2, column 2 .* 400 is not between"),
        ("x_km,y_km\n0,300", None, "beams cover x_km -50 to 550.* look swapped"),
        ("x_km,y_km\n300000,2000", None, "in metres"),
    ],
)
def test_misplaced_data_get_a_diagnosis(read, text, row, message):
    with pytest.raises(ValueError, match=message):
        read(text, row=row)
