"""Single passes over a tile, for which NumPy would make several arrays as large."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .vectors import item, kernel, put

Array = NDArray[Any]


def look_up(table: Array, indices: Array, out: Array) -> None:
    _look_up(table, np.ascontiguousarray(indices, np.uint16).ravel(), out.ravel())


@kernel
def _look_up(table: Array, indices: Array, out: Array) -> None:
    for at in range(len(out)):
        put(out, at, item(table, item(indices, at)))


def lowest(flat: Array, offsets: Array, nearest: tuple[int, int], ceiling: float) -> Array:
    found = np.empty(len(flat), np.intp)
    return found[: _lowest(flat, offsets, *nearest, int(offsets.max()), flat.dtype.type(ceiling), found)]


@kernel
def _lowest(flat: Array, offsets: Array, near: int, far: int, margin: int, ceiling: Any, found: Array) -> int:
    count = kept = 0
    for at in range(margin, len(flat) - margin):
        value = item(flat, at)
        put(found, count, at)
        is_low = (value <= item(flat, at + near)) & (value <= item(flat, at - near))
        count += (
            is_low & (value < ceiling) & (value <= item(flat, at + far)) & (value <= item(flat, at - far))
        )
    for number in range(count):
        at, other = item(found, number), 0
        while other < len(offsets) and item(flat, at) <= item(flat, at + item(offsets, other)):
            other += 1
        put(found, kept, at)
        kept += other == len(offsets)
    return kept
