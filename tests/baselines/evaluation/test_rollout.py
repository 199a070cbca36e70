"""A rollout scores what a loop written by hand does, whatever it wraps its environment in."""

import contextlib
import copy
import functools
import itertools

import gymnasium
import numpy as np
import pytest
from distributed import LocalCluster
from gymnasium import spaces, wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import baselines
import sat_env
from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import Watchdog
from baselines.evaluation.problems import EVALUATED_PROBLEMS
from baselines.evaluation.study.failures import FunctionFault, PolicyFault
from baselines.evaluation.study.study import RunSettings, Selection, Study
from sat_env.model.problems import PROBLEMS, Scenario
from sat_env.model.user_code.source import FunctionSource
from sat_env.model.user_code.user_function import UserFunction

FIRST_SEED = 10**9
GRID = sat_env.System.preset("3gpp", beams=7)
RAIN = sat_env.Dynamics(rain_median_db=1.0)
# Each id, with the scenario that leads to it.
SCENARIOS = {
    "BeamRow-v0": {},
    "BeamRowDynamic-v0": {"steps": 5, "dynamics": RAIN},
    "BeamGrid-v0": {"system": GRID},
    "BeamGridDynamic-v0": {"system": GRID, "steps": 5},
    "BeamHopping-v0": {"hopping": sat_env.Hopping(load=0.9), "steps": 40},
}


def record_of(policy, draw=0, traffic="hs", steps=None, system=None, dynamics=None, hopping=None):
    """Measure one draw in this process, as a worker does."""
    problem = PROBLEMS["allocation" if hopping is None else "hopping"]
    scenario = Scenario(
        system or sat_env.System.preset(problem.preset),
        {"t": UserFunction("traffic", traffic) if callable(traffic) else traffic},
        dynamics or sat_env.Dynamics(),
        problem=problem,
        settings=hopping,
    )
    sources = {"p": FunctionSource(lambda: policy, "p")}
    evaluated = EVALUATED_PROBLEMS[problem.name]
    study = Study(scenario, evaluated, RunSettings(steps=steps), Selection(("p",)), sources, np.inf)
    measurer = Measurer(study, "p", Watchdog(2))
    measurer.check("t")
    measurer.warm_up("t", draw)
    return measurer.measure("t", draw)


def made(env_id, steps=None, traffic="hs", **keywords):
    return gymnasium.make(f"sat_env:{env_id}", steps, traffic=traffic, **keywords)


def play(env, act, seed=None):
    """The loop that a user would write. It returns the info of each step."""
    observation, _ = env.reset(seed=seed)
    infos = []
    done = False
    while not done:
        observation, _, terminated, truncated, info = env.step(act(observation))
        infos.append(info)
        done = terminated or truncated
    return infos


def assert_same_score(record, infos):
    if "loss" in record:
        expired = sum(info["expired_mbit"] for info in infos)
        arrived = sum(info["arrived_mbit"] for info in infos)
        assert record["loss"] == pytest.approx(expired / arrived, rel=1e-9)
        return
    for metric in ("nqu", "offered_gbps", "min_rate_mbps"):
        assert record[metric] == pytest.approx(np.mean([info[metric] for info in infos]), rel=1e-9)


def linear(env):
    """Return a policy whose every action depends on the whole observation."""
    shape = env.action_space.shape[0], spaces.flatdim(env.observation_space)
    weights = np.random.default_rng(0).normal(size=shape) / np.sqrt(shape[1])
    return lambda observation: np.tanh(weights @ np.ravel(observation))


class ThreeLevels(gymnasium.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = spaces.MultiDiscrete([3] * env.action_space.shape[0])

    def action(self, levels):
        return 0.5 * (np.asarray(levels) - 1)


def plain(env, seed=None):
    return play(env, linear(env), seed)


def stacked_frames(env, seed=None):
    return plain(wrappers.FrameStackObservation(env, 3), seed)


def scaled_reward(env, seed=None):
    return plain(wrappers.TransformReward(env, lambda reward: 100 * reward + 1), seed)


def multi_discrete(env, seed=None):
    env = ThreeLevels(env)
    model = PPO("MlpPolicy", env, seed=0)
    return play(env, lambda seen: model.predict(seen, deterministic=True)[0], seed)


def masks(env, seed=None):
    def allowed(env):
        busy = env.unwrapped.snapshot.cell[0] % 3
        return np.tile(np.arange(3) != busy, len(env.action_space))

    env = ActionMasker(ThreeLevels(env), allowed)
    model = MaskablePPO("MlpPolicy", env, seed=0)

    def act(seen):
        return model.predict(seen, action_masks=env.action_masks(), deterministic=True)[0]

    return play(env, act, seed)


def recurrent(env, seed=None):
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})
    state = None

    def act(seen):
        nonlocal state
        action, state = model.predict(seen, state, deterministic=True)
        return 300 * action  # An untrained model's actions are too small to matter.

    return play(env, act, seed)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", SCENARIOS)
