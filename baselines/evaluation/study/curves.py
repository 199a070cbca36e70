"""A training run's learning curve, as it is read from its folder and stored with a study."""

import csv
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Columns = dict[str, list[float]]


@dataclass(frozen=True)
class Curve:
    """A learning curve.

    Attributes:
        columns: The values at each validation, by their heading.
        reward_name: What the column "reward" holds, if that is known.
        reward_fingerprint: Tells two reward functions of that name apart.
    """

    columns: Columns
    reward_name: str = ""
    reward_fingerprint: str = ""

    def to_plain(self) -> dict[str, Any]:
        return self.columns | {"trained_on": [self.reward_name, self.reward_fingerprint]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Curve":
        columns = dict(plain)
        name, fingerprint = columns.pop("trained_on", ("", ""))
        return cls(_checked(columns), str(name), str(fingerprint))


def read_columns(file: Path) -> Columns:
    """Read a learning curve's CSV file."""
    with file.open(encoding="utf-8-sig", newline="") as stream:
        rows = [row for row in csv.reader(stream) if any(row)]
    if len(set(map(len, rows))) > 1:
        raise ValueError("its rows differ in length")
    return _checked({heading.strip(): values for heading, *values in zip(*rows, strict=True)})


def _checked(given: Mapping[str, Any]) -> Columns:
    columns = {heading: [float(value) for value in values] for heading, values in given.items()}
    steps = columns.get("timesteps", [])
    if not steps or any(later <= earlier for earlier, later in itertools.pairwise(steps)):
        raise ValueError("it needs a column of rising timesteps")
    for values in columns.values():
        if len(values) != len(steps) or not all(map(math.isfinite, values)):
            raise ValueError("one of its numbers is missing or not finite")
    return columns
