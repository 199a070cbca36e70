"""The single environments, for the row and for any layout."""

import os
from collections.abc import Callable
from typing import Any, Never

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from sat_env.envs.base import BatchOwner, GraphOwner, refuse_unknown
from sat_env.envs.batch import Batch
from sat_env.envs.problem import Problem, dynamic_id
from sat_env.envs.screen import RENDER_MODES, History, checked_mode, rendered
from sat_env.kernels.arrays import METRICS, SingleArray
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.rewards import Reward
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.sources import Traffic
from sat_env.viewer.window import Window

_YES, _NO = np.ones(1, np.bool_), np.zeros(1, np.bool_)
_NO_ACTION = np.empty((1, 0))


class BeamRowEnv(BatchOwner, gymnasium.Env[SingleArray, Any]):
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
            of snapshots, or the file that `save_snapshots` wrote.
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
        >>> env = gymnasium.make("sat_env:BeamRow-v0", traffic="hs")
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, env.action_space.shape
        ((42,), (14,))
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 5}  # noqa: RUF012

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
        self.render_mode = checked_mode(render_mode, RENDER_MODES)
        own = {"reward": reward, "observation": observation}
        problem = Problem.of(self, traffic, payload, control, system, dynamics, config, **own)
        self.observation_space = problem.interface.observation_space
        self.action_space = problem.interface.action_space
        self._batch = Batch(problem, 1)
        self._screen, self._history = Window(), History()
        self._snapshot: Snapshot | None = None
        self._last_action: Any = None

    @property
    def snapshot(self) -> Snapshot:
        """The users that the next action is for."""
        self._require_reset()
        if self._snapshot is None:
            self._snapshot = self._batch.snapshot(0)
        return self._snapshot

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

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[SingleArray, dict[str, Any]]:
        """Begin an episode, and return its first observation and an empty info.

        Args:
            seed: Gives the users of `sat_env.draw(traffic, seed)`. None carries on the stream.
            options: `{"snapshot": snapshot}` begins with your own users, on the same system.
        """
        for name in options or ():
            if name != "snapshot":
                raise checks.unknown("option", name, ["snapshot"])
        given = (options or {}).get("snapshot")
        if given is not None:
            self._check(given)
        if seed is not None:
            super().reset(seed=checks.seed(seed))
        self._seed([seed])
        self._observations = self._batch.run(_NO, _YES, _NO_ACTION).begun
        if given is not None:
            self._batch.load(0, given)
            self._observations = self.interface.observe(given)[None]
        self._snapshot = self._last_action = None
        self._history.actions.clear()
        if self.render_mode == "human":
            self.render()
        return self._observations[0].copy(), {}

    def step(self, action: Any) -> tuple[SingleArray, float, bool, bool, dict[str, Any]]:
        """Score an action, and return the observation, reward, terminated, truncated and info.

        Args:
            action: Entries outside [-1, 1] are clipped. NaN and a wrong shape are errors.
        """
        observations = self._require_reset()
        values = self.interface.normalise(action)[None]
        if self.render_mode is not None:
            self._last_action = np.array(action)
            if self._dynamic:
                self._history.note(self._batch, values)
        truncated = self._dynamic and bool(self._batch.at_last_step())
        step = self._batch.run(_YES, _NO, values)
        if self._dynamic:
            self._observations = observations = step.reached
            self._snapshot = None
        info = dict(zip(METRICS, step.metrics.item(), strict=True))
        if self.render_mode == "human":
            self.render()
        return observations[0].copy(), step.rewards.item(), not self._dynamic, truncated, info

    def render(self) -> Any:
        """Show the last decision and its outcome, or the users alone before the first."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a render_mode, given to gymnasium.make")
            return None
        snapshot, outcome = self.snapshot, None
        if self._last_action is not None:
            snapshot = self._history.last_snapshot() if self._dynamic else snapshot
            allocation = self._batch.problem_at(0).interface.decode(snapshot, self._last_action)
            outcome = score(snapshot, allocation)
        picture = rendered(self.render_mode, snapshot, outcome)
        return self._screen.show(picture) if self.render_mode == "human" else picture

    def close(self) -> None:
        """Close the window, if there is one."""
        self._screen.close()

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
        return super().__getstate__() | {"_screen": None, "_history": vars(self._history)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._screen, self._history = Window(), History(**vars(self)["_history"])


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
