"""The cases whose results a release fixes. `python tests/release/cases.py FOLDER` records them.

Only public names are used, so that this file runs on the release itself and on every later version.
"""

import itertools
import json
import lzma
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np

import baselines
import sat_env
from sat_env import Allocation, Dynamics, System, Terminals

ONE_STEP = "sat_env:BeamRow-v0"
DYNAMIC = "sat_env:BeamRowDynamic-v0"
PAYLOADS = ("pow", "bw", "map", "bw-pow", "bw-map", "joint")
POLICIES = (
    *("uniform", "pow", "bw", "bw-pow", "map", "bw-map", "pow-weighted", "bw-weighted"),
    *("bw-pow-weighted", "best-bw-map", "joint", "joint-sticky", "hold"),
    *("ppo-bw-map", "ppo-joint", "ppo-dynamic"),
)
RAIN = Dynamics(rain_median_db=1.5, drift_beams_per_step=0.1, handover_cost=0.3)
_INDEX = np.arange(120)
PLACES = np.column_stack([500 * (_INDEX / 119) ** 2, 30 * np.sin(_INDEX)])
LISTED = Terminals(PLACES, demand_mbps=20.0 + _INDEX % 7 * 15)
WEIGHTED = Terminals(PLACES, weight=1.0 + _INDEX % 5)
CLASSES = System(beams=10, carriers_per_colour=3, demand_mbps=(8, 90), demand_shares=(3, 1))

_KEYWORDS = {
    "interference": {"system": System(interference=True)},
    "dvb-s2": {"system": System(rate_model="dvb-s2", margin_db=1)},
    "dvb-s2x and interference": {"system": System(rate_model="dvb-s2x", interference=True)},
    "listed terminals": {"traffic": LISTED, "control": "user"},
    "weighted terminals": {"traffic": WEIGHTED},
    "alphas": {"traffic": [0.5, 1, 2, 4, 8, 16]},
    "2 beams": {"system": System(beams=2)},
    "10 beams of two classes": {"system": CLASSES},
    "30 beams and interference": {"system": System(beams=30, interference=True)},
    "few large users": {"system": System(users=20, demand_mbps=300)},
    "bw by plan": {"payload": "bw", "control": "plan"},
    **{
        f"{payload} by {control}": {"payload": payload, "control": control}
        for payload, control in itertools.product(PAYLOADS, ("beam", "user"))
    },
}
ENVIRONMENTS = {
    **{f"one step, {name}": (ONE_STEP, keywords) for name, keywords in _KEYWORDS.items()},
    **{f"dynamic, {name}": (DYNAMIC, keywords) for name, keywords in _KEYWORDS.items()},
    "dynamic, rain": (DYNAMIC, {"dynamics": RAIN}),
    "dynamic, rain on terminals": (DYNAMIC, {"dynamics": RAIN, "traffic": WEIGHTED}),
}


def action_at(space, step):
    if isinstance(space, gymnasium.spaces.Discrete):
        return 37 * step % space.n
    size = int(np.prod(space.shape))
    return 0.7 * np.sin(step + step * np.arange(size)).reshape(space.shape)


def fold(observation):
    """Reduce an observation to three numbers that each depend on every feature and its place."""
    features = np.ravel(observation).astype(float)
    return (np.cos(np.outer([0, 1, 2.3], np.arange(len(features)))) @ features).tolist()


def play(env, steps=4):
    """Return the observations, folded, and the rewards with the metrics."""
    observations = []
    scores = []
    for step in range(1, steps + 1):
        observation, reward, terminated, _, info = env.step(action_at(env.action_space, step))
        names = ("nu", "offered_gbps", "min_rate_mbps", "handovers", "carrier_changes")
        scores += np.ravel([reward, *(info[name] for name in names)]).tolist()
        observations += fold(env.reset()[0] if terminated is True else observation)
    return {"observations": observations, "scores": scores}


