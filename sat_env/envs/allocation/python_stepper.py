"""Slots with a part of the user's own, which Python steps one by one through the same scorer."""

from typing import Any

import numpy as np

from sat_env.envs.allocation.config import VARYING_USERS, AllocationEnvConfig
from sat_env.kernels.arrays import METRICS, BoolArray, EpisodeArrays, SingleArray
from sat_env.kernels.step import StepArrays
from sat_env.model.rewards import reward_of
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot
from sat_env.model.traffic.episode import Users, users_of


class PythonSlots:
    """The counterpart of `CompiledSlots`. Each slot may have its own number of users."""

    def __init__(self, problem: AllocationEnvConfig, episode: EpisodeArrays) -> None:
        self.problem, self.members = problem, np.zeros(len(episode.seeds), np.bool_)
        self._episode = episode
        self._snapshots: dict[int, Snapshot] = {}
        self._users: dict[int, Users] = {}  # of the slots whose episodes have several steps

    def run(self, step: StepArrays) -> None:
        for slot in np.flatnonzero(step.acting).tolist():
            self._act(slot, step)
        slots = np.flatnonzero(step.beginning).tolist()
        (self._begin_episodes if self.problem.dynamic else self._draw)(slots, step.begun)

    def at_last_step(self) -> BoolArray:
        """Return which slots are about to act on the last snapshot of a replay."""
        last = np.zeros_like(self.members)
        for slot, users in self._users.items():
            last[slot] = users.at_last_step
        return last & self.members

    def snapshot(self, slot: int) -> Snapshot:
        return self._snapshots[slot]

    def load(self, slot: int, snapshot: Snapshot) -> None:
        self._snapshots[slot] = snapshot
        if self.problem.dynamic:
            self._users[slot].load(snapshot)

    def saved(self) -> dict[str, Any]:
        episodes = {slot: users.saved() for slot, users in self._users.items()}
        return {"snapshots": dict(self._snapshots), "episodes": episodes}

    def restore(self, saved: dict[str, Any]) -> None:
        self._snapshots = dict(saved["snapshots"])
        for slot, state in saved["episodes"].items():
            self._users[slot] = self._new_users()
            self._users[slot].restore(state)

    def _act(self, slot: int, step: StepArrays) -> None:
        interface, snapshot = self.problem.interface, self._snapshots[slot]
        allocation = interface.decode_normalised(snapshot, step.actions[slot])
        outcome = score(snapshot, allocation)
        step.metrics[slot] = tuple(getattr(outcome, name) for name in METRICS)
        step.rewards[slot] = reward_of(self.problem.checked_reward, snapshot, allocation, outcome)
        if self.problem.dynamic:
            self._snapshots[slot] = self._users[slot].advance(outcome)
            self._episode.step[slot] += 1
            step.reached[slot] = self._observe(self._snapshots[slot])

    def _begin_episodes(self, slots: list[int], begun: SingleArray) -> None:
        for slot in slots:
            users = self._new_users()
            self._snapshots[slot], begun[slot], self._episode.seeds[slot] = self._begin(users, slot)
            self._users[slot], self._episode.step[slot] = users, 0

    def _draw(self, slots: list[int], begun: SingleArray) -> None:
        """Begin one-step episodes. Slots with the same seed, as in training, share one draw."""
        draws: dict[int, tuple[Snapshot, SingleArray, int]] = {}
        users = self._new_users() if slots else None
        for slot in slots:
            if (seed := int(self._episode.seeds[slot, 0])) not in draws:
                assert users is not None
                draws[seed] = self._begin(users, slot)
            self._snapshots[slot], begun[slot], self._episode.seeds[slot] = draws[seed]

    def _begin(self, users: Users, slot: int) -> tuple[Snapshot, SingleArray, int]:
        """Return a slot's first snapshot, its observation, and the seed of the next episode."""
        snapshot = users.begin(int(self._episode.seeds[slot, 0]))
        return snapshot, self._observe(snapshot), users.next_seed

    def _observe(self, snapshot: Snapshot) -> SingleArray:
        interface, traffic = self.problem.interface, self.problem.checked_traffic
        users = len(snapshot.cell)
        if interface.control == "user" and users != interface.users and callable(traffic):
            raise traffic.fault(
                f"drew {users} users, where it had drawn {interface.users}; {VARYING_USERS}"
            )
        return interface.observe(snapshot)

    def _new_users(self) -> Users:
        problem = self.problem
        return users_of(problem.checked_traffic, problem.interface.system, problem.dynamics)
