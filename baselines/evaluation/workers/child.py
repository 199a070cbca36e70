"""The main loop of a worker process: pickled requests in, one line of JSON out for each event.

Events are {"ready"}, then {"refused"} or {"loaded"}, then any of {"inputs"}, {"unrepeatable"},
{"record"}, {"note"} and {"failed"}, and {"done"}. Any other line is the stack of a dying process.
"""

import faulthandler
import functools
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

from baselines.evaluation.study.inputs import InputWatch
from baselines.evaluation.study.measure import Job, Measurer, PolicyFault
from baselines.evaluation.study.study import model_fingerprint
from baselines.evaluation.study.watchdog import LOADING_S, Watchdog

IDLE_S = 600.0
_MACHINERY = str(Path(__file__).parents[1])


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
    measurers: dict[str, Measurer] = {}
    watch = InputWatch()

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
                key, pickled_job, traffic, draws, inputs = pickle.load(requests)
        except (EOFError, pickle.UnpicklingError):
            return
        send("ready")
        try:
            if key not in measurers:
                measurers[key] = _load(pickled_job, watchdog, watch)
            watch.follow(measurers[key].job.source.origin)
            with warnings.catch_warnings(record=True) as doubts:  # Said once, not by each worker.
                measurers[key].check(traffic)
            for doubt in doubts:
                send("note", f"warns: {doubt.message}")
        except BaseException as error:
            send("refused", _refusal(error))
        else:
            send("loaded")
            _measure(measurers[key], traffic, draws, send, functools.partial(watch.news, key))
            if inputs is not None:  # A check of stored results, whose records are thrown away.
                watch.forget(key)
                send("inputs", watch.digests(inputs))
        send("done")


def _load(pickled_job: bytes, watchdog: Watchdog, watch: InputWatch) -> Measurer:
    job: Job = pickle.loads(pickled_job)
    if job.model != model_fingerprint():
        raise ValueError(
            "a worker has another version of sat-env than the run; install the same everywhere"
        )
    watch.follow(job.source.origin)
    with watchdog.limit(job.time_limit_s + LOADING_S):
        return Measurer(job, job.source.load(), watchdog)


def _measure(
    measurer: Measurer,
    traffic: str,
    draws: Sequence[int],
    send: Callable[..., None],
    new_inputs: Callable[[], dict[str, str | None]],
) -> None:
    try:
        if measurer.repeatable is None:
            measurer.warm_up(traffic, draws[0])
            gc.freeze()  # Or a collection that walks every library lands in one decision's time.
        if not measurer.repeatable:
            send("unrepeatable")
        for draw in draws:
            record = measurer.measure(traffic, draw)
            send("record", record | {"inputs": inputs} if (inputs := new_inputs()) else record)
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
