"""A sample of a probe's pixels. A tolerant distance is between two quantiles, and those need no more."""

import math
import warnings

import numpy as np

from ..arrays import Mask, Patch
from .lift import callers_depth
from .parameters import Metric

_GOLDEN_SHARE = (math.sqrt(5) - 1) / 2
#: A sample that lets fewer go than this has its bounds set by chance.
FEWEST_DISCARDED = 8


def sample_of(probe: Patch, count: int | None) -> Patch:
    """With only so many of its pixels in the mask, spread evenly and the same each time."""
    return (
        probe
        if count is None or count >= probe.mask.sum()
        else Patch(probe.pixels, _spread(probe.mask, count))
    )


def _spread(mask: Mask, count: int) -> Mask:
    """A Fibonacci lattice, bent to the mask: even steps down its rows, and golden ones along them."""
    rows = mask.reshape(-1, mask.shape[-1])
    sizes, numbers = np.count_nonzero(rows, axis=1), np.arange(count)
    ends = sizes.cumsum()
    row = np.searchsorted(ends, (2 * numbers + 1) * ends[-1] // (2 * count), "right")
    # A row that gets several has them at even steps, so that none falls on another.
    first, several = np.searchsorted(row, row), np.bincount(row)[row]
    along = (numbers - first + (first * _GOLDEN_SHARE + 0.5) % 1) * sizes[row] / several
    chosen = np.zeros(mask.shape, bool)
    chosen.flat[np.flatnonzero(mask)[(ends - sizes)[row] + along.astype(int)]] = True
    return chosen


def warn_if_too_few(probe: Patch, count: int | None, metric: Metric) -> None:
    pixels = int(probe.mask.sum())
    if count is None or count >= pixels or metric.discardable(count) >= FEWEST_DISCARDED:
        return
    enough = math.inf if metric.keep == 1 else math.ceil(FEWEST_DISCARDED / (1 - metric.keep) - 1e-6)
    warnings.warn(
        f"With keep={metric.keep:g} the few worst pixels set the distance, and {count} samples miss most of "
        "them, so "
        f"this map is too low. Leave samples out{f', or give {enough} or more' if enough < pixels else ''}.",
        stacklevel=callers_depth(),
    )
