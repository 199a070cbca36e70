"""What a worker process sets up before a policy runs."""

import gc
import json
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import baselines
import sat_env
from baselines.evaluation.measuring import watchdog
from baselines.evaluation.workers import starting
from sat_env.kernels import compilation, jit


@pytest.mark.slow
def test_workers_collect_garbage_as_usual_and_announce_compilation_once_in_the_callers_log(
    caplog, monkeypatch
):
    def allocate(snapshot):
        assert gc.isenabled()
        assert gc.get_threshold()[0] < 10_000
        four = jit.kernel(lambda: 4)
        # A closure is never stored, so each worker compiles this one.
        return sat_env.Allocation(np.full(6, jit.kernel(lambda: four())()))

    sat_env.score(sat_env.draw("hs", 0), sat_env.Allocation(np.full(6, 4)))
    monkeypatch.setattr(compilation, "_pending", {"announcement": compilation._log})
    caplog.clear()
    assert len(baselines.compare([allocate], "hs", draws=2, jobs=2)) == 2
    assert caplog.text.count("sat-env is compiling the kernel") == 1


def seen_by_a_worker(path):
    """Run a policy that marks its process, and return what it found there."""

    def look(snapshot):
        if not path.exists():
            found = {
                "marked": hasattr(np, "mark"),
                "folder": str(Path.cwd()),
                "variable": os.environ.get("TRIAL_VARIABLE"),
                "ancestor": psutil.Process(os.getppid()).ppid(),
            }
            path.write_text(json.dumps(found))
        np.mark = True
        return sat_env.Allocation([4] * 6)

    baselines.compare(look, "hs", draws=1, jobs=1, progress=False)
    return json.loads(path.read_text())


@pytest.mark.slow
@pytest.mark.skipif(not starting.CAN_FORK, reason="there is no template on this system")
def test_a_later_comparison_has_a_clean_worker_in_the_callers_present_surroundings(
    tmp_path, monkeypatch
):
    first = seen_by_a_worker(tmp_path / "first")
    monkeypatch.chdir(tmp_path)
    second = seen_by_a_worker(tmp_path / "second")
    assert second == first | {"marked": False, "folder": str(tmp_path)}

    monkeypatch.setenv("TRIAL_VARIABLE", "set")
    assert seen_by_a_worker(tmp_path / "third")["variable"] == "set"
    assert not psutil.pid_exists(first["ancestor"])


@pytest.mark.slow
def test_a_worker_starts_afresh_if_the_template_cannot_be_used(tmp_path, monkeypatch):
    def refuse(*_):
        raise BrokenPipeError

    monkeypatch.setattr("socket.send_fds", refuse, raising=False)
    assert seen_by_a_worker(tmp_path / "seen")["ancestor"] == os.getppid()


@pytest.mark.parametrize(
    ("limit_s", "decision_s", "runs_on"), [(60, 0, True), (60, 1, False), (5, 0, False)]
)
def test_a_timer_runs_on_only_while_ample_time_is_left(limit_s, decision_s, runs_on, monkeypatch):
    timers = []
    clock = SimpleNamespace(perf_counter=lambda: 100.0)
    timer = SimpleNamespace(
        dump_traceback_later=lambda seconds, **_: timers.append(seconds),
        cancel_dump_traceback_later=timers.clear,
    )
    monkeypatch.setattr(watchdog, "time", clock)
    monkeypatch.setattr(watchdog, "faulthandler", timer)
    dog = watchdog.Watchdog(2)
    with dog.keeping_timer():
        dog.start(limit_s)
        clock.perf_counter = lambda: 100.0 + decision_s
        dog.relax()
        assert bool(timers) == runs_on
    assert not timers
    dog.start(limit_s)
    dog.relax()
    assert not timers
