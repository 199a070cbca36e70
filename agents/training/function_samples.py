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
from sat_env import Snapshot, System, draw, score
from sat_env.seam.model import UserFunction, checks, drawn, reward_of, unchanged

# Runs store their samples, so how one is taken must not change.
_DRAWS = 4
_ACTIONS = 8
_FIELDS = ("positions_km", "demand_mbps", "snr")

_REMEDIES = {
    "traffic": "take all random numbers from the generator that it is given, not from np.random",
    "reward": "use no random numbers",
}

Samples = dict[str, list[list[float]]]
"""Rows of numbers for each role that a function has: "traffic", and then "reward"."""


def samples_of(run: RunSpec) -> Samples:
    """Call the run's traffic and reward functions, if it has any, and sum up their values."""
    samples = {}
    if isinstance(run.traffic, UserFunction):
        samples["traffic"] = _sample_traffic(run.traffic, run.scenario.system)
    if isinstance(run.scenario.reward, UserFunction):
        samples["reward"] = [_sample_reward(run)]
    return samples


def checked_samples(stored: Mapping[str, Any]) -> Samples:
    """Return the samples that were read from a file, or raise ValueError if they are damaged."""
    samples = {}
    for role, stored_rows in dict(stored).items():
        rows = [[float(value) for value in row] for row in stored_rows]
        widths = {len(row) for row in rows}
        is_table = len(widths) == 1 and 0 not in widths
        if not is_table or not np.isfinite(rows).all():
            raise ValueError(f"its sample is not a table of numbers; {REMEDY}")
        samples[role] = rows
    return samples


def changed_role(before: Samples, now: Samples) -> str | None:
    """Return the first role whose values differ.

    The traffic comes first, since a change in it also changes the rewards.
    """
    for role, rows in now.items():
        largest_in_row = np.abs(rows).max(axis=1, keepdims=True)
        if role in before and not unchanged(before[role], rows, scale=largest_in_row):
            return role
    return None


def require_repeatable(run: RunSpec) -> None:
    """Refuse a function that does not give exactly the same values when it is called again."""
    first = samples_of(run)
    second = samples_of(run)
    for role in first:
        if first[role] != second[role]:
            raise _function(run, role).fault(
                "gave different answers for the same arguments, so a seed would not fix the "
                f"weights; keep no state between calls, and {_REMEDIES[role]}"
            )


def require_unchanged(run: RunSpec, stored: Samples) -> None:
    """Refuse a function that no longer gives the values that were stored when the run began."""
    if not stored:
        return
    if role := changed_role(stored, samples_of(run)):
        raise _function(run, role).fault(
            "returns other values than when the run began; put back any data that it reads as it "
            "was, or start a new run"
        )


def _function(run: RunSpec, role: str) -> UserFunction:
    function = run.traffic if role == "traffic" else run.scenario.reward
    return checks.instance(role, function, UserFunction)


def _sample_traffic(function: UserFunction, system: System) -> list[list[float]]:
    """Sum up each field over the users of some draws, and over every step of a replay."""
    snapshots: list[Snapshot] = []
    for seed in range(FIRST_SEED, FIRST_SEED + _DRAWS):
        value = drawn(function, np.random.default_rng(seed), system)
        snapshots += [value] if isinstance(value, Snapshot) else value
    rows = []
    for name in _FIELDS:
        values = np.concatenate([getattr(snapshot, name).ravel() for snapshot in snapshots])
        values = values * np.linspace(1, 2, len(values))  # The weights make their order count.
        rows.append([float(values.sum()), float(np.abs(values).sum())])
    return rows


def _sample_reward(run: RunSpec) -> list[float]:
    """Return the rewards of some random actions on one draw."""
    snapshot = draw(run.traffic, FIRST_SEED, run.scenario.system)
    rewards = []
    for action in random_actions(run.interface, _ACTIONS, np.random.default_rng(0), reach=1.0):
        allocation = run.interface.decode(snapshot, action)
        outcome = score(snapshot, allocation)
        rewards.append(reward_of(run.scenario.reward, snapshot, allocation, outcome))
    return rewards
