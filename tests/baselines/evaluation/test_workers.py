"""Real processes: the same numbers however the work is shared out, and deaths put down rightly."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluation.storage import store as storage
from baselines.evaluation.workers import backends
from sat_env.model.user_code.user_function import UserFunction

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
FLAGS = ("--policy", "mine.py:allocate,even=mine.py:even", "--traffic", "ht,hs", "--draws", "30")
# It uses a second file and the global generator. A test can see who calls it, and hold it up.
POLICY = """
    from pathlib import Path
    import psutil
    from trial_helper import LEAST

    def caller():
        # On Linux, the template and the process that reports a worker's end stand in between.
        parents = psutil.Process().parents()
        return parents[2 if psutil.LINUX else 0].pid

    def even(snapshot):
        return EVEN

    def allocate(snapshot):
        if folder := os.environ.get("TRIAL_FOLDER"):
            with Path(folder, "calls").open("a") as calls:
                print(caller(), file=calls)
            while is_draw(snapshot, 20) and not Path(folder, "go").exists():
                Path(folder, "held-by").write_text(f"{caller()} ")
                time.sleep(0.5)
            time.sleep(0.02)
        return sat_env.Allocation(np.random.randint(LEAST, 5, 6))
"""
FUNCTIONS = """
    def ships(random, system): return sat_env.draw("hs", np.random.randint(10**6), system)
    def f(snapshot, allocation, outcome): return np.random.random() - outcome.nqu
