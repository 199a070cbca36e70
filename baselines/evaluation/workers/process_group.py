"""A worker process together with the processes that its policies start. They end when it does."""

import os
import subprocess
import sys
import threading
from typing import Any

# The guard waits for a word from this process, or for the pipe to close because it was killed.
_GUARD = """
import os, signal, sys
os.read(0, 1)
try:
    os.killpg(int(sys.argv[1]), signal.SIGKILL)
except OSError:
    pass
"""


class ProcessGroup:
    """Ends the group of a process that leads its own session, once that process or ours has ended.

    Windows has no such groups, so there only the process itself is ended.
    """

    def __init__(self, leader: "subprocess.Popen[Any]") -> None:
        self.leader = leader
        self._guard = None
        if hasattr(os, "killpg"):
            command = [sys.executable, "-I", "-S", "-c", _GUARD, str(leader.pid)]
            self._guard = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
            )
        self._watcher = threading.Thread(target=self._end_with_leader, daemon=True)
        self._watcher.start()

    def kill(self) -> None:
        """Kill the process, and return when the rest of its group has been killed too."""
        self.leader.kill()
        self._watcher.join()

    def _end_with_leader(self) -> None:
        self.leader.wait()
        if self._guard is not None:
            self._guard.communicate(b"\n")
