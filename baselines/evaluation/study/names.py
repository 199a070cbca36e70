"""The names that users give to policies and to traffic."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

IN_A_DICT = "name them in a dict"


def check_name(kind: str, name: object) -> None:
    if not isinstance(name, str):
        raise TypeError(f"the name of a {kind} must be text, not {name!r}")
    if not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in name):
        raise ValueError(f"the name of a {kind} must be one line of visible text, not {name!r}")


def by_name(pairs: Iterable[tuple[str, Any]], kind: str, remedy: str) -> dict[str, Any]:
    """Return the pairs as a dict, and refuse a name that occurs twice."""
    named: dict[str, Any] = {}
    for name, value in pairs:
        if name in named:
            raise ValueError(f"two {kind} are called {name!r}; {remedy}")
        named[name] = value
    return named


def name_of(part: Any) -> Any:
    """Return what to call a scenario's traffic, reward or observation, if it is the user's own."""
    return getattr(part, "reference", None) or getattr(part, "name", part)


def slug(name: str) -> str:
    """Return a short form of `name` that is safe in a file's name on any system."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[-40:].strip("-") or "x"
