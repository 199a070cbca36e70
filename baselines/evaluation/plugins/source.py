"""A policy in a form that can travel to a worker and be recognised in a saved run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class PolicySource:
    """Where a policy comes from. Holding one runs none of the policy's code.

    Attributes:
        load: Returns the policy. It can be pickled.
        fingerprint: Changes whenever the policy's own code does.
        namespace: The folder from which the policy imports. Policies of different namespaces
            never share a process, since each may have its own `helper.py`.
        reference: The name of the built-in policy that this is, if it is one.
        origin: Identifies the user's code behind the policy, if there is any. Such code may read
            data files that the fingerprint does not cover, so its reads are watched.
    """

    load: Callable[[], Callable[..., Any]]
    fingerprint: str
    namespace: str = ""
    reference: str | None = None
    origin: str | None = None
