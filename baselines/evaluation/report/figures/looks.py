"""The colour, dashes and marker of each policy.

A policy's colour depends on its name alone, so it is the same in every report. Its dashes and
marker are too, unless another policy of the same report has that colour and those dashes.
"""

import itertools
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from baselines.evaluation.study.results import Results
from sat_env.seam.viewer import BEAM_COLOURS

# The built-in policies have Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _ORANGE, _GREEN, _PINK, _SKY, _RED = BEAM_COLOURS
_BLACK = "#000000"
# Users' policies have darker ones, so that they stand out from every baseline.
_USERS_COLOURS = ("#5E3FD0", "#882255", "#999933", "#8C510A", "#AA4499")
# The lengths of the strokes and gaps in a line. They tell policies apart in grey print too.
_DASHES: tuple[tuple[float, ...], ...] = ((), (5, 1.5), (1, 1), (5, 1.5, 1, 1.5), (2.5, 2.5))
_MARKERS = "osD^vPX<>"
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")

BOUND_LOOK: dict[str, Any] = {"color": "0.55", "linestyle": "-", "linewidth": 1.0}
RECORD_LOOK: dict[str, Any] = {"color": "0.3", "linestyle": (0, (8, 3)), "linewidth": 1.0}


class Look(NamedTuple):
    """A colour, and a number that chooses the dashes and the marker."""

    colour: str
    pattern: int

    @property
    def line(self) -> dict[str, Any]:
        """The keywords of a line, for matplotlib."""
        if self.pattern < len(_DASHES):
            dashes = _DASHES[self.pattern]
        else:  # One stroke, followed by two dots or more.
            dots = self.pattern - len(_DASHES) + 2
            dashes = (5, 1.5) + (1, 1.5) * dots
        return {"color": self.colour, "linestyle": (0, dashes) if dashes else "-"}

    @property
    def marker(self) -> str:
        return _MARKERS[self.pattern % len(_MARKERS)]


# Policies that are often compared with each other have different colours.
_BUILT_IN = {
    "pow": Look(_BLUE, 0),
    "bw": Look(_ORANGE, 1),
    "bw-pow": Look(_GREEN, 2),
    "map": Look(_PINK, 3),
    "bw-map": Look(_RED, 4),
    "uniform": Look(_SKY, 2),
    "proportional": Look(_GREEN, 3),
    "pow-weighted": Look(_BLUE, 3),
    "bw-weighted": Look(_ORANGE, 3),
    "bw-pow-weighted": Look(_GREEN, 0),
    "best-bw-map": Look(_PINK, 2),
    "joint": Look(_BLACK, 0),
    "joint-sticky": Look(_BLUE, 1),
    "hold": Look(_ORANGE, 0),
    "ppo-bw-map": Look(_SKY, 4),
    "ppo-joint": Look(_GREEN, 1),
    "ppo-dynamic": Look(_PINK, 0),
    "gnn-joint": Look(_PINK, 1),
    "random": Look(_SKY, 2),
    "round-robin": Look(_ORANGE, 2),
    "longest-queue": Look(_GREEN, 4),
    "max-rate": Look(_PINK, 4),
    "proportional-fair": Look(_BLUE, 3),
    "max-weight": Look(_RED, 1),
    "deadline": Look(_BLACK, 1),
    "deadline-power": Look(_SKY, 1),
    "genetic": Look(_ORANGE, 4),
    "ppo-hopping": Look(_BLUE, 4),
    "ppo-hopping-power": Look(_RED, 0),
}


def looks_of(references: Mapping[str, str | None]) -> dict[str, Look]:
    """Return a different look for each name. A renamed built-in policy keeps its own colour."""
    looks: dict[str, Look] = {}
    # The order of the tables has no say, and a built-in policy under its own name chooses first.
    for name in sorted(references, key=lambda name: (name not in _BUILT_IN, name)):
        colour, preferred = _preferred(references[name] or name)
        candidates = (Look(colour, pattern) for pattern in itertools.count(preferred))
        looks[name] = next(each for each in candidates if each not in looks.values())
    return looks


def look(results: Results, name: str) -> dict[str, Any]:
    """Return the line of a policy, the bound or the yardstick, as keywords for matplotlib."""
    if name == results.selection.bound_name or results.is_yardstick(name):
        return dict(BOUND_LOOK)
    return _looks_in(results)[name].line


def marker_of(results: Results, name: str) -> str:
    return _looks_in(results)[name].marker


def hatch_of(results: Results, name: str) -> str:
    """Return the hatching of a policy's bars, which tells it from others of the same colour."""
    looks = _looks_in(results)
    alike = sorted(each for each in looks.values() if each.colour == looks[name].colour)
    return _HATCHES[alike.index(looks[name]) % len(_HATCHES)]


def traffic_look(place: int) -> dict[str, Any]:
    """Return the line of the traffic at this place in the study."""
    return Look(BEAM_COLOURS[place % len(BEAM_COLOURS)], place).line


def _looks_in(results: Results) -> dict[str, Look]:
    return looks_of({name: results.references.get(name) for name in results.selection.policies})


def _preferred(name: str) -> Look:
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    checksum = zlib.crc32(name.encode())
    return Look(_USERS_COLOURS[checksum % len(_USERS_COLOURS)], 0)
