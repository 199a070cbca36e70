"""The `sat-env` command, which starts the evaluation, the training or the compilation.

Unlike `python -m`, it works where the user has a package called `agents` or `baselines`.
"""

import importlib
import sys
from pathlib import Path

from sat_env.commands.console import MISTAKE, VERSION_LINE, note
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
    """Run the command that the first argument names, and return its exit status."""
    if len(sys.argv) < 2:
        note(_USAGE)
        return MISTAKE
    name, *words = sys.argv[1:]
    if name in ("-h", "--help"):
        print(_USAGE)
        return 0
    if name == "--version":
        print(VERSION_LINE)
        return 0
    if name not in _COMMANDS:
        note(f"error: unknown command {name!r}\n{_USAGE}")
        return MISTAKE
    _put_users_folders_last()
    module = importlib.import_module(_COMMANDS[name])
    return int(module.run(words, f"sat-env {name}"))


def _put_users_folders_last() -> None:
    """Let the user's modules be imported as under `python -m`, but not hide our packages."""
    sys.path.append(str(Path.cwd()))
    hiding = {folder.parent for package in PACKAGES for folder in users_folders(package)}
    sys.path.sort(key=lambda entry: Path(entry).resolve() in hiding)


if __name__ == "__main__":
    sys.exit(main())
