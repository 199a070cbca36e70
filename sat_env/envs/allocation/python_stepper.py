"""Steps allocation episodes in Python, when the user gives the traffic, reward or observation."""

from typing import Any, NamedTuple

import numpy as np

from sat_env.envs.allocation.interface import Interface
from sat_env.kernels.arrays import METRICS, BoolArray, EpisodeArrays, SingleArray
from sat_env.kernels.step import StepArrays
from sat_env.model.rewards import reward_of
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.episode import Users, users_of
from sat_env.model.traffic.sources import CheckedTraffic
from sat_env.model.user_code.user_function import UserFunction

VARYING_USERS = "control='user' needs one number of users, so use control='beam'"


class _FirstDraw(NamedTuple):
    """How an episode begins, and the seed of the episode after it."""

    snapshot: Snapshot
    observation: SingleArray
    next_seed: int


class PythonStepper:
    """A `Stepper` that takes one environment at a time through the same scorer as the kernel.

    Each episode may have its own number of users. Without `dynamics`, an episode has one step.
    """

    fixed_users = None

    def __init__(
        self,
        interface: Interface,
        traffic: CheckedTraffic,
        dynamics: Dynamics | None,
        reward: str | UserFunction,
        episode: EpisodeArrays,
    ) -> None:
        self._interface = interface
        self._traffic = traffic
        self._dynamics = dynamics
        self._reward = reward
        self._episode = episode
        self._snapshots: dict[int, Snapshot] = {}
        self._moving_users: dict[int, Users] = {}  # Only dynamic episodes have them.

    def run(self, step: StepArrays) -> None:
        for env_index in np.flatnonzero(step.acting).tolist():
            self._act(env_index, step)
        beginning = np.flatnonzero(step.beginning).tolist()
        if self._interface.dynamic:
            self._begin_dynamic(beginning, step.begun)
        elif beginning:
            self._begin_one_step(beginning, step.begun)

    def at_last_step(self) -> BoolArray:
        last = np.zeros(len(self._episode.seeds), np.bool_)
        for env_index, users in self._moving_users.items():
            last[env_index] = users.at_last_step
        return last

    def snapshot(self, env_index: int) -> Snapshot:
        return self._snapshots[env_index]

    def state(self, env_index: int) -> Snapshot:
        return self.snapshot(env_index)

    def load(self, env_index: int, snapshot: Snapshot) -> None:
        self._snapshots[env_index] = snapshot
        if self._interface.dynamic:
            self._moving_users[env_index].load(snapshot)

    def saved(self) -> dict[str, Any]:
        episodes = {env_index: users.saved() for env_index, users in self._moving_users.items()}
        return {"snapshots": dict(self._snapshots), "episodes": episodes}

    def restore(self, saved: dict[str, Any]) -> None:
        self._snapshots = dict(saved["snapshots"])
        for env_index, state in saved["episodes"].items():
            self._moving_users[env_index] = self._new_users()
            self._moving_users[env_index].restore(state)

    def _act(self, env_index: int, step: StepArrays) -> None:
        snapshot = self._snapshots[env_index]
        allocation = self._interface.decode_normalised(snapshot, step.actions[env_index])
        outcome = score(snapshot, allocation)
        step.metrics[env_index] = tuple(getattr(outcome, name) for name in METRICS)
        step.rewards[env_index] = reward_of(self._reward, snapshot, allocation, outcome)
        if self._interface.dynamic:
            self._snapshots[env_index] = self._moving_users[env_index].advance(outcome)
            self._episode.step[env_index] += 1
            step.reached[env_index] = self._observe(self._snapshots[env_index])

    def _begin_dynamic(self, env_indices: list[int], begun: SingleArray) -> None:
        for env_index in env_indices:
            users = self._new_users()
            self._begin(env_index, self._draw(users, self._seed_of(env_index)), begun)
            self._moving_users[env_index] = users
            self._episode.step[env_index] = 0

    def _begin_one_step(self, env_indices: list[int], begun: SingleArray) -> None:
        """Environments with the same seed, as in training, share one draw."""
        users = self._new_users()
        draws: dict[int, _FirstDraw] = {}
        for env_index in env_indices:
            seed = self._seed_of(env_index)
            if seed not in draws:
                draws[seed] = self._draw(users, seed)
            self._begin(env_index, draws[seed], begun)

    def _begin(self, env_index: int, draw: _FirstDraw, begun: SingleArray) -> None:
        self._snapshots[env_index] = draw.snapshot
        begun[env_index] = draw.observation
        self._episode.seeds[env_index] = draw.next_seed

    def _seed_of(self, env_index: int) -> int:
        return int(self._episode.seeds[env_index, 0])

    def _draw(self, users: Users, seed: int) -> _FirstDraw:
        snapshot = users.begin(seed)
        return _FirstDraw(snapshot, self._observe(snapshot), users.next_seed)

    def _observe(self, snapshot: Snapshot) -> SingleArray:
        interface = self._interface
        users = len(snapshot.cell)
        is_wrong_count = interface.control == "user" and users != interface.users
        if is_wrong_count and isinstance(self._traffic, UserFunction):
            raise self._traffic.fault(
                f"drew {users} users, where it had drawn {interface.users}; {VARYING_USERS}"
            )
        return interface.observe(snapshot)

    def _new_users(self) -> Users:
        return users_of(self._traffic, self._interface.system, self._dynamics)
