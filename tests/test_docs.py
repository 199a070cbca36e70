"""The manual's examples run, what it mentions exists, and its site builds and works offline."""

import ast
import functools
import html
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import gymnasium
import pytest
from bs4 import BeautifulSoup

import agents
import baselines
import sat_env
from agents import train
from baselines.evaluation.request import flags
from baselines.policies.reference import REFERENCE
from sat_env.model.allocation import PAYLOADS
from sat_env.model.presets import PRESETS
from sat_env.model.traffic.sources import NAMES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
PACKAGES = ("sat_env", "baselines", "agents")
FOLDERS = (*PACKAGES, "benchmarks", "docs", "examples", "tests", "tools", ".ci")
BLOCK = re.compile(r"^```([^\n]*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda p: p.relative_to(ROOT).as_posix())


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def run_python(*arguments):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")


@pytest.mark.slow
@each([p for p in PAGES if p not in TUTORIALS and "python" in dict(blocks(p))])
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.slow
@each(TUTORIALS)
def test_a_tutorial_can_be_followed_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "sh":
            program, *arguments = shlex.split(code.replace("\\\n", ""))
            assert program == "python"
            run_python(*arguments)
        elif file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        else:
            exec(compile(code, str(page), "exec"), namespace)
    for name in tmp_path.glob("*.py"):
        sys.modules.pop(name.stem, None)
    for path in re.findall(r"`((?:results|runs)/[^`]+)`", prose(page)):
        assert Path(path).exists(), path


@each(PAGES)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_guide():
    guides = {*ROOT.glob("docs/*.md"), *ROOT.glob("docs/environments/*.md"), *TUTORIALS}
    stand_ins = {page for page in guides if "<!-- include -->" in prose(page)}
    listed = re.findall(r"\]\((docs/[^)#]+)", prose(ROOT / "README.md").partition("## Manual")[2])
    assert guides - stand_ins <= {ROOT / path for path in listed}


def defined_in(statements, prefix=""):
    for node in statements:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield prefix + node.name
        if isinstance(node, ast.ClassDef):
            yield from defined_in(node.body, f"{node.name}.")
        if isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (prefix + ast.unparse(target) for target in targets)


@each(PAGES)
def test_the_paths_and_dotted_names_that_a_page_mentions_exist(page):
    for text in re.findall(r"`([^`]+)`", prose(page)):
        if "/" in text and text.partition("/")[0] in FOLDERS:
            assert (ROOT / text).exists(), text
        dotted = re.match(r"(sat_env|baselines|agents)(\.\w+)+", text)
        if dotted and text != "agents.yours":
            pkgutil.resolve_name(dotted[0])


@each(PAGES)
def test_a_name_is_defined_in_the_file_that_a_page_gives_for_it(page):
    # As in: `deal` and `level` in `sat_env/kernels/scheduling/packing.py`
    mention = r"((?:`[\w.]+`(?:,\s+|\s+and\s+|\s+or\s+))*`[\w.]+`)\s+in\s+`(\w+/[\w/]+\.py)`"
    for names, path in re.findall(mention, prose(page)):
        defined = defined_in(ast.parse((ROOT / path).read_text("utf-8")).body)
        assert set(re.findall(r"`(.+?)`", names)) <= set(defined), path


@functools.cache
def known_names():
    """Return what the modules and their classes define, and the names that users choose from.

    A word in a comment or a message does not count, nor does a local variable.
    """
    names = {*PACKAGES, *PAYLOADS, *PRESETS, *NAMES, *REFERENCE}
    names.add("info")  # This is Gymnasium's name for the last thing that `step` returns.
    for package in PACKAGES:
        for file in (ROOT / package).rglob("*.py"):
            defined = defined_in(ast.parse(file.read_text("utf-8")).body)
            names.update(name.rpartition(".")[2] for name in defined)
    return names


@each([ROOT / "docs/one-step.md", ROOT / "docs/extending.md", ROOT / "docs/glossary.md"])
def test_the_other_names_on_the_pages_about_code_are_defined_in_the_source(page):
    assert set(re.findall(r"`(\w+)`", prose(page))) - known_names() == set()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Build as `make docs` does, where neither torch nor the network can be reached."""
    folder = tmp_path_factory.mktemp("site")
    script = (
        "import socket, sys; socket.socket.connect = socket.getaddrinfo = None;"
        "sys.modules.update(torch=None, stable_baselines3=None);"
        "from sphinx.cmd.build import main; sys.exit(main(sys.argv[1:]))"
    )
    run_python("-c", script, "--fail-on-warning", "--quiet", ROOT / "docs", folder)
    return folder


def assert_local_file(address, beside):
    parts = urlsplit(address.strip("'\" "))
    if parts.scheme != "data" and (parts.netloc or parts.path):
        assert not parts.scheme + parts.netloc, f"{beside.name} loads {address}"
        assert (beside.parent / unquote(parts.path)).is_file(), f"{beside.name} lacks {address}"


def assert_loads_only_its_own_files(site):
    for file in site.rglob("*.html"):
        for tag in BeautifulSoup(file.read_text("utf-8"), "html.parser").find_all(True):
            for name in ("src", "srcset", "data", *(() if tag.name == "a" else ("href",))):
                assert_local_file(tag.get(name, ""), file)
    for file in site.rglob("*.css"):
        loads = r"""url\(("[^"]*"|'[^']*'|[^)]*)\)|@import\s*(["'][^"']*)"""
        for url, imported in re.findall(loads, file.read_text("utf-8")):
            assert_local_file(url or imported, file)


def assert_documents_the_public_interface(site):
    api = html.unescape("".join(file.read_text("utf-8") for file in site.glob("api/*.html")))
    names = [f"{p.__name__}.{name}" for p in (sat_env, baselines, agents) for name in p.__all__]
    for spec in gymnasium.registry.values():
        if str(spec.entry_point).startswith("sat_env"):
            names += [spec.entry_point.replace(":", "."), spec.vector_entry_point.replace(":", ".")]
    assert [name for name in names if f'id="{name}"' not in api] == []
    for parser in (flags.build_parser(), train.build_parser()):
        for flag in re.findall(r"^  (--[\w-]+)", parser.format_help(), re.MULTILINE):
            assert f">{flag}<" in api


# One test, so that pytest's workers do not each build the site.
@pytest.mark.slow
def test_the_site_builds_strictly_and_is_complete_without_a_network(site):
    assert_loads_only_its_own_files(site)
    assert_documents_the_public_interface(site)
    assert "make evaluate" in BeautifulSoup((site / "index.html").read_bytes(), "html.parser").text
    assert "<mfrac>" in (site / "system-model.html").read_text("utf-8")
    assert '"dirichlet"' in (site / "searchindex.js").read_text("utf-8")
