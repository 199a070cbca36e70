"""The single environments, for the row, for any layout and for beam hopping."""

import os
from collections.abc import Callable
from typing import Any, Never

import numpy as np
from numpy.typing import ArrayLike

from sat_env.envs.allocation.config import AllocationEnvConfig, dynamic_id
from sat_env.envs.core import AllocationOwner, GraphOwner, HoppingOwner, refuse_unknown
from sat_env.envs.history import History, rendered
from sat_env.envs.hopping.config import HoppingEnvConfig
from sat_env.envs.one_slot import OneSlotEnv
from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.model.allocation import Allocation
from sat_env.model.hopping.queues import Queues
from sat_env.model.hopping.settings import Hopping
from sat_env.model.rewards import Reward
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.sources import Traffic


class BeamRowEnv(AllocationOwner, OneSlotEnv):
    """`BeamRow-v0`, the paper's problem: allocate once, for one draw of users.

    With K beams and N users:

    - **Observation:** 7 features for each beam; with `control="user"`, 5 more for each user.
    - **Action:** those of K carrier counts, K/2 powers and K - 1 transfers that the payload frees,
      each in [-1, 1]. With `control="user"`, N choices take the place of the transfers. With
      `control="plan"`, it is the index of a carrier plan.
    - **Reward:** by default, minus the NQU. `info` holds the metrics.
    - **Termination:** after one step.

    Args:
        traffic: `"ht"`, `"hs"`, `"whs"`, one Dirichlet alpha for each beam, `Terminals`, or a
            label from the configuration file. None gives the file's traffic, or else `"mixed"`.
            Or your own: a function from a NumPy `Generator` and the system to a `Snapshot`, a list
            of snapshots, or the file that `save_snapshots` wrote. The dynamic environments also
            replay a list of `Terminals`.
        payload: What is flexible: `"pow"`, `"bw"`, `"map"`, `"bw-pow"`, `"bw-map"` or `"joint"`.
        control: `"beam"`, `"user"`, or `"plan"`, which needs `payload="bw"`.
        system: The satellite, or a preset's name. None gives the file's, the traffic's own, or
            else the paper's.
        dynamics: How the traffic moves. Only `BeamRowDynamic-v0` takes it.
        reward: `"nqu"`, `"nu"`, `"min-rate"`, `"proportional-fair"`, `"nqu-power"`, or a function
            from the snapshot, the allocation and the outcome to a number. Higher is better.
        observation: A function from a `Snapshot` to an array of one shape, in place of the
            built-in features. Any of the three functions may be given as `"FILE.py:FUNCTION"`.
        config: The path of a TOML configuration file, which the other keywords override.
        render_mode: `"rgb_array"`, `"human"` or `"ansi"`.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("sat_env:BeamRow-v0", traffic="hs")
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, env.action_space.shape
        ((42,), (14,))
    """

    def __init__(
        self,
        *,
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
        refuse_unknown(unknown)
        own = {"reward": reward, "observation": observation}
        problem = AllocationEnvConfig.of(
            self, traffic, payload, control, system, dynamics, config, **own
        )
        super().__init__(problem, render_mode)
        self._history = History()
        self._last_action: Any = None

    def encode(self, allocation: Allocation) -> Any:
        """Return the action that comes nearest to an allocation; exact with `control="user"`.

        Args:
            allocation: A feasible allocation for `snapshot`, within the payload's freedoms.
        """
        snapshot = self.snapshot
        return self._batch.problem_at(0).interface.encode(snapshot, allocation)

    def decode(self, action: ArrayLike) -> Allocation:
        """Return the allocation that an action means for `snapshot`.

        Args:
            action: Any member of the action space.
        """
        snapshot = self.snapshot
        return self._batch.problem_at(0).interface.decode(snapshot, action)

    def _before_step(self, action: Any, values: FloatArray) -> None:
        self._last_action = np.array(action)
        if self._dynamic:
            self._history.note(self._batch, values)

    def _after_reset(self) -> None:
        self._last_action = None
        self._history.actions.clear()

    def _picture(self, mode: str) -> Any:
        snapshot, outcome = self.snapshot, None
        if self._last_action is not None:
            snapshot = self._history.last_snapshot() if self._dynamic else snapshot
            allocation = self._batch.problem_at(0).interface.decode(snapshot, self._last_action)
            outcome = score(snapshot, allocation)
        return rendered(mode, snapshot, outcome)

    def _check(self, snapshot: Snapshot) -> None:
        self.interface.check(snapshot)
        if (previous := snapshot.in_force) is not None:
            costs = previous.handover_cost, previous.carrier_cost
            if not self._dynamic or costs != dynamics_arrays(self.dynamics or Dynamics()).costs:
                raise ValueError(
                    "the snapshot has an allocation in force, so it needs {} with Dynamics("
                    "handover_cost={}, carrier_cost={})".format(dynamic_id(self._grid), *costs)
                )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_history": vars(self._history)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._history = History(**vars(self)["_history"])


class BeamRowDynamicEnv(BeamRowEnv):
    """`BeamRowDynamic-v0`: allocate again and again while the users move, paying for each change.

    It takes the keywords of `BeamRowEnv`.

    - **Observation:** 14 features for each beam, and with `control="user"` 7 for each user. They
      include the allocation in force.
    - **Action:** that of `BeamRowEnv` and one more entry, which is positive for "change nothing".
      With `control="plan"`, one more index.
    - **Reward:** by default, minus the NQU of the rates that are left after switching.
    - **Truncation:** after `max_episode_steps`, or a list's last snapshot. It never terminates.
    """

    _dynamic = True


class BeamGridEnv(GraphOwner, BeamRowEnv):
    """`BeamGrid-v0`: allocate once, on beams anywhere in the plane.

    It takes the keywords of `BeamRowEnv`, except `control="plan"`. Any system will do, a row too,
    and the default is `"3gpp"`. With K beams, A amplifiers, E boundaries and N users:

    - **Observation:** 5 features for each beam, then 12 for each boundary, which `graph.split`
      takes apart; with `control="user"`, then 5 for each user.
    - **Action:** those of K carrier counts, A powers and E transfers that the payload frees, each
      in [-1, 1]. With `control="user"`, N choices take the place of the transfers.
    - **Reward:** by default, minus the NQU. `info` holds the metrics.
    - **Termination:** after one step.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("sat_env:BeamGrid-v0", traffic="hs")
        >>> beams, boundaries = env.unwrapped.graph.split(env.reset(seed=0)[0])
        >>> beams.shape, boundaries.shape, env.action_space.shape
        ((64, 5), (161, 12), (257,))
    """


class BeamGridDynamicEnv(BeamGridEnv):
    """`BeamGridDynamic-v0`: `BeamGrid-v0` with the moving traffic of `BeamRowDynamic-v0`.

    It takes the keywords of `BeamRowEnv`, with `dynamics`.

    - **Observation:** 8 features for each beam and 16 for each boundary; with `control="user"`,
      7 for each user.
    - **Action:** that of `BeamGridEnv` and one more entry, which is positive for "change nothing".
    - **Reward:** by default, minus the NQU of the rates that are left after switching.
    - **Truncation:** after `max_episode_steps`, or a list's last snapshot. It never terminates.
    """

    _dynamic = True


class BeamHoppingEnv(HoppingOwner, OneSlotEnv):
    """`BeamHopping-v0`: in each time slot, choose the few cells to light, before traffic expires.

    With K cells and a deadline of D slots:

    - **Observation:** D + 2 features for each cell: its queue by age, newest first, its mean
      arrivals in a slot, and what it can send in a slot without interference. Their unit is what a
      beam can send in a slot at its centre.
    - **Action:** with `control="scores"`, K entries in [-1, 1]. The cells with the highest are lit;
      `encode` can light fewer. With `"weights"`, 10 to the power of each entry multiplies that
      cell's weights in the `deadline` rule, which then chooses. With `"pattern"`, the index of a
      choice of cells, in the order of `itertools.combinations`.
    - **Reward:** minus the traffic that expires, over the mean arrivals of all cells in a slot.
      `info` holds `arrived_mbit`, `served_mbit` and `expired_mbit`.
    - **Truncation:** after `max_episode_steps`. An episode never terminates.

    Args:
        traffic: As for `BeamRowEnv`. An episode keeps the users of one draw.
        control: `"scores"`, `"pattern"` or `"weights"`.
        system: The satellite, or a preset's name. None gives the file's, the traffic's own, or
            else `"hopping"`.
        hopping: The lit beams, the arrivals and the deadline. None gives the file's, or else the
            defaults.
        config: The path of a TOML configuration file, which the other keywords override.
        render_mode: `"rgb_array"`, `"human"` or `"ansi"`.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("sat_env:BeamHopping-v0", traffic="hs")
        >>> env.reset(seed=0)[0].shape, env.action_space.shape
        ((228,), (19,))
        >>> env.unwrapped.decode(env.unwrapped.encode([2, 14]))
        array([ 2, 14])
    """

    def __init__(
        self,
        *,
        traffic: Traffic | None = None,
        control: str = "scores",
        system: System | str | None = None,
        hopping: Hopping | None = None,
        config: str | os.PathLike[str] | None = None,
        render_mode: str | None = None,
        **unknown: Never,
    ) -> None:
        refuse_unknown(unknown, hopping=True)
        super().__init__(
            HoppingEnvConfig.of(traffic, control, system, hopping, config), render_mode
        )

    @property
    def queues(self) -> Queues:
        """The queues that the next action is for."""
        self._require_reset()
        return self._batch.cohort_of(0).queues(0)

    def encode(self, lit: ArrayLike) -> Any:
        """Return an action that lights exactly these cells, or raise if none is found.

        With `control="weights"` it tries only even weights, and the greatest for these cells.

        Args:
            lit: The cells' indices, as a policy returns them.
        """
        queues = self.queues
        return self._batch.problem_at(0).interface.encode(queues, lit)

    def decode(self, action: ArrayLike) -> IntArray:
        """Return the indices of the cells that an action lights, given `queues`.

        Args:
            action: Any member of the action space.
        """
        queues = self.queues
        return self._batch.problem_at(0).interface.decode(queues, action)
