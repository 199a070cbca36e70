"""The researcher's own traffic, reward and observation in an evaluation."""

import csv
import io
import itertools
import json
import shlex
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluate import main
from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import Watchdog
from baselines.evaluation.report.figures.scenes import users
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.printout import printout
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.request.replay import replay_code
from baselines.evaluation.storage import recheck
from baselines.evaluation.storage import store as storage
from baselines.evaluation.study.failures import Failure, FunctionFault
from baselines.evaluation.study.study import RunSettings
from baselines.evaluation.workers import backends
from baselines.evaluation.workers.supervisor import Chunk, Reply
from sat_env.model.user_code import folders
from sat_env.model.user_code.user_function import UserFunction

WITH_FUNCTIONS = Path(__file__).parent / "saved-v1-functions"
EVEN = sat_env.Allocation([4] * 6)
LEAN = sat_env.Allocation([2] * 6)
SHIPS = """
def ships(random, system):
    count = random.integers(20, 40)
    return sat_env.Snapshot.from_users(random.uniform([0, -30], [500, 30], (count, 2)), 200, system)

def thrift(snapshot, allocation, outcome):
    return -outcome.nqu - 0.1 * allocation.carriers.sum()
"""
NAMES = {"sat_env": sat_env}
exec(SHIPS, NAMES)
ships = NAMES["ships"]
thrift = NAMES["thrift"]


@pytest.fixture(autouse=True)
def quick_and_tidy(monkeypatch):
    monkeypatch.setattr("baselines.evaluation.report.folder.pictures", lambda _: [])
    monkeypatch.setattr(sys, "path", list(sys.path))


def study_of(*words):
    return study_from(build_parser().parse_args(["--policy=uniform", *words]))


def record_of(*words, draw=0):
    """Measure one draw in this process."""
    study = study_of("--time-limit=inf", *words)
    measurer = Measurer(study, study.selection.policies[-1], Watchdog(2))
    measurer.function_samples()
    return measurer.measure(next(iter(study.scenario.traffic)), draw)


def ship_draws(count):
    return [ships(np.random.default_rng(10**9 + i), sat_env.System()) for i in range(count)]


@pytest.mark.slow
def test_policies_are_compared_on_the_reward_and_the_bound_stays_on_nqu(measured):
    results = measured(
        {"lean": lambda _: LEAN, "even": lambda _: EVEN},
        {"ships": UserFunction("traffic", ships)},
        reward=UserFunction("reward", thrift),
        against="even",
        bound="bw",
    )
    snapshots = ship_draws(4)
    assert len({len(snapshot.cell) for snapshot in snapshots}) > 1
    ours, theirs = (np.array([sat_env.score(s, a).nqu for s in snapshots]) for a in (LEAN, EVEN))
    frame = results.frame()
    summary = summarise(results)
    assert frame.reward.tolist() == pytest.approx([*(-ours - 1.2), *(-theirs - 2.4)])
    assert (frame.bound_nqu <= frame.nqu).all()
    lean, _ = summary.rows
    assert (ours > theirs).all()
    assert lean["won"] == 1
    assert lean["reward_difference"] == pytest.approx((theirs - ours).mean() + 1.2)
    assert lean["reward_ci95"] == pytest.approx(lean["nqu_ci95"])
    table = render(printout(summary.results), "table")
    assert max(map(len, table.splitlines())) <= 80
    assert f"lean {lean['reward']:.4f}" in " ".join(table.split())
    assert "the reference policies and the bound still minimise NQU" in " ".join(table.split())
    assert json.loads(render(printout(summary.results), "json"))["reward"] == "thrift"


def test_a_tiny_reward_keeps_its_digits(measured):
    results = measured({"even": lambda _: EVEN}, reward=UserFunction("reward", lambda *_: 1.23e-7))
    assert "0.000000123" in render(printout(results), "table")


