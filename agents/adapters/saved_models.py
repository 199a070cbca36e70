"""Loads a model that Stable-Baselines3 saved as a `.zip`. That unpickles it, and so runs code."""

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
from agents.adapters.allocation import fitting_interfaces, is_discrete
from agents.adapters.model_agent import ModelAgent
from agents.adapters.observation_functions import described_interface, function_for
from agents.adapters.recognition import HAND_OVER, graph_policy_of
from agents.adapters.training_signs import (
    is_off_policy,
    last_observation,
    missing_wrapper,
    was_normalised,
)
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
_LOAD_IT_YOURSELF = (
    f"load it in a Python file of your own, which --policy can name. There, {HAND_OVER}"
)
_MOST_CARRIERS_PER_COLOUR = 64
_ANY_CARRIERS_PER_COLOUR = 4
# The statistics of model_500_steps.zip are in model_vecnormalize_500_steps.pkl.
_CHECKPOINT_ENDING = re.compile(r"_(?P<steps>\d+_steps)\.zip$")
_ZOO_WRAPPER_KEY = re.compile(r"\b(?:vec_)?env_wrapper\b")


class SavedModelAgent(ModelAgent):
    """A saved model does not record its system, so it takes any that has the same beams."""

    def check(self, system: System, users: int | None = None) -> None:
        self._require_same_spaces(system, system.users if users is None else users)

    def _require_same_spaces(self, system: System, users: int) -> None:
        # Only carrier plans depend on the number of carriers. Other actions are shares of the band.
        if self.control != "plan":
            system = replace(system, carriers_per_colour=self.system.carriers_per_colour)
        super()._require_same_spaces(system, users)


def files_beside(model: Path) -> list[Path]:
    """Return a saved model, then the files that say how it was wrapped, if there are any.

    `CheckpointCallback` names the statistics after the model. RL Zoo puts them, and its
    `config.yml`, in a folder that is named after the environment.
    """
    zoo_folders = sorted(path for path in model.parent.glob("*Beam*") if path.is_dir())
    named_as_model = [folder for folder in zoo_folders if folder.name == model.stem]
    zoo_folders = named_as_model or zoo_folders

    statistics_name = _CHECKPOINT_ENDING.sub(r"_vecnormalize_\g<steps>.pkl", model.name)
    of_checkpoint = model.with_name(statistics_name)
    if of_checkpoint != model and of_checkpoint.is_file():
        statistics = [of_checkpoint]
    else:
        statistics = [folder / STATISTICS for folder in (model.parent, *zoo_folders)]
    configs = [folder / "config.yml" for folder in zoo_folders]
    return [model, *filter(Path.is_file, statistics + configs)]


def load_saved_model(
    path: Path, observation: Observation | None, system: System | str | None
) -> Agent:
    """Return the model in a `.zip` as an agent, behind the `VecNormalize` saved beside it."""
    _, *others = files_beside(path)
    configs = [file for file in others if file.suffix == ".yml"]
    statistics = [file for file in others if file.suffix == ".pkl"]
    for config in configs:
        if wrapper := _ZOO_WRAPPER_KEY.search(config.read_text("utf-8")):
            raise ValueError(
                f"{path} was trained behind RL Zoo's {wrapper[0]}; {_LOAD_IT_YOURSELF}"
            )
    saved, policy = _read(path)
    if graph_policy_of(policy):  # It refuses normalised observations, so it needs no statistics.
        return policy._as_agent(system)

    interface = described_interface(saved.observation_space, observation, str(path))
    if interface is None:
        function = function_for(saved.observation_space, observation, str(path))
        interface = _inferred_interface(path, saved, function, system)

    normalised = was_normalised(saved)
    if normalised is None:  # Assume that it was, unless it is off-policy and has no statistics.
        normalised = bool(statistics) or not is_off_policy(saved)
    wrappers = Wrappers.of(_load_normaliser(path, statistics) if normalised else None)
    if sign := missing_wrapper(policy, saved, wrappers, interface):
        raise ValueError(f"{path} {sign}; {_LOAD_IT_YOURSELF}")
    return SavedModelAgent.of(policy, wrappers, interface)


def _read(path: Path) -> tuple[SimpleNamespace, Any]:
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
    if "buffer_size" in data:  # The model is off-policy. `is_off_policy` looks for this attribute.
        saved.replay_buffer = None
    keywords = dict(data["policy_kwargs"])
    keywords.pop("device", None)
    if data.get("use_sde"):
        keywords["use_sde"] = True
    budget = WeightBudget(parameters["policy"].values())
    # Forking leaves the user's generator as it was.
    with stored.reading(path), torch.random.fork_rng(devices=[]):
        with budget:
            policy = data["policy_class"](
                saved.observation_space, saved.action_space, _no_learning, **keywords
            )
        policy.load_state_dict(parameters["policy"])
    return saved, policy


