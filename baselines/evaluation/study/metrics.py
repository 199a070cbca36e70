"""What an evaluation measures, and which of those measurements it compares policies on.

To add a metric, add one `Metric` to `ALLOCATION` or `HOPPING`. The stored records, the frame, the
CSV and JSON output, the tables and the figures all follow from that entry.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sat_env import Snapshot

Place = Literal["main", "reward", "switching", "frame"]


@dataclass(frozen=True)
class Distribution:
    """The figure `cdf-<stem>`, whose caption reads "Distribution over draws of <subject>"."""

    stem: str
    axis_label: str
    subject: str


@dataclass(frozen=True)
class Metric:
    """A number that is measured after every decision. An episode's value is the mean of its steps.

    In beam hopping it is measured once, from an episode's `HoppingTotals`.

    Attributes:
        name: Its key in the stored records, the frame, CSV and JSON. End it with the unit.
        heading: The heading of its column in a table.
        decimals: How many decimals a table shows.
        measure: Returns its value, which must be finite, from the snapshot, the policy's
            allocation and the outcome. By default it is the outcome's attribute called `name`.
        shown: Where it appears besides the frame and `draws.csv`. "main" is the table of means.
            "switching" is the table of comparisons and the figure of an episode; such a metric is
            measured in episodes only. "reward" is the table that a reward adds, and without one it
            is nowhere else, as "frame" always is.
        distribution: Its figure of the cumulative distribution over draws, if it has one.
        lower_is_better: Decides which policy wins a draw when this metric is the objective.
        total_label: For a switching metric, what the figure of an episode calls its running
            total. By default that is the heading.
    """

    name: str
    heading: str
    decimals: int = 3
    measure: Callable[..., float] | None = None
    shown: Place = "main"
    distribution: Distribution | None = None
    lower_is_better: bool = True
    total_label: str = ""

    @property
    def better(self) -> str:
        return "lower" if self.lower_is_better else "higher"

    def value(self, *seen: object) -> float:
        return float(getattr(seen[-1], self.name) if self.measure is None else self.measure(*seen))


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
    """

    metrics: tuple[Metric, ...]
    objective: Metric
    bounded: Metric
    legend: str
    labels: tuple[str, ...] = ()
    step: str = "step"

    def shown(self, place: Place) -> list[Metric]:
        return [metric for metric in self.metrics if metric.shown == place]

    def with_reward(self) -> "Scorecard":
        """Return this scorecard with the metric `REWARD`, which becomes its objective."""
        others = [metric for metric in self.metrics if metric != REWARD]
        return replace(self, metrics=(REWARD, *others), objective=REWARD)

    @property
    def tabled(self) -> list[Metric]:
        """The metrics of the tables of means."""
        return self.shown("main") + (self.shown("reward") if REWARD in self.metrics else [])

    @property
    def beside_objective(self) -> list[Metric]:
        """The metrics of the table that shows the objective."""
        return self.shown(self.objective.shown)

    def measured(self, steps: int | None) -> list[Metric]:
        """Return the metrics of episodes of `steps` steps, or of single snapshots for None."""
        return [metric for metric in self.metrics if steps or metric.shown != "switching"]


def _demand_spread_mbps(snapshot: Snapshot, *_: object) -> float:
    """Return the standard deviation of the cells' demand."""
    return np.bincount(snapshot.cell, snapshot.demand_mbps, snapshot.system.beams).std()


_NQU_CDF = Distribution("nqu", "NQU", "normalised quadratic unmet demand; further left is better")
_OFFERED_CDF = Distribution("offered-rate", "Total offered rate (Gbps)", "the total offered rate")
_MIN_CDF = Distribution("minimum-rate", "Minimum user rate (Mbps)", "the worst-served user's rate")
_REWARD_CDF = Distribution("reward", "Reward", "the reward; further right is better")

# Its value is the scenario's reward, which the `Measurer` supplies.
REWARD = Metric(
    "reward", "Reward", 4, shown="reward", distribution=_REWARD_CDF, lower_is_better=False
)
NQU = Metric("nqu", "NQU", 4, distribution=_NQU_CDF)
DEMAND_SPREAD = Metric("demand_spread_mbps", "Spread", measure=_demand_spread_mbps, shown="frame")

ALLOCATION = Scorecard(
    metrics=(
        NQU,
        Metric("nu", "NU"),
        Metric("offered_gbps", "Offered Gbps", distribution=_OFFERED_CDF, lower_is_better=False),
        Metric("min_rate_mbps", "Min. Mbps", 2, distribution=_MIN_CDF, lower_is_better=False),
        Metric("scheduling_gap", "Scheduling gap", shown="frame"),
        DEMAND_SPREAD,
        Metric("power_w", "Power W", 1, shown="reward"),
        Metric("jain_index", "Jain's index", shown="reward", lower_is_better=False),
        Metric("handovers", "Handovers", 2, shown="switching"),
        Metric(
            "carrier_changes", "Carrier changes", 2, shown="switching", total_label="New carriers"
        ),
    ),
    objective=NQU,
    bounded=NQU,
    legend="NQU and NU are the normalised quadratic and plain unmet demand: lower is better.",
    labels=("freedom",),
)

_LOSS_CDF = Distribution(
    "loss", "Loss", "the share of traffic that expired; further left is better"
)
LOSS = Metric("loss", "Loss", 4, distribution=_LOSS_CDF)

HOPPING = Scorecard(
    metrics=(
        LOSS,
        Metric("delay_ms", "Delay ms", 2),
        Metric("throughput_gbps", "Gbps", lower_is_better=False),
        Metric("worst_cell_loss", "Worst cell"),
        Metric("arrived_gbps", "Arrived Gbps", shown="frame"),
    ),
    objective=LOSS,
    bounded=LOSS,
    legend="Loss is the share of the traffic that expired, and Worst cell the highest loss of a "
    "cell. Gbps is the throughput, and Delay the mean wait of the traffic that was sent.",
    step="slot",
)
