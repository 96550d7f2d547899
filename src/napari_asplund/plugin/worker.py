"""Work off the GUI thread: one job at a time, which can be cancelled and never leaves a stale result."""

import functools
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.qt.threading import FunctionWorker
from qtpy.QtCore import QObject, QTimer, Signal

from ..core.search import find_matches

_POLL_MILLISECONDS = 100
# Where the API's messages name an option, the widget's name the control.
_IN_THE_WIDGET = (
    ("leave out alpha, and check channel_axis", "or choose the Channels under More settings, Stack"),
    (", check that the image comes first, and set channel_axis if there are channels", ""),
    (
        "Give one value, or one per channel",
        "Give one or one per channel, or none, under More settings, Method",
    ),
)
_log = logging.getLogger(__name__)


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

    busy = Signal(bool)
    progressed = Signal(float, float)  # the share done, and the seconds left
    failed = Signal(str)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._jobs: list[_Job] = []
        self._then: Callable[[Any], None] = lambda value: None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        # This must not refer to self, which is half gone by then.
        self.destroyed.connect(functools.partial(_abandon, self._jobs))

    @property
    def running(self) -> bool:
        return bool(self._jobs)

    def start(self, work: Callable[[Callable[[float], None]], Any], then: Callable[[Any], None]) -> None:
        """Call ``work(progress)`` in a napari worker, and `then` with its value on the GUI thread."""
        _abandon(self._jobs)
        job, self._then = _Job(work), then
        self._jobs.append(job)
        job.worker.returned.connect(self._finish)
        job.worker.start()
        self._timer.start(_POLL_MILLISECONDS)
        self.busy.emit(True)

    def cancel(self) -> None:
        """Answers at once; the thread stops when it has finished its tile."""
        _abandon(self._jobs)
        self._timer.stop()
        self.busy.emit(False)

    def _poll(self) -> None:
        for job in self._jobs:
            self.progressed.emit(job.share, job.seconds_left())

    def _finish(self, outcome: tuple[_Job, Any, BaseException | None]) -> None:
        job, value, error = outcome
        if job not in self._jobs:
            return
        self.cancel()
        if error is None:
            try:
                self._then(value)
                return
            except Exception as late:
                error = late
        self.failed.emit(describe(error))


def _abandon(jobs: list[_Job], *_: Any) -> None:
    while jobs:
        jobs.pop().cancelled.set()


def describe(error: BaseException) -> str:
    """A refusal's own words. Anything else is unforeseen, and its traceback goes to the log."""
    if isinstance(error, ValueError | MemoryError | OSError) and str(error):
        return functools.reduce(lambda text, pair: text.replace(*pair), _IN_THE_WIDGET, str(error))
    _log.error("Unforeseen error", exc_info=error)
    return f"Something went wrong ({type(error).__name__}: {error}). Nothing was changed; you can try again."


@functools.cache
def compile_in_background() -> threading.Thread:
    """Get the kernels of a default search ready while the user is still drawing."""

    def rehearse() -> None:
        image = np.random.default_rng(0).integers(50, 200, (48, 48, 3), np.uint8)
        for method in ("robust", "paper"):
            find_matches(image, image[:30, :30], channel_axis=-1, method=method, max_matches=1, threads=1)

    thread = threading.Thread(target=rehearse, name="asplund-compile")
    thread.start()
    return thread
