"""How beam hopping is evaluated: its metrics, its scoresheet, its defaults and its figures.

To add a metric, give `HoppingTotals` a property, and add one `Metric` of its name to `SCORECARD`.
"""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.evaluation.measuring.measurer import Draw
from baselines.evaluation.report import replay_code as code
from baselines.evaluation.study.failures import Failure, PolicyFault
from baselines.evaluation.study.metrics import Distribution, Metric, Scorecard
from baselines.evaluation.study.problem import Defaults, EnvironmentChoice, EvaluatedProblem
from baselines.evaluation.study.records import Record, detailed_draws
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import RunSettings, Study
from baselines.policies.reference import YARDSTICK, policies_for
from sat_env import Hopping, Queues, Snapshot
from sat_env.seam.commands import Scenario
from sat_env.seam.hopping import (
    EPISODE_SLOTS,
    NEEDS_FLEXIBLE_POWER,
    POWER_RULE,
    HoppingEpisode,
    SlotOutcome,
    deadline_rule,
    hopping_arrays,
    require_expiry,
    short_episode_note,
)
from sat_env.seam.model import reach_note

if TYPE_CHECKING:
    from baselines.evaluation.report.figures.style import Picture

_CHARTED_SLOTS = 120
_FEWEST_EPISODES = 5
_MOST_EPISODES = 100

_LOSS_CDF = Distribution(
    "loss", "Loss", "the share of traffic that expired; further left is better"
)
LOSS = Metric("loss", "Loss", 4, distribution=_LOSS_CDF)
SCORECARD = Scorecard(
    metrics=(
        LOSS,
        Metric("delay_ms", "Delay ms", 2),
        Metric("throughput_gbps", "Gbps", lower_is_better=False),
        Metric("worst_cell_loss", "Worst cell"),
        Metric("arrived_gbps", "Arrived Gbps", shown="frame"),
        Metric("jain_index", "Jain", shown="second", lower_is_better=False),
        Metric("power_w", "Power W", 1, shown="second"),
    ),
    objective=LOSS,
    bounded=LOSS,
    legend="Loss is the share of the traffic that expired, and Worst cell the highest loss of a "
    "cell. Gbps is the throughput, and Delay the mean wait of the traffic that was sent.",
    second_topic="fairness and power",
    second_legend="Jain is Jain's index over the cells, of the share of its traffic that each "
    "sent. Power is the mean total of the lit beams.",
    step="slot",
    moment="in slot {}",
)


class HoppingTotals:
    """Adds up an episode's slots. Its properties are the metrics."""

    def __init__(self, cells: int, hopping: Hopping) -> None:
        self.slots = 0
        self._slot_ms = hopping.slot_ms
        self._summed_power_w = np.zeros(cells)
        # What waited before and after sending, by cell and age, summed over the slots. The first
        # age has just arrived, and what is left at the last age expires.
        self._before_mbit = np.zeros((cells, hopping.deadline_slots))
        self._after_mbit = np.zeros((cells, hopping.deadline_slots))

    def add(self, outcome: SlotOutcome) -> None:
        self._before_mbit += outcome.before_mbit
        self._after_mbit += outcome.after_mbit
        self._summed_power_w += outcome.power_w
        self.slots += 1

    @property
    def sent_mbit(self) -> np.ndarray:
        """The traffic sent at each age."""
        return (self._before_mbit - self._after_mbit).sum(axis=0)

    @property
    def loss(self) -> float:
        return self._expired_mbit.sum() / (self._arrived_mbit.sum() or 1)

    @property
    def worst_cell_loss(self) -> float:
        return (self._expired_mbit / np.maximum(self._arrived_mbit, 1e-300)).max()

    @property
    def jain_index(self) -> float:
        """It is 1 if every cell with arrivals sent the same share of them."""
        has_traffic = self._arrived_mbit > 0
        sent_mbit = (self._before_mbit - self._after_mbit).sum(axis=1)
        shares = sent_mbit[has_traffic] / self._arrived_mbit[has_traffic]
        if not shares.any():
            return 1.0
        return shares.sum() ** 2 / (len(shares) * np.square(shares).sum())

    @property
    def power_w(self) -> float:
        return self._summed_power_w.sum() / self.slots

    @property
    def delay_ms(self) -> float:
        """Traffic that is sent in the slot of its arrival has no delay."""
        sent_mbit = self.sent_mbit
        ages = np.arange(len(sent_mbit))
        return self._slot_ms * (sent_mbit * ages).sum() / (sent_mbit.sum() or 1)

    @property
    def throughput_gbps(self) -> float:
        return self.sent_mbit.sum() / (self.slots * self._slot_ms)

    @property
    def arrived_gbps(self) -> float:
        return self._arrived_mbit.sum() / (self.slots * self._slot_ms)

    @property
    def _arrived_mbit(self) -> np.ndarray:
        return self._before_mbit[:, 0]

    @property
    def _expired_mbit(self) -> np.ndarray:
        return self._after_mbit[:, -1]


