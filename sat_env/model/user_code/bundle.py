"""Copies of the files behind a function, to recognise a change and to send to other machines."""

import atexit
import functools
import hashlib
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sat_env.imports import PROJECT, with_imports
from sat_env.model.user_code.libraries import is_installed

COPY_PREFIX = "sat-env-policy-"
_DIGEST_DIGITS = 16
_COPIES: dict[tuple[str, str], Path] = {}


@dataclass(frozen=True)
class Bundle:
    """Files as they were when a run began, by their path below `root`."""

    root: str
    files: dict[str, bytes]

    @classmethod
    def read(cls, root: Path, paths: Iterable[Path]) -> "Bundle":
        files = {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}
        return cls(str(root), files)

    def fingerprint(self) -> str:
        """Hash the files' names and contents, but not `root`, so that the folder can be moved."""
        parts: list[str | bytes] = []
        for name in sorted(self.files):
            parts += [name, self.files[name]]
        return digest(*parts)

    def matches(self, root: Path) -> bool:
        try:
            return all((root / name).read_bytes() == data for name, data in self.files.items())
        except OSError:
            return False

    def folder(self) -> Path:
        """Return the original folder if it is here and unchanged, or else a temporary copy."""
        if self.matches(Path(self.root)):
            return Path(self.root)
        key = self.root, self.fingerprint()
        if key in _COPIES and self.matches(_COPIES[key]):
            return _COPIES[key]
        copy = Path(tempfile.mkdtemp(prefix=COPY_PREFIX))
        _COPIES[key] = copy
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
    return summary.hexdigest()[:_DIGEST_DIGITS]


@functools.cache
def own_code(*folders: str) -> str:
    """Fingerprint folders of this project. Its version number would miss edits to a checkout."""
    parts = []
    for folder in folders:
        paths = sorted((PROJECT / folder).rglob("*.py"), key=Path.as_posix)
        if not paths:
            raise RuntimeError(f"sat-env's folder {folder} is missing; install sat-env again")
        parts += [path.read_text(encoding="utf-8") for path in paths]
    return digest(*parts)


def bundle_of(root: Path, path: Path) -> Bundle:
    """Bundle a Python file with those below `root` that it imports, directly or not."""

    def package_of(file: Path) -> str:
        return file.relative_to(root).parts[0]

    # An installed function brings its own package, but not the libraries installed beside it.
    own_package = package_of(path) if is_installed(path) else None

    def wanted(file: Path) -> bool:
        return package_of(file) == own_package or not is_installed(file)

    return Bundle.read(root, with_imports(root, path, wanted))
