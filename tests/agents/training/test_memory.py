"""A training that does not fit in memory ends in one message."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from agents import train
from sat_env.model import memory


@pytest.fixture
def two_gigabytes(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for users in (1500, 200_000):
        Path(f"{users}.toml").write_text(f"[system]\nusers = {users}\n")
    limit = memory._Limit(2 * 10**9, "this machine has")
    monkeypatch.setattr(memory, "_limits", lambda: [limit])
    monkeypatch.setattr("agents.training.loop.Learner", None)  # Nothing may be built.


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        # Its first layer alone has 1,024 weights of 4 bytes for each of over 500,000 features.
        ("--config=200000.toml --control=user --set width=1024", "lowers width or depth"),
        # Each of 16 layers keeps 4 kB for each of 6 beams and 65,536 timesteps: 26 GB.
        ("--steps=5 --set width=1024 depth=16 batch=65536", "lowers batch or width or depth"),
        ("--algo=a2c --problem=hopping --set width=1024 rollout=524288", "lowers rollout or width"),
        # One layer has 4 kB for each of 6 beams and 65,536 slots: 1.6 GB.
        ("--steps=5 --set width=1024 slots=65536", "lowers slots or width"),
        # The places and demands of 98 million users take 24 bytes each.
        ("--config=1500.toml --set slots=65536", "lowers slots with"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_before_it_begins(
    flags, advice, two_gigabytes, tmp_path, capsys
):
    assert train.main([f"--out={tmp_path / 'run'}", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "of memory" in line
    assert advice in line
    assert not (tmp_path / "run").exists()


def test_a_batch_that_refuses_its_size_names_the_setting(monkeypatch, tmp_path, capsys):
    def refuse(*args, **keywords):
        raise ValueError("the batch is too large; lower num_envs")

    monkeypatch.setattr("gymnasium.make_vec", refuse)
    assert train.main(["--problem=hopping", f"--out={tmp_path / 'run'}"]) == 2
    assert "lower slots" in capsys.readouterr().err


def test_a_run_from_a_larger_machine_is_not_resumed(two_gigabytes, tmp_path, capsys):
    run = shutil.copytree(Path(__file__).parents[1] / "fixtures/row", tmp_path / "run")
    record = json.loads((run / "run.json").read_text())
    record["recipe"]["settings"] |= {"width": 1024, "depth": 16, "rollout": 2**16, "batch": 2**16}
    (run / "run.json").write_text(json.dumps(record))
    assert train.main([f"--resume={run}"]) == 2
    assert "of memory" in capsys.readouterr().err


@pytest.mark.parametrize("allocate", [np.empty, torch.empty])
def test_a_failed_allocation_ends_in_one_message(allocate, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("agents.training.loop.Learner", lambda *_: allocate(2**58))
    assert train.main([f"--out={tmp_path / 'run'}"]) == 2
    assert "ran out of memory; start a new run with a lower batch" in capsys.readouterr().err


def test_another_error_is_not_blamed_on_the_memory(monkeypatch, tmp_path):
    monkeypatch.setattr("agents.training.loop.Learner", lambda *_: torch.empty(-1))
    with pytest.raises(RuntimeError, match="negative"):
        train.main([f"--out={tmp_path / 'run'}"])
