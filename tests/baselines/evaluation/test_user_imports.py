"""Each of the user's files gets its own helpers, its real name, and no library's files."""

import importlib
import os
import pickle
import subprocess
import sys

import pytest

import baselines
from sat_env.model.user_code.bundle import bundle_of
from sat_env.model.user_code.user_function import UserFunction

READERS = {
    "top": "import trial_rules\ndef f(s): return trial_rules.K",
    "lazy": "def f(s):\n    from trial_rules import K\n    return K",
    "dynamic": "import importlib\nR = importlib.import_module('trial_rules')\ndef f(s): return R.K",
    "package": "def f(s):\n    import trial_pack.front\n    return trial_pack.front.K",
}

pytestmark = pytest.mark.usefixtures("own_imports")


@pytest.fixture
def write_lab(write_policy):
    """Write a folder whose function returns the number in its helper, and return its name."""

    def write(folder, number, reader):
        write_policy(f"{folder}/trial_rules.py", f"K = {number}")
        write_policy(f"{folder}/trial_pack/back.py", f"K = {number}")
        write_policy(f"{folder}/trial_pack/front.py", "from .back import K")
        write_policy(f"{folder}/trial_mine.py", reader)
        return f"{folder}/trial_mine.py:f"

    return write


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_files_of_two_folders_each_import_their_own_helper(write_lab, reader):
    first = baselines.policy(write_lab("v1", 1, reader))
    second = baselines.policy(write_lab("v2", 2, reader))
    assert [function(None) for function in (first, second, first, second)] == [1, 2, 1, 2]
    assert pickle.loads(pickle.dumps(first)) is first
    assert pickle.loads(pickle.dumps(second)) is second


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_an_edited_helper_is_run_again_and_the_earlier_function_keeps_its_own(write_lab, reader):
    before = UserFunction("observation", write_lab("lab", 1, reader))
    assert before(None) == 1
    after = UserFunction("observation", write_lab("lab", 2, reader))
    assert (after(None), before(None), after(None)) == (2, 1, 2)


@pytest.mark.parametrize("script_first", [True, False])
@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_the_script_keeps_its_own_namesake(write_lab, tmp_path, reader, script_first):
    write_lab("script", 7, reader)
    sys.path.insert(0, str(tmp_path / "script"))
    if script_first:
        importlib.import_module("trial_rules")
    assert baselines.policy(write_lab("v1", 1, reader))(None) == 1
    assert importlib.import_module("trial_rules").K == 7
    assert importlib.import_module("trial_mine").f(None) == 7


def test_a_helper_that_the_script_imported_is_shared_until_it_is_edited(write_lab, tmp_path):
    name = write_lab("lab", 1, READERS["top"])
    sys.path.insert(0, str(tmp_path / "lab"))
    rules = importlib.import_module("trial_rules")
    rules.K = 5
    assert baselines.policy(name)(None) == 5
    assert baselines.policy(write_lab("lab", 2, READERS["top"]))(None) == 2
    assert sys.modules["trial_rules"] is rules


POOLED = """
    import multiprocessing, numba
    from trial_rules import K

    @numba.njit(cache=True)
    def same(count): return count
    def count(): return K
    def f(s):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply_async(count).get(60)
"""


@pytest.mark.slow
def test_a_files_numba_cache_serves_the_users_own_script(write_lab, tmp_path):
    write_lab("lab", 3, POOLED)
    assert baselines.policy("lab/trial_mine.py:same")(3) == 3
    script = "import trial_mine as m; print(m.same(3), sum(m.same.stats.cache_hits.values()))"
    path = os.pathsep.join([str(tmp_path / "lab"), *sys.path])
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": path}
    )
    assert printed.split() == [b"3", b"1"]


@pytest.mark.slow
def test_a_spawned_pool_finds_a_files_functions_and_its_helper(write_lab):
    baselines.policy(write_lab("v1", 1, POOLED))
    assert baselines.policy(write_lab("v2", 2, POOLED))(None) == 2


@pytest.mark.slow
def test_loaded_functions_of_two_folders_can_be_compared(write_lab):
    reader = "def f(s):\n    import trial_rules\n    return sat_env.Allocation([trial_rules.K] * 6)"
    first = baselines.policy(write_lab("v1", 1, reader))
    second = baselines.policy(write_lab("v2", 2, reader))
    policies = {"first": lambda s: first(s), "second": lambda s: (first(s), second(s))[1]}
    frame = baselines.compare(policies, "hs", reward=lambda s, a, o: a.carriers[0], draws=1, jobs=1)
    assert frame.reward.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("metadata", "text", "is_library"),
    [
        ("big-1.dist-info/RECORD", "big/__init__.py,sha256=x,1\n", True),
        ("big-1.dist-info/top_level.txt", "big\n", True),
        ("big-1.egg-info/installed-files.txt", "../big/__init__.py\n", True),
        ("big-1.dist-info/RECORD", "__editable__.big-1.pth,,\n", False),
        ("big.egg-info/top_level.txt", "big\n", False),
    ],
)
def test_a_library_is_known_by_the_record_of_its_installation(
    write_policy, tmp_path, metadata, text, is_library
):
    write_policy("big/__init__.py", "")
    mine = write_policy("mine.py", "import big")
    (tmp_path / metadata).parent.mkdir()
    (tmp_path / metadata).write_text(text)
    expected = {"mine.py"} if is_library else {"mine.py", "big/__init__.py"}
    assert set(bundle_of(tmp_path, mine).files) == expected
