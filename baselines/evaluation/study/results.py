"""Per-draw results in memory, as columns of plain numbers."""

import math
import sys
from array import array
from collections.abc import Iterator, Mapping, MutableSequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.records import record_fields
from baselines.evaluation.study.study import MAX_DRAWS, RunSettings, Selection
from sat_env.seam.commands import Scenario

if TYPE_CHECKING:
    import pandas as pd


class Series:
    """The records of one policy on one traffic, which arrive in any order."""

    def __init__(self, fields: Mapping[str, type]) -> None:
        self._draws = array("q")
        self._columns: dict[str, MutableSequence[Any]] = {
            name: array("d") if kind is float else [] for name, kind in fields.items()
        }
        self.details: dict[int, dict[str, np.ndarray]] = {}

    def add(self, record: Mapping[str, Any]) -> None:
        """Take a whole record, or raise and take nothing."""
        draw = record["draw"]
        values = [
            float(record[name]) if isinstance(column, array) else sys.intern(record[name])
            for name, column in self._columns.items()
        ]
        detail = {name: np.array(v, dtype=float) for name, v in record.get("detail", {}).items()}
        finite = all(isinstance(value, str) or math.isfinite(value) for value in values)
        if type(draw) is not int or not 0 <= draw < MAX_DRAWS or not finite:
            raise ValueError(f"draw {draw!r} has an impossible record")
        self._draws.append(draw)
        for column, value in zip(self._columns.values(), values, strict=True):
            column.append(value)
        if detail:
            self.details[draw] = detail

    def missing(self, draws: int) -> np.ndarray:
        absent = np.ones(draws, dtype=bool)
        absent[self._order(draws)[0]] = False
        return np.flatnonzero(absent)

    def columns(self, draws: int) -> dict[str, np.ndarray]:
        """Return the columns of the finished draws among the first `draws`, in order."""
        numbers, places = self._order(draws)
        return {"draw": numbers} | {
            name: np.array(column, dtype=float if isinstance(column, array) else object)[places]
            for name, column in self._columns.items()
        }

    def _order(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        numbers, places = np.unique(np.array(self._draws, dtype=np.int64), return_index=True)
        return numbers[numbers < draws], places[numbers < draws]


@dataclass
class Results:
    """A comparison as far as it has come.

    `references` maps a policy's name here to the built-in policy that it is, if it is one.
    `sessions` says when, with what command and with which libraries the work was done.
    """

    scenario: Scenario
    settings: RunSettings
    selection: Selection
    references: dict[str, str | None]
    sessions: list[dict[str, Any]] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.series = {
            (traffic, name): Series(record_fields(self.settings, name == self.selection.bound_name))
            for traffic in self.scenario.traffic
            for name in self.selection.names
        }

    def columns(self, traffic: str, name: str) -> dict[str, np.ndarray]:
        return self.series[traffic, name].columns(self.selection.draws)

    def complete(self, traffic: str, name: str | None) -> dict[str, np.ndarray] | None:
        """Return a columns only if it has every draw: a mean over the easy ones would flatter."""
        columns = None if name is None else self.columns(traffic, name)
        return columns if columns and len(columns["draw"]) == self.selection.draws else None

    def details(self, traffic: str, name: str) -> list[dict[str, np.ndarray]]:
        kept = self.series[traffic, name].details
        return [kept[draw] for draw in sorted(kept) if draw < self.selection.draws]

    def frame(self) -> "pd.DataFrame":
        """Return one row for each finished draw of each policy."""
        import pandas as pd

        parts = [pd.DataFrame(columns) for columns in self.per_draw()]
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def per_draw(self) -> Iterator[dict[str, Any]]:
        """Yield the frame's columns, one traffic and policy at a time."""
        for traffic in self.scenario.traffic:
            paired = {"against_nqu": self.selection.against, "bound_nqu": self.selection.bound_name}
            others = {key: self._nqu(traffic, name) for key, name in paired.items() if name}
            for policy in self.selection.policies:
                columns = self.columns(traffic, policy)
                draws = columns.pop("draw")
                head = {"traffic": traffic, "policy": policy, "draw": draws}
                head["seed"] = self.settings.seed_of(0) + draws
                yield head | columns | {key: nqu[draws] for key, nqu in others.items()}

    def _nqu(self, traffic: str, name: str) -> np.ndarray:
        columns, nqu = self.columns(traffic, name), np.full(self.selection.draws, np.nan)
        nqu[columns["draw"]] = columns["nqu"]
        return nqu
