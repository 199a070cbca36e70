"""How much memory this process can have, so that work that cannot fit is refused at its start."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_OWN_CONTROL_GROUPS = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Raise a `ValueError` if this process cannot have so much more memory.

    Other programs' memory is not counted, so the answer does not change with the machine's load.

    Args:
        needed_bytes: The least that the work is about to allocate.
        what: The work, as the subject of a sentence: "a batch of num_envs=1,000".
        remedy: What the user can do about it: "lower num_envs".
    """
    most_bytes, limit = min(_limits())
    if needed_bytes > most_bytes:
        raise ValueError(
            f"{what} needs at least {_in_words(needed_bytes)} of memory, but {limit} "
            f"{_in_words(most_bytes)}; {remedy}"
        )


def _limits() -> Iterator[tuple[int, str]]:
    """Yield each limit in bytes, with the words that introduce it."""
    with warnings.catch_warnings(action="ignore"):  # In some containers, psutil lacks swap's rates.
        swap_bytes = psutil.swap_memory().total
    yield psutil.virtual_memory().total + swap_bytes, "this machine has"
    for limit_bytes in _control_group_limits():
        yield limit_bytes + swap_bytes, "this container or job may use"
    if psutil.LINUX:  # Other systems do not enforce these.
        process = psutil.Process()
        used = process.memory_info()
        for resource, used_bytes, name in (
            (psutil.RLIMIT_AS, used.vms, "address space (ulimit -v)"),
            (psutil.RLIMIT_DATA, used.data, "data (ulimit -d)"),
        ):
            limit_bytes = process.rlimit(resource)[0]
            if limit_bytes != psutil.RLIM_INFINITY:
                yield max(limit_bytes - used_bytes, 0), f"the limit on this process's {name} leaves"


def _control_group_limits() -> Iterator[int]:
    """Yield the limits that Docker or a cluster's scheduler has set. psutil does not read them."""
    for file in _control_group_files():
        # A group without a limit has no such file, or the word "max" in it.
        with contextlib.suppress(OSError, ValueError):
            yield int(file.read_text())


def _control_group_files() -> Iterator[Path]:
    """Yield where Linux keeps the memory limits of this process's groups and of their parents."""
    try:
        lines = _OWN_CONTROL_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # cgroup v2
                yield _CONTROL_GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CONTROL_GROUPS / "memory" / folder / "memory.limit_in_bytes"


def _in_words(count_bytes: float) -> str:
    if count_bytes < 1e9:
        return f"{count_bytes / 1e6:,.0f} MB"
    return f"{count_bytes / 1e9:,.1f} GB"
