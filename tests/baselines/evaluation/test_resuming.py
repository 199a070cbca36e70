"""Saved results carry on whenever today's code still gives them, and not when it does not."""

import json
import shutil
from pathlib import Path

import pytest

from baselines.evaluation.workers.backends import Workers

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[2] / "release" / "bcc1528" / "saved"
FLAGS = ["--policy=uniform,ppo-joint,mine.py:lean", "--traffic=hs", "--draws=4", "--bound=bw"]
FLAGS += ["--jobs=1", "--out=out"]


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Work in a copy of the folder in which the release bcc1528 ran FLAGS."""
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "copy"))
    Path("mine.txt").rename("mine.py")


def stored():
    return {path.name: path.read_bytes() for path in Path("out/results").iterdir()}


def test_a_released_run_carries_on_and_is_then_checked_no_more(released, study, capfd, monkeypatch):
    before = stored()
    study(*FLAGS)
    assert "16 of 16 results are there already" in capfd.readouterr().err
    assert stored() == before

    monkeypatch.setattr(Workers, "perform", lambda *_: pytest.fail("work was sent"))
    study(*FLAGS[1:], "--policy=uniform")


def test_results_that_the_code_no_longer_gives_are_computed_again(released, study, capfd):
    (file,) = Path("out/results").glob("uniform-*")
    records = sorted(map(json.loads, file.read_text().splitlines()), key=lambda line: line["draw"])
    right = records[-1]["jain_index"]
    records[-1]["jain_index"] *= 1.001  # As if older code had differed there, and only there.
    file.write_text("".join(json.dumps(record) + "\n" for record in records))
    frame = study(*FLAGS[1:], "--policy=uniform").frame()
    assert frame.jain_index.iloc[-1] == pytest.approx(right, rel=1e-6)
    notes = capfd.readouterr().err
    assert f"results/{file.name} is kept but not used" in notes
    assert "4 of 8 results are there already" in notes
