"""The smoothed score, and the command that trains `gnn-joint` on it."""

import dataclasses

import numpy as np
import pytest
import torch

import agents
from baselines import pretrain
from baselines.pretraining.muon import Muon
from baselines.pretraining.smoothed import SmoothedScore
from baselines.pretraining.variety import random_snapshot, random_system
from sat_env import Allocation, System, draw, score
from sat_env.seam.model import Interface


def random_action(snapshot, seed):
    system = snapshot.system
    rng = np.random.default_rng(seed)
    carriers = np.where(system.beam_colour % 2, 3.0, 5.0)
    return carriers, np.ones(system.beams), rng.uniform(-0.9, 0.9, len(system.boundaries))


@pytest.mark.parametrize("system", [System(users=800), System.preset("3gpp", beams=8, users=900)])
def test_the_smoothed_score_is_near_the_score_of_the_decoded_action(system):
    snapshot = draw("whs", 0, system)
    carriers, gain, transfers = random_action(snapshot, 0)
    action = np.concatenate([carriers / 4 - 1, transfers])
    allocation = Interface(system, "bw-map", grid=True).decode(snapshot, action)
    smoothed, _ = SmoothedScore(snapshot)(carriers, gain, transfers)
    assert smoothed == pytest.approx(score(snapshot, allocation).nqu, abs=0.003)


@pytest.mark.parametrize("part", range(3))
def test_its_slopes_are_its_finite_differences(part):
    snapshot = draw([50] * 6, 0, System(users=600))
    smoothed = SmoothedScore(snapshot)
    action = random_action(snapshot, 1)

    def nqu_at(i, step):
        changed = [values.copy() for values in action]
        changed[part][i] += step  # Around a gain of 1, that is the step in its logarithm too.
        return [smoothed(*changed)[0] for _ in range(3)][-1]  # The prices settle.

    differences = [(nqu_at(i, 1e-4) - nqu_at(i, -1e-4)) / 2e-4 for i in range(len(action[part]))]
    np.testing.assert_allclose(smoothed(*action)[1][part], differences, rtol=0.01, atol=1e-6)


def test_generated_traffic_runs_from_even_to_gathered_on_rows_and_layouts():
    rng = np.random.default_rng(0)
    snapshots = [random_snapshot(rng, random_system(rng)) for _ in range(16)]
    busiest = [np.bincount(s.cell).max() * s.system.beams / len(s.cell) for s in snapshots]
    assert min(busiest) < 3 < 6 < max(busiest)
    assert {snapshot.system.layout is None for snapshot in snapshots} == {True, False}
    assert {snapshot.system.antenna for snapshot in snapshots} == {"paper", "aperture"}


def test_muon_steps_along_the_gradient_with_its_singular_values_evened_out():
    gradient = torch.randn(24, 16, generator=torch.Generator().manual_seed(0))
    matrix = torch.zeros(24, 16)
    matrix.grad = gradient
    Muon([matrix], weight_decay=0).step(rate=1 / (0.2 * 24**0.5))
    left, _, right = torch.linalg.svd(gradient, full_matrices=False)
    np.testing.assert_allclose(-left.T @ matrix @ right.T, np.eye(16), atol=0.35)


@pytest.mark.slow
def test_the_command_learns_and_repeats_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(pretrain, "AGENT", dataclasses.replace(pretrain.AGENT, width=16, depth=1))
    monkeypatch.setattr("baselines.pretraining.descent._WARM_UP_STEPS", 1)
    for name, updates in [("a", 2), ("b", 2), ("longer", 16)]:
        assert pretrain.main(["--updates", str(updates), "--out", str(tmp_path / name)]) == 0
    assert (tmp_path / "a/weights.npz").read_bytes() == (tmp_path / "b/weights.npz").read_bytes()
    agent = agents.load(tmp_path / "longer")
    snapshot = draw("hs", 0)
    assert score(snapshot, agent(snapshot)).nqu < 0.8 * score(snapshot, Allocation([4] * 6)).nqu


def test_the_command_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "notes.txt").touch()
    assert pretrain.main(["--out", str(tmp_path)]) == 2
    assert "new or empty folder" in capsys.readouterr().err
