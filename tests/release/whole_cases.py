"""One pickle of everything that a user of the fourth release could hold.

`python -m release.whole_cases FOLDER` records it. Only public names are used, so that this file
runs on that release and on every later version.
"""

import functools
import json
import lzma
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium import wrappers
from release import cases, hopping_cases, layout_cases, policy_pickles
from release.hopping_cases import BUSY, HOPPING
from release.layout_cases import PATCH

import baselines
import sat_env
from sat_env import Allocation

OWN_PARTS = {
    "traffic": "release.hopping_cases:town",
    "reward": "release.hopping_cases:fairness",
    "observation": "release.whole_cases:loads",
}
ENVIRONMENTS = {
    "row": (cases.ONE_STEP, {"traffic": cases.LISTED, "control": "user"}),
    "row, own parts": (cases.ONE_STEP, OWN_PARTS),
    "dynamic row": (cases.DYNAMIC, {"dynamics": cases.RAIN, "payload": "bw", "control": "plan"}),
    "dynamic row, own parts": (cases.DYNAMIC, {"dynamics": cases.RAIN, **OWN_PARTS}),
    "grid": (layout_cases.ONE_STEP, {"system": PATCH}),
    "grid, own parts": (layout_cases.ONE_STEP, {"system": PATCH, **OWN_PARTS}),
    "dynamic grid": (layout_cases.DYNAMIC, {"system": PATCH, "dynamics": cases.RAIN}),
    "dynamic grid, own parts": (layout_cases.DYNAMIC, {"system": PATCH, **OWN_PARTS}),
    "hopping": (HOPPING, {"hopping": BUSY, "control": "pattern"}),
    "hopping, own parts": (HOPPING, {"system": "paper", "traffic": OWN_PARTS["traffic"]}),
}
FORMS = ("single", "batch")
HOPPING_RULES = ("round-robin", "longest-queue", "max-weight", "deadline")
ALLOCATION_AGENTS = (
    *("ppo-bw-map", "ppo-joint", "ppo-dynamic", "gnn-joint"),
    *("model", "grid model", "wrapped model", "model behind a VecEnv", "function", "own features"),
)
HOPPING_AGENTS = ("ppo-hopping", "hopping model")


def loads(snapshot):
    return np.bincount(snapshot.cell, snapshot.demand_mbps, snapshot.system.beams) / 1000


def first_features(observation):
    return np.sin(np.resize(observation, 14))


def running(name, form):
    """Return an environment in mid-episode, with a change of traffic waiting if it is a batch."""
    env_id, keywords = ENVIRONMENTS[name]
    if form == "single":
        env = gymnasium.make(env_id, render_mode="ansi", **keywords)
    else:
        env = gymnasium.make_vec(env_id, 2, max_episode_steps=4, render_mode="ansi", **keywords)
    env.reset(seed=4)
    for step in (5, 6):
        env.step(action_at(env, step))
    if form == "batch" and name in ("dynamic grid", "hopping"):
        env.traffic = "hs"
    return env


def action_at(env, step):
    if isinstance(env.action_space, gymnasium.spaces.MultiDiscrete):
        return [37 * step % count for count in env.action_space.nvec]
    return cases.action_at(env.action_space, step)


def play(env, steps=4):
    """Return each step's rewards, and its observations folded."""
    rewards = []
    observations = []
    for step in range(1, steps + 1):
        observation, reward, terminated, _, _ = env.step(action_at(env, step))
        if terminated is True:
            observation, _ = env.reset()
        rewards += np.ravel(reward).tolist()
        observations += cases.fold(observation)
    return {"rewards": rewards, "observations": observations}


def first_observation(spec, form):
    env = gymnasium.make(spec) if form == "single" else gymnasium.make_vec(spec)
    return cases.fold(env.reset(seed=2)[0])


def values():
    """Return one of each public value."""
    on_layout = {f"{name} of a layout": value for name, value in layout_cases.values().items()}
    return cases.values() | on_layout | hopping_cases.values()


def users_agents():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    import agents

    def model_of(env):
        model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0, policy_kwargs=small)
        model.learn(8)  # This gives the normalising wrappers their statistics.
        model.policy.action_net.weight.data *= 100  # A new model's actions are all nearly zero.
        return model

    small = {"net_arch": [4]}
    wrapped = wrappers.NormalizeObservation(gymnasium.make(cases.DYNAMIC))
    wrapped = wrappers.FrameStackObservation(wrapped, 2)
    vec_env = VecFrameStack(VecNormalize(agents.make_vec_env(cases.DYNAMIC, 2, seed=0)), 2)
    envs = {
        "model": gymnasium.make(cases.ONE_STEP),
        "grid model": gymnasium.make(layout_cases.ONE_STEP, system=PATCH),
        "wrapped model": wrapped,
        "model behind a VecEnv": vec_env,
        "hopping model": gymnasium.make(HOPPING),
    }
    made = {name: agents.as_policy(model_of(env), env=env) for name, env in envs.items()}
    as_policy = functools.partial(agents.as_policy, first_features, payload="joint")
    return made | {"function": as_policy(), "own features": as_policy(observation=loads)}


def allocation_results(name, policy):
    """Return a policy's NQU in each step of a short episode."""
    system = PATCH if name in ("gnn-joint", "grid model") else None
    episode = sat_env.Episode("hs", 9, system)
    return [episode.step(policy(episode.snapshot)).nqu for _ in range(3)]


def hopping_results(policy):
    return hopping_cases.play(hopping_cases.begun(), policy=policy)


def errors():
    try:
        baselines.compare(policy_pickles.broken, traffic="hs", draws=1)
    except baselines.PolicyError as error:
        error.results = error.results.to_dict("list")  # A DataFrame's pickle needs its own pandas.
        policy_error = error
    try:
        sat_env.score(sat_env.draw(), Allocation([8] * 6))
    except sat_env.InfeasibleAllocationError as error:
        infeasible = error
    return {"policy error": policy_error, "infeasible": infeasible}


def record(folder):
    """Pickle each object on its own, so that one that no longer opens fails only its own test."""
    import agents

    pickles = {name: pickle.dumps(value) for name, value in (values() | errors()).items()}
    results = {"episode": cases.carried_on(values()["episode"])}
    for name in ENVIRONMENTS:
        for form in FORMS:
            env = running(name, form)
            key = f"{name}, {form}"
            pickles[key] = pickle.dumps(env)
            pickles[f"spec of {key}"] = pickle.dumps(env.spec)
            results[f"spec of {key}"] = first_observation(env.spec, form)
            results[f"JSON of {key}"] = env.spec.to_json()
            results[key] = play(env)
    named = (*policy_pickles.REFERENCE_POLICIES, *HOPPING_RULES)
    policies = {name: baselines.policy(name) for name in named}
    policies |= {name: agents.load(name) for name in agents.SHIPPED}
    for name, policy in (policies | users_agents()).items():
        pickles[name] = pickle.dumps(policy)
        if name in (*HOPPING_RULES, *HOPPING_AGENTS):
            results[name] = hopping_results(policy)
        else:
            results[name] = allocation_results(name, policy)
    folder.mkdir(exist_ok=True)
    (folder / "pickles.xz").write_bytes(lzma.compress(pickle.dumps(pickles)))
    lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in results.items())
    (folder / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    from release import whole_cases  # Pickles must name its functions by this path.

    whole_cases.record(Path(sys.argv[1]))
