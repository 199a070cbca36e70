"""Several training seeds in one row: the interval, the patterns, and the saved run."""

import csv
import io
import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import agents
import baselines
import sat_env
from baselines.evaluate import main
from baselines.evaluation.report.figures import scores as score_figures
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.printout import printout
from baselines.evaluation.report.statistics import estimate, paired, variances
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.request import finding as registry
from baselines.evaluation.request.training_seeds import expand, learning_curves
from baselines.evaluation.storage import store as storage
from benchmarks import seeds as simulation
from sat_env.model.user_code.source import FunctionSource


def train(folder, carriers, nqu=(0.5, 0.3)):
    """Make a stand-in for a training run, whose agent gives every beam some carriers."""
    Path(folder).mkdir(parents=True)
    Path(folder, "carriers").write_text(str(carriers))
    shutil.copy(agents.files_of("ppo-joint")[0], folder)
    np.savez(Path(folder, "weights.npz"), carriers)
    rows = [f"{100 * place},1.0,{value}" for place, value in enumerate(nqu)]
    Path(folder, "learning-curve.csv").write_text("\n".join(["timesteps,seconds,nqu", *rows]))


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """Three runs that a worker can load without torch."""

    def from_agent(name, *_):
        count = int(Path(name, "carriers").read_text())
        return FunctionSource(lambda: lambda _: sat_env.Allocation([count] * 6), str(count))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_from_agent", from_agent)
    monkeypatch.setattr("baselines.evaluation.report.folder.pictures", lambda _: [])
    for label, carriers, nqu in [
        ("2", 3, (0.5, 0.1)),
        ("10", 1, (0.7, 0.6)),
        ("=1", 2, (0.6, 0.2)),
    ]:
        train(f"runs/{label}", carriers, nqu)


def nqu_of(carriers, draws=3):
    snapshots = [sat_env.draw("hs", 10**9 + draw) for draw in range(draws)]
    return np.array([sat_env.score(s, sat_env.Allocation([carriers] * 6)).nqu for s in snapshots])


def test_the_error_is_that_of_every_possible_resample():
    of_seeds = np.array([0.0, 1, 5])
    of_draws = np.array([2.0, 3, 7, 8])
    table = of_seeds[:, None] + of_draws

    def of_resamples(values):
        count = len(values)
        means = [np.mean(picked) for picked in itertools.product(values, repeat=count)]
        return pytest.approx((np.var(means) * count / (count - 1), count - 1))

    assert variances([table]) == [of_resamples(table.mean(1)), of_resamples(table.mean(0))]


def test_the_variance_is_unbiased_where_seeds_and_draws_interact():
    generator = np.random.default_rng(0)
    tables = generator.normal(size=(2000, 3, 10)) + generator.normal(size=(2000, 1, 10))
    found = np.mean([sum(part.value for part in variances([table])) for table in tables])
    assert found == pytest.approx(1 / 30 + 1 / 10, rel=0.05)


def test_with_one_source_of_chance_the_interval_is_students():
    values = np.array([1.0, 2, 6])
    expected = pytest.approx((3, stats.t.ppf(0.975, 2) * stats.sem(values)))
    assert estimate(np.tile(values, (4, 1))) == expected
    assert estimate(np.tile(values, (4, 1)).T) == expected
    hard_draws = np.array([0, 100, 50, 7])  # Shared draws cancel, whichever side has the seeds.
    assert paired(values[:, None] + hard_draws, hard_draws)[0] == expected
    assert paired(hard_draws, hard_draws - values[:, None])[0] == expected


@pytest.mark.slow
def test_on_one_draw_the_interval_is_students_over_the_seeds(runs):
    frame = baselines.compare("ppo=runs/*", "hs", against="uniform", draws=1, jobs=1)
    scores = [nqu_of(carriers, draws=1)[0] for carriers in (1, 2, 3)]
    ppo, uniform = frame.attrs["summary"]
    expected = pytest.approx(stats.t.ppf(0.975, 2) * stats.sem(scores))
    assert (ppo["nqu_ci95"], ppo["nqu_difference_ci95"]) == (expected, expected)
    assert uniform["nqu_ci95"] is None
    assert "Student's over the seeds alone" in " ".join(frame.attrs["table"].split())


def test_each_seed_meets_each_of_the_rivals():
    _, won, tied = paired(np.array([[1.0, 1], [3, 3]]), np.array([[2.0, 2], [3, 0]]))
    assert (won, tied) == (3 / 8, 1 / 8)


@pytest.mark.parametrize("case", ["Seeds matter most", "Difference of two methods"])
def test_three_seeds_cover_the_true_mean_where_a_plain_bootstrap_does_not(case):
    case = simulation.CASES[case]
    assert 0.925 < simulation.coverage(simulation.expanded, case, 3, trials=600)[0] < 0.985
    assert simulation.coverage(simulation.percentile, case, 3, trials=100)[0] < 0.9


