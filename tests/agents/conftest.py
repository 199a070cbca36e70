import dataclasses

import pytest

from agents import run_settings


@pytest.fixture(autouse=True, scope="package")
def one_thread():
    torch = pytest.importorskip("torch")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


@pytest.fixture
def small_stages(monkeypatch, tmp_path):
    """Checkpoint every 256 timesteps, in a working folder of the test's own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("agents.problems.allocation._VALIDATION_DECISIONS", 64)
    small = {"timesteps": 768, "stage": 256, "slots": 32, "rollout": 64, "batch": 32, "width": 8}
    small |= {"random_steps": 2, "replay_steps": 6}
    for table in (run_settings.ONE_STEP, run_settings.EPISODES):
        for name, tuned in table.items():
            monkeypatch.setitem(table, name, dataclasses.replace(tuned, **small))
    graph = run_settings._FOR_NETWORK["graph"]
    kept = {name: value for name, value in graph.items() if name not in small}
    monkeypatch.setitem(run_settings._FOR_NETWORK, "graph", kept | {"depth": 1})
    monkeypatch.setattr("agents.training.learner._TARGET_STEPS", 2)


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("agents.training.curve.draw", lambda *args: None)
