"""The settings of training: what each means, what it may be, and each algorithm's tuned values."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any

ON_POLICY = ("ppo", "a2c")
OFF_POLICY = ("sac", "td3", "dqn")
ALGORITHMS = (*ON_POLICY, *OFF_POLICY)

MAX_WIDTH = 1024
MAX_DEPTH = 16
# The size of gnn-joint.
GRAPH_WIDTH = 48
GRAPH_DEPTH = 3
MAX_TIMESTEPS = 10**11
LEAST_NOISE = 1e-4
# The batches are tuned for systems with fewer users and beams than these.
_SMALL_USERS = 2048
_SMALL_BEAMS = 32
# A run that starts from an agent has this share of the usual learning rate.
_CONTINUED_RATE = 0.1


@dataclass(frozen=True)
class NetworkTraits:
    """What is known of a kind of network without importing torch.

    Attributes:
        tied_to: What another run must share with an agent in order to start from its weights,
            besides the network's size and whether it is for episodes.
        suits_episodes_too: Whether the same weights fit both the one-step problem and episodes.
        has_entropy: Whether PPO and A2C sample a choice whose entropy they can reward.
        fits_any_system: Whether a trained agent can act on a system with other beams.
    """

    tied_to: tuple[str, ...]
    suits_episodes_too: bool = False
    has_entropy: bool = False
    fits_any_system: bool = False


# The values of the setting `network`. Each problem's record says which of them serve it.
NETWORKS = {
    "row": NetworkTraits(tied_to=("carriers_per_colour",), has_entropy=True),
    "graph": NetworkTraits(tied_to=(), suits_episodes_too=True, fits_any_system=True),
    "cells": NetworkTraits(
        tied_to=("control", "deadline_slots", "flexible_power"), fits_any_system=True
    ),
    "dense": NetworkTraits(
        tied_to=(
            "payload",
            "control",
            "beams",
            "carriers_per_colour",
            "users",
            "deadline_slots",
            "flexible_power",
        )
    ),
}


def _setting(
    meaning: str,
    limits: tuple[float, float] | None,
    algorithms: tuple[str, ...] = ALGORITHMS,
    default: Any = MISSING,
) -> Any:
    """Declare a setting, with its least and greatest value and the algorithms that use it."""
    about = {"meaning": meaning, "limits": limits, "algorithms": algorithms}
    return field(default=default, metadata=about)


@dataclass(frozen=True)
class Hyperparameters:
    """How an algorithm trains. A timestep is one step of one environment of the batch.

    A pair is a schedule: it goes geometrically from the first value to the second over the run.
    A setting that a stored run lacks takes its default here, so a default never changes.
    """

    timesteps: int = _setting("decisions to learn from", (1, MAX_TIMESTEPS))
    stage: int = _setting("timesteps between checkpoints and validations", (1, MAX_TIMESTEPS))
    slots: int = _setting("environments that are stepped together", (1, 2**16))
    rollout: int = _setting("timesteps between updates", (1, 2**20))
    batch: int = _setting("timesteps in a minibatch", (1, 2**16), ("ppo", *OFF_POLICY))
    learning_rate: float = _setting("the peak of Adam's learning rate", (1e-12, 1))
    width: int = _setting("units in a hidden layer", (1, MAX_WIDTH))
    depth: int = _setting(
        "hidden layers; for graph, those of each of its three stages", (1, MAX_DEPTH)
    )
    noise: tuple[float, float] = _setting(
        "first,last spread of the noise on actions; for dqn, chance of a random one",
        (LEAST_NOISE, 1),
        (*ON_POLICY, "td3", "dqn"),
    )
    entropy: tuple[float, float] = _setting(
        "first,last weight of the entropy bonus", (0, 100), (*ON_POLICY, "sac"), default=(0.0, 0.0)
    )
    group: int = _setting("slots that face the same traffic", (4, 2**16), ON_POLICY, default=1)
    discount: float = _setting("the discount factor in episodes, gamma", (0, 1), default=0.0)
    gae_lambda: float = _setting(
        "lambda of the advantages in episodes", (0, 1), ON_POLICY, default=0.0
    )
    network: str = _setting(f"the kind of network: {', '.join(NETWORKS)}", None, default="dense")
    # Fresh samples cost about as much as a second pass over old ones.
    epochs: int = _setting("passes over each rollout", (1, 100), ("ppo",), default=1)
    clip_range: float = _setting(
        "how far an update may move the policy", (1e-4, 10), ("ppo",), default=0.3
    )
    max_grad_norm: float = _setting(
        "where gradients are clipped", (1e-6, 1e6), ON_POLICY, default=1.0
    )
    gradient_steps: int = _setting("minibatches in an update", (1, 2**16), OFF_POLICY, default=2)
    replay_steps: int = _setting(
        "steps that each slot remembers", (2, 2**24), OFF_POLICY, default=1024
    )
    random_steps: int = _setting(
        "random steps of each slot at first", (0, 2**24), OFF_POLICY, default=32
    )


SETTINGS = {entry.name: entry for entry in fields(Hyperparameters)}

_PPO = Hyperparameters(
    timesteps=1_024_000,
    stage=102_400,
    slots=1024,
    rollout=2048,
    batch=1024,
    learning_rate=3e-3,
    width=48,
    depth=3,
    noise=(0.25, 0.06),
    entropy=(0.1, 0.005),
    group=8,
    network="row",
)
_OFF_POLICY = Hyperparameters(
    timesteps=153_600,
    stage=10_240,
    slots=64,
    rollout=64,
    batch=256,
    learning_rate=2e-3,
    width=128,
    depth=2,
    noise=(0.4, 0.15),
)
ONE_STEP = {
    "ppo": _PPO,
    "a2c": replace(_PPO, rollout=1024),
    "sac": replace(_OFF_POLICY, timesteps=102_400, noise=(0.0, 0.0), entropy=(3e-3, 3e-4)),
    "td3": _OFF_POLICY,
    "dqn": replace(_OFF_POLICY, timesteps=307_200, stage=30_720, noise=(1.0, 0.2)),
}
# An allocation matters for a few steps only, since the next one can undo it.
EPISODES = {name: replace(settings, discount=0.6) for name, settings in ONE_STEP.items()}
# Here every environment needs its own pass through the network, so the network is narrower.
EPISODES["ppo"] = replace(
    EPISODES["ppo"], rollout=4096, learning_rate=2e-3, width=40, discount=0.7, gae_lambda=0.3
)
EPISODES["a2c"] = replace(EPISODES["ppo"], rollout=1024)

# What differs for PPO and A2C with another network than the row's.
_FOR_NETWORK: dict[str, dict[str, Any]] = {
    "graph": {
        "timesteps": 102_400,
        "stage": 25_600,
        "slots": 256,
        "rollout": 256,
        "batch": 256,
        "learning_rate": 2e-3,
        "width": GRAPH_WIDTH,
        "depth": GRAPH_DEPTH,
        "noise": (0.15, 0.05),
        "entropy": (0.0, 0.0),
    },
    "dense": {
        "learning_rate": 2e-3,
        "width": 128,
        "depth": 2,
        "noise": (0.2, 0.05),
        "entropy": (0.0, 0.0),
    },
}
# In beam hopping, a choice shows in what expires up to a deadline later, and the critic sees little
# of that. With a gae_lambda of 0.6, PPO ends worse than the rule that it starts from.
HOPPING = {name: replace(settings, discount=0.9) for name, settings in ONE_STEP.items()}
HOPPING["ppo"] = replace(
    _PPO,
    timesteps=3_072_000,
    stage=307_200,
    slots=256,
    rollout=15_360,
    learning_rate=2e-3,
    width=32,
    depth=2,
    noise=(0.18, 0.12),
    entropy=(0.0, 0.0),
    discount=0.97,
    gae_lambda=0.97,
)
HOPPING["a2c"] = HOPPING["ppo"]
# On a layout, or with an action for each user, TD3 learns nothing at its usual rate.
_TD3_RATE_OFF_THE_ROW = 3e-4


def tuned(
    table: Mapping[str, Hyperparameters], algorithm: str, network: str, on_row: bool
) -> Hyperparameters:
    """Return an algorithm's settings from one of the tables above, adapted to the network.

    `on_row` says whether the actions are those of a row's beams.
    """
    settings = replace(table[algorithm], network=network)
    if algorithm in ON_POLICY:
        return replace(settings, **_FOR_NETWORK.get(network, {}))
    if algorithm == "td3" and not on_row:
        return replace(settings, learning_rate=_TD3_RATE_OFF_THE_ROW)
    return settings


def fitted(settings: Hyperparameters, users: int, beams: int) -> Hyperparameters:
    """Shrink the batches of a large system, so that it needs no more memory than a small one."""
    size = max(users // _SMALL_USERS, beams // _SMALL_BEAMS)  # This is 0 for a small system.
    next_power_of_two = 2 ** size.bit_length()
    groups = settings.slots // settings.group
    factor = min(next_power_of_two, groups)  # At least one whole group must remain.
    return replace(
        settings,
        slots=settings.slots // factor,
        rollout=settings.rollout // factor,
        batch=max(settings.batch // factor, settings.group),
        stage=settings.stage // factor,
    )


def continued(settings: Hyperparameters) -> Hyperparameters:
    """Return the settings that carry on where these end, so that what was learnt is kept."""
    _, last_noise = settings.noise
    _, last_entropy = settings.entropy
    return replace(
        settings,
        learning_rate=settings.learning_rate * _CONTINUED_RATE,
        noise=(last_noise, last_noise),
        entropy=(last_entropy, last_entropy),
        random_steps=0,
    )
