"""A policy in a form that can travel to a worker and be recognised in a saved run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class PolicySource:
    """`load` is picklable and returns the policy; `fingerprint` changes with its own code.

    Policies of different `namespace` never share a process, since each may bring its own
    `helper.py`. `reference` is the name of the built-in policy that this is, if it is one.
    `origin` names the user's code behind it, which may read files that the fingerprint lacks.
    """

    load: Callable[[], Callable[..., Any]]
    fingerprint: str
    namespace: str = ""
    reference: str | None = None
    origin: str | None = None
