"""The compiled engine: lays a tile out flat and hands it to the right kernel.

Flat, a probe of any shape in any number of axes is a list of offsets, so one kernel serves them all.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import placements
from . import strict, tolerant, weighted
from .block_tree import BlockTree, worth_pruning
from .ranks import balanced_split
from .vectors import LANES

Array = NDArray[Any]

_CACHE_LINE = 64

add_weighted = weighted.add_weighted


class _Strips:
    """A probe that a kernel slides over a tile, one strip of outputs at a time."""

    out_type: Any = None  # by default the image's

    def __init__(self, probe: Array, mask: Array) -> None:
        self.shape = np.atleast_2d(mask).shape
        self.where = np.argwhere(np.atleast_2d(mask))
        self.samples = probe[:, mask]
        self.cost = 4e-11 * self.samples.size

    def __call__(self, image: Array) -> Array:
        planes = image[:, None] if image.ndim == 2 else image
        *rows, width = placements(planes.shape[1:], self.shape)
        flat, strides = _flatten(planes)
        # Each column of strips is walked downwards, so that a strip can learn from the one above.
        row_starts = sum(np.ix_(*(np.arange(n) * s for n, s in zip(rows, strides[1:-1], strict=True))))
        corners = np.add.outer(np.arange(0, width, LANES), np.ravel(row_starts)).ravel()
        out = np.empty(len(corners) * LANES, self.out_type or flat.dtype)
        self._run(flat, strides, corners, out)
        values = out.reshape(-1, math.prod(rows), LANES).swapaxes(0, 1).reshape(*rows, -1)[..., :width]
        return values[0] if image.ndim == 2 else values

    def _run(self, flat: Array, strides: Array, corners: Array, out: Array) -> None:
        raise NotImplementedError

    def _all_samples(self, flat: Array, strides: Array) -> strict.Samples:
        offsets = np.add.outer(np.arange(len(self.samples)) * strides[0], self.where @ strides[1:])
        return strict.Samples(flat, offsets.astype(np.int32).ravel(), self.samples.astype(flat.dtype).ravel())


class Range(_Strips):
    def __init__(self, probe: Array, mask: Array, k: int, discard: str) -> None:
        super().__init__(probe, mask)
        self.k, self.discard = k, discard
        self.tree = BlockTree(probe, mask) if k == 0 and worth_pruning(self.shape) else None
        if k:
            self.cost = 3 * self.cost + 8e-10 * len(self.where) + 1e-7 * k * (discard == "optimal")

    def _run(self, flat: Array, strides: Array, corners: Array, out: Array) -> None:
        if self.k:
            self._tolerant(flat, strides, corners, out)
        elif self.tree is not None:
            strict.pruned_range(*self.tree.tables(flat, strides), corners, out)
        else:
            strict.unpruned_range(self._all_samples(flat, strides), corners, out)

    def _tolerant(self, flat: Array, strides: Array, corners: Array, out: Array) -> None:
        pixels, k = len(self.where), self.k
        largest = max(int(flat.max()) - int(self.samples.min()), int(self.samples.max()) - int(flat.min()))
        room = math.ceil(pixels / tolerant.UNROLL) * tolerant.UNROLL * LANES
        windows = tolerant.Windows(
            image=flat,
            offsets=(self.where @ strides[1:]).astype(np.int32),
            values=self.samples.T.astype(flat.dtype).ravel(),
            channels=len(self.samples),
            channel_stride=int(strides[0]),
            top_shift=max(largest.bit_length() - 7, 0),
            upper_bytes=_aligned(room, np.int8, -128),
            lower_bytes=_aligned(room, np.int8, -128),
        )
        if self.discard == "balanced":
            tolerant.balanced_range(windows, corners, *balanced_split(k), out)
            return
        slots = (k + 1) * LANES
        high, low = (
            tolerant.Outliers(
                _aligned(slots, flat.dtype), _aligned(slots, np.int32), _aligned(LANES, np.int32)
            )
            for _ in range(2)
        )
        rank = np.full(pixels + 1, k + 1, np.int32)
        spill = _aligned(LANES, flat.dtype)
        tolerant.optimal_range(windows, corners, k, high, low, _sorting_network(k), rank, spill, out)


def _aligned(size: int, dtype: Any, fill: int = 0) -> Array:
    """An array that starts on a cache line, so that no vector in it straddles two."""
    spare = np.full(size + _CACHE_LINE, fill, dtype)
    start = -spare.ctypes.data % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


def _flatten(image: Array) -> tuple[Array, Array]:
    """A flat copy of `image` with room to read a strip past each row's end, and its element strides."""
    width = image.shape[-1]
    # An odd number of cache lines per row spreads a column of the image over the whole cache.
    padded = (math.ceil((width + LANES - 1) / LANES) | 1) * LANES
    copy = np.empty((*image.shape[:-1], padded), image.dtype)
    copy[..., :width] = image
    copy[..., width:] = image[..., -1:]
    return copy.ravel(), np.array(copy.strides) // copy.itemsize


@functools.lru_cache(maxsize=4)
def _sorting_network(size: int) -> Array:
    """The pairs that Batcher's merge exchange compares to sort `size` items, one after another."""
    pairs, index = [np.empty((0, 2), int)], np.arange(size)
    top = 1 << (size - 1).bit_length() >> 1
    span = top
    while span:
        outer, remainder, gap = top, 0, span
        while gap:
            first = index[((index & span) == remainder) & (index + gap < size)]
            pairs.append(np.column_stack([first, first + gap]))
            gap, outer, remainder = outer - span, outer >> 1, span
        span >>= 1
    return np.concatenate(pairs).astype(np.int32).ravel()
