"""A few numbers that sum up what a run's traffic and reward functions return.

A fingerprint covers a function's code. A sample also shows the data that it reads, and any random
numbers that it takes from elsewhere than the run's seed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.observation_check import FIRST_SEED, random_actions
from agents.stored import REMEDY
from agents.training.run_spec import RunSpec
from sat_env import Snapshot, draw, score
from sat_env.seam.model import UserFunction, drawn, reward_of

# Runs store their samples, so how one is taken must not change.
_DRAWS, _ACTIONS, _FIELDS = 4, 8, ("positions_km", "demand_mbps", "snr")
# As a share of a row's largest value. It allows for another machine's rounding.
_TOLERANCE = 1e-6

_REMEDIES = {
    "traffic": "take all random numbers from the generator that it is given, not from np.random",
    "reward": "use no random numbers",
}

Sample = dict[str, list[list[float]]]
"""Rows of numbers for each role that a function has: "traffic", and then "reward"."""


def sample_of(recipe: RunSpec) -> Sample:
    sample = {}
    if isinstance(recipe.traffic, UserFunction):
        sample["traffic"] = _of_traffic(recipe)
    if isinstance(recipe.scenario.reward, UserFunction):
        sample["reward"] = [_of_reward(recipe)]
    return sample


def checked_sample(stored: Mapping[str, Any]) -> Sample:
    sample = {role: [[*map(float, row)] for row in rows] for role, rows in dict(stored).items()}
    for rows in sample.values():
        if len(set(map(len, rows))) != 1 or not rows[0] or not np.isfinite(rows).all():
            raise ValueError(f"its sample is not a table of numbers; {REMEDY}")
    return sample


def changed_role(old: Sample, new: Sample, tolerance: float = _TOLERANCE) -> str | None:
    """Return the first role whose values differ. Other traffic gives other rewards too."""
    for role in (role for role in new if role in old):
        before, now = np.array(old[role]), np.array(new[role])
        allowed = tolerance * np.abs(now).max(axis=1, keepdims=True)
        if before.shape != now.shape or (np.abs(now - before) > allowed).any():
            return role
    return None


def require_repeatable(recipe: RunSpec) -> None:
    if role := changed_role(sample_of(recipe), sample_of(recipe), tolerance=0):
        raise _function(recipe, role).fault(
            "gave different answers for the same arguments, so a seed would not fix the weights; "
            f"keep no state between calls, and {_REMEDIES[role]}"
        )


def require_unchanged(recipe: RunSpec, stored: Sample) -> None:
    if stored and (role := changed_role(stored, sample_of(recipe))):
        raise _function(recipe, role).fault(
            "returns other values than when the run began; put back any data that it reads as it "
            "was, or start a new run"
        )


def _function(recipe: RunSpec, role: str) -> UserFunction:
    return recipe.traffic if role == "traffic" else recipe.scenario.reward


def _of_traffic(recipe: RunSpec) -> list[list[float]]:
    """Sum up each field over the users of some draws, and over every step of a replay."""
    snapshots: list[Snapshot] = []
    for seed in range(FIRST_SEED, FIRST_SEED + _DRAWS):
        value = drawn(recipe.traffic, np.random.default_rng(seed), recipe.scenario.system)
        snapshots += [value] if isinstance(value, Snapshot) else value
    rows = []
    for name in _FIELDS:
        values = np.concatenate([getattr(snapshot, name).ravel() for snapshot in snapshots])
        values = values * np.linspace(1, 2, len(values))  # So that their order counts.
        rows.append([float(values.sum()), float(np.abs(values).sum())])
    return rows


def _of_reward(recipe: RunSpec) -> list[float]:
    """Return the rewards of some random actions on one draw."""
    snapshot = draw(recipe.traffic, FIRST_SEED, recipe.scenario.system)
    actions = random_actions(recipe.interface, _ACTIONS, np.random.default_rng(0), reach=1.0)
    allocations = [recipe.interface.decode(snapshot, action) for action in actions]
    return [reward_of(recipe.scenario.reward, snapshot, a, score(snapshot, a)) for a in allocations]
