"""Which source files a Python file depends on, found without running it."""

import ast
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
    waiting = [path, *filter(wanted, _module_files(root, path.relative_to(root).parts[:-1]))]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            for name in _imported_names(file.read_bytes(), file.relative_to(root).parts[:-1]):
                waiting += filter(wanted, _module_files(root, name))
    return found


def _module_files(root: Path, name: ModuleName) -> Iterator[Path]:
    for depth in range(1, len(name) + 1):
        stem = root.joinpath(*name[:depth])
        yield from filter(Path.is_file, (stem / "__init__.py", stem.parent / f"{stem.name}.py"))


def _imported_names(source: bytes, package: ModuleName) -> Iterator[ModuleName]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # Python reports it, with the line, if this file is ever imported.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            yield from ((*base, alias.name) for alias in node.names)
