"""The grid of places at which a probe is scored, and the best of them."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from ..arrays import Block, Positions, Shape, Tile, eroded, flat_steps, window
from ..engines import load_engine

Array = NDArray[Any]

#: A candidate that correlates this well with the probe may prove a copy of it, whatever it scores.
LOOKS_ALIKE = 0.5
_WIDEST_TIE_RADIUS = 15
_FEW_TIES = 2000
# With more neighbours than this, an erosion is quicker than comparing with each.
_MOST_COMPARED = 200


def candidate_type(ndim: int) -> np.dtype[Any]:
    """`variant` is the kind and pose, and `likeness` the correlation with the probe as drawn, or 0.

    `trust` is from `NoiseGuard.trust`, and is set only where there is a likeness.
    `learnt` is true of a detector's peaks, and false of what the examples found.
    """
    extras = [("likeness", "f4"), ("trust", "f4"), ("learnt", "?")]
    return np.dtype([("score", "f4"), ("position", "i4", (ndim,)), ("variant", "i4"), *extras])


@dataclass(frozen=True)
class Grid:
    """The positions that are scored: point j is the pixel ``origin + j * stride``, whatever the tile."""

    stride: Array
    origin: Array

    def nearest(self, anchors: Any) -> Array:
        return (np.subtract(anchors, self.origin) + self.stride // 2) // self.stride

    def anchors(self, points: Any) -> Array:
        return self.origin + points * self.stride

    def over(self, tile: Tile) -> tuple[Array, Array]:
        """The first and the last point that a pixel of `tile` is nearest to."""
        return self.nearest([part.start for part in tile]), self.nearest([part.stop - 1 for part in tile])

    def spread(self, values: Array, first: Array, tile: Tile) -> Array:
        """For each pixel of `tile`, the value of the nearest point. `values` start at the point `first`."""
        for axis, part in enumerate(tile):
            pixels = np.arange(part.start, part.stop) - self.origin[axis] + self.stride[axis] // 2
            values = values.take(pixels // self.stride[axis] - first[axis], axis, mode="clip")
        return values


@dataclass(frozen=True)
class ScanRequest:
    """Whether a scan should also `paint` a map, and the score above which it may drop candidates."""

    paint: bool = False
    ceiling: float = np.inf


@dataclass(frozen=True)
class Scan:
    """What a scorer makes of one tile. The maps have the tile's shape, and exist only if asked for."""

    candidates: Array
    scores: Any = None
    variants: Any = None


class Scorer(Protocol):
    """Scores the places of an image for some variants of a probe. Tiles do not change its answers."""

    variant: int  # the first of them; all are of one kind
    halo: Array  # how far beyond a tile of anchors it needs the pixels
    reach: Array  # how far from its point of the grid a match may end up
    cost: float  # rough seconds per pixel
    samples: float  # held in memory, per pixel and channel

    def scan(self, block: Block, tile: Tile, shape: Shape, request: ScanRequest) -> Scan:
        """`shape` is the whole image's."""
        ...


def spacing_radius(bins: Any, overlap: float) -> Array:
    """A candidate is the best within this many points: well inside what `overlap` forbids."""
    return np.maximum(np.floor((1 - overlap) * np.asarray(bins) / 3.4), np.asarray(bins) > 1).astype(int)


def lowest_points(
    scores: Array, radius: Array, first: Array, ceiling: float = np.inf, engine: str = "numpy"
) -> Positions:
    """The points below `ceiling` that are lowest within `radius`. `scores` starts at the point `first`.

    A small plateau gives a central point, and a wide one points scattered over it. Ties are broken within
    the radius alone, so that scores further than three radii away change nothing.
    """
    points = _no_higher_than_their_neighbours(scores, radius, ceiling, engine)
    if not _may_be_tied(points, scores[*points.T], radius):
        return points
    lowest = np.zeros(scores.shape, bool)
    lowest[*points.T] = True
    tied_nearby = lowest.astype(np.int16)
    for axis, extra in enumerate(np.minimum(radius, _WIDEST_TIE_RADIUS)):
        if extra:
            tied_nearby = ndimage.correlate1d(tied_nearby, np.ones(2 * extra + 1), axis, mode="constant")
    scrambled = np.zeros(len(points), np.int64)
    for coordinate in (points + first).T:
        scrambled = (scrambled + coordinate + 1) ** 2 % 65521 * 251 % 65521
    rank = np.zeros(scores.shape, np.int32)
    rank[*points.T] = scrambled - (tied_nearby[*points.T].astype(np.int32) << 16)
    return points[rank[*points.T] == eroded(rank, radius)[*points.T]]


def _no_higher_than_their_neighbours(scores: Array, radius: Array, ceiling: float, engine: str) -> Positions:
    padded = np.full(scores.shape + 2 * radius, np.inf, scores.dtype)
    np.fmin(scores, np.inf, out=padded[window(radius, scores.shape)])
    flat, steps = padded.ravel(), flat_steps(padded.shape)
    offsets = (np.argwhere(np.ones(2 * radius + 1)) - radius) @ steps
    nearest = [0, 0, *steps[radius > 0].tolist()]
    if len(offsets) > _MOST_COMPARED:
        at = np.flatnonzero((flat < ceiling) & (flat == eroded(padded, radius).ravel()))
    else:
        at = load_engine(engine).lowest(flat, offsets, (nearest[-1], nearest[-2]), ceiling)
    return np.column_stack(np.unravel_index(at, padded.shape)) - radius


def _may_be_tied(points: Positions, values: Array, radius: Array) -> bool:
    order = np.argsort(values)
    equal = np.flatnonzero(np.diff(values[order]) == 0)
    if not 0 < len(equal) <= _FEW_TIES:
        return bool(len(equal))
    return bool(KDTree(points[order[np.union1d(equal, equal + 1)]] / (radius + 0.5)).query_pairs(1, np.inf))


def between_points(scores: Array, points: Positions, radius: Array) -> Array:
    """How far from each of these minima, in steps of the grid, a parabola puts the true one."""
    shifts = np.zeros(points.shape)
    for axis in np.flatnonzero(radius):
        inner = np.flatnonzero((points[:, axis] > 0) & (points[:, axis] < scores.shape[axis] - 1))
        step = np.eye(scores.ndim, dtype=int)[axis]
        before, here, after = (scores[*(points[inner] + move).T] for move in (-step, 0, step))
        shifts[inner, axis] = (before - after) / (2 * np.maximum(before - 2 * here + after, 1e-9))
    return np.nan_to_num(shifts).clip(-0.5, 0.5)