@pytest.mark.parametrize("size", [1e-10, 1, 1e10])
def test_ties_and_the_recheck_follow_the_size_of_a_reward(size, measured):
    def reward(snapshot, allocation, outcome):  # Only a fifth carrier matters more than rounding.
        first = allocation.carriers[0]
        return size * (1 + 1e-13 * first + 1e-4 * (first == 5))

    policies = {name: lambda _, n=name: sat_env.Allocation([int(n)] + [3] * 5) for name in "345"}
    results = measured(policies, reward=UserFunction("reward", reward), against="3", draws=1)
    _, four, five = summarise(results).rows
    assert [(row["won"], row["tied"]) for row in (four, five)] == [(0, 1), (1, 0)]

    stored = recheck._Sample("hs", results.columns("hs", "3"), rows=[0], code_changed=False)
    for name, valid in [("4", True), ("5", False)]:
        now = {key: values[0] for key, values in results.columns("hs", "3").items()}
        now["reward"] = results.columns("hs", name)["reward"][0]
        assert recheck._is_reproduced(results, stored, {("hs", 0): now}) == valid


def test_a_reward_takes_no_random_numbers_from_a_policy(measured):
    policies = {"dice": lambda _: sat_env.Allocation(np.random.randint(1, 5, 6))}  # noqa: NPY002
    noise = UserFunction("reward", lambda *_: np.random.random())  # noqa: NPY002
    plain, noisy = (
        measured(policies, settings=RunSettings(steps=3), reward=reward).frame()
        for reward in (None, noise)
    )
    assert plain.nqu.equals(noisy.nqu)
    assert noisy.reward.nunique() == 4


