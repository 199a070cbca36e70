"""The evaluation of beam hopping."""

import dataclasses
import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluate import main
from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import Watchdog
from baselines.evaluation.report.figures.hopping import delays, lit_cells
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.printout import printout
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.request.replay import replay_code
from baselines.evaluation.storage import store as storage
from baselines.evaluation.study.caveats import caveats
from baselines.evaluation.study.failures import Failure, PolicyFault
from baselines.evaluation.study.results import Results
from sat_env import Allocation, Hopping
from sat_env.model.user_code.source import FunctionSource

POWER = Hopping(flexible_power=True)
RELEASED = Path(__file__).parents[2] / "release" / "bcc1528" / "saved-hopping"
SAVED = Path(__file__).parent / "saved-hopping"


def study_of(*words):
    return study_from(build_parser().parse_args(["--problem=hopping", "--time-limit=inf", *words]))


def measured(study):
    results = Results.of(study, "test")
    for (traffic, name), series in results.series.items():
        measurer = Measurer(study, name, Watchdog(2))
        for draw in range(study.selection.draws):
            series.add(measurer.measure(traffic, draw))
    return results


def with_policy(policy, *words):
    study = study_of("--policy=deadline", "--traffic=hs", "--draws=1", "--steps=30", *words)
    return dataclasses.replace(study, sources={"deadline": FunctionSource(lambda: policy, "")})


def test_a_record_is_what_the_environment_gives_for_the_same_seed():
    rule, seen = baselines.policy("longest-queue"), []
    results = measured(with_policy(rule))
    env = gymnasium.make("sat_env:BeamHopping-v0", traffic="hs").unwrapped
    env.reset(seed=10**9)
    arrived, expired, sent, served_mbit = np.zeros(19), np.zeros(19), np.zeros(10), 0
    for slot in range(30):
        queues = env.queues
        seen += [[slot, cell] for cell in rule(queues)]
        served_mbit += env.step(env.encode(rule(queues)))[-1]["served_mbit"]
        arrived += queues.waiting_mbit[:, 0]
        for cell, left_mbit in enumerate(queues.rates_mbps(rule(queues)) * 2e-3):
            expired[cell] += max(queues.waiting_mbit[cell, -1] - left_mbit, 0)
            for age in reversed(range(10)):
                sent[age] += (part := min(left_mbit, queues.waiting_mbit[cell, age]))
                left_mbit -= part
    (row,) = results.frame().to_dict("records")
    assert row["loss"] == pytest.approx(expired.sum() / arrived.sum())
    assert row["worst_cell_loss"] == pytest.approx(
        np.nanmax(expired[arrived > 0] / arrived[arrived > 0])
    )
    shares = (env.queues.sent_mbit / np.maximum(arrived, 1e-300))[arrived > 0]
    assert row["jain_index"] == pytest.approx(shares.mean() ** 2 / np.mean(shares**2))
    assert row["power_w"] == pytest.approx(4 * queues.beam_power_w)
    assert row["delay_ms"] == pytest.approx(np.average(2.0 * np.arange(10), weights=sent))
    assert row["throughput_gbps"] == pytest.approx(served_mbit / 60)
    curve = delays(results).figure.axes[0].lines[0]
    assert curve.get_ydata()[1:] == pytest.approx(sent.cumsum() / sent.sum(), abs=1e-6)
    (chart,) = lit_cells(results, slots=30)
    assert np.argwhere(chart.figure.axes[0].images[0].get_array().T).tolist() == seen


@pytest.mark.slow
def test_the_default_is_every_quick_rule_against_deadline_with_the_yardstick_marked():
    assert (study_of().settings.steps, study_of().scenario.system.beams) == (300, 19)
    summary = summarise(measured(study_of("--traffic=whs", "--draws=2", "--steps=40")))
    rows = {row["policy"]: row for row in summary.rows}
    assert [name for name, row in rows.items() if row["yardstick"]] == ["hindsight"]
    assert rows["hindsight"]["loss_difference"] < 0 < rows["random"]["loss_difference"]
    table = render(printout(summary.results), "table")
    assert "hindsight *" in table
    assert "* A yardstick, not a policy" in table
    assert max(map(len, table.splitlines())) <= 80
    assert json.loads(render(printout(summary.results), "json"))["hopping"]["load"] == 0.7


