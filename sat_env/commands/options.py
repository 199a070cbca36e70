"""Declare and parse the flags that choose a scenario, for evaluation and training alike."""

import argparse
import re
import sys
from collections.abc import Sequence

from sat_env.commands.reader_flags import add_reader_arguments
from sat_env.model.covering import DEFAULT_BEAMS
from sat_env.model.presets import LAYOUT_PRESET, PRESETS
from sat_env.model.problems import DEFAULT_PROBLEM, PROBLEMS
from sat_env.model.rewards import REWARDS
from sat_env.model.traffic.sources import NAMES

# The flags whose values are coordinates, which may begin with a minus sign or contain spaces.
_COORDINATE_FLAGS = ("--row", "--satellite", "--satellite-lat")
# A word continues such a value if it begins with a number, or is a separator on its own.
_COORDINATE_START = re.compile(
    r"""
      [\s(,;]* [-+−]? \.? \d  # Any opening bracket or separator, a sign, and the first digit.
    | [,;] $
    """,
    re.VERBOSE,
)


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
    add_reader_arguments(parser)


def parse_arguments(
    parser: argparse.ArgumentParser, argv: Sequence[str] | None = None
) -> argparse.Namespace:
    """Parse the flags. Plain argparse would mistake the value in `--row -23.5,...` for a flag."""
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        flag = words[-1].partition("=")[0] if words else ""
        if flag in _COORDINATE_FLAGS and _COORDINATE_START.match(word):
            separator = " " if "=" in words[-1] else "="
            words[-1] += separator + word
        else:
            words.append(word)
    return parser.parse_args(words)
