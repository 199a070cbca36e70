"""`--set`, the `[training]` table, `--seeds` and `--from`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import agents
import sat_env
from agents import run_settings
from agents.stored import read_arrays
from agents.train import main
from agents.training import loop
from agents.training.batches import TrainingVecEnv
from agents.training.folder import read_run
from agents.training.learner import Learner

pytestmark = pytest.mark.usefixtures("small_stages", "no_picture")

FIXTURES = Path(__file__).parents[1] / "fixtures"


def train(flags):
    return main(flags.split())


def weights(folder):
    return Path(folder, "weights.npz").read_bytes()


def curve_of(folder):
    return np.loadtxt(Path(folder, "learning-curve.csv"), delimiter=",", skiprows=1)


def interrupt(patch, checkpoints):
    """Press Ctrl-C after that many checkpoints."""
    left = iter(range(checkpoints - 1, -1, -1))

    def log(*_):
        if next(left) == 0:
            raise KeyboardInterrupt

    patch.setattr(loop, "_log", log)


@pytest.fixture
def model_of(monkeypatch):
    """Return the Stable-Baselines3 model that some flags make, untrained."""
    monkeypatch.setattr("agents.train._train", lambda *args: None)

    def build(flags):
        assert train(f"{flags} --out run") == 0
        return Learner(read_run(Path("run")), 1, loop.Logger(None, [])).model

    return build


def test_flags_override_the_table_and_both_reach_the_model(model_of):
    Path("a.toml").write_text("[training]\nwidth = 5\nepochs = 9\nnoise = [0.5, 0.1]\nslots = 24")
    ppo = model_of(
        "--config a.toml --steps 2 --set epochs=3 network=dense --set depth=4 clip-range=0.1 "
        "discount=0.9 gae_lambda=.5 max_grad_norm=7 group=4 timesteps=1e3 learning_rate=1e-4"
    )
    assert [layer.out_features for layer in ppo.policy.network.layers] == [5, 5, 5, 5, 15]
    assert (ppo.n_epochs, ppo.clip_range(1), ppo.gamma, ppo.gae_lambda) == (3, 0.1, 0.9, 0.5)
    assert (ppo.max_grad_norm, ppo.policy.group, ppo.learning_rate) == (7, 4, 1e-4)
    # The rollout of 64 and the batch of 32 were not given, so they fit themselves to the slots.
    assert (ppo.n_envs, ppo.n_steps, ppo.batch_size) == (24, 3, 24)
    recorded = read_run(Path("run")).settings
    assert (recorded.noise, recorded.timesteps) == ((0.5, 0.1), 1000)


@pytest.mark.parametrize(
    ("flags", "part", "key", "value"),
    [
        ("", "system", "users", 99),
        ("--steps 2", "dynamics", "carrier_cost", 0.5),
        ("--problem hopping --steps 12", "settings", "load", 0.9),
    ],
)
def test_set_takes_keys_of_the_scenario_too_and_a_resumed_run_has_them(
    flags, part, key, value, monkeypatch
):
    runs = []
    monkeypatch.setattr("agents.training.batches.try_out", lambda run: None)
    monkeypatch.setattr("agents.train._train", lambda folder, run, *_: runs.append(run))
    assert train(f"{flags} --set width=5 {key}={value} --out run") == 0
    assert train("--resume run") == 0
    assert [getattr(getattr(run.scenario, part), key) for run in runs] == [value, value]
    assert [run.settings.width for run in runs] == [5, 5]


def test_the_settings_of_replay_reach_the_model(model_of):
    sac = model_of("--algo sac --set replay_steps=5 random_steps=3 gradient_steps=7 entropy=0.5")
    assert (sac.buffer_size, sac.learning_starts, sac.gradient_steps) == (5 * 32, 3 * 32, 7)
    assert sac.ent_coef == 0.5


def test_help_gives_the_meaning_of_every_setting(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    lines = capsys.readouterr().out.partition("[training]:\n")[2].splitlines()
    assert [line.split()[0] for line in lines] == list(vars(run_settings.ONE_STEP["ppo"]))
    assert min(len(line.split()) for line in lines) > 2
    manual = (Path(__file__).parents[3] / "docs/training.md").read_text("utf-8")
    assert [name for name in run_settings.SETTINGS if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set widht=4", "nearest valid one is 'width'"),
        ("--set user=4", "nearest valid one is 'users'"),
        ("--set load=0.9", "use --problem hopping"),
        ("--set handover_cost=0.5", "add --steps"),
        ("--set gamma=0.9", "nearest valid one is 'discount'"),
        ("--config typo.toml", "typo.toml, in [training]: unknown setting 'lerning_rate'"),
        ("--config true.toml", "depth must be a whole number, not True"),
        ("--set algo=sac", "give --algo"),
        ("--set observation=mine.py:load", "give --observation"),
        ("--set skip-bad-rows=1", "give --skip-bad-rows"),
        ("--problem hopping --steps 20 --set slots=8 rollout=16 stage=9", "first 2 of their 20"),
        ("--set width", "KEY=VALUE"),
        ("--set width=4.5", "whole number"),
        ("--set width=2000", "from 1 to 1,024"),
        ("--set learning_rate=nan", "learning_rate must be from"),
        ("--set learning_rate=fast", "must be a number"),
        ("--set noise=1,2,3", "first and last"),
        ("--set entropy=0.1,0", "both its values"),
        ("--set network=dens", "did you mean 'dense'"),
        ("--set timesteps=5 --timesteps 6", "given twice"),
        ("--set slots=12", "multiple of group (8); try --set slots=16"),
        ("--set slots=16 rollout=24", "multiple of slots"),
        ("--set batch=48 rollout=64", "multiple of batch"),
        ("--set group=5", "must be even"),
        ("--set discount=0.9", "no effect without --steps"),
        ("--set epochs=2 --algo sac", "no effect on sac"),
        ("--set entropy=1 network=dense", "no effect on ppo with the dense"),
        ("--set random_steps=99 --algo td3", "fill the whole run"),
        ("--set network=row --algo td3", "is for ppo and a2c"),
        ("--set network=row --control user", "needs a row of beams"),
        ("--seeds 0,0", "twice"),
        ("--seeds a", "whole numbers"),
        ("--seeds 3-1", "the end of 3-1"),
        ("--seeds 0-99999", "at most 1,000"),
        ("--seeds 0,1 --seed 1", "only one"),
        ("--seeds 0,1 --out old", "old-seed1 already holds a run"),
        ("--seeds 0,1 --out .", "folders' names"),
        ("--from ppo-jiont", "did you mean 'ppo-joint'"),
        ("--from model.zip", "not a saved model"),
        ("--from ppo-joint --set width=9", "has width 48, but this run has 9"),
        ("--from ppo-joint --set network=dense", "has network row"),
        ("--from ppo-joint --steps 3", "leave out --steps"),
        ("--from ppo-dynamic", "add --steps"),
        ("--from ppo-joint --algo sac", "leave out --from"),
        ("--from ppo-joint --config five.toml", "has carriers_per_colour 4"),
        ("--from dense --beams 8", "has beams"),
        ("--resume old-seed1 --set width=3", "extend the run with --from"),
    ],
)
def test_a_mistake_is_refused_before_a_folder_is_made(flags, message, capsys):
    Path("typo.toml").write_text("[training]\nlerning_rate = 0.1")
    Path("true.toml").write_text("[training]\ndepth = true")
    Path("five.toml").write_text("[system]\ncarriers_per_colour = 5")
    shutil.copytree(FIXTURES / "row", "old-seed1")
    shutil.copytree(FIXTURES / "dense", "dense")
    before = set(Path().rglob("*"))
    assert train(flags) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), set(Path().rglob("*"))) == ("", 1, before)
    assert message in err


def test_weights_that_diverge_are_not_saved(monkeypatch, capsys):
    def diverge(model):
        with torch.no_grad():
            next(model.policy.parameters()).fill_(torch.nan)

    monkeypatch.setattr("stable_baselines3.PPO.train", diverge)
    assert train("--out run") == 2
    assert "diverged after 64 timesteps; start a run with a lower" in capsys.readouterr().err
    assert not Path("run/weights.npz").exists()


@pytest.mark.slow
def test_an_interrupted_set_of_seeds_ends_as_the_single_runs_do(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        interrupt(patch, checkpoints=2)
        assert train("--seeds 0,4-5 --timesteps 64 --out runs/ppo") == 130
    assert capsys.readouterr().err.endswith("--resume runs/ppo\n")
    assert not Path("runs/ppo-seed5/weights.npz").exists()
    assert train("--resume runs/ppo") == 0
    out, err = capsys.readouterr()
    names = [f"runs/ppo-seed{seed}" for seed in (0, 4, 5)]
    assert [line.partition(":")[0] for line in out.splitlines()] == names
    assert sorted(map(str, Path("runs").iterdir())) == names
    assert "ppo=runs/ppo-seed*" in err
    assert train("--seed 5 --timesteps 64 --out alone") == 0
    assert weights("alone") == weights(names[2]) != weights(names[1])


def test_a_set_without_out_gets_a_pattern_of_its_own(monkeypatch):
    monkeypatch.setattr("agents.train._train", lambda *args: None)
    assert train("--seed 7") == train("--seeds 0,1") == 0
    found = sorted(path.name for path in Path("runs").iterdir())
    assert found == ["ppo-joint-2-seed0", "ppo-joint-2-seed1", "ppo-joint-seed7"]


@pytest.mark.slow
def test_a_shipped_agent_is_a_start_on_a_longer_row():
    assert train("--from ppo-bw-map --beams 8 --traffic hs --timesteps 256 --out run") == 0
    agent = agents.load("run")
    system = sat_env.System(beams=8)
    assert (agent.payload, agent.system) == ("bw-map", system)
    draws = [sat_env.draw("hs", 1001 * 10**9 + i, system) for i in range(64)]
    uniform = np.mean([sat_env.score(s, sat_env.Allocation([4] * 8)).nqu for s in draws])
    first, last = curve_of("run")[:, 2]
    assert first < 0.8 * uniform
    assert last == pytest.approx(first, rel=0.02)
    assert json.loads(Path("run/agent.json").read_text())["version"] == 1


@pytest.mark.parametrize("flags", ["--set network=dense --steps 2", "--algo sac"])
@pytest.mark.slow
def test_an_extension_goes_on_from_the_end_with_new_draws_and_needs_no_source(flags, monkeypatch):
    seeds = []
    seed = TrainingVecEnv.seed
    monkeypatch.setattr(TrainingVecEnv, "seed", lambda *a: seeds.append(seed(*a)) or seeds[-1])
    assert train(f"{flags} --beams 4 --traffic whs --timesteps 320 --out first") == 0
    assert train("--from first --out whole") == 0
    # Each run seeds its model, and then each of its two stages.
    assert len(seeds) == 6
    assert not {*seeds[1], *seeds[2]} & {*seeds[4], *seeds[5]}
    assert curve_of("whole")[0, 2] == pytest.approx(curve_of("first")[-1, 2], abs=2e-6)
    with monkeypatch.context() as patch:
        interrupt(patch, checkpoints=1)
        assert train("--from first --out broken") == 130
    shutil.rmtree("first")
    assert train("--resume broken") == 0
    assert weights("broken") == weights("whole")


@pytest.mark.slow
def test_a_chain_of_extensions_lowers_the_learning_rate_once(capsys):
    assert train("--set learning_rate=0.01 noise=0.3,0.02 timesteps=64 --out a") == 0
    assert train("--from a --out b") == 0
    assert "another" not in capsys.readouterr().err
    assert train("--from b --traffic hs --out c") == 0
    assert "another scenario (traffic was mixed, now hs) than b" in capsys.readouterr().err
    last = read_run(Path("c")).settings
    assert (last.learning_rate, last.noise) == (pytest.approx(0.001), (0.02, 0.02))
    assert weights("b") != weights("a")
    assert read_arrays(Path("c/start.npz")).keys() == read_arrays(Path("b/weights.npz")).keys()


def test_an_algorithm_with_replay_starts_only_from_its_own_kind(capsys):
    assert train("--set network=dense timesteps=64 --out a") == 0
    assert train("--from a --algo td3 --out b") == 2
    assert "only from a run of td3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "flags", "beams"),
    [("", "--set epochs=2", 4), ("", "--set users=99", 6), ("[dynamics]\ncarrier_cost = 1", "", 6)],
)
def test_settings_alone_keep_the_scenario_of_the_start(more, flags, beams, monkeypatch):
    monkeypatch.setattr("agents.train._train", lambda *args: None)
    shutil.copytree(FIXTURES / "row", "first")
    record = json.loads(Path("first/run.json").read_text())
    record["recipe"]["scenario"]["system"]["beams"] = 4
    Path("first/run.json").write_text(json.dumps(record))
    Path("a.toml").write_text(f"[training]\nlearning_rate = 0.5\n{more}")
    assert train(f"--from first --config a.toml {flags} --out run") == 0
    run = read_run(Path("run"))
    assert (run.scenario.system.beams, run.settings.learning_rate) == (beams, 0.5)
