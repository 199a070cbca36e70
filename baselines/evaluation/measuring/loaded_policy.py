"""Keep what a policy remembers on one draw from changing its score on another.

A policy whose state has changed is loaded afresh before the next draw. But the state may hold only
what the policy sets up once, such as an open model. Setting that up for every draw would be slow,
and would count as decision time. So the first few draws are run both ways. If the scores agree and
loading afresh is plainly slower, the policy is kept from then on.
"""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from baselines.evaluation.measuring.policy_state import PolicyState
from baselines.evaluation.measuring.watchdog import FIRST_CALL_S, LOADING_S, Watchdog
from baselines.evaluation.study.failures import PolicyFault
from baselines.evaluation.study.records import Record
from sat_env.seam.packages import FunctionSource

DRAWS_RUN_BOTH_WAYS = 3

_SLOW_LOADING_S = 0.2
# A draw's decisions are plainly slower if they take this many times as long, and this much longer.
_SLOWER_FACTOR = 1.5
_SLOWER_MS = 1.0


class LoadedPolicy:
    """A policy in a worker.

    Attributes:
        function: The policy itself. Loading afresh replaces it.
        has_hidden_state: Set this if the policy remembers something that `PolicyState` misses.
    """

    def __init__(self, source: FunctionSource, watchdog: Watchdog, steps: int) -> None:
        self.function: Any = source.load()
        self.has_hidden_state = False
        self._source = source
        self._watchdog = watchdog
        self._steps = steps
        # Only the user's own code can have a state.
        self._as_loaded = PolicyState(self.function) if source.origin else None
        self._always_afresh = False
        self._agreements = 0

    def has_changed(self) -> bool:
        if self._as_loaded is None:
            return False
        return self.has_hidden_state or self._as_loaded.has_changed()

    def load_afresh(self) -> None:
        with self._watchdog.limit(LOADING_S):
            self.function = self._source.load_afresh()
        self._as_loaded = PolicyState(self.function)

    def record_of(self, run: Callable[[float], Record]) -> Record:
        """Return the record that a draw has if it is the policy's first.

        `run` runs `function` on the draw. Its argument is the extra time to allow for setting up.
        """
        if self._agreements == DRAWS_RUN_BOTH_WAYS or not self.has_changed():
            return run(0.0)
        kept = None  # The record of the policy as it is, without loading it afresh.
        if not self._always_afresh:
            with contextlib.suppress(PolicyFault):  # What it remembers may be what makes it fail.
                kept = run(0.0)
        start = time.perf_counter()
        self.load_afresh()
        loading_s = time.perf_counter() - start
        fresh = run(FIRST_CALL_S)
        if kept is None or _scores(kept) != _scores(fresh):
            self._always_afresh = True
            return fresh
        if loading_s > _SLOW_LOADING_S or self._is_plainly_slower(fresh, kept):
            self._agreements += 1
        else:
            self._always_afresh = True  # Loading afresh costs little here, and is always right.
        return kept

    def _is_plainly_slower(self, fresh: Record, kept: Record) -> bool:
        fresh_ms: float = self._steps * fresh["decision_ms"]
        kept_ms: float = self._steps * kept["decision_ms"]
        return fresh_ms > _SLOWER_FACTOR * kept_ms + _SLOWER_MS


def _scores(record: Record) -> Record:
    return {name: value for name, value in record.items() if name not in ("decision_ms", "scip_s")}
