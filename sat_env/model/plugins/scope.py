"""Importing from a user's folder, so that each file gets the modules that lie beside it.

Two folders may each have a `rules.py`, and so may the user's script. `sys.modules` has room for
one of them. So each folder has a scope that keeps its modules, and puts them into `sys.modules`
while its code imports something. Afterwards they stay there unless the name is one that the user's
own `import` would find elsewhere.
"""

import builtins
import contextlib
import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from sat_env.model.plugins import import_state
from sat_env.model.plugins.aliases import new_alias, rename_definitions
from sat_env.model.plugins.bundle import Bundle
from sat_env.model.plugins.import_state import content_of, file_of, imported, lies_in, top
from sat_env.model.plugins.libraries import is_installed

_LATEST: dict[Path, "Scope"] = {}
_ACTIVE: list["Scope"] = []
_FILE = "file="


@dataclass
class Place:
    """Where a module that a scope loaded belongs: `scope.load(key)` returns it."""

    scope: "Scope"
    key: str
    module: ModuleType | None = None
    alias: str | None = None


def place_of(names: Mapping[str, Any]) -> Place | None:
    """Return the place of the module with these global names, if a scope loaded it."""
    state = getattr(names.get("__spec__"), "loader_state", None)
    return state if isinstance(state, Place) else None


def scope_of(bundle: Bundle) -> "Scope":
    """Return the scope that runs a bundle's files. An edit in the folder starts a new one."""
    folder = bundle.folder()
    scope = _LATEST.get(folder) or Scope(folder)
    if edited := scope.edited_files():
        scope = scope.successor(edited)
    _LATEST[folder] = scope
    scope.add(bundle)
    return scope


