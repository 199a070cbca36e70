"""The user's changes to the settings, from `--set` and a `[training]` table, and their checks."""

import argparse
import contextlib
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from agents.run_settings import ALGORITHMS, NETWORKS, ON_POLICY, SETTINGS, Hyperparameters
from sat_env.seam.commands import (
    ConfigFile,
    nearest_key,
    overridable_keys,
    refuse_flag,
    split_assignment,
)
from sat_env.seam.model import checks

# What Stable-Baselines3 and its users call some of the settings.
_OTHER_NAMES = {
    "lr": "learning_rate",
    "gamma": "discount",
    "n_envs": "slots",
    "n_steps": "rollout",
    "n_epochs": "epochs",
    "batch_size": "batch",
    "ent_coef": "entropy",
    "net_arch": "width",
    "hidden_size": "width",
    "layers": "depth",
    "buffer_size": "replay_steps",
    "learning_starts": "random_steps",
}


def describe_settings() -> str:
    """Return a line for each setting, for `--help`."""
    lines = []
    for name, entry in SETTINGS.items():
        algorithms = entry.metadata["algorithms"]
        only = "" if algorithms == ALGORITHMS else f" ({', '.join(algorithms)})"
        lines.append(f"  {name:<16}{entry.metadata['meaning']}{only}")
    return "\n".join(["settings, for --set and [training]:", *lines])


