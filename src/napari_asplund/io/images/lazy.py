"""Dask arrays over pixels that stay on disk."""

import math
import threading
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Tile
from .refusals import refusing_failures, require_memory

LAZY_ABOVE_BYTES = 512 * 2**20

Read = Callable[[Any], np.ndarray]
Opening = Callable[[], AbstractContextManager[Read]]


class OpenedOnDemand:
    """Reads through a file that each process opens for itself, since an open file cannot go to a cluster."""

    def __init__(self, opener: Opening, *, thread_safe: bool = False) -> None:
        self._opener, self._thread_safe, self._lock = opener, thread_safe, threading.Lock()
        self._read: Read | None = None

    def __getstate__(self) -> tuple[Opening, bool]:
        return self._opener, self._thread_safe

    def __setstate__(self, state: tuple[Opening, bool]) -> None:
        OpenedOnDemand.__init__(self, state[0], thread_safe=state[1])

    def __call__(self, region: Tile) -> np.ndarray:
        with self._lock:
            if self._read is None:
                stack = ExitStack()
                self._read = stack.enter_context(self._opener())
                weakref.finalize(self, stack.close)
            if not self._thread_safe:
                return self._read(region)
        return self._read(region)


@dataclass(frozen=True)
class _Pixels:
    """The array-like that Dask reads from. It turns a failure to read a chunk into an ImageFileError."""

    read: Callable[[Any], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, region: Any) -> np.ndarray:
        with refusing_failures():
            # Dask may hand down a later selection too. Readers get plain boxes.
            parts = (*region, *(slice(None),) * (self.ndim - len(region)))
            spans = [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
            box = tuple(_bounds(span) for span in spans)
            within = tuple(0 if isinstance(span, int) else slice(None, None, span.step) for span in spans)
            return np.array(self.read(box)[within], dtype=self.dtype)


def _bounds(span: int | range) -> slice:
    ends = [span] if isinstance(span, int) else [*span[:1], *span[-1:]]
    return slice(min(ends), max(ends) + 1) if ends else slice(0, 0)


def lazy_array(
    read: Callable[[Any], np.ndarray], shape: tuple[int, ...], dtype: np.dtype, chunks: tuple[int, ...]
) -> Any:
    """Wrap `read`, which takes a tuple of slices, in a Dask array of native byte order."""
    import dask.array as da  # Slow to import, and most images do without it.

    require_memory(math.prod(chunks) * dtype.itemsize)
    dtype = dtype.newbyteorder("=")
    # Files may be cut into single rows, and a task for each would swamp the scheduler.
    merged = da.core.normalize_chunks("auto", shape, limit=2**24, dtype=dtype, previous_chunks=chunks)
    meta = np.empty((0,) * len(shape), dtype)
    return da.from_array(_Pixels(read, shape, dtype), chunks=merged, name=False, fancy=False, meta=meta)


def pixels_of(opener: Opening, shape: tuple[int, ...], dtype: Any, chunks: tuple[int, ...]) -> Any:
    """The pixels that `opener` gives access to: in memory, or if they are many, lazily."""
    dtype = np.dtype(dtype)
    if math.prod(shape) * dtype.itemsize > LAZY_ABOVE_BYTES:
        return lazy_array(OpenedOnDemand(opener), shape, dtype, chunks)
    with opener() as read:
        return np.asarray(read(tuple(slice(0, size) for size in shape)), dtype.newbyteorder("="))