def test_with_flexible_power_the_rules_are_compared_with_deadline_power():
    flags = ["--set", "flexible_power=true", "--traffic=hs", "--draws=2", "--steps=30"]
    results = measured(study_of(*flags))
    assert results.selection.against == "deadline-power"
    assert "hindsight" not in results.selection.policies
    table = render(printout(results), "table")
    assert "with flexible power" in table
    assert "Power W" in table
    assert max(map(len, table.splitlines())) <= 80

    env = gymnasium.make("sat_env:BeamHopping-v0", traffic="hs", hopping=POWER).unwrapped
    env.reset(seed=10**9)
    rule = baselines.policy("deadline-power")
    for _ in range(30):
        info = env.step(env.encode(rule(env.queues)))[-1]
    row = results.frame().query("policy == 'deadline-power'").iloc[0]
    assert (row.loss, row.power_w) == pytest.approx((info["episode_loss"], info["episode_power_w"]))


def test_the_table_shows_a_power_far_below_a_watt():
    flags = ["--system=leo-600", "--beams=7", "--set", "total_power_w=0.001", "--traffic=hs"]
    summary = summarise(measured(study_of(*flags, "--policy=random", "--draws=2", "--steps=30")))
    last_row = [
        line
        for line in render(printout(summary.results), "table").splitlines()
        if "random  " in line
    ][-1]
    shown_w = float(last_row.split()[3])
    assert shown_w == pytest.approx(summary.rows[0]["power_w"], rel=0.01)


def test_a_policy_for_the_other_kind_of_power_is_refused_by_name():
    with pytest.raises(ValueError, match=r"deadline-power needs .*--set flexible_power=true"):
        study_of("--policy=deadline-power")
    with pytest.raises(ValueError, match="hindsight plans only the cells"):
        study_of("--policy=hindsight", "--set", "flexible_power=true")


def test_a_saved_run_with_fixed_power_does_not_carry_on_with_flexible_power(tmp_path, capfd):
    out = shutil.copytree(RELEASED, tmp_path / "out")
    flags = ["--problem=hopping", "--policy=deadline", "--traffic=hs", "--steps=30", "--jobs=1"]
    assert main([*flags, "--draws=2", f"--out={out}", "--set", "flexible_power=true"]) == 2
    assert "flexible_power was False, now True" in capfd.readouterr().err


@pytest.mark.slow
def test_a_released_run_carries_on_with_the_metrics_that_it_has(tmp_path, capfd):
    out = shutil.copytree(RELEASED, tmp_path / "out")
    flags = ["--problem=hopping", "--policy=deadline", "--traffic=hs", "--steps=30", "--jobs=1"]
    assert main([*flags, "--draws=3", f"--out={out}"]) == 0
    printed = capfd.readouterr()
    assert "2 of 3 results are there already" in printed.err
    assert "before sat-env measured jain_index and power_w" in printed.err
    assert "Power" not in printed.out
    assert len(storage.load(out, pytest.fail).frame()) == 3


@pytest.mark.slow
def test_a_saved_run_has_a_report_and_refuses_other_settings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    keywords = {"draws": 2, "steps": 15, "jobs": 1, "out": "run", "progress": False}
    frame = baselines.compare(
        {"two": lambda q: [0, 9]}, "hs", hopping=Hopping(load=0.9), **keywords
    )
    assert list(frame)[4:8] == ["loss", "delay_ms", "throughput_gbps", "worst_cell_loss"]
    assert storage.load(Path("run"), pytest.fail).frame().equals(frame.iloc[:, :-1])
    assert frame["score"].equals(frame["loss"])
    heading, first_row, *_ = frame.to_string(max_cols=4).splitlines()
    assert heading.endswith("score")
    assert float(first_row.split()[-1]) == pytest.approx(frame["loss"][0], abs=1e-6)
    figures = {path.stem for path in Path("run/figures").iterdir()}
    assert figures == {"quality-time", "cdf-loss", "cdf-delay", "lit-hs"}
    assert "<dt>lit_beams</dt><dd>4</dd>" in Path("run/report.html").read_text("utf-8")
    assert main(["--problem=hopping", "--steps=15", "--out=run"]) == 2
    assert "load was 0.9, now 0.7" in capsys.readouterr().err
    assert main(["--system=hopping", "--steps=15", "--out=run"]) == 2
    assert "problem was hopping, now allocation" in capsys.readouterr().err


