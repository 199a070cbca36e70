import os
import subprocess
import sys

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
    callee = (
        f"from sat_env.kernels.jit import kernel\n@kernel\ndef answer():\n    return {answer}\n"
    )
    (folder / "callee.py").write_text(callee)
    command = [sys.executable, "-B", folder / "caller.py"]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_a_cached_caller_follows_a_change_in_another_file(tmp_path):
    cache = str(tmp_path / "cache")
    assert [run(tmp_path, answer, NUMBA_CACHE_DIR=cache) for answer in (1, 2)] == ["1", "2"]


def test_kernels_work_without_a_writable_cache(tmp_path):
    blocked = str(tmp_path / "caller.py" / "cache")
    assert run(tmp_path, 3, NUMBA_CACHE_DIR=blocked, XDG_CACHE_HOME=blocked) == "3"
