"""A scenario's traffic and reward as a worker runs them. Either may be a function of the user's.

Such a function gets the care that a policy does: a time limit, seeded global generators and a
watch on the files that it reads. It is also called twice each time. One that answers in two ways
is refused, since its results would depend on how the draws are shared among the workers.
"""

import contextlib
import functools
import operator
import random
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from baselines.evaluation.measuring.data_files import FUNCTIONS, DataFileWatch
from baselines.evaluation.measuring.watchdog import FIRST_CALL_S, Watchdog
from baselines.evaluation.study.study import Study, begin_episode, first_snapshot
from sat_env import Allocation, Episode, Outcome, Snapshot, score
from sat_env.seam.model import USER_FIELDS, FunctionError, UserFunction, observed, reward_of
from sat_env.seam.packages import digest

Value = TypeVar("Value")
Samples = dict[str, list[float]]
"""Numbers that must be the same in every worker. The key is the error to give if they differ."""


class GuardedScenario:
    """Draws a study's traffic and computes its reward. A function's fault is a `FunctionError`."""

    def __init__(self, study: Study, watchdog: Watchdog, watch: DataFileWatch) -> None:
        self._study = study
        self._scenario = study.scenario
        self._watchdog = watchdog
        self._watch = watch
        for function in study.functions:
            seed_globals(0)  # A file may draw random numbers as it is imported.
            with watch.following(FUNCTIONS):
                function.function  # noqa: B018  Reading this property loads the function.

    def snapshot(self, traffic: str, draw: int) -> Snapshot:
        """Return a draw's users, or the first ones of its episode."""
        study = self._study
        call = functools.partial(
            first_snapshot, self._scenario, study.problem, study.settings, traffic, draw
        )
        return self._repeatably(self._scenario.traffic[traffic], call, (draw,), _same_users)

    def episode(self, traffic: str, draw: int) -> Episode:
        """Begin an episode of moving traffic."""
        call = functools.partial(begin_episode, self._scenario, self._study.settings, traffic, draw)
        return self._repeatably(self._scenario.traffic[traffic], call, (draw,), _same_beginning)

    def with_traffic(self, traffic: str, draw: int, call: Callable[[], Value]) -> Value:
        """Return `call()`, in which an environment draws the users that `snapshot` does."""
        function = self._scenario.traffic[traffic]
        # Two environments cannot be compared, and `snapshot` checks that their users repeat.
        return self._repeatably(function, call, (draw,), same=lambda first, second: True)

    def reward(
        self, snapshot: Snapshot, allocation: Allocation, outcome: Outcome, draw: int, step: int
    ) -> float:
        reward = self._scenario.reward
        call = functools.partial(reward_of, reward, snapshot, allocation, outcome)
        return self._repeatably(reward, call, (draw, step), operator.eq)

    def samples(self, traffic: str) -> Samples:
        """Return checksums of what the user's functions give on a traffic's first draw.

        A function that drew unseeded random numbers as it was imported agrees with itself, but
        not with its copy in another worker.
        """
        scenario = self._scenario
        snapshot = self.snapshot(traffic, 0)
        samples: Samples = defaultdict(list)

        def add(function: UserFunction, values: np.ndarray | float) -> None:
            message = str(_unrepeatable(function, "in two workers"))
            samples[message].append(float(np.abs(values).sum()))

        source = scenario.traffic[traffic]
        if isinstance(source, UserFunction):
            for name in USER_FIELDS:
                add(source, getattr(snapshot, name))
        if isinstance(scenario.observation, UserFunction):
            call = functools.partial(observed, scenario.observation, snapshot)
            observation = self._repeatably(scenario.observation, call, (0,), np.array_equal)
            add(scenario.observation, observation)
        if isinstance(scenario.reward, UserFunction):
            uniform = Allocation([scenario.system.carriers_per_colour] * scenario.system.beams)
            outcome = score(snapshot, uniform)
            # No policy may ever choose this allocation, so the reward need not be defined for it.
            with contextlib.suppress(FunctionError):
                add(scenario.reward, self.reward(snapshot, uniform, outcome, draw=0, step=0))
        return samples

    def _repeatably(
        self,
        function: object,
        call: Callable[[], Value],
        moment: tuple[int, ...],
        same: Callable[[Value, Value], bool],
    ) -> Value:
        """Return `call()`. If it uses a function of the user's, call it twice and compare.

        Args:
            function: The traffic, reward or observation that `call` uses. It may be built in.
            call: Computes the value.
            moment: The draw, and perhaps the step. It seeds the global generators.
            same: Says whether two values agree.
        """
        if not isinstance(function, UserFunction):
            return call()
        # Each role has its own random numbers, or a random policy could foresee the traffic.
        key = f"{function.role} {self._study.settings.seed} {moment}"
        seed = int(digest(key), base=16)
        with _globals_restored(), self._watch.following(FUNCTIONS):
            first = self._seeded(call, seed)
            second = self._seeded(call, seed)
        if not same(first, second):
            raise _unrepeatable(function, "for the same arguments")
        return first

    def _seeded(self, call: Callable[[], Value], seed: int) -> Value:
        had_torch = "torch" in sys.modules
        seed_globals(seed)
        with self._watchdog.limit(self._study.time_limit_s + FIRST_CALL_S):
            value = call()
        if "torch" in sys.modules and not had_torch:
            # The call imported torch, so it drew from a generator that could not be seeded.
            return self._seeded(call, seed)
        return value


def seed_globals(seed: int, torch: bool = True) -> None:
    """Seed the global generators of Python, NumPy and torch, which users' code may draw from."""
    random.seed(seed)
    high_and_low_words = divmod(seed, 2**32)  # NumPy takes 32 bits at a time.
    np.random.seed(high_and_low_words)  # noqa: NPY002
    if torch and "torch" in sys.modules:
        sys.modules["torch"].default_generator.manual_seed(seed)


@contextlib.contextmanager
def _globals_restored() -> Iterator[None]:
    """Put the generators back after a block, so that it takes no random numbers from a policy."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if "torch" in sys.modules:
            generator = sys.modules["torch"].default_generator
            stack.callback(generator.set_state, generator.get_state())
        yield


def _unrepeatable(function: UserFunction, when: str) -> FunctionError:
    source = "the generator that it is given" if function.role == "traffic" else "np.random"
    return function.fault(
        f"gave different answers {when}, so its results cannot be repeated; keep no state between "
        f"calls, and take random numbers from {source}, not from a generator of its own"
    )


def _same_users(first: Snapshot, second: Snapshot) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in USER_FIELDS)


def _same_beginning(first: Episode, second: Episode) -> bool:
    return _same_users(first.snapshot, second.snapshot)
