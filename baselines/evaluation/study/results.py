"""The results of a study in memory, with one value of each field for each draw."""

import datetime
import math
import platform
import sys
from array import array
from collections.abc import Iterable, Iterator, Mapping, MutableSequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.evaluation.study.curves import Curve
from baselines.evaluation.study.dependence import dependent_traffic
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.metrics import REWARD, Metric, Scorecard
from baselines.evaluation.study.problem import EvaluatedProblem
from baselines.evaluation.study.records import record_fields
from baselines.evaluation.study.study import MAX_DRAWS, RunSettings, Selection, Study
from baselines.policies.reference import YARDSTICK
from baselines.tasks.leaderboard import RECORD, Leaderboard
from sat_env.seam.commands import Scenario, library_versions
from sat_env.seam.model import usable_cores

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, np.ndarray]


class Series:
    """The records of one policy on one traffic, which arrive in any order."""

    def __init__(self, fields: Mapping[str, type]) -> None:
        self._draws = array("q")
        self._columns: dict[str, MutableSequence[Any]] = {
            name: array("d") if kind is float else [] for name, kind in fields.items()
        }
        self.details: dict[int, dict[str, np.ndarray]] = {}

    def add(self, record: Mapping[str, Any]) -> None:
        """Add a record. One that is damaged raises an error and leaves the series as it was."""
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
        """Return those of the first `draws` draws that have no record."""
        return np.flatnonzero(np.isin(np.arange(draws), np.array(self._draws), invert=True))

    def columns(self, draws: int) -> Columns:
        """Return the columns of the finished draws among the first `draws`, in order."""
        numbers, places = np.unique(np.array(self._draws), return_index=True)
        places = places[numbers < draws]
        columns = {"draw": numbers[numbers < draws]}
        for name, column in self._columns.items():
            dtype = float if isinstance(column, array) else object
            columns[name] = np.array(column, dtype=dtype)[places]
        return columns


