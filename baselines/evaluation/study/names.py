"""What policies, traffic and systems are called in tables, messages and files."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from sat_env import System
from sat_env.seam.commands import describe_beams
from sat_env.seam.model import PRESETS, Viewpoint, viewpoint_of

Value = TypeVar("Value")

IN_A_DICT = "name them in a dict"
# Unicode's control characters, surrogates, and separators of lines and paragraphs.
_INVISIBLE = ("Cc", "Cs", "Zl", "Zp")


def check_name(what: str, name: object) -> None:
    if not isinstance(name, str):
        raise TypeError(f"the name of a {what} must be text, not {name!r}")
    has_invisible = any(unicodedata.category(character) in _INVISIBLE for character in name)
    if has_invisible or not name.strip():
        raise ValueError(f"the name of a {what} must be one line of visible text, not {name!r}")


def by_name(pairs: Iterable[tuple[str, Value]], what: str, remedy: str) -> dict[str, Value]:
    """Return the pairs as a dict, and refuse a name that occurs twice."""
    named: dict[str, Value] = {}
    for name, value in pairs:
        if name in named:
            raise ValueError(f"two {what} are called {name!r}; {remedy}")
        named[name] = value
    return named


def seed_name(policy: str, label: str) -> str:
    """Return the name under which one training seed of a policy is measured and stored."""
    return f"{policy} [{label}]"


def name_of(part: Any) -> Any:
    """Return what to call a scenario's traffic, reward or observation, if it is the user's own."""
    return getattr(part, "reference", None) or getattr(part, "name", part)


def slug(name: str) -> str:
    """Return a short form of `name` that is safe in a file's name on any system."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[-40:].strip("-") or "x"


def preset_name(system: System) -> str | None:
    """Return the name of the preset that a system equals, if there is one."""
    names = ["paper"] if system.layout is None else PRESETS
    return next((name for name in names if system == System.preset(name)), None)


def describe(system: System) -> str:
    """Return a phrase such as "the 3gpp system" or "64 beams of 0.815° from 61°W"."""
    if (reach := system.interference_reach) is not None:
        usual = dataclasses.replace(system, interference_reach=None)
        return f"{describe(usual)} with interference_reach={reach:g}"
    if name := preset_name(system):
        return "the paper's system" if name == "paper" else f"the {name} system"
    if system.layout is None:
        return f"{system.beams} beams"
    words = describe_beams(system)
    if (viewpoint := viewpoint_of(system.layout)) is not None:
        words += f" from {_position(viewpoint, system)}"
    return words if system.interference else f"{words} without interference"


def _position(viewpoint: Viewpoint, system: System) -> str:
    """Say where a satellite is. Unless it is geostationary, add its elevations over the beams."""
    place = viewpoint.with_compass_points()
    if viewpoint.is_geostationary:
        return place
    from_nadir_km = np.hypot(*system.beam_centres_km.T)
    elevation_deg = np.degrees(np.arccos(np.minimum(from_nadir_km / viewpoint.horizon_km, 1)))
    lowest = round(elevation_deg.min())
    highest = round(elevation_deg.max())
    span = f"{lowest}°" if lowest == highest else f"{lowest}° to {highest}°"
    return f"{place} ({span} of elevation)"
