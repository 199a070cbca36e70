import numpy as np
import pytest

from sat_env import BeamLayout, Snapshot, System
from sat_env.viewer.maps import link_db, link_maps


def test_the_maps_hold_the_link_budget_and_combine_noise_with_interference():
    maps = link_db(System(), np.array([[200.0, 0], [200, 25], [250, 0], [130, 0]]), beam=2)
    assert maps["SNR"] == pytest.approx([14.920, 14.186, 11.910, 8.803], abs=1e-3)
    noise, interference, both = (10 ** (-values / 10) for values in maps.values())
    assert both == pytest.approx(noise + interference)


@pytest.mark.slow
def test_the_hatched_area_starts_where_the_neighbour_reaches_the_threshold():
    # The neighbour's centre is 100 km away, and its SNR is 8.803 dB at 70 km.
    panels = [ax for ax in link_maps(System(neighbour_threshold_db=8.803)).axes if ax.get_title()]
    assert len(panels) == 6
    for ax in panels:
        x_km = ax.collections[-1].get_paths()[0].vertices[:, 0]
        assert (x_km.min(), x_km.max()) == pytest.approx((30, 50), abs=0.1)


def test_two_beams_have_no_interference_to_map():
    figure = link_maps(System(beams=2, neighbour_threshold_db=50))
    noted = [ax.get_title() for ax in figure.axes if ax.texts]
    assert noted == ["C/I, own beam", "C/I, neighbour"]


@pytest.mark.slow
def test_seen_from_orbit_the_maps_count_the_range_and_every_interfering_beam():
    system = System.preset("3gpp")
    maps = link_db(system, system.beam_centres_km[[27]], beam=27)
    assert (maps["SNR"][0], maps["SINR"][0]) == pytest.approx((13.98, 8.75), abs=0.01)


@pytest.mark.slow
def test_on_a_layout_the_hatched_area_is_where_users_have_that_neighbour():
    centres_km = np.array([(0, 0), (0, 80), (85, 20), (-85, -20), (0, -85)])
    system = System(layout=BeamLayout(centres_km, [0, 1, 2, 3, 1]))
    figure = link_maps(system)
    assert figure.get_suptitle().startswith("Cell 0 under the uniform allocation. Hatched: beam 1")
    points_km = np.random.default_rng(0).uniform(-35, 35, (2000, 2))
    users = Snapshot.from_users(points_km, 25, system=system)
    expected = (users.cell == 0) & (users.neighbour == 1)
    hatched = figure.axes[0].collections[-1].get_paths()[0].contains_points(points_km)
    assert (hatched != expected).sum() < 0.03 * expected.sum()


def test_a_layout_without_adjacent_beams_is_refused():
    with pytest.raises(ValueError, match="two adjacent beams"):
        link_maps(System(layout=BeamLayout([(0, 0), (500, 0)], [0, 1])))
