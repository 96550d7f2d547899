"""Find the value of one rank among a few hundred, by bisecting their range. Counting is vector work.

The values are the bits of floats, as integers in the same order: LLVM makes vector code only of those.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .vectors import item, kernel, put

Array = NDArray[Any]

_INFINITY_32, _INFINITY_64, _ALL_BUT_THE_SIGN = 0x7F80 << 16, 0x7FF0 << 48, 2**63 - 1


@kernel
def _ranked(values: Array, count: int, rank: int) -> Any:
    """Of the first `count` values, from the least."""
    low = high = item(values, 0)
    for at in range(count):
        low, high = min(low, item(values, at)), max(high, item(values, at))
    while low < high:
        middle = values.dtype.type((low >> 1) + (high >> 1) + (low & high & 1))
        within, below, above = 0, low, high
        for at in range(count):
            value = item(values, at)
            within += value <= middle
            below = max(below, value if value <= middle else low)
            above = min(above, high if value <= middle else value)
        # Both ends are values that occur, so ties end it too.
        if within > rank:
            low, high = below if within == rank + 1 else low, below
        else:
            low, high = above, above if within == rank else high
    return low


def quantiles(flat: Array, corners: Array, offsets: Array, share: float) -> Array:
    out = np.zeros(len(corners), np.int32)
    _quantiles(flat.view(np.int32), corners, offsets, share, np.empty(len(offsets), np.int32), out)
    return out.view(np.float32)


@kernel
def _quantiles(flat: Array, corners: Array, offsets: Array, share: float, values: Array, out: Array) -> None:
    for window in range(len(corners)):
        count, corner = 0, item(corners, window)
        for at in range(len(offsets)):
            value = item(flat, corner + item(offsets, at)) & (2**31 - 1)
            put(values, count, value)
            count += value < _INFINITY_32
        if count:
            out[window] = _ranked(values, count, int(count * share))


def balanced_extremes(hi: Array, lo: Array, seen: Array, ks: Array) -> Array:
    bounds, values = np.full((2, *hi.shape[:2]), np.nan), np.empty(hi.shape[2], np.int64)
    for side, group in np.ndindex(bounds.shape[:2]):
        flat, out = np.ascontiguousarray((lo, hi)[side][group]).ravel().view(np.int64), bounds[side, group]
        _extremes(
            flat, np.ascontiguousarray(seen).ravel(), (ks + side) // 2, side, values, out.view(np.int64)
        )
    return bounds


@kernel
def _extremes(flat: Array, seen: Array, skips: Array, from_top: int, values: Array, out: Array) -> None:
    pixels = len(values)
    for window in range(len(out)):
        first, count, largest = window * pixels, pixels, 0
        if len(seen):
            count = 0
            for at in range(pixels):
                put(values, count, item(flat, first + at))
                count += item(seen, first + at)
        else:
            for at in range(pixels):
                put(values, at, item(flat, first + at))
        for at in range(count):
            value = item(values, at)
            largest = max(largest, value & _ALL_BUT_THE_SIGN)
            put(values, at, value ^ (value >> 63 & _ALL_BUT_THE_SIGN))
        if count and largest <= _INFINITY_64:
            value = _ranked(values, count, count - 1 - skips[window] if from_top else skips[window])
            out[window] = value ^ (value >> 63 & _ALL_BUT_THE_SIGN)
