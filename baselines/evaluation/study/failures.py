"""What went wrong with a policy, and how to see it again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Failure:
    """`cause` completes "the policy ..."; `where` holds the lines of a stack, outermost first."""

    policy: str
    traffic: str
    draw: int
    cause: str
    where: tuple[str, ...] = ()
    hung: bool = False

    def headline(self, unit: str) -> str:
        return f"{self.policy} failed on {unit} {self.draw} of {self.traffic}: it {self.cause}"


class PolicyError(RuntimeError):
    """A policy failed during `compare`. `results` is the frame of the draws that did finish."""

    results: Any = None


def explain(failures: Sequence[Failure], unit: str, replay: Callable[[Failure], str]) -> str:
    blocks = []
    for failure in failures:
        lines = [failure.headline(unit), *(f"    {line}" for line in failure.where)]
        lines += ["  Replay it with:", f"    {replay(failure)}"]
        blocks.append("\n".join(lines))
    return "\n".join(blocks)
