"""What an evaluation measures, and which of those measurements it compares policies on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

Place = Literal["main", "second", "reward", "switching", "frame"]


@dataclass(frozen=True)
class Distribution:
    """The figure `cdf-<stem>`, whose caption reads "Distribution over draws of <subject>"."""

    stem: str
    axis_label: str
    subject: str


@dataclass(frozen=True)
class Metric:
    """A number that is measured on every draw or episode.

    Attributes:
        name: Its key in the stored records, the frame, CSV and JSON. End it with the unit.
        heading: The heading of its column in a table.
        decimals: How many decimals a table shows.
        measure: Returns its value, which must be finite, from what the problem's scoresheet
            passes: in allocation, the snapshot, the allocation and the outcome of each step. By
            default it is the attribute called `name` of the last of those.
        shown: Where it appears besides the frame and `draws.csv`. "main" is the table of means.
            "second" is the table of comparisons, for a metric that the first has no room for.
            "switching" is the table of comparisons and the figure of an episode; such a metric is
            measured in episodes only. "reward" is the table that a reward adds, and without one it
            is nowhere else, as "frame" always is.
        distribution: Its figure of the cumulative distribution over draws, if it has one.
        lower_is_better: Decides which policy wins a draw when this metric is the objective.
        total_label: For a switching metric, what the figure of an episode calls its running
            total. By default that is the heading.
        paper_decimals: How many decimals the paper gives, if that differs from `decimals`.
    """

    name: str
    heading: str
    decimals: int = 3
    measure: Callable[..., float] | None = None
    shown: Place = "main"
    distribution: Distribution | None = None
    lower_is_better: bool = True
    total_label: str = ""
    paper_decimals: int | None = None

    @property
    def better(self) -> str:
        return "lower" if self.lower_is_better else "higher"

    def value(self, *seen: object) -> float:
        if self.measure is None:
            return float(getattr(seen[-1], self.name))
        return float(self.measure(*seen))


@dataclass(frozen=True)
class Scorecard:
    """The metrics of one problem.

    Attributes:
        metrics: Every metric, in the order of the columns.
        objective: The metric on which `--against` compares, and which the figures of
            decision time and of an episode plot.
        bounded: The main metric of which `--bound` gives a lower bound.
        legend: A sentence under the tables that explains their headings.
        labels: The fields of a record that hold text.
        step: What an episode's steps are called.
        moment: How a failure names its step, with a place for the number.
        second_topic: What the title of the table of comparisons calls the "second" metrics.
        second_legend: What explains their headings.
    """

    metrics: tuple[Metric, ...]
    objective: Metric
    bounded: Metric
    legend: str
    labels: tuple[str, ...] = ()
    step: str = "step"
    moment: str = "at step {}"
    second_topic: str = "further means"
    second_legend: str = ""

    def shown(self, place: Place) -> list[Metric]:
        return [metric for metric in self.metrics if metric.shown == place]

    def with_reward(self) -> "Scorecard":
        """Return this scorecard with the metric `REWARD`, which becomes its objective."""
        others = [metric for metric in self.metrics if metric != REWARD]
        return replace(self, metrics=(REWARD, *others), objective=REWARD)

    @property
    def tabled(self) -> list[Metric]:
        """The metrics of the tables of means."""
        with_reward = self.shown("reward") if REWARD in self.metrics else []
        return self.shown("main") + self.shown("second") + with_reward

    @property
    def beside_objective(self) -> list[Metric]:
        """The metrics of the table that shows the objective."""
        return self.shown(self.objective.shown)

    def measured(self, steps: int | None) -> list[Metric]:
        """Return the metrics of episodes of `steps` steps, or of single snapshots for None."""
        return [metric for metric in self.metrics if steps or metric.shown != "switching"]


_REWARD_CDF = Distribution("reward", "Reward", "the reward; further right is better")
REWARD = Metric(
    "reward", "Reward", 4, shown="reward", distribution=_REWARD_CDF, lower_is_better=False
)
"""The scenario's reward, whose value the scoresheet supplies."""
