"""What the API reference needs beyond autodoc: short signatures, and the commands' flags."""

import argparse
import importlib
import re
from typing import Any

from docutils import nodes
from numpy.typing import ArrayLike
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import stringify_annotation

from baselines.policies.reference import Policy
from sat_env.model.traffic.sources import Traffic

_ARRAY = re.compile(r"~?numpy\.ndarray\[tuple\[[^]]*\], ~?numpy\.dtype\[[^]]*\]\]")
# Python has expanded these aliases by the time that autodoc sees them.
_ALIASES = {"ArrayLike": ArrayLike, "Policy": Policy, "Traffic": Traffic}


def shorten(annotations: str | None) -> str | None:
    if annotations is None:
        return None
    for name, alias in _ALIASES.items():
        annotations = annotations.replace(stringify_annotation(alias, "smart"), name)
    # `**unknown` only catches misspelt keywords, and `<factory>` is no Python.
    annotations = re.sub(r", \*\*unknown: [~\w.]*Never", "", annotations)
    return _ARRAY.sub("ndarray", annotations).replace("<factory>", "...")


def shorten_signature(*event: Any) -> tuple[str | None, str | None]:
    *_, parameters, returned = event
    return shorten(parameters), shorten(returned)


def keep_colons(app: Sphinx, kind: str, *event: Any) -> None:
    """Give a property an empty type, or napoleon takes all before its first colon for one."""
    lines = event[-1]
    if kind == "property" and lines:
        lines[0] = f": {lines[0]}"


class Flags(SphinxDirective):
    """List the flags of a module's `build_parser()`, with a section for each group."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        parser = importlib.import_module(self.arguments[0]).build_parser()
        # Smart quotes would turn the two hyphens of a flag into a dash.
        result = nodes.container(support_smartquotes=False)
        result.append(nodes.paragraph(text=parser.description))
        for group in parser._action_groups:
            if actions := [action for action in group._group_actions if action.dest != "help"]:
                result.append(nodes.rubric(text=group.title[0].upper() + group.title[1:]))
                result.append(nodes.definition_list("", *map(_definition, actions)))
        return [result]


def _definition(action: argparse.Action) -> nodes.definition_list_item:
    value = action.metavar or "|".join(action.choices or ()) or action.dest.upper()
    usage = ", ".join(action.option_strings) + ("" if action.nargs == 0 else f" {value}")
    return nodes.definition_list_item(
        "",
        nodes.term("", "", nodes.literal(text=usage)),
        nodes.definition("", nodes.paragraph(text=action.help % vars(action))),
    )


def setup(app: Sphinx) -> None:
    app.add_directive("flags", Flags)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)  # before napoleon
    app.connect("autodoc-process-signature", shorten_signature)
