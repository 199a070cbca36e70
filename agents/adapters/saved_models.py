"""Models that Stable-Baselines3 saved as `.zip` files. Loading one unpickles, so it runs code."""

import bisect
import pickle
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from agents import stored
from agents.adapters.model_agent import ModelAgent
from agents.adapters.models import (
    HAND_OVER,
    fitting_interfaces,
    graph_policy_of,
    last_observation,
    missing_wrapper,
    was_normalised,
)
from agents.adapters.own_observation import described_interface, function_for
from agents.adapters.wrappers import Wrappers
from agents.agent import Agent
from agents.observation_check import Observation
from sat_env import System
from sat_env.seam.commands import npz
from sat_env.seam.model import (
    Interface,
    UserFunction,
    checked_system,
    checks,
    graph_observations,
    observations,
    user_features_of,
)

STATISTICS = "vecnormalize.pkl"
# Acting needs none of these, and they may name a library that only training had, such as RL Zoo.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf")
_OWN_FILE = f"load it in a Python file of your own, which --policy can name. There, {HAND_OVER}"


class SavedModelAgent(ModelAgent):
    """A saved model does not record its system, so it takes any that has the same beams."""

    def check(self, system: System, users: int | None = None) -> None:
        self._require_same_spaces(system, system.users if users is None else users)

    def _require_same_spaces(self, system: System, users: int) -> None:
        # Only carrier plans depend on the number of carriers. Other actions are shares of the band.
        carriers = (system if self.control == "plan" else self.system).carriers_per_colour
        super()._require_same_spaces(replace(system, carriers_per_colour=carriers), users)


def files_beside(model: Path) -> list[Path]:
    """Return a saved model, then the files that say how it was wrapped, if there are any.

    `CheckpointCallback` names the statistics after the model. RL Zoo puts them, and its
    `config.yml`, in a folder that is named after the environment.
    """
    folder = model.parent
    own = model.with_name(re.sub(r"_(\d+_steps)\.zip$", r"_vecnormalize_\1.pkl", model.name))
    zoo = sorted(path for path in folder.glob("*Beam*") if path.is_dir())
    zoo = [path for path in zoo if path.name == model.stem] or zoo
    places = [folder / STATISTICS, *(path / STATISTICS for path in zoo)]
    found = [own] if own != model and own.is_file() else list(filter(Path.is_file, places))
    configs = [path / "config.yml" for path in zoo if (path / "config.yml").is_file()]
    return [model, *found, *configs]


def load_saved_model(
    path: Path, observation: Observation | None, system: System | str | None
) -> Agent:
    """Return the model in a `.zip` as an agent, behind the `VecNormalize` saved beside it."""
    _, *others = files_beside(path)
    for config in (other for other in others if other.suffix == ".yml"):
        if wrapper := re.search(r"\b(?:vec_)?env_wrapper\b", config.read_text("utf-8")):
            raise ValueError(f"{path} was trained behind RL Zoo's {wrapper[0]}; {_OWN_FILE}")
    saved, policy = _read(path)
    if graph_policy_of(policy):  # It refuses normalised observations, so it needs no statistics.
        return policy._as_agent(system)
    space, normaliser = saved.observation_space, None
    interface = described_interface(space, observation, str(path)) or _interface_of(
        path, saved, function_for(space, observation, str(path)), system
    )
    normalised, found = was_normalised(saved), [file for file in others if file.suffix == ".pkl"]
    # If the model does not show it, assume VecNormalize unless it is off-policy and has no .pkl.
    if normalised or (normalised is None and (found or not hasattr(saved, "replay_buffer"))):
        normaliser = _statistics(path, found)
    wrappers = Wrappers.of(normaliser)
    if sign := missing_wrapper(policy, saved, wrappers, interface):
        raise ValueError(f"{path} {sign}; {_OWN_FILE}")
    return SavedModelAgent.of(policy, wrappers, interface)


def _read(path: Path) -> tuple[Any, Any]:
    """Return a saved model's attributes, and its policy. The algorithm need not be known."""
    import torch
    from stable_baselines3.common.save_util import load_from_zip_file

    from agents.weight_budget import WeightBudget

    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is not a whole zip file; give one that model.save wrote")
    skipped = dict.fromkeys(_SCHEDULES)
    with stored.reading(path):
        _require_within_limits(path)
        data, parameters, _ = load_from_zip_file(path, custom_objects=skipped, device="cpu")
    if not data or "policy" not in parameters:
        raise ValueError(f"{path} holds no model; give a file that Stable-Baselines3 saved")
    if "policy_class" not in data:
        raise ImportError(f"{path} needs a library that is not installed, such as sb3-contrib")
    saved = SimpleNamespace(**data)
    if "buffer_size" in data:  # It is off-policy, which `replay_buffer` shows on a loaded model.
        saved.replay_buffer = None
    keywords = dict(data["policy_kwargs"])
    keywords.pop("device", None)
    if data.get("use_sde"):
        keywords["use_sde"] = True
    spaces = saved.observation_space, saved.action_space
    budget = WeightBudget(parameters["policy"].values())
    # Forking leaves the user's generator as it was.
    with stored.reading(path), torch.random.fork_rng(devices=[]):
        with budget:
            policy = data["policy_class"](*spaces, lambda _: 0.0, **keywords)
        policy.load_state_dict(parameters["policy"])
    return saved, policy


