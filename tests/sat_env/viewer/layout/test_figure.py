import gymnasium
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.path import Path

from sat_env import Allocation, BeamLayout, Snapshot, System, draw, score
from sat_env.model.system import geometry_of
from sat_env.viewer import allocation
from sat_env.viewer.allocation import describe
from sat_env.viewer.cells import BEAM_COLOURS, outlines_km
from sat_env.viewer.layout.figure import LayoutMap
from sat_env.viewer.layout.panels import arrange
from sat_env.viewer.layout.quantities import NO_VALUE, beam_quantities, colour_scales


@pytest.fixture(scope="module")
def triangle():
    """Beams 0 and 2 share an amplifier. Beam 0 serves a user of cell 1, and beam 2 has none."""
    layout = BeamLayout([(0, 0), (100, 0), (50, 87)], colour=[1, 3, 0], amplifier=[0, 1, 0])
    snapshot = Snapshot.from_users(
        [[0, 0], [55, 0], [100, 0]], [100, 30, 20], system=System(layout=layout)
    )
    return snapshot, score(snapshot, Allocation([6, 4, 2], [40, 50], [0, 0, 1]))


def test_each_beam_has_its_load_its_share_of_power_and_its_users_mean_sinr(triangle):
    load_gbps, carriers, power_w, sinr_db = beam_quantities(*triangle).as_shown()
    assert load_gbps == pytest.approx([0.13, 0.02, 0])
    assert carriers.tolist() == [6, 4, 2]
    assert power_w == pytest.approx([30, 50, 10])
    # Carriers have 5 W and 12.5 W, where the uniform allocation has 100 W on 12.
    snr_db = 10 * np.log10(triangle[0].system.snr([0, 55, 0]) * [0.6, 0.6, 1.5])
    assert sinr_db == pytest.approx([snr_db[:2].mean(), snr_db[2], np.nan], abs=1e-3, nan_ok=True)


@pytest.mark.slow
def test_a_frame_paints_each_cell_in_the_colour_of_its_value(triangle):
    system = triangle[0].system
    image = allocation.frame(*triangle)
    layout_map, _ = allocation._cached_layout_map(system, 0.125)
    expected = [[0.13, 0.02, 0], [6, 4, 2], [30, 50, 10]]

    def painted(ax):
        x, y = ax.transData.transform(np.add(system.beam_centres_km, [0, 25])).astype(int).T
        return image[::-1][y, x] / 255

    for ax, scale, values in zip(
        layout_map.beams, colour_scales(system, 0.125), expected, strict=False
    ):
        assert painted(ax) == pytest.approx(scale.colours.to_rgba(values)[:, :3], abs=0.01)
    assert painted(layout_map.beams[3])[2] == pytest.approx(to_rgb(NO_VALUE), abs=0.01)
    allocation.frame(triangle[0], None)
    np.testing.assert_array_equal(allocation.frame(*triangle), image)


def test_users_take_the_colour_of_the_beam_that_serves_them(triangle):
    layout_map = LayoutMap(triangle[0].system, 1.0)
    layout_map.show("", triangle[0], triangle[1].serving_beam, beam_quantities(*triangle))
    drawn = {
        x: (BEAM_COLOURS.index(line.get_color()), line.get_marker())
        for line in layout_map.users.lines
        for x in line.get_xdata()
    }
    assert drawn == {0: (1, "o"), 55: (1, "^"), 100: (3, "o")}


def test_a_cell_is_what_lies_within_the_radius_and_nearest_to_its_beam():
    generator = np.random.default_rng(0)
    centres_km = generator.uniform(0, 400, (20, 2))
    points_km = generator.uniform(0, 400, (3000, 2))
    system = System(layout=BeamLayout(centres_km, np.arange(20) % 4))
    apart_km = np.linalg.norm(points_km - centres_km[:, None], axis=2)
    expected = (apart_km == apart_km.min(axis=0)) & (apart_km < 50)
    drawn = [Path(cell).contains_points(points_km) for cell in outlines_km(geometry_of(system))]
    assert (drawn != expected).sum() < 0.01 * expected.sum()  # The polygons cut corners.


@pytest.mark.parametrize("shape", [0.25, 0.5, 0.8, 1.2, 2.0])
def test_the_maps_are_to_scale_and_neither_overlap_nor_leave_the_figure(shape):
    panels = arrange(shape, 10, 5.6)
    boxes = np.array([panels.large, *panels.small])
    low = boxes[:, :2]
    high = boxes[:, :2] + boxes[:, 2:]
    assert boxes[:, 3] / boxes[:, 2] == pytest.approx(shape)
    assert (low > 0).all()
    assert (high < [10, 5.6]).all()
    assert ((low[:, None] < high) & (low < high[:, None])).all(axis=2).sum() == len(boxes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        System.preset("3gpp", beams=1, demand_mbps=0),
        System.preset("3gpp", beams=600, users=3000),
        System.preset("3gpp", layout=BeamLayout([(5430, 0), (-5000, 0)], [0, 0], None, 180)),
    ],
    ids=["one beam, no demand", "600 beams", "a centre past the Earth's edge"],
)
def test_any_layout_gives_a_frame_of_the_same_size_and_text_of_80_columns(system):
    snapshot = draw("hs", 0, system)
    for outcome in (None, score(snapshot, Allocation([4] * system.beams))):
        image = allocation.frame(snapshot, outcome)
        text = describe(snapshot, outcome)
        assert (image.shape, image.dtype) == ((720, 1280, 3), np.uint8)
        assert max(map(len, text.splitlines())) <= 80
        assert text.splitlines()[-1].split()[0] == str(system.beams - 1)
        assert "nan" not in text


def test_the_text_has_a_map_of_the_load_and_a_line_for_each_beam(triangle):
    lines = describe(*triangle).splitlines()
    assert lines[2:4] == [" 0", "9 1"]
    assert lines[6].split()[:9] == ["0", "0", "0", "2", "1", "6", "30.0", "130.0", "130.0"]
    assert lines[8].split() == ["2", "50", "87", "0", "0", "2", "10.0", "0.0", "0.0", "-"]


@pytest.mark.slow
def test_an_environment_of_a_batch_looks_as_the_single_one_does():
    keywords = {"system": System.preset("3gpp", beams=3), "render_mode": "rgb_array"}
    single = gymnasium.make("sat_env:BeamGrid-v0", **keywords)
    batch = gymnasium.make_vec("sat_env:BeamGrid-v0", 2, **keywords)
    single.reset(seed=1)
    batch.reset(seed=0)
    assert [np.array_equal(image, single.render()) for image in batch.render()] == [False, True]


def test_a_city_that_two_beams_share_has_a_marker_the_size_of_each_part(triangle):
    city = Snapshot.from_users([[55, 0]] * 30, 25, system=triangle[0].system)
    layout_map = LayoutMap(city.system, 1.0)
    layout_map.show("", city, [0] + [1] * 29, beam_quantities(city, None))
    many, one = layout_map.users.lines  # The smaller is on top.
    assert (many.get_marker(), one.get_marker()) == ("o", "^")
    assert many.get_markersize() > 2 * one.get_markersize()
