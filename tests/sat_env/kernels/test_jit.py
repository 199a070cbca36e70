import os
import subprocess
import sys

from sat_env.kernels import jit

CALLEE = "from sat_env.kernels.jit import kernel\n@kernel\ndef answer():\n    return {}\n"
CALLER = """
from callee import answer
from sat_env.kernels.jit import kernel

@kernel
def ask():
    return answer()

print(ask())
"""


def run(folder, answer, **environment):
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(answer))
    command = [sys.executable, "-B", folder / "caller.py"]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_a_cached_caller_follows_a_change_in_another_file(tmp_path):
    cache = str(tmp_path / "cache")
    assert [run(tmp_path, answer, NUMBA_CACHE_DIR=cache) for answer in (1, 2)] == ["1", "2"]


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
    monkeypatch.setattr(jit, "_ROOM_IN_PATH", len(str(tmp_path)) + 30)
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", str(tmp_path / ("deep" * 10)))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert jit._writable_folder.__wrapped__("0123") == str(tmp_path / "sat-env/0123")
