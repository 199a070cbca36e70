"""Run one hopping policy on one episode, and make its record."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.evaluation.study.experiment import Experiment
from baselines.evaluation.study.failures import PolicyFault
from baselines.evaluation.study.policy_runner import PolicyRunner
from baselines.evaluation.study.records import detailed_draws
from baselines.policies.reference import YARDSTICK
from sat_env import Hopping, Queues, Snapshot
from sat_env.seam.hopping import HoppingEpisode, SlotOutcome

CHARTED_SLOTS = 120
# Setting the time limit costs more than a rule's decision. So it is set for this long at a time.
_SPELL_S = 0.05


class HoppingTotals:
    """Adds up an episode's slots. Its properties are the metrics."""

    def __init__(self, cells: int, hopping: Hopping) -> None:
        self.slot_ms, self.slots = hopping.slot_ms, 0
        # What waited before and after sending, by cell and age, summed over the slots.
        self._before_mbit, self._after_mbit = np.zeros((2, cells, hopping.deadline_slots))

    def add(self, outcome: SlotOutcome) -> None:
        self._before_mbit += outcome.before_mbit
        self._after_mbit += outcome.after_mbit
        self.slots += 1

    @property
    def sent_mbit(self) -> np.ndarray:
        """The traffic sent at each age."""
        return (self._before_mbit - self._after_mbit).sum(axis=0)

    @property
    def loss(self) -> float:
        return self._after_mbit[:, -1].sum() / (self._before_mbit[:, 0].sum() or 1)

    @property
    def worst_cell_loss(self) -> float:
        return (self._after_mbit[:, -1] / np.maximum(self._before_mbit[:, 0], 1e-300)).max()

    @property
    def delay_ms(self) -> float:
        """Traffic that is sent in the slot of its arrival has no delay."""
        sent_mbit = self.sent_mbit
        return self.slot_ms * (sent_mbit * np.arange(len(sent_mbit))).sum() / (sent_mbit.sum() or 1)

    @property
    def throughput_gbps(self) -> float:
        return self.sent_mbit.sum() / (self.slots * self.slot_ms)

    @property
    def arrived_gbps(self) -> float:
        return self._before_mbit[:, 0].sum() / (self.slots * self.slot_ms)


class HoppingSheet:
    """The scoresheet of one episode of beam hopping."""

    def __init__(self, experiment: Experiment, traffic: str, index: int) -> None:
        study = experiment.study
        hopping = study.scenario.hopping
        assert hopping is not None
        users = experiment.snapshot(traffic, index)
        self.episode = HoppingEpisode(users, hopping, study.settings.seed_of(index))
        self.deciding_s = 0.0
        self._index = index
        self._metrics = study.scorecard.metrics
        self._totals = HoppingTotals(users.system.beams, hopping)
        self._charted: list[SlotOutcome] = []

    def enter(self, answer: Any, seconds: float) -> None:
        outcome = _step(self.episode, answer)
        self._totals.add(outcome)
        self.deciding_s += seconds
        if self._index == 0 and len(self._charted) < CHARTED_SLOTS:
            self._charted.append(outcome)

    def record(self) -> dict[str, Any]:
        totals = self._totals
        record: dict[str, Any] = {"draw": self._index, "seed": self.episode.seed}
        record |= {metric.name: metric.value(totals) for metric in self._metrics}
        record["decision_ms"] = 1e3 * self.deciding_s / totals.slots
        if self._index < detailed_draws(self.episode.snapshot.system.beams):
            sent_mbit = totals.sent_mbit.round(6).tolist()
            record["detail"] = {"sent_mbit": sent_mbit} | _chart(self._charted)
        return record


class HoppingMeasurer(PolicyRunner[HoppingSheet]):
    """Measures a policy of beam hopping, or the yardstick."""

    def _scoresheet(self, traffic: str, index: int) -> HoppingSheet:
        return HoppingSheet(self.experiment, traffic, index)

    def _play(self, sheet: HoppingSheet) -> None:
        episode = sheet.episode
        slots = self.study.settings.steps or 0
        limit_s = self.study.time_limit_s
        with self.watchdog.limit(limit_s * slots):
            decide = self._decider(episode, slots)
        sheet.deciding_s += self.watchdog.elapsed_s
        while episode.slot < slots:
            with self.watchdog.limit(limit_s + _SPELL_S):
                spell_ends = time.perf_counter() + _SPELL_S
                while episode.slot < slots and time.perf_counter() < spell_ends:
                    _play_slot(sheet, decide)

    def _first_answer(self, traffic: str, index: int, grace_s: float) -> Any:
        episode = self._scoresheet(traffic, index).episode
        with self.watchdog.limit(self.study.time_limit_s + grace_s):
            decide = self._decider(episode, 1)
            return _step(episode, decide(episode.queues)).lit

    def _are_same(self, first: Any, second: Any) -> bool:
        return np.array_equal(first, second)

    def _environment(self) -> tuple[str, dict[str, Any]]:
        return "BeamHopping-v0", {"hopping": self.study.scenario.hopping}

    def _check_agent(self, snapshot: Snapshot) -> None:
        self.policy.check(snapshot.system, self.study.scenario.hopping)

    def _decider(self, episode: HoppingEpisode, slots: int) -> Callable[[Queues], Any]:
        """Return what chooses the cells of an episode. Only the yardstick sees the episode."""
        if self.source.reference != YARDSTICK:
            return self._ask
        from baselines.policies.hopping.hindsight import plan

        schedule = plan(episode, slots)
        return lambda queues: schedule[queues.slot]


def _play_slot(sheet: HoppingSheet, decide: Callable[[Queues], Any]) -> None:
    queues = sheet.episode.queues
    start = time.perf_counter()
    try:
        answer = decide(queues)
        sheet.enter(answer, time.perf_counter() - start)
    except PolicyFault as fault:
        raise PolicyFault(f"{fault} (in slot {sheet.episode.slot})") from fault.__cause__


def _step(episode: HoppingEpisode, lit: Any) -> SlotOutcome:
    try:
        return episode.step(lit)
    except (TypeError, ValueError) as error:
        raise PolicyFault(f"returned no valid choice of cells: {error}") from None


def _chart(outcomes: list[SlotOutcome]) -> dict[str, list[list[int]]]:
    """Return the pairs of a slot and a cell that was lit in it, and those where traffic expired."""
    if not outcomes:
        return {}
    lit, expired = zip(*((each.lit, each.after_mbit[:, -1]) for each in outcomes), strict=True)
    return {"lit": np.argwhere(lit).tolist(), "expired": np.argwhere(expired).tolist()}
