"""What training and loading an agent need to know of each of sat-env's problems.

The other files never ask which problem they have. They read or call its record in `PROBLEMS`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from agents import run_settings
from agents.agent import Agent
from agents.hopping_agent import HoppingAgent
from agents.run_settings import Hyperparameters
from sat_env import Hopping, Snapshot, System
from sat_env.seam.commands import Scenario
from sat_env.seam.hopping import (
    ENOUGH_DEADLINES,
    EPISODE_SLOTS,
    HOPPING_CONTROLS,
    HoppingInterface,
    require_expiry,
    short_episode_note,
)
from sat_env.seam.model import Interface, SnapshotSet, UserFunction, checks, parts_of

Batch = VectorEnv[np.ndarray, np.ndarray, np.ndarray]
Act = Callable[[np.ndarray], np.ndarray]
"""A network, as a function from a batch of observations to a batch of actions."""

_ALLOCATION_CONTROLS = ("beam", "user")
# An allocation agent is validated on about this many decisions.
_VALIDATION_DECISIONS = 1024
# Validation stops after this many steps of an episode, unless the later ones are unlike them.
_VALIDATION_STEPS = 32
_HOPPING_VALIDATION_EPISODES = 96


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
class AgentProblem:
    """How agents are trained and rebuilt for one problem.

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
    make_interface: Callable[[System, Any, InterfaceOptions], Any]
    check_interface: Callable[[Any], None]
    make_batch: Callable[..., Batch]
    distinct_steps: Callable[[Scenario, int], int]
    validation_size: Callable[[Scenario, int, int], ValidationSize]
    make_agent: Callable[[Act, System, Any, InterfaceOptions, bool], Agent]
    comparison_flags: Callable[[Scenario, Sequence[str]], list[str]]


# The allocation problem.


def _allocation_defaults(algorithm: str) -> ActionChoices:
    payload = "bw" if algorithm == "dqn" else "joint"
    return ActionChoices(algorithm, payload=payload, control="beam", steps=None)


def _check_allocation_choices(scenario: Scenario, choices: ActionChoices) -> None:
    parts_of(choices.payload)
    is_dqn = choices.algorithm == "dqn"
    if is_dqn and scenario.system.layout is not None:
        raise ValueError(
            "DQN chooses among the carrier plans of a row, and this system has a layout; "
            "use --algo ppo, a2c, sac or td3"
        )
    if choices.control in HOPPING_CONTROLS:
        raise ValueError(f"--control {choices.control} is for beam hopping; add --problem hopping")
    if choices.control not in _ALLOCATION_CONTROLS:
        raise checks.unknown("control", choices.control, _ALLOCATION_CONTROLS)
    if is_dqn and choices.control != "beam":
        raise ValueError("DQN chooses among carrier plans, so leave out --control")
    if is_dqn and choices.payload != "bw":
        raise ValueError("DQN chooses among carrier plans, so it needs --payload bw")


def _allocation_interface(system: System, settings: None, options: InterfaceOptions) -> Interface:
    return Interface(
        system,
        payload=options.payload,
        control=options.control,
        dynamic=options.dynamic,
        users=options.users,
        grid=options.grid,
        observation=options.observation,
        shape=options.observation_shape,
    )


def _require_something_to_decide(interface: Interface) -> None:
    if sum(interface.sizes) == interface.sizes.keep:
        raise ValueError(
            f"no two beams are adjacent, so --payload {interface.payload} leaves nothing to "
            "decide; choose another payload"
        )


def _allocation_batch(
    scenario: Scenario, options: InterfaceOptions, steps: int | None, **keywords: Any
) -> Batch:
    name = "BeamGrid" if options.grid else "BeamRow"
    if steps is not None:
        name += "Dynamic"
        keywords |= {"dynamics": scenario.dynamics, "max_episode_steps": steps}
    return gymnasium.make_vec(
        f"sat_env:{name}-v0",
        payload=options.payload,
        reward=scenario.reward or "nqu",
        observation=scenario.observation,
        **keywords,
    )


def _replay_steps(scenario: Scenario, steps: int) -> int:
    """Return the length of a replay, such as a day's demand. Other traffic is alike at any step."""
    (traffic,) = scenario.traffic.values()
    if isinstance(traffic, UserFunction):
        drawn = traffic(np.random.default_rng(0), scenario.system)
        return 1 if isinstance(drawn, Snapshot) else min(steps, len(drawn))
    if isinstance(traffic, SnapshotSet):
        return min(steps, len(traffic))
    return 1


