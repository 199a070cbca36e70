import contextlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from sat_env.kernels import cache, compilation, jit

CALLEE = "from sat_env.kernels.jit import kernel\n@kernel\ndef answer():\n    return {}\n"
CALLER = """
from callee import answer
from sat_env.kernels.jit import kernel

@kernel
def ask():
    return answer()

print(ask())
"""


@pytest.fixture(autouse=True)
def edits_are_forgotten(monkeypatch):
    monkeypatch.setattr(cache, "_edited", set())


def run(folder, answer, **environment):
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(answer))
    command = [sys.executable, "-B", folder / "caller.py"]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_a_cached_caller_follows_a_change_in_another_file(tmp_path):
    folder = str(tmp_path / "cache")
    assert [run(tmp_path, answer, NUMBA_CACHE_DIR=folder) for answer in (1, 2)] == ["1", "2"]


def test_kernels_work_without_a_writable_cache(tmp_path):
    blocked = str(tmp_path / "caller.py" / "cache")
    assert run(tmp_path, 3, NUMBA_CACHE_DIR=blocked, XDG_CACHE_HOME=blocked) == "3"


def test_a_cached_caller_follows_a_change_in_another_folder_of_its_package(tmp_path):
    (tmp_path / "pack/bounds").mkdir(parents=True)
    (tmp_path / "pack/search").mkdir()
    caller = CALLER.replace("from callee", "from pack.search.costs")
    (tmp_path / "pack/bounds/dual.py").write_text(caller)
    command = [sys.executable, "-B", "-c", "import pack.bounds.dual"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for answer in (1, 2):
        (tmp_path / "pack/search/costs.py").write_text(CALLEE.format(answer))
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == answer


def test_a_cache_too_deep_for_windows_moves_to_the_users_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_ROOM_IN_PATH", len(str(tmp_path)) + 30)
    monkeypatch.setattr(cache.numba.config, "CACHE_DIR", str(tmp_path / ("deep" * 10)))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.Place("answer").save(42)
    assert [file.parent for file in tmp_path.rglob("answer")] == [tmp_path / "sat-env"]
    assert cache.Place("answer").load() == 42


def test_workers_that_start_together_compile_once_and_a_copy_of_the_cache_serves(tmp_path):
    def start(folder):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
        command, pipe = [sys.executable, "-B", folder / "caller.py"], subprocess.PIPE
        return subprocess.Popen(command, env=environment, stdout=pipe, stderr=pipe, text=True)

    def compilations(process):
        printed, notes = process.communicate()
        answer, count = map(int, printed.split())
        assert answer == 7
        return count, notes.count("sat-env is compiling its kernels")

    built = tmp_path / "built"
    built.mkdir()
    (built / "caller.py").write_text(CALLER + "print(len(ask.stats.cache_misses))")
    (built / "callee.py").write_text(CALLEE.format(7))
    loaded, compiled = sorted(map(compilations, [start(built), start(built)]))
    assert (loaded[0], compiled) == (0, (1, 1))
    copy = shutil.copytree(built, tmp_path / "image", copy_function=shutil.copyfile)
    assert compilations(start(copy)) == (0, 0)


def test_a_damaged_file_counts_as_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.numba.config, "CACHE_DIR", str(tmp_path))
    place = cache.Place("damaged")
    place.save(list(range(100)))
    (file,) = tmp_path.rglob("damaged")
    whole = file.read_bytes()
    for damaged in (whole[:50], whole.replace(b"K\x63", b"K\x62"), b""):  # 99 becomes 98
        file.write_bytes(damaged)
        assert place.load() is None


def test_an_edit_under_a_running_process_leaves_no_outdated_kernel_in_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    script = f"import callee; open('callee.py', 'w').write({CALLEE.format(22)!r}); import caller"
    folder = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-B", "-c", script]
    assert int(subprocess.check_output(command, cwd=tmp_path, env=os.environ | folder)) == 1
    assert run(tmp_path, 22, **folder) == "22"


def test_a_kernel_is_compiled_once_for_all_constants_and_its_errors_reach_python():
    @jit.kernel
    def entry_at(values, n):
        return values[n]

    @jit.kernel
    def ends(values):
        return entry_at(values, 0) + entry_at(values, 2)

    assert ends(np.array([1.0, 10.0, 100.0])) == 101
    assert len(entry_at._parts) == 1
    assert not entry_at.signatures  # Nothing was compiled for Python to call.
    with pytest.raises(IndexError):
        ends(np.zeros(2))


def test_an_edit_outdates_only_the_modules_that_import_it(tmp_path):
    def digests():
        digest = cache._digest_of_sources.__wrapped__
        return [digest(name, tmp_path / f"{name}.py") for name in ("caller", "other")]

    for name, text in {"caller": CALLER, "callee": CALLEE.format(1), "other": ""}.items():
        (tmp_path / f"{name}.py").write_text(text)
    before = digests()
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert [old == new for old, new in zip(before, digests(), strict=True)] == [False, True]


@pytest.mark.parametrize("package", ["sat_env", "baselines"])
def test_the_libraries_beside_an_installed_copy_are_not_read(package, tmp_path):
    (tmp_path / package).mkdir()
    (module := tmp_path / package / "search.py").write_text("import library")
    digests = set()
    for text in ("VERSION = 1", "VERSION = 2"):
        (tmp_path / "library.py").write_text(text)
        digests.add(cache._digest_of_sources.__wrapped__(f"{package}.search", module))
    assert len(digests) == 1


def test_the_pause_is_announced_before_waiting_for_another_process(monkeypatch):
    events = []
    monkeypatch.setattr(compilation, "_pending", {})
    compilation.announce_with(lambda: events.append("announce"))
    monkeypatch.setattr(
        cache.Place, "turn", lambda _: contextlib.nullcontext(events.append("wait"))
    )
    answer = 2  # A closure is never stored.
    assert jit.kernel(lambda: answer)() == 2
    assert events == ["announce", "wait"]


NESTED = """
from sat_env.kernels import jit, parts

@jit.kernel
def inner(n):
    print("inner has", n)
    return n + 1

@jit.inlined
def middle(n):
    return 2 * inner(n)

@jit.kernel
def first(n):
    return middle(n)

@jit.kernel
def second(n):
    return -middle(n)
"""


def output_of(folder, module, script):
    (folder / "kernels.py").write_text(module)
    command = [sys.executable, "-B", "-c", f"from kernels import *; {script}"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.check_output(command, cwd=folder, env=environment, timeout=60, text=True)


def test_nested_kernels_are_stored_for_other_callers_and_can_print(tmp_path):
    assert output_of(tmp_path, NESTED, "print(first(1))") == "inner has 1\n4\n"
    again = "parts.translate = None; print(second(2)); print(first(3))"
    assert output_of(tmp_path, NESTED, again) == "inner has 2\n-6\ninner has 3\n8\n"


NAMESAKES = """
from sat_env.kernels.jit import kernel

more = kernel(lambda n: n + 1)
twice = kernel(lambda n: 2 * n)
first = kernel(lambda n: more(n))
second = kernel(lambda n: twice(n))
both = kernel(lambda n: (more(n), twice(n)))
"""


def test_kernels_of_one_name_stay_apart_when_different_processes_compiled_them(tmp_path):
    calls = ["first(5)", "second(5)", "first(5), second(5), both(5)"]
    printed = [output_of(tmp_path, NAMESAKES, f"print({call})") for call in calls]
    assert printed == ["6\n", "10\n", "6 10 (6, 10)\n"]
