"""Kernels compile with plain numba, and their cache never gives outdated or mixed-up code."""

import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import filelock
import numba
import numpy as np
import pytest

from sat_env.kernels import cache, compilation, jit, link, step
from sat_env.model.system import named_system, system_arrays
from sat_env.model.traffic.dynamics import dynamics_arrays

CALLEE = "from sat_env.kernels.jit import kernel\n@kernel\ndef answer():\n    return {}\n"
CALLER = """
from callee import answer
from sat_env.kernels.jit import kernel

@kernel
def ask():
    return answer()
"""
NOTICE = "sat-env is compiling the kernel caller.ask for its first use"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that writes modules and imports the last, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_edited", set())
    written = set()

    def forget():
        for name in written:
            sys.modules.pop(name, None)

    def write_and_import(**modules):
        forget()
        monkeypatch.setattr(cache, "_first_read", {})
        cache._digest_of_module.cache_clear()
        for name, text in modules.items():
            (tmp_path / f"{name}.py").write_text(text)
            written.add(name)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield write_and_import
    forget()


def start(folder, script):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", script],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    printed, notes = process.communicate(timeout=300)
    assert process.returncode == 0, notes
    return printed, notes


def stored_code(folder):
    return {file.name for file in folder.rglob("*.nbc")}


def test_a_cached_caller_follows_a_change_in_another_file(load, tmp_path):
    for answer in (1, 2):
        assert load(callee=CALLEE.format(answer), caller=CALLER).ask() == answer
    assert len(stored_code(tmp_path)) == 4


@pytest.mark.slow
def test_a_cached_caller_follows_a_change_in_another_folder_of_its_package(tmp_path):
    (tmp_path / "pack/bounds").mkdir(parents=True)
    (tmp_path / "pack/search").mkdir()
    caller = CALLER.replace("from callee", "from pack.search.costs")
    (tmp_path / "pack/bounds/dual.py").write_text(caller)
    for answer in (1, 2):
        (tmp_path / "pack/search/costs.py").write_text(CALLEE.format(answer))
        printed, _ = finish(start(tmp_path, "from pack.bounds.dual import ask; print(ask())"))
        assert int(printed) == answer


def test_a_policys_kernel_depends_on_the_kernels_that_it_calls_through_the_seam(monkeypatch):
    from baselines.policies.paper import genes

    read = []
    monkeypatch.setattr(cache, "_digest_of_file", lambda file: read.append(file) or b"")
    cache._digest_of_module.__wrapped__(genes.__name__, Path(genes.__file__))
    assert Path(link.__file__) in read


def test_an_edit_under_a_running_process_leaves_no_outdated_kernel_in_the_cache(load, tmp_path):
    load(caller=CALLER, callee=CALLEE.format(1))
    (tmp_path / "callee.py").write_text(CALLEE.format(22))
    assert importlib.import_module("caller").ask() == 1
    assert not stored_code(tmp_path)


def test_an_edit_outdates_only_the_modules_that_import_it(load, tmp_path):
    def digest(name):
        return cache._digest_of_module.__wrapped__(name, tmp_path / f"{name}.py")

    load(caller=CALLER, callee=CALLEE.format(1), other="")
    caller_before = digest("caller")
    other_before = digest("other")
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert digest("caller") != caller_before
    assert digest("other") == other_before


@pytest.mark.parametrize("package", ["sat_env", "baselines"])
def test_the_libraries_beside_an_installed_copy_are_not_read(package, tmp_path):
    (tmp_path / package).mkdir()
    module = tmp_path / package / "search.py"
    module.write_text("import library")
    digests = set()
    for text in ("VERSION = 1", "VERSION = 2"):
        (tmp_path / "library.py").write_text(text)
        digests.add(cache._digest_of_module.__wrapped__(f"{package}.search", module))
    assert len(digests) == 1


READER = "from sat_env.kernels.jit import kernel\nthird = kernel(lambda values: values[2])\n"


@pytest.mark.slow
def test_code_without_bounds_checks_does_not_serve_a_run_with_them(load, tmp_path):
    reader = load(reader=READER)
    script = "import os, numpy, reader; os.environ['NUMBA_BOUNDSCHECK'] = '0'"
    finish(start(tmp_path, f"{script}; reader.third(numpy.zeros(3))"))
    assert stored_code(tmp_path)
    with pytest.raises(IndexError):
        reader.third(np.zeros(3)[:2])


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache is elsewhere.")
def test_kernels_work_without_a_writable_cache(load, tmp_path, monkeypatch):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("A file, so that no folder can be made here.")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(blocked))
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    assert load(callee=CALLEE.format(3), caller=CALLER).ask() == 3
    assert not stored_code(tmp_path)


