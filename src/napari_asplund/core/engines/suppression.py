"""Keep boxes, best first, unless they overlap a kept one too much. Kept boxes are found by a hashed grid."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .vectors import kernel

Array = NDArray[Any]


def suppress_non_maxima(starts: Array, sizes: Array, overlap: float, limit: int) -> Array:
    side = sizes.max(axis=0)
    squares = (starts - starts.min(axis=0)) // side + 1
    steps = np.cumprod([1, *(squares.max(axis=0)[:0:-1] + 2) | 1])[::-1]
    # Boxes that touch lie in neighbouring squares.
    around = np.array(list(itertools.product(*((-1, 0, 1) if size > 1 else (0,) for size in side)))) @ steps
    latest = np.full(4 << len(starts).bit_length(), -1)
    earlier, kept = np.empty((2, len(starts)), np.int64)
    boxes = np.ascontiguousarray(np.stack([starts, starts + sizes], axis=1), np.int64)
    count = _keep(
        boxes,
        sizes.prod(axis=1, dtype=float),
        squares @ steps,
        around,
        float(overlap),
        latest,
        earlier,
        kept[:limit],
    )
    return kept[:count]


@kernel
def _keep(
    boxes: Array,
    volumes: Array,
    keys: Array,
    around: Array,
    overlap: float,
    latest: Array,
    earlier: Array,
    kept: Array,
) -> int:
    """Each of the grid's buckets has its `latest` kept box, and each kept box an `earlier` one there."""
    count, last = 0, len(latest) - 1
    for box in range(len(boxes)):
        if count == len(kept):
            break
        is_free = True
        for step in around:
            other = latest[(keys[box] + step) & last]
            while is_free and other >= 0:
                shared = 1.0
                for axis in range(boxes.shape[2]):
                    stop = min(boxes[box, 1, axis], boxes[other, 1, axis])
                    shared *= max(stop - max(boxes[box, 0, axis], boxes[other, 0, axis]), 0)
                is_free, other = shared <= overlap * min(volumes[box], volumes[other]), earlier[other]
        if is_free:
            earlier[box], latest[keys[box] & last] = latest[keys[box] & last], box
            kept[count] = box
            count += 1
    return count