class HoppingSheet:
    """The scoresheet of one episode."""

    def __init__(self, draw: Draw) -> None:
        hopping = draw.study.scenario.settings
        users = draw.guarded.snapshot(draw.traffic, draw.index)
        self._draw = draw
        self._episode = HoppingEpisode(users, hopping, draw.seed)
        self._totals = HoppingTotals(users.system.beams, hopping)
        self._charted: list[SlotOutcome] = []
        self._deciding_s = 0.0
        if draw.study.sources[draw.policy_name].reference == YARDSTICK:
            self._plan_with_hindsight()

    def policy_input(self) -> Queues:
        return self._episode.queues

    def enter(self, answer: Any, seconds: float) -> None:
        try:
            outcome = self._episode.step(answer)
        except (TypeError, ValueError) as error:
            raise PolicyFault(f"returned no valid choice of cells: {error}") from None
        self._totals.add(outcome)
        self._deciding_s += seconds
        if self._draw.index == 0 and len(self._charted) < _CHARTED_SLOTS:
            self._charted.append(outcome)

    def record(self) -> Record:
        totals = self._totals
        metrics = self._draw.study.scorecard.metrics
        record: Record = {metric.name: metric.value(totals) for metric in metrics}
        record["decision_ms"] = 1e3 * self._deciding_s / totals.slots
        if self._draw.index < detailed_draws(self._episode.snapshot.system.beams):
            record["detail"] = {"sent_mbit": totals.sent_mbit.round(6).tolist()} | self._chart()
        return record

    def _plan_with_hindsight(self) -> None:
        """Plan the whole episode, which only the yardstick may see, and answer from that plan."""
        from baselines.policies.hopping.hindsight import plan

        draw = self._draw
        slots = draw.study.settings.steps or 1
        with draw.watchdog.limit(draw.study.time_limit_s * slots):
            start = draw.watchdog.clock()
            schedule = plan(self._episode, draw.steps)
            self._deciding_s += draw.watchdog.clock() - start
        draw.decide = lambda queues: schedule[queues.slot]

    def _chart(self) -> dict[str, list[list[int]]]:
        """Return the pairs of a slot and a cell that was lit, and those where traffic expired."""
        if not self._charted:
            return {}
        lit = [outcome.power_w for outcome in self._charted]
        expired = [outcome.after_mbit[:, -1] for outcome in self._charted]
        return {"lit": np.argwhere(lit).tolist(), "expired": np.argwhere(expired).tolist()}


def _defaults(scenario: Scenario, settings: RunSettings) -> Defaults:
    affordable = 40_000 // scenario.system.beams**2  # A search takes about the square of the cells.
    episodes = min(max(affordable, _FEWEST_EPISODES), _MOST_EPISODES)
    left_out = ("genetic", _unsuited_policy(scenario.settings))  # The first is too slow.
    policies = tuple(name for name in policies_for("hopping") if name not in left_out)
    return Defaults(policies, episodes, against=deadline_rule(scenario.settings))


