"""Build the scenario that the flags and the configuration file describe."""

import argparse
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from sat_env.commands.console import note
from sat_env.commands.overrides import overrides_from
from sat_env.commands.reader_flags import (
    FILE_FLAGS,
    READER_FLAGS,
    makes_layout,
    reader_keywords,
    refuse_flags_without_file,
)
from sat_env.commands.traffic import choose_traffic
from sat_env.files.config import ConfigFile
from sat_env.files.terminals import read_with_notes
from sat_env.files.terminals.beams import read_layout
from sat_env.files.terminals.placement import Placement
from sat_env.files.terminals.table import FileOptions
from sat_env.model.checks import unknown
from sat_env.model.presets import LAYOUT_PRESET, PRESETS
from sat_env.model.problems import DEFAULT_PROBLEM, Scenario, problem_named
from sat_env.model.rewards import checked_reward
from sat_env.model.system import System
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import system_for
from sat_env.model.user_code.user_function import UserFunction


def scenario_from(
    args: argparse.Namespace, default_traffic: Sequence[str], swept: Mapping[str, Any] | None = None
) -> Scenario:
    """Return the scenario that the flags describe. Notes on the user's files go to stderr.

    `swept` holds the key of `--sweep`, with one of its values.
    """
    _check_flags(args)
    reward = None if args.reward is None else checked_reward(args.reward)
    function = None if args.observation is None else UserFunction("observation", args.observation)
    file = ConfigFile.open(args.config, problem_named(args.problem))
    file = file.overridden(overrides_from(args), "--set").overridden(swept or {}, "--sweep")
    scenario = _system_and_traffic(args, file, default_traffic)
    for remark in file.unused_tables():
        note(remark)
    return dataclasses.replace(
        scenario,
        dynamics=scenario.dynamics if "dynamics" in file.problem.parts else Dynamics(),
        reward=reward,
        observation=function,
        problem=file.problem,
        settings=file.settings(scenario.system),
    )


def _system_and_traffic(
    args: argparse.Namespace, file: ConfigFile, default_traffic: Sequence[str]
) -> Scenario:
    system = _system_from(args, file)
    keywords = reader_keywords(args, file, system)
    if args.terminals is not None:
        terminals, summary, notes = read_with_notes(args.terminals, system, **keywords)
        for remark in (summary, *notes):
            note(f"{args.terminals}: {remark}")
        if makes_layout(args):
            terminals = dataclasses.replace(terminals, system=file.resized(terminals.system))
        return Scenario(terminals.system, {"terminals": terminals}, file.dynamics())
    if args.layout is not None:
        options = FileOptions(**{flag: keywords[flag] for flag in FILE_FLAGS})
        system, remarks = read_layout(args.layout, system, Placement.taken_from(keywords), options)
        system = file.resized(system)
        for remark in remarks:
            note(f"{args.layout}: {remark}")
    scenario = file.scenario(system)
    names = list(scenario.traffic or default_traffic)
    traffic = choose_traffic(names if args.traffic is None else args.traffic, scenario.traffic)
    sets = [source for source in traffic.values() if isinstance(source, SnapshotSet)]
    system_is_given = args.system or args.beams or args.layout or file.tables["system"]
    if sets and not system_is_given:
        system = sets[0].system
    for snapshots in sets:
        system_for(snapshots, system)  # Refuses those of another system.
    return Scenario(system, traffic, scenario.dynamics)


def _system_from(args: argparse.Namespace, file: ConfigFile) -> System:
    """Return the system that the flags and the file name, before any beams are laid or read."""
    if "layout" in file.tables["system"]:
        for flag in ("satellite", "layout", "beams"):
            if getattr(args, flag) is not None:
                raise ValueError(f"{file.path} has a layout already; leave out --{flag}")
    if makes_layout(args):
        if "elevation_deg" in file.tables["system"]:
            raise ValueError(
                "elevation_deg places a preset's own beams, which --satellite and --layout "
                "replace; leave it out"
            )
        return file.before_new_beams(args.system)
    if args.beams is not None:  # Tried alone first, so that a bad one is not blamed on the file.
        preset = args.system or file.tables["system"].get("preset", file.problem.preset)
        System.preset(preset if preset in PRESETS else LAYOUT_PRESET, beams=args.beams)
    return file.system(preset=args.system, beams=args.beams)


def _check_flags(args: argparse.Namespace) -> None:
    for flag in ("config", "system", "terminals", "traffic", "reward", *READER_FLAGS):
        if not str(getattr(args, flag)).strip():
            raise ValueError(
                f"--{flag.replace('_', '-')} is empty; give it a value or leave it out"
            )
    problem = problem_named(args.problem)
    for flag in ("reward", "observation"):
        if getattr(args, flag) is not None and flag not in problem.parts:
            raise ValueError(
                f"--{flag} belongs to {DEFAULT_PROBLEM.title}; {problem.name} has its own"
            )
    if args.system not in (None, *PRESETS):
        raise unknown("system", args.system, PRESETS)
    if args.terminals is not None and args.traffic is not None:
        raise ValueError("--terminals and --traffic both say where the users are; give only one")
    if args.terminals is None:
        refuse_flags_without_file(args)
