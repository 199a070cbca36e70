"""Before a saved run carries on, check that each user's policy still gives its stored results.

A fingerprint covers a policy's code, but not the data that it reads. So the digests of its data
files are compared too, and one stored draw of each traffic is computed again. Where the
traffic, reward or observation is a function of the user's, that is done for every policy.
"""

import math
from collections.abc import Iterator

from baselines.evaluation.study.result_files import Evidence
from baselines.evaluation.study.storage import Store
from baselines.evaluation.study.study import Study
from baselines.evaluation.workers.backends import Workers
from baselines.evaluation.workers.pool import Reply, Task

# A network in single precision may change the objective by this much on another processor.
_TOLERANCE = 1e-7


def choose_valid_files(store: Store, workers: Workers) -> None:
    """For each user's policy, choose the results file that it still reproduces, or a new one."""
    study = workers.study
    doubtful = [name for name, source in study.sources.items() if source.origin or study.functions]
    found = {name: store.evidence(name) for name in doubtful}
    tasks = [task for name, files in found.items() for task in _tasks(study, name, files)]
    replies = list(workers.perform(tasks)) if tasks else []
    for name, files in found.items():
        own = [reply for reply in replies if reply.task.policy == name]
        valid = (number for number, file in enumerate(files) if _is_valid(study, file, own))
        store.choose(name, next(valid, len(files)))


def _tasks(study: Study, name: str, files: list[Evidence]) -> Iterator[Task]:
    """Ask again for each file's sample draws, and for the digests of the policy's data files."""
    inputs = sorted({path for file in files for path, _ in file.inputs})
    draws = {(traffic, draw) for file in files for traffic, (draw, _) in file.samples.items()}
    if inputs and not draws:
        draws = {(next(iter(study.scenario.traffic)), 0)}
    for traffic, draw in sorted(draws):
        yield Task(name, traffic, [draw], inputs)


def _is_valid(study: Study, file: Evidence, replies: list[Reply]) -> bool:
    if not all(file.inputs <= reply.inputs.items() for reply in replies):
        return False
    if study.settings.scheduler == "scip" or not all(reply.repeatable for reply in replies):
        return True  # These results differ from run to run, so comparing them would prove nothing.
    # The scores also reveal changes that the digests miss, such as data read by compiled code.
    now = {(reply.task.traffic, r["draw"]): r for reply in replies for r in reply.records}
    return all(
        math.isclose(
            now.get((traffic, draw), {}).get(name, math.inf),
            value,
            rel_tol=_TOLERANCE,
            abs_tol=_TOLERANCE * file.scales[name],
        )
        for traffic, (draw, values) in file.samples.items()
        for name, value in values.items()
    )
