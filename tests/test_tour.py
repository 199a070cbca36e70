"""The notebook runs, what its text claims is true, and it reads well without being run."""

import json
import re
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import agents
import baselines
import sat_env
from agents import train

NOTEBOOK = Path(__file__).parents[1] / "examples" / "tour.ipynb"
CELLS = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
CODE_CELLS = [cell for cell in CELLS if cell["cell_type"] == "code"]
CODE = ["".join(cell["source"]) for cell in CODE_CELLS]


@pytest.fixture
def shortcuts(monkeypatch):
    """Save time: train in this process, and take only the first draws of the task."""
    pytest.importorskip("torch")
    run = subprocess.run
    compare = baselines.compare

    def run_training_here(words, **keywords):
        if words[1:3] != ["-m", "agents.train"]:
            return run(words, **keywords)
        assert train.main(words[3:]) == 0

    def compare_on_part_of_a_task(*arguments, **keywords):
        fewer = {"draws": 50} if "task" in keywords else {}
        return compare(*arguments, **keywords, **fewer)

    monkeypatch.setattr(subprocess, "run", run_training_here)
    monkeypatch.setattr(baselines, "compare", compare_on_part_of_a_task)


@pytest.mark.slow
def test_the_tour_runs_and_bears_out_its_text(shortcuts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", plt.close)
    names = {"__name__": "__main__"}
    for code in CODE:
        exec(compile(code, str(NOTEBOOK), "exec"), names)

    assert names["outcome"].nqu < names["even_outcome"].nqu
    placed = names["placed"].pivot_table("score", index="traffic", columns="policy")
    assert (placed["heuristic"] > placed["record"]).all()
    nqu = names["scores"].mean()
    assert nqu["joint"] < nqu["ppo-joint"] < 1.05 * nqu["joint"]
    assert 1.5 * nqu["joint"] < nqu["our agent"] < nqu["uniform"]
    swept = names["means"][["joint", "heuristic", "uniform"]].to_numpy()
    assert (swept[1:] > swept[:-1]).all()
    assert (swept[:, 1:] > swept[:, :-1]).all()

    task_seeds = set(names["placed"]["seed"])
    for other in ("trials", "results", "swept"):
        assert task_seeds.isdisjoint(names[other]["seed"])


@pytest.mark.parametrize("package", [sat_env, baselines, agents], ids=lambda each: each.__name__)
def test_the_tour_uses_only_public_names(package):
    used = set(re.findall(rf'(?<!"){package.__name__}\.(\w+)', "\n".join(CODE)))
    assert used
    assert used <= set(package.__all__)


def test_the_tour_is_saved_with_the_outputs_of_one_clean_run():
    assert [cell["execution_count"] for cell in CODE_CELLS] == list(range(1, len(CODE) + 1))
    outputs = [output for cell in CODE_CELLS for output in cell["outputs"]]
    assert not any(each["output_type"] == "error" for each in outputs)
    assert not any(each.get("name") == "stderr" for each in outputs)
    pictures = [each for each in outputs if "image/png" in each.get("data", {})]
    assert len(pictures) == "".join(CODE).count("plt.show()")
    assert NOTEBOOK.stat().st_size < 300_000
