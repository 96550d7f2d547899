"""Cut work into tiles."""

import itertools
import math

from .boxes import Tile, box_shape, box_start, moved
from .checks import Shape

# Kernels compute runs of neighbouring outputs along the last axis, so tile widths are multiples of this.
_STRIP = 64
_BAND_ROWS = 4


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
