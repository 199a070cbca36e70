"""`AgentProblem`, the record that each problem fills in, and the values that it uses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from gymnasium.vector import VectorEnv

from agents.agent import Agent
from agents.run_settings import Hyperparameters
from sat_env import System
from sat_env.seam.commands import Scenario
from sat_env.seam.model import EnvInterface, UserFunction

Batch = VectorEnv[np.ndarray, np.ndarray, np.ndarray]
Act = Callable[[np.ndarray], np.ndarray]
"""A network, as a function from a batch of observations to a batch of actions."""

InterfaceT = TypeVar("InterfaceT", bound=EnvInterface)
SettingsT = TypeVar("SettingsT")


class ActionChoices(NamedTuple):
    """What `--algo`, `--payload`, `--control` and `--steps` choose. One step is `steps=None`."""

    algorithm: str
    payload: str
    control: str
    steps: int | None


class InterfaceOptions(NamedTuple):
    """What decides an agent's spaces, besides the system and the problem's settings.

    The fields mean what the arguments of `Agent` do. `users` is None for the system's number.
    """

    payload: str
    control: str
    dynamic: bool
    grid: bool
    users: int | None = None
    observation: UserFunction | None = None
    observation_shape: tuple[int, ...] = ()


class Objective(NamedTuple):
    """The cost that a learning curve shows, and the policy that is drawn beside it.

    Attributes:
        column: The cost's name in files.
        heading: Its name for people.
        ratio: Takes a step's `info`, and returns what the step adds to the numerator and to the
            denominator of the episode's cost.
        baseline: Takes the problem's settings, and returns the name of the policy.
        baseline_control: The control under which an action of zeros is that policy.
    """

    column: str
    heading: str
    ratio: Callable[[Mapping[str, np.ndarray]], tuple[np.ndarray, np.ndarray | int]]
    baseline: Callable[[Any], str]
    baseline_control: str


class ValidationSize(NamedTuple):
    """How many episodes an agent is validated on, and the most steps that count in each."""

    episodes: int
    steps: int


@dataclass(frozen=True)
class AgentProblem(Generic[SettingsT, InterfaceT]):
    """How agents are trained and rebuilt for one problem.

    Its type parameters are the classes of the problem's settings and of its interface.

    Attributes:
        objective: What the learning curves show.
        networks: The networks that PPO and A2C can train, from the most suitable to the most
            general. The other algorithms always train the dense one.
        one_step_settings: Each algorithm's tuned settings without `--steps`.
        episode_settings: Each algorithm's tuned settings in episodes.
        reward_unit: The built-in reward is divided by this, so that the returns of a group differ
            about as much as NQUs do.
        main_choice: The field of `ActionChoices` that tells its agents apart in a legend.
        default_choices: Returns the choices that go with an algorithm if the user gives no others.
        check_choices: Raises `ValueError` if the choices do not suit the problem or each other.
        caveat: Returns a note about choices that are allowed but unwise, or "".
        make_interface: Takes the system, the problem's settings and the options, and returns the
            agent's spaces.
        check_interface: Raises `ValueError` if an agent with those spaces could learn nothing.
        make_batch: Takes the scenario, the options, the length of an episode, and the keywords of
            `gymnasium.make_vec` that every problem has. Returns a batch of environments.
        distinct_steps: Takes the scenario and the length of an episode, and returns how far into
            it the steps may be unlike the first ones. Training must see them all.
        validation_size: Takes the scenario, the length of an episode and the setting `slots`.
        make_agent: Takes the network, the system, the problem's settings, the options, and whether
            the network fits any system. Returns the policy.
        comparison_flags: Takes the scenario and some trained agents, and returns the flags of an
            evaluation that compares them with a good built-in policy.
    """

    objective: Objective
    networks: tuple[str, ...]
    one_step_settings: Mapping[str, Hyperparameters]
    episode_settings: Mapping[str, Hyperparameters]
    reward_unit: float
    main_choice: str
    default_choices: Callable[[str], ActionChoices]
    check_choices: Callable[[Scenario, ActionChoices], None]
    caveat: Callable[[Scenario, ActionChoices], str]
    make_interface: Callable[[System, SettingsT, InterfaceOptions], InterfaceT]
    check_interface: Callable[[InterfaceT], None]
    make_batch: Callable[..., Batch]
    distinct_steps: Callable[[Scenario, int], int]
    validation_size: Callable[[Scenario, int, int], ValidationSize]
    make_agent: Callable[[Act, System, SettingsT, InterfaceOptions, bool], Agent]
    comparison_flags: Callable[[Scenario, Sequence[str]], list[str]]
