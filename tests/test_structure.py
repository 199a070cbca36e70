"""Each class name has one meaning, and each public name has documentation that is true."""

import ast
import doctest
import inspect
import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import Never

import pytest

import agents
import baselines
import sat_env
from sat_env.envs import single, vector
from sat_env.envs.single import BeamRowEnv

ROOT = Path(__file__).parents[1]
PACKAGES = (sat_env, baselines, agents)
ENVIRONMENTS = [
    getattr(module, f"Beam{shape}{dynamic}{suffix}")
    for module, suffix in [(single, "Env"), (vector, "VectorEnv")]
    for shape in ("Row", "Grid")
    for dynamic in ("", "Dynamic")
] + [vector.BeamHoppingVectorEnv]


def is_ours(value):
    return getattr(value, "__module__", "").split(".")[0] in [p.__name__ for p in PACKAGES]


def public_methods(kind):
    """Yield the methods that this project, rather than a library, gave a class."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        function = getattr(member, "__func__", member)
        public = name == "__call__" or not name.startswith("_")
        if public and inspect.isfunction(function) and is_ours(function):
            yield f"{kind.__name__}.{name}", function


EXPORTED = {f"{p.__name__}.{name}": getattr(p, name) for p in PACKAGES for name in p.__all__}
CONSTANTS = [name for name, value in EXPORTED.items() if not callable(value)]
PUBLIC = {name: value for name, value in EXPORTED.items() if callable(value)}
PUBLIC |= {kind.__name__: kind for kind in (*ENVIRONMENTS, single.BeamHoppingEnv)}
PUBLIC |= dict(
    pair for kind in filter(inspect.isclass, PUBLIC.values()) for pair in public_methods(kind)
)


def syntax_trees(package):
    for path in sorted((ROOT / package).rglob("*.py")):
        yield path.relative_to(ROOT), ast.parse(path.read_bytes())


@pytest.mark.slow
def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for package in PACKAGES:
        for path, tree in syntax_trees(package.__name__):
            for node in ast.walk(tree):
                if isinstance(node, ast.ClassDef):
                    places[node.name.lstrip("_")].append(f"{path}:{node.lineno}")
    assert "System" in places
    assert {name: found for name, found in places.items() if len(found) > 1} == {}


def parameters_of(value):
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return []  # An exception that keeps the built-in constructor.
    parameters = inspect.signature(value).parameters.values()
    # `**unknown: Never` accepts nothing. It is there to suggest the keyword that was meant.
    real = [each.name for each in parameters if each.annotation is not Never]
    return [name for name in real if name not in ("self", "cls")]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_each_of_its_parameters(name):
    if name == "agents.GraphPolicy":  # Without torch, the name holds only a refusal.
        pytest.importorskip("torch")
    # Not inspect.getdoc, which would borrow a library's docstring for a method that has none.
    text = PUBLIC[name].__doc__ or ""
    if PUBLIC[name] in ENVIRONMENTS[1:]:  # They say that they take the keywords of another.
        (other,) = re.findall(r"(?:keywords|those)\s+of `(\w+Env)`", text)
        text += PUBLIC[other].__doc__ + BeamRowEnv.__doc__
    assert text.strip(), "it has no docstring"
    assert not text.startswith(f"{PUBLIC[name].__name__}("), "it has only a dataclass's signature"
    # A parameter counts as an entry of a section such as Args, or in backticks in the prose.
    named = re.findall(r"^ +\*{0,2}(\w+):", text, re.MULTILINE) + re.findall(r"`\*{0,2}(\w+)", text)
    assert [each for each in parameters_of(PUBLIC[name]) if each not in named] == []


@pytest.mark.parametrize("name", CONSTANTS)
def test_a_public_constant_is_followed_by_a_docstring(name):
    package, constant = name.split(".")
    following = [
        after
        for _, tree in syntax_trees(package)
        for statement, after in zip(tree.body, tree.body[1:], strict=False)
        if re.match(rf"{constant}(:.*)? = ", ast.unparse(statement))
    ]
    assert [isinstance(getattr(each, "value", None), ast.Constant) for each in following] == [True]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_examples_in_a_docstring_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = PUBLIC[name]
    report = []
    names = dict(vars(sys.modules[value.__module__]))
    examples = doctest.DocTestParser().get_doctest(value.__doc__, names, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples, out=report.append).failed == 0, "".join(report)
