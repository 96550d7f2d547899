"""Work off the GUI thread: one job at a time, which can be cancelled and never leaves a stale result."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.qt.threading import FunctionWorker
from qtpy.QtCore import QObject, QTimer, Signal

from ..core.search import find_matches
from ..io import outline
from .wording import describe

_POLL_MILLISECONDS = 100


class _Cancelled(BaseException):
    """Not an Exception, so that nothing on the way mistakes it for a fault."""


class _Job:
    def __init__(self, work: Callable[[Callable[[float], None]], Any]) -> None:
        self._work, self.cancelled, self.share = work, threading.Event(), 0.0
        self.first_progress: tuple[float, float] | None = None
        self.worker = FunctionWorker(self._run)

    def _report(self, share: float) -> None:
        if self.cancelled.is_set() or self.worker.abort_requested:
            raise _Cancelled
        self.share = share
        if share and self.first_progress is None:
            self.first_progress = time.monotonic(), share

    def _run(self) -> tuple["_Job", Any, BaseException | None]:
        # Errors travel as values: napari's worker would swallow a RuntimeError and never finish.
        try:
            return self, self._work(self._report), None
        except (Exception, _Cancelled) as error:
            return self, None, error

    def seconds_left(self) -> float:
        """NaN until there is enough to go by."""
        since, then = self.first_progress or (time.monotonic(), self.share)
        elapsed = time.monotonic() - since
        return (
            elapsed * (1 - self.share) / (self.share - then) if elapsed > 1 and self.share > then else np.nan
        )


class Runner(QObject):
    """Starting a job cancels the one before."""

    changed = Signal()  # whether it is running, or how far it is
    failed = Signal(str)
    ended = Signal()  # a job has given its value or its error

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._jobs: list[_Job] = []
        self._then: Callable[[Any], None] = lambda value: None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.changed)
        # This must not refer to self, which is half gone by then.
        self.destroyed.connect(functools.partial(_abandon, self._jobs))

    @property
    def running(self) -> bool:
        return bool(self._jobs)

    @property
    def progress(self) -> tuple[float, float]:
        """The share that is done, and the seconds left."""
        return next(((job.share, job.seconds_left()) for job in self._jobs), (0, np.nan))

    def start(self, work: Callable[[Callable[[float], None]], Any], then: Callable[[Any], None]) -> None:
        """Call ``work(progress)`` in a napari worker, and `then` with its value on the GUI thread."""
        _abandon(self._jobs)
        job, self._then = _Job(work), then
        self._jobs.append(job)
        job.worker.returned.connect(self._finish)
        job.worker.start()
        self._timer.start(_POLL_MILLISECONDS)
        self.changed.emit()

    def cancel(self) -> None:
        """Answers at once; the thread stops when it has finished its tile."""
        _abandon(self._jobs)
        self._then = lambda value: None
        self._timer.stop()
        self.changed.emit()

    def _finish(self, outcome: tuple[_Job, Any, BaseException | None]) -> None:
        job, value, error = outcome
        if job not in self._jobs:
            return
        then = self._then
        self.cancel()
        if error is None:
            try:
                then(value)
            except Exception as late:
                error = late
        if error is not None:
            self.failed.emit(describe(error))
        self.ended.emit()


class Later(QTimer):
    """Call it, however often, and `action` runs once when napari has finished what it is doing."""

    def __init__(self, parent: Any, action: Callable[[], None], milliseconds: int = 0) -> None:
        super().__init__(parent)
        self._action = action
        self.setSingleShot(True)
        self.setInterval(milliseconds)
        self.timeout.connect(self._act)

    def __call__(self, *_: Any) -> None:
        if not self.isActive():
            self.start()

    def flush(self) -> None:
        while self.isActive():
            self.stop()
            self._action()

    def _act(self) -> None:
        # The viewer is held weakly, and may be gone by now.
        with contextlib.suppress(ReferenceError):
            self._action()


def _abandon(jobs: list[_Job], *_: Any) -> None:
    while jobs:
        jobs.pop().cancelled.set()


@functools.cache
def compile_in_background() -> threading.Thread:
    """Get the kernels of a default search ready while the user is still drawing."""

    def rehearse() -> None:
        image = np.random.default_rng(0).integers(50, 200, (48, 48, 3), np.uint8)
        for method in ("robust", "paper"):
            find_matches(image, image[:30, :30], channel_axis=-1, method=method, max_matches=1, threads=1)
        # What it imports takes a second.
        outline(np.eye(3, dtype=bool))

    thread = threading.Thread(target=rehearse, name="asplund-compile")
    thread.start()
    return thread
