"""The main loop of a worker process. It reads pickled tasks, and writes events as lines of JSON.

The events of a task are "ready"; then "probes", if the policy is new here; then "loaded", unless it
is refused; then any of "repeatable", "record", "note", "inputs" and "failed"; and last "done". A
"refusal", or a "fault" of the user's functions, may end the work at any point, and "compiling" may
come at any point. Any other line is part of the stack that a dying process prints.
"""

import dataclasses
import faulthandler
import gc
import json
import os
import pickle
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines.evaluation.study.failures import FunctionFault, PolicyFault
from baselines.evaluation.study.generators import seed_globals
from baselines.evaluation.study.inputs import FUNCTIONS, InputWatch
from baselines.evaluation.study.measurers import MEASURERS
from baselines.evaluation.study.policy_runner import PolicyRunner
from baselines.evaluation.study.study import code_fingerprint
from baselines.evaluation.study.watchdog import LOADING_S, Watchdog
from baselines.evaluation.workers.pool import Task
from sat_env.seam.commands import compilation
from sat_env.seam.model import FunctionError
from sat_env.seam.packages import set_values

IDLE_S = 600.0
_UNREPEATABLE = (
    "gave two different answers for one snapshot, so its results depend on the order of the "
    "calls; take its randomness from the snapshot or from np.random"
)
_EVALUATION = str(Path(__file__).parents[1])


def serve(request_descriptor: int, event_descriptor: int) -> None:
    requests = os.fdopen(request_descriptor, "rb")
    events = os.fdopen(event_descriptor, "wb")
    faulthandler.enable(event_descriptor, all_threads=False)
    if hasattr(os, "register_at_fork"):
        # A process that a policy forks would keep the pipe open, and hide that this one has died.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, event_descriptor))
    # Python trusts cached bytecode by date and size, which a quick edit can leave unchanged.
    sys.dont_write_bytecode = True
    watchdog = Watchdog(event_descriptor)
    measurers: dict[str, PolicyRunner] = {}
    watch = InputWatch()

    def send(kind: str, value: Any = None) -> None:
        try:
            events.write(json.dumps({kind: value}, allow_nan=False).encode() + b"\n")
            events.flush()
        except OSError:
            os._exit(0)  # The run was killed, so nobody is listening.

    compilation.announce_with(lambda: send("compiling"))  # The run has the user's log.
    while True:
        try:
            # A cluster's worker outlives a killed run; its children should not.
            with watchdog.limit(IDLE_S):
                task, pickled = pickle.load(requests)
        except (EOFError, pickle.UnpicklingError):
            return
        send("ready")
        try:
            if task.policy not in measurers:
                measurers[task.policy] = _load(task.policy, pickled, watchdog, watch)
                send("probes", measurers[task.policy].probes())
            measurer = measurers[task.policy]
            watch.follow(measurer.source.origin)
            with warnings.catch_warnings(record=True) as doubts:  # The run prints each only once.
                measurer.check(task.traffic)
            for doubt in doubts:
                send("note", f"warns: {doubt.message}")
        except BaseException as error:
            send(*_ending(error))
        else:
            send("loaded", measurer.environment_code(task.traffic))
            _measure(measurer, task, send, watch)
            if task.inputs is not None:  # This is a recheck, whose records are not kept.
                watch.forget(task.policy)
                send("inputs", watch.digests(task.inputs))
        send("done")


def _load(name: str, pickled: bytes, watchdog: Watchdog, watch: InputWatch) -> PolicyRunner:
    fingerprint, study, functions_modules, policys_modules = pickle.loads(pickled)
    if fingerprint != code_fingerprint():
        raise ValueError(
            "a worker has another version of sat-env than the run; install the same everywhere"
        )
    source = study.sources[name]
    watch.follow(source.origin)
    if source.namespace:
        _put_first_on_path(Path(source.namespace))
    with watchdog.limit(study.time_limit_s + LOADING_S):
        seed_globals(0)  # A file may draw random numbers as it is imported.
        with watch.following(FUNCTIONS):
            set_values(functions_modules)
        set_values(policys_modules)
        return MEASURERS[study.scenario.problem.name](study, name, watchdog, watch)


def _put_first_on_path(folder: Path) -> None:
    """Let a library that imports for the policy, as pickle does, look in its folder first."""
    # A file such as random.py would break every Python process that the policy spawns.
    if sys.stdlib_module_names.isdisjoint(file.stem for file in folder.glob("*.py")):
        sys.path.insert(0, str(folder))


def _measure(
    measurer: PolicyRunner, task: Task, send: Callable[..., None], watch: InputWatch
) -> None:
    try:
        if measurer.repeatable is None:
            measurer.warm_up(task.traffic, task.draws[0])
            gc.freeze()  # Otherwise one decision's time would include a sweep of every library.
        if not measurer.repeatable:
            send("repeatable", False)
            send("note", _UNREPEATABLE)
        for draw in task.draws:
            record, inputs = measurer.measure(task.traffic, draw), watch.news(task.policy)
            send("record", record | {"inputs": inputs} if inputs else record)
    except PolicyFault as fault:
        frames = _frames(fault.__cause__) if fault.__cause__ is not None else []
        where = [f"{f.filename}, line {f.lineno}, in {f.name}: {f.line}" for f in frames]
        send("failed", {"cause": str(fault), "where": [text.rstrip(": ") for text in where]})
    except Exception as error:  # Traffic that cannot be drawn is not the policy's fault.
        send(*_ending(error))


def _ending(error: BaseException) -> tuple[str, Any]:
    """Return the event for an error that ends the whole run."""
    if not isinstance(error, FunctionError | FunctionFault):
        return "refusal", _refusal(error)
    place = getattr(error, "place", None)
    return "fault", dataclasses.asdict(place) if place else str(error)


def _refusal(error: BaseException) -> str:
    """Describe an error, with its file and line if it happened while a module was imported."""
    plain = type(error) in (ValueError, ImportError)
    message = str(error) if plain else f"{type(error).__name__}: {error}"
    frames = [f for f in _frames(error) if f.name == "<module>"]
    return f"{message} ({frames[-1].filename}, line {frames[-1].lineno})" if frames else message


def _frames(error: BaseException) -> list[traceback.FrameSummary]:
    """Return an error's stack without the evaluation's own frames."""
    frames = traceback.extract_tb(error.__traceback__)
    return [frame for frame in frames if not frame.filename.startswith(_EVALUATION)]
