"""The keys that a configuration file may have, and advice on unknown or misplaced ones."""

import dataclasses
import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from sat_env.model.checks import format_version, unknown
from sat_env.model.layout import BeamLayout
from sat_env.model.problems import PROBLEMS, Problem
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import FIRST_NAMES

VERSION = 1
HEXAGONAL_KEYS = ("rows", "columns", "spacing_km")
LAYOUT_KEYS = tuple(field.name for field in dataclasses.fields(BeamLayout))

_TOP_LEVEL = ""
# Labels are typed after --traffic and end up in tables and file names.
_LABEL = re.compile(r"\w[\w.-]{0,39}")  # One word of at most 40 characters.

_LONGEST_KEY = 100  # Only this much of an unknown key is compared, so that the search is quick.
# These are added to the likeness of two spellings, which runs from 0 to 1.
_CONTAINS_BONUS = 0.3
_FAVOURED_BONUS = 0.1


def keys_by_table() -> dict[str, tuple[str, ...]]:
    """Return the keys of each table. A problem that has settings has a table of the same name."""
    keys = {
        "system": (*_field_names(System), "preset", "elevation_deg"),
        "dynamics": _field_names(Dynamics),
    }
    for name, problem in PROBLEMS.items():
        if problem.settings_class is not None:
            keys[name] = _field_names(problem.settings_class)
    keys["traffic"] = ("profiles", "alphas")
    keys["training"] = ()  # `agents` knows these keys, and checks them.
    return keys


def checked_tables(document: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return every table of a parsed file, with an empty one for each that it leaves out."""
    format_version(document.get("version", VERSION), VERSION)
    _check_keys(document, _TOP_LEVEL)
    tables = {}
    for name, valid_keys in keys_by_table().items():
        table = document.get(name, {})
        if not isinstance(table, dict):
            example = valid_keys[0] if valid_keys else "timesteps"
            raise ValueError(
                f"{name} must be a table: write [{name}] on a line of its own, "
                f"then keys such as {example} below it"
            )
        if valid_keys:
            _check_keys(table, name)
        tables[name] = table
    return tables


def overridable_keys() -> tuple[str, ...]:
    """Return the keys that `--set` takes for some problem."""
    keys = keys_by_table()
    tables = ("system", "dynamics", *PROBLEMS)
    return tuple(key for table in tables for key in keys.get(table, ()))


def table_to_override(key: str, problem: Problem) -> str:
    """Return the table that has a key, or refuse a key that the problem would ignore."""
    keys = keys_by_table()
    for table in (problem.name, "system", *problem.parts):
        if key in keys.get(table, ()):
            return table
    for other in PROBLEMS.values():
        if any(key in keys.get(table, ()) for table in (other.name, *other.parts)):
            raise ValueError(
                f"{key} belongs to {other.title}, not to {problem.title}; "
                f"leave it out, or use --problem {other.name}"
            )
    _refuse_altitude(key)
    nearest = nearest_key(key, overridable_keys())
    raise ValueError(f"unknown key {key!r}; the nearest valid key is {nearest!r}")


def check_layout_keys(keys: Iterable[str]) -> None:
    """Refuse a key that neither form of [system.layout] takes."""
    valid_keys = (*HEXAGONAL_KEYS, *LAYOUT_KEYS)
    for key in keys:
        if key in valid_keys:
            continue
        if key in _table_by_key():
            raise _misplaced(key, "system.layout")
        raise unknown("[system.layout] key", key, valid_keys)


def check_traffic_label(label: str, values: object) -> None:
    """Refuse a label in [traffic.alphas] that is reserved, malformed or a misplaced key."""
    if label in FIRST_NAMES:
        raise ValueError(f"alphas cannot be labelled {label!r}, a built-in profile; rename it")
    right_table = _table_by_key().get(label)
    # Only these two tables have keys that take a list, so any other list is meant as alphas.
    is_meant_as_alphas = isinstance(values, list) and right_table not in ("system", "traffic")
    if right_table is not None and not is_meant_as_alphas:
        raise _misplaced(label, "traffic.alphas")
    if not _LABEL.fullmatch(label):
        raise ValueError(
            f"traffic label {label!r} must be one word of at most 40 letters, digits, _ . or -"
        )


def nearest_key(key: str, valid_keys: Iterable[str], favoured: Collection[str] = ()) -> str:
    """Return the valid key that is most like an unknown one."""
    typed = re.sub(r"[\s-]+", "_", key[:_LONGEST_KEY].lower())

    def likeness(valid: str) -> float:
        score = difflib.SequenceMatcher(None, typed, valid).ratio()
        if typed in valid:
            score += _CONTAINS_BONUS
        if valid in favoured:
            score += _FAVOURED_BONUS
        return score

    return max(valid_keys, key=likeness)


def _field_names(settings_class: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(settings_class))


def _table_by_key() -> dict[str, str]:
    """Return the table that each key belongs in. If two tables have a key, the last is given."""
    keys = keys_by_table()
    table_by_key = dict.fromkeys(("version", *keys), _TOP_LEVEL)
    for table, valid_keys in keys.items():
        table_by_key |= dict.fromkeys(valid_keys, table)
    return table_by_key


def _check_keys(keys: Iterable[str], table: str) -> None:
    table_by_key = _table_by_key()
    valid_keys = keys_by_table().get(table, ())
    for key in keys:
        if key not in table_by_key:
            _refuse_altitude(key)
            raise _unknown(key, table)
        if key not in valid_keys and table_by_key[key] != table:
            raise _misplaced(key, table)


def _refuse_altitude(key: str) -> None:
    """Say where an altitude is given, if an unknown key asks for one."""
    if "altitude" in key.lower():
        raise ValueError(
            f"key {key!r} does not belong here, as the altitude comes with the beams: choose the "
            "preset leo-600 or leo-1200, give --altitude KM with --satellite, or put altitude_km "
            "beside centres_km in [system.layout]"
        )


def _misplaced(key: str, table: str) -> ValueError:
    right_table = _table_by_key()[key]
    return ValueError(f"key {key!r} is {_place(table)} but belongs {_place(right_table)}")


def _unknown(key: str, table: str) -> ValueError:
    """Return the error for a key that no table has, with the nearest valid key."""
    table_by_key = _table_by_key()
    in_table = [valid for valid in table_by_key if table_by_key[valid] == table]
    nearest = nearest_key(key, table_by_key, favoured=in_table)
    message = f"unknown key {key!r} {_place(table)}; the nearest valid key is {nearest!r}"
    if table_by_key[nearest] != table:
        message += f", {_place(table_by_key[nearest])}"
    return ValueError(message)


def _place(table: str) -> str:
    return f"in [{table}]" if table else "at the top of the file, before any [table]"
