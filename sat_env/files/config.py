"""Configuration files: a system, its traffic and its dynamics, in TOML."""

import contextlib
import dataclasses
import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sat_env.files.reading import decode, marked_encoding, read_bytes
from sat_env.model.checks import format_version, unknown
from sat_env.model.layout import BeamLayout
from sat_env.model.problems import DEFAULT_PROBLEM, PROBLEMS, Problem, Scenario
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import NAMES, Traffic, alphas_of

VERSION = 1
MAX_BYTES = 10_000_000
MAX_DEPTH = 8
RAIN_IS_IGNORED = "Rain falls only in episodes, so these results are for a clear sky; {fix}."

_TOP_LEVEL = ""
_SIZES = ("users", "total_power_w", "max_amplifier_power_w")
_HEXAGONAL_KEYS = ("rows", "columns", "spacing_km")
_LAYOUT_KEYS = tuple(entry.name for entry in dataclasses.fields(BeamLayout))
# Labels are typed after --traffic and end up in tables and file names.
_LABEL = re.compile(r"\w[\w.-]{0,39}")
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
# Comments and strings are matched too, so that the dots in them are passed over.
_TOKEN = re.compile(
    r"#.*"
    r'|"""(?s:\\.|[^"]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    rf"|(?P<deep_key>{_KEY_PART}(?:[ \t]*+\.[ \t]*+{_KEY_PART}){{{MAX_DEPTH}}})"
    rf"|{_KEY_PART}"
)
_TOO_DEEP = (
    f"nested more deeply than the limit of {MAX_DEPTH} levels; "
    "write a table such as [system], then one key = value on each line"
)


@dataclass(frozen=True)
class ConfigFile:
    """A file's tables, with their keys checked. The default stands for no file at all."""

    path: str | os.PathLike[str] | None = None
    tables: Mapping[str, Mapping[str, Any]] = field(
        default_factory=lambda: {name: {} for name in _table_keys()}
    )
    problem: Problem = DEFAULT_PROBLEM

    @classmethod
    def open(
        cls, path: str | os.PathLike[str] | None, problem: Problem = DEFAULT_PROBLEM
    ) -> "ConfigFile":
        if path is None:
            return cls(problem=problem)
        data = read_bytes(Path(path), MAX_BYTES)
        with _blaming(path):
            tables = _tables(_parse(data))
            for each in PROBLEMS.values():  # A mistake is refused even in a table that is not used.
                each.settings_from(tables.get(each.name, {}))
            return cls(path, tables, problem)

    def system(self, on_layout: bool = False, **overrides: Any) -> System:
        """Return the file's system, with any of its keys replaced by those that are not None.

        If no preset is named, it is the problem's own. That may depend on whether the file has a
        layout, or the caller says that the system will be `on_layout`.
        """
        given = {key: value for key, value in overrides.items() if value is not None}
        keywords = _keywords({**self.tables["system"], **given})
        with _blaming(self.path):
            if "layout" in keywords:
                keywords["layout"] = _layout(keywords["layout"])
            has_layout = on_layout or "layout" in keywords
            default = self.problem.layout_preset if has_layout else self.problem.preset
            return System.preset(keywords.pop("preset", default), **keywords)

    def before_new_beams(self, preset: str | None) -> System:
        """Return the system whose beams will be replaced. `resized` then completes it."""
        table = {key: value for key, value in self.tables["system"].items() if key not in _SIZES}
        return ConfigFile(self.path, {"system": table}).system(on_layout=True, preset=preset)

    def resized(self, system: System) -> System:
        """Give a system on new beams the users and the power that the file sets, if it does."""
        table = self.tables["system"]
        kept = {key: table[key] for key in _SIZES if key in table}
        if "total_power_w" in kept:
            kept.setdefault("max_amplifier_power_w", None)
        with _blaming(self.path):
            return dataclasses.replace(system, **kept)

    def dynamics(self) -> Dynamics:
        with _blaming(self.path):
            return Dynamics(**_keywords(self.tables["dynamics"]))

    def settings(self, system: System) -> Any:
        """Return the file's settings of the problem, which must suit the system."""
        with _blaming(self.path if self.problem.settings_class else None):
            settings = self.problem.settings_from(self.tables.get(self.problem.name, {}))
            self.problem.check(system, settings)
        return settings

    def unused_tables(self) -> Iterator[str]:
        """Yield a note for each table that the problem ignores."""
        if self.tables["dynamics"] and "dynamics" not in self.problem.parts:
            title = self.problem.title.capitalize()
            yield f"{title} has neither rain nor moving users, so [dynamics] is ignored."
        for name in PROBLEMS:
            if name != self.problem.name and self.tables.get(name):
                yield f"{self.path}: [{name}] is used only with --problem {name}."

    def scenario(self, system: System) -> Scenario:
        with _blaming(self.path):
            traffic = _traffic(self.tables["traffic"], system)
        return Scenario(system, traffic, self.dynamics())


def read_config(path: str | os.PathLike[str], **keywords: Any) -> Scenario:
    """Read a TOML configuration. The keywords are those of `ConfigFile.system`.

    What the file leaves out keeps the preset's value. Users and power scale with the beams,
    unless the file sets them.
    """
    file = ConfigFile.open(path)
    return file.scenario(file.system(**keywords))