@dataclass
class Results:
    """The results of a study so far, as a `Series` for each traffic and policy or seed.

    Attributes:
        scenario, problem, settings, selection: As in the `Study`.
        scorecard: The metrics that were measured.
        references: The built-in policy that each name stands for, or None.
        sessions: When, where and how each command that worked on the study was run.
        failures: The earliest failure of each series that has one.
        curves: The learning curves of those policies that have one.
        dependent: The labels of the traffic whose draws are not independent of each other.
        leaderboard: The recorded scores of the task, if the study is one.
    """

    scenario: Scenario
    problem: EvaluatedProblem
    settings: RunSettings
    selection: Selection
    scorecard: Scorecard
    references: dict[str, str | None]
    sessions: list[dict[str, Any]]
    failures: list[Failure] = field(default_factory=list)
    curves: dict[str, Curve] = field(default_factory=dict)
    dependent: list[str] = field(default_factory=list)
    leaderboard: Leaderboard | None = None

    def __post_init__(self) -> None:
        self.begin_with(self.scorecard)

    def begin_with(self, scorecard: Scorecard) -> None:
        """Make an empty series of these metrics for each traffic and policy."""
        self.scorecard = scorecard
        bound = self.selection.bound_name
        self.series = {
            (traffic, name): Series(record_fields(self.scorecard, self.settings, name == bound))
            for traffic in self.scenario.traffic
            for name in self.selection.measured
        }

    @classmethod
    def of(cls, study: Study, command: str) -> "Results":
        """Return the empty results of a study that `command` is about to run."""
        return cls(
            study.scenario,
            study.problem,
            study.settings,
            study.selection,
            study.scorecard,
            references={name: source.reference for name, source in study.sources.items()},
            sessions=[_describe_session(command)],
            curves=study.curves,
            dependent=dependent_traffic(study),
            leaderboard=study.leaderboard,
        )

    def columns(self, traffic: str, name: str) -> Columns:
        """Return the columns of a policy's finished draws, one seed after another."""
        if self.leaderboard is not None and name == RECORD:
            return self._recorded_columns(self.leaderboard.record[traffic])
        parts = [series.columns(self.selection.draws) for series in self._series_of(traffic, name)]
        if len(parts) == 1:
            return parts[0]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def draws_done(self, traffic: str, name: str) -> int:
        """Return how many draws every seed of a policy has finished."""
        draws = self.selection.draws
        if self.is_record(name):
            return draws
        return draws - max(len(series.missing(draws)) for series in self._series_of(traffic, name))

    def complete(self, traffic: str, name: str | None) -> Columns | None:
        """Return a policy's columns, each shaped (seeds, draws), or None if a draw is missing.

        The missing draws may be the hard ones, so a mean without them would flatter the policy.
        """
        draws = self.selection.draws
        if name is None or self.draws_done(traffic, name) < draws:
            return None
        return {key: v.reshape(-1, draws) for key, v in self.columns(traffic, name).items()}

    def samples(self, traffic: str, scores: np.ndarray) -> np.ndarray:
        """Return the independent samples in scores shaped (seeds, draws), for an interval.

        Draws that depend on each other count as one, as the steps of an episode do.
        """
        return scores.mean(axis=1, keepdims=True) if traffic in self.dependent else scores

    def finished(self, traffic: str, metric: Metric | None = None) -> list[str]:
        """Return the policies that have every draw, and the bound too if it bounds `metric`."""
        bounded = metric == self.scorecard.bounded
        names = self.selection.names if bounded else self.selection.policies
        return [name for name in names if self.complete(traffic, name)]

    def scale_of(self, metric: str, values: ArrayLike) -> float:
        """Return the size against which a metric's rounding is judged where it is near zero.

        The built-in scores come from numbers of order 1, but a user's reward can be far smaller.
        """
        is_users_reward = metric == REWARD.name and not isinstance(self.scenario.reward, str)
        return min(float(np.abs(values).mean()), 1.0) if is_users_reward else 1.0

    @property
    def is_complete(self) -> bool:
        return all(self.complete(traffic, name) for traffic, name in self.series)

    def is_record(self, name: str) -> bool:
        return self.leaderboard is not None and name == RECORD

    @property
    def is_partial(self) -> bool:
        """Whether this is a task, on only some of its draws."""
        return self.leaderboard is not None and self.selection.draws < self.leaderboard.draws

    def is_yardstick(self, name: str) -> bool:
        return self.references.get(name) == YARDSTICK

    @property
    def switching(self) -> list[Metric]:
        """The metrics of switching, which only episodes of allocation have."""
        return self.scorecard.shown("switching") if self.settings.steps else []

    def details(self, traffic: str, name: str) -> list[Columns]:
        """Return what the first draws store for the figures, seed by seed and in order."""
        return [
            series.details[draw]
            for series in self._series_of(traffic, name)
            for draw in sorted(series.details)
            if draw < self.selection.draws
        ]

    def frame(self) -> "pd.DataFrame":
        """Return one row for each finished draw of each policy or seed."""
        return frame_of(self.per_draw())

    def per_draw(self) -> Iterator[dict[str, Any]]:
        """Yield the frame's columns, one traffic and policy or seed at a time."""
        selection = self.selection
        for traffic in self.scenario.traffic:
            others = self._beside("against", traffic, selection.against, self.scorecard.objective)
            others |= self._beside("bound", traffic, selection.bound_name, self.scorecard.bounded)
            for policy in selection.rows:
                labels = selection.seeds.get(policy, ("",))
                for label, member in zip(labels, selection.members(policy), strict=True):
                    head: dict[str, Any] = {"traffic": traffic, "policy": policy}
                    if selection.seeds:
                        head["run"] = label
                    columns = self.columns(traffic, member)
                    draws = columns.pop("draw")
                    head["draw"] = draws
                    head["seed"] = self.settings.seed_of(0) + draws
                    yield head | columns | {key: values[draws] for key, values in others.items()}

    def _recorded_columns(self, metrics: Columns) -> Columns:
        """Return the columns of a task's record. What was not recorded, like time, is empty."""
        draws = self.selection.draws
        columns = {"draw": np.arange(draws)}
        for name, kind in record_fields(self.scorecard, self.settings, is_bound=False).items():
            empty = np.full(draws, np.nan) if kind is float else np.full(draws, "", dtype=object)
            columns[name] = metrics.get(name, empty)[:draws]
        return columns

    def _series_of(self, traffic: str, name: str) -> list[Series]:
        return [self.series[traffic, member] for member in self.selection.members(name)]

    def _beside(self, prefix: str, traffic: str, name: str | None, metric: Metric) -> Columns:
        """Return a column such as `against_nqu`: the mean over seeds, or NaN for a missing draw."""
        if name is None:
            return {}
        members = self.selection.members(name)
        values = np.full((len(members), self.selection.draws), np.nan)
        for row, member in zip(values, members, strict=True):
            columns = self.columns(traffic, member)
            row[columns["draw"]] = columns[metric.name]
        return {f"{prefix}_{metric.name}": values.mean(axis=0)}


def frame_of(per_draw: Iterable[Mapping[str, Any]]) -> "pd.DataFrame":
    """Return one frame with the rows of all these columns."""
    import pandas as pd

    parts = [pd.DataFrame(columns) for columns in per_draw]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _describe_session(command: str) -> dict[str, Any]:
    """Return when, where and with which libraries a command starts its work on a study."""
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "command": command,
        "machine": f"{platform.system()} {platform.machine()}, {usable_cores()} cores",
        "libraries": library_versions(),
    }
