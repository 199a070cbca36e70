"""The researcher's own traffic, reward and observation in the environments."""

import inspect
import pickle

import gymnasium
import numpy as np
import pytest
from custom_parts import fleet, listed, thrift
from gymnasium.envs.registration import EnvSpec

import sat_env
from sat_env import Dynamics, System, draw
from sat_env.model.user_code.user_function import UserFunction

ONE_STEP = "sat_env:BeamRow-v0"
DYNAMIC = "sat_env:BeamRowDynamic-v0"
GRID = "sat_env:BeamGrid-v0"
PATCH = System.preset("3gpp", layout=sat_env.BeamLayout.hexagonal(2, 3, 100))
RAIN = Dynamics(rain_median_db=2, leave_probability=0.3)


def action_at(env, step):
    return np.sin(1 + step + np.arange(env.action_space.shape[0]) * (step + 2)) * 0.8


def play(env, steps=6):
    seen = []
    for step in range(steps):
        observation, reward, terminated, truncated, info = env.step(action_at(env, step))
        seen += [reward, terminated, truncated, *info.values(), *observation.ravel()]
        if terminated or truncated:
            seen += list(env.reset()[0].ravel())
    return seen


@pytest.mark.parametrize(
    ("name", "keywords"),
    [(ONE_STEP, {}), (DYNAMIC, {"dynamics": RAIN, "max_episode_steps": 3}), (GRID, {})],
)
def test_a_function_that_repeats_the_built_in_reward_changes_nothing(name, keywords):
    def played(**parts):
        env = gymnasium.make(name, system=PATCH if name == GRID else None, **keywords, **parts)
        given = {"snapshot": fleet(np.random.default_rng(0), env.unwrapped.system)}
        seen = list(env.reset(seed=2)[0]) + play(env, 7)
        return seen + list(env.reset(options=given)[0]) + play(env, 4)

    assert played(reward=lambda snapshot, allocation, outcome: -outcome.nqu) == played()


@pytest.mark.parametrize("traffic", ["hs", fleet])
@pytest.mark.parametrize(
    ("reward", "formula"),
    [
        ("nqu", lambda asked, got, watts: -((asked - got) ** 2).sum() / (asked**2).sum()),
        ("nu", lambda asked, got, watts: got.sum() / asked.sum() - 1),
        ("min-rate", lambda asked, got, watts: got.min()),
        ("proportional-fair", lambda asked, got, watts: np.log(1 + got).mean()),
        (
            "nqu-power",
            lambda asked, got, watts: -((asked - got) ** 2).sum() / (asked**2).sum() - watts / 1000,
        ),
    ],
)
def test_a_built_in_reward_follows_its_formula(reward, formula, traffic):
    env = gymnasium.make(ONE_STEP, traffic=traffic, reward=reward).unwrapped
    env.reset(seed=0)
    action = np.r_[np.zeros(6), -0.5, 0.1, -0.2, np.zeros(5)]
    snapshot = env.snapshot
    allocation = env.decode(action)
    rates = sat_env.score(snapshot, allocation).rate_mbps
    watts = sum(allocation.amplifier_power_w)
    _, got, _, _, info = env.step(action)
    assert type(got) is float
    assert got == pytest.approx(formula(snapshot.demand_mbps, rates, watts))
    assert info["power_w"] == pytest.approx(watts)
    assert info["jain_index"] == pytest.approx(1 / (1 + (rates.std() / rates.mean()) ** 2))


def test_a_function_gets_the_seeds_generator_and_later_episodes_differ():
    env = gymnasium.make(ONE_STEP, traffic=fleet).unwrapped
    expected = fleet(np.random.default_rng(7), System()).positions_km
    env.reset(seed=7)
    assert np.array_equal(env.snapshot.positions_km, expected)
    assert np.array_equal(draw(fleet, 7).positions_km, expected)
    assert len({env.reset()[0].tobytes() for _ in range(20)}) == 20


