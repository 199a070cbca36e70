"""Training on the user's traffic, reward and observation, and acting with that observation."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from tolerances import SINGLE_PRECISION

import agents
import sat_env
from agents.stored import read_arrays
from agents.train import main
from agents.training import loop
from agents.training.batches import Scales
from agents.training.curve import VALIDATION_SEED, validate
from agents.training.folder import read_run
from agents.training.learner import Learner

pytestmark = pytest.mark.usefixtures("small_stages")

FIXTURES = Path(__file__).parents[1] / "fixtures"
SOURCE = """\
import numpy as np
import sat_env

def ships(random, system):
    places = random.uniform((0, -30), (500, 30), (random.integers(5, 15), 2))
    return sat_env.Snapshot.from_users(places, 25, system)

def energy(snapshot, allocation, outcome):
    return -outcome.nqu - outcome.power_w / 200

def huge(*step):
    return 1e12 + 1e9 * energy(*step)

def tiny(*step):
    return 1e-20 * energy(*step)

def load(snapshot):
    demand = np.bincount(snapshot.cell, snapshot.demand_mbps, 6)
    return np.stack([demand * 1e6, (demand > 50) * 1e-6])

def noisy(snapshot):
    return np.random.default_rng().random(3)

def broken(snapshot, allocation, outcome):
    return float("nan")

def unseeded(random, system):
    return sat_env.Snapshot.from_users(system.beam_centres_km, np.random.uniform(1, 9), system)

def lucky(*step):
    return energy(*step) + 1e-9 * np.random.random()

def few(random, system):
    places = np.c_[random.uniform(0, 500, 60), random.normal(0, 12, 60)]
    return sat_env.Snapshot.from_users(places, random.uniform(5, 15, 60), system)

def unmet(snapshot, allocation, outcome):
    return -outcome.nu

def day(random, system):
    draws = [sat_env.draw('hs', random.integers(99), system) for _ in range(5)]
    return draws[: random.integers(2, 6)]
