"""Work on many small images in forked processes. Threads would spend their time waiting for the GIL.

One starts at once, with the kernels loaded and the probe prepared. Only Linux forks safely, and only
a process with no window.
"""

import mmap
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from ..core.arrays import in_order
from .jobs import ImageJob
from .workers import (
    HEARTBEAT_SECONDS,
    MOST_AT_ONCE,
    SMALL_BYTES,
    Result,
    Results,
    Stopped,
    Work,
    Workers,
    next_result,
)

_FEWEST_JOBS, _AHEAD_PER_WORKER = 32, 4
_STOP, _EXIT = 1, 2
#: In a forked process: the work, the jobs by name, and a byte that says when to stop the job, or to exit.
_inherited: list[Any] = []


class ForkedWorkers(Workers):
    """Results must be picklable. Whatever the processes do not finish is done on threads."""

    def results(self, work: Work[Result], jobs: Sequence[ImageJob]) -> Results[Result]:
        workers, left = min(self.threads, MOST_AT_ONCE), deque(jobs)
        has_window = any(name in sys.modules for name in ("qtpy.QtWidgets", "tkinter"))
        is_worth = (
            workers > 1 and len(jobs) >= _FEWEST_JOBS and max(job.stored_bytes for job in jobs) <= SMALL_BYTES
        )
        if is_worth and sys.platform == "linux" and not has_window:
            yield from super().results(work, [left.popleft()])
            # A process may be killed for its memory, or the system may allow none.
            with suppress(BrokenExecutor, OSError, NotImplementedError):
                yield from _forked(work, left, workers)
        yield from super().results(work, list(left))


def _forked(work: Work[Result], left: deque[ImageJob], workers: int) -> Results[Result]:
    def submit(job: ImageJob) -> Future[Result]:
        with warnings.catch_warnings():
            # The other threads, which save the study and draw the bar, hold nothing that a child uses.
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            return pool.submit(_run, job.name)

    jobs, stop = {job.name: job for job in left}, mmap.mmap(-1, 1)
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), _begin, (os.getpid(), work, jobs, stop)
    )
    try:
        yield from in_order(left, submit, lambda: _AHEAD_PER_WORKER * workers, next_result)
    finally:
        try:
            stop[0] = _STOP
            pool.shutdown(cancel_futures=True)
        finally:
            # After a second Ctrl-C the pool no longer ends its processes, and Python would wait for them.
            stop[0] = _EXIT


def _begin(parent: int, work: Any, jobs: Any, stop: mmap.mmap) -> None:
    def watch() -> None:
        # An orphan would keep the study locked.
        while os.getppid() == parent and stop[0] != _EXIT:
            time.sleep(HEARTBEAT_SECONDS)
        os._exit(1)

    _inherited[:] = work, jobs, stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    if "dask" in sys.modules:  # Its pool's threads were not copied.
        sys.modules["dask"].config.set(scheduler="sync")


def _run(name: str) -> Any:
    def report(share: float) -> None:
        if stop[0]:
            raise Stopped

    work, jobs, stop = _inherited
    return work(jobs[name], 1, report)
