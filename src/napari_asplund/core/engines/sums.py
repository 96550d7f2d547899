"""Slide sets of weights over an array of floats. A sum depends on its own window alone, to the bit."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ..arrays import flat_steps, placements
from .choice import load_engine

Array = NDArray[Any]


def weighted_sums(values: Array, mask: Array, weights: Array, engine: str) -> NDArray[np.float32]:
    """For each row of `weights`, which has one per pixel of `mask`, the sum wherever the mask fits."""
    values = np.ascontiguousarray(values, np.float32)
    strides = flat_steps(values.shape)
    shape, count = placements(values.shape, mask.shape), weights.shape[1]
    # Kernels take four pixels at a time.
    offsets, padded = (
        np.empty(count + -count % 4, np.intp),
        np.zeros((len(weights), count + -count % 4), "f4"),
    )
    offsets[:count], padded[:, :count] = np.argwhere(mask) @ strides, weights
    offsets[count:] = offsets[0]
    out = np.zeros((len(weights), int(np.subtract(shape, 1) @ strides) + 1), np.float32)
    load_engine(engine).add_weighted(
        values.ravel(), offsets.reshape(-1, 4), padded.reshape(len(out), -1, 4), out
    )
    return as_strided(out, (len(out), *shape), (out.strides[0], *(4 * strides)))
