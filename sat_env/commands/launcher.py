"""The `sat-env` command, which starts the evaluation, the training or the compilation.

Unlike `python -m`, it works where the user has a package called `agents` or `baselines`.
"""

import importlib
import sys
from pathlib import Path

from sat_env.commands.console import VERSION_LINE
from sat_env.commands.namesakes import users_folders
from sat_env.imports import PACKAGES

_COMMANDS = {
    "evaluate": "baselines.evaluate",
    "train": "agents.train",
    "compile": "baselines.precompile",
}
_USAGE = """usage: sat-env COMMAND [options]

  evaluate  compare policies on shared draws, as python -m baselines.evaluate does
  train     train an agent, as python -m agents.train does
  compile   compile every kernel ahead of time, as for the image of a container

sat-env COMMAND --help lists the options, and sat-env --version gives the version."""


def main() -> int:
    name, *words = sys.argv[1:] or [""]
    if name in ("-h", "--help"):
        print(_USAGE)
        return 0
    if name == "--version":
        print(VERSION_LINE)
        return 0
    if name not in _COMMANDS:
        print(f"error: unknown command {name!r}\n{_USAGE}" if name else _USAGE, file=sys.stderr)
        return 2
    # The user's modules can be imported as under `python -m`, but they cannot hide our packages.
    sys.path.append(str(Path.cwd()))
    hiding = {folder.parent for package in PACKAGES for folder in users_folders(package)}
    sys.path.sort(key=lambda entry: Path(entry).resolve() in hiding)
    return int(importlib.import_module(_COMMANDS[name]).run(words, f"sat-env {name}"))


if __name__ == "__main__":
    sys.exit(main())
