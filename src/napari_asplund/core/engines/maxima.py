"""An image's maximum over the square block at each position, by which the kernels bound residuals."""

from typing import Any

from numpy.typing import NDArray

from .vectors import LANES, aligned, kernel, load, maximum, store

Array = NDArray[Any]

#: The side of the smallest block.
LEAF_SIDE = 4


def block_maxima(image: Array, row: int, count: int) -> Array:
    """Maxima for `count` block sizes, each twice the last. `image` is flat, with `row` elements a row."""
    levels = aligned(count * len(image), image.dtype).reshape(count, -1)
    _largest_of_four(image, 1, 2, 3, levels[0])
    _largest_of_four(levels[0], row, 2 * row, 3 * row, levels[0])
    for level in range(1, count):
        half = LEAF_SIDE << level - 1
        _largest_of_four(levels[level - 1], half, half * row, half * row + half, levels[level])
    return levels.ravel()


@kernel
def _largest_of_four(source: Array, a: int, b: int, c: int, target: Array) -> None:
    """The maximum of each element and those `a`, `b` and `c` further on. It may work in place."""
    last = len(source) - LANES
    for at in range(0, len(source), LANES):
        # A strip that would pass the end lies in the last row's padding or below the image.
        near = maximum(load(source, at), load(source, min(at + a, last)))
        far = maximum(load(source, min(at + b, last)), load(source, min(at + c, last)))
        store(target, at, maximum(near, far))
