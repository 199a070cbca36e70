"""From the command's flags to the recipe of each run."""

import argparse
import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

from agents import stored
from agents.run_settings import Hyperparameters, continued, fitted, tuned
from agents.training import folder as folders
from agents.training.changes import changed, changes_from
from agents.training.run_spec import (
    MAX_SEED,
    RunSpec,
    acts_on_row,
    default_network,
    steps_that_differ,
)
from agents.training.start import StartingAgent
from sat_env.seam import commands
from sat_env.seam.commands import Scenario
from sat_env.seam.hopping import EPISODE_SLOTS, short_episode_note
from sat_env.seam.model import MIXED, checks, user_count

MAX_SEEDS = 1000


def seeds_from(args: argparse.Namespace) -> list[int]:
    if args.seeds is None:
        return [args.seed or 0]
    if args.seed is not None:
        raise ValueError("--seed and --seeds both choose the seeds; give only one")
    seeds: list[int] = []
    for word in args.seeds.replace(",", " ").split() or [""]:
        if not (span := re.fullmatch(r"(\d{1,20})(?:-(\d{1,20}))?", word)):
            raise ValueError(f"--seeds takes whole numbers, as in 0,1,2 or 0-9, not {args.seeds!r}")
        first = checks.whole_number("a seed", int(span[1]), 0, MAX_SEED)
        last = checks.whole_number(f"the end of {word}", int(span[2] or first), first, MAX_SEED)
        seeds += range(first, last + 1)
        if len(seeds) > MAX_SEEDS:
            raise ValueError(f"--seeds takes at most {MAX_SEEDS:,} seeds")
    if len(set(seeds)) < len(seeds):
        raise ValueError(f"--seeds {args.seeds} names a seed twice; give each once")
    return seeds


def recipe_from(args: argparse.Namespace, seed: int, start: StartingAgent | None) -> RunSpec:
    """Return the recipe that the flags describe. What they leave open follows `start`."""
    changes = changes_from(args)
    if start is not None:
        problem = "allocation" if start.spec.hopping is None else "hopping"
        if args.problem not in (None, problem):
            raise ValueError(
                f"{start.name} is for the {problem} problem; leave out --problem or --from"
            )
        args = argparse.Namespace(**vars(args) | {"problem": problem})
    scenario = _scenario_from(args, start)
    chosen: dict[str, Any] = {"algorithm": "ppo", "control": "beam", "steps": None}
    if scenario.hopping is not None:
        control = "pattern" if (args.algo or "").lower() == "dqn" else "weights"
        chosen |= {"payload": "hopping", "control": control, "steps": EPISODE_SLOTS}
    chosen |= _inherited(start)
    flags = {"algorithm": args.algo, "payload": args.payload, "control": args.control}
    flags |= {"steps": args.steps}
    chosen |= {name: value for name, value in flags.items() if value is not None}
    algorithm = chosen["algorithm"] = chosen["algorithm"].lower()
    chosen.setdefault("payload", "bw" if algorithm == "dqn" else "joint")
    dynamic = chosen["steps"] is not None
    if not dynamic and scenario.dynamics.rain_median_db > 0:
        commands.note(commands.RAIN_IS_IGNORED.format(fix="add --steps"))
    settings = _usual_settings(algorithm, chosen["control"], dynamic, scenario, changes, start)
    settings = changed(settings, changes, algorithm, dynamic)
    if dynamic:
        steps = steps_that_differ(scenario, chosen["steps"])
        settings = _with_whole_stages(settings, steps, "stage" in changes)
    name = None if start is None else start.name
    recipe = RunSpec(**chosen, seed=seed, scenario=scenario, settings=settings, start=name)
    if scenario.hopping and (note := short_episode_note(scenario.hopping, chosen["steps"])):
        commands.note(note)
    return recipe


def _with_whole_stages(settings: Hyperparameters, steps: int, given: bool) -> Hyperparameters:
    """Make a stage last for `steps`, or refuse one that was `given` shorter."""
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


