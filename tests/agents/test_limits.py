"""A small file that asks for a great deal of memory is refused before it gets any."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import agents
import sat_env
from agents import train
from baselines.evaluation.request.training_seeds import _weights_of

FIXTURES = Path(__file__).with_name("fixtures")
TOO_MUCH = "beyond the limit of 10 times its size"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(FIXTURES / "row", tmp_path / "run")


@pytest.fixture
def saved_model(tmp_path):
    model = PPO("MlpPolicy", gymnasium.make("sat_env:BeamRow-v0"), policy_kwargs={"net_arch": [4]})
    model.save(tmp_path / "model.zip")
    return tmp_path / "model.zip"


def add_member(file, content=b"", declared_bytes=3 * 10**9, method=zipfile.ZIP_DEFLATED):
    """Add a member that declares any size, so that no test need write gigabytes."""
    with zipfile.ZipFile(file, "a", method) as archive:
        archive.writestr("extra.npy", content)
        archive.getinfo("extra.npy").file_size = declared_bytes


def rewrite(path, change, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in (members | change(members)).items():
            archive.writestr(name, content)


def test_weights_that_unpack_to_gigabytes_are_not_opened(run, monkeypatch):
    add_member(run / "weights.npz")
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(ValueError, match=rf"weights\.npz: it unpacks to 3,000 MB, {TOO_MUCH}"):
        agents.load(run)
    assert _weights_of(run) is None


def test_a_checkpoint_probes_and_snapshots_have_the_same_limit(run, tmp_path, capsys):
    add_member(run / "checkpoint.npz")
    assert train.main([f"--resume={run}"]) == 2
    assert TOO_MUCH in capsys.readouterr().err

    observing = shutil.copytree(FIXTURES / "observing", tmp_path / "observing")
    add_member(observing / "probes.npz")
    with pytest.raises(ValueError, match=TOO_MUCH):
        agents.load(observing)

    sat_env.save_snapshots(tmp_path / "set.npz", [sat_env.draw()])
    add_member(tmp_path / "set.npz", declared_bytes=10**9)
    with pytest.raises(ValueError, match=TOO_MUCH):
        sat_env.load_snapshots(tmp_path / "set.npz")


def test_an_array_larger_than_its_member_and_other_compression_are_refused(run):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(header, fields)
    add_member(run / "weights.npz", header.getvalue(), header.tell())
    with pytest.raises(ValueError, match="lacks the values"):
        agents.load(run)
    rewrite(run / "weights.npz", lambda members: {}, zipfile.ZIP_BZIP2)
    with pytest.raises(ValueError, match="another method than deflate"):
        agents.load(run)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_real_weights_open_however_large_they_count_as(run, method, monkeypatch):
    snapshot = sat_env.draw(system=agents.load(run).system)
    expected = agents.load(run)(snapshot).amplifier_power_w
    monkeypatch.setattr("sat_env.files.npz.SMALL_BYTES", 0)
    monkeypatch.setattr("agents.weight_budget._SPARE_BYTES", 0)
    rewrite(run / "weights.npz", lambda members: {}, method)
    assert agents.load(run)(snapshot).amplifier_power_w.tolist() == expected.tolist()


@pytest.fixture
def small_layers_only(monkeypatch):
    initialise = torch.nn.Linear.reset_parameters

    def checked(layer):
        assert layer.weight.numel() < 10**7, "a huge layer was allocated"
        initialise(layer)

    monkeypatch.setattr(torch.nn.Linear, "reset_parameters", checked)


def test_a_description_of_a_huge_network_is_refused(run, small_layers_only):
    spec = json.loads((run / "agent.json").read_text())
    spec["agent"] |= {"network": "dense", "control": "user", "width": 1000}
    spec["agent"]["system"]["users"] = 100_000
    (run / "agent.json").write_text(json.dumps(spec))
    with pytest.raises(ValueError, match="do not fit the network"):
        agents.load(run)
    spec["agent"]["observation"] = {"name": "f", "shape": [10**5, 10**5], "fingerprint": ""}
    (run / "agent.json").write_text(json.dumps(spec))
    with pytest.raises(ValueError, match="the number of features"):
        agents.load(run)


def test_a_saved_model_that_describes_a_huge_network_is_refused(saved_model, small_layers_only):
    def widened(members):
        data = json.loads(members["data"]) | {"policy_kwargs": {"net_arch": [10**7]}}
        return {"data": json.dumps(data)}

    rewrite(saved_model, widened)
    with pytest.raises(ValueError, match=r"model\.zip: its weights do not fit"):
        agents.load(saved_model)


@pytest.mark.parametrize("inner", [False, True])
def test_a_saved_model_that_unpacks_to_gigabytes_is_refused(saved_model, inner):
    if inner:
        weights = io.BytesIO()
        add_member(weights)
        rewrite(saved_model, lambda members: {"policy.pth": weights.getvalue()})
    else:
        add_member(saved_model)
    with pytest.raises(ValueError, match=rf"model\.zip.*{TOO_MUCH}"):
        agents.load(saved_model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: "[" * 100_000, "limit of 32 levels"),
        (lambda: "[" * 33 + "]" * 33, "limit of 32 levels"),
        (lambda: "[" + "[]," * 2_000_000 + "0]", "limit of 10,000,000 values"),
        (None, "limit of 250 MB"),
    ],
)
def test_huge_or_deep_json_is_refused(run, text, message, capsys):
    for name in ("agent.json", "run.json"):
        with (run / name).open("w") as file:
            if text is None:
                file.truncate(250_000_001)
            else:
                file.write(text())
    with pytest.raises(ValueError, match=rf"agent\.json.*{message}.*restore the file"):
        agents.load(run)
    assert train.main([f"--resume={run}"]) == 2
    assert message in capsys.readouterr().err
