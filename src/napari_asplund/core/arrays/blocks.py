"""Run a function on boxes of an image: on threads if it is in memory, on Dask's scheduler if it is lazy."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .boxes import Tile, box_start, window
from .checks import is_lazy
from .threads import available_cores, run_all

Result = TypeVar("Result")
Job = tuple[Tile, Any]

_BATCH_SECONDS = 2.0


@dataclass(frozen=True)
class Block:
    """Channels-first pixels, and where in the image they start."""

    pixels: NDArray[Any]
    origin: tuple[int, ...]

    def cut(self, corner: NDArray[Any], shape: Any) -> NDArray[Any]:
        """The box at `corner` in the image. Past the image's edge, the edge is repeated."""
        start = corner - self.origin
        before, after = np.maximum(-start, 0), np.maximum(start + shape - self.pixels.shape[1:], 0)
        inside = self.pixels[:, *window(start + before, shape - before - after)]
        if not (before.any() or after.any()):
            return inside
        return np.pad(inside, [(0, 0), *zip(before, after, strict=True)], "edge")


def on_blocks(
    image: Any,
    function: Callable[[Block, Any], Result],
    jobs: Sequence[Job],
    threads: int | None,
    progress: Callable[[float], None],
) -> Iterator[Result]:
    """Yield ``function(block, argument)`` for each job, a box of the image and an argument."""
    if is_lazy(image):
        return _on_dask(image, function, jobs, progress)
    return run_all(lambda job: _Call(function, *job)(image[:, *job[0]]), jobs, threads, progress)


class _Call:
    """One job as an opaque callable, so that Dask does not look for arrays or tasks in its argument."""

    def __init__(self, function: Callable[[Block, Any], Any], box: Tile, argument: Any) -> None:
        self.function, self.origin, self.argument = function, box_start(box), argument

    def __call__(self, pixels: NDArray[Any]) -> Any:
        return self.function(Block(np.asarray(pixels), self.origin), self.argument)


def _on_dask(
    image: Any,
    function: Callable[[Block, Any], Result],
    jobs: Sequence[Job],
    progress: Callable[[float], None],
) -> Iterator[Result]:
    import dask

    # Batches allow progress and cancelling on any scheduler. Quick ones are doubled to keep it busy.
    done, size = 0, available_cores()
    while done < len(jobs):
        started = time.perf_counter()
        batch = jobs[done : done + size]
        # Optimising a box by itself would fuse its reads, and neighbours could no longer share a chunk.
        blocks = [image[:, *box].rechunk(-1).to_delayed(optimize_graph=False).item() for box, _ in batch]
        calls = [dask.delayed(_Call(function, *job))(block) for job, block in zip(batch, blocks, strict=True)]
        yield from dask.compute(*calls)
        done += len(batch)
        progress(done / len(jobs))
        if time.perf_counter() - started < _BATCH_SECONDS:
            size *= 2
