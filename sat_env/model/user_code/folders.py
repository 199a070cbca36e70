"""Importing from a user's folder, so that each file gets the modules that lie beside it.

Two folders may each have a `rules.py`, and so may the user's script, but `sys.modules` has room
for only one. So each folder keeps its own modules, and puts them there while its code imports
something. Afterwards they stay, unless the user's own `import` of that name means another file.
"""

import builtins
import contextlib
import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from sat_env.model.user_code.bundle import Bundle, digest
from sat_env.model.user_code.libraries import is_installed, is_users_module

_LATEST: dict[Path, "UserFolder"] = {}  # The newest version of each folder.
_ADDED_TO_PATH: list[str] = []  # The entries that this module has put on `sys.path`, newest first.


def folder_of(bundle: Bundle) -> "UserFolder":
    """Return the folder that runs a bundle's files. After an edit, they are all run again."""
    path = bundle.folder()
    folder = _LATEST.get(path)
    if folder is None or not folder.bundle().matches(path):
        is_first_version = folder is None
        folder = UserFolder(path, shares_users_imports=is_first_version)
        _LATEST[path] = folder
    folder.add(bundle)
    return folder


def forget_folders() -> None:
    """Run every folder's files again when they are next loaded."""
    for folder in _LATEST.values():
        folder.withdraw()
    _LATEST.clear()


def loader_of(names: Mapping[str, Any]) -> "FolderLoader | None":
    """Return the loader of the module that has these globals, if a `UserFolder` ran it."""
    loader = names.get("__loader__")
    return loader if isinstance(loader, FolderLoader) else None


class UserFolder:
    """The modules of one version of one folder.

    Args:
        path: The folder.
        shares_users_imports: Whether to use a helper module that the user's script has imported
            from here. After an edit, that module would be out of date.
    """

    def __init__(self, path: Path, shares_users_imports: bool) -> None:
        self.path = path
        self._shares_users_imports = shares_users_imports
        self._sources: dict[str, bytes] = {}
        self._top_names: set[str] = set()  # The folder's top-level modules and packages.
        self._modules: dict[str, ModuleType] = {}  # Those that were imported, by name.
        # The modules that were run without an import, since their name was taken. By file.
        self._run_apart: dict[str, ModuleType] = {}

    def add(self, bundle: Bundle) -> None:
        self._sources |= bundle.files
        importlib.invalidate_caches()
        names = {found.name for found in pkgutil.iter_modules([str(self.path)])}
        subfolders = {file.partition("/")[0] for file in bundle.files if "/" in file}
        names |= subfolders  # `iter_modules` misses a package that has no __init__.py.
        self._top_names |= {name for name in names if not _is_library(name)}

    def withdraw(self) -> None:
        """Take this folder's modules out of `sys.modules`. Functions that use them keep working."""
        for name, module in self._modules.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]

    def bundle(self) -> Bundle:
        return Bundle(str(self.path), dict(self._sources))

    def source_of(self, file: Path) -> bytes:
        name = file.relative_to(self.path).as_posix()
        if name not in self._sources:  # No import statement named it, so no bundle had it.
            self._sources[name] = file.read_bytes()
        return self._sources[name]

    def load_module(self, name: str) -> ModuleType:
        with self._importing():
            return importlib.import_module(name)

    def load_file(self, file: str) -> ModuleType:
        """Return a file's module. It has the file's name, which numba's cache and pickles store."""
        path = self.path / file
        name = path.stem
        with self._importing():
            if file in self._run_apart:
                return self._run_apart[file]
            spec = None if "." in name else self.find_spec(name)
            if spec is None or spec.origin != str(path):  # An import would find something else.
                name = f"_policy_{digest(str(path), self._sources[file])}"
            elif name not in sys.modules or loader_of(vars(sys.modules[name])):
                return importlib.import_module(name)
            # The file may also be one that the user has imported, and set other values in.
            loader = FolderLoader(name, str(path), self)
            spec = importlib.util.spec_from_file_location(name, path, loader=loader)
            assert spec is not None
            module = importlib.util.module_from_spec(spec)
            sys.modules.setdefault(name, module)
            loader.exec_module(module)
            self._run_apart[file] = module
            _keep_picklable(module)
            return module

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        """Find the folder's modules. Python asks this first during `_importing`."""
        spec = PathFinder.find_spec(name, path) if _top(name) in self._top_names else None
        if spec is None:
            return None
        if spec.origin is None:
            # A package without __init__.py would follow changes of sys.path. A plain list fixes
            # its folders, and also marks it as ours for `_was_loaded_by_us`.
            spec.submodule_search_locations = list(spec.submodule_search_locations or ())
        elif isinstance(spec.loader, SourceFileLoader):
            file = Path(spec.origin)
            if file.is_relative_to(self.path) and not is_installed(file):
                spec.loader = FolderLoader(name, spec.origin, self)
        return spec

    def run_import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """Stand in for `__import__` in this folder's modules, also when a function imports."""
        absolute = name
        if level:
            absolute = importlib.util.resolve_name("." * level + name, globals["__package__"])
        if _top(absolute) not in self._top_names:
            return builtins.__import__(name, globals, locals, fromlist, level)
        # A function may import on every call, and swapping modules takes about a millisecond.
        module = self._modules.get(absolute)
        if module is not None and all(hasattr(module, member) for member in fromlist or ()):
            return module if fromlist else self._modules[_top(absolute)]
        with self._importing():
            return builtins.__import__(name, globals, locals, fromlist, level)

    @contextlib.contextmanager
    def _importing(self) -> Iterator[None]:
        """Let Python's imports find this folder's modules, and none of their namesakes."""
        is_importing_already = sys.meta_path[0] is self
        if is_importing_already:
            yield
            return
        present = self._imported()
        usable = {name for name, module in present.items() if self._may_use(name, module)}
        hidden = {name: sys.modules.pop(name) for name in present if _top(name) not in usable}
        sys.modules.update(self._modules)
        sys.path.insert(0, str(self.path))
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            with contextlib.suppress(ValueError):  # The user's file may have changed the path.
                sys.path.remove(str(self.path))
            self._modules |= self._imported()
            self._give_back_names(hidden)

    def _imported(self) -> dict[str, ModuleType]:
        """Return the user's modules in `sys.modules` that have one of this folder's names."""
        modules = sys.modules.copy()
        tops = {name for name in self._top_names if is_users_module(modules.get(name))}
        return {name: module for name, module in modules.items() if _top(name) in tops}

    def _may_use(self, name: str, module: ModuleType) -> bool:
        if self._modules.get(name) is module:
            return True
        is_users_import = not _was_loaded_by_us(name, module)
        return self._shares_users_imports and is_users_import and self._holds(module.__spec__)

    def _holds(self, spec: ModuleSpec | None) -> bool:
        """Say whether a top-level module or package lies in this folder."""
        if spec is None:
            return False
        place = next(iter(spec.submodule_search_locations or ()), spec.origin)
        return place is not None and Path(place).parent.resolve() == self.path.resolve()

    def _is_namesake(self, spec: ModuleSpec | None) -> bool:
        """Say whether a top-level module lies elsewhere than in this folder.

        A package without `__init__.py` does not count if this folder has a file of that name,
        since Python would import the file.
        """
        if spec is None or self._holds(spec):
            return False
        return spec.has_location or not (self.path / f"{spec.name}.py").is_file()

    def _give_back_names(self, hidden: dict[str, ModuleType]) -> None:
        """Leave this folder's modules in `sys.modules`, but for the names that the user needs."""
        entry = str(self.path)
        users_path = [other for other in sys.path if other not in _ADDED_TO_PATH]
        kept = set()
        for name in self._modules.keys() & self._top_names:
            means_other_file = self._is_namesake(PathFinder.find_spec(name, users_path))
            is_users_import = name in hidden and not _was_loaded_by_us(name, hidden[name])
            if not means_other_file and not is_users_import:
                kept.add(name)
        for name in self._modules:
            if _top(name) not in kept:
                sys.modules.pop(name, None)
        for name, module in hidden.items():
            if _top(name) not in kept:
                sys.modules[name] = module
        for module in (*self._modules.values(), *hidden.values()):
            _keep_picklable(module)
        # A process that the user's code starts finds modules through sys.path alone. So the folder
        # goes there, after the user's own entries and before any that were loaded earlier.
        if entry not in users_path:
            _ADDED_TO_PATH[:] = dict.fromkeys([entry, *_ADDED_TO_PATH])
            sys.path[:] = users_path + _ADDED_TO_PATH


