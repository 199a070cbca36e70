"""A saved run's `run.json`: its format and version, and errors that name the file."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sat_env.seam.commands import atomic
from sat_env.seam.model import checks

FORMAT = "sat-env study"
VERSION = 2
MANIFEST = "run.json"

Manifest = Mapping[str, Any]


def write_manifest(folder: Path, content: Manifest) -> None:
    """Write a manifest in the oldest version that holds it, so that older releases can open it."""
    needs_second = "sweep" in content or "task" in content["selection"]
    manifest = {"format": FORMAT, "version": 2 if needs_second else 1, **content}
    atomic.write(folder / MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[dict[str, Any]]:
    """Yield a run's manifest. An error in the block is reported as a fault of that file."""
    path = folder / MANIFEST
    if not path.is_file():
        raise ValueError(f"{folder} has no {MANIFEST}; give the folder that --out wrote")
    try:
        manifest = json.loads(path.read_bytes())
        if manifest.get("format") != FORMAT:
            raise ValueError("it does not belong to an evaluation; choose another folder")
        checks.format_version(manifest["version"], VERSION)
        yield manifest
    except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged ({type(error).__name__}: {error}); restore it from a copy, "
            "or choose another folder"
        ) from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
