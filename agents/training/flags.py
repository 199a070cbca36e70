"""Turn the training command's flags into a `RunSpec`, and into the seeds to run it with."""

import argparse
import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

from agents import stored
from agents.problems import agent_problem
from agents.problems.record import ActionChoices, AgentProblem
from agents.run_settings import ALGORITHMS, Hyperparameters, continued, fitted, tuned
from agents.training import folder as folders
from agents.training.changes import changed, changes_from, without_changes
from agents.training.run_spec import MAX_SEED, RunSpec, acts_on_row, default_network
from agents.training.start import StartingAgent
from sat_env.seam import commands
from sat_env.seam.commands import Scenario
from sat_env.seam.model import MIXED, checks, user_count

MAX_SEEDS = 1000

_SEED_OR_RANGE = re.compile(r"(?P<first>\d{1,20})(?:-(?P<last>\d{1,20}))?")


def seeds_from(args: argparse.Namespace) -> list[int]:
    """Return the seeds that `--seed` or `--seeds` names."""
    if args.seeds is None:
        return [args.seed or 0]
    if args.seed is not None:
        raise ValueError("--seed and --seeds both choose the seeds; give only one")
    seeds: list[int] = []
    for word in args.seeds.replace(",", " ").split() or [""]:
        span = _SEED_OR_RANGE.fullmatch(word)
        if span is None:
            raise ValueError(f"--seeds takes whole numbers, as in 0,1,2 or 0-9, not {args.seeds!r}")
        first = checks.whole_number("a seed", int(span["first"]), 0, MAX_SEED)
        last = int(span["last"] or first)
        checks.whole_number(f"the end of {word}", last, first, MAX_SEED)
        seeds += range(first, last + 1)
        if len(seeds) > MAX_SEEDS:
            raise ValueError(f"--seeds takes at most {MAX_SEEDS:,} seeds")
    if len(set(seeds)) < len(seeds):
        raise ValueError(f"--seeds {args.seeds} names a seed twice; give each once")
    return seeds


def run_from(args: argparse.Namespace, seed: int, start: StartingAgent | None) -> RunSpec:
    """Return the run that the flags describe. What they leave open follows `start`."""
    changes = changes_from(args)
    args = without_changes(args)
    if start is not None:
        args = _with_problem_of(start, args)
    problem = agent_problem(commands.problem_named(args.problem).name)
    scenario = _scenario_from(args, start)
    choices = _choices_from(args, problem, start)
    dynamic = choices.steps is not None
    if not dynamic:
        commands.refuse_set_dynamics(args)
    if not dynamic and scenario.dynamics.rain_median_db > 0:
        commands.note(commands.RAIN_IS_IGNORED.format(fix="add --steps"))

    settings = _usual_settings(problem, scenario, choices, changes.get("network"), start)
    settings = changed(settings, changes, choices.algorithm, dynamic)
    if choices.steps is not None:
        steps = problem.distinct_steps(scenario, choices.steps)
        settings = _with_whole_stages(settings, steps, given="stage" in changes)

    run = RunSpec(
        algorithm=choices.algorithm,
        payload=choices.payload,
        control=choices.control,
        steps=choices.steps,
        seed=seed,
        scenario=scenario,
        settings=settings,
        start=None if start is None else start.name,
    )
    if caveat := problem.caveat(scenario, choices):
        commands.note(caveat)
    return run


def _with_problem_of(start: StartingAgent, args: argparse.Namespace) -> argparse.Namespace:
    name = start.spec.problem.name
    if args.problem not in (None, name):
        raise ValueError(f"{start.name} is for the {name} problem; leave out --problem or --from")
    return argparse.Namespace(**vars(args) | {"problem": name})


def _choices_from(
    args: argparse.Namespace, problem: AgentProblem, start: StartingAgent | None
) -> ActionChoices:
    """Take each choice from the flags, or else from the starting agent, or else its default."""
    flags = {
        "algorithm": args.algo,
        "payload": args.payload,
        "control": args.control,
        "steps": args.steps,
    }
    given = _inherited_choices(start)
    given |= {name: value for name, value in flags.items() if value is not None}
    algorithm = given.pop("algorithm", "ppo").lower()
    if algorithm not in ALGORITHMS:
        raise checks.unknown("algorithm", algorithm, ALGORITHMS)
    return problem.default_choices(algorithm)._replace(**given)


def _inherited_choices(start: StartingAgent | None) -> dict[str, Any]:
    if start is None:
        return {}
    if start.record is not None:
        return {name: start.record.fields[name] for name in ActionChoices._fields}
    if start.spec.control == "plan":
        return {"algorithm": "dqn"}
    return {"payload": start.spec.payload, "control": start.spec.control}