@contextlib.contextmanager
def _blaming(path: str | os.PathLike[str] | None) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(str(error) if path is None else f"{path}: {error}") from None


def _parse(data: bytes) -> dict[str, Any]:
    text = decode(data, marked_encoding(data) or "utf-8", "save the file as UTF-8")
    text = re.sub(r"\r\n?", "\n", text)
    if not text.strip():
        raise ValueError(
            "the file is empty; write a [system] table, or use no file for the paper's"
        )
    _check_dotted_keys(text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise ValueError("not valid TOML: brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        raise ValueError(
            f"not valid TOML: {error}: {line.strip()[:80]!r}. Write each key once, as "
            'key = 1234.5, key = [1, 2], key = true or key = "text"'
        ) from None
    _check_depth(document)
    return document


def _check_dotted_keys(text: str) -> None:
    """Refuse a key of too many parts before parsing, whose memory grows with their square."""
    for token in _TOKEN.finditer(text):
        if token["deep_key"]:
            line = text.count("\n", 0, token.start()) + 1
            raise ValueError(f"line {line} has a key that is {_TOO_DEEP}")


def _check_depth(value: object, depth: int = 0) -> None:
    """Refuse tables and lists within each other, so deep that no message could show them."""
    if depth > MAX_DEPTH:
        raise ValueError(f"its tables and lists are {_TOO_DEEP}")
    if isinstance(value, dict | list):
        for member in value.values() if isinstance(value, dict) else value:
            _check_depth(member, depth + 1)


def _table_keys() -> dict[str, tuple[str, ...]]:
    """Return the keys of each table. A problem that has settings has a table of its own name."""
    classes = {name: each.settings_class for name, each in PROBLEMS.items()}
    return {
        "system": (*_field_names(System), "preset"),
        "dynamics": _field_names(Dynamics),
        **{name: _field_names(kind) for name, kind in classes.items() if kind is not None},
        "traffic": ("profiles", "alphas"),
        "training": (),  # `agents` knows these keys, and checks them.
    }


def _field_names(settings_class: type) -> tuple[str, ...]:
    return tuple(entry.name for entry in dataclasses.fields(settings_class))


def _homes() -> dict[str, str]:
    """Return the table that each key belongs in. Two problems may have a key of one name."""
    keys = _table_keys()
    homes = dict.fromkeys(("version", *keys), _TOP_LEVEL)
    return homes | {key: table for table in keys for key in keys[table]}


def _tables(document: Mapping[str, Any]) -> dict[str, Any]:
    format_version(document.get("version", VERSION), VERSION)
    _check_keys(document, _TOP_LEVEL)
    keys = _table_keys()
    tables = {name: document.get(name, {}) for name in keys}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise ValueError(
                f"{name} must be a table: write [{name}] on a line of its own, "
                f"then keys such as {(keys[name] or ['timesteps'])[0]} below it"
            )
        if keys[name]:
            _check_keys(table, name)
    return tables


def _layout(table: Any) -> BeamLayout:
    """Take the keywords of `BeamLayout`, or those of `BeamLayout.hexagonal`."""
    forms = "rows, columns and spacing_km, or else centres_km and (except for hopping) colour"
    if not isinstance(table, dict):
        raise ValueError(
            f"layout must be a table: write [system.layout], then {forms}. "
            "A file of beams goes after --layout"
        )
    homes = _homes()
    for key in (key for key in table if key not in (*_HEXAGONAL_KEYS, *_LAYOUT_KEYS)):
        if key in homes:
            raise ValueError(f"key {key!r} is in [system.layout] but belongs {_place(homes[key])}")
        raise unknown("[system.layout] key", key, (*_HEXAGONAL_KEYS, *_LAYOUT_KEYS))
    if table and table.keys() <= set(_HEXAGONAL_KEYS):
        return BeamLayout.hexagonal(**table)
    if "centres_km" in table and table.keys() <= set(_LAYOUT_KEYS):
        return BeamLayout(**table)
    raise ValueError(f"[system.layout] takes {forms}; it has {', '.join(table) or 'no keys'}")


def _keywords(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in table.items()}


def _check_keys(keys: Iterable[str], table: str) -> None:
    homes = _homes()
    for key in keys:
        if homes.get(key) == table or key in _table_keys().get(table, ()):
            continue
        if key in homes:
            raise ValueError(f"key {key!r} is {_place(table)} but belongs {_place(homes[key])}")
        nearest = max(homes, key=lambda valid: _likeness(key, valid, homes[valid] == table))
        elsewhere = "" if homes[nearest] == table else f", {_place(homes[nearest])}"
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
    homes = _homes()
    for label, values in (alphas if isinstance(alphas, dict) else {"custom": alphas}).items():
        if label in NAMES:
            raise ValueError(f"alphas cannot be labelled {label!r}, a built-in profile; rename it")
        # Only these two tables have keys that take a list, so any other list is meant as alphas.
        if label in homes and (
            not isinstance(values, list) or homes[label] in ("system", "traffic")
        ):
            raise ValueError(
                f"key {label!r} is in [traffic.alphas] but belongs {_place(homes[label])}"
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
