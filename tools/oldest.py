"""Print pip constraints that hold each direct dependency at its lower limit in pyproject.toml.

The exceptions take their version from constraints.txt: the development tools that have no limit,
and torch, of which each version is gigabytes. Indirect dependencies are left to pip, as a user's
are. This runs before anything is installed, so it uses the standard library alone.
"""

import argparse
import re
import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def name_of(requirement: str) -> str:
    """Return the name of a requirement's package, normalised as pip does."""
    name = re.split(r"[^\w.-]", requirement)[0]
    return re.sub(r"[-_.]+", "-", name).lower()


def oldest_versions(project: dict[str, Any], pins: dict[str, str]) -> dict[str, str]:
    versions: dict[str, str] = {}
    by_extra = {"dependencies": project["dependencies"], **project["optional-dependencies"]}
    for extra, requirements in by_extra.items():
        for requirement in requirements:
            name = name_of(requirement)
            if name == project["name"]:
                continue
            if limit := re.search(r">=\s*([\w.]+)", requirement.partition(";")[0]):
                version = limit[1]
            elif extra in ("dev", "test") and name in pins:
                version = pins[name]
            else:
                raise SystemExit(f"pyproject.toml: give {requirement!r} a lower limit, with >=")
            if versions.setdefault(name, version) != version:
                raise SystemExit(f"pyproject.toml: give {name} the same lower limit everywhere")
    return versions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--torch", help="a version, or 'oldest' for its lower limit")
    torch = parser.parse_args().torch
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    pins = {name_of(line): line.partition("==")[2] for line in lines if re.match(r"\w", line)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    versions = oldest_versions(project, pins)
    if torch != "oldest":
        versions["torch"] = torch or pins["torch"]
    for name, version in sorted(versions.items()):
        print(f"{name}=={version}")


if __name__ == "__main__":
    main()
