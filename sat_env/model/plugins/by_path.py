"""The package in which a new process finds users' modules by their aliases."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

from sat_env.model.plugins.aliases import meaning_of
from sat_env.model.plugins.bundle import Bundle
from sat_env.model.plugins.scope import scope_of

__path__: list[str] = []


class _AliasImporter:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith(f"{__name__}.") else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        folder, key = meaning_of(module.__name__)
        sys.modules[module.__name__] = scope_of(Bundle(str(folder), {})).load(key)


sys.meta_path.append(_AliasImporter())