def test_a_stored_run_still_reads():
    results = storage.load(SAVED, note=pytest.fail)
    (file,) = SAVED.glob("results/*")
    losses = [json.loads(line)["loss"] for line in file.read_text().splitlines()]
    assert summarise(results).rows[0]["loss"] == pytest.approx(np.mean(losses))
    assert results.scenario.settings == Hopping(lit_beams=1, deadline_slots=3)


def test_each_episode_takes_one_snapshot_of_a_fixed_set(tmp_path):
    snapshots, seen = [sat_env.draw("ht", seed, "hopping") for seed in range(3)], []
    sat_env.save_snapshots(tmp_path / "set.npz", snapshots)
    assert study_of(f"--traffic={tmp_path / 'set.npz'}").selection.draws == 3
    flags = f"--traffic={tmp_path / 'set.npz'}", "--draws=5", "--steps=10"
    study = with_policy(lambda queues: seen.append(queues.snapshot.snr[0]) or [], *flags)
    assert measured(study).frame()["loss"].nunique() == 5
    assert seen[::10] == [snapshots[n].snr[0] for n in (0, 1, 2, 0, 1)]
    assert any("reuse the users of set" in note for note in caveats(study))


def test_an_episode_without_expiry_is_refused_and_a_short_one_gets_a_note(tmp_path):
    (tmp_path / "a.toml").write_text("[hopping]\ndeadline_slots = 301")
    for flag in ("--steps=9", f"--config={tmp_path / 'a.toml'}"):
        with pytest.raises(ValueError, match="nothing can expire"):
            study_of(flag)
    for steps, notes in [(10, 1), (199, 1), (200, 0)]:
        assert sum("understate" in note for note in caveats(study_of(f"--steps={steps}"))) == notes


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda q: range(q.slot), r"5 cells are lit.* at most 4.*\(in slot 5\)"),
        (lambda q: [1, 1], "cell 1 is repeated"),
        (lambda q: [99], "no cell 99"),
        (lambda q: Allocation(carriers=[4] * 19), "belongs to the allocation problem"),
        (lambda snapshot: snapshot.demand_mbps, "a hopping policy takes Queues"),
        (baselines.policy("uniform"), "for the allocation problem"),
    ],
)
def test_a_faulty_policy_is_named_with_its_cause(policy, cause):
    with pytest.raises(PolicyFault, match=cause):
        measured(with_policy(policy))


def test_the_code_that_replays_a_failure_runs_the_same_episode(tmp_path):
    (tmp_path / "a.toml").write_text("[hopping]\nload = 0.5")
    seen = []

    def mine(queues):
        seen.append(queues.waiting_mbit.sum())
        return [0]

    measured(study := with_policy(mine, f"--config={tmp_path / 'a.toml'}"))
    code = replay_code(
        dataclasses.replace(study, as_given={"deadline": mine}), Failure("deadline", "hs", 0, "")
    )
    exec(code, {"gymnasium": gymnasium, "sat_env": sat_env, "mine": mine})
    assert seen[:30] == seen[30:]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--problem=hopping --policy=bw-map", "bw-map is a policy for the allocation problem"),
        ("--policy=deadline", "add --problem hopping"),
        ("--problem=hop", "did you mean 'hopping'"),
        ("--problem=hopping --bound=bw", "a lower bound belongs to the allocation problem"),
        ("--problem=hopping --scheduler=scip", "scip belongs to the allocation problem"),
        ("--problem=hopping --reward=nu", "--reward belongs to the allocation problem"),
    ],
)
def test_a_mixture_of_the_two_problems_is_refused(flags, cause, capsys):
    assert main(flags.split()) == 2
    assert cause in capsys.readouterr().err


def test_a_rule_refuses_a_snapshot_and_hindsight_refuses_queues():
    snapshot = sat_env.draw("hs", 0, "hopping")
    with pytest.raises(TypeError, match="for beam hopping"):
        baselines.policy("deadline")(snapshot)
    with pytest.raises(ValueError, match="must know every arrival"):
        baselines.policy("hindsight")(sat_env.Queues(snapshot, np.zeros((19, 10))))