def test_a_fixed_set_is_visited_in_order_from_the_seed_and_brings_its_system():
    snapshots = [fleet(np.random.default_rng(seed), PATCH) for seed in range(3)]
    env = gymnasium.make(GRID, traffic=snapshots).unwrapped
    visited = []
    for seed in (1, None, None, None):
        env.reset(seed=seed)
        visited.append(snapshots.index(env.snapshot))
    assert visited == [1, 2, 0, 1]
    assert [draw(snapshots, 8 * 10**9 + i) for i in range(3)] == snapshots


def test_a_replay_is_truncated_at_its_last_snapshot_and_still_renders():
    day = listed()
    env = gymnasium.make(DYNAMIC, traffic=day, render_mode="ansi")
    seen = []
    env.reset(seed=2)
    for snapshot in day:
        assert np.array_equal(env.unwrapped.snapshot.positions_km, snapshot.positions_km)
        *_, terminated, truncated, info = env.step(np.zeros(15))
        seen.append((terminated, truncated))
        assert env.render().startswith(f"NQU {info['nqu']:.4f}")
    assert seen == [(False, False), (False, False), (False, True)]
    with pytest.raises(ValueError, match="3 snapshots, so its episode has ended"):
        env.step(np.zeros(15))


def test_traffic_can_change_between_built_in_and_own_while_an_episode_runs():
    env, undisturbed = (gymnasium.make(DYNAMIC, traffic="hs").unwrapped for _ in range(2))
    for each in (env, undisturbed):
        each.reset(seed=0)
    env.traffic = fleet
    assert env.traffic is fleet
    assert play(env, 2) == play(undisturbed, 2)
    env.reset(seed=4)
    assert np.array_equal(env.snapshot.demand_mbps, draw(fleet, 4).demand_mbps)
    env.traffic = "hs"
    assert np.array_equal(env.reset(seed=1)[0], undisturbed.reset(seed=1)[0])


def test_files_may_name_the_parts_and_a_spec_keeps_them(tmp_path):
    source = "from sat_env import Snapshot\nimport numpy as np\n"
    (tmp_path / "mine.py").write_text(source + "".join(map(inspect.getsource, (fleet, thrift))))
    sat_env.save_snapshots(tmp_path / "set.npz", listed())
    named = {"traffic": f"{tmp_path}/mine.py:fleet", "reward": f"{tmp_path}/mine.py:thrift"}
    for keywords, same in [
        (named, {"traffic": fleet, "reward": thrift}),
        ({"traffic": tmp_path / "set.npz"}, {"traffic": listed()}),
        ({"traffic": listed()}, {"traffic": str(tmp_path / "set.npz")}),
    ]:
        env = gymnasium.make(EnvSpec.from_json(gymnasium.make(ONE_STEP, **keywords).spec.to_json()))
        other = gymnasium.make(ONE_STEP, **same)
        assert np.array_equal(env.reset(seed=1)[0], other.reset(seed=1)[0])
        assert play(pickle.loads(pickle.dumps(env))) == play(other)


FAULTY = """\
import numpy as np, sat_env
def divide(*_):
    return 1 / 0
def nothing(*_): pass
def nan(*_): return float("nan")
def text(*_): return "1.5"
def several(*_): return np.array([1.0, np.nan])
def huge(*_): return [1e39]
def demands(snapshot): return snapshot.demand_mbps
def elsewhere(random, system): return sat_env.draw(system=sat_env.System(beams=4))
def mixed(random, system): return [sat_env.draw(), None]
def unplaced(random, system):
    return sat_env.Snapshot.from_users([(np.nan, 0)])
def alone(snapshot): return 0
def varying(random, system): return sat_env.Snapshot.from_users([(0, 0)] * random.integers(1, 9))
"""


