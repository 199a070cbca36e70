"""What every environment must do. The ids come from Gymnasium's registry, so a new one is tested.

An id is tested with its defaults, and with any keywords that `VARIANTS` and `SPACES` list for it.
"""

import copy
import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from custom_parts import fleet, listed, loads, thrift, voyage
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_equal

from sat_env import Dynamics, Hopping, System, draw
from sat_env.model.allocation import PAYLOADS

IDS = [
    env_id
    for env_id, spec in gymnasium.registry.items()
    if str(spec.entry_point).startswith("sat_env.")
]

PATCH = System.preset("3gpp", beams=7)
RAIN = Dynamics(rain_median_db=2, leave_probability=0.3)
PLAN = {"payload": "bw", "control": "plan"}

# Each of these takes another path through the code that steps an episode.
VARIANTS = {
    "BeamRow-v0": {
        "plans": PLAN,
        "all custom": {"traffic": fleet, "reward": thrift, "observation": loads},
        "a fixed set": {"traffic": listed(), "reward": "nqu-power"},
        "a reward by user": {"reward": thrift, "control": "user"},
    },
    "BeamRowDynamic-v0": {
        "plans": PLAN,
        "by user in rain": {"control": "user", "dynamics": RAIN},
        "a lasting draw in rain": {"traffic": fleet, "dynamics": RAIN, "reward": thrift},
        "a replay": {"traffic": listed(), "observation": loads},
    },
    "BeamGrid-v0": {
        "custom traffic": {"system": PATCH, "traffic": fleet, "reward": "proportional-fair"},
    },
    "BeamGridDynamic-v0": {
        "by user": {"system": PATCH, "control": "user"},
        "drawn episodes": {"system": PATCH, "traffic": voyage},
    },
    "BeamHopping-v0": {
        "weights and custom traffic": {"control": "weights", "traffic": fleet},
        "patterns": {"control": "pattern", "traffic": "hs"},
        "scores and powers": {"hopping": Hopping(flexible_power=True)},
        "weights with power": {"hopping": Hopping(flexible_power=True), "control": "weights"},
    },
}

# Each of these has other spaces, so the checkers see it too.
BOXES = [
    {"payload": payload, "control": control}
    for payload, control in itertools.product(PAYLOADS, ["beam", "user"])
]
SPACES = {
    "BeamRow-v0": BOXES,
    "BeamRowDynamic-v0": BOXES,
    "BeamGrid-v0": [keywords | {"system": PATCH} for keywords in BOXES],
    "BeamGridDynamic-v0": [keywords | {"system": PATCH} for keywords in BOXES],
}

SHORT_EPISODE = 3
EPISODE_STEPS = {"BeamHopping-v0": 13}  # Traffic expires only after the deadline of 10 slots.

CASES = [
    pytest.param(env_id, keywords, id=f"{env_id}, {name}")
    for env_id in IDS
    for name, keywords in {"defaults": {}, **VARIANTS.get(env_id, {})}.items()
]
SPACE_CASES = [
    pytest.param(env_id, keywords, id=f"{env_id}, {keywords['payload']} by {keywords['control']}")
    for env_id in IDS
    for keywords in SPACES.get(env_id, [])
]


def make_batch(env_id, **keywords):
    return gymnasium.make_vec(env_id, 3, threads=2, **keywords)


def pickled(value):
    return pickle.loads(pickle.dumps(value))


every_id = pytest.mark.parametrize("env_id", IDS)
every_case = pytest.mark.parametrize(("env_id", "keywords"), CASES)
single_and_batched = pytest.mark.parametrize("make", [gymnasium.make, make_batch])


def episode_steps(env_id):
    return EPISODE_STEPS.get(env_id, SHORT_EPISODE)


def play(env, steps=3):
    """Take the same random actions in any environment, and return all that comes back."""
    env.action_space.seed(0)
    results = []
    for _ in range(steps):
        results.append(env.step(env.action_space.sample()))
        _, _, terminated, truncated, _ = results[-1]
        if isinstance(env, gymnasium.Env) and (terminated or truncated):
            results.append(env.reset())
    return results


def reset_and_play(env, seed):
    return env.reset(seed=seed), play(env)


