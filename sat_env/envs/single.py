"""The single environments, which `gymnasium.make` returns.

`SingleEnv` has `reset`, `step` and `render`. Each class after it gives one id its keywords.
"""

import os
from typing import Any, Never

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from sat_env.envs.allocation.config import (
    AllocationEnvConfig,
    ObservationFunction,
    allocation_picture,
)
from sat_env.envs.batch import Batch, ConfigT
from sat_env.envs.config import Picture
from sat_env.envs.core import RENDER_FPS, EnvCore, checked_render_mode, overridable_setting, setting
from sat_env.envs.graph import BeamGraph
from sat_env.envs.history import History
from sat_env.envs.hopping.config import HoppingEnvConfig
from sat_env.envs.problems import refuse_unknown
from sat_env.kernels.arrays import FloatArray, IntArray, SingleArray
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.hopping.illumination import Illumination, Lighting
from sat_env.model.hopping.queues import Queues
from sat_env.model.hopping.settings import Hopping
from sat_env.model.rewards import Reward
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import Traffic
from sat_env.viewer.window import Window

_RENDER_MODES = ["human", "rgb_array", "ansi"]

# These are the arguments of `Batch.run` for a batch of one.
_YES = np.ones(1, np.bool_)
_NO = np.zeros(1, np.bool_)
_NO_ACTION = np.empty((1, 0))


class SingleEnv(EnvCore[ConfigT], gymnasium.Env[SingleArray, Any]):
    """Resets, steps and renders one episode at a time, of any problem. It is a batch of one."""

    metadata = {"render_modes": _RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, env_config: ConfigT, render_mode: str | None) -> None:
        self.render_mode = checked_render_mode(render_mode, _RENDER_MODES)
        self.observation_space = env_config.interface.observation_space
        self.action_space = env_config.interface.action_space
        self._batch = Batch(env_config, num_envs=1)
        self._screen = Window()
        self._snapshot: Snapshot | None = None

    @property
    def snapshot(self) -> Snapshot:
        """The users that the next action is for."""
        self._require_reset()
        if self._snapshot is None:
            self._snapshot = self._batch.snapshot(0)
        return self._snapshot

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
            self._batch.config.check_first_snapshot(given)
        if seed is not None:
            super().reset(seed=checks.seed(seed))
        self._seed([seed])
        self._observations = self._batch.run(acting=_NO, beginning=_YES, actions=_NO_ACTION).begun
        if given is not None:
            self._observations = self._batch.load(0, given)[None]
        self._snapshot = None
        self._after_reset()
        if self.render_mode == "human":
            self.render()
        return self._observations[0].copy(), {}

    def step(self, action: Any) -> tuple[SingleArray, float, bool, bool, dict[str, Any]]:
        """Score an action, and return the observation, reward, terminated, truncated and info.

        Args:
            action: Entries outside [-1, 1] are clipped, except hopping's scores, which keep their
                order. NaN and a wrong shape are errors.
        """
        observations = self._require_reset()
        values = self.interface.normalise(action)[None]
        if self.render_mode is not None:
            self._before_step(action, values)
        terminated = not self._dynamic
        truncated = self._dynamic and bool(self._batch.at_last_step())
        step = self._batch.run(acting=_YES, beginning=_NO, actions=values)
        if self._dynamic:  # A one-step episode ends with the observation that it began with.
            observations = step.reached
            self._observations = observations
            self._snapshot = None
        metric_names = step.metrics.dtype.names or ()
        info = dict(zip(metric_names, step.metrics.item(), strict=True))
        if self.render_mode == "human":
            self.render()
        return observations[0].copy(), step.rewards.item(), terminated, truncated, info

    def render(self) -> Any:
        """Show the last decision and its outcome, or before the first, what it will be for."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a render_mode, given to gymnasium.make")
            return None
        picture = self._picture(self.render_mode)
        if self.render_mode != "human":
            return picture
        assert not isinstance(picture, str)
        self._screen.show(picture)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        self._screen.close()

    def _before_step(self, action: ArrayLike, values: FloatArray) -> None:
        """Remember what `_picture` will need. It is called only with a render mode."""

    def _after_reset(self) -> None:
        """Forget what `_before_step` remembered."""

    def _picture(self, mode: str) -> Picture:
        self._require_reset()
        return self._batch.picture(mode, 0)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_screen": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._screen = Window()


class BeamRowEnv(SingleEnv[AllocationEnvConfig]):
    """`BeamRow-v0`, the paper's problem: allocate once, for one draw of users.

    With K beams and N users:

    - **Observation:** 7 features for each beam; with `control="user"`, 5 more for each user.
    - **Action:** those of K carrier counts, K/2 powers and K - 1 transfers that the payload frees,
      each in [-1, 1]. With `control="user"`, N choices take the place of the transfers. With
      `control="plan"`, it is the index of a carrier plan.
    - **Reward:** by default, minus the NQU. `info` holds the metrics.
    - **Termination:** after one step.

    Args:
        traffic: `"ht"`, `"hs"`, `"whs"`, `"region"`, one Dirichlet alpha for each beam,
            `Terminals`, or a label from the configuration file. None gives the file's traffic, or
            else `"mixed"`. Or your own: a function from a NumPy `Generator` and the system to a
            `Snapshot`, a list of snapshots, or the file that `save_snapshots` wrote. The dynamic
            environments also replay a list of `Terminals`.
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

    _grid = False

    dynamics: Dynamics | None = setting("dynamics", "How the traffic moves, if it does.")
    payload: str = setting("payload", "What the actions may choose.")
    reward: Reward = overridable_setting("reward", "What a step earns.")

    def __init__(
        self,
        *,
        traffic: Traffic | None = None,
        payload: str = "joint",
        control: str = "beam",
        system: System | str | None = None,
        dynamics: Dynamics | None = None,
        reward: Reward = "nqu",
        observation: ObservationFunction | None = None,
        config: str | os.PathLike[str] | None = None,
        render_mode: str | None = None,
        **unknown: Never,
    ) -> None:
        refuse_unknown(unknown, AllocationEnvConfig)
        env_config = AllocationEnvConfig.from_keywords(
            dynamic=self._dynamic,
            grid=self._grid,
            traffic=traffic,
            payload=payload,
            control=control,
            system=system,
            dynamics=dynamics,
            reward=reward,
            observation=observation,
            path=config,
        )
        super().__init__(env_config, render_mode)
        self._history = History()
        self._last_action: np.ndarray | None = None

    def encode(self, allocation: Allocation) -> Any:
        """Return the action that comes nearest to an allocation.

        With `control="user"` it gives the same allocation, with its powers in single precision.

        Args:
            allocation: A feasible allocation for `snapshot`, within the payload's freedoms.
        """
        snapshot = self.snapshot
        return self._batch.config_at(0).interface.encode(snapshot, allocation)

    def decode(self, action: ArrayLike) -> Allocation:
        """Return the allocation that an action means for `snapshot`.

        Args:
            action: Any member of the action space.
        """
        snapshot = self.snapshot
        return self._batch.config_at(0).interface.decode(snapshot, action)

    def _before_step(self, action: ArrayLike, values: FloatArray) -> None:
        self._last_action = np.array(action)
        if self._dynamic:
            self._history.note(self._batch, values)

    def _after_reset(self) -> None:
        self._last_action = None
        self._history.actions.clear()

    def _picture(self, mode: str) -> Picture:
        """Draw the last action on the users that it was for, who may have moved since."""
        if self._last_action is None:
            return allocation_picture(mode, self.snapshot, None)
        snapshot = self._history.last_snapshot() if self._dynamic else self.snapshot
        allocation = self._batch.config_at(0).interface.decode(snapshot, self._last_action)
        return allocation_picture(mode, snapshot, allocation)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_history": vars(self._history)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        fields = vars(self)["_history"]
        self._history = History(**fields)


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


