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

from agents.problems import agent_problem
from agents.problems.record import InterfaceOptions
from agents.run_settings import MAX_DEPTH, MAX_WIDTH, NETWORKS
from sat_env import System
from sat_env.seam.commands import (
    DEFAULT_PROBLEM,
    LimitError,
    Problem,
    atomic,
    generation_of,
    is_reserved,
    json_text,
    npz,
    plain_fields,
    reading_stored,
    stored_problem,
)
from sat_env.seam.model import MAX_FEATURES, EnvInterface, UserFunction, checks

# The newest version of the JSON files.
VERSION = 4
SPEC = "agent.json"
WEIGHTS = "weights.npz"
OBSERVATION_CHECK = "probes.npz"
# A run's record holds its terminals, and a million of those take about 150 MB.
MAX_JSON_BYTES = 250_000_000

SHIPPED = {
    "ppo-bw-map": "PPO agent that sets carriers and mapping",
    "ppo-joint": "PPO agent that sets carriers, power and mapping",
    "ppo-dynamic": "PPO agent for episodes, which weighs each change against its cost",
    "ppo-hopping": "PPO agent for beam hopping, which weights the cells in the deadline rule",
    "ppo-hopping-power": "PPO agent for flexible power, which weights the cells in deadline-power",
    "gnn-joint": "graph network that sets carriers, power and mapping on any system",
}
"""The names of the agents that come with sat-env, and what each does."""

REMEDY = "restore the file or train again"
DOES_NOT_FIT = f"its weights do not fit the network that it describes; {REMEDY}"

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class ObservationRecord:
    """The user's observation function. `fingerprint` is a digest of its stored values."""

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

    Attributes:
        system: The system that it was trained on. With `many_systems`, it is any one of them.
        observation: The user's observation function, if the agent was trained with one.
        many_systems: Whether it is a graph network that was trained on many systems.
        problem: The problem that it is for.
        problem_settings: The settings of that problem in training, or None if it has none.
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
    problem: Problem = DEFAULT_PROBLEM
    problem_settings: Any = None

    def __post_init__(self) -> None:
        if self.network not in NETWORKS:
            raise checks.unknown("network", self.network, NETWORKS)
        checks.instance("dynamic", self.dynamic, bool)
        checks.instance("many_systems", self.many_systems, bool)
        if self.network == "graph" and (self.control != "beam" or self.observation):
            raise ValueError(f"a graph network has control 'beam' and no observation; {REMEDY}")
        if self.network not in ("dense", *agent_problem(self.problem.name).networks):
            raise ValueError(f"the {self.network} network is for another problem; {REMEDY}")
        checks.whole_number("width", self.width, 1, MAX_WIDTH)
        checks.whole_number("depth", self.depth, 1, MAX_DEPTH)

    def interface_options(self, observation: UserFunction | None) -> InterfaceOptions:
        """Return what decides the agent's spaces, given its observation function if it has one."""
        return InterfaceOptions(
            payload=self.payload,
            control=self.control,
            dynamic=self.dynamic,
            grid=needs_grid(self.system, self.network),
            observation=observation,
            observation_shape=self.observation.shape if self.observation else (),
        )

    @property
    def interface(self) -> EnvInterface:
        """The agent's spaces. The spec does not hold a user's function, so this cannot call one."""
        stand_in = UserFunction("observation", _absent) if self.observation else None
        make_interface = agent_problem(self.problem.name).make_interface
        return make_interface(self.system, self.problem_settings, self.interface_options(stand_in))


def needs_grid(system: System, network: str) -> bool:
    """Say whether a network acts through the `BeamGrid` environments, which take a layout."""
    return system.layout is not None or network == "graph"


def _absent(snapshot: object) -> None:
    raise LookupError("it was not handed over")


def folder_of(agent: str | os.PathLike[str]) -> Path:
    """Return the folder of a shipped agent, or that of a run."""
    is_users_run = not is_reserved(os.fspath(agent)) and Path(agent, SPEC).is_file()
    if agent in SHIPPED and not is_users_run:
        return Path(__file__).with_name("shipped") / agent
    path = Path(agent).expanduser()
    if path.is_file():
        raise ValueError(f"{agent} is a file; give the folder of a training run, or a model's .zip")
    if not path.is_dir():
        raise checks.unknown("agent", str(agent), [*SHIPPED, "the folder of a training run"])
    return path


def files_in(folder: Path) -> list[Path]:
    """Return the paths of an agent's spec, its weights and any check of its observation."""
    files = [folder / SPEC, folder / WEIGHTS]
    for path in files:
        if not path.is_file():
            models = sorted(folder.glob("*.zip"))
            alternative = f", or a saved model such as {models[0]}" if models else ""
            raise ValueError(
                f"{folder} holds no agent, as {path.name} is missing; give a folder in which "
                f"python -m agents.train has reached its first checkpoint{alternative}"
            )
    if (folder / OBSERVATION_CHECK).is_file():
        files.append(folder / OBSERVATION_CHECK)
    return files


def read_spec(path: Path) -> AgentSpec:
    """Rebuild what `write_spec` stored."""
    with reading(path):
        fields = read_json(path)["agent"]
        fields["system"] = System(**fields["system"])
        if "observation" in fields:
            fields["observation"] = ObservationRecord(**fields["observation"])
        problem = stored_problem(fields)
        settings = problem.settings_from(fields.pop(problem.name, {}))
        return AgentSpec(**fields, problem=problem, problem_settings=settings)


def write_spec(path: Path, spec: AgentSpec, origin: Mapping[str, Any]) -> None:
    """Store a spec. `origin` tells people how the agent was made."""
    fields: dict[str, object] = {"system": plain_fields(spec.system)}
    for name in ("payload", "control", "dynamic", "network", "width", "depth"):
        fields[name] = getattr(spec, name)
    if spec.observation is not None:
        fields["observation"] = plain_fields(spec.observation)
    if spec.many_systems:
        fields["many_systems"] = True
    if spec.problem != DEFAULT_PROBLEM:
        settings = spec.problem_settings
        fields[spec.problem.name] = {} if settings is None else plain_fields(settings)
    write_json(path, {"agent": fields, "origin": origin}, _version_needed(spec))


def _version_needed(spec: AgentSpec) -> int:
    """Return the oldest version that holds an agent, so that earlier releases can run it."""
    if generation := generation_of(spec.system, spec.problem_settings):
        return 2 + generation
    if spec.problem != DEFAULT_PROBLEM or spec.observation or spec.network == "graph":
        return 2
    return 1


def require_weights(weights: Arrays, shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Refuse stored weights unless they have these names and shapes, and are finite."""
    if shapes != {name: value.shape for name, value in weights.items()}:
        raise ValueError(DOES_NOT_FIT)
    for value in weights.values():
        if value.dtype != np.float32 or not np.isfinite(value).all():
            raise ValueError(f"its weights are not all finite float32 numbers; {REMEDY}")


def reading(path: Path) -> contextlib.AbstractContextManager[None]:
    """Return a context that reports an error within it as damage to this file."""
    return reading_stored(path, REMEDY)


def write_json(path: Path, values: Mapping[str, Any], version: int) -> None:
    text = json.dumps({"version": version, **values}, indent=1) + "\n"
    atomic.write(path, text.encode())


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
