"""Work on several images at once, hand over the results in order, and stop soon when asked."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import groupby
from typing import Any, TypeVar

from ..core.arrays import Progress, in_order
from .jobs import ImageJob

Result = TypeVar("Result")
#: It takes a job, the threads that it may use, and a callback for its share done.
Work = Callable[[ImageJob, int, Progress], Result]
#: Each job with its result. While that takes long, the job comes with None a few times a second.
Results = Generator[tuple[ImageJob, Result | None]]

# A larger image keeps every core busy by itself, and several at once might not fit in memory.
SMALL_BYTES = 16 * 2**20
MOST_AT_ONCE = 8
HEARTBEAT_SECONDS = 0.2


class Stopped(BaseException):
    """Ends a job from its progress callback. As an Exception, it would be taken for a bad file."""


class Workers:
    """Threads. Small images go one to a core; a large one has all the cores to itself."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._shares: dict[str, float] = {}
        self._stopped = threading.Event()

    @property
    def under_way(self) -> float:
        """How many images' worth of work has been done on those that are not yet handed over."""
        return sum(self._shares.copy().values())

    def close(self) -> None:
        """Threads need no closing."""

    def results(self, work: Work[Result], jobs: Sequence[ImageJob]) -> Results[Result]:
        for is_small, group in groupby(jobs, lambda job: job.stored_bytes <= SMALL_BYTES):
            left = deque(group)
            yield from self._on_threads(
                work, left, min(self.threads, len(left), MOST_AT_ONCE) if is_small else 1
            )

    def _on_threads(self, work: Work[Result], left: deque[ImageJob], workers: int) -> Results[Result]:
        def submit(job: ImageJob) -> Future[Result]:
            return pool.submit(work, job, self.threads // workers, partial(self._report, job.name))

        pool = ThreadPoolExecutor(workers, thread_name_prefix="asplund-files")
        try:
            for job, result in in_order(left, submit, lambda: 2 * workers, next_result):
                if result is not None:
                    self._shares.pop(job.name, None)
                yield job, result
        except BaseException:
            self._stopped.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def _report(self, name: str, share: float) -> None:
        if self._stopped.is_set():
            raise Stopped
        self._shares[name] = share


def next_result(future: Future[Any]) -> Any:
    """None if it does not come within a heartbeat."""
    return future.result() if wait([future], HEARTBEAT_SECONDS).done else None
