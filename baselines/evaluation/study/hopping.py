"""Run one hopping policy on one episode, and make its record."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.evaluation.study.policy_runner import PolicyFault, PolicyRunner
from baselines.evaluation.study.records import detailed_draws
from baselines.evaluation.study.watchdog import FIRST_CALL_S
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


class HoppingMeasurer(PolicyRunner):
    """Measures a policy of beam hopping, or the yardstick."""

    def warm_up(self, traffic: str, index: int) -> None:
        lit = []
        for grace_s in (FIRST_CALL_S, 0.0):
            episode = self._episode(traffic, index)
            with self.watchdog.limit(self.study.time_limit_s + grace_s):
                lit.append(self._step(episode, self._decider(episode, 1)(episode.queues)).lit)
        self.repeatable = np.array_equal(lit[0], lit[1])

    def measure(self, traffic: str, index: int) -> dict[str, Any]:
        study, start = self.study, time.perf_counter()
        episode, slots = self._episode(traffic, index), study.settings.steps or 0
        totals = HoppingTotals(study.scenario.system.beams, episode.hopping)
        charted: list[SlotOutcome] = []
        with self.watchdog.limit(study.time_limit_s * slots):
            decide = self._decider(episode, slots)
        deciding_s = self.watchdog.elapsed_s
        while episode.slot < slots:
            with self.watchdog.limit(study.time_limit_s + _SPELL_S):
                now = spell_began = time.perf_counter()
                while episode.slot < slots and now < spell_began + _SPELL_S:
                    outcome, seconds = self._timed_step(episode, decide)
                    totals.add(outcome)
                    if index == 0 and len(charted) < CHARTED_SLOTS:
                        charted.append(outcome)
                    deciding_s, now = deciding_s + seconds, time.perf_counter()
        record: dict[str, Any] = {"draw": index, "seed": episode.seed}
        record |= {metric.name: metric.value(totals) for metric in study.scorecard.metrics}
        record["decision_ms"] = 1e3 * deciding_s / slots
        if index < detailed_draws(study.scenario.system.beams):
            record["detail"] = {"sent_mbit": totals.sent_mbit.round(6).tolist()} | _chart(charted)
        return record | {"seconds": time.perf_counter() - start}

    def _check_agent(self, snapshot: Snapshot) -> None:
        self.policy.check(snapshot.system, self.study.scenario.hopping)

    def _episode(self, traffic: str, index: int) -> HoppingEpisode:
        assert self.study.scenario.hopping is not None
        self._seed_globals(index)
        with self._on(traffic, index):
            users = self.experiment.snapshot(traffic, index)
        return HoppingEpisode(
            users, self.study.scenario.hopping, self.study.settings.seed_of(index)
        )

    def _decider(self, episode: HoppingEpisode, slots: int) -> Callable[[Queues], Any]:
        """Return what chooses the cells of an episode. Only the yardstick sees the episode."""
        if self.source.reference != YARDSTICK:
            return self._ask
        from baselines.policies.hopping.hindsight import plan

        schedule = plan(episode, slots)
        return lambda queues: schedule[queues.slot]

    def _timed_step(
        self, episode: HoppingEpisode, decide: Callable[[Queues], Any]
    ) -> tuple[SlotOutcome, float]:
        queues, start = episode.queues, time.perf_counter()
        try:
            lit, seconds = decide(queues), time.perf_counter() - start
            return self._step(episode, lit), seconds
        except PolicyFault as fault:
            raise PolicyFault(f"{fault} (in slot {episode.slot})") from fault.__cause__

    def _step(self, episode: HoppingEpisode, lit: Any) -> SlotOutcome:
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
