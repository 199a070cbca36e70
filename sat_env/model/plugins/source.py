"""A function in a form that can travel to a worker and be recognised in a saved run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol


class Values(Protocol):
    """Values in the user's modules. `left_behind` names those that cannot be sent to a worker."""

    @property
    def left_behind(self) -> list[str]: ...

    def restore(self) -> None:
        """Set the values in this process, if it is not the one that they came from."""


@dataclass(frozen=True)
class FunctionSource:
    """Where a function, such as a policy, comes from. Holding one runs none of its code.

    Attributes:
        load: Returns the function. It can be pickled.
        fingerprint: Changes whenever the function's own code does.
        namespace: The folder from which the function imports. Policies of different namespaces
            never share a process, so that each can have its modules under their real names.
        reference: The name of the built-in policy that this is, if it is one.
        origin: Identifies the user's code behind the function, if there is any. Such code may
            read data files that the fingerprint does not cover, so a policy's reads are watched.
        values: What the user's modules held when the function was captured. A worker restores
            them before it loads the function.
    """

    load: Callable[[], Callable[..., Any]]
    fingerprint: str
    namespace: str = ""
    reference: str | None = None
    origin: str | None = None
    values: Values | None = None
