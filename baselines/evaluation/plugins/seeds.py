"""Several trainings of one method, such as `runs/ppo-*`, which share a row of the tables.

Each seed is measured and stored as a policy of its own, under the name that `seed_name` gives it.
"""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from baselines.evaluation.plugins.registry import exists

_WILDCARD = re.compile(r"[*?]|\[.+\]")


def seed_name(policy: str, label: str) -> str:
    return f"{policy} [{label}]"


def expand(named: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, tuple[str, ...]]]:
    """Return the single policies by name, and the seeds' labels of each pattern or list."""
    singles, labels = {}, {}
    for name, policy in named.items():
        if (seeds := _seeds_of(policy)) is None:
            singles[name] = policy
        else:
            labels[name] = tuple(seeds)
            singles |= {seed_name(name, label): one for label, one in seeds.items()}
    return singles, labels


def _seeds_of(policy: Any) -> dict[str, Any] | None:
    """Return the seeds that a policy stands for, by label, or None if it is a single one."""
    if isinstance(policy, list | tuple):
        if not policy:
            raise ValueError("a policy's list of seeds is empty; give at least one agent")
        return {str(place): one for place, one in enumerate(policy)}
    if callable(policy) or not _WILDCARD.search(text := os.fspath(policy)) or exists(text):
        return None
    return _matches(text)


def _matches(pattern: str) -> dict[str, str]:
    """Label each match by its path from the first wildcard on, which other matches cannot alter."""
    parts = Path(pattern).parts
    fixed = Path()
    for part in parts:  # A folder that really is called "runs [old]" is not a pattern.
        if _WILDCARD.search(part) and not exists(fixed / part):
            break
        fixed /= part
    root, rest = fixed.expanduser(), Path(*parts[len(fixed.parts) :])
    found = [Path(match) for match in glob.glob(str(rest), root_dir=root)]  # noqa: PTH207
    agents = [path for path in found if (root / path).is_dir() or path.suffix.lower() == ".zip"]
    if not agents:
        raise ValueError(
            f"no training run's folder or .zip file matches {pattern!r}: looked in "
            f"{root.absolute()}"
        )
    return {path.as_posix(): str(root / path) for path in sorted(agents, key=_in_number_order)}


def _in_number_order(path: Path) -> str:
    """Sort ppo-2 before ppo-10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), path.as_posix())