def _no_learning(progress_remaining: float) -> float:
    """Stand in for the schedule of the learning rate, which a policy's constructor needs."""
    return 0.0


def _require_within_limits(path: Path) -> None:
    """Refuse a model that unpacks to too much. Its torch files are zip archives in their turn."""
    with npz.open_archive(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".pth"):
                continue
            with archive.open(member) as file:
                if zipfile.is_zipfile(file):  # Old versions of torch wrote another format.
                    npz.require_within_limits(zipfile.ZipFile(file), member.compress_size)


def _inferred_interface(
    path: Path, saved: SimpleNamespace, function: UserFunction | None, system: System | str | None
) -> Interface:
    """Work out the environment from the model's spaces and the lengths of its episodes."""
    last_episodes = getattr(saved, "ep_info_buffer", None) or ()
    lengths = [episode["l"] for episode in last_episodes]
    values_of_dynamic = [max(lengths) > 1] if lengths else [False, True]
    fitting: list[Interface] = []
    if function is not None:  # Its values show nothing of the system, which is taken on trust.
        system = checked_system(system)
        for dynamic in values_of_dynamic:
            fitting += fitting_interfaces(saved, system, function, dynamic=dynamic)
        if not fitting:
            raise ValueError(
                f"the actions of {path} fit no payload on {system.beams} beams; give the system "
                "that it was trained on"
            )
    for search in (_fitting_on_rows, _fitting_on_presets):
        if fitting:
            break
        for dynamic in values_of_dynamic:
            fitting += search(saved, dynamic)
    if not fitting:
        raise ValueError(
            f"{path} has spaces that no allocation environment has with a row or a preset's beams. "
            "The file records neither a layout, nor the control of BeamHopping-v0, nor wrappers "
            f"other than VecNormalize, so if it was trained with one of those, {_LOAD_IT_YOURSELF}"
        )
    if len(fitting) > 1:
        raise ValueError(f"the spaces of {path} fit more than one environment; {_LOAD_IT_YOURSELF}")
    return fitting[0]


def _features_and_users(saved: SimpleNamespace, dynamic: bool) -> tuple[int, Any]:
    """Return how many features describe beams and boundaries, and how many users are described.

    A user's features have the lower bound -1, and all others 0. Without any, the users are None.
    """
    low = getattr(saved.observation_space, "low", np.zeros(0))
    users = (low == -1).sum() // user_features_of(dynamic)
    return int((low == 0).sum()), users or None


def _fitting_on_rows(saved: SimpleNamespace, dynamic: bool) -> list[Interface]:
    """Return the interfaces that fit on the row whose length the observation space shows."""
    features, users = _features_and_users(saved, dynamic)
    per_beam, _ = observations.features_of(dynamic)
    beams = features // per_beam
    # Only a list of carrier plans depends on the number of carriers. For other actions, any serves.
    carrier_counts = [_ANY_CARRIERS_PER_COLOUR]
    if is_discrete(saved):
        carrier_counts = list(range(1, _MOST_CARRIERS_PER_COLOUR + 1))
    fitting = []
    for carriers in carrier_counts:
        try:
            system = System(beams=beams, users=users, carriers_per_colour=carriers)
            fitting += fitting_interfaces(saved, system, dynamic=dynamic)
        except ValueError:  # No system has these sizes, or it has too many plans.
            break
    return fitting


def _fitting_on_presets(saved: SimpleNamespace, dynamic: bool) -> list[Interface]:
    """Return the interfaces that fit on a preset's layout, with any number of beams."""
    features, users = _features_and_users(saved, dynamic)
    per_beam, per_boundary = graph_observations.features_of(dynamic)

    def size(beams: int) -> int:  # The presets differ in spacing, but have the same boundaries.
        boundaries = System.preset("grid", beams=beams).boundaries
        return per_beam * beams + per_boundary * len(boundaries)

    # Find the fewest beams that have as many features as the model's observation.
    counts = range(1, min(features // per_beam + 1, checks.MAX_BEAMS))
    beams = counts.start + bisect.bisect_left(counts, features, key=size)
    fitting = []
    for preset in ("grid", "3gpp"):
        system = System.preset(preset, beams=beams, users=users)
        fitting += fitting_interfaces(saved, system, dynamic=dynamic)
    seen = last_observation(saved)
    return [interface for interface in fitting if _could_give(interface, seen)]


def _could_give(interface: Interface, observation: np.ndarray | None) -> bool:
    """Say whether an observation has the features that the interface's layout fixes."""
    if observation is None or interface.graph_arrays is None:
        return True
    fixed = slice(graph_observations.FIRST_BLOCK)
    _, boundaries = interface.graph.split(observation)
    return np.allclose(boundaries[:, fixed], interface.graph_arrays.fixed_features[:, fixed])


def _load_normaliser(model: Path, found: list[Path]) -> Any:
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
