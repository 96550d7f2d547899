"""Read boxes of a Dask array on this machine, so that neighbouring boxes share the chunks that they need."""

import bisect
import itertools
import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .boxes import Tile, box_shape, intersection, relative
from .checks import computed

_HELD_BYTES = 160 << 20
# Smaller chunks are better left to Dask, which reads many in one go. Too few larger ones could be held.
_SMALLEST_CHUNK, _LARGEST_CHUNK = 1 << 19, _HELD_BYTES // 9


def suits_cache(image: Any) -> bool:
    """Whether Dask would only use this machine's threads, and the chunks are usual and independent."""
    import dask.base
    import dask.threaded

    is_local = dask.base.get_scheduler(collections=[image]) is dask.threaded.get
    is_usual = _SMALLEST_CHUNK <= math.prod(image.chunksize) * image.itemsize <= _LARGEST_CHUNK
    return is_local and is_usual and not _chunks_share_work(image)


def _chunks_share_work(image: Any) -> bool:
    """Such as finding the image's maximum, which computing one chunk at a time would repeat for each."""
    from dask.core import istask

    def tasks_of(index: list[int]) -> set[Any]:
        return {key for key, task in image.dask.cull({(image.name, *index)}).items() if istask(task)}

    first = tasks_of([0] * image.ndim)
    neighbours = np.eye(image.ndim, dtype=int)[np.greater(image.numblocks, 1)].tolist()
    return any(first & tasks_of(index) for index in neighbours)


class ChunkCache:
    """Holds the chunks that were used last. Any thread may read."""

    def __init__(self, image: Any) -> None:
        self._dtype, self._chunks = image.dtype, image.to_delayed(optimize_graph=False)
        self._edges = [[0, *itertools.accumulate(sizes)] for sizes in image.chunks]
        held = _HELD_BYTES // (math.prod(image.chunksize) * image.itemsize)
        self._slot, self._lock = lru_cache(held)(lambda index: (threading.Lock(), [])), threading.Lock()

    def read(self, box: Tile) -> NDArray[Any]:
        pixels = np.empty(box_shape(box), self._dtype)
        spans = (
            range(bisect.bisect(edges, part.start) - 1, bisect.bisect_left(edges, part.stop))
            for edges, part in zip(self._edges, box, strict=True)
        )
        for index in itertools.product(*spans):
            own = tuple(slice(*edges[at : at + 2]) for edges, at in zip(self._edges, index, strict=True))
            if part := intersection(own, box):
                pixels[relative(part, box)] = self._chunk(index)[relative(part, own)]
        return pixels

    def _chunk(self, index: tuple[int, ...]) -> NDArray[Any]:
        with self._lock:
            reading, held = self._slot(index)
        with reading:
            if not held:
                held.append(computed(self._chunks[index], "sync"))
        return held[0]
