"""What a comparison is asked to do. All of it is checked before any work starts."""

import copy
import functools
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from baselines.evaluation.plugins.seeds import seed_name
from baselines.evaluation.plugins.trainings import Curve
from baselines.evaluation.study.draws import check_draws, moving_steps
from baselines.evaluation.study.metrics import ALLOCATION, HOPPING, Scorecard
from baselines.evaluation.study.names import by_name, check_name
from sat_env import Episode, Hopping, Snapshot, draw
from sat_env.seam.commands import Scenario
from sat_env.seam.hopping import EPISODE_SLOTS, require_expiry
from sat_env.seam.model import PAYLOADS, UserFunction, checks
from sat_env.seam.packages import FunctionSource, own_code

SCHEDULERS = ("native", "scip")
MAX_DRAWS = 10_000_000
MAX_STEPS = 1_000_000
MAX_SEED = 999_999
MAX_JOBS = 1024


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
        limit_s = seconds("SCIP's time limit", self.scip_time_limit_s)
        if math.isinf(limit_s):
            raise ValueError("SCIP's time limit must be finite: it seldom proves a beam optimal")
        checks.set_fields(self, scip_time_limit_s=limit_s)

    @property
    def unit(self) -> str:
        return "draw" if self.steps is None else "episode"

    def seed_of(self, index: int) -> int:
        """Return a draw's own seed, which neither training nor a study of another seed uses."""
        return (self.seed + 1) * 10**9 + index


@dataclass(frozen=True)
class Selection:
    """Which results the tables and figures show.

    `against` names the policy that the others are compared with, and `bound` the payload whose
    lower bound is added. `seeds` holds the labels of the seeds of each policy that has several.
    """

    policies: tuple[str, ...]
    draws: int = 500
    against: str | None = None
    bound: str | None = None
    seeds: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.set_fields(self, policies=tuple(self.policies))
        checks.set_fields(self, draws=checks.whole_number("draws", self.draws, 1, MAX_DRAWS))
        if not self.policies:
            raise ValueError("there is no policy to evaluate; name at least one, such as bw-map")
        checks.set_fields(self, seeds={name: tuple(own) for name, own in self.seeds.items()})
        names = [*self.policies, *(one for name in self.seeds for one in self.members(name))]
        for name in names:
            check_name("policy", name)
        by_name(((name, None) for name in names), "policies", "rename one")
        if self.against is not None and self.against not in self.policies:
            raise checks.unknown("policy to compare against", self.against, self.policies)
        if self.bound is not None and self.bound not in PAYLOADS:
            raise checks.unknown("payload for the bound", self.bound, list(PAYLOADS))
        if self.bound_name in self.policies:
            raise ValueError(f"the name {self.bound_name!r} is the bound's; rename the policy")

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
        return tuple(seed_name(name, label) for label in self.seeds.get(name, ())) or (name,)


@dataclass(frozen=True)
class Study:
    """A whole comparison.

    `sources` is given with an entry for each policy or seed, and gains one for the bound if there
    is one. `time_limit_s` is how long one decision may take. `curves` holds the learning curves of
    those sources that have one. `scorecard` gains the scenario's reward, if there is one.
    A scenario of beam hopping brings its own scorecard, and always has episodes.
    """

    scenario: Scenario
    settings: RunSettings
    selection: Selection
    sources: dict[str, FunctionSource]
    time_limit_s: float = 60.0
    scorecard: Scorecard = ALLOCATION
    curves: dict[str, Curve] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for label in self.scenario.traffic:
            check_name("traffic", label)
        checks.set_fields(self, time_limit_s=seconds("the time limit", self.time_limit_s))
        if self.scenario.hopping is not None:
            self._set_up_hopping(self.scenario.hopping)
        check_draws(self.scenario, self.settings.steps, self.selection.draws)
        if self.scenario.reward is not None:
            checks.set_fields(self, scorecard=self.scorecard.with_reward())
        if (payload := self.selection.bound) is not None:
            bound = FunctionSource(functools.partial(_load_bound, payload), f"bound {payload}")
            checks.set_fields(self, sources=self.sources | {str(self.selection.bound_name): bound})

    @property
    def functions(self) -> list[UserFunction]:
        """The user's own functions for the traffic, the reward and the observation."""
        scenario = self.scenario
        parts = *scenario.traffic.values(), scenario.reward, scenario.observation
        return [part for part in parts if isinstance(part, UserFunction)]

    def only(self, name: str) -> "Study":
        """Return what a worker needs to measure one policy or seed, or the bound."""
        own = copy.copy(self)
        checks.set_fields(own, sources={name: self.sources[name]}, curves={})
        return own

    def _set_up_hopping(self, hopping: Hopping) -> None:
        others = {
            "a lower bound": self.selection.bound,
            "the scheduler scip": self.settings.scheduler == "scip",
            "a reward": self.scenario.reward,
            "an observation function": self.scenario.observation,
        }
        for name in filter(others.get, others):
            raise ValueError(f"{name} belongs to the allocation problem; leave it out for hopping")
        require_expiry(hopping, steps := self.settings.steps or EPISODE_SLOTS)
        checks.set_fields(self, settings=replace(self.settings, steps=steps), scorecard=HOPPING)
        # A run's folder may have the name of a rule, which has learnt nothing.
        curves = {
            name: own for name, own in self.curves.items() if not self.sources[name].reference
        }
        checks.set_fields(self, curves=curves)


def code_fingerprint() -> str:
    """Fingerprint the code that draws, scores and measures, and the solvers that policies call."""
    simulation = ("sat_env/model", "sat_env/kernels", "sat_env/envs")
    return own_code(*simulation, "baselines/policies", "baselines/evaluation/study")


def begin(scenario: Scenario, settings: RunSettings, traffic: str, index: int) -> Episode:
    """Start an episode of a study with steps."""
    seed = settings.seed_of(index)
    return Episode(scenario.traffic[traffic], seed, scenario.system, scenario.dynamics)


def first_snapshot(scenario: Scenario, settings: RunSettings, traffic: str, index: int) -> Snapshot:
    """Return a draw's users, or the first ones of an episode."""
    if moving_steps(scenario, settings.steps) is None:
        return draw(scenario.traffic[traffic], settings.seed_of(index), scenario.system)
    return begin(scenario, settings, traffic, index).snapshot


def seconds(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number of seconds, not {value!r}")
    if not float(value) > 0:
        raise ValueError(f"{name} must be more than 0 seconds, not {value}")
    return float(value)


def _load_bound(payload: str) -> Callable[..., float]:
    from baselines.policies.optimisers import lower_bound

    return lambda snapshot: lower_bound(snapshot, payload)
