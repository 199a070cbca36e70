"""What every figure shares: its settings, its panels and its legend."""

import contextlib
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.evaluation.study.names import slug
from baselines.evaluation.study.results import Results

WIDTH_IN = 10.0
DPI = 150
_SETTINGS = {
    "text.parse_math": False,  # A name with two dollar signs is not a formula.
    # Matplotlib brings both fonts. The first matches the Times of most papers, and is three times
    # as quick to embed in a PDF. The second has the characters that the first lacks.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10.5,
    "axes.titlesize": 11.5,
    "axes.titley": 1.0,  # Otherwise every drawing measures the axes again, to place the title.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "savefig.dpi": DPI,
}


@dataclass(frozen=True)
class Picture:
    """A figure with its caption. `name` is the name of its files, without the extension."""

    name: str
    caption: str
    figure: Figure


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Apply our matplotlib settings in place of the user's. Draw and save within this block."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        yield


def legend_name(results: Results, name: str) -> str:
    return f"{name} (yardstick)" if results.is_yardstick(name) else name


def file_part(name: str, names: Sequence[str]) -> str:
    """Return a name as part of a file's name. Names that would look alike get a number."""
    alike = sum(slug(other) == slug(name) for other in names) > 1
    return f"{slug(name)}-{names.index(name)}" if alike else slug(name)


def panels(results: Results, x_label: str, y_label: str) -> tuple[Figure, dict[str, Axes]]:
    """Return a figure with one panel for each traffic."""
    labels = list(results.scenario.traffic)
    across = 2 if len(labels) == 4 else min(len(labels), 3)
    down = math.ceil(len(labels) / across)
    size = (WIDTH_IN if across > 1 else 6.5, 3.1 * down + 0.3)
    figure = Figure(figsize=size, layout="constrained")
    axes = {}
    for place, label in enumerate(labels):
        ax = axes[label] = figure.add_subplot(down, across, place + 1)
        ax.set(title=textwrap.fill(label, 30), xlabel=x_label)
        if place % across == 0:
            ax.set_ylabel(y_label)
    return figure, axes


def add_legend(figure: Figure, handles: Mapping[str, Artist]) -> None:
    """Put the legend below the panels, and make the figure taller by as much as it needs."""
    if not handles:
        return
    labels = [textwrap.fill(name, 60) for name in handles]
    longest = max(len(line) for label in labels for line in label.splitlines())
    most = max(int(figure.get_figwidth() / (0.7 + 0.075 * longest)), 1)
    rows = math.ceil(len(labels) / most)
    legend = figure.legend(
        list(handles.values()),
        ["-"] * len(labels),
        loc="outside lower center",
        ncols=math.ceil(len(labels) / rows),
        handlelength=2.8,
    )
    # Set afterwards, as some versions of matplotlib hide a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    lines = max(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.19 * rows * lines)
