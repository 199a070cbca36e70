"""Read the flag `--traffic`: built-in profiles, labels of the configuration, and files."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sat_env.files.references import holds_snapshots, names_a_file, opened_traffic
from sat_env.model.checks import unknown
from sat_env.model.traffic.sources import FIRST_NAMES, NAMES


def choose_traffic(names: str | Sequence[str], labelled: Mapping[str, Any]) -> dict[str, Any]:
    """Return, by label, each built-in profile, traffic of the configuration, or file named."""
    known: dict[str, Any] = {name: name for name in NAMES}
    known |= labelled
    if isinstance(names, str):
        names = list(_split(names))
    names = list(dict.fromkeys(names))  # This drops repeats, and keeps the order.
    if not names:
        raise ValueError(f"--traffic names nothing; choose from {', '.join(known)}")
    for name in names:
        if name not in known and not names_a_file(name):
            raise _not_a_traffic(name, known)

    short_labels = [name if name in known else _short_label(name) for name in names]
    reserved = {*FIRST_NAMES, *labelled}
    traffic = {}
    for name, short in zip(names, short_labels, strict=True):
        if name in known:
            traffic[name] = known[name]
            continue
        is_unambiguous = short.strip() and short not in reserved and short_labels.count(short) == 1
        traffic[short if is_unambiguous else name] = opened_traffic(name)
    return traffic


def _not_a_traffic(name: str, known: Iterable[str]) -> ValueError:
    if re.fullmatch(r"[\[(]?[\d.]+", name):
        return ValueError("--traffic takes names; put alphas under [traffic] in a --config file")
    if Path(name).suffix:
        return ValueError(
            f"--traffic takes FILE.py:FUNCTION or snapshots in FILE.npz, not {name!r}; "
            "a list of places goes after --terminals"
        )
    return unknown("traffic", name, [*known, "FILE.py:FUNCTION", "FILE.npz"])


def _short_label(name: str) -> str:
    """Return the name of a file of snapshots without its suffix, or that of a function."""
    return Path(name).stem if holds_snapshots(name) else name.rpartition(":")[2]


def _split(text: str) -> Iterator[str]:
    """Split at commas and spaces, except those in the path of an existing file."""
    words = list(re.finditer(r"[^,\s]+", text))
    while words:
        # The texts from the first word to each of the following ones.
        spans = [text[words[0].start() : word.end()] for word in words]
        last = next((index for index, span in enumerate(spans) if _exists(span)), 0)
        yield spans[last]
        words = words[last + 1 :]


def _exists(name: str) -> bool:
    file = name if holds_snapshots(name) else name.rpartition(":")[0]
    try:
        return names_a_file(name) and Path(file).expanduser().is_file()
    except (OSError, RuntimeError):  # Too long for a path, or no such home folder.
        return False
