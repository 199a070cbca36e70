"""Show README.md, CHANGELOG.md and CONTRIBUTING.md as pages of the site.

A page stands in for one with a line that ends in `<!-- include -->` and links to the file. A git
host shows that line. The site shows the file in its place, with its links corrected.
"""

import posixpath
import re
from pathlib import Path

from sphinx.application import Sphinx

_PAGES = {
    "../README.md": "index.md",
    "../CHANGELOG.md": "changelog.md",
    "../CONTRIBUTING.md": "development.md",
}
_INCLUDE = re.compile(r"^.*\]\((.+?)\).*<!-- include -->$", re.MULTILINE)
_LINKED_PATH = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")


def include(app: Sphinx, page: str, source: list[str]) -> None:
    def from_docs(link: re.Match[str]) -> str:
        return posixpath.relpath(link[0], "docs")

    def text_of(line: re.Match[str]) -> str:
        path = Path(app.srcdir, line[1])
        app.env.note_dependency(path)
        return _LINKED_PATH.sub(from_docs, path.read_text("utf-8"))

    source[0] = _INCLUDE.sub(text_of, source[0])
    for file, stand_in in _PAGES.items():
        source[0] = source[0].replace(file, stand_in)


def setup(app: Sphinx) -> None:
    app.connect("source-read", include)
