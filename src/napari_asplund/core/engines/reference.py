"""The NumPy engine: the readable reference, and the fallback where Numba cannot load."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..arrays import placements, tiles, window
from .ranks import extremes

_RESIDUALS_AT_ONCE = 1 << 19


class ReferenceRange:
    """The range of the residuals in each window, in plain NumPy."""

    def __init__(self, probe: NDArray[Any], mask: NDArray[Any], k: int, discard: str) -> None:
        self.mask, self.k, self.discard = mask, k, discard
        self.samples = probe[:, mask]
        self.cost = self.samples.size * (3e-10 if k == 0 else 4e-9)
        if discard == "optimal":
            self.cost += 3e-9 * k * k + 4e-8 * self.samples.shape[1] * (k > 0)

    def __call__(self, image: NDArray[Any]) -> NDArray[Any]:
        shape = placements(image.shape[1:], self.mask.shape)
        return self._strict(image, shape) if self.k == 0 else self._tolerant(image, shape)

    def _strict(self, image: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """A dilation minus an erosion, one probe pixel at a time."""
        limit = np.iinfo(image.dtype).max
        hi, lo = np.full(shape, -limit, image.dtype), np.full(shape, limit, image.dtype)
        colours = self.samples.T.astype(image.dtype).reshape(-1, len(image), *(1,) * len(shape))
        for offset, colour in zip(np.argwhere(self.mask), colours, strict=True):
            residuals = image[:, *window(offset, shape)] - colour
            np.maximum(hi, residuals.max(axis=0), out=hi)
            np.minimum(lo, residuals.min(axis=0), out=lo)
        return hi - lo

    def _tolerant(self, image: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """Every residual of a few windows at a time, ranked."""
        ranges = np.empty(shape, np.int32)
        windows = sliding_window_view(image, self.mask.shape, axis=tuple(range(1, image.ndim)))
        samples = self.samples.astype(np.int32).reshape(len(image), *(1,) * len(shape), -1)
        at_once = max(1, _RESIDUALS_AT_ONCE // samples.size)
        batch = (*(1,) * (len(shape) - 2), max(1, at_once // shape[-1]), at_once)[-len(shape) :]
        for part in tiles(shape, batch):
            block = windows[:, *part]
            flat = block.reshape(*block.shape[: image.ndim], -1)
            residuals = (flat if self.mask.all() else flat.compress(self.mask.ravel(), axis=-1)) - samples
            lo, hi = extremes(residuals.max(axis=0), residuals.min(axis=0), self.k, self.discard)
            ranges[part] = hi - lo
        return ranges


prepare_range = ReferenceRange


def add_weighted(flat: NDArray[Any], offsets: NDArray[Any], weights: NDArray[Any], out: NDArray[Any]) -> None:
    for total, fours in zip(out, weights, strict=True):
        for starts, four in zip(offsets, fours, strict=True):
            a, b, c, d = (
                weight * flat[at : at + len(total)] for at, weight in zip(starts, four, strict=True)
            )
            total += (a + b) + (c + d)
