"""`--set KEY=VALUE`: keys of a configuration file, given on the command line."""

import argparse
from collections.abc import Collection
from typing import Any

from sat_env.files import config_keys, toml_text

# The flags that decide a key's value too.
_FLAGS_BY_KEY = {
    "preset": ("system",),
    "beams": ("beams", "beamwidth", "layout"),
    "layout": ("beams", "satellite", "layout"),
    "radius_km": ("row", "beamwidth"),
    "demand_mbps": ("demand",),
    "demand_shares": ("demand",),
}


def split_assignment(word: str) -> tuple[str, str]:
    """Return the key and the text of the value in a word such as `beams=8`."""
    key, equals, text = (part.strip() for part in word.partition("="))
    if not (key and equals and text):
        raise ValueError(f"--set takes KEY=VALUE, such as beams=8, not {word!r}")
    return key.replace("-", "_"), text


def overrides_from(args: argparse.Namespace) -> dict[str, Any]:
    """Return the values of `--set` by key, for `ConfigFile.overridden` to check and apply."""
    overrides: dict[str, Any] = {}
    for key, text in map(split_assignment, args.set or ()):
        if key not in config_keys.overridable_keys():
            refuse_flag(key, vars(args))
        _refuse_rival_flags(key, args)
        value = toml_text.parse_value(key, text)
        if key in overrides and overrides[key] != value:
            raise ValueError(f"{key} is given twice, as {overrides[key]} and {value}; give it once")
        overrides[key] = value
    return overrides


def refuse_flag(key: str, flags: Collection[str]) -> None:
    """Refuse a key that is the name of one of the command's flags."""
    if key.lower() in flags:
        flag = key.lower().replace("_", "-")
        raise ValueError(f"{key} is not a setting but a flag; give --{flag}")


def refuse_set_dynamics(args: argparse.Namespace) -> None:
    """Refuse the keys of the dynamics, for a run that has no episodes."""
    for key, _ in map(split_assignment, args.set or ()):
        if key in config_keys.keys_by_table()["dynamics"]:
            raise ValueError(f"--set {key} has an effect only in episodes; add --steps")


def _refuse_rival_flags(key: str, args: argparse.Namespace) -> None:
    flags = _FLAGS_BY_KEY.get(key, ())
    if key == "radius_km" and args.layout is None:
        flags += ("satellite",)  # It fits the beams' width to the terminals.
    for flag in flags:
        if getattr(args, flag) is not None:
            raise ValueError(f"--set {key} and --{flag} both decide {key}; give only one")
