"""Rules for the use of numba, checked on the sources of all three packages."""

import ast
import functools
import re
from pathlib import Path

import pytest

import sat_env

ROOT = Path(sat_env.__file__).parents[1]
NUMBERS = {"None", "bool", "int", "float", "tuple", "np", "uint64"}
NUMBERS |= {"CarrierSums"}  # A named tuple of floats.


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


def decorators_of(node):
    return {ast.unparse(decorator) for decorator in getattr(node, "decorator_list", [])}


def counts_no_references(node):
    return bool(decorators_of(node) & {"kernel", "inlined"})


def model_names_in_kernels(tree):
    """Return the names that a module imports from the model and uses in the body of a kernel."""
    from_model = {
        name.rpartition(".")[2]
        for name in imported_names(tree)
        if name.startswith(("sat_env.model.", "sat_env.seam.model."))
    }
    used = set()
    for function in tree.body:
        if decorators_of(function) & {"kernel", "inlined", "compiled"}:
            for statement in function.body:
                used |= {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}
    return from_model & used


@pytest.mark.slow
def test_no_kernel_compiles_in_a_value_of_the_model():
    # The cache does not follow edits to the model, so such a kernel would keep the old value.
    offender = "from sat_env.seam.model import LIMIT\n@kernel\ndef limit():\n    return LIMIT"
    assert model_names_in_kernels(ast.parse(offender)) == {"LIMIT"}
    for path, tree in sources().items():
        assert not model_names_in_kernels(tree), path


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
