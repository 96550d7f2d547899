"""Slide sets of weights over an array of floats. A sum depends on its own window alone, to the bit."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .choice import load_engine

Array = NDArray[Any]


class Weights:
    """Rows of weights, each with one for every pixel of a mask."""

    def __init__(self, mask: Array, weights: Array, engine: str) -> None:
        # Kernels take four pixels at a time.
        spare, where = -weights.shape[1] % 4, np.argwhere(mask)
        self._where, self._shape = np.vstack([where, where[[0] * spare]]), mask.shape
        self._weights, self._engine = np.zeros((len(weights), len(self._where)), np.float32), engine
        self._weights[:, : len(where)] = weights

    def sums(self, values: Array) -> NDArray[np.float32]:
        """For each row, the sum wherever the mask fits."""
        return self._slid(load_engine(self._engine).fill_weighted, values, len(self._weights))

    def moments(self, values: Array) -> NDArray[np.float32]:
        """Of two rows, the second all ones: their sums, the sum of squares, and `spread_of` those."""
        return self._slid(load_engine(self._engine).fill_moments, values, 4)

    def _slid(self, fill: Any, values: Array, rows: int) -> NDArray[np.float32]:
        values = np.ascontiguousarray(values, np.float32)
        steps = [math.prod(values.shape[axis + 1 :]) for axis in range(values.ndim)]
        shape = [room - size + 1 for room, size in zip(values.shape, self._shape, strict=True)]
        length = sum((size - 1) * step for size, step in zip(shape, steps, strict=True)) + 1
        fill(values.ravel(), self._where @ steps, self._weights, out := np.empty((rows, length), np.float32))
        return np.ndarray((rows, *shape), np.float32, out, strides=[4 * n for n in (length, *steps)])
