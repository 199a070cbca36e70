"""The memory that a run needs, and what to tell the user if there is not so much."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from gymnasium.spaces import flatdim

from agents.run_settings import ON_POLICY
from agents.training.run_spec import RunSpec
from sat_env.seam.model import SnapshotSet, require_memory, user_count

_FLOAT_BYTES = 4
# A batch of environments keeps at least this much for each of its users.
_USER_BYTES = 72
# How many networks' worth of numbers an algorithm holds. Each network that learns counts four
# times, with its gradient and Adam's two moments, and each target network once. Saving the agent
# makes two more copies.
_NETWORK_COPIES = {"ppo": 6, "a2c": 6, "dqn": 7, "sac": 16, "td3": 17}
# Each level of depth has this many times width² weights.
_WEIGHTS_PER_LEVEL = {"row": 4, "graph": 9, "cells": 1}
# The backward pass keeps this many times `width` numbers for each beam. The first count applies
# once, and the second for each level of depth.
_KEPT_PER_BEAM = {"row": (3, 4), "graph": (3, 17), "cells": (1, 1)}
# The graph network also keeps this many for each beam and level, whatever its width.
_KEPT_PER_GRAPH_LEVEL = 600
# The hidden layers that exist at once while a network only acts.
_LAYERS_AT_ONCE = 3


class _Part(NamedTuple):
    """One use of memory, and the settings that it grows with."""

    size_bytes: float
    settings: tuple[str, ...]


def require_fit(run: RunSpec) -> None:
    """Refuse a run that cannot fit in memory, and name the settings behind its largest part.

    The estimate counts only the large arrays, so a run that is refused would not have fitted.
    """
    parts = _parts(run)
    names = max(parts).settings  # Parts compare by their size.
    values = " ".join(f"{name}={getattr(run.settings, name)}" for name in names)
    require_memory(
        sum(part.size_bytes for part in parts),
        f"training with {values}",
        f"start a run that lowers {' or '.join(names)} with --set, or that has a smaller system",
    )


@contextlib.contextmanager
def out_of_memory_explained() -> Iterator[None]:
    """Turn a failed allocation into a ValueError that names the settings to lower."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # On the CPU, torch has no class of error for it.
        from_torch = "DefaultCPUAllocator" in str(error) or "bad_alloc" in str(error)
        if not (from_torch or isinstance(error, MemoryError)):
            raise
        raise ValueError(
            "the training ran out of memory; start a new run with a lower batch, rollout, slots, "
            "width or depth, as in --set batch=256"
        ) from error


def _parts(run: RunSpec) -> list[_Part]:
    settings = run.settings
    features = flatdim(run.interface.observation_space)
    actions = flatdim(run.interface.action_space)
    users = user_count(run.traffic, run.scenario.system)
    if isinstance(run.traffic, SnapshotSet):
        users = 0  # The environments share the set's snapshots.

    weights = _weights(run, features + actions) * _NETWORK_COPIES[run.algorithm]
    # A2C learns from its whole rollout at once.
    minibatch = "rollout" if run.algorithm == "a2c" else "batch"
    update = getattr(settings, minibatch) * (features + actions + _kept_per_timestep(run))
    acting = settings.slots * _layer_per_timestep(run) * _LAYERS_AT_ONCE
    parts = [
        _Part(weights * _FLOAT_BYTES, ("width", "depth")),
        # Learning and acting take turns.
        max(
            _Part(update * _FLOAT_BYTES, (minibatch, "width", "depth")),
            _Part(acting * _FLOAT_BYTES, ("slots", "width")),
        ),
        _Part(settings.slots * (users * _USER_BYTES + features * _FLOAT_BYTES), ("slots",)),
    ]
    # The other algorithms' replay buffer limits itself.
    if run.algorithm in ON_POLICY:
        parts.append(_Part(settings.rollout * (features + actions) * _FLOAT_BYTES, ("rollout",)))
    return parts


def _weights(run: RunSpec, inputs_and_outputs: int) -> int:
    """Return about how many weights one network has."""
    settings = run.settings
    if settings.network == "dense":
        return inputs_and_outputs * settings.width + (settings.depth - 1) * settings.width**2
    return _WEIGHTS_PER_LEVEL[settings.network] * settings.depth * settings.width**2


def _passes_per_timestep(run: RunSpec) -> float:
    """In the one-step problem, a group of environments shares one pass through the network."""
    return 1 / run.settings.group if run.steps is None else 1.0


def _layer_per_timestep(run: RunSpec) -> float:
    """Return how many values one hidden layer has for each timestep."""
    beams = 1 if run.settings.network == "dense" else run.scenario.system.beams
    return _passes_per_timestep(run) * beams * run.settings.width


def _kept_per_timestep(run: RunSpec) -> float:
    """Return how many hidden values the backward pass keeps for each timestep of a minibatch."""
    settings = run.settings
    passes = _passes_per_timestep(run)
    if settings.network == "dense":
        return passes * settings.depth * settings.width
    once, per_level = _KEPT_PER_BEAM[settings.network]
    per_beam = (once + per_level * settings.depth) * settings.width
    if settings.network == "graph":
        per_beam += _KEPT_PER_GRAPH_LEVEL * settings.depth
        # The last of its three stages runs at least once for each pair of environments.
        last_stage_passes = max(passes, 1 / 2)
        passes = (2 * passes + last_stage_passes) / 3
    return passes * per_beam * run.scenario.system.beams
