"""Cut images into areas of about one size. Areas are numbered, and never listed."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Shape, Tile, box_shape, box_start, window

Array = NDArray[Any]

_MATCHES_PER_AREA = 6
# Where the matches crowd into a small part, as on a slide, their usual area holds no more than this.
_CROWDED = 40


class AreaGrid:
    """A box, cut along each axis into equal parts that are as near as can be to the sides of `area`."""

    def __init__(self, box: Tile, area: Shape) -> None:
        self._start, self._shape = np.array(box_start(box)), np.array(box_shape(box))
        self._counts = np.maximum(np.rint(self._shape / area), 1).astype(np.int64)
        self.size = math.prod(self._counts.tolist())

    def box(self, number: int) -> Tile:
        index = np.array(np.unravel_index(number, self._counts.tolist()))
        start, stop = (-(-at * self._shape // self._counts) for at in (index, index + 1))
        return window(self._start + start, stop - start)

    def numbers(self, places: Array) -> Array:
        """The area that holds each place of the box."""
        return np.ravel_multi_index(tuple(self._indices(places).T), self._counts.tolist())

    def touching(self, box: Tile) -> Iterator[int]:
        first, last = self._indices(np.array([box_start(box), [part.stop - 1 for part in box]]))
        for index in np.ndindex(*last - first + 1):
            yield int(np.ravel_multi_index(tuple(first + index), self._counts.tolist()))

    def _indices(self, places: Array) -> Array:
        pixels = np.clip(np.floor(places).astype(np.int64) - self._start, 0, self._shape - 1)
        return pixels * self._counts // self._shape


def area_for(boxes: Sequence[Tile], places: Sequence[Array], depth: int, sides: tuple[float, float]) -> Shape:
    """The depth, height and width of an area that holds about six of the matches at `places`.

    `sides` are the least and the most that its height and width may be.
    """
    total, longest = sum(map(len, places)), max(max(box_shape(box)[-2:]) for box in boxes)
    side = min(sides[1] if total else sides[1] / 4, longest)
    while total and side > sides[0]:
        grids = [AreaGrid(box, with_axes((depth, round(side), round(side)), len(box))) for box in boxes]
        if total <= 1.1 * _MATCHES_PER_AREA * sum(grid.size for grid in grids):
            held = np.concatenate(
                [np.unique(g.numbers(p), return_counts=True)[1] for g, p in zip(grids, places, strict=True)]
            )
            if np.median(np.repeat(held, held)) <= _CROWDED:
                break
        side *= min(math.sqrt(_MATCHES_PER_AREA * sum(grid.size for grid in grids) / total) * 1.3, 0.9)
    return depth, *(max(round(side), math.ceil(sides[0])),) * 2


def with_axes(area: Shape, count: int) -> Shape:
    """One plane thick on any further axes."""
    return ((1,) * count + tuple(area))[-count:]