def _inherited(start: StartingAgent | None) -> dict[str, Any]:
    if start is None:
        return {}
    if start.run:
        return {name: start.run[name] for name in ("algorithm", "payload", "control", "steps")}
    if start.spec.control == "plan":
        return {"algorithm": "dqn"}
    return {"payload": start.spec.payload, "control": start.spec.control}


def _usual_settings(
    algorithm: str,
    control: str,
    dynamic: bool,
    scenario: Scenario,
    changes: Mapping[str, Any],
    start: StartingAgent | None,
) -> Hyperparameters:
    """Return the settings that the user's changes apply to."""
    system, (traffic,) = scenario.system, scenario.traffic.values()
    network = start.spec.network if start else default_network(algorithm, scenario, control)
    on_row = acts_on_row(system, control)
    settings = tuned(
        algorithm, dynamic, changes.get("network", network), on_row, scenario.hopping is not None
    )
    settings = fitted(settings, user_count(traffic, system), system.beams)
    if start is None:
        return settings
    if start.run.get("algorithm") == algorithm and start.spec.system == system:
        with stored.reading(start.folder / folders.RECIPE):
            settings = folders.settings_in(start.run, start.spec.network)
        return settings if start.run["start"] else continued(settings)
    return continued(dataclasses.replace(settings, width=start.spec.width, depth=start.spec.depth))


def _scenario_from(args: argparse.Namespace, start: StartingAgent | None) -> Scenario:
    """Return the flags' scenario. Without any such flag, a run that is extended keeps its own."""
    if start is None or not start.run:
        return _with_one_traffic(commands.scenario_from(args, ["mixed"]))
    with stored.reading(start.folder / folders.RECIPE):
        before = commands.from_plain(start.run["scenario"])
    if _has_scenario_flags(args):
        scenario = _with_one_traffic(commands.scenario_from(args, ["mixed"]))
        old, new = _comparable(before), _comparable(scenario)
        if other := [name for name in new if old[name] != new[name]]:
            commands.note(
                f"The flags give another {' and '.join(other)} than {start.name} was trained on, "
                f"by: {start.command}"
            )
        return scenario
    parts = *before.traffic.values(), before.reward, before.observation
    if any(isinstance(part, commands.Recorded) for part in parts):
        raise ValueError(
            f"--from opens only the files that you name, and {start.name} was trained with some; "
            f"repeat the scenario's flags of: {start.command}"
        )
    return before


def _comparable(scenario: Scenario) -> dict[str, Any]:
    """Return each part of a scenario in a form that does not depend on where its file lies."""

    def identity(part: Any) -> Any:
        return part["fingerprint"] if isinstance(part, dict) else part

    plain = commands.to_plain(scenario)
    traffic = [{**commands.in_first_format(entry), "label": ""} for entry in plain["traffic"]]
    parts = {name: plain.get(name) for name in ("system", "dynamics", "hopping")}
    return parts | {"traffic": traffic, "reward": identity(plain.get("reward", "nqu"))}


def _has_scenario_flags(args: argparse.Namespace) -> bool:
    """Say whether the flags describe a scenario. A file that has only [training] does not."""
    parser = argparse.ArgumentParser()
    commands.add_scenario_arguments(parser)
    unset = vars(parser.parse_args([]))
    if any(getattr(args, flag) != unset[flag] for flag in unset.keys() - {"problem", "config"}):
        return True
    tables = commands.ConfigFile.open(args.config).tables
    return any(table for name, table in tables.items() if name != "training")


def _with_one_traffic(scenario: Scenario) -> Scenario:
    labels = scenario.traffic
    if labels.keys() == set(MIXED) and all(isinstance(each, str) for each in labels.values()):
        return dataclasses.replace(scenario, traffic={"mixed": "mixed"})
    if len(labels) > 1:
        raise ValueError(
            f"an agent trains on one traffic, not on {', '.join(labels)}; choose one with "
            "--traffic (mixed is the three profiles together)"
        )
    return scenario
