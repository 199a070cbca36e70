"""`dataclasses.replace` derives again what was derived, and keeps what was given."""

import copy
import dataclasses
import inspect
import pickle
from dataclasses import replace

import numpy as np
import pytest

import sat_env
from sat_env import Allocation, BeamLayout, Dynamics, Hopping, Queues, Snapshot, System, Terminals
from sat_env.files.plain import plain_fields
from sat_env.model.covering import with_beams

LINKS = ("cell", "snr", "neighbour", "neighbour_snr")
PATCH = BeamLayout.hexagonal(2, 2)
STRONG = System(total_power_w=800)


@pytest.mark.parametrize("name", ["paper", "grid", "3gpp", "hopping"])
@pytest.mark.parametrize("given", [{}, {"users": 272}, {"max_amplifier_power_w": 900}])
@pytest.mark.parametrize(
    "change",
    [
        {"total_power_w": 400},
        {"beams": 12},
        {"layout": PATCH},
        {"radius_km": 45},
        {"bandwidth_mhz": 800},
        {"rate_model": "dvb-s2x"},
    ],
)
def test_a_replaced_system_is_the_one_made_with_those_arguments(name, given, change):
    replaced = replace(System.preset(name, **given), **change)
    assert replaced == System.preset(name, **given, **change)
    assert replace(replaced, total_power_w=90) == System.preset(
        name, **given | change | {"total_power_w": 90}
    )


def test_given_values_stay_even_if_they_equal_the_defaults():
    system = replace(System(users=272, total_power_w=200), beams=12)
    assert (system.users, system.total_power_w) == (272, 200)
    assert system.max_amplifier_power_w == pytest.approx(2 * 200 / 6)


def test_a_derived_value_that_is_passed_on_counts_as_given():
    system = System(beams=2)
    doubled = replace(system, beams=4, users=system.users)
    assert (doubled.users, doubled.total_power_w) == (91, pytest.approx(400 / 3))
    assert replace(doubled, beams=6).users == 91
    assert replace(doubled, users=None).users == 181


def test_a_layout_replaced_by_the_row_keeps_its_size():
    preset = System.preset("3gpp", layout=PATCH)
    row = replace(preset, layout=None)
    assert (row.layout, row.beams, row.users) == (None, 4, 120)
    assert row.total_power_w == preset.total_power_w


def test_the_amplifier_limit_follows_the_power_on_beams_laid_over_a_map():
    system = with_beams(System.preset("3gpp"), PATCH, radius_km=50)
    assert replace(system, margin_db=0) == system
    assert replace(system, total_power_w=10).max_amplifier_power_w == pytest.approx(10)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_remembers_what_was_derived(clone):
    system = replace(clone(System.preset("3gpp", users=50)), beams=4)
    assert system == System.preset("3gpp", users=50, beams=4)


def test_what_was_derived_shows_nowhere_else():
    derived = System()
    names = [field.name for field in dataclasses.fields(System)]
    given = System(**dataclasses.asdict(derived))
    assert (given, hash(given), repr(given)) == (derived, hash(derived), repr(derived))
    assert list(vars(replace(derived, beams=4))) == list(inspect.signature(System).parameters)
    assert list(vars(derived)) == names


def from_an_old_pickle(system, folder):
    old = System.__new__(System)
    old.__setstate__(dict(vars(system)))
    return old


def from_a_file(system, folder):
    sat_env.save_snapshots(folder / "set.npz", [sat_env.draw("ht", 0, system)])
    return sat_env.load_snapshots(folder / "set.npz")[0].system


@pytest.mark.parametrize("stored", [from_an_old_pickle, from_a_file])
def test_a_stored_system_refuses_only_where_a_number_may_have_been_derived(stored, tmp_path):
    system = stored(System(), tmp_path)
    assert plain_fields(replace(system, margin_db=1)) == plain_fields(System(margin_db=1))
    with pytest.raises(ValueError, match=r"whether max_amplifier_power_w=133\.3.* None for the"):
        replace(replace(system, margin_db=1), total_power_w=300)
    assert replace(system, total_power_w=800, max_amplifier_power_w=None) == STRONG
    chosen = stored(System(max_amplifier_power_w=150), tmp_path)
    assert replace(chosen, total_power_w=300).max_amplifier_power_w == 150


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
