"""A session is one command's work on a study. A run that was resumed has several."""

import datetime
import platform
from typing import Any

import joblib

from sat_env.seam.commands import library_versions


def describe_session(command: str) -> dict[str, Any]:
    """Return when, where and with which libraries a command starts its work."""
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "command": command,
        "machine": f"{platform.system()} {platform.machine()}, {joblib.cpu_count()} cores",
        "libraries": library_versions(),
    }
