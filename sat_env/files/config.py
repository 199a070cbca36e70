"""Build a system, its traffic, its dynamics and a problem's settings from a configuration file."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sat_env.files import config_keys, toml_text
from sat_env.files.reading import read_bytes
from sat_env.model.checks import unknown
from sat_env.model.layout import BeamLayout
from sat_env.model.problems import DEFAULT_PROBLEM, PROBLEMS, Problem, Scenario
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import NAMES, CheckedTraffic, alphas_of

MAX_BYTES = 10_000_000
RAIN_IS_IGNORED = "Rain falls only in episodes, so these results are for a clear sky; {fix}."

# These scale with the number of beams, unless a file sets them.
_SIZE_KEYS = ("users", "total_power_w", "max_amplifier_power_w")


@dataclass(frozen=True)
class ConfigFile:
    """A file's tables, with their keys checked. The default stands for no file at all.

    Attributes:
        path: The file.
        tables: The values by key, in each table.
        problem: The problem that it is used with.
        overridden_by: The flags that have replaced some of the values, for messages.
    """

    path: str | os.PathLike[str] | None = None
    tables: Mapping[str, Mapping[str, Any]] = field(
        default_factory=lambda: {name: {} for name in config_keys.keys_by_table()}
    )
    problem: Problem = DEFAULT_PROBLEM
    overridden_by: str | None = None

    @classmethod
    def open(
        cls, path: str | os.PathLike[str] | None, problem: Problem = DEFAULT_PROBLEM
    ) -> "ConfigFile":
        """Read and check a file, for use with a problem. A path of None gives the defaults."""
        if path is None:
            return cls(problem=problem)
        data = read_bytes(Path(path), MAX_BYTES)
        with _blaming(path):
            tables = config_keys.checked_tables(toml_text.parse(data))
            # A mistake is refused even in the table of another problem.
            for known in PROBLEMS.values():
                known.settings_from(tables.get(known.name, {}))
            return cls(path, tables, problem)

    def overridden(self, values: Mapping[str, Any], flag: str) -> "ConfigFile":
        """Return the configuration as if the file had these values, which a flag gave by key.

        The keys are those of the system, the dynamics and the problem's settings.
        """
        if not values:
            return self
        tables = {name: dict(table) for name, table in self.tables.items()}
        with _blaming(flag):
            for key, value in values.items():
                tables[config_keys.table_to_override(key, self.problem)][key] = value
        flags = flag if self.overridden_by is None else f"{self.overridden_by} and {flag}"
        return dataclasses.replace(self, tables=tables, overridden_by=flags)

    @property
    def _origin(self) -> str | None:
        """Where the values come from, which a message about a bad one begins with."""
        origins = [str(origin) for origin in (self.path, self.overridden_by) if origin is not None]
        return " with ".join(origins) or None

    def system(self, on_layout: bool = False, **overrides: Any) -> System:
        """Return the file's system, with any of its keys replaced by those that are not None.

        If no preset is named, it is the problem's default. That may depend on whether the file has
        a layout, or the caller says that the system will be `on_layout`.
        """
        given = {key: value for key, value in overrides.items() if value is not None}
        keywords = _keywords({**self.tables["system"], **given})
        with _blaming(self._origin):
            if "layout" in keywords:
                keywords["layout"] = _layout(keywords["layout"])
            has_layout = on_layout or "layout" in keywords
            default = self.problem.layout_preset if has_layout else self.problem.preset
            return System.preset(keywords.pop("preset", default), **keywords)

    def before_new_beams(self, preset: str | None) -> System:
        """Return the system whose beams will be replaced. `resized` then completes it."""
        table = {
            key: value for key, value in self.tables["system"].items() if key not in _SIZE_KEYS
        }
        without_sizes = ConfigFile(self.path, {"system": table}, overridden_by=self.overridden_by)
        return without_sizes.system(on_layout=True, preset=preset)

    def resized(self, system: System) -> System:
        """Return a system on new beams with any users and power that the file sets."""
        table = self.tables["system"]
        kept = {key: table[key] for key in _SIZE_KEYS if key in table}
        if "total_power_w" in kept:
            kept.setdefault("max_amplifier_power_w", None)
        with _blaming(self._origin):
            return dataclasses.replace(system, **kept)

    def dynamics(self) -> Dynamics:
        with _blaming(self._origin):
            return Dynamics(**_keywords(self.tables["dynamics"]))

    def settings(self, system: System) -> Any:
        """Return the file's settings of the problem, which must suit the system."""
        # If the problem has no settings, the file is not at fault.
        blamed = self._origin if self.problem.settings_class else None
        with _blaming(blamed):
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
        """Return the file's traffic and dynamics on a system."""
        with _blaming(self._origin):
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
    """Turn a block's errors into a `ValueError` that names the file, if there is one."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(str(error) if path is None else f"{path}: {error}") from None


def _layout(table: object) -> BeamLayout:
    """Take the keywords of `BeamLayout`, or those of `BeamLayout.hexagonal`."""
    forms = "rows, columns and spacing_km, or else centres_km and (except for hopping) colour"
    if not isinstance(table, dict):
        raise ValueError(
            f"layout must be a table: write [system.layout], then {forms}. "
            "A file of beams goes after --layout"
        )
    config_keys.check_layout_keys(table)
    if table and table.keys() <= set(config_keys.HEXAGONAL_KEYS):
        return BeamLayout.hexagonal(**table)
    if "centres_km" in table and table.keys() <= set(config_keys.LAYOUT_KEYS):
        return BeamLayout(**table)
    raise ValueError(f"[system.layout] takes {forms}; it has {', '.join(table) or 'no keys'}")


def _keywords(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table with its lists as tuples, which the frozen dataclasses take."""
    return {key: tuple(value) if isinstance(value, list) else value for key, value in table.items()}


def _traffic(table: Mapping[str, Any], system: System) -> dict[str, CheckedTraffic]:
    """Return the built-in profiles and then the user's alphas, by label."""
    profiles = table.get("profiles", [])
    if not isinstance(profiles, list):
        profiles = [profiles]
    traffic: dict[str, CheckedTraffic] = {name: name for name in map(checked_profile, profiles)}

    alphas = table.get("alphas", {})
    if not isinstance(alphas, dict):
        alphas = {"custom": alphas}
    for label, values in alphas.items():
        config_keys.check_traffic_label(label, values)
        if label in traffic:
            raise ValueError(f"{label!r} is both a profile and a label of alphas; rename the label")
        traffic[label] = checked_alphas(label, values, system)
    return traffic


def checked_profile(name: object) -> str:
    """Return the name of a built-in traffic profile, or refuse any other."""
    if name not in NAMES:
        raise unknown("traffic profile", str(name), NAMES)
    return str(name)


def checked_alphas(label: str, values: object, system: System) -> tuple[float, ...]:
    """Return the alphas of a file, or say what is wrong with them and under which label."""
    if not isinstance(values, list) or any(type(value) not in (int, float) for value in values):
        raise ValueError(f"alphas of {label!r} must be a list of numbers, one for each beam")
    try:
        return tuple(alphas_of(values, system)[0].tolist())
    except (ValueError, OverflowError) as error:
        raise ValueError(f"traffic {label!r}: {error}") from None