"""


@pytest.fixture(autouse=True)
def own(small_stages):
    Path("own.py").write_text(SOURCE)
    exec(SOURCE, functions := {})
    return functions


def train(flags):
    return main(f"--traffic own.py:ships {flags}".split())


@pytest.mark.slow
def test_an_agent_learns_to_save_power_and_its_records_follow_the_reward(own, capsys):
    flags = "--set timesteps=1024 stage=512 slots=64 learning_rate=0.03"
    assert train(f"--reward own.py:energy {flags} --out run") == 0
    agent = agents.load("run")
    draws = [sat_env.draw(own["ships"], VALIDATION_SEED + i) for i in range(64)]
    outcomes = [sat_env.score(each, agent(each)) for each in draws]
    assert np.mean([each.power_w for each in outcomes]) < 100
    reward = np.mean([own["energy"](None, None, each) for each in outcomes])
    assert reward > -0.5  # The whole budget of power alone costs 1.
    table = np.genfromtxt("run/learning-curve.csv", delimiter=",", names=True)
    assert table.dtype.names == ("timesteps", "seconds", "nqu", "reward")
    assert table["reward"][-1] == pytest.approx(reward, rel=1e-5)
    assert table["nqu"][-1] == pytest.approx(np.mean([o.nqu for o in outcomes]), abs=1e-5)
    words = capsys.readouterr().out.split()
    assert (words[:2], float(words[2])) == (["Reward", "(energy)"], pytest.approx(reward, 1e-4))
    assert Path("run/learning-curve.png").exists()


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize("flags", ["--steps 2", "--algo sac"])
@pytest.mark.slow
def test_what_is_learnt_does_not_depend_on_the_rewards_scale(flags, monkeypatch):
    monkeypatch.setattr("agents.training.batches._SURVEY_DRAWS", 4)
    monkeypatch.setattr("agents.problems.allocation._VALIDATION_DECISIONS", 2)
    learnt = []
    for reward in ("huge", "tiny"):
        assert train(f"{flags} --reward own.py:{reward} --timesteps 128 --out {reward}") == 0
        learnt.append(read_arrays(Path(reward, "weights.npz")))
    for name, weights in learnt[0].items():
        np.testing.assert_allclose(weights, learnt[1][name], atol=1e-5)


@pytest.mark.usefixtures("no_picture")
@pytest.mark.slow
def test_resuming_refuses_a_changed_function_and_otherwise_repeats_the_run(monkeypatch, capsys):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("agents.training.batches._SURVEY_DRAWS", 4)
    monkeypatch.setattr("agents.problems.allocation._VALIDATION_DECISIONS", 4)
    sizes = "timesteps=32 stage=16 slots=16 rollout=16"
    flags = f"--reward own.py:energy --observation own.py:load --set {sizes}"
    assert train(f"{flags} --out whole") == 0
    with monkeypatch.context() as patch:
        patch.setattr(loop, "_log", stop)
        assert train(f"{flags} --out broken") == 130
    Path("own.py").write_text(SOURCE.replace("/ 200", "/ 100"))
    assert main(["--resume", "broken"]) == 2
    assert "has changed since the run began" in capsys.readouterr().err
    Path("own.py").write_text(SOURCE)
    assert main(["--resume", "broken"]) == 0
    assert Path("broken/weights.npz").read_bytes() == Path("whole/weights.npz").read_bytes()

    assert main(["--from", "whole"]) == 2
    assert "repeat the scenario's flags of: python" in capsys.readouterr().err
    assert train("--from whole") == 2
    assert "--observation FILE.py:load" in capsys.readouterr().err
    assert train(f"--from whole {flags} --out longer") == 0
    before, after = (Path(f, "learning-curve.csv").read_text().split() for f in ("whole", "longer"))
    assert float(after[1].split(",")[3]) == pytest.approx(float(before[-1].split(",")[3]), 1e-5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--reward own.py:broken", "own.py, line 24) returned NaN"),
        ("--observation own.py:noisy", "depend on the snapshot alone"),
        ("--observation own.py:load --set network=row", "reads the built-in features"),
        ("--observation own.py:load --from ppo-joint", "leave out --from"),
        ("--control user", "users"),
        ("--traffic own.py:unseeded", "from the generator that it is given"),
        ("--traffic own.py:unseeded --problem hopping", "from the generator that it is given"),
        ("--reward own.py:lucky", "own.py, line 30) gave different answers"),
        ("--traffic own.py:day --steps 9 --set slots=8 rollout=8 stage=8", "only the first 1 of"),
    ],
)
def test_a_faulty_function_is_refused_before_a_folder_is_made(flags, message, capsys):
    assert train(flags) == 2
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


@pytest.mark.parametrize("algorithm", ["ppo", "td3", "dqn"])
@pytest.mark.slow
def test_features_of_any_scale_are_standardised_in_the_stored_network(algorithm, monkeypatch):
    monkeypatch.setattr("agents.train._train", lambda *args: None)
    monkeypatch.setattr("agents.training.batches._SURVEY_DRAWS", 12)
    assert train(f"--algo {algorithm} --observation own.py:load --timesteps 128 --out run") == 0
    learner = Learner(read_run(Path("run")), 1, loop.Logger(None, []))
    learner.learn_stage()
    seen = learner.env.reset()
    actor = learner.actor()
    expected = learner.model.predict(seen, deterministic=True)[0]
    np.testing.assert_allclose(actor(seen), expected, atol=1e-5)
    # Each feature, of order 1e7 or 1e-6, moves the first layer about as much as any other.
    effect = np.abs(actor.weights()["layers.0.weight"]).mean(0) * seen.reshape(32, -1).std(0)
    assert effect.max() < 10 * np.median(effect) < 10


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize("traffic", ["day.npz", "day.py:day"])
@pytest.mark.slow
def test_a_replay_is_trained_and_validated_to_its_end(traffic, own, monkeypatch):
    monkeypatch.setattr("agents.problems.allocation._VALIDATION_DECISIONS", 1)
    day = [sat_env.draw(own["ships"], seed) for seed in range(40)]
    sat_env.save_snapshots("day.npz", day)
    Path("day.py").write_text(
        "import sat_env\nDAY = sat_env.load_snapshots('day.npz')\nday = lambda *_: DAY\n"
    )
    flags = f"--traffic {traffic} --steps 50 --set slots=8 timesteps=64 --out run"
    assert main(flags.split()) == 0
    assert read_run(Path("run")).settings.stage == 8 * 40
    agent = agents.load("run")
    episode = sat_env.Episode(day)
    nqu = np.mean([episode.step(agent(episode.snapshot)).nqu for _ in day])
    last = Path("run/learning-curve.csv").read_text().split()[-1]
    assert float(last.split(",")[2]) == pytest.approx(nqu, abs=2e-6)


@pytest.fixture
def begin(monkeypatch):
    """Record a run without training it, and return its run."""
    monkeypatch.setattr("agents.train._train", lambda *args: None)

    def run_of(flags):
        assert train(f"{flags} --out run") == 0
        return read_run(Path("run"))

    return run_of


@pytest.mark.slow
def test_validation_counts_each_step_of_a_replay_once(own, begin, monkeypatch):
    monkeypatch.setattr("agents.problems.allocation._VALIDATION_DECISIONS", 20)
    run = begin("--traffic own.py:day --steps 100 --set slots=8")
    means = []
    lengths = []
    even = sat_env.Allocation([4] * 6)
    slots = 20 // len(own["day"](np.random.default_rng(0), sat_env.System()))
    for seed in range(VALIDATION_SEED, VALIDATION_SEED + slots):
        lengths.append(len(own["day"](np.random.default_rng(seed), sat_env.System())))
        episode = sat_env.Episode(own["day"], seed)
        means.append(np.mean([episode.step(even).nqu for _ in range(lengths[-1])]))
    assert len(set(lengths)) > 1
    assert validate(run, None) == pytest.approx((np.mean(means), -np.mean(means)), rel=1e-5)


@pytest.mark.parametrize("reward", ["nu", "proportional-fair", "own.py:unmet", "nu --payload map"])
def test_rounding_does_not_set_the_scale_of_a_reward(reward, begin, monkeypatch):
    monkeypatch.setattr("agents.training.batches._SURVEY_DRAWS", 4)
    assert 0.01 < Scales.of(begin(f"--traffic own.py:few --reward {reward}")).reward_unit < 100


READERS = """
def factor(name):
    with open(name) as file:
        return float(file.read())
