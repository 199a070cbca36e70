"""Pickling a user's function for another process, and hashing it."""

import contextlib
import dis
import io
import marshal
import operator
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from numba.extending import is_jitted

from sat_env.model.user_code.bundle import Bundle, digest
from sat_env.model.user_code.folders import loader_of
from sat_env.model.user_code.libraries import is_users_file, is_users_module

_RANDOM_ID = re.compile("[0-9a-f]{32}")  # A UUID in hexadecimal.


class CodePickler(cloudpickle.Pickler):
    """A cloudpickle that keeps the names of files, and tells modules of one name apart."""

    def __init__(self) -> None:
        self._stream = io.BytesIO()
        super().__init__(self._stream)

    def dumps(self, value: object) -> bytes:
        self.dump(value)
        return self._stream.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            # cloudpickle drops the name of the file, which error messages need.
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, ModuleType) and (loader := loader_of(vars(value))):
            return loader.reduced_module()
        module = module_of(value) if isinstance(value, FunctionType | type) else None
        if module is not None and loader_of(vars(module)):
            with contextlib.suppress(AttributeError):
                if _attribute(module, value.__qualname__) is value:
                    return _attribute, (module, value.__qualname__)
        return super().reducer_override(value)


class SteadyPickler(CodePickler):
    """A pickler for hashing. It omits what changes when a notebook restarts, such as cell names.

    Attributes:
        modules: The user's modules that the pickle names, and that its reader will import.
        names: The globals and attributes that the pickle or the code in it may name.
    """

    def __init__(self) -> None:
        super().__init__()
        self.modules: set[ModuleType] = set()
        self.names: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if is_jitted(value):  # Its pickle holds a random identifier.
            return tuple, ((value.py_func, value.targetoptions),)
        reduced = super().reducer_override(value)
        if not isinstance(value, type) or not isinstance(reduced, tuple):
            return reduced
        # cloudpickle gives each class that it sends whole a random identifier.
        rebuild, arguments, *rest = reduced
        steady = [argument for argument in arguments if not _is_random_id(argument)]
        return rebuild, tuple(steady), *rest

    def persistent_id(self, value: Any) -> object:
        if isinstance(value, str):
            self.names.add(value)  # A function or a class may be sent by this name.
            return value.encode(errors="backslashreplace")  # Equal whether interned or not.
        if isinstance(value, CodeType):
            self.names.update(names_in(value))
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_exceptiontable, value.co_consts, names
        if "torch" in sys.modules and sys.modules["torch"].is_tensor(value):
            return value.tolist()  # Its pickle holds a memory address.
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, Bundle):
            return value.fingerprint()
        if isinstance(value, ModuleType):
            self._note(value)
        elif isinstance(value, FunctionType):
            self._note(module_of(value))
            self._note_imports(value)
        elif isinstance(value, type):
            self._note(module_of(value))
        elif hasattr(type(value), "cache_info"):  # `functools.cache` always pickles by name.
            self._note(module_of(value), even_if_copied=True)
        return None

    def _note_imports(self, function: FunctionType) -> None:
        """Note the modules that a function may import when it is called, also by relative names."""
        if not is_users_file(function.__code__.co_filename):
            return
        package = function.__globals__.get("__package__") or ""
        prefixes = [""]
        while package:
            prefixes.append(f"{package}.")
            package, _, _ = package.rpartition(".")
        for name in _imported_names(function.__code__):
            for prefix in prefixes:
                self._note(sys.modules.get(prefix + name))

    def _note(self, module: ModuleType | None, even_if_copied: bool = False) -> None:
        if module is None or module in self.modules or not is_users_module(module):
            return
        if even_if_copied or module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            self.modules.add(module)


class LenientPickler(SteadyPickler):
    """A pickler for hashing. If an object cannot be pickled, its type's name stands in for it.

    Attributes:
        identities: The `id` of each object that it has come across.
    """

    def __init__(self) -> None:
        super().__init__()
        self.identities: set[int] = set()

    def persistent_id(self, value: Any) -> object:
        self.identities.add(id(value))
        if "torch" in sys.modules and sys.modules["torch"].is_tensor(value):
            with contextlib.suppress(TypeError):  # This is far quicker, if NumPy can hold it.
                return digest(str(value.shape), value.numpy(force=True).tobytes()).encode()
        return super().persistent_id(value)

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is not NotImplemented or isinstance(value, FunctionType | type):
            return reduced
        reduce = self.dispatch_table.get(type(value))
        try:
            return reduce(value) if reduce else value.__reduce_ex__(self.proto)
        except Exception:
            return str, (type(value).__qualname__,)


def _is_random_id(value: object) -> bool:
    return isinstance(value, str) and _RANDOM_ID.fullmatch(value) is not None


def module_of(value: object) -> ModuleType | None:
    """Return the module that defines a function or a class."""
    if isinstance(value, FunctionType) and (loader := loader_of(value.__globals__)):
        return loader.module
    return sys.modules.get(str(getattr(value, "__module__", None)))


def names_in(code: CodeType) -> Iterator[str]:
    """Yield the globals, attributes and modules that a piece of code names, at any depth."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _imported_names(code: CodeType) -> Iterator[str]:
    """Yield each name in the import statements of a piece of code, at any depth."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("IMPORT_NAME", "IMPORT_FROM"):
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _imported_names(instruction.argval)


def _attribute(module: ModuleType, name: str) -> Any:
    return operator.attrgetter(name)(module)
