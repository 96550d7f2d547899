"""Work on many small images in processes. Threads would spend their time waiting for the GIL.

A forked one starts at once, with the kernels loaded and the probe prepared. But only Linux forks safely, and
only a process with no window. Elsewhere they are started afresh, which takes seconds.
"""

import gc
import mmap
import multiprocessing
import os
import pickle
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

import psutil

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
_WORTH_STARTING_SECONDS = 10
_STOP, _EXIT = 1, 2
#: In a worker process: the work; if it was forked, also the jobs by name and a byte that says when to stop.
_inherited: list[Any] = []


class ProcessWorkers(Workers):
    """Results must be picklable. Whatever the processes do not finish is done on threads."""

    def results(self, work: Work[Result], jobs: Sequence[ImageJob]) -> Results[Result]:
        workers, left = min(self.threads, MOST_AT_ONCE), deque(jobs)
        if workers > 1 and len(jobs) >= _FEWEST_JOBS and max(job.stored_bytes for job in jobs) <= SMALL_BYTES:
            yield from super().results(work, [left.popleft()])
            # A process may be killed for its memory, or the system may allow none.
            with suppress(BrokenExecutor, OSError, NotImplementedError):
                if _may_fork():
                    yield from _forked(work, left, workers)
                else:
                    start, trial = time.perf_counter(), [left.popleft() for _ in range(2 * workers)]
                    yield from super().results(work, trial)
                    if (time.perf_counter() - start) * len(left) / len(trial) >= _WORTH_STARTING_SECONDS:
                        yield from _started_afresh(work, left, workers)
        yield from super().results(work, list(left))


def _may_fork() -> bool:
    return sys.platform == "linux" and not any(name in sys.modules for name in ("qtpy.QtWidgets", "tkinter"))


def _started_afresh(work: Work[Result], left: deque[ImageJob], workers: int) -> Results[Result]:
    """By loky, since multiprocessing would run the user's script again in each, and so open napari again."""
    import loky

    try:
        packed = pickle.dumps(work)
    except (TypeError, AttributeError, pickle.PicklingError):  # It holds an open study, or a layer.
        return
    single = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_begin_afresh, initargs=(os.getpid(), packed), env=single
    )
    try:
        yield from in_order(
            left,
            lambda job: pool.submit(_run_afresh, job.portable()),
            lambda: _AHEAD_PER_WORKER * workers,
            next_result,
        )
    finally:
        pool.shutdown(kill_workers=bool(left))


def _begin_afresh(parent: int, packed: bytes) -> None:
    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    _inherited[:] = [pickle.loads(packed)]


def _run_afresh(job: ImageJob) -> Any:
    return _inherited[0](job, 1, lambda share: None)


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
    gc.freeze()  # Collecting would go through, and so copy, all that the parent holds.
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
