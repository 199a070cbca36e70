"""Which source files a Python file depends on, found without running it."""

import ast
import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path

PACKAGES = ("agents", "baselines")
PROJECT = Path(__file__).resolve().parents[1]

ModuleName = tuple[str, ...]


def module_root(module: str, path: Path) -> Path:
    """Return the folder that must be on `sys.path` for `path` to be imported as `module`."""
    return path.parents[module.count(".") + (path.name == "__init__.py")]


def with_imports(root: Path, path: Path, wanted: Callable[[Path], bool]) -> set[Path]:
    """Return a file and the wanted files below `root` that it imports, directly or not."""
    found: set[Path] = set()
    looked_up: set[ModuleName] = set()
    waiting = [path]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            package = file.parts[len(root.parts) : -1]
            names = {package, *_imported_names(file.read_bytes(), package)}
            # Importing a module imports the packages that hold it.
            modules = {name[: depth + 1] for name in names for depth in range(len(name))}
            for module in modules - looked_up:
                waiting += filter(wanted, _module_files(root, module))
            looked_up |= modules
    return found


def _module_files(root: Path, name: ModuleName) -> list[Path]:
    stem = os.path.join(root, *name)  # noqa: PTH118  (most names are no files, and pathlib is slow)
    files = (f"{stem}{os.sep}__init__.py", f"{stem}.py")
    return [Path(file) for file in files if os.path.isfile(file)]  # noqa: PTH113


@functools.lru_cache(maxsize=256)
def _imported_names(source: bytes, package: ModuleName) -> set[ModuleName]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return set()  # Python reports it, with the line, if this file is ever imported.
    names: set[ModuleName] = set()
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            names.update(tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            names.update((*base, alias.name) for alias in node.names)
    return names


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk a tree without entering its expressions, which are most of it and import nothing."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child)
