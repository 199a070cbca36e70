"""A study: all that a comparison is asked to do. It is checked before any work starts."""

import dataclasses
import math
import numbers
from dataclasses import dataclass, field
from typing import Any

from baselines.evaluation.study.curves import Curve
from baselines.evaluation.study.metrics import Scorecard
from baselines.evaluation.study.names import by_name, check_name, seed_name
from baselines.evaluation.study.problem import EvaluatedProblem
from baselines.tasks.leaderboard import RECORD, Leaderboard
from sat_env import Episode, Snapshot, draw
from sat_env.seam.commands import Scenario
from sat_env.seam.model import PAYLOADS, SnapshotSet, TerminalsSeries, UserFunction, checks
from sat_env.seam.packages import PACKAGES, FunctionSource, own_code

SCHEDULERS = ("native", "sinr", "scip")
MAX_DRAWS = 10_000_000
MAX_STEPS = 1_000_000
MAX_SEED = 999_999


@dataclass(frozen=True)
class RunSettings:
    """What decides the result of a draw, besides the scenario and the policy.

    A saved run stores these under the key "method".
    """

    seed: int = 0
    steps: int | None = None
    scheduler: str = "native"
    scip_time_limit_s: float = 10.0

    def __post_init__(self) -> None:
        checks.set_fields(self, seed=checks.whole_number("seed", self.seed, 0, MAX_SEED))
        if self.steps is not None:
            checks.set_fields(self, steps=checks.whole_number("steps", self.steps, 1, MAX_STEPS))
        if self.scheduler not in SCHEDULERS:
            raise checks.unknown("scheduler", self.scheduler, SCHEDULERS)
        limit_s = checked_seconds("SCIP's time limit", self.scip_time_limit_s)
        if math.isinf(limit_s):
            raise ValueError("SCIP's time limit must be finite: it seldom proves a beam optimal")
        checks.set_fields(self, scip_time_limit_s=limit_s)

    @classmethod
    def given(cls, **fields: Any) -> "RunSettings":
        """Return the settings with these fields. One that is None keeps its default."""
        return cls(**{name: value for name, value in fields.items() if value is not None})

    @property
    def unit(self) -> str:
        return "draw" if self.steps is None else "episode"

    def seed_of(self, index: int) -> int:
        """Return a draw's own seed, which neither training nor a study of another seed uses."""
        return (self.seed + 1) * 10**9 + index


@dataclass(frozen=True)
class Selection:
    """Which results the tables and figures show.

    Attributes:
        policies: The name of each policy, in the order of the tables.
        draws: The number of draws or episodes of each traffic.
        against: The name of the policy that the others are compared with.
        bound: The payload whose lower bound is added.
        seeds: The labels of the training seeds, for each policy that has several.
        task: The id of the task, if the study is one. Its record is then a further row.
    """

    policies: tuple[str, ...]
    draws: int = 500
    against: str | None = None
    bound: str | None = None
    seeds: dict[str, tuple[str, ...]] = field(default_factory=dict)
    task: str | None = None

    def __post_init__(self) -> None:
        checks.set_fields(
            self,
            policies=tuple(self.policies),
            draws=checks.whole_number("draws", self.draws, 1, MAX_DRAWS),
            seeds={name: tuple(labels) for name, labels in self.seeds.items()},
        )
        if not self.rows:
            raise ValueError("there is no policy to evaluate; name at least one, such as bw-map")
        seed_names = [member for name in self.seeds for member in self.members(name)]
        names = [*self.policies, *seed_names]
        for name in names:
            check_name("policy", name)
        by_name(((name, None) for name in names), "policies", "rename one")
        if self.task is not None and RECORD in self.policies:
            raise ValueError(f"the name {RECORD!r} is that of the task's record; rename the policy")
        if self.against is not None and self.against not in self.rows:
            raise checks.unknown("policy to compare against", self.against, self.rows)
        if self.bound is not None and self.bound not in PAYLOADS:
            raise checks.unknown("payload for the bound", self.bound, list(PAYLOADS))
        if self.bound_name in self.policies:
            raise ValueError(f"the name {self.bound_name!r} is the bound's; rename the policy")

    @property
    def rows(self) -> tuple[str, ...]:
        """The policies, then a task's record, which is read and not computed."""
        return self.policies if self.task is None else (*self.policies, RECORD)

    @property
    def bound_name(self) -> str | None:
        return None if self.bound is None else f"bound ({self.bound})"

    @property
    def names(self) -> tuple[str, ...]:
        """The policies, then the bound, which is computed and stored like one of them."""
        return self.policies if self.bound_name is None else (*self.policies, self.bound_name)

    @property
    def measured(self) -> tuple[str, ...]:
        """The names under which results are computed and stored: `names`, seed by seed."""
        return tuple(member for name in self.names for member in self.members(name))

    def members(self, name: str) -> tuple[str, ...]:
        """Return the names of a policy's seeds, or its own name if it is a single policy."""
        if name not in self.seeds:
            return (name,)
        return tuple(seed_name(name, label) for label in self.seeds[name])


