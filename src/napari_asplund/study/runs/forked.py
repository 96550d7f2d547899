"""Work on many small images in copies of this process. Threads would spend their time waiting for the GIL.

A copy starts at once, with the kernels loaded and the probe prepared. Only Linux makes one safely, and only
of a process with no window.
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
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from typing import Any

from .pool import HEARTBEAT_SECONDS, MOST_AT_ONCE, SMALL_BYTES, Job, Pool, Result, Stopped, Work

_FEWEST_JOBS, _AHEAD_PER_WORKER = 32, 4
_STOP, _EXIT = 1, 2
#: In a copy: the work, the jobs, and a byte that says when to stop the job, or to exit.
_inherited: list[Any] = []


class ForkedPool(Pool[Job, Result]):
    """Results must be picklable. Whatever the copies do not finish is done as in `Pool`."""

    def results(self, work: Work[Job, Result], jobs: Sequence[Job]) -> Generator[tuple[Job, Result | None]]:
        workers, left = min(self.threads, MOST_AT_ONCE), deque(jobs)
        has_window = any(name in sys.modules for name in ("qtpy.QtWidgets", "tkinter"))
        is_worth = (
            workers > 1 and len(jobs) >= _FEWEST_JOBS and max(map(self.stored_bytes, jobs)) <= SMALL_BYTES
        )
        if is_worth and sys.platform == "linux" and not has_window:
            yield from super().results(work, [left.popleft()])
            # A copy may be killed for its memory, or the system may allow none.
            with suppress(BrokenExecutor, OSError, NotImplementedError):
                yield from _in_copies(work, left, workers)
        yield from super().results(work, list(left))


def _in_copies(
    work: Work[Job, Result], left: deque[Job], workers: int
) -> Generator[tuple[Job, Result | None]]:
    """Takes each job off `left` as it hands over its result."""
    jobs, stop, queue = list(left), mmap.mmap(-1, 1), deque[Future[Result]]()
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), _begin, (os.getpid(), work, jobs, stop)
    )
    try:
        while left:
            while len(queue) < min(len(left), _AHEAD_PER_WORKER * workers):
                with warnings.catch_warnings():
                    # The other threads, which save the study and draw the bar, hold nothing that a copy uses.
                    warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
                    queue.append(pool.submit(_run, len(jobs) - len(left) + len(queue)))
            while not wait([queue[0]], HEARTBEAT_SECONDS).done:
                yield left[0], None
            result = queue.popleft().result()
            yield left.popleft(), result
    finally:
        try:
            stop[0] = _STOP
            pool.shutdown(cancel_futures=True)
        finally:
            # After a second Ctrl-C the pool no longer ends its copies, and Python would wait for them.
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


def _run(number: int) -> Any:
    def report(share: float) -> None:
        if stop[0]:
            raise Stopped

    work, jobs, stop = _inherited
    return work(jobs[number], 1, report)
