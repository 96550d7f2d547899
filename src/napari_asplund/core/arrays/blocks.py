"""Run a function on boxes of an image: on threads or, if it is lazy, as Dask's scheduler would."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .boxes import Tile, box_start, window
from .checks import is_lazy
from .chunk_cache import ChunkCache, suits_cache
from .threads import available_cores, run_all

Result = TypeVar("Result")
Job = tuple[Tile, Any]

_BATCH_SECONDS, _FEW_JOBS = 2.0, 8


@dataclass(frozen=True)
class Block:
    """Channels-first pixels, and where in the image they start."""

    pixels: NDArray[Any]
    origin: tuple[int, ...]

    def cut(self, corner: NDArray[Any], shape: Any) -> NDArray[Any]:
        """The box at `corner` in the image. Past the image's edge, the edge is repeated."""
        start, room = corner - self.origin, self.pixels.shape[1:]
        before, after = np.maximum(-start, 0), np.maximum(start + shape - room, 0)
        inside = self.pixels[:, *window(start + before, shape - before - after)]
        if not (before.any() or after.any()):
            return inside
        padded = np.empty((len(inside), *shape), inside.dtype)
        middle = (slice(None), *window(before, inside.shape[1:]))
        padded[middle] = inside
        for axis, part in enumerate(middle[1:], 1):
            along = padded.swapaxes(0, axis)
            along[: part.start], along[part.stop :] = along[part.start], along[part.stop - 1]
        return padded

    def boxes(self, corners: NDArray[Any], shape: Any) -> NDArray[Any]:
        """`cut` at each of the corners, shaped (channels, corners, *shape)."""
        starts, room = corners - self.origin, np.array(self.pixels.shape[1:])
        is_whole = ((starts >= 0) & (starts + shape <= room)).all(axis=1)
        if is_whole.all():
            windows: Any = sliding_window_view(self.pixels, tuple(shape), tuple(range(1, self.pixels.ndim)))
            return windows[:, *starts.T]
        boxes = np.empty((len(self.pixels), len(corners), *shape), self.pixels.dtype)
        if is_whole.any():
            boxes[:, is_whole] = self.boxes(corners[is_whole], shape)
        places: Any = [
            at.clip(0, size - 1) for at, size in zip(spanned(starts[~is_whole], shape), room, strict=True)
        ]
        boxes[:, ~is_whole] = self.pixels[:, *places]
        return boxes


def spanned(corners: NDArray[Any], shape: Any) -> list[NDArray[Any]]:
    """For each axis, the places of the boxes' pixels along it. They broadcast to (corners, *shape)."""
    along = np.ix_(range(len(corners)), *map(range, shape))
    return [corners[along[0], axis] + steps for axis, steps in enumerate(along[1:])]


def on_blocks(
    image: Any,
    function: Callable[[Block, Any], Result],
    jobs: Sequence[Job],
    threads: int | None,
    progress: Callable[[float], None],
) -> Iterator[Result]:
    """Yield ``function(block, argument)`` for each job, a box of the image and an argument."""
    if not is_lazy(image):
        read = image.__getitem__
    elif len(jobs) > _FEW_JOBS and suits_cache(image):
        read = ChunkCache(image).read
    else:
        return _on_dask(image, function, jobs, progress)
    channels = slice(0, len(image))
    return run_all(lambda job: _Call(function, *job)(read((channels, *job[0]))), jobs, threads, progress)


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
