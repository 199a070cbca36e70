"""Steps allocation episodes in one kernel, if traffic, reward and observation are built in."""

from typing import Any

from sat_env.envs.allocation.interface import Interface
from sat_env.envs.stepping import ThreadedKernel, Threads
from sat_env.kernels import arrays
from sat_env.kernels.scheduling.scoring import new_scheduling_scratch
from sat_env.kernels.step import BatchArrays, EnvConfigArrays, StepArrays, ThreadArrays, step_batch
from sat_env.kernels.traffic.drawing import new_traffic_scratch
from sat_env.model.snapshot import Snapshot, snapshot_of
from sat_env.model.traffic.built_in_users import load_users


class CompiledStepper:
    """A `Stepper` whose episodes are rows of arrays, so they all have `fixed_users` users."""

    def __init__(
        self,
        interface: Interface,
        config: EnvConfigArrays,
        episode: arrays.EpisodeArrays,
        threads: Threads,
        users: int,
    ) -> None:
        self._interface = interface
        self._config = config
        self._episode = episode
        self._threads = threads
        self._allocate(users)

    def run(self, step: StepArrays) -> None:
        self._kernel.run(self._config, self._state, step)

    def at_last_step(self) -> None:
        return None  # Built-in traffic never runs out.

    def snapshot(self, env_index: int) -> Snapshot:
        users, in_force = self._arrays_of(env_index)
        return snapshot_of(self._interface.system, users, in_force, self._config.costs)

    def state(self, env_index: int) -> Snapshot:
        return self.snapshot(env_index)

    def load(self, env_index: int, snapshot: Snapshot) -> None:
        users, in_force = self._arrays_of(env_index)
        load_users(snapshot, users, in_force, self._episode.shares[env_index])

    def saved(self) -> dict[str, Any]:
        return {
            "users": arrays.copy_fields(self._state.users),
            "in_force": arrays.copy_fields(self._state.in_force),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        _, users = saved["users"]["cell"].shape  # (environments, users)
        if users != self.fixed_users:  # The episode began with a snapshot that the user gave.
            self._allocate(users)
        arrays.fill_fields(self._state.users, saved["users"])
        arrays.fill_fields(self._state.in_force, saved["in_force"])

    def _allocate(self, users: int) -> None:
        """Make the state of every environment, and the working memory of every thread."""
        system = self._interface.system
        num_envs = len(self._episode.seeds)
        self.fixed_users = users
        self._state = BatchArrays(
            self._episode,
            arrays.new_snapshot(self._config.system, num_envs, users),
            arrays.new_allocation(users, system.beams, system.amplifiers, num_envs),
        )
        scratch = [self._new_scratch(users) for _ in range(self._threads.count)]
        self._kernel = ThreadedKernel(step_batch, self._threads, scratch, num_envs)

    def _new_scratch(self, users: int) -> ThreadArrays:
        system = self._interface.system
        return ThreadArrays(
            arrays.new_allocation(users, system.beams, system.amplifiers),
            arrays.new_outcome(users, detailed=False),
            self._interface.new_decoding_scratch(users),
            new_scheduling_scratch(users, system.beams, system.carriers),
            new_traffic_scratch(users, system.beams),
            self._interface.new_observation_scratch(users),
        )

    def _arrays_of(self, env_index: int) -> tuple[arrays.SnapshotArrays, arrays.AllocationArrays]:
        """Return views of one environment's users and of its allocation in force."""
        return (
            arrays.SnapshotArrays._make(array[env_index] for array in self._state.users),
            arrays.AllocationArrays._make(array[env_index] for array in self._state.in_force),
        )