class FolderLoader(SourceFileLoader):
    """Runs a folder's own copy of a file, since cached bytecode can miss a quick edit."""

    module: ModuleType

    def __init__(self, name: str, path: str, folder: UserFolder) -> None:
        super().__init__(name, path)
        self.folder = folder

    def exec_module(self, module: ModuleType) -> None:
        self.module = module
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self.folder.run_import}
        source = self.folder.source_of(Path(self.path))
        exec(compile(source, self.path, "exec", dont_inherit=True), vars(module))

    def reduced_module(self) -> tuple[Any, ...]:
        """Return the module as a pickler needs it. Its name alone may mean another folder's."""
        file = Path(self.path)
        is_top_level_file = file.parent == self.folder.path
        if is_top_level_file:
            return _load, (self.folder.bundle(), file.name, None)
        return _load, (self.folder.bundle(), None, self.name)


def _load(bundle: Bundle, file: str | None, name: str | None) -> ModuleType:
    """Load a bundle's module by its file, or else by its name. Pickles call this."""
    folder = folder_of(bundle)
    return folder.load_module(str(name)) if file is None else folder.load_file(file)


def _keep_picklable(module: ModuleType) -> None:
    """Give a module that has lost its name another, by which pickle finds what it defines."""
    alias = f"_policy_{id(module):x}"
    has_its_name = sys.modules.get(module.__name__) is module
    if has_its_name or alias in sys.modules or not loader_of(vars(module)):
        return
    sys.modules[alias] = module
    for value in vars(module).values():
        if isinstance(value, FunctionType | type) and value.__module__ == module.__name__:
            value.__module__ = alias


def _top(name: str) -> str:
    """Return the first part of a dotted name."""
    return name.partition(".")[0]


def _is_library(name: str) -> bool:
    is_imported_library = name in sys.modules and not is_users_module(sys.modules[name])
    return name in sys.stdlib_module_names or is_imported_library


def _was_loaded_by_us(name: str, module: ModuleType) -> bool:
    if vars(module).get("__file__"):
        return loader_of(vars(module)) is not None
    return isinstance(vars(module).get("__path__"), list)  # `find_spec` makes it a list.
