"""Read an image's spectra, tile by tile, at three scales: as they are, and after two blurs in the plane."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import (
    Block,
    Compute,
    Shape,
    Tile,
    box_shape,
    grown,
    is_lazy,
    lazy_map,
    moved,
    on_blocks,
    require_memory,
    tile_shape,
    tiles_of,
    window,
)
from ..engines import Weights

Result = TypeVar("Result")
#: Intensities, shaped (3 scales, channels, ...).
Spectra = NDArray[np.float32]

SHARP, FINE, COARSE = range(3)
#: The standard deviations of the fine and the coarse blur, in pixels.
BLURS = (1.5, 4.0)
# The coarse blur goes on from the fine one. Each is a standard deviation, and the radius that it is cut at.
_STAGES = ((BLURS[0], 4), (math.sqrt(BLURS[1] ** 2 - BLURS[0] ** 2), 9))
REACH = sum(radius for _, radius in _STAGES)
_TILE_PIXELS, _TILE_SAMPLES = 1 << 17, 1 << 22


def halo(ndim: int) -> Shape:
    return (0,) * (ndim - 2) + (REACH, REACH)


def tiles_within(box: Tile, channels: int) -> list[Tile]:
    """Each lies in one plane."""
    plane = (1,) * (len(box) - 2) + box_shape(box)[-2:]
    margins = tuple(2 * reach for reach in halo(len(box)))
    return tiles_of(box, tile_shape(plane, margins, _TILE_PIXELS, _TILE_SAMPLES / channels))


def on_tiles(
    image: Any, function: Callable[[Block, Tile], Result], tiles: Sequence[Tile], compute: Compute
) -> Iterator[Result]:
    """Yield ``function(block, tile)`` for each tile. The block holds all that the blurs reach."""
    jobs = [(grown(tile, halo(len(tile)), image.shape[1:]), tile) for tile in tiles]
    return on_blocks(image, function, jobs, compute.threads, compute.progress or (lambda share: None))


def mapped(image: Any, function: Callable[[Block, Tile], NDArray[Any]], dtype: Any, compute: Compute) -> Any:
    """The function's values for every pixel: lazy if the image is."""
    shape = image.shape[1:]
    if is_lazy(image):
        return lazy_map(image, halo(len(shape)), function, dtype=dtype)
    require_memory(2 * np.dtype(dtype).itemsize * image[0].size, "The result")
    values, tiles = np.empty(shape, dtype), tiles_within(window((0,) * len(shape), shape), len(image))
    for tile, found in zip(tiles, on_tiles(image, function, tiles, compute), strict=True):
        values[tile] = found
    return values


def pixels_in(block: Block, tile: Tile) -> NDArray[Any]:
    return block.pixels[:, *moved(tile, np.negative(block.origin))]


def with_margins(block: Block, tile: Tile) -> NDArray[Any]:
    """A tile's plane with `REACH` pixels round it, mirrored at the image's edge."""
    inner = moved(tile, np.negative(block.origin))
    outer = grown(inner, halo(len(tile)), block.pixels.shape[1:])
    plane = block.pixels[:, *outer].reshape(-1, *box_shape(outer)[-2:])
    margins = [(0, 0)] + [
        (REACH - (own.start - wide.start), REACH - (wide.stop - own.stop))
        for own, wide in zip(inner[-2:], outer[-2:], strict=True)
    ]
    return np.pad(plane, margins, "symmetric") if np.any(margins) else plane


def spectra_of(planes: NDArray[Any], channels: Sequence[int], engine: str) -> Spectra:
    """Of channels-first planes, less their margins. A missing value stays NaN, and does not spread."""
    shape = (*planes.shape[1:-2], *(size - 2 * REACH for size in planes.shape[-2:]))
    spectra = np.empty((3, len(channels), *shape), np.float32)
    for own, channel in zip(spectra.swapaxes(0, 1), channels, strict=True):
        values = np.ascontiguousarray(planes[channel], np.float32)
        if planes.dtype.kind != "f" or not (missing := ~np.isfinite(values)).any():
            _blur(values, own, engine)
            continue
        _blur(np.where(missing, 0, values), own, engine)
        _blur(missing.astype(np.float32), lost := np.empty_like(own), engine)
        own /= np.where(lost[SHARP] == 1, np.nan, 1 - lost)
    return spectra


def _blur(values: NDArray[Any], out: Spectra, engine: str) -> None:
    def trimmed(plane: NDArray[Any], margin: int) -> NDArray[Any]:
        return plane[..., margin : plane.shape[-2] - margin, margin : plane.shape[-1] - margin]

    out[SHARP] = trimmed(values, margin := REACH)
    for scale, (sigma, radius) in enumerate(_STAGES, FINE):
        for weights in _gaussian(sigma, radius, values.ndim, engine):
            values = weights.sums(values)[0]
        out[scale] = trimmed(values, margin := margin - radius)


@cache
def _gaussian(sigma: float, radius: int, ndim: int, engine: str) -> list[Weights]:
    """Down the columns, and along the rows."""
    bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    shapes = [(1,) * (ndim - 2) + plane for plane in ((len(bell), 1), (1, len(bell)))]
    return [Weights(np.ones(shape, bool), bell[None] / bell.sum(), engine) for shape in shapes]
