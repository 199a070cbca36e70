"""Reference policies, lower bounds, and fair comparisons between policies."""

import importlib
from typing import TYPE_CHECKING, Any

from sat_env.namesakes import share_name, users_folders

if TYPE_CHECKING:
    from baselines.bounds import lower_bound
    from baselines.registry import policy
    from baselines.study.failures import PolicyError
    from baselines.study.python import compare

__all__ = ["PolicyError", "compare", "lower_bound", "policy"]

# Imported on first use: a worker that runs one heuristic should not wait for every solver.
_HOMES = {
    "PolicyError": "baselines.study.failures",
    "compare": "baselines.study.python",
    "lower_bound": "baselines.bounds",
    "policy": "baselines.registry",
}

share_name(__name__)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        hidden = [path for f in users_folders(__name__) for path in f.glob("__init__.py")]
        clash = f"; sat-env's package hides your {hidden[0]}, so rename yours" if hidden else ""
        raise AttributeError(f"module 'baselines' has no attribute {name!r}{clash}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
