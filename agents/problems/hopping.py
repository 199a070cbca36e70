"""How agents are trained and rebuilt for beam hopping."""

from collections.abc import Sequence
from typing import Any

import gymnasium

from agents import run_settings
from agents.agent import Agent
from agents.hopping_agent import HoppingAgent
from agents.problems.record import (
    Act,
    ActionChoices,
    AgentProblem,
    Batch,
    InterfaceOptions,
    Objective,
    ValidationSize,
)
from sat_env import Hopping, System
from sat_env.seam.commands import Scenario
from sat_env.seam.hopping import (
    ENOUGH_DEADLINES,
    EPISODE_SLOTS,
    HOPPING_CONTROLS,
    HoppingInterface,
    deadline_rule,
    require_expiry,
    short_episode_note,
)
from sat_env.seam.model import checks

_VALIDATION_EPISODES = 96


def _default_choices(algorithm: str) -> ActionChoices:
    control = "pattern" if algorithm == "dqn" else "weights"
    return ActionChoices(algorithm, HoppingInterface.payload, control=control, steps=EPISODE_SLOTS)


def _check_choices(scenario: Scenario, choices: ActionChoices) -> None:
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


def _caveat(scenario: Scenario, choices: ActionChoices) -> str:
    return short_episode_note(scenario.settings, choices.steps or EPISODE_SLOTS) or ""


def _make_interface(
    system: System, settings: Hopping, options: InterfaceOptions
) -> HoppingInterface:
    return HoppingInterface(system, settings, control=options.control)


def _make_batch(
    scenario: Scenario, options: InterfaceOptions, steps: int | None, **keywords: Any
) -> Batch:
    return gymnasium.make_vec(
        "sat_env:BeamHopping-v0", hopping=scenario.settings, max_episode_steps=steps, **keywords
    )


def _steps_to_fill_queues(scenario: Scenario, steps: int) -> int:
    """The queues start empty, and take several deadlines to reach their usual length."""
    enough = max(EPISODE_SLOTS, ENOUGH_DEADLINES * scenario.settings.deadline_slots)
    return min(steps, enough)


def _validation_size(scenario: Scenario, steps: int, slots: int) -> ValidationSize:
    episodes = min(_VALIDATION_EPISODES, slots)
    return ValidationSize(episodes=episodes, steps=_steps_to_fill_queues(scenario, steps))


def _make_agent(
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


def _comparison_flags(scenario: Scenario, agents: Sequence[str]) -> list[str]:
    rule = deadline_rule(scenario.settings)
    power = ["--set", "flexible_power=true"] if scenario.settings.flexible_power else []
    return ["--problem", "hopping", *power, "--policy", ",".join(agents), "--against", rule]


HOPPING = AgentProblem(
    objective=Objective(
        column="loss",
        heading="Loss",
        ratio=lambda info: (info["expired_mbit"], info["arrived_mbit"]),
        baseline=deadline_rule,
        baseline_control="weights",
    ),
    networks=("cells",),
    one_step_settings={},  # It always has episodes.
    episode_settings=run_settings.HOPPING,
    reward_unit=20.0,
    main_choice="control",
    default_choices=_default_choices,
    check_choices=_check_choices,
    caveat=_caveat,
    make_interface=_make_interface,
    check_interface=lambda interface: None,
    make_batch=_make_batch,
    distinct_steps=_steps_to_fill_queues,
    validation_size=_validation_size,
    make_agent=_make_agent,
    comparison_flags=_comparison_flags,
)
