import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from sat_env import Allocation, Snapshot, System, draw, score
from sat_env.viewer.allocation import frame
from sat_env.viewer.cells import BEAM_COLOURS, draw_users
from sat_env.viewer.row import figure


def painted(image, panel, colour):
    """Return where a panel has a colour, with row 0 at its foot."""
    bottom, height = figure._BOTTOM_AND_HEIGHT[panel]
    rgb = np.round(255 * np.array(to_rgb(colour)))
    return (image[::-1][bottom : bottom + height] == rgb).all(axis=2)


def extent(mask):
    rows = np.flatnonzero(mask.sum(axis=1) > 50)
    return rows.min() / len(mask), (rows.max() + 1) / len(mask)


def test_even_beams_fill_the_band_from_the_bottom_and_odd_ones_from_the_top(scene):
    image = frame(*scene)
    assert extent(painted(image, "carriers", BEAM_COLOURS[0])) == pytest.approx((0, 0.75), abs=0.03)
    assert extent(painted(image, "carriers", BEAM_COLOURS[1])) == pytest.approx((0.75, 1), abs=0.03)
    assert not painted(image, "carriers", BEAM_COLOURS[2]).any()


def test_bars_are_in_proportion_to_power_and_rates(scene):
    image = frame(*scene)
    power = painted(image, "power", "0.4").sum(axis=0)[[200, 500, 800]]
    assert power / power[0] == pytest.approx([1, 0.25, 0.5], abs=0.03)
    colours = BEAM_COLOURS[0], BEAM_COLOURS[1], figure._REQUESTED_COLOUR
    rates = np.array([extent(painted(image, "rates", colour))[1] for colour in colours])
    assert rates / rates[0] == pytest.approx([1, 0.5, 2], rel=0.05)


def test_a_frame_depends_on_nothing_drawn_or_styled_before(scene):
    first = frame(*scene)
    kept = first.copy()
    blank = frame(scene[0], None)
    assert not painted(blank, "carriers", BEAM_COLOURS[0]).any()
    with matplotlib.rc_context({"text.color": "red"}):
        np.testing.assert_array_equal(frame(*scene), kept)
    assert not np.shares_memory(first, blank)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        System(beams=2, demand_mbps=0),
        System(beams=600),
        System(users=100_000),
        System(rate_model="dvb-s2", margin_db=60),
    ],
    ids=["2 beams, no demand", "600 beams", "100,000 users", "no link"],
)
def test_any_system_gives_a_frame_of_the_same_size(system):
    snapshot = draw("hs", 0, system)
    image = frame(snapshot, score(snapshot, Allocation([4] * system.beams)))
    assert (image.shape, image.dtype) == ((720, 960, 3), np.uint8)
    assert (image[70:230, 90:930].std(axis=2) > 20).sum() > 500  # users, in colour


def test_users_take_the_colour_of_the_beam_that_serves_them(scene):
    ax = Figure().subplots()
    draw_users(ax, scene[0], scene[1].serving_beam)
    drawn = {
        x: (BEAM_COLOURS.index(line.get_color()), line.get_marker())
        for line in ax.lines
        for x in line.get_xdata()
        if line.get_color() in BEAM_COLOURS
    }
    assert drawn == {0: (0, "o"), 45: (1, "^"), 100: (1, "o"), 500: (5, "o")}


def test_users_who_share_a_spot_get_a_larger_marker():
    ax = Figure().subplots()
    draw_users(ax, Snapshot.from_users([[0, 0]] * 30 + [[10, 0]] * 3 + [[20, 0]], 25))
    size = {line.get_xdata()[0]: line.get_markersize() for line in ax.lines}
    assert size[0] > size[10] > size[20]