def _unsuited_policy(hopping: Hopping) -> str:
    """Return the built-in policy that is only for the other kind of power."""
    return YARDSTICK if hopping.flexible_power else POWER_RULE


def _check(study: Study) -> None:
    hopping = study.scenario.settings
    require_expiry(hopping, study.settings.steps or 0)
    if _unsuited_policy(hopping) not in (source.reference for source in study.sources.values()):
        return
    if hopping.flexible_power:
        raise ValueError(
            f"{YARDSTICK} plans only the cells, so it is no yardstick with flexible power; leave "
            "it out, or run it with fixed power, where the arrivals are the same"
        )
    raise ValueError(f"{POWER_RULE} {NEEDS_FLEXIBLE_POWER}")


def _caveats(study: Study) -> Iterator[str]:
    if not study.scenario.system.interference:
        yield "This system has interference=False, so lit cells do not interfere with each other."
    lit_beams = hopping_arrays(study.scenario.settings, study.scenario.system).lit_beams
    if note := reach_note(study.scenario.system, lit_beams):
        yield note
    if note := short_episode_note(study.scenario.settings, study.settings.steps or 0):
        yield note


def _check_agent(agent: Any, scenario: Scenario, snapshot: Snapshot) -> None:
    agent.check(snapshot.system, scenario.settings)


def _environment(study: Study, grid: bool) -> EnvironmentChoice:
    return EnvironmentChoice("BeamHopping-v0", {"hopping": study.scenario.settings})


def _explain_error(error: BaseException) -> Iterator[str]:
    asked_the_queues = isinstance(error, AttributeError) and isinstance(error.obj, Queues)
    if asked_the_queues and getattr(error, "name", "") in Snapshot.__dataclass_fields__:
        yield "a hopping policy takes Queues, and their users are in queues.snapshot"


def _replay_code(study: Study, failure: Failure, policy: str) -> str:
    keywords = ", ".join(code.environment_keywords(study.scenario, failure.traffic))
    return (
        f"e = gymnasium.make('sat_env:BeamHopping-v0', {keywords}).unwrapped; "
        f"e.reset(seed={study.settings.seed_of(failure.draw)}); "
        f"[e.step(e.encode({policy}(e.queues))) for _ in range({study.settings.steps})]"
    )


def _title(scenario: Scenario) -> Iterator[str]:
    yield f"at load {scenario.settings.load:g}"
    if scenario.settings.flexible_power:
        yield "with flexible power"


def _summary_columns(results: Results, traffic: str, policy: str) -> Iterator[tuple[str, object]]:
    yield "yardstick", results.is_yardstick(policy)


def _settings_shown(scenario: Scenario) -> dict[str, object]:
    """Return the settings, with the number of lit beams filled in."""
    lit_beams = hopping_arrays(scenario.settings, scenario.system).lit_beams
    return dataclasses.asdict(scenario.settings) | {"lit_beams": lit_beams}


def _figures(results: Results) -> Iterator["Picture"]:
    # A worker imports this module too, and should not wait for matplotlib.
    from baselines.evaluation.report.figures.hopping import delays, lit_cells

    yield delays(results)
    yield from lit_cells(results, slots=min(results.settings.steps or 0, _CHARTED_SLOTS))


HOPPING = EvaluatedProblem(
    scorecard=SCORECARD,
    begin=HoppingSheet,
    defaults=_defaults,
    steps=EPISODE_SLOTS,
    check=_check,
    caveats=_caveats,
    check_agent=_check_agent,
    environment=_environment,
    explain_error=_explain_error,
    replay_code=_replay_code,
    title=_title,
    summary_columns=_summary_columns,
    settings_shown=_settings_shown,
    figures=_figures,
)