@pytest.mark.slow
def test_a_fixed_set_gives_each_snapshot_once_or_one_episode(write_policy, capsys):
    snapshots = ship_draws(3)
    sat_env.save_snapshots("day.npz", snapshots)
    scores = [sat_env.score(snapshot, EVEN) for snapshot in snapshots]
    frame = baselines.compare("uniform", [snapshots, "day.npz"], reward="nu", seed=7, jobs=1)
    assert frame.traffic.tolist() == ["snapshots"] * 3 + ["day"] * 3
    assert frame.reward.tolist() == pytest.approx([-outcome.nu for outcome in scores] * 2)
    assert study_of("--traffic=day.npz").selection.draws == 3
    assert study_of("--traffic=day.npz", "--steps=3").selection.draws == 1
    episode = record_of("--traffic=day.npz", "--steps=3")
    assert episode["detail"]["nqu"] == pytest.approx([outcome.nqu for outcome in scores], abs=1e-6)
    for words, message in [
        (["--draws=4"], "too few for 4 draws"),
        (["--steps=4"], "too few for 4 steps"),
        (["--steps=2", "--draws=2"], "replays as one episode"),
        (["--replay=day:3"], "the draw to replay"),
    ]:
        assert main(["--policy=uniform", "--traffic=day.npz", *words]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.slow
def test_a_saved_run_follows_its_functions_and_their_data_on_any_workers(write_policy, study):
    code = """
    import random as dice
    PORT_KM, DEMAND = np.random.uniform(100, 400), float(open("demand.txt").read())
    def ships(random, system):
        x_km = PORT_KM + np.random.uniform(-50, 50, dice.randint(20, 40))
        return sat_env.Snapshot.from_users(np.c_[x_km, 0 * x_km], DEMAND, system)
    """

    def run(*words):
        results = study("--policy=uniform", "--traffic=ships.py:ships,hs", "--out=out", *words)
        return results.frame().query("traffic == 'ships'")

    write_policy("ships.py", code)
    Path("demand.txt").write_text("200")
    first = run("--draws=6", "--jobs=2")
    assert first.nqu.nunique() == 6
    assert first.nqu[5] == record_of("--traffic=ships.py:ships", draw=5)["nqu"]
    Path("demand.txt").write_text("200.0")  # No score shows this change.
    again = run("--draws=6", "--jobs=1")
    assert again.nqu.equals(first.nqu)
    assert not (again.decision_ms == first.decision_ms).any()

    Path("demand.txt").write_text("200")
    write_policy("ships.py", code.replace("DEMAND, system", "2 * DEMAND, system"))
    assert (run("--draws=6", "--jobs=1").nqu > first.nqu).all()
    lines = [path.read_text().count("\n") for path in sorted(Path("out/results").iterdir())]
    assert sorted(lines) == [12, 18]  # The draws of hs were not computed again.
    write_policy("ships.py", code)
    assert run("--draws=6", "--jobs=1").equals(first)


def test_another_reward_has_its_own_results_files(write_policy):
    def file_for(reward):
        study = study_of(f"--reward={reward}")
        return storage.Store(Path("out"), study, storage.Results.of(study, ""), print)._files

    Path("out").mkdir()
    write_policy("ships.py", SHIPS)
    files = [file_for(reward) for reward in ("nu", "nqu", "ships.py:thrift")]
    write_policy("ships.py", SHIPS.replace("0.1", "0.2"))
    assert len({names["uniform"] for names in [*files, file_for("ships.py:thrift")]}) == 4


def test_a_report_needs_none_of_the_users_files(tmp_path, capsys):
    folder = shutil.copytree(WITH_FUNCTIONS, tmp_path / "run")
    assert main(["--report", str(folder), "--format=csv"]) == 0
    even, _ = csv.DictReader(io.StringIO(capsys.readouterr().out))
    snapshots = ship_draws(2)
    rewards = [-sat_env.score(snapshot, EVEN).nqu - 2.4 for snapshot in snapshots]
    assert float(even["reward"]) == pytest.approx(np.mean(rewards))
    assert "ships.py:thrift" in (folder / "report.html").read_text(encoding="utf-8")
    results = storage.load(folder, pytest.fail)
    assert results.selection.seeds == {"ppo": ("a", "b")}
    assert results.curves["ppo [b]"].columns["reward"] == [-3, -2]
    (picture,) = users(results)
    marks = [line for line in picture.figure.axes[0].lines if line.get_linestyle() == "None"]
    shown = np.concatenate([line.get_xdata() for line in marks])
    assert sorted(shown) == pytest.approx(sorted(snapshots[0].positions_km[:, 0]))


@pytest.mark.slow
def test_a_faulty_function_is_reported_once_and_replayed(write_policy, capfd):
    code = "def f(s, a, o):\n    return 1 / (not is_draw(s, 2))"
    line = write_policy("mine.py", code).read_text().count("\n") + 1
    words = ["--policy=uniform,b=uniform", "--traffic=hs", "--reward=mine.py:f", "--draws=5"]
    assert main([*words, "--jobs=1", "--out=out"]) == 2
    table, notes = capfd.readouterr()
    message, _, hint = notes.splitlines()
    assert table == ""
    assert message.startswith("error: on draw 2 of hs, the reward function f (")
    assert f"mine.py, line {line}) raised ZeroDivisionError" in message
    assert storage.load(Path("out"), pytest.fail).frame().draw.max() == 1
    assert main(shlex.split(hint)[3:]) == 2
    assert "return 1 / (not is_draw(s, 2))" in capfd.readouterr().err


@pytest.mark.slow
def test_a_function_that_hangs_is_not_taken_for_a_policy(write_policy, capfd):
    write_policy(
        "mine.py",
        """
        from baselines.evaluation.measuring import guarded_scenario
        guarded_scenario.FIRST_CALL_S = 0
        def f(s, a, o): return time.sleep(60 * is_draw(s, 1)) or 0
        """,
    )
    words = ["--policy=uniform", "--traffic=hs", "--reward=mine.py:f", "--time-limit=1"]
    assert main([*words, "--jobs=1"]) == 2
    message = capfd.readouterr().err.splitlines()[0]
    assert message.startswith("error: on draw 1 of hs, the function f (")
    assert "mine.py, line 13) gave no answer within the time limit" in message


@pytest.mark.parametrize(
    ("flag", "body", "message"),
    [
        ("--traffic", "None", "traffic function f .*line 14.* returned None"),
        ("--traffic", "sat_env.draw('hs', 0, sat_env.System(beams=8))", "another system"),
        ("--traffic", "sat_env.draw('hs', int(OWN.integers(2**60)))", "cannot be repeated"),
        ("--traffic", "[sat_env.draw('hs')] * 2", "cannot last 3 steps"),
        ("--reward", "np.nan", "reward function f .*line 14.* returned NaN"),
        ("--reward", "next(COUNT)", "cannot be repeated"),
        ("--observation", "'text'", "observation function f .*line 14.* not an array"),
        ("--observation", "[OWN.random()]", "cannot be repeated"),
    ],
)
def test_each_kind_of_fault_is_the_functions(write_policy, flag, body, message):
    state = "import itertools\nOWN = np.random.default_rng(0)\nCOUNT = itertools.count()\n\n"
    write_policy("mine.py", f"{state}def f(*_): return {body}")
    with pytest.raises(FunctionFault, match=f"^on episode 0 of .*{message}"):
        record_of("--traffic=hs", f"{flag}=mine.py:f", "--steps=3")


def test_a_function_that_differs_between_workers_is_refused(write_policy):
    code = "SCALE = np.random.default_rng().random()\ndef f(s, a, o): return SCALE"
    write_policy("mine.py", code)
    replies = []
    for _ in range(2):  # Each import stands for a worker.
        study = study_of("--traffic=hs", "--reward=mine.py:f")
        samples = Measurer(study, "uniform", Watchdog(2)).function_samples()
        replies.append(Reply(Chunk("uniform", "hs", []), samples=samples))
        folders._LATEST.clear()
    workers = backends.Workers(study, 1, None, None)
    workers.backend = SimpleNamespace(replies=iter)
    assert len(list(workers.perform(replies[:1] * 2))) == 2
    with pytest.raises(FunctionFault, match=r"reward function f .* different answers in two"):
        list(workers.perform(replies))


def test_a_function_and_a_policy_each_keep_their_own_helper(write_policy, monkeypatch):
    monkeypatch.delitem(sys.modules, "namesake", raising=False)
    for folder, value in (("a", 7), ("b", 3)):
        write_policy(f"{folder}/namesake.py", f"VALUE = {value}")
    write_policy(
        "a/mine.py", "import namesake\ndef f(s, a, o): return namesake.VALUE * a.carriers[0]"
    )
    write_policy(
        "b/mine.py", "import namesake\ndef f(s): return sat_env.Allocation([namesake.VALUE] * 6)"
    )
    assert record_of("--reward=a/mine.py:f", "--policy=b/mine.py:f")["reward"] == 21


def test_an_agent_is_handed_the_observation_and_is_not_blamed_for_it(write_policy, monkeypatch):
    def load(path, observation, system):
        return lambda snapshot: sat_env.Allocation([observation(snapshot)[0]] * system.beams)

    monkeypatch.setattr("agents.load", load)
    write_policy("mine.py", "def see(s): return [2 // (not is_draw(s, 1))]")
    words = "--policy=ppo-joint", "--traffic=hs", "--observation=mine.py:see"
    assert record_of(*words)["nqu"] == sat_env.score(sat_env.draw("hs", 10**9), LEAN).nqu
    with pytest.raises(FunctionFault, match=r"^on draw 1 of hs, the observation function see"):
        record_of(*words, draw=1)
    before = study_of(*words).sources["ppo-joint"].fingerprint
    write_policy("mine.py", "def see(s): return [3]")
    assert study_of(*words).sources["ppo-joint"].fingerprint != before


@pytest.mark.parametrize(
    ("traffic", "steps"), [*itertools.product(["ships.py:ships", "day.npz"], [[], ["--steps=1"]])]
)
def test_the_python_hint_repeats_the_draw_and_its_reward(write_policy, traffic, steps):
    write_policy("ships.py", SHIPS)
    sat_env.save_snapshots("day.npz", ship_draws(2))
    words = [f"--traffic={traffic}", "--reward=ships.py:thrift", *steps]
    draw = int(not steps)
    study = study_of(*words)
    place = Failure("uniform", next(iter(study.scenario.traffic)), draw, "")
    start, work = replay_code(study, place).split("; ")
    names = {"sat_env": sat_env, "baselines": baselines}
    exec(start, names)
    assert np.ravel(eval(work, names)).tolist() == [record_of(*words, draw=draw)["reward"]]
