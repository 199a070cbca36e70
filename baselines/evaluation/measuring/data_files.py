"""The data files that a user's policy or function reads, such as a model's weights.

Their digests are stored with the results, so that a saved run notices when one has changed.
"""

import contextlib
import hashlib
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from sat_env.seam.packages import COPY_PREFIX, is_installed

FUNCTIONS = "functions"
"""The origin of what the traffic, reward and observation read. Every policy depends on that."""

# These are not data: code and the copies sent to a worker have their own fingerprints, and system
# files describe the machine.
_CODE = (".py", ".pyc", ".nbi", ".nbc")
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/")
_DIGEST_DIGITS = 16


class DataFileWatch:
    """Records which files this process opens, under the `origin` of the policy that is running."""

    def __init__(self) -> None:
        self.origin: str | None = None
        self._read: dict[str, set[str]] = defaultdict(set)
        self._written: set[str] = set()
        self._reported: dict[str, set[str]] = defaultdict(set)
        self._listening = False

    def follow(self, origin: str | None) -> None:
        """Attribute the files that are opened from now on to this origin. None ignores them."""
        self.origin = origin
        if origin is not None and not self._listening:
            sys.addaudithook(self._hear)
            self._listening = True

    @contextlib.contextmanager
    def following(self, origin: str | None) -> Iterator[None]:
        """Follow another origin during a block."""
        before = self.origin
        self.follow(origin)
        try:
            yield
        finally:
            self.origin = before

    def has_unreported(self, policy: str) -> bool:
        """Say whether `newly_read` has any file to look at."""
        origins = [FUNCTIONS] if self.origin is None else [FUNCTIONS, self.origin]
        return not all(self._read[origin] <= self._reported[policy] for origin in origins)

    def forget(self, policy: str) -> None:
        """Report a policy's files again, since the records that named them were not kept."""
        self._reported.pop(policy, None)

    def newly_read(self, policy: str) -> dict[str, str | None]:
        """Return the digests of the files that have not yet been reported for this policy.

        They are those that the policy has read, and those that the scenario's functions have.
        """
        read_by_policy = set() if self.origin is None else self._read[self.origin]
        paths = (read_by_policy | self._read[FUNCTIONS]) - self._reported[policy]
        self._reported[policy] |= paths
        # A file that the policy writes itself, such as a cache, is not one of its inputs.
        data = [path for path in paths - self._written if _is_data(path)]
        return self.digests(map(_portable, sorted(data)))

    def digests(self, paths: Iterable[str]) -> dict[str, str | None]:
        """Return the digest of each file's content now; None for one that cannot be read."""
        with self.following(None):
            return {path: _digest(path) for path in paths}

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Record a file as it is opened. Python calls this for every audit event."""
        if event != "open" or self.origin is None:
            return
        file, _, flags = arguments
        if isinstance(file, int):  # A descriptor, whose file was opened earlier.
            return
        path = os.path.abspath(os.fsdecode(file))  # noqa: PTH100
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._written.add(path)
        else:
            self._read[self.origin].add(path)


def _is_data(path: str) -> bool:
    if path.endswith(_CODE) or path.startswith(_SYSTEM) or COPY_PREFIX in path:
        return False
    return Path(path).is_file() and not is_installed(Path(path))


def _portable(path: str) -> str:
    """Make a path within the working folder relative, so that the folder can be moved."""
    below = Path(path).is_relative_to(Path.cwd())
    return Path(path).relative_to(Path.cwd()).as_posix() if below else path


def _digest(path: str) -> str | None:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_DIGITS]
    except OSError:
        return None