def info_at(info, env_index):
    """Return one environment's part of a vector environment's info."""
    part = {}
    for key, values in info.items():
        if not key.startswith("_") and info[f"_{key}"][env_index]:
            is_nested = isinstance(values, dict)
            part[key] = info_at(values, env_index) if is_nested else values[env_index]
    return part


def test_the_registry_has_the_ids_that_have_variants():
    assert IDS
    assert {*VARIANTS, *SPACES, *EPISODE_STEPS} <= set(IDS)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("env_id", "keywords"), CASES + SPACE_CASES)
def test_both_checkers_pass_without_a_warning(env_id, keywords):
    from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

    env = gymnasium.make(env_id, **keywords)
    # Drawing is the slow part, and does not depend on the spaces.
    check_env(env.unwrapped, skip_render_check=bool(keywords))
    if "observation" not in keywords:  # It has two dimensions, which that checker advises against.
        check_env_for_sb3(env)


@pytest.mark.slow
@every_id
def test_stock_ppo_trains_without_a_wrapper(env_id):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gymnasium.make(env_id), n_steps=64, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    after = model.learn(64).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (before != after).any()


@every_id
def test_a_seed_gives_the_users_of_its_draw_and_later_episodes_differ(env_id):
    env = gymnasium.make(env_id, traffic="hs").unwrapped
    first = reset_and_play(env, seed=3)
    observations = {env.reset()[0].tobytes() for _ in range(3)}
    assert len(observations) == 3
    assert_equal(reset_and_play(env, seed=3), first)
    env.reset(seed=3)
    assert_equal(env.snapshot.positions_km, draw("hs", 3, env.system).positions_km)


@single_and_batched
@every_id
def test_an_assigned_generator_decides_the_next_episodes(env_id, make):
    env = make(env_id)
    env.reset(seed=0)
    seen = []
    for seed in (1, 2, 1):
        env.np_random = np.random.default_rng(seed)
        seen.append([env.reset()[0].tolist() for _ in range(2)])
    assert seen[0] == seen[2] != seen[1]


@pytest.mark.parametrize(
    ("mode", "seed"),
    [
        (AutoresetMode.SAME_STEP, 7),
        (AutoresetMode.SAME_STEP, [7, 7, 8, 7, 2**64 - 1]),  # Equal seeds may share a draw.
        (AutoresetMode.NEXT_STEP, 7),
        (AutoresetMode.DISABLED, 7),
    ],
    ids=str,
)
@every_case
def test_a_batch_equals_single_environments(env_id, keywords, mode, seed):
    keywords = keywords | {"max_episode_steps": episode_steps(env_id)}
    batch = gymnasium.make_vec(env_id, 5, threads=2, autoreset_mode=mode, **keywords)
    singles = gymnasium.make_vec(env_id, 5, "sync", {"autoreset_mode": mode}, **keywords)
    assert batch.metadata["autoreset_mode"] is mode
    assert_equal(batch.reset(seed=seed), singles.reset(seed=seed))
    batch.action_space.seed(0)
    for _ in range(2 * episode_steps(env_id) + 2):
        actions = batch.action_space.sample()
        *ours, our_info = batch.step(actions)
        *theirs, their_info = singles.step(actions)
        assert_equal(ours, theirs)
        for env_index in range(5):
            expected = info_at(their_info, env_index)
            # The batch also leaves the metrics where a step that ends nothing has them.
            expected |= expected.get("final_info", {})
            assert_equal(info_at(our_info, env_index), expected)
        _, _, terminated, truncated = ours
        ended = terminated | truncated
        if mode is AutoresetMode.DISABLED and ended.any():
            begun = batch.reset(options={"reset_mask": ended})
            assert_equal(begun, singles.reset(options={"reset_mask": ended}))
    last_users = singles.envs[4].unwrapped.snapshot
    assert_equal(batch.snapshot_at(4).positions_km, last_users.positions_km)
    batch.close()


@every_id
def test_a_batchs_environments_take_their_own_seeds_and_can_be_reset_apart(env_id):
    batch = make_batch(env_id)
    before, _ = batch.reset(seed=[9, 2, 9])
    assert_equal(batch.snapshot_at(1).positions_km, draw("mixed", 2, batch.system).positions_km)
    assert_equal(before[0], before[2])
    after, _ = batch.reset(options={"reset_mask": np.array([True, False, False])})
    assert (before == after).all(axis=1).tolist() == [False, True, True]


