"""Run tasks on a pool of threads, in order and with progress."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np

Task = TypeVar("Task")
Result = TypeVar("Result")
#: Is told the share that is done. An exception from it cancels.
Progress = Callable[[float], None]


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
    try:
        # In a tuple, even a result of None is one.
        done = in_order(
            deque(tasks),
            lambda task: pool.submit(function, task),
            lambda: 2 * workers + 1,
            lambda future: (future.result(),),
        )
        yield from (result[0] for _, result in done if result)
    finally:
        pool.shutdown(cancel_futures=True)


def in_order(
    left: deque[Task],
    submit: Callable[[Task], Any],
    ahead: Callable[[], int],
    wait: Callable[[Any], Result | None],
) -> Iterator[tuple[Task, Result | None]]:
    """The ordered map, over threads, processes or a cluster.

    Each task is taken off `left` as it is yielded with its result. If `wait` gives None for its future, it is
    yielded with that, and waited for again. Only so many are submitted `ahead`, which bounds the memory.
    """
    futures: deque[Any] = deque()
    while left:
        while len(futures) < min(len(left), ahead()):
            futures.append(submit(left[len(futures)]))
        if (result := wait(futures[0])) is None:
            yield left[0], None
        else:
            futures.popleft()
            yield left.popleft(), result