class Scope:
    """The modules of one version of one folder.

    Attributes:
        sources: The content of each file, as it is or will be run.
        modules: By name. One that the user imported from the same file is shared with them.
        files: The modules of the files that were asked for by their path, by the file's name.
        public: The names of the modules that this scope has left in `sys.modules`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.sources: dict[Path, bytes] = {}
        self.modules: dict[str, ModuleType] = {}
        self.files: dict[str, ModuleType] = {}
        self.public: set[str] = set()
        self._names: set[str] = set()
        self._unlisted: set[Path] = set()

    def add(self, bundle: Bundle) -> None:
        """Take in a bundle's files, and the top-level names that the folder offers."""
        self.sources |= {self.folder / name: data for name, data in bundle.files.items()}
        importlib.invalidate_caches()
        for name in {found.name for found in pkgutil.iter_modules([str(self.folder)])}:
            spec = PathFinder.find_spec(name, [str(self.folder)])
            if (
                spec
                and str(spec.origin).endswith(".py")
                and not is_installed(Path(str(spec.origin)))
            ):
                self._names.add(name)
        # A package without __init__.py gives way to a library of its name.
        packages = {name.partition("/")[0] for name in bundle.files if "/" in name}
        self._names |= {name for name in packages if not import_state.is_library(name)}

    def source_of(self, file: Path) -> bytes:
        """Return the content of a file to run, which a bundle may not have listed."""
        if file not in self.sources:
            self.sources[file] = file.read_bytes()
            self._unlisted.add(file)
        return self.sources[file]

    def edited_files(self) -> set[Path]:
        """Return the files that have changed, or whose modules the user has unloaded."""
        edited = {file for file, data in self.sources.items() if content_of(file) != data}
        for name in self.public:
            if sys.modules.get(name) is not self.modules[name]:
                edited.add(file_of(self.modules[name]) or self.folder)
        return edited

    def successor(self, edited: set[Path]) -> "Scope":
        """Return a scope with those of these modules that the edits do not concern."""
        new = Scope(self.folder)
        if edited & self._unlisted:  # No import statement shows which modules use it.
            return new
        new._unlisted = set(self._unlisted)
        gone = import_state.outdated(self.modules, self.folder, edited)
        new.sources = {file: data for file, data in self.sources.items() if file not in edited}
        new.modules = {name: kept for name, kept in self.modules.items() if top(name) not in gone}
        for name, module in self.files.items():
            if not import_state.outdated({name: module}, self.folder, edited):
                new.files[name] = module
        for module in [*new.modules.values(), *new.files.values()]:
            if place := place_of(vars(module)):
                place.scope = new
        return new

    def load(self, key: str) -> ModuleType:
        """Return the module of a `Place`, or the one with a given name."""
        if key.startswith(_FILE):
            return self.load_file(key.removeprefix(_FILE))
        with self._active():
            return importlib.import_module(key)

    def load_file(self, file: str) -> ModuleType:
        """Return the module of a file in the folder, under its real name if that is possible."""
        path = self.folder / file
        importable = path.suffix == ".py" and "." not in path.stem
        name = path.stem if importable and not import_state.is_library(path.stem) else None
        with self._active():
            if file not in self.files:
                # The user's own import of the file may hold values that the file does not.
                taken = name in sys.modules and not place_of(vars(sys.modules[name]))
                spec = self.find_spec(name, None) if name and not taken else None
                if spec and spec.origin == str(path):
                    self.files[file] = importlib.import_module(spec.name)
                else:
                    self._run_apart(file, name)
        return self.files[file]

    def _run_apart(self, file: str, name: str | None) -> None:
        """Run a file whose name is taken, or is none that `import` could spell."""
        place = Place(self, _FILE + file)
        alias = new_alias(self.folder, place.key)
        name = name if name in sys.modules else alias
        loader = _Loader(name, str(self.folder / file))
        spec = ModuleSpec(name, loader, origin=loader.path, loader_state=place)
        spec.has_location = True
        module = self.files[file] = sys.modules[alias] = importlib.util.module_from_spec(spec)
        try:
            loader.exec_module(module)
        except BaseException:
            del self.files[file], sys.modules[alias]
            raise
        place.alias = alias
        rename_definitions(module, alias)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        """Find the folder's modules. Python asks this first while the scope is active."""
        if _ACTIVE[-1:] != [self] or top(name) not in self._names:
            return None
        if spec := PathFinder.find_spec(name, path or [str(self.folder), *sys.path]):
            if spec.submodule_search_locations is not None:
                # Otherwise a package without __init__.py would follow later changes of sys.path.
                spec.submodule_search_locations = list(spec.submodule_search_locations)
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = _Loader(name, spec.loader.path)
            spec.loader_state = Place(self, name)
        return spec

    @contextlib.contextmanager
    def _active(self) -> Iterator[None]:
        """Let Python's imports find this folder's modules, and none of their namesakes."""
        if _ACTIVE[-1:] == [self]:
            yield
            return
        unused = self._names - self.modules.keys()
        self._names -= {name for name in unused if import_state.is_imported_library(name)}
        hidden = self._namesakes()
        for name in hidden:
            del sys.modules[name]
        sys.modules.update(self.modules)
        entry = str(self.folder)
        sys.path.insert(0, entry)
        sys.meta_path.insert(0, self)
        _ACTIVE.append(self)
        try:
            yield
        finally:
            _ACTIVE.remove(self)
            sys.meta_path.remove(self)
            with contextlib.suppress(ValueError):  # The user's file may have changed the path.
                sys.path.remove(entry)
            import_state.add_to_path(self.folder)
            self.modules |= imported(self._names)
            self._settle_names(hidden)

    def _namesakes(self) -> dict[str, ModuleType]:
        """Return the imported modules that have one of this folder's names, and are not its own."""
        present = imported(self._names)
        shared = {}
        for name, module in present.items():
            package = present.get(top(name), module)
            is_users_import = place_of(vars(package)) is None and top(name) not in self.modules
            if is_users_import and lies_in(package.__spec__, self.folder):
                shared[name] = module
        edited = {file_of(module) for module in shared.values() if import_state.was_edited(module)}
        stale = import_state.outdated(shared, self.folder, set(filter(None, edited)))
        own = {top(name) for name in shared} - stale
        own |= {name for name, module in self.modules.items() if present.get(name) is module}
        return {name: module for name, module in present.items() if top(name) not in own}

    def _settle_names(self, hidden: dict[str, ModuleType]) -> None:
        """Give each name in `sys.modules` either to this scope's module or to the hidden one."""
        needed = {top(name) for name in self.modules}
        needed |= self._names & {self._top_of(file) for file in self.sources}
        private = {name for name in needed if not self._may_keep(name, hidden.get(name))}
        self.public = {name for name in self.modules if top(name) not in private}
        for name in self.modules.keys() - self.public:
            sys.modules.pop(name, None)
            _give_alias(self.modules[name])
        for name, module in hidden.items():
            if top(name) in private or top(name) not in needed:
                sys.modules[name] = module
            elif place := place_of(vars(module)):
                place.scope.public.discard(name)
                _give_alias(module)
        if private:  # A new process that imported these by their real names would mix folders.
            for module in self.files.values():
                _give_alias(module)

    def _top_of(self, file: Path) -> str:
        below = file.is_relative_to(self.folder)
        return file.relative_to(self.folder).parts[0].removesuffix(".py") if below else ""

    def _may_keep(self, name: str, namesake: ModuleType | None) -> bool:
        """Say whether a top-level name can stay this scope's without misleading the user's code."""
        if namesake is not None and place_of(vars(namesake)) is None:
            return False
        if name in self.modules and place_of(vars(self.modules[name])) is None:
            return True  # The user imported it.
        if _LATEST[self.folder] is not self:
            return False
        spec = import_state.users_spec(name)
        if spec is None or lies_in(spec, self.folder):
            return True
        # A mere folder of that name, such as one of results, gives way to a file.
        return spec.origin is None and (self.folder / f"{name}.py").is_file()

    def run_import(self, name: str, fromlist: Sequence[str] | None) -> ModuleType:
        """Do what `__import__` does for an absolute name, on behalf of this scope's code."""
        if top(name) not in self._names:
            return builtins.__import__(name, fromlist=fromlist or ())
        module = self.modules.get(name)
        if module is not None and all(hasattr(module, part) for part in fromlist or ()):
            return module if fromlist else self.modules[top(name)]
        with self._active():
            return builtins.__import__(name, fromlist=fromlist or ())

    def __reduce__(self) -> tuple[Any, ...]:
        files = {
            file.relative_to(self.folder).as_posix(): data
            for file, data in self.sources.items()
            if file.is_relative_to(self.folder)
        }
        return scope_of, (Bundle(str(self.folder), files),)


def _give_alias(module: ModuleType) -> None:
    place = place_of(vars(module))
    if place is not None and place.alias is None:
        place.alias = new_alias(place.scope.folder, place.key)
        rename_definitions(module, place.alias)


class _Loader(SourceFileLoader):
    """Runs a scope's copy of a file, since cached bytecode can miss a quick edit.

    The module gets an `__import__` of its own. So an import inside one of its functions goes
    through its scope too, whenever that function is called.
    """

    def exec_module(self, module: ModuleType) -> None:
        place = place_of(vars(module))
        assert place is not None
        place.module = module

        def scoped_import(
            name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
        ) -> ModuleType:
            if level:
                name = importlib.util.resolve_name("." * level + name, globals.get("__package__"))
            return place.scope.run_import(name, fromlist)

        vars(module)["__builtins__"] = vars(builtins) | {"__import__": scoped_import}
        source = place.scope.source_of(Path(self.path))
        exec(compile(source, self.path, "exec", dont_inherit=True), vars(module))
