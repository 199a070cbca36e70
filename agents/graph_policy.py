"""The graph network as a Stable-Baselines3 policy, for users' own training scripts."""

import os
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from agents import run_settings, stored
from agents.agent import Agent
from agents.networks.actor import rebuild
from agents.networks.graph.agent import GraphActor, GraphAgent
from agents.networks.graph.arrays import normalised
from agents.networks.graph.exploration import RELATIVE_SPREADS, Exploration
from agents.networks.graph.network import GraphNetwork
from sat_env import System
from sat_env.seam.model import PAYLOADS, Interface, checked_system, checks


class GraphPolicy(BasePolicy):
    """The network of `gnn-joint`, as a policy for Stable-Baselines3's PPO and A2C.

    It takes `BeamGrid-v0` or `BeamGridDynamic-v0` with any system and payload, `control="beam"`
    and the built-in observation, which must not be normalised. Stable-Baselines3 gives the first
    three arguments, and you give the others in `policy_kwargs`.

    Args:
        observation_space: The environment's.
        action_space: The environment's.
        lr_schedule: The learning rate, by the share of training that remains.
        system: The environment's system, or a preset's name. It must be given.
        payload: The environment's payload. Give it only if the spaces do not show it.
        width: The features that each beam keeps.
        depth: The rounds of messages in each of the three stages.
        noise: The spread of the exploration at the start. It is then learnt.
        optimizer_class: A torch optimiser.
        optimizer_kwargs: Its keywords.
        use_sde: Must be False.

    Example:
        >>> import agents, gymnasium
        >>> from stable_baselines3 import PPO
        >>> env = gymnasium.make("sat_env:BeamGrid-v0", system="grid")
        >>> model = PPO(agents.GraphPolicy, env, policy_kwargs={"system": env.unwrapped.system})
        >>> model.predict(env.reset()[0])[0].shape
        (257,)
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        system: System | str | None = None,
        payload: str | None = None,
        width: int = run_settings.GRAPH_WIDTH,
        depth: int = run_settings.GRAPH_DEPTH,
        noise: float = 0.1,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        use_sde: bool = False,
    ) -> None:
        super().__init__(
            observation_space,
            action_space,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )
        if use_sde:
            raise ValueError("GraphPolicy has its own exploration; leave out use_sde")
        self.interface = _interface_with(observation_space, action_space, system, payload)
        width = checks.whole_number("width", width, 1, run_settings.MAX_WIDTH)
        depth = checks.whole_number("depth", depth, 1, run_settings.MAX_DEPTH)
        self._size = {"width": width, "depth": depth}
        self.network = GraphNetwork(self.interface, width, depth)
        noise = checks.number("noise", noise, run_settings.LEAST_NOISE, 1)
        spreads = noise * torch.tensor(RELATIVE_SPREADS)
        self.log_std = nn.Parameter(spreads.log())
        self.critic = nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1))
        keywords = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = optimizer_class(self.parameters(), **keywords)

    def __getattr__(self, name: str) -> Any:
        if name == "actor":  # SAC and TD3 ask for it as soon as they have made the policy.
            raise AttributeError("GraphPolicy has no 'actor': it is for PPO and A2C only")
        return super().__getattr__(name)

    def start_from(self, agent: str | os.PathLike[str]) -> None:
        """Take a stored graph network's weights. The critic and the noise stay as they are.

        Args:
            agent: `"gnn-joint"`, or the folder of a run that trained a graph network.
        """
        spec_file, weights_file, *_ = stored.files_in(stored.folder_of(agent))
        spec = stored.read_spec(spec_file)
        if spec.network != "graph":
            raise ValueError(f"{agent} has a {spec.network} network; give one like gnn-joint")
        size = {"width": spec.width, "depth": spec.depth}
        if size != self._size:
            raise ValueError(
                f"{agent} has another size than the policy; put {size} in policy_kwargs"
            )
        with stored.reading(weights_file):
            actor = rebuild(spec, stored.read_arrays(weights_file))
        self.network.load_state_dict(actor.network.state_dict())

    def _as_agent(self, system: System | str | None) -> Agent:
        """Return an agent with a copy of the present weights, for `as_policy` and `load`."""
        return GraphAgent.of(GraphActor(self.network.numpy_weights(), self.interface), system)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Return a batch of actions, the observations' values and the actions' log-probabilities.

        Args:
            obs: A batch of observations.
            deterministic: Whether to act without exploration.
        """
        exploration = self._explore(obs)
        if deterministic:
            actions = self.network(obs.float())
            return actions, self._values(exploration), exploration.log_prob(actions)
        noise = torch.randn(len(obs), sum(self.interface.sizes), device=obs.device)
        actions, log_prob = exploration.act(noise)
        return actions, self._values(exploration), log_prob

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the observations' values, the actions' log-probabilities, and the entropies.

        Args:
            obs: A batch of observations.
            actions: An action for each.
        """
        exploration = self._explore(obs)
        return self._values(exploration), exploration.log_prob(actions), exploration.entropy()

    def predict_values(self, obs: Tensor) -> Tensor:
        """Return the critic's value for each of a batch of observations, `obs`."""
        return self._values(self._explore(obs))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if deterministic:
            return self.network(_unnormalised(observation))
        actions, _, _ = self(observation)
        return actions

    def _explore(self, observations: Tensor) -> Exploration:
        return Exploration(self.network, _unnormalised(observations), self.log_std.exp())

    def _values(self, exploration: Exploration) -> Tensor:
        """Return the mean of the beams' values. The critic's gradients do not reach the network."""
        beam_values = self.critic(normalised(exploration.draft.hidden.detach()))
        return beam_values.view(-1, self.interface.system.beams).mean(1, keepdim=True)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return self._size | {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
            "system": self.interface.system,
            "payload": self.interface.payload,
            "optimizer_class": self.optimizer_class,
            "optimizer_kwargs": self.optimizer_kwargs,
        }


def _unnormalised(observations: Tensor) -> Tensor:
    """Return the observations in single precision, and refuse any that were normalised."""
    if (observations < 0).any():
        raise ValueError(
            "GraphPolicy reads the environment's own features, which are never negative, so it "
            "cannot take normalised ones; give VecNormalize norm_obs=False"
        )
    return observations.float()


def _interface_with(
    observation_space: spaces.Space[Any],
    action_space: spaces.Space[Any],
    system: System | str | None,
    payload: str | None,
) -> Interface:
    """Return the system's interface that has these spaces."""
    give_system = "policy_kwargs={'system': env.unwrapped.system}"
    if system is None:
        raise TypeError(f"GraphPolicy needs to know the beams; give {give_system}")
    system = checked_system(system)
    candidates = (
        Interface(system, payload=name, dynamic=dynamic, grid=True)
        for name in (PAYLOADS if payload is None else [payload])
        for dynamic in (False, True)
    )
    fitting = [
        interface
        for interface in candidates
        if interface.observation_space == observation_space
        and interface.action_space == action_space
    ]
    if not fitting:
        raise ValueError(
            f"the environment's spaces are not those of a grid environment with {system.beams} "
            "beams; GraphPolicy needs BeamGrid-v0 or BeamGridDynamic-v0, with control='beam' and "
            f"the built-in observation, and {give_system}"
        )
    if len({interface.sizes for interface in fitting}) > 1:
        payloads = " or ".join(repr(interface.payload) for interface in fitting)
        raise ValueError(f"the spaces fit payload={payloads}; give it in policy_kwargs")
    return fitting[0]
