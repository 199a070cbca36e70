"""The two front doors: the command, and `baselines.compare`."""

import csv
import dataclasses
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

import baselines
import sat_env
from baselines.evaluate import main
from baselines.evaluation.problems import ALLOCATION, EVALUATED_PROBLEMS
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.study.caveats import caveats
from baselines.policies.reference import REFERENCE
from sat_env.commands.console import command_line


@pytest.mark.slow
def test_a_failure_is_reported_saved_and_replayed(write_policy, capfd, monkeypatch):
    monkeypatch.setattr(
        "baselines.evaluation.report.folder.pictures", lambda _: []
    )  # Drawn in the next test.
    write_policy("my file.py", "def f(s): return [][0] if is_draw(s, 2) else EVEN")
    words = ["--policy", "=ours=my file.py:f", "--against", "uniform", "--traffic", "hs"]
    assert main([*words, "--draws=4", "--jobs=1", "--format=csv", "--out", "out"]) == 1
    table, notes = capfd.readouterr()
    ours, uniform = csv.DictReader(io.StringIO(table))
    assert (ours["status"], ours["nqu"], uniform["status"]) == ("failed", "", "ok")
    assert "=ours failed on draw 2 of hs: it raised IndexError" in notes
    assert "Traceback" not in notes
    assert Path("out/summary.csv").read_text() == table
    rows = list(csv.DictReader(io.StringIO(Path("out/draws.csv").read_text())))
    assert [row["policy"] for row in rows] == ["'=ours"] * 2 + ["uniform"] * 4
    mean = sum(float(row["nqu"]) for row in rows[2:]) / 4
    assert mean == pytest.approx(float(uniform["nqu"]), rel=1e-12)
    assert "This run is not complete" in Path("out/report.html").read_text()

    assert main(shlex.split(notes.split("Replay it with:")[1].splitlines()[1])[3:]) == 1
    assert "IndexError: list index out of range" in capfd.readouterr().err


@pytest.mark.slow
def test_a_report_is_redrawn_from_the_stored_results_alone(tmp_path, capsys):
    folder = shutil.copytree(Path(__file__).parent / "saved-v1", tmp_path / "run")
    (folder / "figures").mkdir()
    for name in ("users-stale.png", "mine.png"):
        (folder / "figures" / name).touch()
    assert main(["--report", str(folder), "--against", "uniform", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["results"][1]["against"] == "uniform"
    kinds = {"quality-time", "episode", "beam-rates", "users-hs", "demand-spread"}
    kinds |= {f"cdf-{name}" for name in ("nqu", "offered-rate", "minimum-rate", "user-rates")}
    assert {path.stem for path in folder.glob("figures/*.png")} == kinds | {"mine"}
    assert {p.stem for p in folder.glob("figures/*.pdf") if p.read_bytes()[:4] == b"%PDF"} == kinds
    page = (folder / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == len(kinds)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--policy bwmap", "did you mean 'bw-map'"),
        ("--policy ,", "no policy to evaluate"),
        ("--policy a=bw,a=map", "two policies are called 'a'"),
        ("--traffic hot", "unknown traffic"),
        ("--draws 0", "draws must be from 1"),
        ("--draws 99999999999", "draws must be from 1"),
        ("--seed -1", "seed must be from 0"),
        ("--steps 0", "steps must be from 1"),
        ("--jobs 0", "jobs must be from 1"),
        ("--beams 5", "even"),
        ("--bound all", "unknown payload"),
        ("--time-limit nan", "more than 0 seconds"),
        ("--scip-time-limit 1", "needs --scheduler scip"),
        ("--config absent.toml", "absent.toml"),
        ("--out broken.py", "cannot save a run in broken.py"),
        ("--report .", "has no run.json"),
        ("--report . --draws 5", "not --draws"),
        ("--replay 3", "such as hs:17"),
        ("--policy broken.py:f --jobs 1 --out new", "cannot use broken.py:f: SyntaxError"),
    ],
)
def test_a_mistake_gets_one_message(write_policy, capfd, words, message):
    write_policy("broken.py", "def f(:")
    assert main(words.split()) == 2
    table, notes = capfd.readouterr()
    assert table == ""
    assert notes.count("\n") == 1
    assert message in notes
    assert not list(Path().rglob("run.json"))


@pytest.mark.slow
def test_the_list_needs_neither_torch_nor_a_solver():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['torch', 'cvxpy', 'pandas', 'matplotlib']));"
        "from baselines.evaluate import main; sys.exit(main(['--list']))"
    )
    lines = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert {*REFERENCE, "ppo-joint"} <= {line.split(" ")[0] for line in lines}
    assert max(map(len, lines)) <= 80