def _allocation_validation(scenario: Scenario, steps: int, slots: int) -> ValidationSize:
    replay_steps = _replay_steps(scenario, steps)
    if replay_steps > 1:
        usual_steps = replay_steps
        most_steps = steps  # A function's replays may differ in length.
    else:
        usual_steps = most_steps = min(steps, _VALIDATION_STEPS)
    episodes = max(_VALIDATION_DECISIONS // usual_steps, 1)
    return ValidationSize(episodes=min(episodes, 16 * slots), steps=most_steps)


def _allocation_agent(
    act: Act, system: System, settings: None, options: InterfaceOptions, fits_any_system: bool
) -> Agent:
    return Agent(
        act,
        system,
        payload=options.payload,
        control=options.control,
        dynamic=options.dynamic,
        grid=options.grid,
        observation=options.observation,
        observation_shape=options.observation_shape,
    )


def _allocation_comparison(scenario: Scenario, agents: Sequence[str]) -> list[str]:
    return ["--policy", ",".join(["bw-map", *agents])]


_ALLOCATION = AgentProblem(
    objective=Objective(
        column="nqu",
        heading="NQU",
        ratio=lambda info: (info["nqu"], 1),
        baseline=lambda settings: "uniform",
        baseline_control="beam",
    ),
    networks=("row", "graph", "dense"),
    one_step_settings=run_settings.ONE_STEP,
    episode_settings=run_settings.EPISODES,
    reward_unit=1.0,
    main_choice="payload",
    default_choices=_allocation_defaults,
    check_choices=_check_allocation_choices,
    caveat=lambda scenario, choices: "",
    make_interface=_allocation_interface,
    check_interface=_require_something_to_decide,
    make_batch=_allocation_batch,
    distinct_steps=_replay_steps,
    validation_size=_allocation_validation,
    make_agent=_allocation_agent,
    comparison_flags=_allocation_comparison,
)


# Beam hopping.


def _hopping_defaults(algorithm: str) -> ActionChoices:
    control = "pattern" if algorithm == "dqn" else "weights"
    return ActionChoices(algorithm, HoppingInterface.payload, control=control, steps=EPISODE_SLOTS)


def _check_hopping_choices(scenario: Scenario, choices: ActionChoices) -> None:
    if choices.payload != HoppingInterface.payload:
        raise ValueError("--payload belongs to the allocation problem; leave it out for hopping")
    if choices.control not in HOPPING_CONTROLS:
        raise checks.unknown("control for hopping", choices.control, HOPPING_CONTROLS)
    if (choices.algorithm == "dqn") != (choices.control == "pattern"):
        raise ValueError("DQN, and no other algorithm, chooses among patterns; leave out --control")
    if choices.algorithm == "dqn" and scenario.settings.flexible_power:
        raise ValueError("DQN chooses among patterns, which have no powers; use another --algo")
    if choices.steps is not None:
        require_expiry(scenario.settings, choices.steps)


def _hopping_caveat(scenario: Scenario, choices: ActionChoices) -> str:
    return short_episode_note(scenario.settings, choices.steps or EPISODE_SLOTS) or ""


def _hopping_interface(
    system: System, settings: Hopping, options: InterfaceOptions
) -> HoppingInterface:
    return HoppingInterface(system, settings, control=options.control)


def _hopping_batch(
    scenario: Scenario, options: InterfaceOptions, steps: int | None, **keywords: Any
) -> Batch:
    return gymnasium.make_vec(
        "sat_env:BeamHopping-v0", hopping=scenario.settings, max_episode_steps=steps, **keywords
    )


def _steps_to_fill_queues(scenario: Scenario, steps: int) -> int:
    """The queues start empty, and take several deadlines to reach their usual length."""
    enough = max(EPISODE_SLOTS, ENOUGH_DEADLINES * scenario.settings.deadline_slots)
    return min(steps, enough)


def _hopping_validation(scenario: Scenario, steps: int, slots: int) -> ValidationSize:
    episodes = min(_HOPPING_VALIDATION_EPISODES, slots)
    return ValidationSize(episodes=episodes, steps=_steps_to_fill_queues(scenario, steps))


def _hopping_agent(
    act: Act, system: System, settings: Hopping, options: InterfaceOptions, fits_any_system: bool
) -> Agent:
    return HoppingAgent(
        act,
        system,
        payload=options.payload,
        control=options.control,
        dynamic=options.dynamic,
        grid=options.grid,
        hopping=settings,
        any_cells=fits_any_system,
    )


def _hopping_rule(settings: Hopping) -> str:
    """Return the rule that an agent with `control="weights"` builds on."""
    return "deadline-power" if settings.flexible_power else "deadline"


def _hopping_comparison(scenario: Scenario, agents: Sequence[str]) -> list[str]:
    rule = _hopping_rule(scenario.settings)
    power = ["--set", "flexible_power=true"] if scenario.settings.flexible_power else []
    return ["--problem", "hopping", *power, "--policy", ",".join(agents), "--against", rule]


_HOPPING = AgentProblem(
    objective=Objective(
        column="loss",
        heading="Loss",
        ratio=lambda info: (info["expired_mbit"], info["arrived_mbit"]),
        baseline=_hopping_rule,
        baseline_control="weights",
    ),
    networks=("cells",),
    one_step_settings={},  # It always has episodes.
    episode_settings=run_settings.HOPPING,
    reward_unit=20.0,
    main_choice="control",
    default_choices=_hopping_defaults,
    check_choices=_check_hopping_choices,
    caveat=_hopping_caveat,
    make_interface=_hopping_interface,
    check_interface=lambda interface: None,
    make_batch=_hopping_batch,
    distinct_steps=_steps_to_fill_queues,
    validation_size=_hopping_validation,
    make_agent=_hopping_agent,
    comparison_flags=_hopping_comparison,
)


PROBLEMS = {"allocation": _ALLOCATION, "hopping": _HOPPING}
"""The problems that have agents, by their names in sat-env's table of problems."""


def agent_problem(name: str) -> AgentProblem:
    """Return the record of one of sat-env's problems, or raise ValueError if it has no agents."""
    if name not in PROBLEMS:
        raise ValueError(
            f"sat-env has no agents for the {name} problem, only for {' and '.join(PROBLEMS)}; "
            "train on its environment with a library of your choice"
        )
    return PROBLEMS[name]
