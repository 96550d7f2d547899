"""Work on several images at once, hand over the results in order, and stop soon when asked."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import groupby
from typing import Generic, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")
Work = Callable[[Job, int, Callable[[float], None]], Result]

# A larger image keeps every core busy by itself, and several at once might not fit in memory.
SMALL_BYTES = 16 * 2**20
MOST_AT_ONCE = 8
HEARTBEAT_SECONDS = 0.2


class Stopped(BaseException):
    """Ends a search from its progress callback. As an Exception, it would be taken for a bad file."""


class Pool(Generic[Job, Result]):
    """Small images go one to a core; a large one has all the cores to itself."""

    def __init__(self, threads: int, stored_bytes: Callable[[Job], float]) -> None:
        self.threads, self.stored_bytes = threads, stored_bytes
        self._shares: dict[int, float] = {}
        self._stopped = threading.Event()

    @property
    def under_way(self) -> float:
        """How many images' worth of work has been done on those that are not yet handed over."""
        return sum(self._shares.copy().values())

    def results(self, work: Work[Job, Result], jobs: Sequence[Job]) -> Generator[tuple[Job, Result | None]]:
        """Each job with its result. While that takes long, the job comes with None a few times a second.

        `work` takes a job, the threads that it may use, and a callback for its share done.
        """
        for is_small, group in groupby(jobs, lambda job: self.stored_bytes(job) <= SMALL_BYTES):
            waiting = deque(group)
            workers = min(self.threads, len(waiting), MOST_AT_ONCE) if is_small else 1
            pool = ThreadPoolExecutor(workers, thread_name_prefix="asplund-files")
            queue: deque[tuple[Job, Future[Result]]] = deque()
            try:
                while waiting or queue:
                    while waiting and len(queue) < 2 * workers:
                        job = waiting.popleft()
                        report = partial(self._report, id(job))
                        queue.append((job, pool.submit(work, job, self.threads // workers, report)))
                    job, future = queue[0]
                    while not wait([future], HEARTBEAT_SECONDS).done:
                        yield job, None
                    queue.popleft()
                    self._shares.pop(id(job), None)
                    yield job, future.result()
            except BaseException:
                self._stopped.set()
                raise
            finally:
                pool.shutdown(cancel_futures=True)

    def _report(self, job: int, share: float) -> None:
        if self._stopped.is_set():
            raise Stopped
        self._shares[job] = share
