import pickle
import shutil
import threading

import pytest

import baselines
import sat_env
from baselines.evaluation.request.finding import known, resolve
from baselines.evaluation.request.flags import build_parser, study_from
from sat_env.model.user_code.functions import from_callable

pytestmark = pytest.mark.usefixtures("own_imports")


def carriers(policy):
    return policy(sat_env.draw()).carriers.tolist()


def in_a_notebook(code, cell):
    names = {"__name__": "__main__", "sat_env": sat_env}
    exec(compile(code, cell, "exec"), names)
    return names["allocate"]


def test_a_policy_file_travels_with_the_files_that_it_imports(write_policy, tmp_path):
    write_policy("lab/trial_tools/count.py", "from .more import COUNT")
    write_policy("lab/trial_tools/more.py", "COUNT = 3")
    write_policy("lab/unused.py", "")
    body = """
        def allocate(snapshot):
            from trial_tools import count
            return sat_env.Allocation([count.COUNT] * 6)
    """
    write_policy("lab/random.py", body)
    source = resolve("lab/random.py:allocate")
    write_policy("lab/unused.py", "changed = True")
    assert resolve("lab/random.py:allocate").fingerprint == source.fingerprint
    write_policy("lab/trial_tools/more.py", "COUNT = 2")
    assert resolve("lab/random.py:allocate").fingerprint != source.fingerprint
    shutil.rmtree(tmp_path / "lab")
    assert carriers(pickle.loads(pickle.dumps(source)).load()) == [3] * 6


@pytest.mark.slow
def test_a_module_and_an_entry_point_name_a_policy(write_policy, tmp_path, monkeypatch):
    write_policy("trial_pack/__init__.py", "")
    write_policy("trial_pack/rules.py", "def thrifty(s): return sat_env.Allocation([1] * 6)")
    (info := tmp_path / "trial_pack-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: trial-pack\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[sat_env.policies]\nthrifty = trial_pack.rules:thrifty\nuniform = trial_pack.rules:thrifty"
        "\nrandom = trial_pack.rules:thrifty\ngnn-joint = trial_pack.rules:thrifty"
        "\nproportional = trial_pack.rules:thrifty"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert carriers(baselines.policy("trial_pack.rules:thrifty")) == [1] * 6
    assert carriers(baselines.policy("thrifty")) == [1] * 6
    assert known()["thrifty"] == ("plug-in", "trial_pack.rules:thrifty")
    assert carriers(baselines.policy("uniform")) == [4] * 6
    for name in ("random", "gnn-joint", "proportional"):  # Earlier releases left these names free.
        assert carriers(baselines.policy(name)) == [1] * 6
        assert known()[name][0] == "plug-in"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bwmap", "did you mean 'bw-map'"),
        ("", "unknown policy"),
        ("mine.py", "name the function too, as in mine.py:allocate"),
        ("mine.py:", "name the function too, as in mine.py:allocate"),
        ("mine.py:alocate", "did you mean 'allocate'"),
        ("mine.py:EVEN", "not a function"),
        ("other.py:allocate", "no policy file 'other.py'"),
        ("trial_absent:allocate", "cannot find module"),
        ("trial_absent.part:allocate", "cannot import"),
        ("runs/absent", "no folder"),
        ("work.ipynb:allocate", "baselines.compare"),
    ],
)
def test_a_wrong_name_is_explained(write_policy, name, message):
    write_policy("mine.py", "def allocate(snapshot): return EVEN")
    with pytest.raises(ValueError, match=message):
        baselines.policy(name)


def test_a_function_is_known_by_its_code_and_values_but_not_its_cell():
    code = "N = 4\ndef allocate(s): return sat_env.Allocation([N] * 6)"
    first = from_callable(in_a_notebook(code, "<cell 1>"))
    assert carriers(first.load()) == [4] * 6
    assert from_callable(in_a_notebook(f"\n\n{code}", "<cell 9>")).fingerprint == first.fingerprint
    for old, new in (("N = 4", "N = 3"), ("* 6", "* 8"), ("[N]", "[-N]")):
        changed = in_a_notebook(code.replace(old, new), "<cell 1>")
        assert from_callable(changed).fingerprint != first.fingerprint


def test_an_object_is_known_by_its_class_and_its_state():
    code = (
        "class Fixed:\n"
        "    def __init__(self, count): self.count = count\n"
        "    def __call__(self, s): return sat_env.Allocation([self.count] * 6)\n"
        "allocate = Fixed(4)"
    )
    texts = (code, code, code.replace("(4)", "(3)"), code.replace("* 6", "* 8"))
    first, again, *others = (from_callable(in_a_notebook(t, "<cell>")).fingerprint for t in texts)
    assert first == again
    assert first not in others


def test_a_function_changes_with_a_module_of_the_users_that_it_calls(write_policy, monkeypatch):
    monkeypatch.syspath_prepend(write_policy("trial_rule.py", "def rule(): return EVEN").parent)
    policy = in_a_notebook("from trial_rule import rule\ndef allocate(s): return rule()", "<cell>")
    before = from_callable(policy).fingerprint
    write_policy("trial_rule.py", "def rule(): return None")
    assert from_callable(policy).fingerprint != before


def test_a_function_that_cannot_travel_says_so():
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent to a worker"):
        from_callable(lambda snapshot: lock)


def test_commas_and_equals_signs_in_paths_do_not_split_them(write_policy):
    write_policy("=a,b.py", "")
    write_policy("lr=1.py", "")
    words = [
        "--policy=bw,=a,b.py:f, lr=1.py:f,map,lr=1.py:f,map,ours==a,b.py:g",
        "--policy=lr=1.py:f,bw",
        "--against=pow",
    ]
    study = study_from(build_parser().parse_args(words))
    plain = {name: name for name in ("bw", "=a,b.py:f", "lr=1.py:f", "map", "pow")}
    assert (study.as_given, study.selection.against) == (plain | {"ours": "=a,b.py:g"}, "pow")
