"""The finest level of a lazy map takes a search to compute, and the viewer must not wait for that."""

import threading
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ...common.tasks.scheduler import Scheduler
from ...common.viewer.result_layer import ResultLayer

_MOST_CHUNKS = 64


class LazyDetail:
    """Computes the chunks that are looked at in a worker, and has the layer drawn again."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.task = scheduler.task()

    def level(self, slot: ResultLayer, levels: list[Any]) -> "_Level":
        self.task.cancel()
        self._level = _Level(levels, slot, lambda: self.task.later(self._start, 50))
        return self._level

    def _start(self) -> None:
        def compute(progress: Any) -> None:
            for chunk in wanted:
                progress(0)
                if chunk not in level.known:
                    level.known[chunk] = np.asarray(level.exact.blocks[chunk])

        def show(_: None) -> None:
            for chunk in [chunk for chunk in list(level.known) if chunk not in wanted][:-_MOST_CHUNKS]:
                del level.known[chunk]
            if level.slot.layer is not None:
                level.slot.layer.refresh()

        level = self._level
        if wanted := list(level.wanted):
            self.task.start(compute, show)


class _Level:
    """Exact to all who read it, except that the viewer first gets a coarser level, enlarged."""

    def __init__(self, levels: list[Any], slot: ResultLayer, on_view: Callable[[], None]) -> None:
        self.exact, self.slot, self._on_view = levels[0], slot, on_view
        self.shape, self.dtype, self.ndim, self.size = (
            getattr(self.exact, n) for n in ("shape", "dtype", "ndim", "size")
        )
        self.known: dict[tuple[int, ...], NDArray[Any]] = {}
        self.wanted: set[tuple[int, ...]] = set()
        self._coarse = next(level for level in levels if isinstance(level, np.ndarray))
        meta, name = np.empty((0,) * self.ndim, self.dtype), f"{self.exact.name}-viewed"
        self._at_once = da.map_blocks(self._chunk, chunks=self.exact.chunks, meta=meta, name=name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.asarray(self.exact, dtype)

    def __getitem__(self, index: Any) -> Any:
        if not self._is_the_view(index):
            return self.exact[index]
        self.wanted.clear()
        self._on_view()
        return self._at_once[index]

    def _is_the_view(self, index: Any) -> bool:
        layer = self.slot.layer
        if (
            layer is None
            or threading.current_thread() is not threading.main_thread()
            or not isinstance(index, tuple)
        ):
            return False
        view = [slice(first, last + 1, 1) for first, last in layer.corner_pixels.T.tolist()]
        return (
            sum(isinstance(part, slice) and part == seen for part, seen in zip(index, view, strict=False))
            >= 2
        )

    def _chunk(self, block_info: Any = None) -> NDArray[Any]:
        chunk, spans = block_info[None]["chunk-location"], block_info[None]["array-location"]
        if (known := self.known.get(chunk)) is not None:
            return known
        self.wanted.add(chunk)
        sizes = zip(spans, self._coarse.shape, self.shape, strict=True)
        return self._coarse[np.ix_(*(np.arange(*span) * few // many for span, few, many in sizes))]
