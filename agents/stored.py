"""How agents are stored: versioned JSON and plain arrays, so that loading runs no code."""

import contextlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents.run_settings import MAX_DEPTH, MAX_WIDTH, NETWORKS
from sat_env import Hopping, System
from sat_env.seam.commands import LimitError, atomic, json_text, npz, plain_fields, reading_stored
from sat_env.seam.hopping import HoppingInterface
from sat_env.seam.model import MAX_FEATURES, Interface, UserFunction, checks

# Of the JSON files. An agent keeps version 1 if it can, so that earlier releases can run it.
VERSION = 2
SPEC, WEIGHTS, PROBES = "agent.json", "weights.npz", "probes.npz"
# A run's record holds its terminals, and a million of those take about 150 MB.
MAX_JSON_BYTES = 250_000_000

SHIPPED = {
    "ppo-bw-map": "PPO agent that sets carriers and mapping",
    "ppo-joint": "PPO agent that sets carriers, power and mapping",
    "ppo-dynamic": "PPO agent for episodes, which weighs each change against its cost",
    "ppo-hopping": "PPO agent for beam hopping, which weights the cells in the deadline rule",
    "gnn-joint": "graph network that sets carriers, power and mapping on any system",
}
"""The names of the agents that come with sat-env, and what each does."""

# Earlier releases left these names free, so a run in the current folder may have one.
_LATER_NAMES = ("ppo-hopping", "gnn-joint")

REMEDY = "restore the file or train again"

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class ObservationRecord:
    """The user's observation function. `fingerprint` is a digest of its values on the probes."""

    name: str
    shape: tuple[int, ...]
    fingerprint: str

    def __post_init__(self) -> None:
        shape = tuple(checks.whole_number("shape", size, 1, 2**31) for size in self.shape)
        checks.whole_number("the number of features", math.prod(shape), 1, MAX_FEATURES)
        checks.set_fields(self, shape=shape)


@dataclass(frozen=True)
class AgentSpec:
    """What is needed to rebuild an agent, besides its weights: its environment and network.

    A graph network that was trained on `many_systems` has any one of them as its `system`. An agent
    for beam hopping has that problem's settings in `hopping`, and the payload "hopping".
    """

    system: System
    payload: str
    control: str
    dynamic: bool
    network: str
    width: int
    depth: int
    observation: ObservationRecord | None = None
    many_systems: bool = False
    hopping: Hopping | None = None

    def __post_init__(self) -> None:
        if self.network not in NETWORKS:
            raise checks.unknown("network", self.network, NETWORKS)
        checks.instance("dynamic", self.dynamic, bool)
        checks.instance("many_systems", self.many_systems, bool)
        if self.network == "graph" and (self.control != "beam" or self.observation):
            raise ValueError(f"a graph network has control 'beam' and no observation; {REMEDY}")
        if self.network != "dense" and (self.network == "cells") != (self.hopping is not None):
            raise ValueError(f"the {self.network} network is for the other problem; {REMEDY}")
        checks.whole_number("width", self.width, 1, MAX_WIDTH)
        checks.whole_number("depth", self.depth, 1, MAX_DEPTH)

    @property
    def grid(self) -> bool:
        return needs_grid(self.system, self.network)

    @property
    def interface(self) -> Any:
        """The agent's spaces. The spec does not hold a user's function, so this cannot call one."""
        if self.hopping is not None:
            return HoppingInterface(self.system, self.hopping, self.control)
        kind = self.system, self.payload, self.control, self.dynamic, None, self.grid
        if self.observation is None:
            return Interface(*kind)
        return Interface(*kind, UserFunction("observation", _absent), self.observation.shape)


def needs_grid(system: System, network: str) -> bool:
    """Say whether a network acts on a system through the grid environments."""
    return system.layout is not None or network == "graph"


def _absent(snapshot: object) -> None:
    raise LookupError("it was not handed over")


def folder_of(agent: str | os.PathLike[str]) -> Path:
    """Return the folder of a shipped agent, or that of a run."""
    if agent in SHIPPED and not (agent in _LATER_NAMES and Path(agent, SPEC).is_file()):
        return Path(__file__).with_name("shipped") / agent
    path = Path(agent).expanduser()
    if path.is_file():
        raise ValueError(f"{agent} is a file; give the folder of a training run, or a model's .zip")
    if not path.is_dir():
        raise checks.unknown("agent", str(agent), [*SHIPPED, "the folder of a training run"])
    return path


def files_in(folder: Path) -> list[Path]:
    """Return the paths of the spec, the weights and any probes of the agent in a folder."""
    files = [folder / SPEC, folder / WEIGHTS]
    for path in files:
        if not path.is_file():
            models = sorted(folder.glob("*.zip"))
            raise ValueError(
                f"{folder} holds no agent, as {path.name} is missing; give a folder in which "
                "python -m agents.train has reached its first checkpoint"
                + (f", or a saved model such as {models[0]}" if models else "")
            )
    return files + [folder / PROBES] * (folder / PROBES).is_file()


def read_spec(path: Path) -> AgentSpec:
    with reading(path):
        fields = read_json(path)["agent"]
        if "observation" in fields:
            fields["observation"] = ObservationRecord(**fields["observation"])
        if "hopping" in fields:
            fields["hopping"] = Hopping(**fields["hopping"])
        return AgentSpec(**{**fields, "system": System(**fields["system"])})


def write_spec(path: Path, spec: AgentSpec, origin: Mapping[str, Any]) -> None:
    """Store a spec. `origin` tells people how the agent was made."""
    fields = plain_fields(spec)
    for name in ("observation", "many_systems", "hopping"):  # Version 1 has none of these.
        if not fields[name]:
            del fields[name]
    version = 2 if spec.observation or spec.hopping or spec.network == "graph" else 1
    write_json(path, {"agent": fields, "origin": origin}, version)


def reading(path: Path) -> contextlib.AbstractContextManager[None]:
    return reading_stored(path, REMEDY)


def write_json(path: Path, values: Mapping[str, Any], version: int) -> None:
    atomic.write(path, (json.dumps({"version": version, **values}, indent=1) + "\n").encode())


def read_json(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MAX_JSON_BYTES:
        raise LimitError(f"it is larger than the limit of {MAX_JSON_BYTES / 1e6:g} MB")
    values = json_text.parse(path.read_bytes())
    checks.format_version(values["version"], VERSION)
    return values


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    npz.write(path, 1, arrays)


def read_arrays(path: Path) -> Arrays:
    return npz.read(path, 1)
