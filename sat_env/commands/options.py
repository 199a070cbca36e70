"""The flags that choose a scenario, shared by evaluation and training."""

import argparse
import dataclasses
import re
import sys
from collections.abc import Mapping, Sequence

from sat_env.commands.console import note
from sat_env.files.config import Scenario, read_config
from sat_env.files.terminals import read_with_notes
from sat_env.files.terminals.table import FileOptions
from sat_env.model.checks import unknown
from sat_env.model.system import System
from sat_env.model.traffic.sources import NAMES, Traffic

TERMINALS_LABEL = "terminals"
_READER_FLAGS = ("row", "demand", "weight", *(f.name for f in dataclasses.fields(FileOptions)))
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
    terminals.add_argument(
        "--row",
        metavar="LAT,LON,LAT,LON",
        help="centres of the first and the last beam, which also set the beams' radius",
    )
    terminals.add_argument("--demand", metavar="COLUMN", help="each terminal's demand in Mbps")
    terminals.add_argument(
        "--weight", metavar="COLUMN", help="sample each draw's users in proportion to this column"
    )
    for flag, name in [("--lat", "latitude"), ("--lon", "longitude")]:
        terminals.add_argument(
            flag, metavar="COLUMN", help=f"the column of {name}s: its name, or its number from 1"
        )
    terminals.add_argument(
        "--skip-bad-rows",
        action="store_true",
        help="skip and count rows with a missing or bad value, instead of stopping",
    )
    terminals.add_argument("--sheet", metavar="NAME", help="sheet to read, if several could be")
    terminals.add_argument(
        "--encoding", metavar="NAME", help="code page of a file that is not Unicode, such as cp1251"
    )
    terminals.add_argument(
        "--decimal", metavar="MARK", help="point or comma, if the numbers leave it open (1,234)"
    )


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
    config = Scenario(System() if args.beams is None else System(beams=args.beams))
    if args.config is not None:
        config = read_config(args.config, beams=args.beams)
    if args.terminals is not None:
        return _with_terminals(config, args)
    names = list(config.traffic or default_traffic)
    if args.traffic is not None:
        names = args.traffic.replace(",", " ").split()
    return Scenario(config.system, _choose(names, config.traffic), config.dynamics)


def _check_flags(args: argparse.Namespace) -> None:
    for flag in ("config", "terminals", "traffic", *_READER_FLAGS):
        if not str(getattr(args, flag)).strip():
            raise ValueError(f"--{flag} is empty; give it a value or leave it out")
    if args.terminals is None:
        for flag in _READER_FLAGS:
            if getattr(args, flag):
                name = flag.replace("_", "-")
                raise ValueError(f"--{name} describes a file of terminals; add --terminals FILE")
    elif args.traffic is not None:
        raise ValueError("--terminals and --traffic both say where the users are; give only one")


def _choose(names: Sequence[str], labelled: Mapping[str, Traffic]) -> dict[str, Traffic]:
    known: dict[str, Traffic] = {name: name for name in NAMES}
    known.update(labelled)
    if not names:
        raise ValueError(f"--traffic names nothing; choose from {', '.join(known)}")
    for name in names:
        if name in known:
            continue
        if re.fullmatch(r"[\[(]?[\d.]+", name):
            raise ValueError("--traffic takes names; put alphas under [traffic] in a --config file")
        raise unknown("traffic", name, list(known))
    return {name: known[name] for name in names}


def _with_terminals(config: Scenario, args: argparse.Namespace) -> Scenario:
    options = {flag: getattr(args, flag) for flag in _READER_FLAGS}
    reading = read_with_notes(args.terminals, system=config.system, **options)
    for remark in (reading.summary, *reading.notes):
        note(f"{args.terminals}: {remark}")
    terminals = reading.terminals
    return Scenario(terminals.system, {TERMINALS_LABEL: terminals}, config.dynamics)
