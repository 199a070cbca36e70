"""Run a user's own loop, and score each action that reaches the bare environment.

The loop gets a real environment. Each of its actions is also decoded and entered on a scoresheet,
which scores it as it would any policy's answer. So no wrapper can change the score.
"""

import dataclasses
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import gymnasium
from gymnasium.envs.registration import load_env_creator

from baselines.evaluation.measuring.watchdog import FIRST_CALL_S, Watchdog
from baselines.evaluation.study.failures import PolicyFault
from sat_env.seam.commands import PROBLEMS

# A wrapper that resets until it likes the users would never stop, as they are always the same.
MAX_RESETS = 1000

_SCENARIO = ("traffic", "system", "dynamics")
_ONE_ENVIRONMENT = (
    "a rollout's environment cannot be copied or sent to another process, since only its own "
    "steps are scored; use it as it is, or in a vector environment of one in this process"
)


@dataclass(frozen=True)
class EnvRequest:
    """The environment that a rollout gets: its id, its keywords and the length of an episode."""

    env_id: str
    keywords: dict[str, Any]
    steps: int | None

    def make(self) -> Any:
        spec = gymnasium.spec(self.env_id)
        env = _refereed(str(spec.entry_point))(**self.keywords)
        env.spec = dataclasses.replace(spec, kwargs=self.keywords, max_episode_steps=self.steps)
        return env


class Interrupted(BaseException):
    """Leaves the user's loop. It is no `Exception`, so that the loop does not catch it."""


class Referee:
    """Stands between one call of a loop and its environment: it times, checks and scores.

    Args:
        request: The environment to hand over.
        seed: The seed of the draw.
        enter: Is given each decoded action and the seconds that it took.
        drawing: Makes a call that may run the user's traffic function, as the evaluation does.
        watchdog: Limits and measures the time between the loop's calls of the environment.
        limit_s: The limit on that time. It is a little longer while the loop sets itself up.
    """

    def __init__(
        self,
        request: EnvRequest,
        seed: int,
        enter: Callable[[Any, float], None],
        drawing: Callable[[Callable[[], Any]], Any],
        watchdog: Watchdog,
        limit_s: float,
    ) -> None:
        self._request = request
        self._seed = seed
        self._enter = enter
        self._drawing = drawing
        self._watchdog = watchdog
        self._limit_s = limit_s
        self._steps = request.steps or 1
        self._steps_taken = 0
        self._resets = 0
        self._process = os.getpid()
        self._deciding_since = 0.0
        self._ending: BaseException | None = None

    def run(self, call_loop: Callable[[Any], object]) -> None:
        """Call the loop. Raise what ended it early, even if the loop caught that."""
        env = self._drawing(self._request.make)
        env.action_space.seed(self._seed)
        env._referee = self
        try:
            self._start_clock()
            call_loop(env)
        except BaseException:
            if self._ending is None:
                raise
        finally:
            env.close()
        if self._ending is not None:
            raise self._ending
        if self._steps_taken < self._steps:
            noun = "step" if self._steps == 1 else "steps"
            raise PolicyFault(
                f"stopped early, after {self._steps_taken:,} of {self._steps:,} {noun}; "
                "step the environment that the loop is given "
                "until it is terminated or truncated"
            )

    def reset(self, reset: Callable[..., Any], options: dict[str, Any] | None) -> Any:
        """Begin the draw with the environment's own `reset`."""
        self._require_running()
        self._resets += 1
        if options:
            self._fail(f"gave reset the options {[*options]}, but the evaluation draws the users")
        if 0 < self._steps_taken < self._steps:
            self._fail(
                f"reset its environment in mid-episode, after {self._steps_taken:,} of "
                f"{self._steps:,} steps; an episode is played once, from start to end"
            )
        if self._resets > MAX_RESETS:
            self._fail(
                f"reset its environment more than {MAX_RESETS:,} times; every reset gives the "
                "same users"
            )
        try:
            self._watchdog.start(self._limit_s + FIRST_CALL_S)
            return self._drawing(functools.partial(reset, seed=self._seed))
        finally:
            self._start_clock()

    def step(self, step: Callable[[Any], Any], decode: Callable[[Any], Any], action: Any) -> Any:
        """Score an action, and then give it to the environment's own `step`."""
        self._require_running()
        if self._steps_taken == self._steps:
            self._fail(
                "stepped its environment after the end of the episode; a loop plays one episode, "
                "so make any trial steps or statistics on an environment of your own"
            )
        answer = decode(action)  # A bad action raises here, as it would in any environment.
        try:
            self._enter(answer, self._watchdog.clock() - self._deciding_since)
        except BaseException as error:
            self._end(error)
        self._steps_taken += 1
        try:
            self._start_clock()  # The environment may call the rollout's own functions.
            observation, reward, terminated, _, info = step(action)
        finally:
            self._start_clock()
        truncated = self._steps_taken == self._request.steps
        return observation, reward, terminated, truncated, info

    def _start_clock(self) -> None:
        """Begin the time that the loop has until it next calls the environment."""
        in_mid_episode = 0 < self._steps_taken < self._steps
        grace_s = 0.0 if in_mid_episode else FIRST_CALL_S
        self._watchdog.start(self._limit_s + grace_s)
        self._deciding_since = self._watchdog.clock()

    def _require_running(self) -> None:
        if os.getpid() != self._process:
            raise TypeError(_ONE_ENVIRONMENT)
        if self._ending is not None:
            raise Interrupted

    def _fail(self, cause: str) -> NoReturn:
        self._end(PolicyFault(cause))

    def _end(self, ending: BaseException) -> NoReturn:
        self._ending = ending
        raise Interrupted


class _Refereed:
    """Makes an environment report to a `Referee`.

    It is a base class and not a wrapper, since a loop could bypass a wrapper with `unwrapped`.
    """

    _referee: Referee

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self._referee.reset(super().reset, options)  # type: ignore[misc]

    def step(self, action: Any) -> Any:
        return self._referee.step(super().step, self.decode, action)  # type: ignore[misc, attr-defined]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SCENARIO or name in PROBLEMS:  # A problem's settings go by its name.
            raise AttributeError(f"a rollout cannot change the {name}, which every policy shares")
        super().__setattr__(name, value)

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise TypeError(_ONE_ENVIRONMENT)


@functools.cache
def _refereed(entry_point: str) -> Any:
    environment: Any = load_env_creator(entry_point)
    return type(environment.__name__, (_Refereed, environment), {})