@dataclass(frozen=True)
class Study:
    """A whole comparison. `request/builder.py` makes it.

    Attributes:
        scenario: The problem, the system and the traffic.
        problem: How that problem is measured and reported.
        settings: The seed, the length of an episode and the scheduler.
        selection: The rows of the tables, and the number of draws.
        sources: Where to load each name of `selection.measured` from.
        time_limit_s: How long one decision may take.
        curves: The learning curves of those sources that have one.
        as_given: Each policy or seed as the user gave it, for the advice on replaying a failure.
        leaderboard: The recorded scores of the task, if the study is one.
    """

    scenario: Scenario
    problem: EvaluatedProblem
    settings: RunSettings
    selection: Selection
    sources: dict[str, FunctionSource]
    time_limit_s: float = 60.0
    curves: dict[str, Curve] = field(default_factory=dict)
    as_given: dict[str, object] = field(default_factory=dict)
    leaderboard: Leaderboard | None = None

    @property
    def scorecard(self) -> Scorecard:
        """The problem's metrics, and the scenario's reward if it has one."""
        scorecard = self.problem.scorecard
        return scorecard if self.scenario.reward is None else scorecard.with_reward()

    @property
    def functions(self) -> list[UserFunction]:
        """The user's own functions for the traffic, the reward and the observation."""
        scenario = self.scenario
        parts = [*scenario.traffic.values(), scenario.reward, scenario.observation]
        return [part for part in parts if isinstance(part, UserFunction)]

    def only(self, name: str) -> "Study":
        """Return what a worker needs to measure one policy or seed, or the bound."""
        sources = {name: self.sources[name]}
        return dataclasses.replace(self, sources=sources, curves={}, as_given={}, leaderboard=None)


def code_fingerprint() -> str:
    """Fingerprint the text of sat-env's source. Equal fingerprints mean the same code."""
    return own_code("sat_env", *PACKAGES)


def moving_steps(problem: EvaluatedProblem, settings: RunSettings) -> int | None:
    """Return for how many steps the users change, or None if each draw keeps its users."""
    return settings.steps if problem.users_move else None


def list_sizes(scenario: Scenario) -> dict[str, int]:
    """Return the length of each traffic that is a fixed set or a list of terminals."""
    return {
        label: len(traffic)
        for label, traffic in scenario.traffic.items()
        if isinstance(traffic, SnapshotSet | TerminalsSeries)
    }


def begin_episode(scenario: Scenario, settings: RunSettings, traffic: str, index: int) -> Episode:
    """Start an episode of moving traffic."""
    seed = settings.seed_of(index)
    return Episode(scenario.traffic[traffic], seed, scenario.system, scenario.dynamics)


def first_snapshot(
    scenario: Scenario, problem: EvaluatedProblem, settings: RunSettings, traffic: str, index: int
) -> Snapshot:
    """Return a draw's users, or the first ones of an episode."""
    if moving_steps(problem, settings) is None:
        return draw(scenario.traffic[traffic], settings.seed_of(index), scenario.system)
    return begin_episode(scenario, settings, traffic, index).snapshot


def checked_seconds(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number of seconds, not {value!r}")
    if not float(value) > 0:
        raise ValueError(f"{name} must be more than 0 seconds, not {value}")
    return float(value)
