"""What measuring a policy takes in either problem: loading it, asking it, and placing the blame."""

import abc
import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import gymnasium

from baselines.evaluation.plugins.registry import require_problem
from baselines.evaluation.plugins.rollout import Rollout
from baselines.evaluation.study.experiment import Experiment, Probes
from baselines.evaluation.study.failures import Failure, FunctionFault, PolicyFault
from baselines.evaluation.study.generators import seed_globals
from baselines.evaluation.study.inputs import InputWatch
from baselines.evaluation.study.policy_state import PolicyState
from baselines.evaluation.study.rollouts import EnvRequest, Referee, Scoresheet, keywords_as_code
from baselines.evaluation.study.study import Study
from baselines.evaluation.study.watchdog import FIRST_CALL_S, Watchdog
from sat_env import Queues, Snapshot
from sat_env.seam.model import FunctionError

Sheet = TypeVar("Sheet", bound=Scoresheet)


class _FirstAnswer(Exception):
    """Ends a rollout's warm-up. Its argument is the first answer."""


class PolicyRunner(abc.ABC, Generic[Sheet]):
    """Loads one of a study's policies, or its bound, and runs it. Each problem has a subclass.

    A record depends only on the traffic and the draw's number, not on what was measured before.
    Its methods raise `FunctionFault` where the user's traffic, reward or observation is to blame.
    """

    def __init__(
        self, study: Study, name: str, watchdog: Watchdog, watch: InputWatch | None = None
    ) -> None:
        self.study, self.name, self.watchdog = study, name, watchdog
        self.experiment = Experiment(study, watchdog, watch or InputWatch())
        self.source = study.sources[name]
        self.policy: Any = self.source.load()
        self.is_bound = name == study.selection.bound_name
        self.repeatable: bool | None = None  # None until it is warmed up
        self._checked: set[str] = set()
        self._as_loaded = PolicyState(self.policy if self.source.origin else None)
        self._as_warmed_up: PolicyState | None = None

    def probes(self) -> dict[str, Probes]:
        """Try the user's functions on each traffic. Every worker does so first, and alike."""
        found = {}
        for traffic in self.study.scenario.traffic if self.study.functions else ():
            with self._on(traffic, 0):
                found[traffic] = self.experiment.probes(traffic)
        return found

    def check(self, traffic: str) -> None:
        """Let an agent refuse the system, or an environment a rollout's keywords, before a draw."""
        if traffic in self._checked:
            return
        with self._on(traffic, 0):
            if isinstance(self.policy, Rollout):
                with self.watchdog.limit(self.study.time_limit_s + FIRST_CALL_S):
                    self.experiment.with_traffic(traffic, 0, self._request(traffic).make)
            elif {"check", "payload"} <= set(dir(self.policy)):
                problem = "hopping" if self.policy.payload == "hopping" else "allocation"
                require_problem("it", problem, self.study.scenario)
                self._check_agent(self.experiment.snapshot(traffic, 0))
        self._checked.add(traffic)

    def warm_up(self, traffic: str, index: int) -> None:
        """Make two untimed decisions, so that imports and compilation do not count later.

        The policy is `repeatable` if the two are the same.
        """
        first = self._trial_answer(traffic, index, FIRST_CALL_S)
        second = self._trial_answer(traffic, index, grace_s=0.0)
        self.repeatable = self._are_same(first, second)
        if self.study.settings.steps is None and self.source.origin:
            self._as_warmed_up = PolicyState(self.policy)

    def measure(self, traffic: str, index: int) -> dict[str, Any]:
        """Return the record of a draw, or raise `PolicyFault`.

        Each episode begins with the policy's state as it was loaded. So do single draws, unless
        they leave the state as the warm-up did: then that holds only what the policy sets up
        once, such as an open model, and setting it up again would count as decision time.
        """
        start = time.perf_counter()
        if self._as_warmed_up is None:
            self._as_loaded.restore()
        record = self._record(traffic, index)
        if self._as_warmed_up is not None and self._as_warmed_up.has_changed():
            self._as_warmed_up = None
            return self.measure(traffic, index)
        return record | {"seconds": time.perf_counter() - start}

    def environment_code(self, traffic: str) -> str:
        """Return a rollout's id and own keywords as code, and "" for any other policy."""
        if not isinstance(self.policy, Rollout):
            return ""
        env_id = f"sat_env:{self._request(traffic).env_id}"
        return ", ".join([repr(env_id), *keywords_as_code(self.policy)])

    @abc.abstractmethod
    def _scoresheet(self, traffic: str, index: int) -> Sheet:
        """Begin a draw or episode."""

    @abc.abstractmethod
    def _play(self, sheet: Sheet) -> None:
        """Ask the policy for each answer of a draw or episode, and enter it."""

    @abc.abstractmethod
    def _first_answer(self, traffic: str, index: int, grace_s: float) -> Any:
        """Return the policy's first answer on a draw, with `grace_s` added to the time limit."""

    @abc.abstractmethod
    def _are_same(self, first: Any, second: Any) -> bool:
        """Say whether two answers are the same decision."""

    @abc.abstractmethod
    def _environment(self) -> tuple[str, dict[str, Any]]:
        """Return a rollout's environment id, and the scenario's keywords for this problem."""

    @abc.abstractmethod
    def _check_agent(self, snapshot: Snapshot) -> None:
        """Call the policy's `check` for these users."""

    def _trial_answer(self, traffic: str, index: int, grace_s: float) -> Any:
        self._as_loaded.restore()
        self._seed_globals(index)
        with self._on(traffic, index):
            if isinstance(self.policy, Rollout):
                return self._first_answer_of_rollout(traffic, index)
            return self._first_answer(traffic, index, grace_s)

    def _record(self, traffic: str, index: int) -> dict[str, Any]:
        self._seed_globals(index)
        with self._on(traffic, index):
            sheet = self._scoresheet(traffic, index)
            if isinstance(self.policy, Rollout):
                self._roll_out(traffic, index, sheet.enter)
            else:
                self._play(sheet)
        return sheet.record()

    def _request(self, traffic: str) -> EnvRequest:
        scenario = self.study.scenario
        env_id, keywords = self._environment()
        shared = {"traffic": scenario.traffic[traffic], "system": scenario.system}
        keywords = shared | keywords | self.policy.keywords
        return EnvRequest(env_id, keywords, self.study.settings.steps)

    def _roll_out(self, traffic: str, index: int, enter: Callable[[Any, float], None]) -> None:
        referee = Referee(
            self._request(traffic),
            seed=self.study.settings.seed_of(index),
            enter=enter,
            drawing=functools.partial(self.experiment.with_traffic, traffic, index),
            watchdog=self.watchdog,
            limit_s=self.study.time_limit_s,
        )
        referee.run(self._ask)

    def _first_answer_of_rollout(self, traffic: str, index: int) -> Any:
        def stop(answer: Any, seconds: float) -> None:
            raise _FirstAnswer(answer)

        try:
            self._roll_out(traffic, index, stop)
        except _FirstAnswer as first:
            return first.args[0]

    @contextlib.contextmanager
    def _on(self, traffic: str, index: int) -> Iterator[None]:
        """Add the draw to a fault of the user's functions."""
        try:
            yield
        except FunctionError as error:
            place = Failure(self.name, traffic, index, str(error))
            raise FunctionFault.at(place, self.study.settings.unit) from error

    def _ask(self, seen: Snapshot | Queues | gymnasium.Env) -> Any:
        """Return the policy's answer. The caller sets the time limit."""
        try:
            return self.policy(seen)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if self.is_bound and type(error) is ValueError:
                raise  # The bound does not cover this scenario, which is the user's mistake.
            if isinstance(error, FunctionError) and self.study.scenario.observation is not None:
                raise  # An agent calls the observation function.
            cause = f"raised {type(error).__name__}: {error}".rstrip(": ")
            raise PolicyFault(cause + _other_problem(error)) from error

    def _seed_globals(self, index: int) -> None:
        seed_globals(self.study.settings.seed_of(index), torch=self.source.reference is None)


def _other_problem(error: BaseException) -> str:
    """Return a hint if a policy asked for an attribute that only another kind of input has."""
    if isinstance(error, AttributeError):
        if isinstance(error.obj, Snapshot | Queues) and hasattr(gymnasium.Env, error.name or ""):
            return "; a loop over an environment needs the decorator @baselines.rollout"
        if isinstance(error.obj, Queues) and error.name in Snapshot.__dataclass_fields__:
            return "; a hopping policy takes Queues, and their users are in queues.snapshot"
        if isinstance(error.obj, Snapshot) and error.name in (*dir(Queues), *Queues.__match_args__):
            return "; a policy that takes Queues needs --problem hopping"
    return ""