@pytest.mark.parametrize(
    ("role", "name", "line", "cause"),
    [
        *((role, "divide", 3, "raised ZeroDivisionError") for role in ("traffic", "reward")),
        ("observation", "divide", 3, "raised ZeroDivisionError"),
        *((role, "nothing", 4, "returned None") for role in ("traffic", "reward", "observation")),
        ("reward", "nan", 5, "returned NaN"),
        *((role, "text", 6, "of type str") for role in ("traffic", "reward", "observation")),
        ("reward", "several", 7, r"shape \(2,\), not one number"),
        ("observation", "several", 7, r"NaN at \[1\]"),
        ("observation", "huge", 8, "not a finite float32"),
        ("observation", "demands", 9, r"returned shape \(\d+,\), where it had returned"),
        ("traffic", "elsewhere", 10, "another system: beams is 4, not 6"),
        ("traffic", "mixed", 11, "item 1 of the snapshots"),
        ("traffic", "unplaced", 13, "positions_km must be finite"),
        ("reward", "alone", 14, r"must take \(snapshot, allocation, outcome\)"),
        ("traffic", "varying", 15, "control='user' needs one number of users"),
    ],
)
def test_a_faulty_function_is_named_with_its_file_and_line(role, name, line, cause, tmp_path):
    def run():
        keywords = {"traffic": fleet, role: f"{tmp_path}/faulty.py:{name}"}
        env = gymnasium.make(ONE_STEP, control="user" if name == "varying" else "beam", **keywords)
        env.reset(seed=1)
        play(env)

    (tmp_path / "faulty.py").write_text(FAULTY)
    place = rf"{role} function {name} \(.*faulty.py, line {line}\)"
    with pytest.raises(ValueError, match=f"{place}.*{cause}"):
        run()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reward": "min_rate"}, "did you mean 'min-rate'"),
        ({"reward": 3}, "reward must be a function"),
        ({"observation": "loads"}, "FILE.py:FUNCTION"),
        ({"traffic": "ships.py"}, "name the function too"),
        ({"traffic": "absent.py:ships"}, "no traffic file"),
        ({"traffic": "broken.py:ships"}, r"SyntaxError.*broken.py, line 2"),
        ({"traffic": "empty.py:ships"}, "unknown function 'ships'"),
        ({"traffic": []}, "empty list"),
        ({"traffic": listed(), "control": "user"}, r"from \d+ to \d+ users"),
        ({"traffic": listed(), "system": System(beams=8)}, "another system: beams is 6, not 8"),
    ],
)
def test_a_mistaken_keyword_is_refused_at_once(keywords, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.py").write_text("\ndef ships(:\n")
    (tmp_path / "empty.py").write_text("")
    with pytest.raises((ValueError, TypeError), match=message):
        gymnasium.make(ONE_STEP, **keywords)


@pytest.mark.slow
def test_a_function_that_was_sent_to_a_worker_is_still_named_with_its_file():
    namespace = {}
    exec(compile(FAULTY, "notebook.py", "exec"), namespace)
    sent = pickle.loads(pickle.dumps(UserFunction("reward", namespace["divide"])))
    with pytest.raises(ValueError, match=r"divide \(notebook.py, line 3\) raised"):
        sent()


def test_a_files_system_is_not_overlooked_beside_snapshots(tmp_path):
    (tmp_path / "weak.toml").write_text("[system]\ntotal_power_w = 100")
    with pytest.raises(ValueError, match=r"total_power_w is 200\.0, not 100"):
        gymnasium.make(ONE_STEP, traffic=listed(), config=tmp_path / "weak.toml")


def test_an_assigned_reward_holds_from_the_next_reset_but_a_subclass_keeps_the_name():
    env = gymnasium.make(ONE_STEP)
    env.set_wrapper_attr("reward", "min-rate")
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.zeros(14))
    assert reward == info["min_rate_mbps"]
    env.unwrapped.reward = reward
    mine = type("Mine", (type(env.unwrapped),), {"__module__": "mine"})()
    mine.reward = "sparse"
    assert (env.unwrapped.reward, mine.reward) == (reward, "sparse")


def test_draw_says_how_to_use_a_file():
    with pytest.raises(ValueError, match="load_snapshots"):
        draw("day.npz")
