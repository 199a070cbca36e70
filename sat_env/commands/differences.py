"""Find the settings in which two scenarios or runs differ, and put them into words."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sat_env.model.problems import Scenario

_LONGEST_VALUE = 40
_MOST_LISTED = 4
# Other settings follow from these, as the number of beams does from a layout.
_LISTED_FIRST = ("problem", "layout")


class Difference(NamedTuple):
    """A setting that has one value in the first run and another in the second."""

    name: str
    first: object
    second: object

    def as_change(self) -> str:
        """Describe it for a run that came before another, as in "seed was 0, now 1"."""
        if self._is_too_large_to_show():
            return f"the {self.name} has changed"
        return f"{self.name} was {self.first}, now {self.second}"

    def as_contrast(self) -> str:
        """Describe it for two runs side by side, as in "width is 48 and 5"."""
        if self._is_too_large_to_show():
            return f"{self.name} differs"
        return f"{self.name} is {self.first} and {self.second}"

    def _is_too_large_to_show(self) -> bool:
        # The text of a layout is only a summary, which two different layouts may share.
        return any(
            dataclasses.is_dataclass(value) or len(str(value)) > _LONGEST_VALUE
            for value in (self.first, self.second)
        )


def scenario_fields(scenario: Scenario, *, episodes: bool) -> dict[str, object]:
    """Return the name of a scenario's problem, and the fields of its system and settings.

    The fields of the dynamics count only in `episodes`. The traffic and the user's functions are
    left out, since each caller has its own rule for when those are the same.
    """
    parts: list[Any] = [scenario.system]
    if scenario.settings is not None:
        parts.append(scenario.settings)
    if episodes:
        parts.append(scenario.dynamics)
    fields: dict[str, object] = {"problem": scenario.problem.name}
    for part in parts:
        fields |= {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    return fields


def differences(first: Mapping[str, object], second: Mapping[str, object]) -> list[Difference]:
    """Compare two runs' settings by name. A setting that only one of them has is passed over."""
    shared = [name for name in first if name in second]
    shared.sort(key=lambda name: name not in _LISTED_FIRST)
    pairs = (Difference(name, first[name], second[name]) for name in shared)
    return [pair for pair in pairs if pair.first != pair.second]


def list_differences(phrases: Iterable[str]) -> str:
    """Join the first few phrases for a message."""
    return "; ".join(list(phrases)[:_MOST_LISTED])