"""


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def text_of(path):
    return path.read_text() if path.exists() else ""


@pytest.fixture
def start():
    """Start Python processes, and end them with the test."""
    started = []

    def start(*words, **options):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen([sys.executable, *words], **quiet | options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def expected(write_policy, measured, numbers):
    """The numbers that FLAGS must give, worked out in this process with no workers."""

    write_policy("trial_helper.py", "LEAST = 1")
    write_policy("mine.py", POLICY)
    policies = {
        "mine.py:allocate": lambda _: sat_env.Allocation(np.random.randint(1, 5, 6)),  # noqa: NPY002
        "even": lambda _: sat_env.Allocation([4] * 6),
    }
    return numbers(measured(policies, {"ht": "ht", "hs": "hs"}, draws=30))


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_any_number_of_processes_gives_the_same_numbers(study, numbers, expected, jobs):
    assert numbers(study(*FLAGS, "--jobs", jobs)) == expected


@pytest.mark.slow
def test_a_killed_run_computes_only_what_is_missing(
    study, numbers, expected, start, tmp_path, monkeypatch
):
    monkeypatch.setenv("TRIAL_FOLDER", str(tmp_path))
    run = start("-m", "baselines.evaluate", *FLAGS, "--jobs", "1", "--out", "out")
    wait_for((tmp_path / "held-by").exists)
    wait_for(lambda: sum(text_of(p).count("\n") for p in Path("out").glob("results/mine*")) > 1)
    run.kill()
    run.wait()
    (tmp_path / "go").touch()
    before = storage.load(Path("out"), print).frame()
    missing = 60 - sum(before.policy == "mine.py:allocate")
    assert 0 < missing < 59

    resumed = study(*FLAGS, "--jobs", 1, "--out", "out")
    assert numbers(resumed) == expected
    assert numbers(storage.load(Path("out"), pytest.fail)) == expected
    warm_up = 2
    rechecked = before.query("policy == 'mine.py:allocate'").traffic.nunique()
    calls = text_of(tmp_path / "calls").split().count(str(os.getpid()))
    assert calls == missing + warm_up + rechecked
    assert set(before.decision_ms) < set(resumed.frame().decision_ms)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(
    study, numbers, expected, start, tmp_path, monkeypatch, write_policy, measured
):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("TRIAL_FOLDER", str(tmp_path))
    (elsewhere := tmp_path / "elsewhere").mkdir()
    connect = backends._connect

    def connect_without_the_files(address):
        """From here on, the workers have nothing but what is sent to them."""
        for path in Path().glob("*.py"):
            path.unlink()
        return connect(address)

    def kill_the_busy_worker():
        try:
            workers[int(wait_for(lambda: text_of(tmp_path / "held-by")))].kill()
        finally:
            (tmp_path / "go").touch()

    monkeypatch.setattr(backends, "_connect", connect_without_the_files)
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        command = ["-m", "dask", "worker", cluster.scheduler_address, "--host=127.0.0.1"]
        command += [
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        workers = {worker.pid: worker for worker in (start(*command, cwd=elsewhere) for _ in "ab")}
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        threading.Thread(target=kill_the_busy_worker, daemon=True).start()
        results = study(*FLAGS, "--cluster", cluster.scheduler_address)
        assert len(cluster.scheduler.workers) == 1
        write_policy("own.py", FUNCTIONS)
        traffic = UserFunction("traffic", "own.py:ships")
        reward = UserFunction("reward", "own.py:f")
        own = "--policy=uniform", "--traffic=own.py:ships", "--reward=own.py:f", "--draws=4"
        there = study(*own, "--cluster", cluster.scheduler_address)
    here = measured({"uniform": baselines.policy("uniform")}, {"ships": traffic}, reward=reward)
    assert numbers(there) == numbers(here)
    assert set(map(int, text_of(tmp_path / "calls").split())) == set(workers)
    assert numbers(results) == expected
    assert not results.failures


def test_an_unreachable_cluster_is_named(study, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(backends, "CONNECT_S", 0.2)
    with contextlib.closing(socket.socket()) as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"cannot reach a Dask scheduler at {address}"):
            study("--policy", "uniform", "--cluster", address)


@pytest.mark.slow
def test_each_failure_is_put_down_to_its_policy_and_draw(study, write_policy):
    code = """
        import numba

        @numba.njit
        def spin(x):  # Holds the GIL, and never looks at signals.
            while x > 0:
                x = x % 7 + 1
            return x

        def hangs(s): return spin(1) if is_draw(s, 3) else EVEN
        def exits(s): return os._exit(9) if is_draw(s, 2) else EVEN
        def raises(s): return {}["key"] if is_draw(s, 4) or is_draw(s, 6) else EVEN
        def chats(s): return print('{"done": null}') or EVEN
    """
    write_policy("bad.py", code)
    policies = ",".join(f"{name}=bad.py:{name}" for name in ("hangs", "exits", "raises", "chats"))
    results = study("--policy", policies, "--traffic=hs", "--draws=8", "--time-limit=2", "--jobs=2")
    hangs, exits, raises = results.failures
    assert hangs.headline("draw").startswith("hangs failed on draw 3 of hs: it gave no answer")
    assert "bad.py" in hangs.where[0]
    assert (exits.policy, exits.draw) == ("exits", 2)
    assert "exit status 9" in exits.cause
    assert (raises.draw, raises.cause) == (4, "raised KeyError: 'key'")
    for name, finished in (("exits", 2), ("raises", 4), ("chats", 8)):
        assert results.columns("hs", name)["draw"].tolist()[:finished] == list(range(finished))


@pytest.mark.slow
def test_policies_of_two_folders_each_get_their_own_helper(study, write_policy, capfd):
    for folder, count in (("a", 4), ("b", 0)):
        write_policy(f"{folder}/helper.py", f"COUNT = {count}")
    write_policy("a/p.py", "import helper\ndef f(s): return sat_env.Allocation([helper.COUNT] * 6)")
    drifting = """
        import helper
        def f(s):
            is_first = not os.path.exists("called")
            open("called", "w").close()
            return sat_env.Allocation([helper.COUNT + is_first] * 6)
    """
    write_policy("b/p.py", drifting)
    frame = study("--policy=a/p.py:f,b/p.py:f", "--traffic=hs", "--draws=1", "--jobs=1").frame()
    assert frame.nqu[0] < 0.5
    assert frame.nqu[1] == 1
    notes = capfd.readouterr().err
    assert "b/p.py:f gave two different answers" in notes
    assert "a/p.py" not in notes


def test_a_cluster_without_workers_is_not_waited_for(study, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(backends, "NO_WORKERS_S", 0.3)
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        pytest.raises(ConnectionError, match=r"no workers.*dask worker tcp://127"),
    ):
        study("--policy", "uniform", "--cluster", cluster.scheduler_address)


BY_SET_ORDER = """
    def f(s):
        order = list({"one", "two", "three", "four", "five", "six"})
        return sat_env.Allocation([len(word) - 1 for word in order])
