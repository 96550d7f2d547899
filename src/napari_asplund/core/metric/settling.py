"""The exact map's best minima, without the whole exact map. A sampled one says where to look."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import Positions, Tile, box_start, grown, window
from .minima import DEFAULT_OVERLAP, find_minima, spaced

Array = NDArray[Any]

# With a rim of one pixel, a block is as wide as the kernels' strip.
_BLOCK = np.array([14, 30])
_MOST_BLOCKS_PER_MINIMUM = 12
# The sample may overstate a distance by this many standard deviations of its errors so far.
_DEVIATIONS = 2


def settled_minima(
    sampled: Array,
    exact: Callable[[list[Tile]], Iterable[Array]],
    probe_shape: Sequence[int],
    most: int,
    threshold: float | None = None,
) -> tuple[Positions, Array]:
    """Nearly `find_minima` of a plane's exact map, with their distances. `exact` gives that over some boxes.

    Each is a minimum of the exact map, but a wide plateau, or one that the sample hides well, may be missed.
    """
    corners, floors = _block_floors(sampled)
    sizes, limit = np.array(probe_shape), math.inf if threshold is None else threshold
    places, distances, errors = np.empty((0, 2), int), np.empty(0, sampled.dtype), list[float]()
    is_left, budget = np.ones(len(floors), bool), _MOST_BLOCKS_PER_MINIMUM * most
    batch, kept = _spaced(corners, sizes, most), np.empty(0, int)
    while len(batch):
        is_left[batch], budget = False, budget - len(batch)
        boxes = [grown(window(corner, _BLOCK), 1, sampled.shape) for corner in corners[batch]]
        for block, box, values in zip(batch, boxes, exact(boxes), strict=True):
            own = find_minima(values, threshold=threshold)
            # On the rim, a lower neighbour may be out of sight.
            own = own[((own + box_start(box)) // _BLOCK * _BLOCK == corners[block]).all(axis=1)]
            own = own[~_run_out(values, own, box, sampled.shape)]
            places, distances = (
                np.vstack([places, own + box_start(box)]),
                np.append(distances, values[*own.T]),
            )
            if np.isfinite(values).any():
                errors.append(np.nanmin(sampled[box]) - np.nanmin(values))
        order = np.lexsort((*places.T[::-1], distances))
        kept = order[_spaced(places[order], sizes, most)]
        bars = _bars(
            corners, places[kept], distances[kept], sizes, distances[kept[-1]] if len(kept) == most else limit
        )
        hope = np.where(
            is_left, floors - np.mean(errors or 0) - _DEVIATIONS * np.std(errors or 0) - bars, np.inf
        )
        # The lowest go first, since what they hold lowers the bar for the others.
        batch = np.flatnonzero(hope <= 0)[: min(2 * most, budget)]
    return places[kept], distances[kept]


def _run_out(values: Array, minima: Positions, box: Tile, shape: Sequence[int]) -> Array:
    """Which of these are plateaus that go on beyond `box`, where they may lead to lower ground."""
    rim = np.zeros(values.shape, bool)
    for axis, part in enumerate(box):
        rim.swapaxes(0, axis)[[0, -1]] |= np.array([[part.start > 0], [part.stop < shape[axis]]])
    run_out = np.isin(values[*minima.T], values[rim])
    for row in np.flatnonzero(run_out):
        plateaus = ndimage.label(values == values[*minima[row]], np.ones((3, 3)))[0]
        run_out[row] = plateaus[*minima[row]] in plateaus[rim]
    return run_out


def _block_floors(sampled: Array) -> tuple[Positions, Array]:
    """Each block's corner and least value, lowest first. Blocks with no value are left out."""
    starts = [np.arange(0, size, step) for size, step in zip(sampled.shape, _BLOCK, strict=True)]
    rows = np.array([np.fmin.reduce(sampled[start : start + _BLOCK[0]]) for start in starts[0]])
    floors = np.fmin.reduceat(rows, starts[1], axis=1)
    order = np.argsort(floors, axis=None, kind="stable")[: np.isfinite(floors).sum()]
    return np.transpose(np.unravel_index(order, floors.shape)) * _BLOCK, floors.ravel()[order]


def _spaced(places: Positions, sizes: Array, most: int) -> Positions:
    return spaced(places, np.broadcast_to(sizes, places.shape), DEFAULT_OVERLAP, most)


def _bars(corners: Positions, places: Positions, distances: Array, sizes: Array, worst: float) -> Array:
    """What a minimum in each block must beat: the worst that is kept, or a kept one that crowds it out."""
    bars = np.full(len(corners), worst)
    for place, distance in zip(places[::-1], distances[::-1], strict=True):
        farthest = np.maximum(np.abs(corners - place), np.abs(corners + _BLOCK - 1 - place))
        bars[np.maximum(1 - farthest / sizes, 0).prod(axis=1) > DEFAULT_OVERLAP] = distance
    return bars
