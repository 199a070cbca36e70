"""How agents are trained and rebuilt for the allocation problem."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from agents import run_settings
from agents.agent import Agent
from agents.problems.record import (
    Act,
    ActionChoices,
    AgentProblem,
    Batch,
    InterfaceOptions,
    Objective,
    ValidationSize,
)
from sat_env import Snapshot, System
from sat_env.seam.commands import Scenario
from sat_env.seam.hopping import HOPPING_CONTROLS
from sat_env.seam.model import Interface, SnapshotSet, UserFunction, checks, parts_of

_CONTROLS = ("beam", "user")
# An agent is validated on about this many decisions.
_VALIDATION_DECISIONS = 1024
# Validation stops after this many steps of an episode, unless the later ones are unlike them.
_VALIDATION_STEPS = 32
# A small run validates on at most this many episodes for each environment that it trains on.
_MOST_EPISODES_PER_ENV = 16


def _default_choices(algorithm: str) -> ActionChoices:
    payload = "bw" if algorithm == "dqn" else "joint"
    return ActionChoices(algorithm, payload=payload, control="beam", steps=None)


def _check_choices(scenario: Scenario, choices: ActionChoices) -> None:
    parts_of(choices.payload)
    is_dqn = choices.algorithm == "dqn"
    if is_dqn and scenario.system.layout is not None:
        raise ValueError(
            "DQN chooses among the carrier plans of a row, and this system has a layout; "
            "use --algo ppo, a2c, sac or td3"
        )
    if choices.control in HOPPING_CONTROLS:
        raise ValueError(f"--control {choices.control} is for beam hopping; add --problem hopping")
    if choices.control not in _CONTROLS:
        raise checks.unknown("control", choices.control, _CONTROLS)
    if is_dqn and choices.control != "beam":
        raise ValueError("DQN chooses among carrier plans, so leave out --control")
    if is_dqn and choices.payload != "bw":
        raise ValueError("DQN chooses among carrier plans, so it needs --payload bw")


def _make_interface(system: System, settings: None, options: InterfaceOptions) -> Interface:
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
    entries_that_decide = sum(interface.sizes) - interface.sizes.keep
    if entries_that_decide == 0:
        raise ValueError(
            f"no two beams are adjacent, so --payload {interface.payload} leaves nothing to "
            "decide; choose another payload"
        )


def _make_batch(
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


def _validation_size(scenario: Scenario, steps: int, slots: int) -> ValidationSize:
    replay_steps = _replay_steps(scenario, steps)
    if replay_steps > 1:
        usual_steps = replay_steps
        most_steps = steps  # A function's replays may differ in length.
    else:
        usual_steps = most_steps = min(steps, _VALIDATION_STEPS)
    episodes = max(_VALIDATION_DECISIONS // usual_steps, 1)
    return ValidationSize(episodes=min(episodes, _MOST_EPISODES_PER_ENV * slots), steps=most_steps)


def _make_agent(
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


def _comparison_flags(scenario: Scenario, agents: Sequence[str]) -> list[str]:
    return ["--policy", ",".join(["bw-map", *agents])]


ALLOCATION = AgentProblem(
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
    default_choices=_default_choices,
    check_choices=_check_choices,
    caveat=lambda scenario, choices: "",
    make_interface=_make_interface,
    check_interface=_require_something_to_decide,
    make_batch=_make_batch,
    distinct_steps=_replay_steps,
    validation_size=_validation_size,
    make_agent=_make_agent,
    comparison_flags=_comparison_flags,
)