class BeamGridEnv(BeamRowEnv):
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

    _grid = True

    @property
    def graph(self) -> BeamGraph:
        """The beams and boundaries that observations and actions are laid out on."""
        return self._batch.config.interface.graph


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


class BeamHoppingEnv(SingleEnv[HoppingEnvConfig]):
    """`BeamHopping-v0`: in each time slot, choose the few cells to light, before traffic expires.

    With K cells and a deadline of D slots:

    - **Observation:** D + 2 features for each cell: its queue by age, newest first, its mean
      arrivals in a slot, and what it can send in a slot without interference. Their unit is what a
      beam can send in a slot at its centre.
    - **Action:** with `control="scores"`, K entries in [-1, 1]. The cells with the highest are lit;
      `encode` can light fewer. With `"weights"`, 10 to the power of each entry multiplies that
      cell's weights in the `deadline` rule, which then chooses. With `"pattern"`, the index of a
      choice of cells, in the order of `itertools.combinations`.
    - **Action with flexible power:** the K scores are followed by K powers, where -1 is none, 0
      the even power and 1 twice that. A total above the budget is scaled down to it. With
      `"weights"`, the rule `deadline-power` chooses. `"pattern"` is refused.
    - **Reward:** minus the traffic that expires, over the mean arrivals of all cells in a slot.
      `info` holds `arrived_mbit`, `served_mbit`, `expired_mbit` and `power_w`. With the prefix
      `episode_`, it holds their totals so far (for the power, its mean), and the `loss`.
    - **Truncation:** after `max_episode_steps`. An episode never terminates.

    Args:
        traffic: As for `BeamRowEnv`. An episode keeps the users of one draw.
        control: `"scores"`, `"pattern"` or `"weights"`.
        system: The satellite, or a preset's name. None gives the file's, the traffic's own, or
            else `"hopping"`.
        hopping: The lit beams, the arrivals, the deadline, and whether power is flexible. None
            gives the file's, or else the defaults.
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

    _dynamic = True

    hopping: Hopping = setting("hopping", "The lit beams, the arrivals and the deadline.")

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
        refuse_unknown(unknown, HoppingEnvConfig)
        env_config = HoppingEnvConfig.from_keywords(
            traffic=traffic, control=control, system=system, hopping=hopping, path=config
        )
        super().__init__(env_config, render_mode)

    @property
    def queues(self) -> Queues:
        """The queues that the next action is for."""
        self._require_reset()
        return self._batch.state(0)

    def encode(self, lit: Lighting) -> Any:
        """Return an action that lights exactly these cells, or raise if none is found.

        With `control="weights"` it tries only even weights, and the greatest for these cells.

        Args:
            lit: The cells' indices or an `Illumination`, as a policy returns them.
        """
        queues = self.queues
        return self._batch.config_at(0).interface.encode(queues, lit)

    def decode(self, action: ArrayLike) -> IntArray | Illumination:
        """Return the indices of the cells that an action lights, given `queues`.

        With flexible power it returns an `Illumination`.

        Args:
            action: Any member of the action space.
        """
        queues = self.queues
        return self._batch.config_at(0).interface.decode(queues, action)