def _require_within_limits(path: Path) -> None:
    """Refuse a model that unpacks to too much. Its torch files are zip archives in their turn."""
    with npz.open_archive(path) as archive:
        for member in (each for each in archive.infolist() if each.filename.endswith(".pth")):
            with archive.open(member) as file:
                if zipfile.is_zipfile(file):  # Old versions of torch wrote another format.
                    npz.require_within_limits(zipfile.ZipFile(file), member.compress_size)


def _interface_of(
    path: Path, saved: Any, function: UserFunction | None, system: System | str | None
) -> Interface:
    """Work out the environment from the model's spaces and the lengths of its episodes.

    A user's features have the lower bound -1 and all others 0, which gives the numbers of both.
    The values of an observation `function` show nothing, so `system` is then taken on trust.
    """
    low = getattr(saved.observation_space, "low", np.zeros(0))
    lengths = {episode["l"] for episode in getattr(saved, "ep_info_buffer", None) or ()}
    kinds, fitting = {max(lengths) > 1} if lengths else {False, True}, []
    if function is not None:
        system = checked_system(system)
        for dynamic in kinds:
            fitting += fitting_interfaces(saved, system, function, dynamic=dynamic)
        if not fitting:
            raise ValueError(
                f"the actions of {path} fit no payload on {system.beams} beams; give the system "
                "that it was trained on"
            )
    for search in () if fitting else (_on_rows, _on_presets):
        for dynamic in kinds:
            users = (low == -1).sum() // user_features_of(dynamic) or None
            fitting += search(saved, dynamic, int((low == 0).sum()), users)
        if fitting:
            break
    if not fitting:
        raise ValueError(
            f"{path} has spaces that no allocation environment has with a row or a preset's beams. "
            "The file records neither a layout, nor the control of BeamHopping-v0, nor wrappers "
            f"other than VecNormalize, so if it was trained with one of those, {_OWN_FILE}"
        )
    if len(fitting) > 1:
        raise ValueError(f"the spaces of {path} fit more than one environment; {_OWN_FILE}")
    return fitting[0]


def _on_rows(saved: Any, dynamic: bool, features: int, users: Any) -> list[Interface]:
    """Return the interfaces that fit on the row whose beams have that many features in all."""
    beams, fitting = features // observations.features_of(dynamic)[0], []
    for carriers in range(1, 65) if hasattr(saved.action_space, "n") else [4]:
        try:
            system = System(beams=beams, users=users, carriers_per_colour=carriers)
            fitting += fitting_interfaces(saved, system, dynamic=dynamic)
        except ValueError:  # No system has these sizes, or it has too many plans.
            break
    return fitting


def _on_presets(saved: Any, dynamic: bool, features: int, users: Any) -> list[Interface]:
    """Return the grid interfaces that fit on a preset's beams, however many of them."""
    per_beam, per_boundary = graph_observations.features_of(dynamic)

    def size(beams: int) -> int:  # The presets differ in spacing, but have the same boundaries.
        boundaries = System.preset("grid", beams=beams).boundaries
        return per_beam * beams + per_boundary * len(boundaries)

    counts = range(1, min(features // per_beam + 1, checks.MAX_BEAMS))
    beams = 1 + bisect.bisect_left(counts, features, key=size)
    systems = (System.preset(name, beams=beams, users=users) for name in ("grid", "3gpp"))
    fitting = (each for s in systems for each in fitting_interfaces(saved, s, dynamic=dynamic))
    return [each for each in fitting if _could_give(each, last_observation(saved))]


def _could_give(interface: Interface, observation: np.ndarray | None) -> bool:
    """Say whether an observation has the features that the interface's layout fixes."""
    if observation is None or interface.graph_arrays is None:
        return True
    own = slice(graph_observations.FIRST_BLOCK)
    seen = interface.graph.split(observation)[1]
    return np.allclose(seen[:, own], interface.graph_arrays.fixed_features[:, own])


def _statistics(model: Path, found: list[Path]) -> Any:
    """Load the one `VecNormalize` that was found beside a model."""
    if not found:
        raise ValueError(
            f"{model} was trained behind VecNormalize, but its statistics are missing; save them "
            f'beside it with env.save("{STATISTICS}")'
        )
    if len(found) > 1:
        raise ValueError(f"both {found[0]} and {found[1]} could belong to {model}; keep one")
    try:
        normaliser = pickle.loads(found[0].read_bytes())
    except (pickle.UnpicklingError, EOFError):
        normaliser = None
    if "norm_obs" not in getattr(normaliser, "__dict__", ()):
        raise ValueError(f"{found[0]} is not a saved VecNormalize; save it again")
    return normaliser