def _usual_settings(
    problem: AgentProblem,
    scenario: Scenario,
    choices: ActionChoices,
    network: str | None,
    start: StartingAgent | None,
) -> Hyperparameters:
    """Return the settings that the user's changes apply to. `network` is the user's, if any."""
    system = scenario.system
    (traffic,) = scenario.traffic.values()
    if network is None and start is not None:
        network = start.spec.network
    if network is None:
        network = default_network(choices.algorithm, scenario, choices.control)
    table = problem.one_step_settings if choices.steps is None else problem.episode_settings
    on_row = acts_on_row(system, choices.control)
    settings = tuned(table, choices.algorithm, network, on_row)
    settings = fitted(settings, user_count(traffic, system), system.beams)
    if start is None:
        return settings

    earlier = start.record.fields if start.record else {}
    if earlier.get("algorithm") == choices.algorithm and start.spec.system == system:
        with stored.reading(start.folder / folders.RECORD):
            settings = folders.settings_in(earlier, start.spec.network)
        # A run that was an extension itself has the gentler settings already.
        return settings if earlier["start"] else continued(settings)
    return continued(dataclasses.replace(settings, width=start.spec.width, depth=start.spec.depth))


def _with_whole_stages(settings: Hyperparameters, steps: int, given: bool) -> Hyperparameters:
    """Lengthen the stage so that each environment takes at least `steps` steps in it.

    If the user has `given` the stage, it is kept, and one that is too short is refused.
    """
    whole = settings.slots * steps
    if not given:
        return dataclasses.replace(settings, stage=max(settings.stage, whole))
    stage = math.ceil(settings.stage / settings.rollout) * settings.rollout
    if stage < min(whole, settings.timesteps):
        raise ValueError(
            f"each stage begins new episodes, so with stage={settings.stage} and "
            f"slots={settings.slots}, only the first {stage // settings.slots:,} of their "
            f"{steps:,} steps would be trained on; use --set stage={whole}, or fewer slots"
        )
    return settings


def _scenario_from(args: argparse.Namespace, start: StartingAgent | None) -> Scenario:
    """Return the flags' scenario. Without any such flag, a run that is extended keeps its own."""
    if start is None or start.record is None:
        return _scenario_of_flags(args)
    command = start.record.command
    with stored.reading(start.folder / folders.RECORD):
        before = commands.from_plain(start.record.fields["scenario"])

    if _has_scenario_flags(args):
        scenario = _scenario_of_flags(args)
        if found := commands.differences(_comparable(before), _comparable(scenario)):
            listed = commands.list_differences(difference.as_change() for difference in found)
            commands.note(
                f"The flags give another scenario ({listed}) than {start.name} was trained on, "
                f"by: {command}"
            )
        return scenario

    parts = (*before.traffic.values(), before.reward, before.observation)
    if any(isinstance(part, commands.Recorded) for part in parts):
        raise ValueError(
            f"--from opens only the files that you name, and {start.name} was trained with some; "
            f"repeat the scenario's flags of: {command}"
        )
    return before


def _scenario_of_flags(args: argparse.Namespace) -> Scenario:
    """Return the scenario that the flags describe, which must have one traffic."""
    scenario = commands.scenario_from(args, ["mixed"])
    traffic = scenario.traffic
    built_in = all(isinstance(source, str) for source in traffic.values())
    if built_in and traffic.keys() == set(MIXED):
        return dataclasses.replace(scenario, traffic={"mixed": "mixed"})
    if len(traffic) > 1:
        raise ValueError(
            f"an agent trains on one traffic, not on {', '.join(traffic)}; choose one with "
            "--traffic (mixed is the three profiles together)"
        )
    return scenario


def _has_scenario_flags(args: argparse.Namespace) -> bool:
    """Say whether the flags describe a scenario. A file that has only [training] does not."""
    parser = argparse.ArgumentParser()
    commands.add_scenario_arguments(parser)
    defaults = vars(parser.parse_args([]))
    flags = defaults.keys() - {"problem", "config"}
    if any(getattr(args, flag) != defaults[flag] for flag in flags):
        return True
    tables = commands.ConfigFile.open(args.config).tables
    return any(table for name, table in tables.items() if name != "training")


def _comparable(scenario: Scenario) -> dict[str, object]:
    """Return a scenario's settings in a form that does not depend on where its files lie."""
    plain = commands.to_plain(scenario)
    (traffic,) = plain["traffic"]
    fields = commands.scenario_fields(scenario, episodes=True)
    fields["traffic"] = folders.unlabelled(commands.in_first_format(traffic))
    fields["reward"] = _name_or_fingerprint(plain.get("reward", "nqu"))
    return fields


def _name_or_fingerprint(reward: str | Mapping[str, str]) -> str:
    return reward if isinstance(reward, str) else reward["fingerprint"]
