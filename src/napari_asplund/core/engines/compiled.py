"""The compiled engine: lays a tile out flat and hands it to the right kernel.

In a flattened tile, a probe of any shape and dimension is a list of offsets, so one kernel serves all.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import placements
from . import (
    nearest,
    optimal,
    pointwise,
    radial_sums,
    selecting,
    strict,
    suppression,
    tolerant,
    top_four,
    top_sixteen,
    weighted,
)
from .block_tree import BlockTree, Leaves, worth_pruning
from .ranks import balanced_split
from .vectors import LANES, aligned

Array = NDArray[Any]

kernel_sums, fill_moments = radial_sums.kernel_sums, weighted.fill_moments
look_up, lowest = pointwise.look_up, pointwise.lowest
quantiles, balanced_extremes = selecting.quantiles, selecting.balanced_extremes
nearest_colours = nearest.nearest_colours
fill_weighted, suppress_non_maxima = weighted.fill_weighted, suppression.suppress_non_maxima


class _Strips:
    """A probe that a kernel slides over a tile, one strip (LANES neighbouring outputs) at a time."""

    def __init__(self, probe: Array, mask: Array) -> None:
        self.shape = np.atleast_2d(mask).shape
        self.where = np.argwhere(np.atleast_2d(mask))
        self.samples = probe[:, mask]
        self.cost = 4e-11 * self.samples.size

    def __call__(self, image: Array) -> Array:
        planes = image[:, None] if image.ndim == 2 else image
        *rows, width = placements(planes.shape[1:], self.shape)
        flat, strides = _flatten(planes)
        # Walk each column of strips downwards: kernels use the strip above as their first guess.
        row_starts = sum(np.ix_(*(np.arange(n) * s for n, s in zip(rows, strides[1:-1], strict=True))))
        corners = np.add.outer(np.arange(0, width, LANES), np.ravel(row_starts)).ravel()
        out = np.empty(len(corners) * LANES, flat.dtype)
        self._run(flat, strides, corners, out)
        values = out.reshape(-1, math.prod(rows), LANES).swapaxes(0, 1).reshape(*rows, -1)[..., :width]
        return values[0] if image.ndim == 2 else values

    def _run(self, flat: Array, strides: Array, corners: Array, out: Array) -> None:
        raise NotImplementedError

    def _all_samples(self, flat: Array, strides: Array) -> strict.Samples:
        offsets = np.add.outer(self.where @ strides[1:], np.arange(len(self.samples)) * strides[0])
        return strict.Samples(
            flat, offsets.astype(np.int32).ravel(), self.samples.T.astype(flat.dtype).ravel()
        )


class CompiledRange(_Strips):
    """The range of the residuals in each window, by the kernel that suits the tolerance."""

    def __init__(self, probe: Array, mask: Array, k: int, discard: str) -> None:
        super().__init__(probe, mask)
        self.k, self.discard = k, discard
        self.tree = BlockTree(probe, mask) if k == 0 and worth_pruning(self.shape) else None
        self.cost += k * (4e-9 if discard == "optimal" else 1e-9)

    @cached_property
    def leaves(self) -> Leaves:
        return Leaves(self.where, self.samples, self.shape)

    def _run(self, flat: Array, strides: Array, corners: Array, out: Array) -> None:
        out[:] = 0
        if not self.k:
            self._strict(flat, strides, corners, out)
        elif len(self.where) >= np.iinfo(flat.dtype).max:
            # Kernels count pixels in the image's integer type, which would overflow here.
            self._run(flat.astype(np.int32), strides, corners, wide := out.astype(np.int32))
            out[:] = wide
        elif self.discard == "balanced":
            self._balanced(flat, strides, corners, out)
        else:
            self._optimal(flat, strides, corners, out)

    def _strict(self, flat: Array, strides: Array, corners: Array, out: Array) -> None:
        given_up = np.full(len(corners), self.tree is None, np.uint8)
        if self.tree is not None:
            for sign in (1, -1):
                strict.add_maximum(*self.tree.tables(flat, strides, sign), corners, given_up, out)
        if given_up.any():
            strict.unpruned_range(self._all_samples(flat, strides), corners, np.flatnonzero(given_up), out)

    def _balanced(self, flat: Array, strides: Array, corners: Array, out: Array) -> None:
        skips = balanced_split(self.k)
        tracked = top_sixteen.TRACKED if len(self.where) <= top_sixteen.MOST_PIXELS else top_four.TRACKED
        if max(skips) >= tracked:
            for sign, skip in zip((1, -1), skips, strict=True):
                tolerant.add_ranked(self.leaves.side(flat, strides, sign, skip), corners, skip, out)
            return
        job = self._all_samples(flat, strides), corners, len(self.samples), skips, np.iinfo(flat.dtype).min
        if max(skips) < top_four.TRACKED:
            top_four.balanced_range(*job, out)
        else:
            top_sixteen.balanced_range(*job, aligned(top_sixteen.SCRATCH, flat.dtype), out)

    def _optimal(self, flat: Array, strides: Array, corners: Array, out: Array) -> None:
        pixels, k, kind = len(self.where), self.k, flat.dtype
        sides = tuple(self.leaves.side(flat, strides, sign, k) for sign in (1, -1))
        outliers = tuple(
            optimal.Outliers(
                state=np.repeat([0, side.reach + 1], LANES).astype(kind),
                values=aligned((pixels + 1) * LANES, kind),
                lanes=np.zeros(pixels, np.uint32),
                kept_at=np.empty(pixels, np.int32),
                taken=np.empty(k + LANES, np.int32),
            )
            for side in sides
        )
        shared = optimal.SharedOutliers(
            *(np.empty(size, np.int32) for size in (pixels, k + LANES, k + LANES))
        )
        optimal.optimal_range(sides, outliers, corners, k, shared, out)


prepare_range = CompiledRange


def _flatten(image: Array) -> tuple[Array, Array]:
    """A flat copy of `image` with room to read a strip past each row's end, and its element strides."""
    width = image.shape[-1]
    # An odd number of cache lines per row spreads a column of the image over the whole cache.
    padded = (math.ceil((width + LANES - 1) / LANES) | 1) * LANES
    copy = aligned(math.prod(image.shape[:-1]) * padded, image.dtype).reshape(*image.shape[:-1], padded)
    copy[..., :width] = image
    copy[..., width:] = image[..., -1:]
    return copy.ravel(), np.array(copy.strides) // copy.itemsize
