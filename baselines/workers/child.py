"""The main loop of a worker process: pickled requests in, one line of JSON out for each event.

Events are {"ready"}, then {"refused"} or {"loaded"}, any number of {"record"} and {"note"},
perhaps {"failed"}, and {"done"}. Any other line is the stack of a process that is dying.
"""

import faulthandler
import gc
import json
import os
import pickle
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from baselines.study.measure import Job, Meter, PolicyFault
from baselines.study.plan import model_fingerprint
from baselines.workers.watchdog import LOADING_S, Watchdog

IDLE_S = 600.0
_UNREPEATABLE = (
    "gave two different answers for one snapshot, so its results depend on the order of the "
    "calls; take its randomness from the snapshot or from np.random"
)
_MACHINERY = tuple(
    str(Path(__file__).parents[1] / name) for name in ("study", "workers", "plugins")
)


def serve(request_descriptor: int, event_descriptor: int) -> None:
    requests = os.fdopen(request_descriptor, "rb")
    events = os.fdopen(event_descriptor, "wb")
    faulthandler.enable(event_descriptor, all_threads=False)
    if hasattr(os, "register_at_fork"):
        # A policy's own forked helpers would keep the pipe open, and so hide our death.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, event_descriptor))
    # Bytecode is trusted by date and size, which a quick edit of a policy leaves the same.
    sys.dont_write_bytecode = True
    watchdog = Watchdog(event_descriptor)
    meters: dict[str, Meter] = {}

    def send(kind: str, value: Any = None) -> None:
        try:
            events.write(json.dumps({kind: value}, allow_nan=False).encode() + b"\n")
            events.flush()
        except OSError:
            os._exit(0)  # The run was killed, so nobody is listening.

    while True:
        try:
            # A cluster's worker outlives a killed run; its children should not.
            with watchdog.limit(IDLE_S):
                key, pickled_job, traffic, draws = pickle.load(requests)
        except (EOFError, pickle.UnpicklingError):
            return
        send("ready")
        try:
            if key not in meters:
                meters[key] = _load(pickled_job, watchdog)
            with warnings.catch_warnings(record=True) as doubts:  # Said once, not by each worker.
                meters[key].check(traffic)
            for doubt in doubts:
                send("note", f"warns: {doubt.message}")
        except BaseException as error:
            send("refused", _refusal(error))
        else:
            send("loaded")
            _measure(meters[key], traffic, draws, send)
        send("done")


def _load(pickled_job: bytes, watchdog: Watchdog) -> Meter:
    job: Job = pickle.loads(pickled_job)
    if job.model != model_fingerprint():
        raise ValueError(
            "a worker has another version of sat-env than the run; install the same everywhere"
        )
    with watchdog.limit(job.time_limit_s + LOADING_S):
        return Meter(job, job.source.load(), watchdog)


def _measure(meter: Meter, traffic: str, draws: Sequence[int], send: Callable[..., None]) -> None:
    try:
        if not meter.warm:
            if not meter.warm_up(traffic, draws[0]):
                send("note", _UNREPEATABLE)
            gc.freeze()  # Or a collection that walks every library lands in one decision's time.
        for draw in draws:
            send("record", meter.measure(traffic, draw))
    except PolicyFault as fault:
        send("failed", {"cause": str(fault), "where": _stack(fault.__cause__)})
    except Exception as error:  # Traffic that cannot be drawn is not the policy's fault.
        send("refused", _refusal(error))


def _refusal(error: BaseException) -> str:
    plain = type(error) in (ValueError, ImportError)
    message = str(error) if plain else f"{type(error).__name__}: {error}"
    frames = [f for f in _frames(error) if f.name == "<module>"]
    return f"{message} ({frames[-1].filename}, line {frames[-1].lineno})" if frames else message


def _frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    return [frame for frame in frames if not frame.filename.startswith(_MACHINERY)]


def _stack(error: BaseException | None) -> list[str]:
    """Return the policy's own line and the innermost ones, without the evaluation's."""
    frames = [] if error is None else _frames(error)
    return [
        f"{frame.filename}, line {frame.lineno}, in {frame.name}: {frame.line}".rstrip(": ")
        for frame in frames[:1] + frames[1:][-2:]
    ]
