"""Configuration files: a system, its traffic and its dynamics, in TOML."""

import dataclasses
import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sat_env.files.encoding import decode, marked_encoding, read_bytes
from sat_env.model.checks import format_version, unknown
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import NAMES, Traffic, alphas_of

VERSION = 1
MAX_BYTES = 10_000_000
RAIN_IS_IGNORED = "Rain falls only in episodes, so these results are for a clear sky; {fix}."

_KEYS = {
    "system": tuple(entry.name for entry in dataclasses.fields(System)),
    "dynamics": tuple(entry.name for entry in dataclasses.fields(Dynamics)),
    "traffic": ("profiles", "alphas"),
}
_TOP_LEVEL = ""
# The table that each key belongs in.
_HOME = dict.fromkeys(("version", *_KEYS), _TOP_LEVEL) | {
    key: table for table, keys in _KEYS.items() for key in keys
}
# Labels are typed after --traffic and end up in tables and file names.
_LABEL = re.compile(r"\w[\w.-]{0,39}")


@dataclass(frozen=True)
class Scenario:
    """A system, its traffic and its dynamics. `traffic` is by label, in the user's order."""

    system: System = field(default_factory=System)
    traffic: dict[str, Traffic] = field(default_factory=dict)
    dynamics: Dynamics = field(default_factory=Dynamics)


def read_config(path: str | os.PathLike[str], *, beams: int | None = None) -> Scenario:
    """Read a TOML configuration; what it leaves out keeps the paper's value.

    `beams` overrides the file's number of beams. Users and power then scale with it, unless the
    file sets them.
    """
    data = read_bytes(Path(path), MAX_BYTES)
    try:
        return _build(_parse(data), beams)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(data: bytes) -> dict[str, Any]:
    text = decode(data, marked_encoding(data) or "utf-8", "save the file as UTF-8")
    text = re.sub(r"\r\n?", "\n", text)
    if not text.strip():
        raise ValueError(
            "the file is empty; write a [system] table, or use no file for the paper's"
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("not valid TOML: brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        raise ValueError(
            f"not valid TOML: {error}: {line.strip()[:80]!r}. Write each key once, as "
            'key = 1234.5, key = [1, 2], key = true or key = "text"'
        ) from None


def _build(document: Mapping[str, Any], beams: int | None) -> Scenario:
    format_version(document.get("version", VERSION), VERSION)
    _check_keys(document, _TOP_LEVEL)
    tables = {name: document.get(name, {}) for name in _KEYS}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise ValueError(
                f"{name} must be a table: write [{name}] on a line of its own, "
                f"then keys such as {_KEYS[name][0]} below it"
            )
        _check_keys(table, name)
    override = {} if beams is None else {"beams": beams}
    system = System(**_keywords(tables["system"] | override))
    dynamics = Dynamics(**_keywords(tables["dynamics"]))
    return Scenario(system, _traffic(tables["traffic"], system), dynamics)


def _keywords(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in table.items()}


def _check_keys(keys: Iterable[str], table: str) -> None:
    for key in keys:
        if _HOME.get(key) == table:
            continue
        if key in _HOME:
            raise ValueError(f"key {key!r} is {_place(table)} but belongs {_place(_HOME[key])}")
        nearest = max(_HOME, key=lambda valid: _likeness(key, valid, _HOME[valid] == table))
        elsewhere = "" if _HOME[nearest] == table else f", {_place(_HOME[nearest])}"
        raise ValueError(
            f"unknown key {key!r} {_place(table)}; the nearest valid key is {nearest!r}{elsewhere}"
        )


def _likeness(key: str, valid: str, same_table: bool) -> float:
    """Score a valid key as a suggestion. One that contains the typed key scores higher."""
    key = re.sub(r"[\s-]+", "_", key[:100].lower())
    spelling = difflib.SequenceMatcher(None, key, valid).ratio()
    return spelling + 0.3 * (key in valid) + 0.1 * same_table


def _place(table: str) -> str:
    return f"in [{table}]" if table else "at the top of the file, before any [table]"


def _traffic(table: Mapping[str, Any], system: System) -> dict[str, Traffic]:
    profiles = table.get("profiles", [])
    profiles = profiles if isinstance(profiles, list) else [profiles]
    traffic: dict[str, Traffic] = {name: name for name in map(checked_profile, profiles)}
    alphas = table.get("alphas", {})
    for label, values in (alphas if isinstance(alphas, dict) else {"custom": alphas}).items():
        if label in NAMES:
            raise ValueError(f"alphas cannot be labelled {label!r}, a built-in profile; rename it")
        if label in _HOME:
            raise ValueError(
                f"key {label!r} is in [traffic.alphas] but belongs {_place(_HOME[label])}"
            )
        if not _LABEL.fullmatch(label):
            raise ValueError(
                f"traffic label {label!r} must be one word of at most 40 letters, digits, _ . or -"
            )
        traffic[label] = checked_alphas(label, values, system)
    return traffic


def checked_profile(name: object) -> str:
    if name not in NAMES:
        raise unknown("traffic profile", str(name), NAMES)
    return str(name)


def checked_alphas(label: str, values: object, system: System) -> tuple[float, ...]:
    """Return the alphas of a file, or say what is wrong with them and under which label."""
    if not isinstance(values, list) or any(type(value) not in (int, float) for value in values):
        raise ValueError(f"alphas of {label!r} must be a list of numbers, one for each beam")
    try:
        return tuple(alphas_of(values, system.beams)[0].tolist())
    except (ValueError, OverflowError) as error:
        raise ValueError(f"traffic {label!r}: {error}") from None
