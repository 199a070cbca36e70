"""The episodes of a batch of environments. A single environment is a batch of one."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from sat_env.envs.config import EnvConfig, Picture
from sat_env.envs.problems import restored_config
from sat_env.envs.stepping import Stepper, Threads
from sat_env.kernels import arrays
from sat_env.kernels.arrays import BoolArray, FloatArray, SingleArray
from sat_env.kernels.step import StepArrays
from sat_env.model.snapshot import Snapshot

ConfigT = TypeVar("ConfigT", bound=EnvConfig)


@dataclass
class Cohort(Generic[ConfigT]):
    """The environments whose present episodes began under one config. `members` marks them."""

    config: ConfigT
    stepper: Stepper[Any]
    members: BoolArray


class Batch(Generic[ConfigT]):
    """Environments that step together, each with its own random stream.

    An episode ends under the config that it began with, and new episodes take `config`. So there
    is usually one cohort, but after `change_config` there are more until the old episodes end.

    Attributes:
        config: The config of the episodes that begin from now on.
        num_envs: The number of environments.
        episode: Their seeds, random streams and step counts, which all cohorts share.
    """

    def __init__(self, config: ConfigT, num_envs: int, threads: int = 1) -> None:
        self.config = config
        self.num_envs = num_envs
        self.episode = arrays.new_episode(config.interface.system.beams, num_envs)
        self._threads = Threads(threads)
        self._cohorts = [self._new_cohort(config)]  # New episodes join the last.

    def run(
        self,
        acting: BoolArray,
        beginning: BoolArray,
        actions: FloatArray,
        reached: SingleArray | None = None,
    ) -> StepArrays:
        """Step the environments in `acting`, and then reset those in `beginning`.

        The arguments must be contiguous arrays of exactly these types: the kernel does not check.
        The results are new arrays, except for a `reached` that is given. That spares a large
        batch from having the operating system clear fresh memory at every step.
        """
        observation_shape = self.config.interface.observation_space.shape
        shape = (self.num_envs, *observation_shape)
        needs_begun = reached is None or beginning.any()
        begun_shape = shape if needs_begun else (0, *observation_shape)
        step = StepArrays(
            acting,
            beginning,
            actions,
            metrics=np.zeros(self.num_envs, self.config.metrics_type),
            rewards=np.zeros(self.num_envs),
            reached=np.empty(shape, np.float32) if reached is None else reached,
            begun=np.empty(begun_shape, np.float32),
        )
        newest = self._cohorts[-1]
        if len(self._cohorts) == 1:
            newest.stepper.run(step)
        else:
            self._run_cohorts(step)
        newest.members |= beginning
        return step

    def _run_cohorts(self, step: StepArrays) -> None:
        """Let each cohort step its members. Those that are reset leave the older cohorts."""
        *older, newest = self._cohorts
        nobody = np.zeros_like(step.beginning)
        for cohort in older:
            cohort.stepper.run(step._replace(acting=step.acting & cohort.members, beginning=nobody))
        newest.stepper.run(step._replace(acting=step.acting & newest.members))
        for cohort in older:
            cohort.members &= ~step.beginning
        running = [cohort for cohort in older if cohort.members.any()]
        self._cohorts = [*running, newest]

    def change_config(self, config: ConfigT) -> None:
        """Begin all later episodes under another config."""
        running = [cohort for cohort in self._cohorts if cohort.members.any()]
        self._cohorts = [*running, self._new_cohort(config)]
        self.config = config

    def at_last_step(self) -> BoolArray | bool:
        """Mark the environments whose traffic ends with the next step. False stands for none."""
        ending: BoolArray | bool = False
        for cohort in self._cohorts:
            last = cohort.stepper.at_last_step()
            if last is not None:
                ending = (last & cohort.members) | ending
        return ending

    def config_at(self, env_index: int) -> ConfigT:
        """Return the config of an environment's present episode."""
        return self._cohort_of(env_index).config

    def snapshot(self, env_index: int) -> Snapshot:
        """Return the users that an environment's next action is for."""
        return self._cohort_of(env_index).stepper.snapshot(env_index)

    def state(self, env_index: int) -> Any:
        """Return what a policy is shown for that action. Its type depends on the problem."""
        return self._cohort_of(env_index).stepper.state(env_index)

    def picture(self, mode: str, env_index: int) -> Picture:
        """Draw an environment as it is now."""
        cohort = self._cohort_of(env_index)
        return cohort.config.picture(mode, cohort.stepper, env_index)

    def load(self, env_index: int, snapshot: Snapshot) -> SingleArray:
        """Replace the users of an episode that has just begun, and return its observation."""
        cohort = self._cohort_of(env_index)
        if cohort.stepper.fixed_users is not None:
            # The episode moves to a cohort of its own, which has room for these users.
            cohort.members[env_index] = False
            cohort = self._new_cohort(self.config, users=len(snapshot.cell))
            cohort.members[env_index] = True
            self._cohorts.insert(0, cohort)
        cohort.stepper.load(env_index, snapshot)
        return self.config.interface.observe(cohort.stepper.state(env_index))

    def saved(self) -> dict[str, Any]:
        """Return a copy of the state that holds only values and arrays. Users' pickles hold it."""
        cohorts = [
            {
                "problem": cohort.config.saved(),
                "members": cohort.members.copy(),
                **cohort.stepper.saved(),
            }
            for cohort in self._cohorts
        ]
        episode = arrays.copy_fields(self.episode)
        return {"threads": self._threads.count, "episode": episode, "cohorts": cohorts}

    @staticmethod
    def restored(saved: dict[str, Any]) -> "Batch[Any]":
        """Return the batch whose `saved` gave this state."""
        configs = [restored_config(entry["problem"]) for entry in saved["cohorts"]]
        num_envs = len(saved["episode"]["seeds"])
        batch = Batch(configs[-1], num_envs, saved["threads"])
        # The new batch's own cohort gives way to the saved ones.
        usual_users = batch._cohorts.pop().stepper.fixed_users
        arrays.fill_fields(batch.episode, saved["episode"])
        for config, entry in zip(configs, saved["cohorts"], strict=True):
            cohort = batch._new_cohort(config)
            cohort.members[:] = entry["members"]
            cohort.stepper.restore(entry)
            batch._cohorts.append(cohort)
        if batch._cohorts[-1].stepper.fixed_users != usual_users:
            batch.change_config(batch.config)  # The last cohort must have room for a new episode.
        return batch

    def close(self) -> None:
        """End the threads."""
        self._threads.close()

    def _new_cohort(self, config: ConfigT, users: int | None = None) -> Cohort[ConfigT]:
        stepper = config.new_stepper(self.episode, self._threads, users)
        return Cohort(config, stepper, members=np.zeros(self.num_envs, np.bool_))

    def _cohort_of(self, env_index: int) -> Cohort[ConfigT]:
        return next(cohort for cohort in self._cohorts if cohort.members[env_index])
