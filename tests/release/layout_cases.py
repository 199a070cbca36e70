"""What the second release added: layouts. `python -m release.layout_cases FOLDER` records it.

Only public names are used, so that this file runs on that release and on every later version.
"""

import json
import lzma
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
from release import cases

import sat_env
from sat_env import Allocation, BeamLayout, System

ONE_STEP = "sat_env:BeamGrid-v0"
DYNAMIC = "sat_env:BeamGridDynamic-v0"
PATCH = System.preset("3gpp", layout=BeamLayout.hexagonal(2, 3, 100))
CONFIG = "[system.layout]\nrows = 2\ncolumns = 3\nspacing_km = 100\n"
ENVIRONMENTS = {
    "3gpp": (ONE_STEP, {}),
    "grid by user": (ONE_STEP, {"system": "grid", "control": "user", "payload": "bw-map"}),
    "a row": (ONE_STEP, {"system": "paper"}),
    "dynamic, rain": (DYNAMIC, {"system": PATCH, "dynamics": cases.RAIN}),
}


def environment_results(name):
    env_id, keywords = ENVIRONMENTS[name]
    env = gymnasium.make(env_id, **keywords).unwrapped
    env.reset(seed=11)
    return cases.play(env, steps=3)


def values():
    snapshot = sat_env.draw("hs", 2, PATCH)
    outcome = sat_env.score(snapshot, Allocation([3] * 6))
    return {"layout": PATCH.layout, "system": PATCH, "snapshot": snapshot, "outcome": outcome}


def running():
    """Return objects in the middle of their work."""
    envs = {
        "dynamic": gymnasium.make(DYNAMIC, system=PATCH, dynamics=cases.RAIN, render_mode="ansi"),
        "batch": gymnasium.make_vec(DYNAMIC, 3, system=PATCH, max_episode_steps=3),
    }
    for env in envs.values():
        env.reset(seed=4)
        cases.play(env, steps=1)
    episode = sat_env.Episode("whs", 3, PATCH, cases.RAIN)
    episode.step(Allocation([3] * 6))
    return envs | {"episode": episode}


def record(folder):
    import agents

    folder.mkdir(exist_ok=True)
    os.chdir(folder)
    Path("patch.toml").write_text(CONFIG)
    train = "agents.train --timesteps 2048 --out run"
    evaluate = "baselines.evaluate --policy uniform --traffic hs --draws 2 --seed 1000 --out saved"
    for command in (train, f"{evaluate} --jobs 1 --format csv"):
        words = [sys.executable, "-m", *command.split(), "--config", "patch.toml"]
        Path("table.csv").write_bytes(subprocess.check_output(words))
    for path in [*Path("run").iterdir(), *Path("saved").iterdir()]:
        if path.suffix not in (".json", ".npz") and path.name != "results":
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    moving = running() | {"agent": agents.load("run")}
    Path("pickles.xz").write_bytes(lzma.compress(pickle.dumps(values() | moving)))
    Path("spec.json").write_text(moving["dynamic"].spec.to_json() + "\n")
    results = {name: environment_results(name) for name in ENVIRONMENTS}
    results |= {f"carried on: {name}": cases.carried_on(each) for name, each in moving.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in results.items())
    Path("results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
