"""The NumPy engine: the readable reference, and the fallback where Numba cannot load."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import Positions, placements, tiles, window
from . import colour_tables
from .ranks import balanced_split, extremes

_RESIDUALS_AT_ONCE = 1 << 19
_FEW_DISCARDED = 30
_LEAST_BATCH = 256
LEAST_SHARE, LEAST_SQUARES = 4e-6, 1e-14
LOG2_E = np.float32(1 / math.log(2))
#: Adding this and taking it off again rounds a float32 to a whole number.
ROUNDER = np.float32(3 << 22)
#: Taylor's series of 2 ** -x, highest power first. It is as good as float32 for x within a half of 0.
HALVING = np.array([(-math.log(2)) ** power / math.factorial(power) for power in range(6, -1, -1)], "f4")

nearest_colours = colour_tables.nearest_colours


class ReferenceRange:
    """The range of the residuals in each window, in plain NumPy."""

    def __init__(self, probe: NDArray[Any], mask: NDArray[Any], k: int, discard: str) -> None:
        self.mask, self.k, self.discard = mask, k, discard
        self.samples = probe[:, mask]
        self._has_few = k == 0 or (discard == "balanced" and k <= _FEW_DISCARDED)
        self.cost = self.samples.size * (3e-10 + 1e-10 * k if self._has_few else 4e-9)
        if discard == "optimal":
            self.cost += 3e-9 * k * k + 4e-8 * self.samples.shape[1] * (k > 0)

    def __call__(self, image: NDArray[Any]) -> NDArray[Any]:
        shape = placements(image.shape[1:], self.mask.shape)
        return self._few_discarded(image, shape) if self._has_few else self._tolerant(image, shape)

    def _few_discarded(self, image: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """One probe pixel at a time, keeping the most extreme few. With none, a dilation minus an erosion."""
        limit, (above, below) = np.iinfo(image.dtype).max, balanced_split(self.k)
        highs = [np.full(shape, -limit, image.dtype) for _ in range(above + 1)]
        lows = [np.full(shape, limit, image.dtype) for _ in range(below + 1)]
        colours = self.samples.T.astype(image.dtype).reshape(-1, len(image), *(1,) * len(shape))
        for offset, colour in zip(np.argwhere(self.mask), colours, strict=True):
            residuals = image[:, *window(offset, shape)] - colour
            _insert(highs, residuals.max(axis=0), np.maximum, np.minimum)
            _insert(lows, residuals.min(axis=0), np.minimum, np.maximum)
        return highs[-1] - lows[-1]

    def _tolerant(self, image: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """Every residual of a few windows at a time, ranked."""
        ranges = np.empty(shape, np.int32)
        windows = sliding_window_view(image, self.mask.shape, axis=tuple(range(1, image.ndim)))
        samples = self.samples.astype(np.int32).reshape(len(image), *(1,) * len(shape), -1)
        at_once = max(1, _RESIDUALS_AT_ONCE // samples.size)
        batch = (*(1,) * (len(shape) - 2), max(1, at_once // shape[-1]), at_once)[-len(shape) :]
        for part in tiles(shape, batch):
            block = windows[:, *part]
            under = (
                block.reshape(*block.shape[: image.ndim], -1) if self.mask.all() else block[..., self.mask]
            )
            residuals = under - samples
            lo, hi = extremes(residuals.max(axis=0), residuals.min(axis=0), self.k, self.discard)
            ranges[part] = hi - lo
        return ranges


prepare_range = ReferenceRange


def _insert(ranked: list[NDArray[Any]], value: NDArray[Any], winner: Any, loser: Any) -> None:
    """Put `value` in its place among `ranked`, best first, at each position. The last drops out."""
    for held in ranked[:-1]:
        beaten = loser(held, value)
        winner(held, value, out=held)
        value = beaten
    winner(ranked[-1], value, out=ranked[-1])


def fill_weighted(
    flat: NDArray[Any], offsets: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]
) -> None:
    out[:] = 0
    for tap in range(0, len(offsets), 4):
        a, b, c, d = (
            weights[:, at, None] * flat[offsets[at] :][: out.shape[1]] for at in range(tap, tap + 4)
        )
        out += (a + b) + (c + d)


def fill_moments(flat: NDArray[Any], offsets: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]) -> None:
    fill_weighted(flat, offsets, weights, out[:2])
    fill_weighted(flat * flat, offsets, weights[1:], out[2:3])
    out[3] = spread_of(out[1], out[2], weights[1].sum())


def spread_of(totals: Any, squares: Any, count: Any) -> Any:
    """The root of the sum of squares about the mean.

    A floor above the sums' rounding error keeps it from 0.
    """
    return np.sqrt(
        np.maximum(squares - totals * totals / count, squares * np.float32(LEAST_SHARE) + LEAST_SQUARES)
    )


def kernel_sums(left: NDArray[Any], right: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    out = np.empty(len(left), np.float32)
    for start in range(0, len(left), _LEAST_BATCH):
        halvings = np.sqrt(right @ left[start : start + _LEAST_BATCH].T, dtype=np.float32) * LOG2_E
        whole = np.rint(halvings)
        terms = np.ldexp(np.polyval(HALVING, halvings - whole), -whole.astype(np.int32)) * weights[:, None]
        out[start : start + _LEAST_BATCH] = np.add.accumulate(terms)[-1]
    return out


def look_up(table: NDArray[Any], indices: NDArray[Any], out: NDArray[Any]) -> None:
    np.take(table, indices, out=out, mode="wrap")


def lowest(flat: NDArray[Any], offsets: NDArray[Any], nearest: tuple[int, int], ceiling: float) -> Positions:
    at = np.flatnonzero(flat < ceiling)
    for offset in (*nearest, *offsets):
        at = at[flat[at] <= flat[at + offset]]
    return at


def quantiles(flat: NDArray[Any], corners: Positions, offsets: Positions, share: float) -> NDArray[Any]:
    out = np.empty(len(corners), flat.dtype)
    for start in range(0, len(corners), _LEAST_BATCH):
        near = np.sort(flat.take(corners[start : start + _LEAST_BATCH, None] + offsets), axis=1)
        ranks = (np.isfinite(near).sum(axis=1) * share).astype(int)
        out[start : start + _LEAST_BATCH] = np.nan_to_num(near[np.arange(len(near)), ranks], posinf=0)
    return out


def balanced_extremes(hi: NDArray[Any], lo: NDArray[Any], seen: NDArray[Any], ks: Positions) -> NDArray[Any]:
    seen = seen if seen.size else np.ones(hi.shape[1:], bool)
    rows, counts, (above, below) = np.arange(len(ks)), seen.sum(axis=1), balanced_split(ks)
    # Sorting puts NaN last.
    lows, highs = (np.sort(np.where(seen, values, np.nan)) for values in (lo, hi))
    bounds = np.array([lows[:, rows, below], highs[:, rows, counts - 1 - above]])
    return np.where(np.isnan(highs[:, rows, counts - 1]), np.nan, bounds)


def suppress_non_maxima(starts: NDArray[Any], sizes: NDArray[Any], overlap: float, limit: int) -> Positions:
    volumes = sizes.prod(axis=1)
    # In these units, boxes that touch have their corners less than 1 apart on every axis.
    points = starts / (sizes.max(axis=0) - 0.5)

    def clashes(these: Positions, those: Positions) -> tuple[Positions, Positions]:
        near = KDTree(points[these]).sparse_distance_matrix(
            KDTree(points[those]), 1, np.inf, output_type="ndarray"
        )
        a, b = these[near["i"]], those[near["j"]]
        a, b = a[a < b], b[a < b]
        sides = np.minimum(starts[a] + sizes[a], starts[b] + sizes[b]) - np.maximum(starts[a], starts[b])
        clash = np.maximum(sides, 0).prod(axis=1) > overlap * np.minimum(volumes[a], volumes[b])
        return a[clash], b[clash]

    alive = np.ones(len(starts), bool)
    kept, done = np.empty(0, np.intp), 0
    # Batch by batch, so that only pairs that can still matter are ever listed.
    while done < len(starts) and len(kept) < limit:
        batch = np.arange(done, min(done + max(_LEAST_BATCH, len(kept) // 2), len(starts)))
        alive[clashes(kept, batch)[1]] = False
        better, worse = clashes(batch[alive[batch]], batch[alive[batch]])
        for winner, loser in sorted(zip(better.tolist(), worse.tolist(), strict=True)):
            if alive[winner]:
                alive[loser] = False
        kept, done = np.concatenate([kept, batch[alive[batch]]]), batch[-1] + 1
    return kept[:limit]
