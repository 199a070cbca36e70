"""Turn figures into the bytes of PNG and PDF files, which is most of the work of a report."""

import gc
import io
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from baselines.evaluation.report.figures.style import DPI, Picture

# What the forks of this process are to save. They inherit the list, so no figure is pickled.
_inherited: list[Picture] = []


class SavedPicture(NamedTuple):
    name: str
    caption: str
    png: bytes
    pdf: bytes


def saved(pictures: Iterable[Picture], jobs: int = 1) -> Iterator[SavedPicture]:
    """Yield the files of each picture in turn. Call this within `house_style`.

    With several `jobs`, this process forks if that is safe.
    """
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    if jobs > 1 and can_fork:
        pictures = list(pictures)
        if len(pictures) > 1:
            yield from _saved_by_forks(pictures, min(jobs, len(pictures)))
            return
    yield from map(_save, pictures)


def _saved_by_forks(pictures: list[Picture], jobs: int) -> list[SavedPicture]:
    _inherited[:] = pictures
    try:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _start_fork) as pool:
            return list(pool.map(_save_inherited, range(len(pictures))))
    finally:
        _inherited.clear()


def _start_fork() -> None:
    """Leave Ctrl-C to the parent process, and end if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # What it has inherited is no garbage, and is slow to sweep.

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _save_inherited(index: int) -> SavedPicture:
    return _save(_inherited[index])


def _save(picture: Picture) -> SavedPicture:
    figure = picture.figure
    # While a figure has a layout engine, each save draws it twice. So it is laid out once, here.
    figure.set_dpi(DPI)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)
    png = io.BytesIO()
    pdf = io.BytesIO()
    figure.savefig(png, format="png")
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return SavedPicture(picture.name, picture.caption, png.getvalue(), pdf.getvalue())
