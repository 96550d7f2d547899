"""Run tasks on a pool of threads, in order and with progress."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

Task = TypeVar("Task")


Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _reuse_memory() -> None:
    """glibc hands freed arrays back to the system, and each tile would fault them in again page by page.

    Once a larger block has been freed, it keeps those that are smaller.
    """
    np.empty(30 << 20, np.uint8)


def run_all(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    threads: int | None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Result]:
    """Yield `function` of each task, in order. An exception from `progress` abandons the rest."""
    _reuse_memory()
    workers = min(threads or available_cores(), len(tasks))
    results = map(function, tasks) if workers <= 1 else _pooled(function, tasks, workers)
    try:
        for done, result in enumerate(results, 1):
            if progress is not None:
                progress(done / len(tasks))
            yield result
    finally:
        getattr(results, "close", lambda: None)()


def _pooled(function: Callable[[Task], Result], tasks: Sequence[Task], workers: int) -> Iterator[Result]:
    pool = ThreadPoolExecutor(workers, thread_name_prefix="asplund")
    # A short queue bounds the memory held by results that wait their turn.
    queue: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            queue.append(pool.submit(function, task))
            if len(queue) > 2 * workers:
                yield queue.popleft().result()
        while queue:
            yield queue.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
