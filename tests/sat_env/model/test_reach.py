"""`System.interference_reach`, against sums over all beams in plain NumPy."""

import json
import math
import pickle
from dataclasses import replace
from pathlib import Path

import gymnasium
import layout_oracles
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import sat_env
from sat_env import Allocation, BeamLayout, Snapshot, System, draw, score
from sat_env.files.config import read_config
from sat_env.files.stored import from_plain, to_plain
from sat_env.model.problems import Scenario
from sat_env.model.reach import reach_note

FIXTURES = Path(__file__).parents[1] / "files" / "fixtures"
# The strip is 46 R long: twice as far as the antenna's table reaches by default.
STRIP = BeamLayout.hexagonal(rows=2, columns=24, spacing_km=100)
ALL_BEAMS = System(interference=True, interference_reach=math.inf)


def strip(reach):
    keywords = {"antenna": "aperture", "interference": True, "users": 200}
    return System(layout=STRIP, interference_reach=reach, **keywords)


@pytest.mark.parametrize("reach", [0, 5, 12, 30.5, math.inf])
@pytest.mark.parametrize("scheduler", ["native", "sinr"])
def test_sinrs_count_every_beam_within_the_reach(reach, scheduler):
    snapshot = draw("ht", 0, strip(reach))
    allocation = layout_oracles.random_allocation(np.random.default_rng(0), snapshot)
    outcome = score(snapshot, allocation, scheduler)
    assert outcome.sinr == pytest.approx(layout_oracles.sinrs(snapshot, outcome, reach), rel=3e-5)


@pytest.mark.parametrize(("reach", "furthest"), [(None, 10), (1, 0), (8, 4), (math.inf, 24)])
def test_the_row_has_a_reach_too(reach, furthest):
    system = System(beams=26, antenna="aperture", interference=True, interference_reach=reach)
    snapshot = Snapshot.from_users([(10, 20)], system=system)
    heard = system.snr(np.hypot(system.centres_km - 10, 20))
    expected = heard[0] / (1 + heard[2 : furthest + 1 : 2].sum())
    assert score(snapshot, Allocation([4] * 26)).sinr[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("reach", [None, 5, math.inf])
def test_lit_cells_interfere_within_the_reach(reach):
    system = strip(reach)
    users = Snapshot.from_users(STRIP.centres_km + 10, system=system)
    hopping = sat_env.Hopping(lit_beams=12)
    env = gymnasium.make("sat_env:BeamHopping-v0", traffic=[users], hopping=hopping).unwrapped
    env.reset(seed=0)
    lit = np.arange(0, 48, 4)
    heard = layout_oracles.snrs(system, users.positions_km)[lit][:, lit]
    apart = layout_oracles.distances_km(STRIP.centres_km[lit], STRIP.centres_km[lit]) / 50
    counts = (apart > 0) & (apart <= (reach or 12) + 1e-6)
    sinr = heard.diagonal() / (1 + (heard * counts).sum(axis=1))
    expected_mbps = system.bandwidth_mhz * np.log2(1 + sinr)
    assert env.queues.rates_mbps(lit)[lit] == pytest.approx(expected_mbps, rel=1e-7)


@pytest.mark.parametrize("reach", [-1, math.nan, "far", True])
def test_a_bad_reach_is_refused(reach):
    with pytest.raises((TypeError, ValueError), match="interference_reach must be"):
        System(interference_reach=reach)


def test_a_configuration_file_takes_infinity(tmp_path):
    (tmp_path / "far.toml").write_text("[system]\ninterference = true\ninterference_reach = inf")
    assert read_config(tmp_path / "far.toml").system == ALL_BEAMS


def test_infinity_survives_strict_json_under_newer_versions(tmp_path):
    stored = json.loads((FIXTURES / "scenario-v4.json").read_text())
    assert stored["version"] == 4
    assert from_plain(stored).system == ALL_BEAMS
    assert to_plain(Scenario(ALL_BEAMS, {"hs": "hs"})) == stored

    sat_env.save_snapshots(tmp_path / "set.npz", draw("hs", 0, replace(ALL_BEAMS, users=3)))
    for path in (tmp_path / "set.npz", FIXTURES.parent / "snapshots-v3.npz"):
        assert np.load(path)["version"] == 3
        assert sat_env.load_snapshots(path)[0].system == replace(ALL_BEAMS, users=3)

    text = gymnasium.make("sat_env:BeamRow-v0", system=ALL_BEAMS).spec.to_json()
    assert "Infinity" not in text
    assert gymnasium.make(EnvSpec.from_json(text)).unwrapped.system == ALL_BEAMS


def test_a_system_without_a_reach_is_stored_without_one():
    system = replace(ALL_BEAMS, interference_reach=None)
    assert b"reach" not in pickle.dumps(system)
    assert "reach" not in json.dumps(to_plain(Scenario(system)))
    assert "reach" not in gymnasium.make("sat_env:BeamRow-v0", system=system).spec.to_json()
    assert pickle.loads(pickle.dumps(ALL_BEAMS)) == ALL_BEAMS != system


@pytest.mark.slow
def test_the_note_gives_what_the_scorer_loses_and_only_where_that_matters():
    near = System.preset("3gpp", beams=256)
    whole = replace(near, interference_reach=math.inf)
    uniform = Allocation([4] * 256)
    sinrs = [score(draw("ht", 0, system), uniform).sinr for system in (near, whole)]
    served = (sinrs[0] > 0) & (sinrs[1] > 0)
    loss_db = 10 * np.log10(sinrs[0][served] / sinrs[1][served]).mean()
    noted_db = float(reach_note(near).split(" dB")[0].split()[-1])
    assert noted_db == pytest.approx(loss_db, abs=0.015)
    assert "interference_reach=inf" in reach_note(near, lit_beams=50)
    assert reach_note(near, lit_beams=1) is None
    for system in (whole, System(), System(interference=True), System.preset("3gpp")):
        assert reach_note(system) is None
    assert "no effect" in reach_note(replace(whole, interference=False))
