"""The flags that choose a scenario, shared by evaluation and training."""

import argparse
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from sat_env.commands.console import note
from sat_env.files.config import Scenario, read_config
from sat_env.files.terminals import read_with_notes
from sat_env.model.checks import unknown
from sat_env.model.system import System
from sat_env.model.traffic.sources import NAMES, Traffic

# The keywords of `read_terminals` that are flags too, with each flag's placeholder and help.
_READER_FLAGS = {
    "row": (
        "LAT,LON,LAT,LON",
        "centres of the first and the last beam, which also set the beams' radius",
    ),
    "demand": ("COLUMN", "each terminal's demand in Mbps"),
    "weight": ("COLUMN", "sample each draw's users in proportion to this column"),
    "lat": ("COLUMN", "the column of latitudes: its name, or its number from 1"),
    "lon": ("COLUMN", "the column of longitudes: its name, or its number from 1"),
    "skip_bad_rows": ("", "skip and count rows with a missing or bad value, instead of stopping"),
    "sheet": ("NAME", "sheet to read, if several could be"),
    "encoding": ("NAME", "code page of a file that is not Unicode, such as cp1251"),
    "decimal": ("MARK", "point or comma, if the numbers leave it open (1,234)"),
}
_COORDINATE_START = re.compile(r"[\s(,;]*[-+−]?\.?\d|[,;]$")


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `scenario_from` reads."""
    scenario = parser.add_argument_group("scenario (flags override the configuration file)")
    scenario.add_argument(
        "--traffic",
        metavar="NAMES",
        help=f"comma-separated: {', '.join(NAMES)}, or labels from the configuration file",
    )
    scenario.add_argument(
        "--beams", type=int, metavar="K", help="even number of beams; users and power scale with it"
    )
    scenario.add_argument("--config", metavar="FILE.toml", help="your system, traffic and dynamics")

    terminals = parser.add_argument_group("your own terminals, in place of --traffic")
    terminals.add_argument(
        "--terminals",
        metavar="FILE",
        help="CSV, TSV, XLSX, XLS, ODS or GeoJSON with x_km and y_km, or latitude and longitude",
    )
    for name, (placeholder, text) in _READER_FLAGS.items():
        kind: dict[str, Any] = {"metavar": placeholder} if placeholder else {"action": "store_true"}
        terminals.add_argument(f"--{name.replace('_', '-')}", help=text, **kind)


def parse_arguments(
    parser: argparse.ArgumentParser, argv: Sequence[str] | None = None
) -> argparse.Namespace:
    """Parse the flags. Plain argparse would mistake the value in `--row -23.5,...` for a flag."""
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        if words and words[-1].partition("=")[0] == "--row" and _COORDINATE_START.match(word):
            words[-1] += f" {word}" if "=" in words[-1] else f"={word}"
        else:
            words.append(word)
    return parser.parse_args(words)


def scenario_from(args: argparse.Namespace, default_traffic: Sequence[str]) -> Scenario:
    """Return the scenario that the flags describe. Notes on the user's files go to stderr."""
    _check_flags(args)
    # Built first, so that a bad --beams is not blamed on the file.
    scenario = Scenario(System() if args.beams is None else System(beams=args.beams))
    if args.config is not None:
        scenario = read_config(args.config, beams=args.beams)
    if args.terminals is not None:
        options = {flag: getattr(args, flag) for flag in _READER_FLAGS}
        terminals, summary, notes = read_with_notes(args.terminals, scenario.system, **options)
        for remark in (summary, *notes):
            note(f"{args.terminals}: {remark}")
        return Scenario(terminals.system, {"terminals": terminals}, scenario.dynamics)
    names = list(scenario.traffic or default_traffic)
    if args.traffic is not None:
        names = args.traffic.replace(",", " ").split()
    return Scenario(scenario.system, _choose(names, scenario.traffic), scenario.dynamics)


def _check_flags(args: argparse.Namespace) -> None:
    for flag in ("config", "terminals", "traffic", *_READER_FLAGS):
        if not str(getattr(args, flag)).strip():
            raise ValueError(f"--{flag} is empty; give it a value or leave it out")
    if args.terminals is not None and args.traffic is not None:
        raise ValueError("--terminals and --traffic both say where the users are; give only one")
    given = [flag.replace("_", "-") for flag in _READER_FLAGS if getattr(args, flag)]
    if given and args.terminals is None:
        raise ValueError(f"--{given[0]} describes a file of terminals; add --terminals FILE")


def _choose(names: Sequence[str], labelled: Mapping[str, Traffic]) -> dict[str, Traffic]:
    """Return the traffic for each name: a built-in profile, or a label from the configuration."""
    known: dict[str, Traffic] = {**{name: name for name in NAMES}, **labelled}
    if not names:
        raise ValueError(f"--traffic names nothing; choose from {', '.join(known)}")
    for name in (name for name in names if name not in known):
        if re.fullmatch(r"[\[(]?[\d.]+", name):
            raise ValueError("--traffic takes names; put alphas under [traffic] in a --config file")
        raise unknown("traffic", name, list(known))
    return {name: known[name] for name in names}
