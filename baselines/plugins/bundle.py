"""Copies of the files behind a policy, to recognise a change and to send to other machines."""

import ast
import atexit
import functools
import hashlib
import shutil
import site
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

_OWN_PACKAGES = ("sat_env", "baselines", "agents")
_PROJECT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Bundle:
    """Files as they were when a run began, by their path below `root`."""

    root: str
    files: dict[str, bytes]

    @classmethod
    def read(cls, root: Path, paths: Iterable[Path]) -> "Bundle":
        return cls(str(root), {p.relative_to(root).as_posix(): p.read_bytes() for p in paths})

    def fingerprint(self) -> str:
        """Depends on names and contents alone, so a folder can be moved."""
        return digest(*(part for name in sorted(self.files) for part in (name, self.files[name])))

    def matches(self, root: Path) -> bool:
        try:
            return all((root / name).read_bytes() == data for name, data in self.files.items())
        except OSError:
            return False

    def folder(self) -> Path:
        """Return the original folder if it is here and unchanged, or else a temporary copy."""
        if self.matches(Path(self.root)):
            return Path(self.root)
        copy = Path(tempfile.mkdtemp(prefix="sat-env-policy-"))
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        for name, data in self.files.items():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_bytes(data)
        return copy


def digest(*parts: str | bytes) -> str:
    summary = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        summary.update(hashlib.sha256(data).digest())
    return summary.hexdigest()[:16]


@functools.cache
def own_code(*folders: str) -> str:
    """Fingerprint parts of this project: a version number misses the edits of a checkout."""
    paths = [path for folder in folders for path in sorted((_PROJECT / folder).rglob("*.py"))]
    return digest(*(path.read_text(encoding="utf-8") for path in paths))


def is_installed(path: Path) -> bool:
    """Tell a library, which every worker must have, from a file of the user's, which is sent."""
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders = [*map(Path, libraries), *(_PROJECT / name for name in _OWN_PACKAGES)]
    return any(path.resolve().is_relative_to(folder.resolve()) for folder in folders)


def module_root(module: str, path: Path) -> Path:
    """Return the folder that must be on `sys.path` for `path` to be imported as `module`."""
    return path.parents[module.count(".") + (path.name == "__init__.py")]


def with_imports(root: Path, path: Path) -> Bundle:
    """Bundle a Python file with those below `root` that it imports, directly or not."""
    own_name = path.relative_to(root).with_suffix("").parts
    # In a library folder, the neighbours are other people's packages.
    only = own_name[0] if is_installed(path) else None
    found: set[Path] = set()
    waiting = [path, *_module_files(root, own_name[:-1])]
    while waiting:
        file = waiting.pop()
        if file in found:
            continue
        found.add(file)
        for name in _imported_names(file, file.relative_to(root).parts[:-1]):
            waiting += [
                f for f in _module_files(root, name) if name[0] == only or not is_installed(f)
            ]
    return Bundle.read(root, found)


def _module_files(root: Path, name: tuple[str, ...]) -> Iterator[Path]:
    for depth in range(1, len(name) + 1):
        stem = root.joinpath(*name[:depth])
        yield from filter(Path.is_file, (stem / "__init__.py", stem.parent / f"{stem.name}.py"))


def _imported_names(file: Path, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        return  # Python reports it, with the line, if the policy does import this file.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            yield from ((*base, alias.name) for alias in node.names)
