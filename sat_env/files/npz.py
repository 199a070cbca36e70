"""Named arrays in a versioned `.npz` file. Nothing is pickled, so reading one runs no code."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import read_array

from sat_env.files import atomic
from sat_env.model import checks


def write(path: Path, version: int, arrays: Mapping[str, Any]) -> None:
    with atomic.replacing(path) as file:
        np.savez(file, version=version, **arrays)


def read(path: Path, newest_version: int, max_bytes: float = np.inf) -> dict[str, np.ndarray]:
    """Return a file's arrays. Refuse it unread if they would take more than `max_bytes`."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > max_bytes:
            raise ValueError(f"it holds more than the limit of {max_bytes / 1e9:g} GB")
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = read_array(member, allow_pickle=False)
                member.read()  # Its checksum is compared only at the end.
    checks.format_version(arrays.pop("version").item(), newest_version)
    return arrays
