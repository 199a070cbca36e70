"""What the evaluation needs to know of a problem. `problems/` holds one such record for each."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from baselines.evaluation.study.metrics import Scorecard
from sat_env import Snapshot
from sat_env.seam.commands import Scenario

if TYPE_CHECKING:
    from baselines.evaluation.measuring.measurer import Draw
    from baselines.evaluation.report.figures.style import Picture
    from baselines.evaluation.study.failures import Failure
    from baselines.evaluation.study.results import Results
    from baselines.evaluation.study.study import RunSettings, Study


class Scoresheet(Protocol):
    """Poses one draw or episode to a policy, step by step, and scores the answers."""

    def policy_input(self) -> object:
        """Return what the policy is shown at the present step."""

    def enter(self, answer: Any, seconds: float) -> None:
        """Score an answer that took `seconds` to choose, or raise `PolicyFault`."""

    def record(self) -> dict[str, Any]:
        """Return each metric's value, `decision_ms`, and any `detail` for the figures."""


@dataclass(frozen=True)
class Defaults:
    """What the command evaluates unless it is told otherwise.

    Attributes:
        policies: The names of the policies.
        draws: The number of draws or episodes, unless the traffic is a fixed set.
        against: The policy that those policies are compared with, if any.
        left_out: A policy that the user might expect among those, if any.
        why_left_out: The note to give unless the user names that policy.
    """

    policies: tuple[str, ...]
    draws: int
    against: str | None = None
    left_out: str | None = None
    why_left_out: str = ""


@dataclass(frozen=True)
class EnvironmentChoice:
    """The environment that poses a scenario: its id, and its keywords beside traffic and system."""

    env_id: str
    keywords: dict[str, Any]


def _nothing(*_: object) -> Any:
    return ()


@dataclass(frozen=True)
class EvaluatedProblem:
    """How a problem is measured and reported. Only the first three fields are required.

    Attributes:
        scorecard: Its metrics.
        begin: Returns the scoresheet of a draw or episode.
        defaults: Returns what the command evaluates by default.
        steps: The default length of an episode. None means that a draw is a single decision.
        users_move: Whether the users change during an episode. If not, it keeps those of one draw.
        schedulers: The schedulers that it can use.
        lower_bound: Returns the function that bounds a payload's score, if there is one.
        check: Raises `ValueError` for a study that it cannot run.
        caveats: Yields notes on settings that may make a study's results misleading.
        check_agent: Lets a trained agent refuse a scenario and its users.
        environment: Returns the environment for a rollout, which may ask for the grid's spaces.
        explain_error: Returns advice to add to a policy's exception, if it has any.
        replay_code: Returns Python code that repeats a failure, given the code for the policy.
        title: Returns words to add to the title of a table.
        summary_columns: Returns further columns of the summary's row for a traffic and a policy.
        settings_shown: Returns the settings that the report lists. By default these are its fields.
        figures: Yields its own figures, which follow those that every problem has.
    """

    scorecard: Scorecard
    begin: Callable[[Draw], Scoresheet]
    defaults: Callable[[Scenario, RunSettings], Defaults]
    steps: int | None = None
    users_move: bool = False
    schedulers: tuple[str, ...] = ("native",)
    lower_bound: Callable[[str], Callable[[Any], float]] | None = None
    check: Callable[[Study], object] = _nothing
    caveats: Callable[[Study], Iterable[str]] = _nothing
    check_agent: Callable[[Any, Scenario, Snapshot], object] = _nothing
    environment: Callable[[Study, bool], EnvironmentChoice] | None = None
    explain_error: Callable[[BaseException], Iterable[str]] = _nothing
    replay_code: Callable[[Study, Failure, str], str] | None = None
    title: Callable[[Scenario], Iterable[str]] = _nothing
    summary_columns: Callable[[Results, str, str], Iterable[tuple[str, object]]] = _nothing
    settings_shown: Callable[[Scenario], dict[str, object]] | None = None
    figures: Callable[[Results], Iterable[Picture]] = _nothing