@pytest.mark.slow
def test_compare_takes_notebook_functions_and_keeps_the_work_of_one_that_fails():
    names = {"__name__": "__main__", "sat_env": sat_env}
    code = (
        "def lean(s): return sat_env.Allocation([3] * 8)\n"
        "def picky(s): return lean(s) if s.positions_km[0, 0] != BAD else None"
    )
    exec(compile(code, "<cell>", "exec"), names)
    system = sat_env.System(beams=8, users=272)
    alphas = [2] * 8
    snapshots = [sat_env.draw(alphas, 10**9 + draw, system) for draw in range(3)]
    names["BAD"] = snapshots[1].positions_km[0, 0]
    with pytest.raises(baselines.PolicyError, match="picky failed on draw 1 of custom") as caught:
        baselines.compare(
            [names["lean"], names["picky"]],
            alphas,
            system=system,
            against="uniform",
            draws=3,
            jobs=1,
        )
    frame = caught.value.results
    assert frame.policy.tolist() == ["lean"] * 3 + ["picky"] + ["uniform"] * 3
    assert frame.nqu[:3].tolist() == [sat_env.score(s, names["lean"](s)).nqu for s in snapshots]
    assert frame.against_nqu[:3].tolist() == frame.nqu[4:].tolist()
    assert "against uniform" in frame.attrs["table"]
    with pytest.raises(TypeError, match="NoneType"):
        exec(str(caught.value).splitlines()[-1].strip(), names)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [None, 2])
def test_compare_reports_a_failed_bound_with_code_that_repeats_it(steps, monkeypatch):
    bad_km = sat_env.draw("hs", 10**9 + 1).positions_km[0, 0]

    def bound(snapshot, payload):
        if snapshot.positions_km[0, 0] == bad_km:
            raise ArithmeticError(f"no bound for {payload}")
        return 0.0

    problem = dataclasses.replace(ALLOCATION, lower_bound=lambda p: lambda s: bound(s, p))
    monkeypatch.setitem(EVALUATED_PROBLEMS, "allocation", problem)
    with pytest.raises(baselines.PolicyError, match=r"bound \(bw\) failed on \w+ 1 of") as caught:
        baselines.compare("uniform", "hs", bound="bw", steps=steps, draws=2, jobs=1)
    assert caught.value.results.policy.tolist() == ["uniform"] * 2
    assert caught.value.results.bound_nqu.isna().tolist() == [False, True]
    faulty = types.SimpleNamespace(lower_bound=bound, policy=baselines.policy)
    with pytest.raises(ArithmeticError, match="no bound for bw"):
        exec(str(caught.value).splitlines()[-1].strip(), {"sat_env": sat_env, "baselines": faulty})


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"policies": []}, ValueError, "no policy"),
        ({"policies": 3}, TypeError, "a name or a function"),
        ({"policies": [lambda s: 0, lambda s: 1]}, ValueError, "name them in a dict"),
        ({"policies": {"a\nb": "bw"}}, ValueError, "one line"),
        ({"traffic": []}, ValueError, "no traffic"),
        ({"traffic": [1, 2]}, ValueError, "one alpha for each"),
        ({"draws": 2.5}, TypeError, "whole number"),
        ({"system": 6}, TypeError, "System"),
        ({"dynamics": sat_env.Dynamics()}, ValueError, "give steps"),
    ],
)
def test_compare_refuses_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        baselines.compare(**{"policies": "uniform"} | arguments)


@pytest.mark.slow
def test_a_shipped_agent_is_a_policy_and_refuses_another_system(tmp_path):
    pytest.importorskip("torch")
    import agents

    for path in agents.files_of("ppo-joint"):
        shutil.copy(path, tmp_path)
    snapshot = sat_env.draw("hs", seed=10**9)
    nqu = sat_env.score(snapshot, agents.load("ppo-joint")(snapshot)).nqu
    assert sat_env.score(snapshot, baselines.policy(tmp_path)(snapshot)).nqu == nqu
    with pytest.raises(ValueError, match=r"cannot use ppo-joint: .*beams"):
        baselines.compare("ppo-joint", "hs", system=sat_env.System(beams=8), draws=1, jobs=1)


@pytest.mark.parametrize(
    ("config", "words", "message"),
    [
        ("[system]\ndemand_mbps = 1", [], "only 4% of the capacity.*use pow-weighted and bw-pow-w"),
        ("[system]\ndemand_mbps = 1", ["--policy=bw,pow-weighted"], None),
        ("[system]\ndemand_mbps = 25", [], None),
        ("[dynamics]\nrain_median_db = 3", [], "clear sky; add --steps"),
        ("[dynamics]\nrain_median_db = 3", ["--steps=2"], None),
    ],
)
def test_a_setting_that_misleads_is_pointed_out(tmp_path, config, words, message):
    (tmp_path / "mine.toml").write_text(config)
    args = build_parser().parse_args([f"--config={tmp_path / 'mine.toml'}", *words])
    notes = " ".join(caveats(study_from(args)))
    assert re.search(message, notes) if message else not notes


@pytest.mark.slow
def test_compare_gives_the_same_notes(capfd):
    frame = baselines.compare("pow", "hs", system=sat_env.System(demand_mbps=1), draws=1, jobs=1)
    assert frame.nqu[0] > 0.01  # though the uniform allocation meets all demand
    assert "pow-weighted" in capfd.readouterr().err


def test_a_command_to_paste_is_quoted_for_windows_there(monkeypatch):
    words = ["--policy", r"C:\my lab\mine.py:f"]
    assert shlex.split(command_line("run", words)) == ["run", *words]
    monkeypatch.setattr("sat_env.commands.console.sys", types.SimpleNamespace(platform="win32"))
    assert command_line("run", words) == r'run --policy "C:\my lab\mine.py:f"'
