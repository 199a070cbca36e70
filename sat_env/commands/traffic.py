"""What the flag `--traffic` names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sat_env.files.references import holds_snapshots, names_a_file, opened_traffic
from sat_env.model.checks import unknown
from sat_env.model.traffic.sources import NAMES


def choose_traffic(names: str | Sequence[str], labelled: Mapping[str, Any]) -> dict[str, Any]:
    """Return, by label, each built-in profile, traffic of the configuration, or file named."""
    known: dict[str, Any] = {**{name: name for name in NAMES}, **labelled}
    if not (listed := list(dict.fromkeys(_split(names) if isinstance(names, str) else names))):
        raise ValueError(f"--traffic names nothing; choose from {', '.join(known)}")
    for name in (name for name in listed if name not in known and not names_a_file(name)):
        if re.fullmatch(r"[\[(]?[\d.]+", name):
            raise ValueError("--traffic takes names; put alphas under [traffic] in a --config file")
        if Path(name).suffix:
            raise ValueError(
                f"--traffic takes FILE.py:FUNCTION or snapshots in FILE.npz, not {name!r}; "
                "a list of places goes after --terminals"
            )
        raise unknown("traffic", name, [*known, "FILE.py:FUNCTION", "FILE.npz"])
    short = [name if name in known else _short_label(name) for name in listed]
    traffic = {}
    for name, label in zip(listed, short, strict=True):
        clear = short.count(label) == 1 and label not in known and label.strip()
        traffic[label if clear else name] = known[name] if name in known else opened_traffic(name)
    return traffic


def _short_label(name: str) -> str:
    return Path(name).stem if holds_snapshots(name) else name.rpartition(":")[2]


def _split(text: str) -> Iterator[str]:
    """Split at commas and spaces, except those in the path of an existing file."""
    words = list(re.finditer(r"[^,\s]+", text))
    while words:
        joined = (text[words[0].start() : word.end()] for word in words)
        count, name = next(
            ((n, j) for n, j in enumerate(joined, 1) if _exists(j)), (1, words[0][0])
        )
        yield name
        words = words[count:]


def _exists(name: str) -> bool:
    file = name if holds_snapshots(name) else name.rpartition(":")[0]
    try:
        return names_a_file(name) and Path(file).expanduser().is_file()
    except (OSError, RuntimeError):  # Too long for a path, or no such home folder.
        return False
