"""Named arrays in a versioned `.npz` file, and the limits on every zip archive of arrays.

Nothing is pickled, so reading an `.npz` file runs no code.
"""

import contextlib
import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from sat_env.files import atomic
from sat_env.files.reading import LimitError
from sat_env.model import checks
from sat_env.model.memory import require_memory

# Neither sat-env nor Stable-Baselines3 compresses, so their files pass whatever their size. A user
# may have compressed one, but weights and positions shrink far less than this.
MAX_EXPANSION = 10
# An archive that unpacks to no more than this may have been compressed to any degree.
SMALL_BYTES = 100_000_000
# `zipfile` unpacks the other methods in pieces of unlimited size.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def write(path: Path, version: int, arrays: Mapping[str, Any]) -> None:
    """Write the arrays and their format's version, either wholly or not at all."""
    with atomic.replacing(path) as file:
        np.savez(file, version=version, **arrays)


def read(path: Path, newest_version: int, max_bytes: float = math.inf) -> dict[str, np.ndarray]:
    """Return a file's arrays. Refuse it unread if it is beyond the limits."""
    with open_archive(path, max_bytes) as archive:
        arrays = {
            member.filename.removesuffix(".npy"): _read_array(archive, member)
            for member in archive.infolist()
        }
    checks.format_version(arrays.pop("version").item(), newest_version)
    return arrays


@contextlib.contextmanager
def open_archive(path: Path, max_bytes: float = math.inf) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive that is within the limits."""
    with zipfile.ZipFile(path) as archive:
        require_within_limits(archive, path.stat().st_size, max_bytes)
        yield archive


def require_within_limits(
    archive: zipfile.ZipFile, packed_bytes: int, max_bytes: float = math.inf
) -> None:
    """Raise ValueError if an archive would unpack to too much.

    The limits are `max_bytes`, the free memory, and a multiple of its size in `packed_bytes`.
    """
    members = archive.infolist()
    unpacked_bytes = sum(member.file_size for member in members)
    if unpacked_bytes > max_bytes:
        raise LimitError(f"it holds more than the limit of {max_bytes / 1e9:g} GB")
    if unpacked_bytes > max(SMALL_BYTES, MAX_EXPANSION * packed_bytes):
        raise LimitError(
            f"it unpacks to {unpacked_bytes / 1e6:,.0f} MB, beyond the limit of "
            f"{MAX_EXPANSION} times its size"
        )
    if any(member.compress_type not in _METHODS for member in members):
        raise LimitError("it is compressed by another method than deflate")
    if unpacked_bytes > SMALL_BYTES:
        require_memory(unpacked_bytes, "reading it", "use a machine with more memory")


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        # NumPy allocates what the header asks for before it reads any values.
        is_first_format = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_format else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        claimed_bytes = math.prod(shape) * max(dtype.itemsize, 1)
        if not dtype.hasobject and claimed_bytes > member.file_size:
            raise LimitError(f"{member.filename} has the shape {shape}, but lacks the values")
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
        stream.read(member.file_size)  # zipfile verifies the checksum only at the member's end.
    return array
