"""Split a study's missing draws into tasks, and keep each reply as it arrives."""

from collections.abc import Callable, Iterator

from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.storage import Store
from baselines.evaluation.workers.backends import Workers
from baselines.evaluation.workers.pool import Reply, Task

# A batch is long enough to hide the cost of sending it, and short enough to lose little to a kill.
BATCH_S = 0.5
MAX_BATCH = 250


class Dispatcher:
    """Fills in `results`, and `store` if there is one. `missing` holds the draws not yet sent."""

    def __init__(self, workers: Workers, results: Results, store: Store | None) -> None:
        self.workers, self.results, self.store = workers, results, store
        draws = results.selection.draws
        self.missing = {key: series.missing(draws) for key, series in results.series.items()}
        self.failures: list[Failure] = []
        self.seconds_a_draw: dict[str, float] = {}

    def compute(self, show: Callable[[int], None]) -> None:
        """Compute the missing draws, and call `show` with the number done so far."""
        # One draw of each policy comes first. Workers then compile different kernels rather than
        # all the same ones, and a policy that cannot load is refused before anything is saved.
        trials, done = [], 0
        for reply in self.workers.perform(list(self._trials())):
            trials.append(reply)
            show(done := done + len(reply.records))
        if self.store is not None:
            self.store.save()
        for reply in trials:
            self._keep(reply)
        for reply in self.workers.perform(self._batches()):
            self._keep(reply)
            show(done := done + len(reply.records))
        for key in self.results.series:  # Report only the earliest failure of each series.
            if own := [f for f in self.failures if (f.traffic, f.policy) == key]:
                self.results.failures.append(min(own, key=lambda failure: failure.draw))

    def _trials(self) -> Iterator[Task]:
        """Yield one draw of each policy, with the built-in ones last."""
        references = self.results.references
        for name in sorted(references, key=lambda name: references[name] is not None):
            if waiting := [key for key in self._waiting() if key[1] == name]:
                yield self._take(*waiting[0], 1)

    def _batches(self) -> Iterator[Task]:
        """Advance every series at the same pace, so that the progress bar's estimate holds."""
        total = self.results.selection.draws * len(self.missing)
        largest = min(MAX_BATCH, total // self.workers.backend.threads)
        while waiting := self._waiting():
            traffic, name = max(waiting, key=lambda key: len(self.missing[key]))
            size = min(largest, int(BATCH_S / self.seconds_a_draw.get(name, BATCH_S)))
            yield self._take(traffic, name, max(size, 1))

    def _waiting(self) -> list[tuple[str, str]]:
        """Return each traffic and policy that has draws to send and that no failure has stopped."""
        keys = [key for key, draws in self.missing.items() if len(draws)]
        return [key for key in keys if not any(failure.stops(*key) for failure in self.failures)]

    def _take(self, traffic: str, name: str, count: int) -> Task:
        draws = self.missing[traffic, name]
        self.missing[traffic, name] = draws[count:]
        return Task(name, traffic, draws[:count].tolist())

    def _keep(self, reply: Reply) -> None:
        traffic, name = reply.task.traffic, reply.task.policy
        if reply.records:
            if self.store is not None:
                self.store.append(traffic, name, reply.records)
            for record in reply.records:
                self.results.series[traffic, name].add(record)
            self.seconds_a_draw[name] = max(reply.seconds_a_draw, 1e-6)
        if reply.failure is not None:
            self.failures.append(reply.failure)
