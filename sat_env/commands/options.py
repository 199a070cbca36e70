"""The flags that choose a scenario, shared by evaluation and training."""

import argparse
import dataclasses
import math
import re
import sys
from collections.abc import Sequence
from typing import Any

from sat_env.commands.console import note
from sat_env.commands.overrides import overrides_from
from sat_env.commands.traffic import choose_traffic
from sat_env.files.config import ConfigFile
from sat_env.files.terminals import read_with_notes
from sat_env.files.terminals.beams import read_layout
from sat_env.files.terminals.numbers import read_number
from sat_env.files.terminals.placement import Placement
from sat_env.files.terminals.table import FileOptions
from sat_env.model.checks import unknown
from sat_env.model.covering import DEFAULT_BEAMS
from sat_env.model.layout import altitude_of
from sat_env.model.orbit import beamwidth_of
from sat_env.model.presets import LAYOUT_PRESET, PRESETS
from sat_env.model.problems import DEFAULT_PROBLEM, PROBLEMS, Scenario, problem_named
from sat_env.model.rewards import REWARDS, checked_reward
from sat_env.model.system import System
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import NAMES, system_for
from sat_env.model.user_code.user_function import UserFunction

# The keys of [system] whose values hold at one altitude only, and what to give in their place.
_KEYS_OF_ONE_ALTITUDE = {
    "free_space_loss_db": "put any loss beyond that of the distance in atmospheric_loss_db",
    "radius_km": "give the beams' width with --beamwidth",
}
# The flags that stand for keywords of `read_terminals`, each with its placeholder and help.
# A flag without a placeholder takes no value.
_BEAM_FLAGS = {
    "satellite": ("LON", "the satellite's longitude, west negative; lays beams over --terminals"),
    "satellite_lat": ("DEG", "its latitude, south negative (default: 0)"),
    "altitude": ("KM", "its height above the ground (default: that of --system, or geostationary)"),
    "beamwidth": ("DEG", "the beams' full width at half power, in place of --beams"),
    "layout": ("FILE", "your own beams: coordinates, colours (except for hopping), any amplifiers"),
    "colour": ("COLUMN", "the layout's column of colours, from 0 to 3 or from 1 to 4"),
}
_TERMINAL_FLAGS = {
    "row": (
        "LAT,LON,LAT,LON",
        "centres of the first and the last beam, which also set the beams' radius",
    ),
    "demand": ("COLUMN", "each terminal's demand in Mbps"),
    "weight": ("COLUMN", "sample each draw's users in proportion to this column"),
}
_FILE_FLAGS = {
    "lat": ("COLUMN", "the column of latitudes: its name, or its number from 1"),
    "lon": ("COLUMN", "the column of longitudes: its name, or its number from 1"),
    "skip_bad_rows": ("", "skip and count rows with a missing or bad value, instead of stopping"),
    "sheet": ("NAME", "sheet to read, if several could be"),
    "encoding": ("NAME", "code page of a file that is not Unicode, such as cp1251"),
    "decimal": ("MARK", "point or comma, if the numbers leave it open (1,234)"),
}
_READER_FLAGS = _BEAM_FLAGS | _TERMINAL_FLAGS | _FILE_FLAGS
_COORDINATE_START = re.compile(r"[\s(,;]*[-+−]?\.?\d|[,;]$")


def add_scenario_arguments(parser: argparse.ArgumentParser, also_set: str = "") -> None:
    """Add the flags that `scenario_from` reads. `also_set` ends the help of `--set`."""
    scenario = parser.add_argument_group("scenario (flags override the configuration file)")
    problems = "; ".join(f"{name}: {problem.summary}" for name, problem in PROBLEMS.items())
    scenario.add_argument(
        "--problem", metavar="NAME", help=f"{problems} (default: {DEFAULT_PROBLEM.name})"
    )
    scenario.add_argument(
        "--traffic",
        metavar="NAMES",
        help=f"comma-separated: {', '.join(NAMES)}, labels from the configuration file, "
        "FILE.py:FUNCTION that draws a snapshot, or a fixed set of snapshots in FILE.npz",
    )
    scenario.add_argument(
        "--reward",
        metavar="NAME",
        help=f"{', '.join(REWARDS)}, or FILE.py:FUNCTION of the snapshot, allocation and outcome",
    )
    scenario.add_argument(
        "--observation",
        metavar="FILE.py:FUNCTION",
        help="what an agent sees of a snapshot, in place of the built-in features",
    )
    scenario.add_argument(
        "--system",
        metavar="NAME",
        help=f"{', '.join(PRESETS)} (default: paper; {LAYOUT_PRESET} with --satellite or --layout; "
        "hopping for that problem)",
    )
    scenario.add_argument(
        "--beams",
        type=int,
        metavar="K",
        help="number of beams, even on the row; users and power scale with it. With --satellite, "
        f"the most to lay (default: {DEFAULT_BEAMS})",
    )
    scenario.add_argument("--config", metavar="FILE.toml", help="your system, traffic and dynamics")
    scenario.add_argument(
        "--set",
        action="extend",
        nargs="+",
        metavar="KEY=VALUE",
        help="change any key of the configuration file's [system], [dynamics] or table of the "
        f"problem, as in --set users=300 rate_model=dvb-s2x{also_set}",
    )

    terminals = parser.add_argument_group("your own terminals, in place of --traffic")
    terminals.add_argument(
        "--terminals",
        metavar="FILE",
        help="CSV, TSV, XLSX, XLS, ODS or GeoJSON with x_km and y_km, or latitude and longitude",
    )
    beams = parser.add_argument_group("beams over a map")
    for name, (placeholder, text) in _READER_FLAGS.items():
        group = beams if name in _BEAM_FLAGS else terminals
        flag = f"--{name.replace('_', '-')}"
        if placeholder:
            group.add_argument(flag, metavar=placeholder, help=text)
        else:
            group.add_argument(flag, action="store_true", help=text)


