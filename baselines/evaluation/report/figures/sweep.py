"""The figure of a sweep: each policy's mean score against the key."""

from collections import defaultdict

from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from baselines.evaluation.report.figures.looks import BOUND_LOOK, looks_of
from baselines.evaluation.report.figures.style import Picture, add_legend, panels
from baselines.evaluation.report.ranking import Role, entrants
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.sweep import ShownValue, Sweep, as_text

_MOST_TICKS = 8
# A point of a curve: its place along the axis, the mean, and half the width of the interval.
_Point = tuple[float, float, float]


def score_against_key(sweep: Sweep[Results]) -> Picture:
    first = next(iter(sweep.points.values()))
    objective = first.scorecard.objective
    label = f"Mean {objective.heading} ({objective.better} is better)"
    figure, axes = panels(first, sweep.key, label)
    are_numbers = all(type(value) in (int, float) for value in sweep.points)
    places = {
        value: float(value if are_numbers else index) for index, value in enumerate(sweep.points)
    }
    looks = looks_of(
        {
            name: results.references.get(name)
            for results in sweep.points.values()
            for name in results.selection.policies
        }
    )
    handles: dict[str, Artist] = {}
    for traffic, ax in axes.items():
        for (name, role), points in _curves(sweep, traffic, places).items():
            style = BOUND_LOOK
            if role == "policy":
                style = looks[name].line | {"marker": looks[name].marker, "markersize": 4.5}
            x, means, intervals = zip(*sorted(points), strict=True)
            ax.errorbar(x, means, intervals, elinewidth=1, capsize=2.5, **style)
            handles[f"{name} (yardstick)" if role == "yardstick" else name] = Line2D(
                [], [], **style
            )
        if not are_numbers or len(places) <= _MOST_TICKS:
            ax.set_xticks(list(places.values()), [_tick(value) for value in places])
        if objective.lower_is_better:  # A loss is best at zero, but a reward has no such mark.
            ax.set_ylim(bottom=0)
    add_legend(figure, handles)
    caption = f"Mean {objective.heading}, with its 95% interval, against {sweep.key}."
    return Picture("sweep", caption, figure)


def _curves(
    sweep: Sweep[Results], traffic: str, places: dict[ShownValue, float]
) -> dict[tuple[str, Role], list[_Point]]:
    """Return the finished points of each policy, and of any bound or yardstick."""
    curves = defaultdict(list)
    for value, results in sweep.points.items():
        for entrant in entrants(results, traffic):
            if (score := entrant.score) is not None:
                point = (places[value], score.mean, score.ci95 or 0.0)
                curves[entrant.name, entrant.role].append(point)
    return curves


def _tick(value: ShownValue) -> str:
    return f"{value:g}" if isinstance(value, float) else as_text(value)
