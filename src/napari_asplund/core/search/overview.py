"""The map of scores, gathered during a search: whole if it fits in memory, otherwise pooled."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Region, Tile, available_memory, box_shape, box_start, intersection, window

Array = NDArray[Any]

MOST_PIXELS = 1 << 25


@dataclass(frozen=True)
class Pooling:
    """Keeps the best score of each block of `factors` pixels, counted from the corner of `box`."""

    box: Tile
    factors: tuple[int, ...]

    def __call__(self, scores: Any, tile: Tile) -> Array:
        for axis, (start, factor) in enumerate(zip(self._offset(tile), self.factors, strict=True)):
            if factor > 1:
                blocks = (start + np.arange(scores.shape[axis])) // factor
                scores = np.fmin.reduceat(scores, np.flatnonzero(np.diff(blocks, prepend=-1)), axis)
        return scores

    def place(self, tile: Tile, pooled: Array) -> Tile:
        return window(self._offset(tile) // self.factors, pooled.shape)

    def _offset(self, tile: Tile) -> Array:
        return np.subtract(box_start(tile), box_start(self.box))


class Overview:
    """The score map over a region, filled tile by tile, and downsampled if it is too large."""

    def __init__(self, region: Region, plane: list[int], lazy: bool) -> None:
        """Only the axes of `plane`, the one that gets looked at, are pooled."""
        self.region = region
        shape = np.array(box_shape(region.box))
        # If the image fits in memory, its map usually does too, so allow a larger one.
        room = MOST_PIXELS if lazy else max(MOST_PIXELS, available_memory() // 16)
        factors = np.ones_like(shape)
        while math.prod((-(-shape // factors)).tolist()) > room and (factors[plane] < shape[plane]).any():
            factors[plane] *= 2
        self.pooling = Pooling(region.box, tuple(factors.tolist()))
        self.scores = np.full(-(-shape // factors), np.nan, np.float32)

    @property
    def is_whole(self) -> bool:
        return max(self.pooling.factors) == 1

    def add(self, tile: Tile, pooled: Array) -> None:
        tile = intersection(tile, self.region.box) or tile
        if self.region.inside is not None:
            pooled = pooled + self.pooling(np.where(self.region.inside(tile), 0, np.nan), tile)
        part = self.scores[self.pooling.place(tile, pooled)]
        np.fmin(part, pooled, out=part)

    def stamp(self, positions: Array, scores: Array) -> None:
        """Write matches' scores on their own pixels, which may lie between the grid's points."""
        np.fmin.at(
            self.scores, tuple(((positions - box_start(self.region.box)) // self.pooling.factors).T), scores
        )