@pytest.mark.parametrize(
    "loop", [plain, stacked_frames, scaled_reward, multi_discrete, masks, recurrent]
)
def test_a_rollout_scores_what_its_loop_does_by_hand(env_id, loop):
    scenario = SCENARIOS[env_id]
    by_hand = loop(made(env_id, **scenario), seed=FIRST_SEED + 3)
    assert_same_score(record_of(baselines.rollout(loop), 3, **scenario), by_hand)


def crowd(random, system):
    """A traffic function that also draws from the global generator."""
    users = 50 + np.random.randint(50)  # noqa: NPY002
    positions_km = system.beam_centres_km[0] + random.uniform(0, 60, (users, 2))
    return sat_env.Snapshot.from_users(positions_km, 40, system)


@pytest.mark.parametrize("env_id", SCENARIOS)
def test_the_loop_sees_the_users_of_a_traffic_function_that_it_is_scored_on(env_id):
    infos = []

    @baselines.rollout
    def loop(env):
        infos[:] = plain(env)

    assert_same_score(record_of(loop, 2, crowd, **SCENARIOS[env_id]), infos)


def cell_loads(snapshot):
    return np.bincount(snapshot.cell, minlength=6) / 100


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("BeamRow-v0", {"payload": "bw-map", "control": "user"}),
        ("BeamRowDynamic-v0", {"observation": cell_loads}),
        ("BeamHopping-v0", {"control": "weights"}),
    ],
)
def test_the_keywords_reach_the_environment(env_id, keywords):
    scenario = SCENARIOS[env_id]
    by_hand = plain(made(env_id, **scenario, **keywords), seed=FIRST_SEED)
    assert_same_score(record_of(baselines.rollout(**keywords)(plain), **scenario), by_hand)


def test_a_row_can_have_the_spaces_of_a_grid():
    by_hand = plain(made("BeamGrid-v0", system="paper"), seed=FIRST_SEED)
    assert_same_score(record_of(baselines.rollout(plain, grid=True)), by_hand)


def test_the_loop_is_shown_the_reward_that_it_asks_for():
    steps = []

    @baselines.rollout(reward="min-rate")
    def loop(env):
        env.reset()
        steps.append(env.step(np.zeros(14)))

    assert record_of(loop)["min_rate_mbps"] == pytest.approx(steps[0][1])


def test_sampled_actions_follow_the_draw():
    loop = baselines.rollout(lambda env: play(env, lambda _: env.action_space.sample()))
    assert record_of(loop)["nqu"] == record_of(loop)["nqu"]


@pytest.mark.parametrize("env_id", SCENARIOS)
def test_resets_before_the_start_and_after_the_end_are_harmless(env_id):
    @baselines.rollout
    def loop(env):
        act = linear(env)

        class Model:
            def predict(self, observations, **_):
                return act(observations)[None], None

        env.reset(seed=7)
        evaluate_policy(Model(), Monitor(env), n_eval_episodes=1)  # It resets at both ends.

    by_hand = plain(made(env_id, **SCENARIOS[env_id]), seed=FIRST_SEED)
    assert_same_score(record_of(loop, **SCENARIOS[env_id]), by_hand)


def take_steps(env, count):
    env.reset()
    for _ in range(count):
        env.step(np.zeros(env.action_space.shape))


def tries_again(env):
    take_steps(env, 2)
    plain(env)


def hides_that_it_tries_again(env):
    take_steps(env, 2)
    with contextlib.suppress(BaseException):
        env.reset()
    with contextlib.suppress(BaseException):
        env.step(np.zeros(env.action_space.shape))


def resets_for_ever(env):
    for seed in itertools.count():
        env.reset(seed=seed)