def changes_from(args: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that the user gave, each checked by itself. Flags override the file."""
    table = ConfigFile.open(args.config).tables["training"] if args.config else {}
    try:
        in_file = {key: _given(key, value, args) for key, value in table.items()}
    except ValueError as error:
        raise ValueError(f"{args.config}, in [training]: {error}") from None
    in_flags = {}
    if args.timesteps is not None:
        limits = SETTINGS["timesteps"].metadata["limits"]
        in_flags["timesteps"] = checks.whole_number("--timesteps", args.timesteps, *limits)
    scenario_keys = overridable_keys()
    for key, text in map(split_assignment, args.set or ()):
        if key in scenario_keys:
            continue
        value = _given(key, _parsed(text), args, scenario_keys)
        if in_flags.setdefault(key, value) != value:
            raise ValueError(f"{key} is given twice, as {in_flags[key]} and {value}; give it once")
    return in_file | in_flags


def without_changes(args: argparse.Namespace) -> argparse.Namespace:
    """Return the flags with only the scenario's keys left in `--set`."""
    words = []
    for word in args.set or ():
        key, _ = split_assignment(word)
        if key not in SETTINGS:
            words.append(word)
    return argparse.Namespace(**vars(args) | {"set": words or None})


def _given(
    name: str, value: Any, args: argparse.Namespace, scenario_keys: Collection[str] = ()
) -> Any:
    """Check a setting of the user's, who may have meant a flag or one of the `scenario_keys`."""
    if name.lower() not in SETTINGS:
        refuse_flag("algo" if name.lower() == "algorithm" else name, vars(args))
    if name not in SETTINGS:
        raise _unknown(name, scenario_keys)
    return checked(name, value)


def checked(name: str, value: Any) -> Any:
    """Return a setting's value in its own type, or raise ValueError."""
    if name not in SETTINGS:
        raise _unknown(name)
    value_type = SETTINGS[name].type
    limits = SETTINGS[name].metadata["limits"]
    if value_type is str:
        if not isinstance(value, str) or value not in NETWORKS:
            raise checks.unknown(name, value, NETWORKS)
        return value
    try:
        if value_type is int:
            # A count may be written as 1e6, which is read as a float.
            if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
                value = int(value)
            return checks.whole_number(name, value, *limits)
        if value_type is float:
            return checks.number(name, value, *limits)
        return _checked_schedule(name, value, limits)
    except TypeError as error:
        raise ValueError(str(error)) from None


def _checked_schedule(name: str, value: Any, limits: tuple[float, float]) -> tuple[float, float]:
    """Return a schedule's first and last value. One number stands for both."""
    pair = value if isinstance(value, list | tuple) else [value, value]
    if len(pair) != 2:
        raise ValueError(f"{name} takes one number, or its first and last value, not {value}")
    first = checks.number(name, pair[0], *limits)
    last = checks.number(name, pair[1], *limits)
    only_one_is_zero = (first == 0) != (last == 0)
    if only_one_is_zero:
        raise ValueError(f"{name} changes geometrically, so both its values must be 0, or neither")
    return first, last


def changed(
    settings: Hyperparameters, changes: Mapping[str, Any], algorithm: str, dynamic: bool
) -> Hyperparameters:
    """Apply the changes, and fit the sizes that they leave alone to those that they give."""
    settings = replace(settings, **changes)
    for name in changes:
        if reason := _why_unused(name, settings, algorithm, dynamic):
            raise ValueError(f"the setting {name} has no effect {reason}; leave it out")
    if "random_steps" in changes and settings.random_steps * settings.slots >= settings.timesteps:
        raise ValueError("the random_steps would fill the whole run; lower them or add timesteps")
    return _with_fitting_sizes(settings, changes.keys(), algorithm)


def _with_fitting_sizes(
    settings: Hyperparameters, given: Collection[str], algorithm: str
) -> Hyperparameters:
    """Adjust the sizes that were not `given`, so that each divides those that it must."""
    slots = settings.slots
    rollout = settings.rollout
    batch = settings.batch
    splits_rollout = algorithm == "ppo"
    if "slots" not in given:
        if "rollout" in given:
            slots = _largest_part(rollout, most=slots, unit=settings.group)
        else:
            slots = _rounded_up(slots, settings.group)
    if "rollout" not in given:
        must_hold_whole_batches = splits_rollout and "batch" in given
        unit = math.lcm(slots, batch) if must_hold_whole_batches else slots
        rollout = _rounded_up(rollout, unit)
    if splits_rollout and "batch" not in given:
        batch = _largest_part(rollout, most=batch, unit=settings.group)
    return replace(settings, slots=slots, rollout=rollout, batch=batch)


def _rounded_up(size: int, unit: int) -> int:
    return math.ceil(size / unit) * unit


def _largest_part(whole: int, most: int, unit: int) -> int:
    """Return the largest multiple of `unit`, up to `most`, that divides `whole`; else `unit`."""
    divisors = [part for part in range(unit, most + 1, unit) if whole % part == 0]
    return max(divisors, default=unit)


def check_together(settings: Hyperparameters, algorithm: str) -> None:
    """Refuse settings that are out of range, or that do not go together."""
    for name, entry in SETTINGS.items():
        if algorithm in entry.metadata["algorithms"]:
            checked(name, getattr(settings, name))
    if algorithm in ON_POLICY and settings.group % 2:
        raise ValueError(f"slots explore in pairs, so group must be even, not {settings.group}")
    multiples = [("slots", "group"), ("rollout", "group"), ("rollout", "slots")]
    if algorithm == "ppo":
        multiples += [("batch", "group"), ("rollout", "batch")]
    for whole, part in multiples:
        size = getattr(settings, whole)
        unit = getattr(settings, part)
        if size % unit:
            raise ValueError(
                f"{whole} ({size}) must be a multiple of {part} ({unit}); "
                f"try --set {whole}={_rounded_up(size, unit)}"
            )


def _why_unused(name: str, settings: Hyperparameters, algorithm: str, dynamic: bool) -> str:
    if algorithm not in SETTINGS[name].metadata["algorithms"]:
        return f"on {algorithm}"
    if name in ("discount", "gae_lambda") and not dynamic:
        return "without --steps"
    if name == "entropy" and algorithm in ON_POLICY and not NETWORKS[settings.network].has_entropy:
        return f"on {algorithm} with the {settings.network} network"
    return ""


def _parsed(text: str) -> Any:
    """Read a number, or several with commas between them. Anything else stays text."""
    parts = re.split(r"\s*,\s*", text.strip("[]() "))
    for number_type in (int, float):
        with contextlib.suppress(ValueError):
            numbers = [number_type(part) for part in parts]
            return numbers if len(numbers) > 1 else numbers[0]
    return text.strip("'\"")


def _unknown(name: str, scenario_keys: Collection[str] = ()) -> ValueError:
    nearest = nearest_key(name, [*SETTINGS, *_OTHER_NAMES, *scenario_keys])
    nearest = _OTHER_NAMES.get(nearest, nearest)
    listing = ", and --help lists them all" if nearest in SETTINGS else ""
    return ValueError(f"unknown setting {name!r}; the nearest valid one is {nearest!r}{listing}")