@every_id
def test_next_step_autoreset_gives_rllib_what_its_default_vectorisation_gives(env_id):
    def steps(**keywords):
        envs = gymnasium.make_vec(env_id, 2, max_episode_steps=2, **keywords)
        envs = gymnasium.wrappers.vector.DictInfoToList(envs)
        envs.reset(seed=0)
        return play(envs, steps=5)

    native = steps(vectorization_mode="vector_entry_point", autoreset_mode="NextStep")
    for ours, theirs in zip(native, steps(vectorization_mode="sync"), strict=True):
        assert_equal(ours[:2], theirs[:2])
        assert_equal(ours[2] | ours[3], theirs[2] | theirs[3])
        assert ours[4] == theirs[4]


@single_and_batched
@every_case
def test_a_copy_or_a_pickle_in_mid_episode_carries_on_identically(env_id, keywords, make):
    env = make(env_id, max_episode_steps=episode_steps(env_id), **keywords)
    env.reset()
    play(env, steps=2)
    twins = [copy.deepcopy(env), pickled(env)]
    expected = play(env, episode_steps(env_id) + 1)
    for twin in twins:
        assert_equal(play(twin, episode_steps(env_id) + 1), expected)


@single_and_batched
@every_id
def test_a_spec_makes_the_same_environment_from_json_and_from_a_pickle(env_id, make):
    env = make(env_id, traffic="hs", system=System(beams=4))
    remake = gymnasium.make if make is gymnasium.make else gymnasium.make_vec
    expected = reset_and_play(env, seed=0)
    for spec in (EnvSpec.from_json(env.spec.to_json()), pickled(env.spec)):
        assert_equal(reset_and_play(remake(spec), seed=0), expected)


@single_and_batched
@every_id
def test_assigned_traffic_holds_from_the_next_reset(env_id, make):
    env = make(env_id).unwrapped
    unchanged = make(env_id).unwrapped
    env.reset(seed=1)
    unchanged.reset(seed=1)
    env.traffic = "hs"
    assert_equal(play(env, steps=1)[0][1], play(unchanged, steps=1)[0][1])
    assert_equal(reset_and_play(env, seed=2), reset_and_play(make(env_id, traffic="hs"), seed=2))


@pytest.mark.parametrize("mode", ["ansi", pytest.param("rgb_array", marks=pytest.mark.slow)])
@every_id
def test_each_render_shows_a_new_step_and_changes_nothing(env_id, mode):
    env = gymnasium.make(env_id, system=System(beams=4), render_mode=mode)
    batch = gymnasium.make_vec(env_id, 1, system=System(beams=4), render_mode=mode)
    unseen = gymnasium.make(env_id, system=System(beams=4))
    for each in (env, batch, unseen):
        each.reset(seed=0)
    first = env.render()
    assert isinstance(first, str) if mode == "ansi" else first.dtype == np.uint8
    assert_equal(batch.render(), (first,))
    action = np.full(env.action_space.shape, -0.3, np.float32)
    assert_equal(env.step(action), unseen.step(action))
    assert not np.array_equal(env.render(), first)
    assert_equal(env.step(action), unseen.step(action))


@every_id
def test_the_metrics_are_plain_floats_which_any_serialiser_takes(env_id):
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    *_, info = env.step(env.action_space.sample())
    assert set(map(type, info.values())) == {float}


@single_and_batched
@every_id
def test_an_unknown_keyword_is_refused_in_the_words_that_torchrl_looks_for(env_id, make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        make(env_id, frameskip=1)


@single_and_batched
@every_id
def test_wrong_calls_are_refused_with_their_cause(env_id, make):
    env = make(env_id).unwrapped
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
    with pytest.raises(ValueError, match="unknown option"):
        env.reset(options={"snapshots": None})
    env.reset()
    with pytest.raises(ValueError, match="without NaN"):
        env.step(np.full(env.action_space.shape, np.nan))
    with pytest.raises(ValueError, match="must have shape"):
        env.step(np.zeros((2, *env.action_space.shape)))
