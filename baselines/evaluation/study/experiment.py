"""The traffic and the reward as a worker runs them. Either may be a function of the user's.

Such a function gets the care that a policy does: a time limit, seeded global generators and a
watch on the files that it reads. It is also called twice each time. One that answers in two ways
is refused, since its results would depend on how the draws are shared among the workers.
"""

import contextlib
import functools
import operator
import sys
from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from baselines.evaluation.study.generators import globals_restored, seed_globals
from baselines.evaluation.study.inputs import FUNCTIONS, InputWatch
from baselines.evaluation.study.study import Study, begin, first_snapshot
from baselines.evaluation.study.watchdog import FIRST_CALL_S, Watchdog
from sat_env import Allocation, Episode, Outcome, Snapshot, score
from sat_env.seam.model import USER_FIELDS, FunctionError, UserFunction, observed, reward_of
from sat_env.seam.packages import digest

Value = TypeVar("Value")
Probes = dict[str, list[float]]
"""Numbers that must be the same in every worker, by the message to give if they are not."""

_REMEDY = (
    "so its results cannot be repeated; keep no state between calls, and take random numbers "
    "from {source}, not from a generator of its own"
)


class Experiment:
    """Draws a study's traffic and computes its reward. A function's fault is a `FunctionError`."""

    def __init__(self, study: Study, watchdog: Watchdog, watch: InputWatch) -> None:
        self.study, self.watchdog, self.watch = study, watchdog, watch
        for function in study.functions:
            seed_globals(0)  # A file may draw random numbers as it is imported.
            with watch.following(FUNCTIONS):
                function.function  # noqa: B018

    def snapshot(self, traffic: str, draw: int) -> Snapshot:
        """Return a draw's users, or the first ones of its episode."""
        scenario, settings = self.study.scenario, self.study.settings
        call = functools.partial(first_snapshot, scenario, settings, traffic, draw)
        return self._repeatably(scenario.traffic[traffic], call, (draw,), _same_users)

    def episode(self, traffic: str, draw: int) -> Episode:
        scenario, settings = self.study.scenario, self.study.settings
        call = functools.partial(begin, scenario, settings, traffic, draw)
        return self._repeatably(
            scenario.traffic[traffic],
            call,
            (draw,),
            lambda a, b: _same_users(a.snapshot, b.snapshot),
        )

    def with_traffic(self, traffic: str, draw: int, call: Callable[[], Value]) -> Value:
        """Return `call()`, in which an environment draws the users that `snapshot` does."""
        function = self.study.scenario.traffic[traffic]
        return self._repeatably(function, call, (draw,), same=lambda *_: True)

    def reward(
        self, snapshot: Snapshot, allocation: Allocation, outcome: Outcome, draw: int, step: int
    ) -> float:
        reward = self.study.scenario.reward
        call = functools.partial(reward_of, reward, snapshot, allocation, outcome)
        return self._repeatably(reward, call, (draw, step), operator.eq)

    def probes(self, traffic: str) -> Probes:
        """Sum up what the functions make of a traffic's first draw.

        A function that drew unseeded random numbers as it was imported agrees with itself, but
        not with its copy in another worker.
        """
        scenario, snapshot = self.study.scenario, self.snapshot(traffic, 0)
        found: Probes = defaultdict(list)

        def add(function: UserFunction, *values: np.ndarray | float) -> None:
            message = str(_unrepeatable(function, "in two workers"))
            found[message] += [float(np.abs(value).sum()) for value in values]

        if isinstance(function := scenario.traffic[traffic], UserFunction):
            add(function, *(getattr(snapshot, name) for name in USER_FIELDS))
        if isinstance(function := scenario.observation, UserFunction):
            call = functools.partial(observed, function, snapshot)
            add(function, self._repeatably(function, call, (0,), np.array_equal))
        if isinstance(function := scenario.reward, UserFunction):
            uniform = Allocation([scenario.system.carriers_per_colour] * scenario.system.beams)
            # No policy may ever choose this allocation, so the reward need not be defined for it.
            with contextlib.suppress(FunctionError):
                add(function, self.reward(snapshot, uniform, score(snapshot, uniform), 0, 0))
        return found

    def _repeatably(
        self,
        function: object,
        call: Callable[[], Value],
        place: tuple[int, ...],
        same: Callable[[Value, Value], bool],
    ) -> Value:
        """Return `call()`, which uses `function`. `place` is the draw, and perhaps the step."""
        if not isinstance(function, UserFunction):
            return call()
        # Each role has its own random numbers, or a random policy could foresee the traffic.
        seed = int(digest(f"{function.role} {self.study.settings.seed} {place}"), 16)
        limit_s = self.study.time_limit_s + FIRST_CALL_S

        def seeded() -> Value:
            had_torch = "torch" in sys.modules
            seed_globals(seed)
            with self.watchdog.limit(limit_s):
                value = call()
            return value if had_torch or "torch" not in sys.modules else seeded()

        with globals_restored(), self.watch.following(FUNCTIONS):
            first, second = seeded(), seeded()
        if not same(first, second):
            raise _unrepeatable(function, "for the same arguments")
        return first


def _unrepeatable(function: UserFunction, where: str) -> FunctionError:
    source = "the generator that it is given" if function.role == "traffic" else "np.random"
    return function.fault(f"gave different answers {where}, {_REMEDY.format(source=source)}")


def _same_users(first: Snapshot, second: Snapshot) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in USER_FIELDS)