def traffic(random, system):
    last = sat_env.Snapshot.from_users([[0, 0]], 25 * factor("traffic"), system)
    return [ships(random, system), last]
def reward(*step):
    return energy(*step) * factor("reward")
def observation(snapshot):
    return load(snapshot) * factor("observation")
"""


@pytest.mark.slow
def test_resuming_refuses_a_function_whose_data_changed(begin, capsys):
    Path("data.py").write_text(SOURCE + READERS)
    roles = ("traffic", "reward", "observation")
    for role in roles:
        Path(role).write_text("1")
    run = begin(" ".join(f"--{role} data.py:{role}" for role in roles) + " --steps 2")
    loop._describe_agent(Path("run"), run, "", {})
    for role in roles:
        Path(role).write_text("1.01")
        assert main(["--resume", "run"]) == 2
        assert f"the {role} function {role} (" in capsys.readouterr().err
        Path(role).write_text("1.00000001")  # As on another machine.
    assert main(["--resume", "run"]) == 0
    Path("reward").write_text("2")
    record = json.loads(Path("run/run.json").read_text())
    del record["sample"]  # As in an older run.
    Path("run/run.json").write_text(json.dumps(record))
    assert main(["--resume", "run"]) == 0


def test_a_sample_that_was_stored_earlier_still_resumes_and_a_damaged_one_is_named(begin, capsys):
    begin("--reward own.py:energy")
    record = json.loads(Path("run/run.json").read_text())
    earlier = json.loads((FIXTURES / "sample.json").read_text())
    for sample, status in [(earlier, 0), ({"traffic": [[1], []]}, 2)]:
        Path("run/run.json").write_text(json.dumps(record | {"sample": sample}))
        assert main(["--resume", "run"]) == status
    assert "run.json: its sample is not a table" in capsys.readouterr().err


def demand_and_carriers(snapshot):
    """The observation of the fixture, which has four beams and episodes."""
    held = np.zeros(4) if snapshot.in_force is None else snapshot.in_force.allocation.carriers
    return np.stack([np.bincount(snapshot.cell, snapshot.demand_mbps, 4), held])


def test_format_2_acts_as_it_did_with_any_function_that_gives_the_same_values():
    Path("other.py").write_text(
        "import numpy as np\n"
        "def see(s):  # Other code, with another machine's rounding.\n"
        "    demand = [s.demand_mbps[s.cell == b].sum() * (1 + 2e-7) for b in range(4)]\n"
        "    return [demand, s.in_force.allocation.carriers if s.in_force else [0] * 4]\n"
    )
    recorded = json.loads((FIXTURES / "actions.json").read_text())["observing"]
    for function in (demand_and_carriers, "other.py:see"):
        agent = pickle.loads(pickle.dumps(agents.load(FIXTURES / "observing", function)))
        snapshot = sat_env.draw("hs", 0, agent.system)
        action, _ = agent.predict(demand_and_carriers(snapshot))
        assert action == pytest.approx(recorded["action"], **SINGLE_PRECISION)
        np.testing.assert_allclose(agent(snapshot).amplifier_power_w, recorded["power_w"], 1e-4)
    assert agents.files_of(FIXTURES / "observing")[-1].name == "probes.npz"


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (None, "demand_and_carriers, and cannot act without it"),
        (lambda s: demand_and_carriers(s) * 1.001, r"functions\.py, line \d+\) returns .* at"),
        (lambda s: demand_and_carriers(s) * [[1], [0]], r"returns 0 at \[1, 0\]"),
        (lambda s: demand_and_carriers(s).ravel(), r"shape \(8,\), not \(2, 4\)"),
        (lambda s: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_an_agent_refuses_to_act_without_its_observation(function, message):
    with pytest.raises(ValueError, match=message):
        agents.load(FIXTURES / "observing", observation=function)


def test_an_agent_needs_its_own_probes():
    folder = shutil.copytree(FIXTURES / "observing", Path("run"))
    arrays = read_arrays(folder / "probes.npz")
    np.savez(folder / "probes.npz", version=1, **arrays | {"values": arrays["values"] * 2})
    with pytest.raises(ValueError, match="belongs to another agent"):
        agents.load(folder, lambda snapshot: demand_and_carriers(snapshot) * 2)
    (folder / "probes.npz").unlink()
    with pytest.raises(ValueError, match=r"probes\.npz: it is missing"):
        agents.load(folder, demand_and_carriers)


def test_an_agent_without_an_observation_function_ignores_one():
    snapshot = sat_env.draw("hs", 0)
    plain = agents.load("ppo-joint")
    handed = agents.load("ppo-joint", lambda _: 1 / 0)
    assert np.array_equal(plain(snapshot).amplifier_power_w, handed(snapshot).amplifier_power_w)


@pytest.mark.usefixtures("no_picture")
def test_a_run_of_format_2_resumes():
    folder = shutil.copytree(FIXTURES / "extended", Path("run"))
    assert main(["--resume", "run"]) == 0
    table = np.genfromtxt(folder / "learning-curve.csv", delimiter=",", names=True)
    assert table["timesteps"].tolist() == [0, 64, 128]
    assert table["reward"] == pytest.approx(read_arrays(folder / "checkpoint.npz")["curve"][:, 3])
