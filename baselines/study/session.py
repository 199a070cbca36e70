"""What a reader needs to know of the machine and the software behind some results."""

import contextlib
import datetime
import importlib.metadata
import platform
from typing import Any

import joblib

_LIBRARIES = (
    *("sat-env", "numpy", "scipy", "numba", "gymnasium", "cvxpy", "clarabel", "pyscipopt"),
    *("joblib", "distributed", "torch", "stable-baselines3"),
)


def describe_session(command: str) -> dict[str, Any]:
    libraries = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            libraries[name] = importlib.metadata.version(name)
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "command": command,
        "machine": f"{platform.system()} {platform.machine()}, {joblib.cpu_count()} cores",
        "libraries": libraries,
    }
