"""A task's leaderboard: the recorded score of each baseline on each draw.

`python -m baselines.record` writes those in `recorded/`. A saved run keeps a copy of its own.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines.tasks.definitions import BenchmarkTask
from sat_env.seam.commands import npz, reading_stored

VERSION = 1
FOLDER = Path(__file__).parent / "recorded"
RECORD = "record"
"""The name of the row that shows the best baseline of each traffic."""

ByTraffic = dict[str, dict[str, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Leaderboard:
    """The recorded results of one task. Every array has one value for each draw.

    Attributes:
        task: The task's id.
        scores: The score of each baseline, by traffic and name.
        yardstick: The name among those of a yardstick, if any. It cannot hold the record.
        bound: The name among those of a lower bound, if any. Nor can that.
        holders: For each traffic, the baseline with the best mean score.
        record: Every metric of that baseline, by traffic and the metric's name.
        command: The command that recorded the results.
        libraries: The versions of sat-env and of the libraries that it ran with.
    """

    task: str
    scores: ByTraffic
    yardstick: str | None
    bound: str | None
    holders: dict[str, str]
    record: ByTraffic
    command: str
    libraries: dict[str, str]

    @property
    def draws(self) -> int:
        traffic, holder = next(iter(self.holders.items()))
        return len(self.scores[traffic][holder])

    @property
    def origin(self) -> str:
        """A phrase that says where the scores come from."""
        return f"recorded with sat-env {self.libraries['sat-env']} by {self.command}"

    def save(self, path: Path) -> None:
        about = dict(vars(self))
        arrays = {}
        for field in ("scores", "record"):
            by_traffic = about[field]
            # The JSON text keeps the names, and one array (traffic, names, draws) the values.
            about[field] = {traffic: list(named) for traffic, named in by_traffic.items()}
            arrays[field] = np.array([list(named.values()) for named in by_traffic.values()])
        npz.write(path, VERSION, arrays | {"about": np.bytes_(json.dumps(about))})

    @classmethod
    def read(cls, path: Path) -> "Leaderboard":
        with reading_stored(path, "restore it from a copy"):
            arrays = npz.read(path, VERSION)
            about: dict[str, Any] = json.loads(arrays["about"].item())
            for field in ("scores", "record"):
                tables = zip(about[field].items(), arrays[field], strict=True)
                about[field] = {
                    traffic: dict(zip(names, table, strict=True))
                    for (traffic, names), table in tables
                }
            return cls(**about)


def path_of(task: BenchmarkTask) -> Path:
    """Return the file in which the package holds a task's leaderboard."""
    return FOLDER / f"{task.id}.npz"