def parse_arguments(
    parser: argparse.ArgumentParser, argv: Sequence[str] | None = None
) -> argparse.Namespace:
    """Parse the flags. Plain argparse would mistake the value in `--row -23.5,...` for a flag."""
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        flag = words[-1].partition("=")[0] if words else ""
        if flag in ("--row", "--satellite", "--satellite-lat") and _COORDINATE_START.match(word):
            separator = " " if "=" in words[-1] else "="
            words[-1] += separator + word
        else:
            words.append(word)
    return parser.parse_args(words)


def scenario_from(args: argparse.Namespace, default_traffic: Sequence[str]) -> Scenario:
    """Return the scenario that the flags describe. Notes on the user's files go to stderr."""
    _check_flags(args)
    reward = None if args.reward is None else checked_reward(args.reward)
    function = None if args.observation is None else UserFunction("observation", args.observation)
    file = ConfigFile.open(args.config, problem_named(args.problem))
    file = file.overridden(overrides_from(args), "--set")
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
    keywords = _reader_keywords(args, file, system)
    if args.terminals is not None:
        terminals, summary, notes = read_with_notes(args.terminals, system, **keywords)
        for remark in (summary, *notes):
            note(f"{args.terminals}: {remark}")
        if _makes_layout(args):
            terminals = dataclasses.replace(terminals, system=file.resized(terminals.system))
        return Scenario(terminals.system, {"terminals": terminals}, file.dynamics())
    if args.layout is not None:
        options = FileOptions(**{flag: keywords[flag] for flag in _FILE_FLAGS})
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


def _makes_layout(args: argparse.Namespace) -> bool:
    return args.satellite is not None or args.layout is not None


def _system_from(args: argparse.Namespace, file: ConfigFile) -> System:
    """Return the system that the flags and the file name, before any beams are laid or read."""
    if "layout" in file.tables["system"]:
        for flag in ("satellite", "layout", "beams"):
            if getattr(args, flag) is not None:
                raise ValueError(f"{file.path} has a layout already; leave out --{flag}")
    if _makes_layout(args):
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


def _reader_keywords(args: argparse.Namespace, file: ConfigFile, system: System) -> dict[str, Any]:
    """Return the keywords of `read_terminals`. The file may give the beams' number or radius."""
    keywords = {flag: getattr(args, flag) for flag in _READER_FLAGS}
    keywords["satellite"] = _number(
        args.satellite, "--satellite takes degrees, such as 13, -61 or 61W", unit="longitude"
    )
    keywords["satellite_latitude"] = _number(
        keywords.pop("satellite_lat"),
        "--satellite-lat takes degrees, such as 46, -33 or 33S",
        unit="latitude",
    )
    keywords["altitude_km"] = _number(
        keywords.pop("altitude"), "--altitude takes kilometres, such as 600", unit="km"
    )
    keywords["beamwidth"] = _number(
        args.beamwidth, "--beamwidth takes degrees, such as 0.4", unit="°"
    )
    if args.satellite is not None and keywords["altitude_km"] is not None:
        _require_link_can_move(file, system, keywords["altitude_km"])
    if _makes_layout(args):
        keywords["beams"] = args.beams
        if args.beams is None and args.beamwidth is None:
            if args.layout is None and "beams" in file.tables["system"]:
                keywords["beams"] = system.beams
            elif args.layout is not None and "radius_km" in file.tables["system"]:
                keywords["beamwidth"] = beamwidth_of(system.radius_km, altitude_of(system.layout))
    return keywords


def _require_link_can_move(file: ConfigFile, system: System, altitude_km: float) -> None:
    """Refuse a key that could be meant for the system's altitude or for another that is given."""
    own_km = altitude_of(system.layout)
    if altitude_km == own_km:
        return
    for key, remedy in _KEYS_OF_ONE_ALTITUDE.items():
        if key in file.tables["system"]:
            raise ValueError(
                f"{key} describes the system at {own_km:,g} km, from which --altitude moves it; "
                f"leave {key} out, and {remedy}"
            )


def _number(text: str | None, expected: str, unit: str) -> float | None:
    """Read the value of a flag, if it was given. `expected` begins the error for a bad one."""
    if text is None:
        return None
    value = read_number(text, ".", unit)
    if not math.isfinite(value):
        raise ValueError(f"{expected}; got {text!r}")
    return value


def _check_flags(args: argparse.Namespace) -> None:
    for flag in ("config", "system", "terminals", "traffic", "reward", *_READER_FLAGS):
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
        _refuse_flags_without_file(args)


def _refuse_flags_without_file(args: argparse.Namespace) -> None:
    """Refuse the flags that say how to read a file, if there is no file for them."""
    given = [flag for flag in _READER_FLAGS if getattr(args, flag)]
    for flag in given:
        name = flag.replace("_", "-")
        if flag in _TERMINAL_FLAGS:
            raise ValueError(f"--{name} describes a file of terminals; add --terminals FILE")
        if args.layout is None:
            files = "--layout FILE" if flag == "colour" else "--terminals FILE or --layout FILE"
            if flag == "altitude":
                files += ", or else choose --system leo-600 or leo-1200"
            raise ValueError(f"--{name} goes with a file; add {files}")
