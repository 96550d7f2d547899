"""Turn traced boundaries into a label image, any part of which can be painted by itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Shape, Tile, box_shape, box_start, window
from .rays import rays_in

Array = NDArray[Any]

LABEL_TYPE = np.int32
# Weight of the distance to the point. It splits near-identical outlines, as of two points in one object.
_PULL_OF_THE_POINT = 0.25


def depths(star: Any, offsets: Sequence[Array]) -> Array:
    """On the grid of these offsets from a star's point: 0 at its centre, 1 on its boundary."""
    grid = np.ix_(
        *((along - centre).astype(np.float32) for along, centre in zip(offsets, star["centre"], strict=True))
    )
    inverse = np.linalg.inv(star["frame"]).astype(np.float32)
    turned: Any = [sum(weight * along for weight, along in zip(row, grid, strict=True)) for row in inverse]
    return np.sqrt(sum(along * along for along in turned)) / rays_in(len(grid)).between(star["radii"], turned)


@dataclass(frozen=True)
class Drawing:
    """A batch of traced objects, ready to be painted as labels.

    Each has a label number, its point's pixel, and a star (see `star_type`) that spans `axes`.

    An object whose `fallback` is not -1 gets that one of `shapes` instead. None goes beyond `reach`.
    """

    numbers: Array
    pixels: Array
    stars: Array
    fallback: Array
    shapes: Sequence[Mask]
    axes: list[int]
    reach: Array

    @cached_property
    def boxes(self) -> tuple[Array, Array]:
        """Each object's first pixel, and the one after its last."""
        stars = self.stars
        tips = stars["frame"] @ (stars["radii"][:, None] * rays_in(len(self.axes)).directions)
        slack = 0.05 * np.ptp(tips, axis=-1) + 1
        low = np.clip(stars["centre"] + tips.min(axis=-1) - slack, -self.reach, 0).astype(int)
        high = np.clip(stars["centre"] + tips.max(axis=-1) + slack, 0, self.reach).astype(int) + 1
        for index, shape in enumerate(self.shapes):
            size = np.array(shape.shape)
            low[self.fallback == index], high[self.fallback == index] = -(size // 2), size - size // 2
        starts, stops = self.pixels.copy(), self.pixels + 1
        starts[:, self.axes], stops[:, self.axes] = starts[:, self.axes] + low, starts[:, self.axes] + high
        return starts, stops

    def grown(self, pixels: float) -> "Drawing":
        stars = self.stars.copy()
        across = np.linalg.norm(stars["frame"][:, -2:], axis=2).mean(axis=1, keepdims=True)
        stars["radii"] = np.maximum(stars["radii"] + pixels / across, stars["radii"] / 2)
        return replace(self, stars=stars)

    @property
    def span(self) -> Tile:
        start = self.boxes[0].min(axis=0)
        return window(start, self.boxes[1].max(axis=0) - start)

    def paint(self, labels: Array, claims: Array, corner: Shape) -> None:
        """Take those pixels of the tile at `corner` that no object has a stronger claim to."""
        pixels = self.pixels - corner
        starts, stops = (np.clip(ends - corner, 0, labels.shape) for ends in self.boxes)
        for row in np.flatnonzero((stops > starts).all(axis=1)).tolist():
            box = tuple(map(slice, starts[row], stops[row]))
            offsets = [np.arange(starts[row, a], stops[row, a]) - pixels[row, a] for a in self.axes]
            claim = self._claim(row, offsets).reshape(labels[box].shape)
            held = claims[box]
            won = (claim < held) | ((claim == held) & (labels[box] > self.numbers[row]))
            np.copyto(held, claim, where=won)
            labels[box][won] = self.numbers[row]
        here = ((pixels >= 0) & (pixels < labels.shape)).all(axis=1)
        labels[*pixels[here].T], claims[*pixels[here].T] = self.numbers[here], -1

    def _claim(self, row: int, offsets: list[Array]) -> Array:
        shares = (
            (along / reach).astype(np.float32) for along, reach in zip(offsets, self.reach, strict=True)
        )
        away = np.sqrt(sum(along * along for along in np.ix_(*shares)))
        if self.fallback[row] < 0:
            depth = depths(self.stars[row], offsets)
            return np.where(depth < 1, depth + _PULL_OF_THE_POINT * away, np.inf)
        shape = self.shapes[self.fallback[row]]
        inside = shape[np.ix_(*(along + size // 2 for along, size in zip(offsets, shape.shape, strict=True)))]
        # Lower claims win, so adding 2 makes a fallback shape yield to any traced boundary.
        return np.where(inside, 2 + away, np.inf)


def painted(tile: Tile, drawings: Sequence[Drawing]) -> Array:
    """The labels in `tile`. A pixel in two objects goes to the one in which it lies deeper."""
    labels = np.zeros(box_shape(tile), LABEL_TYPE)
    claims = np.full(labels.shape if drawings else 0, np.inf, np.float32)
    for drawing in drawings:
        drawing.paint(labels, claims, box_start(tile))
    return labels
