"""Do something later, or on a worker. Whatever is started again replaces what was under way."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from psygnal import Signal
from qtpy import QtCore
from qtpy.QtCore import QCoreApplication, QObject, Qt, QTimer

from ....core.arrays import Progress
from .status import Status

_POLL_MILLISECONDS, _SLOW_SECONDS = 100, 0.7


class _Cancelled(BaseException):
    """Not an Exception, so that nothing on the way mistakes it for a fault."""


class _Job:
    """One piece of work on a thread. It stops at its next report of progress once it is cancelled."""

    def __init__(self, must_finish: bool) -> None:
        self.must_finish, self.is_cancelled, self.share = must_finish, False, 0.0
        self.started = time.monotonic()
        self.first_progress: tuple[float, float] | None = None

    def report(self, share: float) -> None:
        # Python waits for this thread when it exits, so that is a reason to stop too.
        if self.is_cancelled or not (self.must_finish or threading.main_thread().is_alive()):
            raise _Cancelled
        self.share = share
        if share and self.first_progress is None:
            self.first_progress = time.monotonic(), share

    def seconds_left(self) -> float:
        """NaN until there is enough to go by."""
        since, then = self.first_progress or (time.monotonic(), self.share)
        elapsed = time.monotonic() - since
        return (
            elapsed * (1 - self.share) / (self.share - then)
            if elapsed > 1 and self.share > then
            else math.nan
        )


class Task:
    """One thing to do.

    Its callbacks run on the GUI thread, never after `cancel`, and errors go to the status.
    """

    #: It has begun, got further or ended.
    changed = Signal()

    def __init__(self, scheduler: "Scheduler", status: Status) -> None:
        self._scheduler, self._status = scheduler, status
        self._job: _Job | None = None
        self._action: Callable[[], None] | None = None
        self._timer = QTimer(scheduler)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._act)

    @property
    def is_active(self) -> bool:
        return self._job is not None or self._action is not None

    @property
    def is_slow(self) -> bool:
        """Whether its work has gone on for long enough to be worth a progress bar."""
        return self._job is not None and time.monotonic() - self._job.started > _SLOW_SECONDS

    @property
    def must_finish(self) -> bool:
        return self._job is not None and self._job.must_finish

    @property
    def progress(self) -> tuple[float, float]:
        """The share that is done, and the seconds left."""
        return (0, math.nan) if self._job is None else (self._job.share, self._job.seconds_left())

    def later(self, action: Callable[[], None], milliseconds: int = 0) -> None:
        """Act once napari has finished what it is doing.

        Asked many times, it acts once, at the earliest time.
        """
        self._action = action
        if not self._timer.isActive() or self._timer.remainingTime() > milliseconds:
            self._timer.start(milliseconds)

    def start(
        self, work: Callable[[Progress], Any], then: Callable[[Any], None], *, must_finish: bool = False
    ) -> None:
        """Call ``work(progress)`` on a thread, and `then` with its value.

        What `must_finish` outlives the window.
        """
        values: list[Any] = []
        self.stream(
            lambda progress: [work(progress)],
            values.append,
            lambda: then(values.pop()),
            must_finish=must_finish,
        )

    def stream(
        self,
        work: Callable[[Progress], Iterable[Any]],
        each: Callable[[Any], None],
        then: Callable[[], None] | None = None,
        *,
        must_finish: bool = False,
    ) -> None:
        """Call `each` with every value that ``work(progress)`` yields on a thread, and last `then`."""

        def run() -> None:
            try:
                for value in work(job.report):
                    self._scheduler.post(partial(take, value))
            except _Cancelled:
                return
            except Exception as error:
                self._scheduler.post(partial(end, error))
            else:
                self._scheduler.post(partial(end, None))

        def take(value: Any) -> None:
            if not job.is_cancelled:
                each(value)

        def end(error: Exception | None) -> None:
            if job.is_cancelled:
                return
            self._job = None
            self.changed.emit()
            if error is not None:
                self._status.report(error)
            elif then is not None:
                then()

        self._drop_job()
        job = self._job = _Job(must_finish)
        thread = threading.Thread(target=run, name="asplund-task", daemon=False)
        thread.start()
        self._scheduler.watch(thread, must_finish)
        self.changed.emit()

    def cancel(self) -> None:
        """Answers at once; a thread stops when it next reports its progress."""
        self._drop_job()
        self._action = None
        self._timer.stop()
        self.changed.emit()

    def discard(self, *_: Any) -> None:
        self._scheduler.discard(self)

    def _drop_job(self) -> None:
        if self._job is not None:
            self._job.is_cancelled, self._job = True, None

    def _act(self) -> None:
        action, self._action = self._action, None
        if action is not None:
            self._scheduler.call(action)


class Scheduler(QObject):
    """Owns a viewer's tasks.

    Left to Python, their timers could be collected on a worker's thread, and crash.
    """

    _posted = QtCore.Signal(object)

    def __init__(self, status: Status) -> None:
        super().__init__(QCoreApplication.instance())
        self._status, self._is_closed = status, False
        self._tasks: list[Task] = []
        self._threads: dict[threading.Thread, bool] = {}
        self._waiting: list[tuple[Sequence[Task], Callable[[], None]]] = []
        self._posted.connect(self.call, Qt.ConnectionType.QueuedConnection)
        self._clock = QTimer(self)
        self._clock.timeout.connect(self._tick)

    def task(self, owner: Any = None, status: Status | None = None) -> Task:
        """It is cancelled when the widget `owner` is destroyed.

        Its work's errors may have their own `status`.
        """
        self._tasks.append(task := Task(self, status or self._status))
        if owner is not None:
            # A method: Qt would call a closure even once Python has collected it, and crash.
            owner.destroyed.connect(task.discard)
        return task

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting) or any(task.is_active for task in self._tasks)

    def after(self, tasks: Sequence[Task], action: Callable[[], None]) -> None:
        """Act once none of these tasks has anything left to do, which may be now."""
        self._waiting.append((tasks, action))
        self._wind_clock()
        self.call(lambda: None)

    def post(self, action: Callable[[], None]) -> None:
        """From any thread, act on the GUI thread."""
        with suppress(RuntimeError):  # Qt has destroyed this object.
            self._posted.emit(action)

    def call(self, action: Callable[[], None] | None) -> None:
        while action is not None and not self._is_closed:
            # The viewer is held weakly, and may be gone by now.
            with self._status.reporting(), suppress(ReferenceError):
                action()
            ready = (at for at, (tasks, _) in enumerate(self._waiting) if not any(t.is_active for t in tasks))
            action = None if (first := next(ready, None)) is None else self._waiting.pop(first)[1]

    def watch(self, thread: threading.Thread, must_finish: bool) -> None:
        self._threads = {other: must for other, must in self._threads.items() if other.is_alive()}
        self._threads[thread] = must_finish
        self._wind_clock()

    def close(self) -> None:
        """Cancel everything, and wait for what must finish."""
        self._is_closed = True
        self._waiting.clear()
        for task in self._tasks:
            task.changed.disconnect()
            with suppress(RuntimeError):  # Qt has destroyed its timer.
                if not task.must_finish:
                    task.cancel()
        self.join(only_those_that_must_finish=True)

    def join(self, *, only_those_that_must_finish: bool = False) -> None:
        for thread, must_finish in self._threads.items():
            if must_finish or not only_those_that_must_finish:
                thread.join()

    def _wind_clock(self) -> None:
        if not self._clock.isActive():
            self._clock.start(_POLL_MILLISECONDS)

    def _tick(self) -> None:
        for task in [task for task in self._tasks if task.is_active]:
            task.changed.emit()
        self.call(lambda: None)
        if not self.is_busy:
            self._clock.stop()

    def discard(self, task: Task) -> None:
        self._tasks.remove(task)
        with suppress(RuntimeError):
            task.cancel()
