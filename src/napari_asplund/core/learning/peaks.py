"""Find the peaks in a detector's output (its heights)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scoring import between_points, lowest_points

Array = NDArray[Any]


def smoothed(heights: Array, size: Array) -> Array:
    """Blur lightly. The result is one bin shorter at both ends of each axis along which objects extend."""
    for axis in np.flatnonzero(size):
        along = np.moveaxis(heights, axis, 0)
        along = (along[2:] + along[:-2]) * np.float32(0.2) + along[1:-1] * np.float32(0.6)
        heights = np.moveaxis(along, 0, axis)
    return heights


def peaks_of(heights: Array, size: Array, first: Array, least: float = -np.inf) -> tuple[Array, Array]:
    """Where the peaks above `least` lie, to a fraction of a bin, and how high they are."""
    radius, depths = (size > 0).astype(int), -heights
    points = lowest_points(depths, radius, first.astype(int), -least)
    return points + between_points(depths, points, radius), heights[*points.T]


def room_in_pixels(size: Array, bin_shape: Array) -> Array:
    """The box that suppresses overlapping peaks."""
    return np.maximum(np.rint(size * bin_shape), 1).astype(int)