def environment_results(name):
    env_id, keywords = ENVIRONMENTS[name]
    env = gymnasium.make(env_id, **keywords).unwrapped
    first, _ = env.reset(seed=11)
    results = play(env)
    return results | {"observations": fold(first) + results["observations"]}


def snapshots():
    paper = [sat_env.draw(traffic, 5) for traffic in ("ht", "hs", "whs")]
    noisy = System(rate_model="dvb-s2x", interference=True)
    return [*paper, sat_env.draw("hs", 6, noisy), sat_env.draw(WEIGHTED, 7)]


def policy_results(name):
    policy = baselines.policy(name)
    problems = snapshots()
    if not name.startswith("ppo"):
        problems.append(sat_env.draw("ht", 8, CLASSES))
    episode = sat_env.Episode("hs", 9, dynamics=RAIN)
    nqu = [sat_env.score(snapshot, policy(snapshot)).nqu for snapshot in problems]
    return nqu + [episode.step(policy(episode.snapshot)).nqu for _ in range(3)]


def bound_results(payload):
    return [baselines.lower_bound(snapshot, payload) for snapshot in snapshots()]


def values():
    """Return one of each public value."""
    episode = sat_env.Episode(WEIGHTED, 3, dynamics=RAIN)
    allocation = Allocation([3, 5, 2, 4, 4, 1], [50, 70, 80])
    outcome = episode.step(allocation)
    return {
        "system": CLASSES,
        "dynamics": RAIN,
        "terminals": LISTED,
        "allocation": allocation,
        "outcome": outcome,
        "snapshot": episode.snapshot,
        "in_force": episode.snapshot.in_force,
        "episode": episode,
    }


def running_environments():
    """Return environments in the middle of their work."""
    envs = {
        "single": gymnasium.make(ONE_STEP, traffic=LISTED, render_mode="ansi"),
        "dynamic": gymnasium.make(DYNAMIC, dynamics=RAIN, render_mode="ansi"),
        "batch": gymnasium.make_vec(DYNAMIC, 3, traffic="hs", max_episode_steps=3),
    }
    for env in envs.values():
        env.reset(seed=4)
        play(env, steps=1)
    return envs


def agents_in_memory():
    from stable_baselines3 import PPO

    import agents

    model = PPO("MlpPolicy", gymnasium.make(ONE_STEP), seed=0, policy_kwargs={"net_arch": [4]})
    dense = Path(__file__).parents[1] / "agents/fixtures/dense"
    return {
        "row": agents.load(dense.with_name("row")),
        "dense": agents.load(dense),
        "model": agents.as_policy(model),
    }


def carried_on(value):
    """Return what an object that has state, or acts, does next."""
    if isinstance(value, sat_env.Episode):
        return [value.step(Allocation([4] * 6)).nqu for _ in range(3)]
    if callable(value):
        snapshot = sat_env.draw("hs", 1, value.system)
        return [sat_env.score(snapshot, value(snapshot)).nqu]
    return play(value)["scores"]


def record(folder):
    folder.mkdir(exist_ok=True)
    objects = values() | running_environments() | {"agents": agents_in_memory()}
    objects["spec"] = gymnasium.make(DYNAMIC, system=CLASSES, dynamics=RAIN).spec
    (folder / "pickles.xz").write_bytes(lzma.compress(pickle.dumps(objects)))
    (folder / "spec.json").write_text(objects["spec"].to_json() + "\n")
    moving = {name: objects[name] for name in ("episode", "single", "dynamic", "batch")}
    moving |= {f"agent {name}": agent for name, agent in objects["agents"].items()}
    results = {
        "environments": {name: environment_results(name) for name in ENVIRONMENTS},
        "policies": {name: policy_results(name) for name in POLICIES},
        "bounds": {payload: bound_results(payload) for payload in PAYLOADS},
        "carried on": {name: carried_on(value) for name, value in moving.items()},
    }
    lines = [
        f"{json.dumps(f'{kind}: {name}')}: {json.dumps(figures)}"
        for kind, cases in results.items()
        for name, figures in cases.items()
    ]
    (folder / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
