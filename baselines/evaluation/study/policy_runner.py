"""What measuring a policy takes in either problem: loading it, asking it, and placing the blame."""

import abc
import contextlib
from collections.abc import Iterator
from typing import Any

from baselines.evaluation.plugins.registry import require_problem
from baselines.evaluation.study.experiment import Experiment, Probes
from baselines.evaluation.study.failures import Failure, FunctionFault
from baselines.evaluation.study.generators import seed_globals
from baselines.evaluation.study.inputs import InputWatch
from baselines.evaluation.study.study import Study
from baselines.evaluation.study.watchdog import Watchdog
from sat_env import Queues, Snapshot
from sat_env.seam.model import FunctionError


class PolicyFault(Exception):
    """A policy misbehaved on a draw.

    The message completes the sentence "the policy ...". If the policy raised an exception, that
    is the `__cause__`.
    """


class PolicyRunner(abc.ABC):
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

    def probes(self) -> dict[str, Probes]:
        """Try the user's functions on each traffic. Every worker does so first, and alike."""
        found = {}
        for traffic in self.study.scenario.traffic if self.study.functions else ():
            with self._on(traffic, 0):
                found[traffic] = self.experiment.probes(traffic)
        return found

    def check(self, traffic: str) -> None:
        """Let a policy that has an agent's `check` refuse the system before any draw is run."""
        if traffic not in self._checked and {"check", "payload"} <= set(dir(self.policy)):
            problem = "hopping" if self.policy.payload == "hopping" else "allocation"
            require_problem("it", problem, self.study.scenario)
            with self._on(traffic, 0):
                self._check_agent(self.experiment.snapshot(traffic, 0))
        self._checked.add(traffic)

    @abc.abstractmethod
    def warm_up(self, traffic: str, index: int) -> None:
        """Make two untimed decisions, so that imports and compilation do not count later.

        The policy is `repeatable` if the two are the same.
        """

    @abc.abstractmethod
    def measure(self, traffic: str, index: int) -> dict[str, Any]:
        """Return the record of a draw, or raise `PolicyFault`."""

    @abc.abstractmethod
    def _check_agent(self, snapshot: Snapshot) -> None:
        """Call the policy's `check` for these users."""

    @contextlib.contextmanager
    def _on(self, traffic: str, index: int) -> Iterator[None]:
        """Add the draw to a fault of the user's functions."""
        try:
            yield
        except FunctionError as error:
            place = Failure(self.name, traffic, index, str(error))
            raise FunctionFault.at(place, self.study.settings.unit) from error

    def _ask(self, seen: Snapshot | Queues) -> Any:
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
    """Return a hint if a policy asked for an attribute that only the other problem has."""
    if isinstance(error, AttributeError):
        if isinstance(error.obj, Queues) and error.name in Snapshot.__dataclass_fields__:
            return "; a hopping policy takes Queues, and their users are in queues.snapshot"
        if isinstance(error.obj, Snapshot) and error.name in (*dir(Queues), *Queues.__match_args__):
            return "; a policy that takes Queues needs --problem hopping"
    return ""
