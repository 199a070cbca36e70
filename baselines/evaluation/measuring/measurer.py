"""Load one policy, and run it on draws of any problem. This is where a policy is called."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from baselines.evaluation.measuring.data_files import DataFileWatch
from baselines.evaluation.measuring.guarded_scenario import GuardedScenario, Samples, seed_globals
from baselines.evaluation.measuring.loaded_policy import LoadedPolicy
from baselines.evaluation.measuring.referee import EnvRequest, Referee
from baselines.evaluation.measuring.rollout import Rollout
from baselines.evaluation.measuring.watchdog import FIRST_CALL_S, Watchdog
from baselines.evaluation.study.failures import Failure, FunctionFault, PolicyFault, require_problem
from baselines.evaluation.study.problem import Scoresheet
from baselines.evaluation.study.records import Record
from baselines.evaluation.study.study import Study
from sat_env.seam.commands import DEFAULT_PROBLEM, PROBLEMS
from sat_env.seam.model import FunctionError

Enter = Callable[[Any, float], None]


@dataclass
class Draw:
    """One draw or episode of one policy, from which a problem begins a scoresheet.

    Attributes:
        study: The whole comparison.
        policy_name: The name of the policy, or of the bound.
        traffic: The label of the traffic.
        index: The number of the draw.
        steps: How many answers will be asked for.
        guarded: Gives the users and the reward.
        watchdog: Holds the time limit. A scoresheet lifts it before any slow scoring.
        decide: Returns the answer to the scoresheet's `policy_input`. The scoresheet may replace
            it for a built-in yardstick, which needs to see more than a policy does.
    """

    study: Study
    policy_name: str
    traffic: str
    index: int
    steps: int
    guarded: GuardedScenario
    watchdog: Watchdog
    decide: Callable[[Any], Any]

    @property
    def seed(self) -> int:
        return self.study.settings.seed_of(self.index)


class _FirstAnswer(Exception):
    """Ends a warm-up. Its argument is the policy's first answer."""


