"""Features of each bin's surroundings that ignore lighting and, unless objects share one, direction.

Nearly all are differences of lifted values, in which a change of lighting cancels. Each depends only on
nearby bins, so tiling does not change one bit.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import window
from ..engines import Weights

Array = NDArray[Any]

# All lengths are in objects' sizes. Blurs:
_SCALES = (0.08, 0.16, 0.3, 0.55)
_NEAR, _WIDE = 0.6, 1.2
# The rings on which rays are sampled:
_RINGS = (0.2, 0.36, 0.52, 0.72, 1.1)
# Contrast is judged against that nearby, but never against less than this share of the objects' own.
_FAINTEST = 0.3


@dataclass(frozen=True)
class FeatureExtractor:
    """Computes the features for one detector. Its field names are keys in probe files."""

    size: Array  # an object's, in bins; 0 on the axes of a stack
    mixtures: Array  # of the channels, one to a row: first that in which objects stand out
    contrast: float  # the objects', in the first mixture
    directed: bool  # whether the marked objects all lie one way
    #: Whether to add the colour and strength themselves, which may be what parts two kinds.
    with_levels: bool = False

    @property
    def margin(self) -> Array:
        return margin_for(self.size)

    def features(self, bins: Array, engine: str) -> Array:
        """Shaped (bins, features), for lifted bins that come with a margin."""
        filters = _TileFilters(self.size, np.subtract(bins.shape[1:], 2 * self.margin), engine)
        mixed: list[Any] = [sum(map(np.multiply, bins, weights.astype("f4"))) for weights in self.mixtures]
        features = [*self._of_shape(filters, mixed[0])]
        for other in mixed[1:]:
            middle = filters.blurred(other, 0.18)
            features += [middle - filters.blurred(other, scale) for scale in (_NEAR, _WIDE)]
        features += [filters.blurred(one, 0.18) for one in mixed if self.with_levels]
        return np.stack(features).reshape(len(features), -1).T

    def _of_shape(self, filters: "_TileFilters", mixed: Array) -> Iterator[Any]:
        faintest = np.float32(_FAINTEST * self.contrast)
        fine = filters.blurred(mixed, _SCALES[0], _radii(self.size, _WIDE))
        (_, near), (background, wide) = (filters.mean_and_spread(fine, scale) for scale in (_NEAR, _WIDE))
        per_near, per_wide = 1 / (near + np.float32(0.15) * wide + faintest), 1 / (wide + faintest)
        for scale in _SCALES:
            level = filters.blurred(mixed, scale) - background
            yield from (level, level * per_wide)

        soft = filters.blurred(mixed, _SCALES[1], _radii(self.size, _WIDE))
        lowest = None
        for radius in _RINGS:
            rays = filters.ring(fine if radius < _NEAR else soft, radius) - filters.middle(soft)
            rays *= per_near
            one, opposite = np.split(rays, 2)
            across = one + opposite
            yield from (sum(across) / len(rays), rays.max(axis=0), rays.min(axis=0))
            yield from (sum(np.abs(one - opposite)) / len(one), across.max(axis=0), across.min(axis=0))
            yield from across if self.directed else ()
            # Marks in a volume may all lie above the middles. Taking up for down would count each twice.
            yield from (one - opposite)[-1:] if np.count_nonzero(self.size) > 2 else ()
            if lowest is not None:
                # Whether every ray has met a boundary by now, and whether as soon on either side.
                lowest = np.minimum(lowest, rays)
                yield from (lowest.max(axis=0), sum(lowest) / len(rays))
                yield sum(np.abs(np.subtract(*np.split(lowest, 2)))) / len(one)
            lowest = rays if lowest is None else lowest


def margin_for(size: Array) -> Array:
    """The bins that features need round those that they describe."""
    return _radii(size, _WIDE) + _radii(size, _SCALES[1])


def looks_of(bins: Array, size: Array, points: Any, engine: str) -> tuple[Array, Array]:
    """For these points of bins that have a margin: how each channel differs between the middle and the rim.

    Also the direction of the edges there, as a complex number whose angle is doubled, and whose length is 0
    for edges that run every way and 1 for parallel ones.
    """
    filters = _TileFilters(size, np.subtract(bins.shape[1:], 2 * margin_for(size)), engine)
    steps = [filters.blurred(channel, 0.12) - filters.ring(channel, 0.6).mean(axis=0) for channel in bins]
    down, right = (np.gradient(bins.sum(axis=0), axis=axis) for axis in np.flatnonzero(size)[-2:][[0, -1]])
    parts = down**2 - right**2, 2 * down * right, down**2 + right**2
    upright, slanted, total = (filters.blurred(part, 0.3)[*points] for part in parts)
    return np.array(steps)[:, *points].T, (upright + 1j * slanted) / (total + 1e-12)


def _radii(size: Array, scale: float) -> Array:
    return np.ceil(2 * np.maximum(scale * size, 0.5)).astype(int) * (size > 0)


@lru_cache(256)
def _gaussian(sigma: float, radius: int, axis: int, ndim: int, engine: str) -> Weights:
    weights = np.exp(-np.square(np.arange(-radius, radius + 1) / sigma) / 2)
    line = np.ones(np.where(np.arange(ndim) == axis, len(weights), 1), bool)
    return Weights(line, weights[None] / weights.sum(), engine)


class _TileFilters:
    """Filters for the bins of one tile. Arrays may come with any margin, as long as it is enough."""

    def __init__(self, size: Array, shape: Array, engine: str) -> None:
        self._size, self._shape, self._engine = size, shape, engine
        self._axes = np.flatnonzero(size)
        if len(self._axes) == 2:
            angles = np.arange(6) * np.pi / 6
            half = np.column_stack([np.sin(angles), np.cos(angles)])
        else:
            corners = [(1, *signs) for signs in itertools.product((1, -1), repeat=len(self._axes) - 1)]
            diagonals = np.array(corners) / len(self._axes) ** 0.5
            half = np.unique([*np.eye(len(self._axes)), *diagonals], axis=0)
        self._directions = np.zeros((2 * len(half), len(size)))
        self._directions[:, self._axes] = np.vstack([half, -half])

    def middle(self, values: Array, margin: Any = 0, shift: Any = 0) -> Array:
        start = (values.shape - self._shape) // 2 - margin + shift
        return values[window(start, self._shape + 2 * np.asarray(margin))]

    def blurred(self, values: Array, scale: float, margin: Any = 0) -> Array:
        radii = _radii(self._size, scale)
        values = self.middle(values, margin + radii)
        for axis in self._axes:
            sigma = max(float(scale * self._size[axis]), 0.5)
            values = _gaussian(sigma, int(radii[axis]), int(axis), values.ndim, self._engine).sums(values)[0]
        return values

    def mean_and_spread(self, values: Array, scale: float) -> tuple[Array, Array]:
        mean = self.blurred(values, scale)
        return mean, np.sqrt(np.maximum(self.blurred(values * values, scale) - mean * mean, 0))

    def ring(self, values: Array, radius: float) -> Array:
        """The values at this radius in each direction. The second half lies opposite the first."""
        offsets = np.rint(radius * self._size * self._directions).astype(int)
        return np.stack([self.middle(values, shift=offset) for offset in offsets])
