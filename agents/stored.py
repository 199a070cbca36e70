"""How agents are stored: versioned JSON and plain arrays, so that loading runs no code."""

import contextlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import read_array

from sat_env import System
from sat_env.seam.commands import atomic
from sat_env.seam.model import Interface, checks

VERSION = 1
SPEC, WEIGHTS = "agent.json", "weights.npz"
NETWORKS = ("row", "dense")
MAX_WIDTH, MAX_DEPTH = 1024, 16

REMEDY = "restore the file or train again"
_DAMAGE = (
    TypeError,
    EOFError,
    RecursionError,
    UnicodeDecodeError,
    json.JSONDecodeError,
    zipfile.BadZipFile,
    zlib.error,
)

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class AgentSpec:
    """What is needed to rebuild an agent, besides its weights: its environment and network."""

    system: System
    payload: str
    control: str
    dynamic: bool
    network: str
    width: int
    depth: int

    def __post_init__(self) -> None:
        if self.network not in NETWORKS:
            raise checks.unknown("network", self.network, NETWORKS)
        checks.instance("dynamic", self.dynamic, bool)
        checks.whole_number("width", self.width, 1, MAX_WIDTH)
        checks.whole_number("depth", self.depth, 1, MAX_DEPTH)

    @property
    def grid(self) -> bool:
        """Whether the agent is for the grid environments, which a system with a layout needs."""
        return self.system.layout is not None

    @property
    def interface(self) -> Interface:
        return Interface(self.system, self.payload, self.control, self.dynamic, grid=self.grid)


def files_in(folder: Path) -> list[Path]:
    """Return the paths of the spec and the weights of the agent in a folder."""
    files = [folder / SPEC, folder / WEIGHTS]
    for path in files:
        if not path.is_file():
            models = sorted(folder.glob("*.zip"))
            raise ValueError(
                f"{folder} holds no agent, as {path.name} is missing; give a folder in which "
                "python -m agents.train has reached its first checkpoint"
                + (f", or a saved model such as {models[0]}" if models else "")
            )
    return files


def read_spec(path: Path) -> AgentSpec:
    with reading(path):
        fields = read_json(path)["agent"]
        return AgentSpec(**{**fields, "system": System(**fields["system"])})


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file causes into one error that names the file."""
    try:
        yield
    except KeyError as error:
        raise ValueError(f"cannot use {path}: it lacks {error}; {REMEDY}") from None
    except _DAMAGE as error:
        raise ValueError(f"cannot use {path}: {error}; {REMEDY}") from None
    except ValueError as error:
        raise ValueError(f"cannot use {path}: {error}") from None


def write_json(path: Path, values: Mapping[str, Any]) -> None:
    atomic.write(path, (json.dumps({"version": VERSION, **values}, indent=1) + "\n").encode())


def read_json(path: Path) -> dict[str, Any]:
    values = json.loads(path.read_bytes())
    checks.format_version(values["version"], VERSION)
    return values


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic.replacing(path) as file:
        np.savez(file, version=VERSION, **arrays)


def read_arrays(path: Path) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        files = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
    arrays = {name: read_array(io.BytesIO(raw), allow_pickle=False) for name, raw in files.items()}
    checks.format_version(arrays.pop("version").item(), VERSION)
    return arrays
