"""The extremes of residuals that are left when some pixels may go, for any number of windows.

`hi` and `lo` hold each pixel's largest and smallest residual over its channels. Pixels run along the
last axis, and `k` of them may go.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def extremes(hi: Array, lo: Array, k: int, discard: str) -> tuple[Array, Array]:
    """The smallest `lo` and the largest `hi` that remain."""
    if k == 0:
        return lo.min(axis=-1), hi.max(axis=-1)
    if discard == "balanced":
        above, below = balanced_split(k)
        return _ranked(lo, below), _ranked(hi, hi.shape[-1] - 1 - above)
    floors, ceilings = optimal_choices(hi, lo, k)
    best = np.argmin(ceilings - floors, axis=-1)[..., None]
    return np.take_along_axis(floors, best, -1)[..., 0], np.take_along_axis(ceilings, best, -1)[..., 0]


def balanced_split(k: Any) -> tuple[Any, Any]:
    """How many pixels the upper and the lower bound skip."""
    return (k + 1) // 2, k // 2


def optimal_choices(hi: Array, lo: Array, k: int) -> tuple[Array, Array]:
    """For j in 0..k, the bounds after dropping the j smallest `lo`, then the k - j largest `hi` left."""
    by_lo = np.argsort(lo, axis=-1)
    floors = np.take_along_axis(lo, by_lo[..., : k + 1], -1)
    hi = np.take_along_axis(hi, by_lo, -1)
    # Only the k + 1 largest can set the upper bound. Their positions are now their ranks by `lo`.
    lo_ranks = np.argsort(hi, axis=-1)[..., : -k - 2 : -1]
    largest = np.take_along_axis(hi, lo_ranks, -1)
    ceilings = np.empty_like(floors)
    for j in range(k + 1):
        first_kept = np.argmax(np.cumsum(lo_ranks >= j, axis=-1, dtype=np.int32) > k - j, axis=-1)
        ceilings[..., j] = np.take_along_axis(largest, first_kept[..., None], -1)[..., 0]
    return floors, ceilings


def _ranked(values: Array, rank: int) -> Array:
    return np.partition(values, rank, axis=-1)[..., rank]