@pytest.mark.slow
def test_seeds_share_a_row_and_a_further_one_is_all_that_is_computed(runs, capfd):
    words = ["--policy=uniform", "--against=ppo=runs/*", "--traffic=hs", "--draws=3", "--jobs=1"]
    assert main([*words, "--out=out", "--format=csv"]) == 0
    uniform, ppo = csv.DictReader(io.StringIO(capfd.readouterr().out))
    scores = np.array([nqu_of(carriers) for carriers in (1, 2, 3)])
    assert float(ppo["nqu"]) == pytest.approx(scores.mean())
    error = np.hypot(stats.sem(scores.mean(axis=1)), stats.sem(scores.mean(axis=0)))
    least, most = stats.t.ppf(0.975, [4, 2]) * error  # Each kind has two degrees of freedom.
    assert least < float(ppo["nqu_ci95"]) < most
    assert (ppo["seeds"], ppo["draws"], uniform["seeds"]) == ("3", "3", "")
    assert (ppo["worst_seed"], ppo["best_seed"]) == ("10", "2")
    assert float(ppo["worst_seed_nqu"]) == pytest.approx(scores[0].mean())
    assert (ppo["nqu_difference_ci95"], ppo["tied"]) == ("0.0", "1.0")
    assert float(uniform["nqu_difference"]) == pytest.approx((nqu_of(4) - scores).mean())
    rows = list(csv.DictReader(io.StringIO(Path("out/draws.csv").read_text())))
    assert [row["run"] for row in rows[::3]] == ["", "2", "10", "'=1"]
    assert [float(row["against_nqu"]) for row in rows[:3]] == pytest.approx(scores.mean(axis=0))

    before = {path: path.read_bytes() for path in Path("out/results").iterdir()}
    train("runs/*_&", 4, nqu=(0.2, 0.1, 0.0))
    frame = baselines.compare("uniform", "hs", against="ppo=runs/*", draws=3, jobs=1, out="out")
    notes = capfd.readouterr().err
    assert "12 of 15 results are there already" in notes
    assert "trained for 100 to 200 timesteps" in notes
    assert before.items() < {p: p.read_bytes() for p in Path("out/results").iterdir()}.items()
    assert frame[frame.run == "*_&"].nqu.tolist() == pytest.approx(nqu_of(4))

    shutil.rmtree("runs")
    results = storage.load(Path("out"), pytest.fail)
    summary = summarise(results)
    assert render(printout(summary.results), "table") == frame.attrs["table"]
    assert json.loads(render(printout(summary.results), "json"))["results"][1]["best_seed"] == "*_&"
    assert r"*best: \*\_&amp;*" in render(printout(summary.results), "markdown")
    assert r"\emph{best: {*}\_\&}" in render(printout(summary.results), "latex")
    (picture,) = score_figures.learning_curves(results)
    (line,) = picture.figure.axes[0].lines
    (band,) = picture.figure.axes[0].collections
    assert line.get_xydata() == pytest.approx(np.array([[0, 0.5], [100, 0.25]]))
    corners = {tuple(corner) for corner in band.get_paths()[0].vertices}
    assert corners == {(0, 0.2), (0, 0.7), (100, 0.1), (100, 0.6)}


@pytest.mark.slow
def test_one_failed_seed_takes_the_mean_away_and_is_named(runs):
    with pytest.raises(baselines.PolicyError, match=r"ppo \[1\] failed on draw 0") as raised:
        baselines.compare({"ppo": ["runs/2", lambda _: None]}, "hs", draws=2, jobs=1)
    (row,) = raised.value.results.attrs["summary"]
    assert (row["status"], row["nqu"], row["best_seed"]) == ("failed", None, None)


def test_a_pattern_matches_folders_and_models_under_lasting_labels(tmp_path):
    root = tmp_path / "runs [old]"
    for name in ("a-1/model.zip", "a-2/model.zip", "a-3.ZIP", "a-4.log"):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    named = {"all": root / "a-*", "zips": f"{root}/a-[12]/model.zip", "one": str(root)}
    singles, labels = expand(named)
    assert labels == {"all": ("a-1", "a-2", "a-3.ZIP"), "zips": ("a-1/model.zip", "a-2/model.zip")}
    assert (singles["all [a-2]"], singles["one"]) == (str(root / "a-2"), str(root))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("ppo=runs/none-*", "no training run's folder or .zip file matches 'runs/none-*'"),
        ("ppo=runs/2*", "ppo [2] and ppo [2-copy] are the same agent"),
        ("ppo=runs/1*,ppo [10]=uniform", "two policies are called 'ppo [10]'"),
    ],
)
def test_seeds_that_would_mislead_are_refused(runs, capsys, policy, message):
    shutil.copytree("runs/2", "runs/2-copy")
    assert main(["--policy", policy]) == 2
    assert message in capsys.readouterr().err


def test_a_pattern_that_the_shell_expanded_gets_a_hint(runs, capsys):
    with pytest.raises(SystemExit):
        main(["--policy", "runs/10", "runs/2"])
    assert "put a pattern in quotes" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text", ["", "nqu\n1", "timesteps,nqu\n0,nan", "timesteps,nqu\n0,1\n5", "timesteps\n5\n0"]
)
def test_a_damaged_learning_curve_is_left_out_with_a_note(runs, capsys, text):
    Path("runs/2/learning-curve.csv").write_text(text)
    assert list(learning_curves({"bad": "runs/2", "good": "runs/10", "other": "bw"})) == ["good"]
    assert "leaves that curve out" in capsys.readouterr().err


def test_each_draw_records_the_power_and_jains_index(measured):
    lean = sat_env.Allocation([2] * 6)
    (row,) = measured({"lean": lambda _: lean}, draws=1).frame().itertuples()
    outcome = sat_env.score(sat_env.draw("hs", 10**9), lean)
    assert (row.power_w, row.jain_index) == (outcome.power_w, outcome.jain_index)
