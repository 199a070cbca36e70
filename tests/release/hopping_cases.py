"""What the third release added: beam hopping, the graph agent and users' own functions.

`python -m release.hopping_cases FOLDER` records it. Only public names are used, so that this file
runs on that release and on every later version.
"""

import json
import lzma
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np
from release import cases
from release.layout_cases import ONE_STEP, PATCH

import baselines
import sat_env
from sat_env import Hopping, System

HOPPING = "sat_env:BeamHopping-v0"
BUSY = Hopping(lit_beams=3, load=1.1, deadline_slots=4, burst_share=0.1, packet_bits=4000)
ENVIRONMENTS = {
    "scores": {},
    "pattern": {"control": "pattern"},
    "weights": {"control": "weights"},
    "90 cells": {"system": System.preset("hopping", beams=90)},
    "dvb-s2x": {"system": System.preset("hopping", rate_model="dvb-s2x"), "hopping": BUSY},
    "a row": {"system": "paper", "traffic": cases.WEIGHTED, "hopping": BUSY},
    "large packets": {"hopping": Hopping(packet_bits=1e6)},
}
RULES = ("round-robin", "longest-queue", "max-weight", "deadline", "ppo-hopping")


def play(env, steps=14, policy=None):
    """Return the rewards with the metrics, and the last observation, folded."""
    figures = []
    for step in range(1, steps + 1):
        action = cases.action_at(env.action_space, step)
        if policy:
            action = env.encode(policy(env.queues))
        observation, reward, _, _, info = env.step(action)
        names = ("arrived_mbit", "served_mbit", "expired_mbit")
        figures.append(np.ravel([reward, *(info[name] for name in names)]))
    return np.sum(figures, axis=0).tolist() + cases.fold(observation)


def begun(**keywords):
    env = gymnasium.make(HOPPING, **keywords).unwrapped
    env.reset(seed=11)
    return env


def environment_results(name):
    return play(begun(**ENVIRONMENTS[name]))


def rule_results(name):
    return play(begun(), policy=baselines.policy(name))


def graph_agent_results():
    snapshots = sat_env.draw("hs", 1), sat_env.draw("whs", 2, PATCH)
    return [sat_env.score(each, baselines.policy("gnn-joint")(each)).nqu for each in snapshots]


def town(random, system):
    return sat_env.Snapshot.from_users(random.normal([250, 0], [60, 10], (150, 2)), 40, system)


def fairness(snapshot, allocation, outcome):
    return outcome.jain_index


def running():
    """Return environments in the middle of their work."""
    own = {"traffic": "release.hopping_cases:town", "reward": "release.hopping_cases:fairness"}
    envs = {
        "hopping": gymnasium.make(HOPPING, hopping=BUSY, render_mode="ansi"),
        "hopping batch": gymnasium.make_vec(HOPPING, 2, control="weights", max_episode_steps=12),
        "own functions": gymnasium.make(cases.DYNAMIC, **own),
        "built-in reward": gymnasium.make(ONE_STEP, system=PATCH, reward="nqu-power"),
    }
    for name, env in envs.items():
        env.reset(seed=4)
        if name.startswith("hopping"):
            play(env, steps=5)
    return envs


def carried_on(name, env):
    return play(env) if name.startswith("hopping") else cases.carried_on(env)


def values():
    waiting_mbit = np.arange(24.0).reshape(6, 4)
    return {
        "settings": BUSY,
        "queues": sat_env.Queues(sat_env.draw("hs", 2), waiting_mbit, BUSY, 7),
    }


def record(folder):
    folder.mkdir(exist_ok=True)
    envs = running()
    rules = {name: baselines.policy(name) for name in RULES}
    (folder / "pickles.xz").write_bytes(lzma.compress(pickle.dumps(values() | envs | rules)))
    (folder / "spec.json").write_text(envs["hopping"].spec.to_json() + "\n")
    results = {name: environment_results(name) for name in ENVIRONMENTS}
    results |= {name: rule_results(name) for name in RULES} | {"gnn-joint": graph_agent_results()}
    results |= {f"carried on: {name}": carried_on(name, env) for name, env in envs.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in results.items())
    (folder / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
