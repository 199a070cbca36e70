"""`--set` and `--sweep`: keys of a configuration file, given on the command line."""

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


def split_assignment(word: str, flag: str = "--set") -> tuple[str, str]:
    """Return the key and the text of the value in a word such as `beams=8`."""
    key, equals, text = (part.strip() for part in word.partition("="))
    if not (key and equals and text):
        raise ValueError(f"{flag} takes KEY=VALUE, such as beams=8, not {word!r}")
    return key.replace("-", "_"), text


def overrides_from(args: argparse.Namespace) -> dict[str, Any]:
    """Return the values of `--set` by key, for `ConfigFile.overridden` to check and apply."""
    overrides: dict[str, Any] = {}
    for key, text in map(split_assignment, args.set or ()):
        _check_key(key, args, "--set")
        value = toml_text.parse_value(key, text)
        if key in overrides and overrides[key] != value:
            raise ValueError(f"{key} is given twice, as {overrides[key]} and {value}; give it once")
        overrides[key] = value
    return overrides


def sweep_from(args: argparse.Namespace, word: str) -> tuple[str, list[Any]]:
    """Return the key and the values in a word of `--sweep`, such as `users=136,272`."""
    key, text = split_assignment(word, "--sweep")
    _check_key(key, args, "--sweep")
    if key in overrides_from(args):
        raise ValueError(f"--set and --sweep both decide {key}; give only one")
    return key, [toml_text.parse_value(key, item) for item in _split_outside_brackets(text)]


def _split_outside_brackets(text: str) -> list[str]:
    """Split at commas, except those within a list or a table."""
    items = [""]
    depth = 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def refuse_flag(key: str, flags: Collection[str]) -> None:
    """Refuse a key that is the name of one of the command's flags."""
    if key.lower() in flags:
        flag = key.lower().replace("_", "-")
        raise ValueError(f"{key} is not a setting but a flag; give --{flag}")


def refuse_set_dynamics(args: argparse.Namespace, swept: Collection[str] = ()) -> None:
    """Refuse the keys of the dynamics, for a run that has no episodes."""
    flags = {key: "--set" for key, _ in map(split_assignment, args.set or ())}
    flags |= dict.fromkeys(swept, "--sweep")
    for key, flag in flags.items():
        if key in config_keys.keys_by_table()["dynamics"]:
            raise ValueError(f"{flag} {key} has an effect only in episodes; add --steps")


def _check_key(key: str, args: argparse.Namespace, flag: str) -> None:
    """Refuse a key of `flag` that is a flag itself, or whose value another flag decides."""
    if key not in config_keys.overridable_keys():
        refuse_flag(key, vars(args))
    rivals = _FLAGS_BY_KEY.get(key, ())
    if key == "radius_km" and args.layout is None:
        rivals += ("satellite",)  # It fits the beams' width to the terminals.
    for rival in rivals:
        if getattr(args, rival) is not None:
            raise ValueError(f"{flag} {key} and --{rival} both decide {key}; give only one")
