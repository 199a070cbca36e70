"""The PettingZoo environment that `parallel_env` returns. A `Team` does each problem's part."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from sat_env.envs.interfaces import Team
from sat_env.envs.single import SingleEnv
from sat_env.kernels.arrays import FloatArray, SingleArray
from sat_env.model import checks

_REWARDS = ("shared", "own")
# These change no observation, action or reward, so they work under the view as they do without it.
_HARMLESS_WRAPPERS = (
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
    wrappers.TimeLimit,
)

Observations = dict[str, SingleArray]
Infos = dict[str, dict[str, Any]]


class ParallelView(ParallelEnv):
    """Joins the agents' actions into one for `env`, and shares out what it returns."""

    def __init__(self, env: gymnasium.Env[Any, Any], reward: str) -> None:
        if reward not in _REWARDS:
            raise checks.unknown("reward of parallel_env", reward, _REWARDS)
        self.env = env
        self._bare = _bare_env(env)
        self._team: Team[Any] = self._bare._batch.config.team
        self._own_rewards = reward == "own"
        self._env_observation: SingleArray | None = None

        self.metadata = {**env.metadata, "name": type(self._bare).__name__}
        self.render_mode = env.render_mode
        self.state_space = env.observation_space
        self.possible_agents = [f"beam_{number}" for number in range(self._team.agents)]
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, self._team.observation_space)
        self.action_spaces = {}
        for agent in self.possible_agents:
            space = copy.deepcopy(self._team.action_space)
            # A rollout seeds the environment's space, so that random actions repeat.
            space.seed(int(env.action_space.np_random.integers(2**63)))
            self.action_spaces[agent] = space

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Begin an episode. The seed and the option `"snapshot"` are the environment's."""
        options = dict(options or {})
        # PettingZoo's API requires that any other option is accepted.
        for name in options.keys() - {"snapshot"}:
            gymnasium.logger.warn("reset ignores the option %r; it takes only 'snapshot'", name)
            del options[name]
        self._follow_settings()
        self._env_observation, info = self.env.reset(seed=seed, options=options or None)
        self._observe()
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Take an action from every agent. The episode ends for all of them at once."""
        if not self.agents:
            raise ResetNeeded("no episode is under way: call reset() first")
        rows = self._checked_actions(actions)
        action = self._team.join(rows)
        self._env_observation, reward, terminated, truncated, info = self.env.step(action)
        if self._own_rewards:
            rewards = self._team.own_rewards(self._observed, rows).tolist()
        else:
            rewards = [reward] * len(rows)
        if self._bare.interface.dynamic:  # A one-step episode ends with its first observation.
            self._observe()
        if terminated or truncated:
            self.agents = []
        return (
            self._observations(),
            dict(zip(self.possible_agents, rewards, strict=True)),
            dict.fromkeys(self.possible_agents, terminated),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(info),
        )

    def state(self) -> SingleArray:
        """Return the environment's own observation, as for a central critic."""
        if self._env_observation is None:
            raise ResetNeeded("there is no state yet: call reset() first")
        return self._env_observation.copy()

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def _follow_settings(self) -> None:
        """Take up any settings that were assigned to the environment, as in a curriculum."""
        team = self._bare._batch.config.team
        if team is self._team:
            return
        if team.agents != self._team.agents or team.action_space != self._team.action_space:
            raise ValueError(
                "the environment's new settings need other agents or actions; call parallel_env "
                "again"
            )
        self._team = team

    def _observe(self) -> None:
        """Note what the next actions are for, such as a snapshot, and each agent's features."""
        self._observed = self._bare._batch.state(0)
        self._features = self._team.observe(self._observed)

    def _observations(self) -> Observations:
        return dict(zip(self.possible_agents, self._features.copy(), strict=True))

    def _infos(self, info: dict[str, Any]) -> Infos:
        return {agent: dict(info) for agent in self.possible_agents}

    def _checked_actions(self, actions: Mapping[str, Any]) -> FloatArray:
        """Return a row for each agent."""
        if not isinstance(actions, Mapping):
            raise TypeError(f"step takes a dict of actions by agent, not {type(actions).__name__}")
        for agent in actions:
            if agent not in self.action_spaces:
                raise ValueError(
                    f"there is no agent {agent!r}; they are {self.agents[0]} to {self.agents[-1]}"
                )
        for agent in self.agents:
            if agent not in actions:
                raise ValueError(f"{agent} has no action; every agent acts in every step")
        rows = [_checked_action(agent, actions[agent], self._team) for agent in self.agents]
        return np.array(rows)


def _checked_action(agent: str, action: Any, team: Team[Any]) -> FloatArray:
    """Return an action's numbers. As in the environments, continuous ones are clipped."""
    name = f"the action of {agent}"
    space = team.action_space
    advice = f"an action is {team.action_meaning}"
    values = checks.floats(name, action, ndim=None)
    if values.shape != space.shape:
        raise ValueError(f"{name} must have shape {space.shape}, not {values.shape}; {advice}")
    if isinstance(space, spaces.Box):
        return values.clip(space.low, space.high)
    choices = space.n if isinstance(space, spaces.Discrete) else space.nvec  # type: ignore[attr-defined]
    is_whole = values % 1 == 0
    in_range = (values >= 0) & (values < choices)
    if not (is_whole & in_range).all():
        raise ValueError(f"{name} must be in whole numbers from 0 to {choices - 1}, not {action}")
    return values


def _bare_env(env: object) -> SingleEnv[Any]:
    """Return our environment inside any wrappers, unless the agents would miss their effect."""
    while isinstance(env, gymnasium.Wrapper):
        if type(env) not in _HARMLESS_WRAPPERS:
            raise ValueError(
                f"the agents would not see the effect of the wrapper {type(env).__name__}; leave "
                "it out, and wrap the result of parallel_env instead"
            )
        env = env.env
    if not isinstance(env, SingleEnv):
        raise TypeError(
            "parallel_env takes a single environment of sat-env, such as "
            f'gymnasium.make("sat_env:BeamHopping-v0"), not {type(env).__name__}'
        )
    return env
