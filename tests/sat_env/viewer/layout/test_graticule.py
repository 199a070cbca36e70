import itertools

import numpy as np
import pytest

from sat_env import BeamLayout, System
from sat_env.model.orbit import Viewpoint
from sat_env.viewer.layout.figure import LayoutMap
from sat_env.viewer.layout.graticule import grid_lines


def lines_around(centre_km, half_km, *satellite):
    window_km = np.add(centre_km, [[-half_km], [half_km]])
    return {line.label: line.positions_km for line in grid_lines(window_km, Viewpoint(*satellite))}


@pytest.mark.parametrize(
    ("labels", "satellite_deg", "position_km"),
    [(("45°N", "10°E"), 13, (-222.46, 4250.62)), (("60°N", "25°E"), -5, (1431.59, 4959.17))],
)
def test_a_parallel_and_a_meridian_cross_at_their_place(labels, satellite_deg, position_km):
    lines = lines_around(np.add(position_km, 7), 40, satellite_deg)
    for label in labels:
        assert np.nanmin(np.linalg.norm(lines[label] - position_km, axis=1)) < 0.3


@pytest.mark.parametrize("satellite_deg", [160, -170, 190])
def test_meridians_go_on_from_east_to_west_across_the_antimeridian(satellite_deg):
    lines = lines_around(Viewpoint(satellite_deg).to_view([-17, 180])[0], 450, satellite_deg)
    labels = ["178°E", "180°", "178°W"]
    assert (np.diff([np.nanmean(lines[label][:, 0]) for label in labels]) > 0).all()
    assert all(np.nanmax(abs(np.diff(line, axis=0))) < 10 for line in lines.values())


def test_from_a_low_orbit_the_lines_cross_at_their_place():
    paris_km = (-162.33, 267.99)  # 48.85°N 2.35°E, from 600 km above 46°N 5°E
    lines = lines_around(np.add(paris_km, 1), 9, 5, 46, 600)
    for label in ("48.85°N", "2.35°E"):
        assert np.nanmin(np.linalg.norm(lines[label] - paris_km, axis=1)) < 0.05


@pytest.mark.parametrize("latitude", [90, 88, -89.5])
def test_meridians_meet_at_a_pole_and_each_is_drawn_once(latitude):
    viewpoint = Viewpoint(20, latitude, 600)
    pole_km, _ = viewpoint.to_view([np.sign(latitude) * 90, 0])
    lines = grid_lines(np.add(pole_km, [[-60], [60]]), viewpoint)
    meridians = [line for line in lines if line.is_meridian]
    assert len(meridians) == len({line.label for line in meridians}) == 8
    for line in meridians:
        assert np.nanmin(np.linalg.norm(line.positions_km - pole_km, axis=1)) < 0.01


def test_the_far_side_of_the_earth_is_not_drawn():
    lines = lines_around((0, 0), 6000, 0)
    assert "60°E" in lines
    assert "120°E" not in lines
    equator_km = lines["0°"]  # The meridian of that name comes later, and is as long.
    assert np.linalg.norm(equator_km[[0, -1]], axis=1) == pytest.approx(5408.2, rel=1e-3)
    assert lines_around((7000, 7000), 100, 0) == {}


def test_labels_do_not_cover_each_other_where_lines_crowd_at_the_edge_of_the_earth():
    centres_km = [(-2500, 4700), (2500, 4700), (0, 5350)]
    layout_map = LayoutMap(System(layout=BeamLayout(centres_km, [0, 1, 2], None, 20)), 1.0)
    boxes = [text.get_window_extent() for text in layout_map.users.texts]
    assert len(boxes) > 5
    assert not any(box.overlaps(other) for box, other in itertools.combinations(boxes, 2))