"""


@pytest.mark.slow
def test_a_cluster_of_one_thread_behind_a_nanny_gives_the_same_numbers(study, write_policy):
    distributed = pytest.importorskip("distributed")
    write_policy("mine.py", BY_SET_ORDER)
    flags = ("--policy=mine.py:f", "--traffic=hs", "--draws=3")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        remote = study(*flags, "--cluster", cluster.scheduler_address).frame()
    assert remote.nqu.tolist() == study(*flags, "--jobs=1").frame().nqu.tolist()


@pytest.mark.slow
def test_a_replay_sees_sets_in_the_order_that_a_worker_does(study, write_policy):
    write_policy("mine.py", BY_SET_ORDER)
    flags = ("--policy=mine.py:f", "--traffic=hs")
    (nqu,) = study(*flags, "--draws=1", "--jobs=1").frame().nqu
    command = [sys.executable, "-m", "baselines.evaluate", *flags, "--replay=hs:0"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": "6640"})
    assert f"nqu {nqu:.6g},".encode() in printed


# Its subprocess holds a pipe open for as long as it lives.
STARTS_A_PROCESS = """
    import subprocess

    def returns(s):
        with open("pipe", "wb") as pipe:
            subprocess.Popen(["sleep", "120"], stdout=pipe)
        return EVEN

    def exits(s): return returns(s) and os._exit(9)
    def hangs(s): return returns(s) and open("started", "w").close() or time.sleep(120)
"""


@pytest.fixture
def subprocesses_end(write_policy):
    """Return a function that says whether all of the policy's subprocesses end."""
    if not hasattr(os, "killpg"):
        pytest.skip("this system has no process groups")
    write_policy("mine.py", STARTS_A_PROCESS)
    os.mkfifo("pipe")
    pipe = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)

    def is_closed():
        with contextlib.suppress(BlockingIOError):
            return os.read(pipe, 1) == b""

    yield lambda: wait_for(is_closed)
    os.close(pipe)


@pytest.mark.slow
def test_a_policys_subprocesses_end_with_the_run(study, subprocesses_end):
    flags = ("--policy=mine.py:exits,mine.py:returns", "--traffic=hs", "--draws=1", "--jobs=1")
    assert [failure.policy for failure in study(*flags).failures] == ["mine.py:exits"]
    assert subprocesses_end()


@pytest.mark.slow
def test_a_policys_subprocesses_end_with_a_killed_run(start, subprocesses_end):
    run = start("-m", "baselines.evaluate", "--policy=mine.py:hangs", "--jobs=1")
    wait_for(Path("started").exists)
    run.kill()
    assert subprocesses_end()


def test_a_cluster_with_another_python_is_refused_before_any_work(study, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(backends, "PYTHON", "3.2")
    monkeypatch.setattr(backends.Backend, "replies", lambda *_: pytest.fail("work was sent"))
    here = rf"3\.{sys.version_info.minor}"
    with (
        distributed.LocalCluster(
            n_workers=1, processes=False, protocol="tcp", **LOOPBACK
        ) as cluster,
        pytest.raises(ValueError, match=rf"has Python {here}, but this run has Python 3\.2;"),
    ):
        study("--policy=uniform", "--cluster", cluster.scheduler_address)


def test_a_worker_that_joins_later_checks_its_python_too(study, monkeypatch):
    monkeypatch.setattr(backends, "PYTHON", "3.2")
    with pytest.raises(ValueError, match=r"start every worker with Python 3\.2"):
        study("--policy=uniform", "--jobs=1")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_process_that_a_policy_forks_can_compile(study, write_policy):
    code = """
        import multiprocessing, numba

        @numba.njit
        def four(): return 4
        def count(): return four()
        def f(s):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return sat_env.Allocation([pool.apply(count)] * 6)
    """
    write_policy("mine.py", code)
    assert not study("--policy=mine.py:f", "--traffic=hs", "--draws=1", "--jobs=1").failures
