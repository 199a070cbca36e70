"""The native vector environments, which step a whole batch in compiled code."""

import os
from collections.abc import Callable
from typing import Any, Never

from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from sat_env.envs.allocation.config import AllocationEnvConfig
from sat_env.envs.core import AllocationOwner, GraphOwner, HoppingOwner, refuse_unknown
from sat_env.envs.history import rendered
from sat_env.envs.hopping.config import HoppingEnvConfig
from sat_env.envs.many_slots import BATCH_KEYWORDS, ManySlotsEnv
from sat_env.model.hopping.queues import Queues
from sat_env.model.hopping.settings import Hopping
from sat_env.model.rewards import Reward
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import Traffic


class BeamRowVectorEnv(AllocationOwner, ManySlotsEnv):
    """A batch of `BeamRow-v0`, as `gymnasium.make_vec` returns it.

    Slot i of a batch seeded with s behaves as the single environment seeded with s + i. The
    keywords that are not listed here are those of `BeamRowEnv`.

    Args:
        num_envs: The number of slots.
        threads: None uses every core, if the batch is large enough to gain from that.
        autoreset_mode: None gives `"SameStep"`: a slot restarts in the step that ends its episode,
            and `info` then also has `final_obs` and `final_info`. Also `"NextStep"`, which RLlib
            needs, and `"Disabled"`.
        max_episode_steps: Where a dynamic episode is truncated. None or -1 means never.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("sat_env:BeamRow-v0", num_envs=8)
        >>> envs.reset(seed=0)[0].shape
        (8, 42)
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str | None = None,
        max_episode_steps: int | None = None,
        traffic: Traffic | None = None,
        payload: str = "joint",
        control: str = "beam",
        system: System | str | None = None,
        dynamics: Dynamics | None = None,
        reward: Reward = "nqu",
        observation: Callable[[Snapshot], ArrayLike] | str | None = None,
        config: str | os.PathLike[str] | None = None,
        render_mode: str | None = None,
        **unknown: Never,
    ) -> None:
        refuse_unknown(unknown, BATCH_KEYWORDS)
        own = {"reward": reward, "observation": observation}
        problem = AllocationEnvConfig.of(
            self, traffic, payload, control, system, dynamics, config, **own
        )
        super().__init__(problem, num_envs, threads, autoreset_mode, max_episode_steps, render_mode)

    def _picture(self, mode: str, slot: int) -> Any:
        snapshot = self.snapshot_at(slot)
        outcome = score(snapshot, snapshot.in_force.allocation) if snapshot.in_force else None
        return rendered(mode, snapshot, outcome)


class BeamRowDynamicVectorEnv(BeamRowVectorEnv):
    """A batch of `BeamRowDynamic-v0`. It takes the keywords of `BeamRowVectorEnv`."""

    _dynamic = True


class BeamGridVectorEnv(GraphOwner, BeamRowVectorEnv):
    """A batch of `BeamGrid-v0`. It takes the keywords of `BeamRowVectorEnv`."""


class BeamGridDynamicVectorEnv(BeamGridVectorEnv):
    """A batch of `BeamGridDynamic-v0`. It takes the keywords of `BeamRowVectorEnv`."""

    _dynamic = True


class BeamHoppingVectorEnv(HoppingOwner, ManySlotsEnv):
    """A batch of `BeamHopping-v0`, as `gymnasium.make_vec` returns it.

    `num_envs`, `threads`, `autoreset_mode` and `max_episode_steps` are as for `BeamRowVectorEnv`.
    The other keywords are those of `BeamHoppingEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str | None = None,
        max_episode_steps: int | None = None,
        traffic: Traffic | None = None,
        control: str = "scores",
        system: System | str | None = None,
        hopping: Hopping | None = None,
        config: str | os.PathLike[str] | None = None,
        render_mode: str | None = None,
        **unknown: Never,
    ) -> None:
        refuse_unknown(unknown, BATCH_KEYWORDS, hopping=True)
        problem = HoppingEnvConfig.of(traffic, control, system, hopping, config)
        super().__init__(problem, num_envs, threads, autoreset_mode, max_episode_steps, render_mode)

    def queues_at(self, slot: int) -> Queues:
        """Return the queues that one environment's next action is for.

        Args:
            slot: Its place in the batch, from 0 to `num_envs - 1`.
        """
        return self._batch.cohort_of(self._checked_slot(slot)).queues(slot)
