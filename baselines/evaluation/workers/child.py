"""The main loop of a worker process. It reads pickled chunks, and writes events as lines of JSON.

The events of a chunk come in this order:

1. "ready".
2. "samples", if the policy is new to this process.
3. "loaded", unless the policy is refused.
4. Any of "repeatable", "record", "note", "data_files" and "failed".
5. "done".

A "refusal", or a "fault" of the user's functions, may end the work at any point, and "compiling"
may come at any point. Any other line is part of the stack that a crashing process prints.
"""

import dataclasses
import faulthandler
import gc
import json
import os
import pickle
import select
import sys
import traceback
import warnings
from pathlib import Path
from typing import Any

from baselines.evaluation.measuring.data_files import FUNCTIONS, DataFileWatch
from baselines.evaluation.measuring.guarded_scenario import seed_globals
from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import LOADING_S, Watchdog
from baselines.evaluation.study.failures import FunctionFault, PolicyFault
from baselines.evaluation.study.study import code_fingerprint
from baselines.evaluation.workers.supervisor import Chunk, Package
from sat_env.seam.commands import compilation
from sat_env.seam.model import FunctionError
from sat_env.seam.packages import set_values

IDLE_S = 600.0
_UNREPEATABLE = (
    "gave two different answers for one snapshot, even after it was loaded afresh, so its "
    "results cannot be repeated; take its randomness from the snapshot or from np.random"
)
_ENCODER = json.JSONEncoder(allow_nan=False)
_EVALUATION = str(Path(__file__).parents[1])


def serve(request_descriptor: int, event_descriptor: int) -> None:
    """Perform chunks until the run closes the pipe of requests."""
    requests = os.fdopen(request_descriptor, "rb")
    faulthandler.enable(event_descriptor, all_threads=False)
    if hasattr(os, "register_at_fork"):
        # A process that a policy forks would keep the pipe open, and hide that this one has died.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, event_descriptor))
    # Python trusts cached bytecode by date and size, which a quick edit can leave unchanged.
    sys.dont_write_bytecode = True
    watchdog = Watchdog(event_descriptor)
    performer = _Performer(event_descriptor, watchdog)
    # The run has the user's log.
    compilation.announce_with(lambda subject: performer.send("compiling", subject))
    while True:
        try:
            # A cluster's worker outlives a killed run; its children should not.
            with watchdog.limit(IDLE_S):
                chunk, pickled = pickle.load(requests)
        except (EOFError, pickle.UnpicklingError):
            return
        performer.perform(chunk, pickled)


