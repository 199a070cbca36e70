"""Rules for the use of numba, checked on the sources of all three packages."""

import ast
import functools
import re
from pathlib import Path

import pytest

import sat_env

ROOT = Path(sat_env.__file__).parents[1]
NUMBERS = {"None", "bool", "int", "float", "tuple", "np", "uint64"}


@functools.cache
def sources():
    packages = ("sat_env", "baselines", "agents")
    paths = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    return {path: ast.parse(path.read_bytes()) for path in paths}


def imported_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def counts_no_references(node):
    decorators = {ast.unparse(decorator) for decorator in getattr(node, "decorator_list", [])}
    return bool(decorators & {"kernel", "inlined"})


@pytest.mark.slow
def test_only_the_intrinsics_and_the_stopwatch_import_from_numbas_core():
    found = set()
    for path, tree in sources().items():
        found |= {(path.name, name) for name in imported_names(tree) if "numba.core" in name}
    assert found == {("intrinsics.py", "numba.core.cgutils"), ("watchdog.py", "numba.core.event")}


@pytest.mark.slow
def test_uncounted_arrays_are_returned_only_to_callers_that_count_no_references():
    # Any other caller would release a reference that it was never given, and corrupt the heap.
    returning_arrays = set()
    called_elsewhere = set()
    for tree in sources().values():
        for statement in tree.body:
            if not counts_no_references(statement):
                calls = [node for node in ast.walk(statement) if isinstance(node, ast.Call)]
                called_elsewhere |= {ast.unparse(call.func).rpartition(".")[2] for call in calls}
            elif set(re.findall(r"\w+", ast.unparse(statement.returns))) - NUMBERS:
                returning_arrays.add(statement.name)
    assert "first_users" in returning_arrays
    assert not returning_arrays & called_elsewhere
