"""`BeamRow-v0` and `BeamRowDynamic-v0`."""

import copy
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from sat_env.envs.batch import Batch
from sat_env.envs.problem import RENDER_MODES, pose
from sat_env.envs.screen import Screen
from sat_env.kernels.batch import State
from sat_env.kernels.records import METRICS, SingleArray
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot

_YES, _NO = np.ones(1, np.bool_), np.zeros(1, np.bool_)
_NO_ACTION = np.empty((1, 0))


class BeamRowEnv(gymnasium.Env[SingleArray, Any]):
    """The paper's problem: allocate once, for one draw of users.

    Keywords: `traffic`, `payload`, `control`, `system`, `config` and `render_mode`.

    Observation: 7 features for each of K beams; with `control="user"`, 5 more for each of N users.
    Action: the payload's parts among K carrier counts, K/2 powers and K - 1 transfers (N choices
        with `control="user"`), each in [-1, 1]; with `control="plan"`, the index of a carrier plan.
    Reward: minus the NQU. `info` has the other metrics.
    Termination: after one step.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 5}  # noqa: RUF012
    _dynamic = False

    def __init__(self, **keywords: Any) -> None:
        problem = pose(self._dynamic, keywords)
        self.interface = problem.interface
        self.system = self.interface.system
        self.observation_space = self.interface.observation_space
        self.action_space = self.interface.action_space
        self.render_mode = problem.render_mode
        self._batch = Batch(problem, 1)
        self._screen = Screen(self.render_mode)
        self._observation: SingleArray | None = None
        self._snapshot: Snapshot | None = None
        self._decision: tuple[State, Any] | None = None

    @property
    def snapshot(self) -> Snapshot:
        """The users that the next action is for."""
        self._require_reset()
        if self._snapshot is None:
            self._snapshot = self._batch.snapshot(0)
        return self._snapshot

    def encode(self, allocation: Allocation) -> Any:
        """Return the action that comes nearest to an allocation; exact with `control="user"`."""
        return self.interface.encode(self.snapshot, allocation)

    def decode(self, action: ArrayLike) -> Allocation:
        """Return the allocation that an action means now."""
        return self.interface.decode(self.snapshot, action)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[SingleArray, dict[str, Any]]:
        """Begin with the users of `draw(traffic, seed)`, or with `options["snapshot"]`."""
        for name in options or ():
            if name != "snapshot":
                raise checks.unknown("option", name, ["snapshot"])
        given = (options or {}).get("snapshot")
        if given is not None:
            self._check(given)
        if seed is not None:
            super().reset(seed=checks.seed(seed))
            self._batch.seed(0, seed)
        elif self._observation is None:
            self._batch.seed(0, int(self.np_random.integers(2**63)))
        if self._batch.users != self.interface.users:
            self._batch.make_room(self.interface.users)
        self._observation = self._batch.run(_NO, _YES, _NO_ACTION).begun[0]
        if given is not None:
            self._batch.make_room(len(given.cell))
            self._batch.load(0, given)
            self._observation = self.interface.observe(given)
        self._snapshot, self._decision = None, None
        if self.render_mode == "human":
            self.render()
        return self._observation.copy(), {}

    def step(self, action: Any) -> tuple[SingleArray, float, bool, bool, dict[str, Any]]:
        observation = self._require_reset()
        values = self.interface.normalise(action)
        if self.render_mode is not None:
            state = copy.deepcopy(self._batch.state) if self._dynamic else self._batch.state
            self._decision = state, copy.copy(action)
        orders = self._batch.run(_YES, _NO, values[None])
        if self._dynamic:
            self._observation = observation = orders.reached[0]
            self._snapshot = None
        info = dict(zip(METRICS, orders.metrics[0].tolist(), strict=True))
        if self.render_mode == "human":
            self.render()
        return observation.copy(), -info["nqu"], not self._dynamic, False, info

    def render(self) -> Any:
        """Show the last decision and its outcome, or the users alone before the first."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a render_mode, given to gymnasium.make")
            return None
        if self._decision is None:
            return self._screen.show(self.snapshot, None)
        state, action = self._decision
        snapshot = self._batch.snapshot(0, state)
        return self._screen.show(snapshot, score(snapshot, self.interface.decode(snapshot, action)))

    def close(self) -> None:
        self._screen.close()

    def _check(self, snapshot: Snapshot) -> None:
        self.interface.check(snapshot)
        rules, previous = self._batch.problem.rules, snapshot.in_force
        if previous is not None:
            costs = previous.handover_cost, previous.carrier_cost
            if not self._dynamic or costs != rules.motion.costs:
                raise ValueError(
                    "the snapshot has an allocation in force, so it needs BeamRowDynamic-v0 with "
                    "Dynamics(handover_cost={}, carrier_cost={})".format(*costs)
                )

    def _require_reset(self) -> SingleArray:
        if self._observation is None:
            raise gymnasium.error.ResetNeeded("there are no users yet: call reset() first")
        return self._observation


class BeamRowDynamicEnv(BeamRowEnv):
    """Allocate again and again while the users move, paying for each change.

    Keywords: those of `BeamRowEnv`, and `dynamics`.

    Observation: 14 features for each beam (7 for each user), the allocation in force among them.
    Action: that of `BeamRowEnv` and one more entry, positive for "change nothing"; with
        `control="plan"`, one more index.
    Reward: minus the NQU of the rates left after switching.
    Truncation: by `max_episode_steps`. An episode never terminates.
    """

    _dynamic = True
