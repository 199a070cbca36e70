"""What a reader needs to know of the machine and the software behind some results."""

import datetime
import platform
from typing import Any

import joblib

from sat_env.seam.commands import library_versions


def describe_session(command: str) -> dict[str, Any]:
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "command": command,
        "machine": f"{platform.system()} {platform.machine()}, {joblib.cpu_count()} cores",
        "libraries": library_versions(),
    }
