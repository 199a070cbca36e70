"""`dataclasses.replace` derives again what was derived, and keeps what was given."""

import dataclasses
import inspect
import pickle
from dataclasses import replace

import numpy as np
import pytest

import sat_env
from sat_env import Allocation, BeamLayout, Dynamics, Hopping, Queues, Snapshot, System, Terminals
from sat_env.model.covering import with_beams

LINKS = ("cell", "snr", "neighbour", "neighbour_snr")
PATCH = BeamLayout.hexagonal(2, 2)
STRONG = System(total_power_w=800)


@pytest.mark.parametrize("name", ["paper", "grid", "3gpp", "hopping"])
@pytest.mark.parametrize("given", [{}, {"max_amplifier_power_w": 900}])
def test_a_system_with_other_power_is_the_one_made_with_it(name, given):
    system = pickle.loads(pickle.dumps(System.preset(name, **given)))
    replaced = replace(replace(system, margin_db=1), total_power_w=400)
    assert replaced == System.preset(name, **given, margin_db=1, total_power_w=400)


def test_more_beams_share_the_same_users_and_power():
    system = replace(System(), beams=12)
    assert (system.users, system.total_power_w) == (272, 200)
    assert system.max_amplifier_power_w == pytest.approx(2 * 200 / 6)


def test_a_default_limit_that_is_passed_on_is_kept():
    system = System()
    limit_w = system.max_amplifier_power_w
    stronger = replace(system, total_power_w=300, max_amplifier_power_w=limit_w)
    assert stronger.max_amplifier_power_w == pytest.approx(400 / 3)


def test_the_amplifier_limit_follows_the_power_on_beams_laid_over_a_map():
    system = with_beams(System.preset("3gpp"), PATCH, radius_km=50)
    assert replace(system, margin_db=0) == system
    assert replace(system, total_power_w=10).max_amplifier_power_w == pytest.approx(10)


def test_the_original_shows_nowhere():
    names = [field.name for field in dataclasses.fields(System)]
    assert list(vars(replace(System(), beams=4, interference_reach=9))) == names
    assert list(inspect.signature(System).parameters) == names


def test_a_users_subclass_keeps_its_plain_post_init():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Labelled(System):
        label: str = ""

        def __post_init__(self):
            super().__post_init__()

    assert replace(Labelled(label="a"), total_power_w=300).max_amplifier_power_w == 200


def assert_same_links(snapshot, expected):
    for name in LINKS:
        np.testing.assert_allclose(getattr(snapshot, name), getattr(expected, name), rtol=1e-12)


def test_the_links_follow_a_new_system():
    snapshot = sat_env.draw("hs", 0)
    stronger = replace(snapshot, system=STRONG)
    np.testing.assert_allclose(stronger.snr, 4 * snapshot.snr)
    assert_same_links(stronger, Snapshot.from_users(snapshot.positions_km, system=STRONG))


@pytest.mark.parametrize("system", ["paper", "hopping"])
def test_the_links_follow_new_positions(system):
    snapshot = pickle.loads(pickle.dumps(sat_env.draw("hs", 0, system)))
    centres_km = snapshot.system.beam_centres_km
    moved = replace(snapshot, positions_km=centres_km, demand_mbps=10)
    assert moved.cell.tolist() == list(range(len(centres_km)))
    assert_same_links(moved, Snapshot.from_users(centres_km, system=system))


def in_rain():
    episode = sat_env.Episode("hs", 0, dynamics=Dynamics(rain_median_db=3))
    episode.step(Allocation([4] * 6))
    return episode.snapshot


def with_own_links():
    return replace(sat_env.draw("hs", 0), snr=5)


@pytest.mark.parametrize("make", [in_rain, with_own_links])
def test_rain_and_own_links_are_kept_or_the_change_is_refused(make):
    snapshot = make()
    harmless = {"demand_mbps": 1}, {"in_force": None}, {"system": System(interference=True)}
    for change in harmless:
        assert_same_links(replace(snapshot, **change), snapshot)
    links = {name: getattr(snapshot, name) for name in LINKS}
    for change in {"system": STRONG}, {"positions_km": snapshot.positions_km + 1}:
        with pytest.raises(ValueError, match=r"under rain or are your own.*Snapshot\.from_users"):
            replace(snapshot, **change)
        assert_same_links(replace(snapshot, **change, **links), snapshot)


def test_links_given_with_a_new_system_are_kept_and_the_others_follow():
    snapshot = Snapshot.from_users([(45, 0)])
    stronger = replace(snapshot, system=STRONG, snr=[7])
    assert stronger.snr.tolist() == [7]
    assert stronger.neighbour_snr == pytest.approx(4 * snapshot.neighbour_snr)
    with pytest.raises(ValueError, match="are your own"):
        replace(snapshot, system=STRONG, cell=[1], neighbour=[0])


def test_terminals_cannot_be_carried_into_another_satellites_view():
    system = System.preset("hopping")
    terminals = Terminals(system.beam_centres_km, system=system)
    elsewhere = replace(system, layout=replace(system.layout, satellite_longitude_deg=30))
    with pytest.raises(ValueError, match=r"longitude 0.*longitude 30; read them again"):
        replace(terminals, system=elsewhere)
    meant = replace(terminals, system=elsewhere, positions_km=terminals.positions_km)
    assert meant.system == elsewhere


def test_queues_follow_their_snapshot_and_settings():
    few, many = (sat_env.draw("hs", 0, System.preset("hopping", beams=k)) for k in (7, 19))
    queues = replace(Queues(few, np.ones((7, 10))), snapshot=many, waiting_mbit=np.ones((19, 10)))
    assert queues.lit_beams == 4
    busier = replace(queues, hopping=replace(Hopping(), load=1.4))
    np.testing.assert_allclose(busier.mean_arrivals_mbit, 2 * queues.mean_arrivals_mbit)


def test_a_layout_without_amplifiers_pairs_its_new_beams():
    pair = BeamLayout([(0, 0), (100, 0)], colour=[0, 1])
    assert System(layout=pair).amplifiers == 1
    assert System(layout=replace(pair, colour=[0, 2])).amplifiers == 2
