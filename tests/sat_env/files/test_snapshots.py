import dataclasses
import zipfile
from pathlib import Path

import numpy as np
import pytest

import sat_env
from sat_env import Allocation, Snapshot, System, load_snapshots, save_snapshots

FIXTURE = Path(__file__).with_name("snapshots-v1.npz")


def varied(system):
    episode = sat_env.Episode("hs", 1, system, sat_env.Dynamics(handover_cost=0.4))
    first = episode.snapshot
    episode.step(Allocation([3] * first.system.beams))
    few = Snapshot.from_users(first.positions_km[:2], [5, 0], system)
    return [first, episode.snapshot, dataclasses.replace(few, snr=[3, 4]), episode.snapshot]


def flat(value):
    if not dataclasses.is_dataclass(value) or isinstance(value, System):
        return value.tolist() if isinstance(value, np.ndarray) else value
    return [flat(getattr(value, field.name)) for field in dataclasses.fields(value)]


@pytest.mark.parametrize("system", [System(users=9, rate_model="dvb-s2x"), "3gpp"])
def test_snapshots_come_back_exactly_and_without_pickle(system, tmp_path):
    save_snapshots(tmp_path / "set.npz", iter(varied(system)))
    assert list(map(flat, load_snapshots(tmp_path / "set.npz"))) == list(map(flat, varied(system)))
    with np.load(tmp_path / "set.npz", allow_pickle=False) as arrays:
        assert all(array.dtype != object for array in arrays.values())


def test_a_file_of_version_1_opens():
    first, second, few, _ = load_snapshots(FIXTURE)
    assert first.system == System(users=9, rate_model="dvb-s2x")
    assert first.positions_km == pytest.approx(sat_env.draw("hs", 1, first.system).positions_km)
    assert (first.in_force, second.in_force.handover_cost) == (None, 0.4)
    assert second.in_force.allocation.carriers.tolist() == [3] * 6
    assert (few.demand_mbps.tolist(), few.snr.tolist()) == ([5, 0], [3, 4])


def test_a_file_of_version_2_opens():
    (snapshot,) = load_snapshots(FIXTURE.with_name("snapshots-v2.npz"))
    assert snapshot.system.layout.altitude_km == 600
    assert snapshot.positions_km.tolist() == [[0, 0], [3, 4]]


@pytest.mark.parametrize(("preset", "version"), [("3gpp", 1), ("leo-600", 2)])
def test_a_file_has_the_oldest_version_that_holds_its_system(preset, version, tmp_path):
    snapshot = sat_env.draw("hs", 0, System.preset(preset, beams=2))
    save_snapshots(tmp_path / "set.npz", [snapshot])
    with np.load(tmp_path / "set.npz") as arrays:
        assert arrays["version"] == version
    assert load_snapshots(tmp_path / "set.npz")[0].system == snapshot.system


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "newer"),
        ({"format": "weights"}, "does not hold snapshots"),
        ({"system": "{"}, "Expecting"),
        ({"users": [9, 9, 2, 10]}, "has 29 entries, not 30"),
        ({"users": [9, 13, -2, 9]}, "positive"),
        ({"snr": np.full(29, np.nan)}, "finite"),
        ({"cell": np.full(29, 6)}, "from 0 to 5"),
        ({"snr": np.full(29, None)}, "allow_pickle"),
        ({"arrived": None}, "lacks 'arrived'"),
    ],
)
def test_a_file_that_was_altered_is_refused_by_name(change, message, tmp_path):
    arrays = {k: v for k, v in (dict(np.load(FIXTURE)) | change).items() if v is not None}
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(ValueError, match=f"bad.npz.*{message}"):
        load_snapshots(tmp_path / "bad.npz")


@pytest.mark.slow
def test_a_damaged_file_is_refused_or_read_unchanged(tmp_path):
    whole = FIXTURE.read_bytes()
    random = np.random.default_rng(0)
    expected = list(map(flat, load_snapshots(FIXTURE)))
    refused = 0
    for place in random.integers(len(whole), size=150):
        damaged = whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :]
        (tmp_path / "bad.npz").write_bytes(damaged if place % 5 else whole[:place])
        try:
            assert list(map(flat, load_snapshots(tmp_path / "bad.npz"))) == expected
        except (ValueError, OSError) as error:
            refused += "bad.npz" in str(error)
    assert refused > 100


def test_a_file_past_the_limit_is_neither_written_nor_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("sat_env.files.snapshots.MAX_BYTES", 2000)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(ValueError, match="limit"):
        load_snapshots(FIXTURE)
    with pytest.raises(ValueError, match="save several files"):
        save_snapshots(tmp_path / "set.npz", [sat_env.draw()])


@pytest.mark.parametrize(
    ("others", "message"),
    [(lambda: [sat_env.draw(system=System(beams=2))], "1 is of another"), (lambda: [3], "item 1")],
)
def test_what_cannot_be_saved_leaves_the_old_file(others, message, tmp_path):
    (tmp_path / "set.npz").write_text("kept")
    with pytest.raises((ValueError, TypeError), match=message):
        save_snapshots(tmp_path / "set.npz", [sat_env.draw(), *others()])
    assert (tmp_path / "set.npz").read_text() == "kept"