class Measurer:
    """Runs one of a study's policies, or its bound.

    A record depends only on the traffic and the draw's number, not on what was measured before.
    The methods raise `PolicyFault` where the policy is to blame, and `FunctionFault` where the
    user's traffic, reward or observation is.

    Attributes:
        source: Where the policy comes from.
        policy: The loaded policy.
        repeatable: Whether the warm-up gave the same answer twice. It is None before that.
    """

    def __init__(
        self, study: Study, name: str, watchdog: Watchdog, watch: DataFileWatch | None = None
    ) -> None:
        self.source = study.sources[name]
        self.repeatable: bool | None = None
        self._study = study
        self._name = name
        self._watchdog = watchdog
        self._guarded = GuardedScenario(study, watchdog, watch or DataFileWatch())
        self.policy = LoadedPolicy(self.source, watchdog, steps=study.settings.steps or 1)
        self._checked_traffic: set[str] = set()

    def function_samples(self) -> dict[str, Samples]:
        """Try the user's functions on each traffic. Every worker does so first, and alike."""
        samples = {}
        if self._study.functions:
            for traffic in self._study.scenario.traffic:
                with self._blaming_functions(traffic, 0):
                    samples[traffic] = self._guarded.samples(traffic)
        return samples

    def check(self, traffic: str) -> None:
        """Let an agent refuse the system, or an environment a rollout's keywords, before a draw."""
        if traffic in self._checked_traffic:
            return
        with self._blaming_functions(traffic, 0):
            if isinstance(self.policy.function, Rollout):
                with self._watchdog.limit(self._study.time_limit_s + FIRST_CALL_S):
                    self._guarded.with_traffic(traffic, 0, self._env_request(traffic).make)
            elif {"check", "payload"} <= set(dir(self.policy.function)):
                self._check_agent(traffic)
        self._checked_traffic.add(traffic)

    def warm_up(self, traffic: str, index: int) -> None:
        """Make two untimed decisions, so that imports and compilation do not count later."""
        first = self._first_answer(traffic, index, grace_s=FIRST_CALL_S)
        second = self._first_answer(traffic, index, grace_s=0.0)
        if not _are_same(first, second) and self.source.origin:
            # It may only have remembered the first call, which loading it afresh undoes.
            self.policy.load_afresh()
            second = self._first_answer(traffic, index, grace_s=FIRST_CALL_S)
            self.policy.has_hidden_state = _are_same(first, second)
        self.repeatable = _are_same(first, second)

    def measure(self, traffic: str, index: int) -> Record:
        """Return the record of a draw."""
        start = time.perf_counter()
        record = self.policy.record_of(functools.partial(self._run, traffic, index))
        return record | {"seconds": time.perf_counter() - start}

    def environment_code(self, traffic: str) -> str:
        """Return a rollout's id and its own keywords as code, and "" for any other policy."""
        if not isinstance(self.policy.function, Rollout):
            return ""
        env_id = f"sat_env:{self._env_request(traffic).env_id}"
        return ", ".join([repr(env_id), *self.policy.function.keywords_as_code()])

    def _run(self, traffic: str, index: int, grace_s: float) -> Record:
        with self._begun(traffic, index, self._study.settings.steps or 1) as (draw, sheet):
            self._play(draw, sheet, sheet.enter, grace_s)
        return {"draw": index, "seed": draw.seed} | sheet.record()

    @contextlib.contextmanager
    def _begun(self, traffic: str, index: int, steps: int) -> Iterator[tuple[Draw, Scoresheet]]:
        draw = Draw(
            self._study,
            policy_name=self._name,
            traffic=traffic,
            index=index,
            steps=steps,
            guarded=self._guarded,
            watchdog=self._watchdog,
            decide=self._call_policy,
        )
        # The built-in policies take no random numbers from torch, whose seeding is slow.
        seed_globals(draw.seed, torch=self.source.reference is None)
        try:
            with self._blaming_functions(traffic, index):
                yield draw, self._study.problem.begin(draw)
        finally:
            self._watchdog.relax()

    def _play(self, draw: Draw, sheet: Scoresheet, enter: Enter, grace_s: float) -> None:
        """Get each answer of a draw from the policy, and give it to `enter` with its time.

        The first answer may take `grace_s` more than the time limit.
        """
        if isinstance(self.policy.function, Rollout):
            self._referee(draw, enter).run(self._call_policy)
            return
        watchdog = self._watchdog
        limit_s = self._study.time_limit_s
        for step in range(draw.steps):
            shown = sheet.policy_input()
            watchdog.start(limit_s + grace_s if step == 0 else limit_s)
            start = watchdog.clock()
            try:
                answer = draw.decide(shown)
                enter(answer, watchdog.clock() - start)
            except PolicyFault as fault:
                if self._study.settings.steps is None:
                    raise
                moment = self._study.scorecard.moment.format(step)
                raise PolicyFault(f"{fault} ({moment})") from fault.__cause__

    def _call_policy(self, shown: object) -> Any:
        try:
            return self.policy.function(shown)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            is_bound = self._name == self._study.selection.bound_name
            if is_bound and type(error) is ValueError:
                raise  # The bound does not cover this scenario, which is the user's mistake.
            if isinstance(error, FunctionError) and self._study.scenario.observation is not None:
                raise  # An agent calls the observation function.
            cause = f"raised {type(error).__name__}: {error}".rstrip(": ")
            advice = [*self._study.problem.explain_error(error), *_missing_decorator(error, shown)]
            raise PolicyFault("; ".join([cause, *advice])) from error

    def _first_answer(self, traffic: str, index: int, grace_s: float) -> Any:
        def stop(answer: object, seconds: float) -> None:
            raise _FirstAnswer(answer)

        try:
            with self._begun(traffic, index, steps=1) as (draw, sheet):
                self._play(draw, sheet, stop, grace_s)
        except _FirstAnswer as first:
            return first.args[0]

    def _check_agent(self, traffic: str) -> None:
        scenario = self._study.scenario
        # An agent for any but the default problem has that problem's name as its payload.
        problem = PROBLEMS.get(self.policy.function.payload, DEFAULT_PROBLEM)
        require_problem("it", problem.name, scenario)
        self._study.problem.check_agent(
            self.policy.function, scenario, self._guarded.snapshot(traffic, 0)
        )

    def _env_request(self, traffic: str) -> EnvRequest:
        study = self._study
        if study.problem.environment is None:
            raise ValueError(f"{study.scenario.problem.title} has no environment for a rollout")
        choice = study.problem.environment(study, self.policy.function.grid)
        keywords = {"traffic": study.scenario.traffic[traffic], "system": study.scenario.system}
        keywords |= choice.keywords
        keywords |= self.policy.function.keywords
        return EnvRequest(choice.env_id, keywords, study.settings.steps)

    def _referee(self, draw: Draw, enter: Enter) -> Referee:
        return Referee(
            self._env_request(draw.traffic),
            seed=draw.seed,
            enter=enter,
            drawing=functools.partial(self._guarded.with_traffic, draw.traffic, draw.index),
            watchdog=self._watchdog,
            limit_s=self._study.time_limit_s,
        )

    @contextlib.contextmanager
    def _blaming_functions(self, traffic: str, index: int) -> Iterator[None]:
        """Add the draw to a fault of the user's traffic, reward or observation."""
        try:
            yield
        except FunctionError as error:
            place = Failure(self._name, traffic, index, str(error))
            raise FunctionFault.at(place, self._study.settings.unit) from error


def _are_same(first: Any, second: Any) -> bool:
    """Compare two answers, which are arrays, numbers, or dataclasses of those."""
    if dataclasses.is_dataclass(first) and type(first) is type(second):
        names = [field.name for field in dataclasses.fields(first)]
        return all(_are_same(getattr(first, name), getattr(second, name)) for name in names)
    try:
        return np.array_equal(first, second)
    except (TypeError, ValueError, RuntimeError):
        return True  # Neither is a valid answer, which the scoresheet will say.


def _missing_decorator(error: BaseException, shown: object) -> Iterator[str]:
    """Give advice to a policy that took what it was shown for an environment."""
    is_about_input = isinstance(error, AttributeError) and error.obj is shown
    if is_about_input and hasattr(gymnasium.Env, getattr(error, "name", None) or ""):
        yield "a loop over an environment needs the decorator @baselines.rollout"