def test_kernels_work_on_a_full_disk(load, tmp_path, monkeypatch):
    def refuse(*paths):
        raise OSError("No space left on device")

    caller = load(callee=CALLEE.format(4), caller=CALLER)
    monkeypatch.setattr(os, "replace", refuse)
    assert caller.ask() == 4
    assert not stored_code(tmp_path)


def test_a_users_function_keeps_numbas_usual_cache(load, tmp_path):
    users = "import numba, caller\ncaller.ask()\nmine = numba.njit(lambda: 5, cache=True)\n"
    module = load(callee=CALLEE.format(1), caller=CALLER, users=users)
    assert Path(module.mine.stats.cache_path).parent == tmp_path / "cache"


@pytest.mark.slow
def test_processes_that_start_together_compile_once_and_later_ones_say_nothing(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(7))
    script = "from caller import ask; print(ask(), len(ask._for_python.stats.cache_misses))"
    together = [start(tmp_path, script), start(tmp_path, script)]
    loaded, compiled = sorted(map(finish, together))
    assert loaded[0] == "7 0\n"
    assert compiled[0] == "7 1\n"
    assert compiled[1].count(NOTICE) == 1
    assert finish(start(tmp_path, script)) == ("7 0\n", "")


@pytest.mark.parametrize(
    ("system", "dynamics", "variant"),
    [
        ("paper", None, ""),
        ("paper", dynamics_arrays(None), " (with moving traffic)"),
        ("hopping", dynamics_arrays(None), " (with a layout, moving traffic)"),
    ],
)
def test_the_notice_tells_the_variants_of_a_kernel_apart(system, dynamics, variant, monkeypatch):
    subjects = []
    monkeypatch.setattr(compilation, "_pending", {"announcement": subjects.append})
    signature = (numba.typeof(system_arrays(named_system(system))), numba.typeof(dynamics))
    with compilation.preparing(step.step_batch, signature):
        compilation.announce()
    assert subjects == [f"the kernel step.step_batch{variant}"]


def test_a_wait_for_another_process_is_announced_and_stops_the_clock(tmp_path, monkeypatch):
    events = []
    stopwatch = SimpleNamespace(
        on_start=lambda _: events.append("stop the clock"),
        on_end=lambda _: events.append("start the clock"),
    )
    rival = filelock.FileLock(tmp_path / "kernel.lock")

    def announce_and_let_the_rival_finish(subject):
        events.append("announce")
        rival.release()

    monkeypatch.setattr(cache, "_LONGEST_LOAD_S", 0)
    monkeypatch.setattr(compilation, "wait_listeners", [stopwatch])
    monkeypatch.setattr(compilation, "_pending", {})
    compilation.announce_with(announce_and_let_the_rival_finish)
    rival.acquire()
    with cache._turn(tmp_path / "kernel.lock"), pytest.raises(filelock.Timeout):
        rival.acquire(timeout=0)
    assert events == ["stop the clock", "announce", "start the clock"]


def test_python_can_call_a_kernel_that_another_has_called_and_gets_its_errors():
    @jit.inlined
    def entry_at(values, n):
        return values[n]

    @jit.kernel
    def first_and_last(values):
        return entry_at(values, 0) + entry_at(values, len(values) - 1)

    values = np.array([1.0, 10.0, 100.0])
    assert first_and_last(values) == 101
    assert entry_at(values, 1) == 10
    with pytest.raises(IndexError):
        first_and_last(np.zeros(0))


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(link.carrier_rates)) is link.carrier_rates


SEVERAL = """
from sat_env.kernels.jit import kernel

more = kernel(lambda n: n + 1)
twice = kernel(lambda n: 2 * n)
first = kernel(lambda n: more(n))
second = kernel(lambda n: twice(n))
both = kernel(lambda n: (more(n), twice(n)))

@kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)

@kernel
def orders_of_five():
    print("counting")
    return factorial(5)
"""


@pytest.mark.slow
def test_namesakes_and_recursive_kernels_are_right_when_several_processes_use_them(tmp_path):
    def output_of(call):
        printed, _ = finish(start(tmp_path, f"from kernels import *; print({call})"))
        return printed

    (tmp_path / "kernels.py").write_text(SEVERAL)
    assert output_of("first(5)") == "6\n"
    assert output_of("second(5), orders_of_five()") == "counting\n10 120\n"
    assert output_of("first(5), second(5), both(5)") == "6 10 (6, 10)\n"
    assert output_of("orders_of_five(), factorial(4)") == "counting\n120 24\n"
