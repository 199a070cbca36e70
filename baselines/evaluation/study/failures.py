"""How the failure of a policy, or of a user's function, is recorded, raised and explained."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sat_env.seam.commands import DEFAULT_PROBLEM, Scenario

_REPLAY = "  Replay it with:\n    {}"


@dataclass(frozen=True)
class Failure:
    """A policy's failure on one draw.

    `cause` completes the sentence "the policy ...", and `where` holds frames of the stack,
    outermost first. `hung` is true if the policy exceeded the time limit. If the policy is a
    rollout, `environment` holds its id and own keywords, as code for `gymnasium.make`.
    """

    policy: str
    traffic: str
    draw: int
    cause: str
    where: tuple[str, ...] = ()
    hung: bool = False
    environment: str = ""

    def headline(self, unit: str, point: str = "") -> str:
        """Say what happened. In a sweep, `point` is a text such as "users=136"."""
        place = f"{unit} {self.draw} of {self.traffic}"
        if point:
            place += f" at {point}"
        return f"{self.policy} failed on {place}: it {self.cause}"

    def stops(self, traffic: str, policy: str) -> bool:
        """Say whether this failure ends a policy's work on a traffic.

        One missing draw already loses that traffic's mean. A hang ends the work on every traffic,
        since each could cost the whole time limit again.
        """
        return policy == self.policy and (self.hung or traffic == self.traffic)


class PolicyFault(Exception):
    """A policy misbehaved on a draw.

    The message completes the sentence "the policy ...". If the policy raised an exception, that
    is the `__cause__`.
    """


class FunctionFault(ValueError):
    """The user's traffic, reward or observation is faulty, which ends the run for every policy.

    `place` says what to replay, if the fault belongs to a draw. Its policy is not to blame.
    """

    place: Failure | None = None

    @classmethod
    def at(cls, place: Failure, unit: str) -> "FunctionFault":
        """Return the fault whose cause, a whole sentence, is that of `place`."""
        fault = cls(f"on {unit} {place.draw} of {place.traffic}, {place.cause}")
        fault.place = place
        return fault


class PolicyError(RuntimeError):
    """A policy failed during `compare`.

    A policy fails if it raises an exception, returns anything but a feasible `Allocation` or
    choice of cells, exceeds the time limit or ends its process. The other policies still finish.

    Args:
        *args: The message, as for any exception. For each failure it names the policy, the
            traffic, the draw and the cause, and gives Python code that repeats the failure.

    Attributes:
        results: The frame that `compare` would have returned, with the draws that did finish.

    Example:
        >>> import baselines
        >>> policies = {"even": "uniform", "broken": lambda snapshot: None}
        >>> try:
        ...     baselines.compare(policies, "hs", draws=2, jobs=1, progress=False)
        ... except baselines.PolicyError as error:
        ...     print(str(error).splitlines()[0])
        ...     print(error.results["policy"].tolist())
        broken failed on draw 0 of hs: it returned None, not a sat_env.Allocation
        ['even', 'even']
    """

    results: Any = None


def require_problem(policy: str, problem: str, scenario: Scenario) -> None:
    """Refuse a policy that is for another problem than the scenario's."""
    if problem == scenario.problem.name:
        return
    fix = "add"
    named = problem
    if problem == DEFAULT_PROBLEM.name:
        fix = "leave out"
        named = scenario.problem.name
    raise ValueError(
        f"{policy} is a policy for the {problem} problem, but this run is of the "
        f"{scenario.problem.name} problem; {fix} --problem {named} (in compare, problem={named!r})"
    )


def explain(
    failures: Sequence[Failure], unit: str, replay: Callable[[Failure], str], point: str = ""
) -> str:
    """Describe each failure, with the command or code that `replay` gives to repeat it."""
    lines = []
    for failure in failures:
        lines.append(failure.headline(unit, point))
        lines += [f"    {frame}" for frame in failure.where]
        lines.append(_REPLAY.format(replay(failure)))
    return "\n".join(lines)


@contextlib.contextmanager
def replay_added(replay: Callable[[Failure], str]) -> Iterator[None]:
    """Add the command or code that repeats it to a `FunctionFault` that the block raises."""
    try:
        yield
    except FunctionFault as fault:
        if fault.place is not None:
            fault.args = (f"{fault}\n{_REPLAY.format(replay(fault.place))}",)
        raise
