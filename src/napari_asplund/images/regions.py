"""The part of an image that is searched, as plain data that a study can keep."""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Mask, Region, Shape, Tile, box_shape, box_start, tiles_of, window
from ..io import Matrix

Array = NDArray[Any]


@dataclass(frozen=True)
class Bitmap:
    """A mask over a box of pixels, packed into text."""

    start: Shape
    shape: Shape
    bits: str

    @classmethod
    def of(cls, mask: Mask, start: Any) -> Self:
        bits = base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()
        return cls(tuple(map(int, start)), mask.shape, bits)

    @property
    def box(self) -> Tile:
        return window(self.start, self.shape)

    def mask(self) -> Mask:
        size = math.prod(self.shape)
        packed = zlib.decompressobj().decompress(base64.b64decode(self.bits), size // 8 + 1)
        return np.unpackbits(np.frombuffer(packed, np.uint8))[:size].view(bool).reshape(self.shape)


@dataclass(frozen=True)
class Figure:
    """A closed shape on one plane. An ellipse's corners are those of its box."""

    corners: Matrix  # a row for each, over the two axes of `plane`
    is_ellipse: bool
    plane: tuple[int, int]
    position: Shape  # its index on each other axis

    @property
    def area(self) -> float:
        rows, columns = np.transpose(self.corners)
        within_corners = abs(rows @ np.roll(columns, 1) - columns @ np.roll(rows, 1)) / 2
        return float(within_corners * (math.pi / 4 if self.is_ellipse else 1))

    def box(self, shape: Shape, *, every_plane: bool = False) -> Tile | None:
        """The pixels it may cover in an image of `shape`; None if it is off the image."""
        start = np.zeros(len(shape), int) if every_plane else np.array(self.position)
        stop = np.array(shape) if every_plane else start + 1
        start[list(self.plane)] = np.ceil(np.min(self.corners, axis=0))
        stop[list(self.plane)] = np.floor(np.max(self.corners, axis=0)) + 1
        start, stop = np.maximum(start, 0), np.minimum(stop, shape)
        return window(start, stop - start) if (stop > start).all() else None

    def mask(self, box: Tile) -> Mask:
        """The pixels of `box` whose centres are inside, alike on every plane."""
        from skimage.measure import grid_points_in_poly

        size = np.take(box_shape(box), self.plane)
        corners = self.corners - np.take(box_start(box), self.plane)
        if (corners.max(axis=0) < 0).any() or (corners.min(axis=0) >= size).any():
            return np.zeros(box_shape(box), bool)
        if self.is_ellipse:
            radii = np.column_stack([corners[1] - corners[0], corners[3] - corners[0]]) / 2
            offsets = np.moveaxis(np.indices(size.tolist()), 0, -1) - corners.mean(axis=0)
            inside = np.square(offsets @ np.linalg.inv(radii).T).sum(axis=-1) <= 1 + 1e-9
        else:
            inside = grid_points_in_poly(tuple(size), corners)
        others = [axis for axis in range(len(box)) if axis not in self.plane]
        return np.broadcast_to(np.expand_dims(inside, others), box_shape(box))


@dataclass(frozen=True)
class PaintedRegion:
    """The painted pixels of a label image that may lie in any way on the searched one."""

    bitmap: Bitmap
    linear: Matrix  # label pixel = linear @ position + origin
    origins: Matrix  # several, where paint on any channel counts


@dataclass(frozen=True)
class SearchRegion:
    """A box of positions and, within it, perhaps only some shapes or some paint."""

    start: Shape
    shape: Shape
    figures: tuple[Figure, ...] = ()
    painted: PaintedRegion | None = None

    @classmethod
    def whole(cls, shape: Shape) -> Self:
        return cls((0,) * len(shape), shape)

    def pixel_count(self) -> int:
        region = self.for_search()
        if region.inside is None:
            return math.prod(self.shape)
        size = (*[1] * len(self.shape), 2048, 2048)[-len(self.shape) :]
        return sum(int(region.inside(tile).sum()) for tile in tiles_of(region.box, size))

    def for_search(self) -> Region:
        box, painted = window(self.start, self.shape), self.painted
        if painted is not None:
            return Region(
                box,
                partial(
                    _on_paint,
                    painted.bitmap.mask(),
                    np.array(painted.linear),
                    np.subtract(painted.origins, painted.bitmap.start),
                ),
            )
        return Region(box, partial(_in_any, self.figures) if self.figures else None)


def _in_any(figures: Sequence[Figure], tile: Tile) -> Mask:
    inside = np.zeros(box_shape(tile), bool)
    for figure in figures:
        inside |= figure.mask(tile)
    return inside


def _on_paint(paint: Mask, linear: Array, origins: Array, tile: Tile) -> Mask:
    inside, grids = np.zeros(box_shape(tile), bool), np.ogrid[tile]
    for origin in origins:
        index, on_labels = [], np.True_
        for row, at, size in zip(linear, origin, paint.shape, strict=True):
            along = np.floor(
                sum(grid * step for grid, step in zip(grids, row, strict=True) if step) + at + 0.5
            )
            on_labels = on_labels & (along >= 0) & (along < size)
            index.append(np.clip(along, 0, size - 1).astype(np.intp))
        inside |= paint[tuple(index)] & on_labels
    return inside