class _Performer:
    """Performs chunks, and keeps the policies that it has loaded for them."""

    def __init__(self, event_descriptor: int, watchdog: Watchdog) -> None:
        self._events = os.fdopen(event_descriptor, "wb")
        self._watchdog = watchdog
        self._watch = DataFileWatch()
        self._measurers: dict[str, Measurer] = {}

    def send(self, event: str, value: Any = None) -> None:
        line = _ENCODER.encode({event: value}).encode() + b"\n"
        if event == "record" and not self._can_write_at_once(len(line)):
            self._watchdog.stop()  # The run may be suspended for longer than the time limit.
        try:
            self._events.write(line)
            self._events.flush()
        except OSError:
            os._exit(0)  # The run was killed, so nobody is listening.

    def _can_write_at_once(self, size: int) -> bool:
        if not hasattr(select, "PIPE_BUF") or size > select.PIPE_BUF:  # Windows cannot tell.
            return False
        _, writable, _ = select.select([], [self._events], [], 0)
        return bool(writable)

    def perform(self, chunk: Chunk, pickled: bytes) -> None:
        self.send("ready")
        try:
            measurer = self._checked_measurer(chunk, pickled)
        except BaseException as error:
            self._send_ending(error)
        else:
            self.send("loaded", measurer.environment_code(chunk.traffic))
            self._measure(measurer, chunk)
            if chunk.data_files is not None:  # This is a recheck, whose records are not kept.
                self._watch.forget(chunk.policy)
                self.send("data_files", self._watch.digests(chunk.data_files))
        self.send("done")

    def _checked_measurer(self, chunk: Chunk, pickled: bytes) -> Measurer:
        if chunk.policy not in self._measurers:
            self._measurers[chunk.policy] = self._load(chunk.policy, pickle.loads(pickled))
            self.send("samples", self._measurers[chunk.policy].function_samples())
        measurer = self._measurers[chunk.policy]
        self._watch.follow(measurer.source.origin)
        with warnings.catch_warnings(record=True) as caught:  # The run prints each only once.
            measurer.check(chunk.traffic)
        for warning in caught:
            self.send("note", f"warns: {warning.message}")
        return measurer

    def _load(self, name: str, package: Package) -> Measurer:
        if package.code_fingerprint != code_fingerprint():
            raise ValueError(
                "a worker has another version of sat-env than the run; install the same everywhere"
            )
        source = package.study.sources[name]
        self._watch.follow(source.origin)
        if source.namespace:
            _put_first_on_path(Path(source.namespace))
        with self._watchdog.limit(package.study.time_limit_s + LOADING_S):
            seed_globals(0)  # A file may draw random numbers as it is imported.
            with self._watch.following(FUNCTIONS):
                set_values(package.functions_modules)
            if any(measurer.policy.has_changed() for measurer in self._measurers.values()):
                source.forget_modules()  # Another policy may have left its state in a shared one.
            set_values(source.modules)
            return Measurer(package.study, name, self._watchdog, self._watch)

    def _measure(self, measurer: Measurer, chunk: Chunk) -> None:
        try:
            if measurer.repeatable is None:
                measurer.warm_up(chunk.traffic, chunk.draws[0])
                gc.freeze()  # Otherwise one decision's time would include a sweep of every library.
            if not measurer.repeatable:
                self.send("repeatable", False)
                self.send("note", _UNREPEATABLE)
            with self._watchdog.keeping_timer():
                for draw in chunk.draws:
                    self._measure_draw(measurer, chunk, draw)
        except PolicyFault as fault:
            where = [_as_text(frame) for frame in _frames(fault.__cause__)]
            self.send("failed", {"cause": str(fault), "where": where})
        except Exception as error:  # Traffic that cannot be drawn is not the policy's fault.
            self._send_ending(error)

    def _measure_draw(self, measurer: Measurer, chunk: Chunk, draw: int) -> None:
        record = measurer.measure(chunk.traffic, draw)
        if self._watch.has_unreported(chunk.policy):
            self._watchdog.stop()  # A large file takes long to digest.
            if digests := self._watch.newly_read(chunk.policy):
                record["inputs"] = digests
        self.send("record", record)

    def _send_ending(self, error: BaseException) -> None:
        """Send the event for an error that ends the whole run."""
        if isinstance(error, FunctionFault) and error.place is not None:
            self.send("fault", dataclasses.asdict(error.place))
        elif isinstance(error, FunctionError | FunctionFault):
            self.send("fault", str(error))
        else:
            self.send("refusal", _refusal(error))


def _put_first_on_path(folder: Path) -> None:
    """Let a library that imports for the policy, as pickle does, look in its folder first."""
    # A file such as random.py would break every Python process that the policy spawns.
    if sys.stdlib_module_names.isdisjoint(file.stem for file in folder.glob("*.py")):
        sys.path.insert(0, str(folder))


def _refusal(error: BaseException) -> str:
    """Describe an error, with its file and line if it happened while a module was imported."""
    is_our_message = type(error) in (ValueError, ImportError)
    message = str(error) if is_our_message else f"{type(error).__name__}: {error}"
    imports = [frame for frame in _frames(error) if frame.name == "<module>"]
    if not imports:
        return message
    return f"{message} ({imports[-1].filename}, line {imports[-1].lineno})"


def _frames(error: BaseException | None) -> list[traceback.FrameSummary]:
    """Return an error's stack without the evaluation's own frames."""
    frames = traceback.extract_tb(None if error is None else error.__traceback__)
    return [frame for frame in frames if not frame.filename.startswith(_EVALUATION)]


def _as_text(frame: traceback.FrameSummary) -> str:
    return f"{frame.filename}, line {frame.lineno}, in {frame.name}: {frame.line}".rstrip(": ")
