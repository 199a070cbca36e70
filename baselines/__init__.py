"""Reference policies, lower bounds, and fair comparisons between policies."""

import importlib
from typing import TYPE_CHECKING, Any

from sat_env.seam.packages import moved, share_name, users_folders

if TYPE_CHECKING:
    from baselines.evaluation.compare import compare
    from baselines.evaluation.plugins.registry import policy
    from baselines.evaluation.plugins.rollout import rollout
    from baselines.evaluation.study.failures import PolicyError
    from baselines.policies.lower_bound import lower_bound

__all__ = ["PolicyError", "compare", "lower_bound", "policy", "rollout"]

# Imported on first use: a worker that runs one heuristic should not wait for every solver.
_HOMES = {
    "PolicyError": "baselines.evaluation.study.failures",
    "compare": "baselines.evaluation.compare",
    "lower_bound": "baselines.policies.lower_bound",
    "policy": "baselines.evaluation.plugins.registry",
    "rollout": "baselines.evaluation.plugins.rollout",
}

# Users' pickles from the first release name these modules by their old paths.
_MOVED = {
    "study.failures": "evaluation.study.failures",
    "policies.beams": "policies.paper.cell_model",
    "policies.optimised": "policies.optimisers",
} | {f"policies.{n}": f"policies.paper.{n}" for n in ("bandwidth", "genetic", "mapping", "power")}

share_name(__name__)
for _old, _new in _MOVED.items():
    moved(f"baselines.{_old}", f"baselines.{_new}")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        hidden = [path for f in users_folders(__name__) for path in f.glob("__init__.py")]
        clash = f"; sat-env's package hides your {hidden[0]}, so rename yours" if hidden else ""
        raise AttributeError(f"module 'baselines' has no attribute {name!r}{clash}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
