"""What a comparison is asked to do, checked before any work starts."""

import functools
import math
import numbers
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from baselines.evaluation.plugins.bundle import own_code
from baselines.evaluation.plugins.source import PolicySource
from sat_env import Episode
from sat_env.seam.commands import Scenario
from sat_env.seam.model import PAYLOADS, unknown, whole_number

DEFAULT_TRAFFIC = ("ht", "hs", "whs")
SCHEDULERS = ("native", "scip")
TIME_LIMIT_S = 60.0
MAX_DRAWS = 10_000_000
MAX_STEPS = 1_000_000
MAX_SEED = 999_999
MAX_JOBS = 1024


@dataclass(frozen=True)
class RunSettings:
    """The settings that decide per-draw results, besides the scenario and the policy."""

    seed: int = 0
    steps: int | None = None
    scheduler: str = "native"
    scip_time_limit_s: float = 10.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, MAX_SEED))
        if self.steps is not None:
            object.__setattr__(self, "steps", whole_number("steps", self.steps, 1, MAX_STEPS))
        if self.scheduler not in SCHEDULERS:
            raise unknown("scheduler", self.scheduler, SCHEDULERS)
        limit_s = seconds("SCIP's time limit", self.scip_time_limit_s)
        if math.isinf(limit_s):
            raise ValueError("SCIP's time limit must be finite: it seldom proves a beam optimal")
        object.__setattr__(self, "scip_time_limit_s", limit_s)

    @property
    def unit(self) -> str:
        return "draw" if self.steps is None else "episode"

    def seed_of(self, draw: int) -> int:
        """Studies with different seeds share no draw, and none shares one with training."""
        return (self.seed + 1) * 10**9 + draw


@dataclass(frozen=True)
class Selection:
    """The results that the tables and figures show. `bound` is a payload."""

    policies: tuple[str, ...]
    draws: int = 500
    against: str | None = None
    bound: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "policies", tuple(self.policies))
        object.__setattr__(self, "draws", whole_number("draws", self.draws, 1, MAX_DRAWS))
        if not self.policies:
            raise ValueError("there is no policy to evaluate; name at least one, such as bw-map")
        for name in self.policies:
            check_name("policy", name)
        if self.against is not None and self.against not in self.policies:
            raise unknown("policy to compare against", self.against, self.policies)
        if self.bound is not None and self.bound not in PAYLOADS:
            raise unknown("payload for the bound", self.bound, list(PAYLOADS))
        if self.bound_name in self.policies:
            raise ValueError(f"the name {self.bound_name!r} is the bound's; rename the policy")

    @property
    def bound_name(self) -> str | None:
        return None if self.bound is None else f"bound ({self.bound})"

    @property
    def names(self) -> tuple[str, ...]:
        """The policies, then the bound, which is computed and stored like one of them."""
        return self.policies if self.bound_name is None else (*self.policies, self.bound_name)


@dataclass(frozen=True)
class Study:
    """A whole comparison. `sources` has an entry for each of `selection.names`."""

    scenario: Scenario
    settings: RunSettings
    selection: Selection
    sources: dict[str, PolicySource]
    time_limit_s: float

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        settings: RunSettings,
        selection: Selection,
        policies: dict[str, PolicySource],
        time_limit_s: float,
    ) -> "Study":
        for label in scenario.traffic:
            check_name("traffic", label)
        sources = dict(policies)
        if selection.bound is not None:
            load = functools.partial(_load_bound, selection.bound)
            sources[str(selection.bound_name)] = PolicySource(load, f"bound {selection.bound}")
        return cls(scenario, settings, selection, sources, seconds("the time limit", time_limit_s))


def model_fingerprint() -> str:
    """Fingerprint the code that draws and scores, and the solvers, which any policy may call."""
    return own_code("sat_env/model", "sat_env/kernels", "sat_env/envs", "baselines/policies")


def begin(scenario: Scenario, settings: RunSettings, traffic: str, draw: int) -> Episode:
    """Return an episode of a study. Without steps, its first snapshot is `sat_env.draw`'s."""
    dynamics = None if settings.steps is None else scenario.dynamics
    return Episode(scenario.traffic[traffic], settings.seed_of(draw), scenario.system, dynamics)


def seconds(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number of seconds, not {value!r}")
    if not float(value) > 0:
        raise ValueError(f"{name} must be more than 0 seconds, not {value}")
    return float(value)


def check_name(kind: str, name: object) -> None:
    if not isinstance(name, str):
        raise TypeError(f"the name of a {kind} must be text, not {name!r}")
    if not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in name):
        raise ValueError(f"the name of a {kind} must be one line of visible text, not {name!r}")


def _load_bound(payload: str) -> Callable[..., float]:
    from baselines.policies.row.bounds.lower_bound import lower_bound

    return lambda snapshot: lower_bound(snapshot, payload)
