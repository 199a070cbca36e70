"""How much memory and how many cores this process can have, within a container's limits too."""

import contextlib
import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_PROCESS_CONTROL_GROUPS = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


class _Limit(NamedTuple):
    size_bytes: int
    wording: str  # What a message says before the size, such as "this machine has".


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Raise a `ValueError` if this process cannot have so much more memory.

    Other programs' memory is not counted, so the answer does not change with the machine's load.

    Args:
        needed_bytes: The least that the work is about to allocate.
        what: The work, as the subject of a sentence: "a batch of num_envs=1,000".
        remedy: What the user can do about it: "lower num_envs".
    """
    limit = min(_limits())
    if needed_bytes > limit.size_bytes:
        raise ValueError(
            f"{what} needs at least {_in_words(needed_bytes)} of memory, but {limit.wording} "
            f"{_in_words(limit.size_bytes)}; {remedy}"
        )


def usable_cores() -> int:
    """Return how many cores this process may keep busy."""
    has_affinity = hasattr(os, "sched_getaffinity")
    counts = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for file in _control_group_files("cpu", "cpu.max", "cpu.cfs_quota_us"):
        # A group without a limit has no such file, or "max" or -1 in it.
        with contextlib.suppress(OSError, ValueError):
            quota_us, *rest = file.read_text().split()
            period_us = rest[0] if rest else file.with_name("cpu.cfs_period_us").read_text()
            if int(quota_us) > 0:
                counts.append(math.ceil(int(quota_us) / int(period_us)))
    return min(counts)


def _limits() -> Iterator[_Limit]:
    with warnings.catch_warnings(action="ignore"):  # In some containers, psutil lacks swap's rates.
        swap_bytes = psutil.swap_memory().total
    yield _Limit(psutil.virtual_memory().total + swap_bytes, "this machine has")

    # Docker and clusters' schedulers set limits on control groups, which psutil does not read.
    for file in _control_group_files("memory", "memory.max", "memory.limit_in_bytes"):
        # A group without a limit has no such file, or the word "max" in it.
        with contextlib.suppress(OSError, ValueError):
            yield _Limit(int(file.read_text()) + swap_bytes, "this container or job may use")

    if psutil.LINUX:  # Other systems do not enforce these.
        used = psutil.Process().memory_info()
        yield from _resource_limit(psutil.RLIMIT_AS, used.vms, "address space (ulimit -v)")
        yield from _resource_limit(psutil.RLIMIT_DATA, used.data, "data (ulimit -d)")


def _resource_limit(resource: int, used_bytes: int, name: str) -> Iterator[_Limit]:
    """Yield what is left under one of this process's resource limits, if that limit is set."""
    soft_limit, _ = psutil.Process().rlimit(resource)
    if soft_limit != psutil.RLIM_INFINITY:
        left_bytes = max(soft_limit - used_bytes, 0)
        yield _Limit(left_bytes, f"the limit on this process's {name} leaves")


def _control_group_files(controller: str, name_v2: str, name_v1: str) -> Iterator[Path]:
    """Yield where Linux keeps a limit of this process's groups and of their parents."""
    try:
        lines = _PROCESS_CONTROL_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # cgroup v2
                yield _CONTROL_GROUPS / folder / name_v2
            elif controller in controllers.split(","):
                yield _CONTROL_GROUPS / controller / folder / name_v1


def _in_words(count_bytes: float) -> str:
    if count_bytes < 1e9:
        return f"{count_bytes / 1e6:,.0f} MB"
    return f"{count_bytes / 1e9:,.1f} GB"