@pytest.mark.parametrize("env_id", ["BeamRowDynamic-v0", "BeamHopping-v0"])
@pytest.mark.parametrize(
    ("loop", "cause"),
    [
        (lambda env: take_steps(env, 4), "stopped early, after 4 of"),
        (lambda env: plain(wrappers.TimeLimit(env, 3)), "stopped early, after 3 of"),
        (lambda env: plain(made("BeamRow-v0")), "stopped early, after 0 of"),
        (tries_again, "reset its environment in mid-episode, after 2 of"),
        (hides_that_it_tries_again, "reset its environment in mid-episode"),
        (lambda env: [plain(env), plain(env)], "after the end of the episode"),
        (resets_for_ever, "more than 1,000 times"),
        (lambda env: env.reset(options={"snapshot": None}), "the evaluation draws the users"),
        (lambda env: setattr(env, "traffic", "ht"), "cannot change the traffic"),
        (lambda env: plain(copy.deepcopy(env)), "cannot be copied"),
        (lambda env: env.step(0), "call reset"),
        (lambda env: play(env, lambda _: [0.0]), "the action must have shape"),
    ],
)
def test_a_loop_that_breaks_a_rule_fails_by_name(env_id, loop, cause):
    with pytest.raises(PolicyFault, match=cause):
        record_of(baselines.rollout(loop), **SCENARIOS[env_id])


def test_traffic_that_ends_too_soon_is_not_blamed_on_the_loop():
    def short_day(random, system):
        return [crowd(random, system) for _ in range(2)]

    with pytest.raises(FunctionFault, match=r"short_day.*cannot last 5 steps"):
        record_of(baselines.rollout(plain), traffic=short_day, steps=5)


def test_a_loop_that_is_not_given_as_a_rollout_is_told_so():
    with pytest.raises(PolicyFault, match=r"needs the decorator @baselines\.rollout"):
        record_of(functools.partial(take_steps, count=1))
    with pytest.raises(PolicyFault, match=r"inside baselines\.rollout"):
        record_of(functools.partial(baselines.rollout(take_steps), count=1))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"traffic": "hs"}, "traffic is part of the scenario"),
        ({"max_episode_steps": 5}, "give baselines.compare steps="),
        ({"controls": "user"}, "control"),
    ],
)
def test_other_keywords_are_refused_at_once(keywords, message):
    with pytest.raises(TypeError, match=message):
        baselines.rollout(**keywords)


def test_a_keyword_of_the_other_problem_is_refused_before_any_draw():
    with pytest.raises(TypeError, match="'payload' belongs to the allocation environments"):
        record_of(baselines.rollout(plain, payload="bw"), **SCENARIOS["BeamHopping-v0"])


LOOP_FILE = """
import baselines

@baselines.rollout(payload="bw")
def mine(env):
    observation, _ = env.reset()
    assert not is_draw(env.unwrapped.snapshot, 1, "ht"), "draw 1 of ht"
    env.step(np.tanh(observation[:6]))
"""


@pytest.mark.slow
def test_a_rollout_in_a_file_is_saved_and_its_failure_can_be_replayed(write_policy, study, capsys):
    write_policy("loops.py", LOOP_FILE)
    with pytest.raises(baselines.PolicyError, match="failed on draw 1 of ht") as raised:
        baselines.compare("loops.py:mine", ["hs", "ht"], draws=2, jobs=1, out="saved")
    with pytest.raises(AssertionError, match="draw 1 of ht"):
        exec(str(raised.value).splitlines()[-1].strip(), dict(globals()))
    env = made("BeamRow-v0", payload="bw")
    by_hand = [play(env, lambda seen: np.tanh(seen[:6]), FIRST_SEED + i) for i in range(3)]
    words = "--policy loops.py:mine --traffic hs --draws 3 --jobs 1 --out saved"
    frame = study(*words.split()).frame()
    assert "2 of 3 results are there already" in capsys.readouterr().err
    assert frame.nqu.tolist() == pytest.approx([infos[0]["nqu"] for infos in by_hand])


@pytest.mark.slow
def test_rollouts_are_seeds_of_one_row_on_a_cluster():
    def loop(env, tilt):
        observation, _ = env.reset()
        truncated = False
        while not truncated:
            cells = observation.reshape(19, -1)
            observation, _, _, truncated, _ = env.step(cells[:, 0] + tilt * cells[:, 5])

    seeds = [baselines.rollout(functools.partial(loop, tilt=tilt)) for tilt in (1, 9)]
    local = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with LocalCluster(host="127.0.0.1", dashboard_address=None, **local) as cluster:
        options = {"problem": "hopping", "steps": 40, "cluster": cluster.scheduler_address}
        frame = baselines.compare({"mine": seeds}, "hs", draws=1, **options)
    assert frame.attrs["summary"][0]["seeds"] == 2
    for tilt, record in zip((1, 9), frame.to_dict("records"), strict=True):
        infos = play(
            made("BeamHopping-v0", 40),
            lambda seen, tilt=tilt: seen[::12] + tilt * seen[5::12],
            FIRST_SEED,
        )
        assert_same_score(record, infos)
