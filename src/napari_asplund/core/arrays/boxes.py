"""Boxes of pixels, written as one slice per axis, and the tiles that they are cut into."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from .checks import Mask, Shape

Tile = tuple[slice, ...]
# Kernels compute runs of neighbouring outputs along the last axis, so tile widths are multiples of this.
_STRIP = 64
_BAND_ROWS = 4


def window(corner: Any, shape: Any) -> Tile:
    return tuple(slice(int(start), int(start + size)) for start, size in zip(corner, shape, strict=True))


def box_shape(box: Tile) -> Shape:
    return tuple(part.stop - part.start for part in box)


def box_start(box: Tile) -> Shape:
    return tuple(part.start for part in box)


def moved(box: Tile, offset: Any) -> Tile:
    return window(np.add(box_start(box), offset), box_shape(box))


def grown(box: Tile, margin: Any, shape: Shape) -> Tile:
    """`box` with a margin, as far as an image of `shape` allows."""
    start = np.maximum(np.subtract(box_start(box), margin), 0)
    return window(start, np.minimum(np.add([part.stop for part in box], margin), shape) - start)


def centred(middle: Tile, side: int, within: Tile) -> Tile:
    """A square of `side` round the centre of `middle`, moved and cut to lie `within`."""
    size, first = np.minimum(side, box_shape(within)), np.array(box_start(within))
    start = box_start(middle) + (box_shape(middle) - size) // 2
    return window(np.clip(start, first, first + box_shape(within) - size), size)


def intersection(one: Tile, other: Tile) -> Tile | None:
    box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True))
    return box if min(box_shape(box)) > 0 else None


def relative(box: Tile, frame: Tile) -> Tile:
    """`box`, counted from the corner of `frame`."""
    return moved(box, np.negative(box_start(frame)))


def placements(shape: Sequence[int], probe_shape: Sequence[int]) -> Shape:
    """At how many positions along each axis a probe fits."""
    return tuple(max(room - size + 1, 0) for room, size in zip(shape, probe_shape, strict=True))


def bounding_box(mask: Mask) -> Tile | None:
    return next(iter(ndimage.find_objects(np.ascontiguousarray(mask).view(np.uint8))), None)


def flat_steps(shape: Any) -> Any:
    """How far one step along each axis moves in a flattened array of this shape."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], np.intp)


def tile_shape(shape: Shape, halo: Shape, most_outputs: float, most_inputs: float) -> Shape:
    """The largest tile of `shape` with few enough positions, before and after adding `halo`."""
    tile = list(shape)
    while math.prod(tile) > most_outputs or math.prod(map(sum, zip(tile, halo, strict=True))) > most_inputs:
        cuttable = [axis for axis, size in enumerate(tile) if size > (_STRIP if axis == len(tile) - 1 else 1)]
        if not cuttable:
            break
        # Halve the axis on which the halo costs least.
        axis = max(cuttable, key=lambda axis: tile[axis] / (halo[axis] + 1e-9))
        tile[axis] = math.ceil(tile[axis] / 2)
        if axis == len(tile) - 1:
            tile[axis] = math.ceil(tile[axis] / _STRIP) * _STRIP
    return tuple(tile)


def tiles(shape: Shape, tile: Shape) -> list[Tile]:
    per_axis = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, tile, strict=True)
    ]
    return list(itertools.product(*per_axis))


def tiles_of(box: Tile, tile: Shape) -> list[Tile]:
    """Ordered within bands of rows, so that consecutive tiles are close and share the chunks they read."""
    parts = tiles(box_shape(box), tile)
    if len(tile) > 1:
        band = _BAND_ROWS * tile[-2]
        parts.sort(key=lambda part: (*box_start(part[:-2]), part[-2].start // band, part[-1].start))
    return [moved(part, box_start(box)) for part in parts]
