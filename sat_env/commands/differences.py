"""Find the settings in which two scenarios or runs differ, and put them into words."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sat_env.files.stored import to_plain
from sat_env.model import checks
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
        if self._is_long():
            return f"the {self.name} has changed"
        return f"{self.name} was {self.first}, now {self.second}"

    def as_contrast(self) -> str:
        """Describe it for two runs side by side, as in "width is 48 and 5"."""
        if self._is_long():
            return f"{self.name} differs"
        return f"{self.name} is {self.first} and {self.second}"

    def _is_long(self) -> bool:
        return max(len(str(self.first)), len(str(self.second))) > _LONGEST_VALUE


def scenario_fields(scenario: Scenario, *, episodes: bool) -> dict[str, object]:
    """Return a scenario's problem and the fields of its system and settings, as plain values.

    The fields of the dynamics count only in `episodes`. The traffic and the user's functions are
    left out, since each caller has its own rule for when those are the same.
    """
    plain = to_plain(scenario)
    fields: dict[str, object] = {"problem": scenario.problem.name}
    fields |= plain["system"] | _unstored_fields(scenario.system)
    if scenario.settings is not None:
        fields |= plain[scenario.problem.name] | _unstored_fields(scenario.settings)
    if episodes:
        fields |= plain["dynamics"] | _unstored_fields(scenario.dynamics)
    return fields


def _unstored_fields(instance: Any) -> dict[str, object]:
    """Return each `later_field` that has its default. Without it, a change would be passed over."""
    fields = dataclasses.fields(instance)
    return {field.name: field.default for field in fields if checks.is_unused(instance, field)}


def differences(first: Mapping[str, object], second: Mapping[str, object]) -> list[Difference]:
    """Compare two runs' settings by name. A setting that only one of them has is passed over."""
    shared = [name for name in first if name in second]
    shared.sort(key=lambda name: name not in _LISTED_FIRST)
    pairs = (Difference(name, first[name], second[name]) for name in shared)
    return [pair for pair in pairs if pair.first != pair.second]


def list_differences(phrases: Iterable[str]) -> str:
    """Join the first few phrases for a message."""
    return "; ".join(list(phrases)[:_MOST_LISTED])
