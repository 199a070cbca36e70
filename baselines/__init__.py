"""Reference policies, lower bounds, and fair comparisons between policies."""

import importlib
from typing import TYPE_CHECKING, Any

from baselines.compat import redirect_moved_modules
from sat_env.seam.packages import share_name, users_folders

if TYPE_CHECKING:
    from baselines.evaluation.measuring.rollout import rollout
    from baselines.evaluation.request.compare import compare
    from baselines.evaluation.request.finding import policy
    from baselines.evaluation.study.failures import PolicyError
    from baselines.policies.optimisers import lower_bound

__all__ = ["PolicyError", "compare", "lower_bound", "policy", "rollout"]

# Imported on first use: a worker that runs one heuristic should not wait for every solver.
_HOMES = {
    "PolicyError": "baselines.evaluation.study.failures",
    "compare": "baselines.evaluation.request.compare",
    "lower_bound": "baselines.policies.optimisers",
    "policy": "baselines.evaluation.request.finding",
    "rollout": "baselines.evaluation.measuring.rollout",
}

share_name(__name__)
redirect_moved_modules()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    message = f"module 'baselines' has no attribute {name!r}"
    hidden = [path for folder in users_folders(__name__) for path in folder.glob("__init__.py")]
    if hidden:
        message += f"; sat-env's package hides your {hidden[0]}, so rename yours"
    raise AttributeError(message)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
