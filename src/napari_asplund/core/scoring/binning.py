"""How the robust score looks at pixels: despeckled, then averaged in about 15 bins across the object."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import Mask, Patch, Shape, Tile, window
from ..probes import filled

Array = NDArray[Any]

_BINS_ACROSS = {1: 32, 2: 15}
_BINS_ACROSS_A_VOLUME = 9
LEAST_DESPECKLED = 12
_LEAST_MASK_COVERED = 0.6


@dataclass(frozen=True)
class Binning:
    """How pixels become bins: means over `bin_shape`, or over `overlaps` + 1 times that. All per axis."""

    bin_shape: Shape
    overlaps: Shape
    despeckled: Shape  # 1 on the axes that a median of three runs along

    @property
    def footprint(self) -> Array:
        """The pixels that one bin depends on."""
        return np.add(self.overlaps, 1) * self.bin_shape + 2 * np.array(self.despeckled)

    def extent(self, bins: Any) -> Array:
        """The pixels that a block of bins depends on."""
        return np.subtract(bins, 1) * self.bin_shape + self.footprint

    def bins(self, pixels: Array) -> Array:
        """The bins of channels-first pixels, from their corner on."""
        return self.means(self.sums(pixels))

    @property
    def count(self) -> int:
        """How many pixels are added up in a bin."""
        return math.prod(self.bin_shape) << sum(self.overlaps)

    def means(self, sums: Array) -> Array:
        return sums / (np.float32(self.count) if sums.itemsize <= 2 else np.float64(self.count))

    def sums(self, pixels: Array) -> Array:
        if pixels.dtype.kind == "f":
            pixels = np.where(np.isinf(pixels), np.nan, pixels)
        first = pixels.ndim - len(self.bin_shape)
        for axis, despeckled in enumerate(self.despeckled, first):
            if despeckled:
                a, b, c = _shifted(pixels, axis, range(3))
                pixels = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
        exact = np.uint16 if pixels.dtype == np.uint8 and self.count <= 257 else np.float64
        for axis, (size, overlaps) in enumerate(zip(self.bin_shape, self.overlaps, strict=True), first):
            pixels = _summed(_shifted(pixels, axis, range(size), size), exact)
            for _ in range(overlaps):
                pixels = _summed(_shifted(pixels, axis, (0, 1)), exact)
        return pixels

    def support(self, mask: Mask) -> tuple[Tile, Mask]:
        """The centred box of whole bins in `mask`, and those of its bins that lie wholly inside."""
        count = np.maximum((mask.shape - self.footprint) // self.bin_shape + 1, 0)
        box = window(np.maximum(mask.shape - self.extent(count), 0) // 2, self.extent(count))
        if not count.all():
            return box, np.zeros(count, bool)
        return box, np.isfinite(self.bins(np.where(mask[box], 0.0, np.nan)[None])[0])

    def smoother(self, shape: Shape) -> "Binning":
        """With bins that overlap more, on the binned axes of a probe of `shape` that have room."""
        room = (shape - self.footprint) // self.bin_shape >= 5
        return replace(
            self, overlaps=tuple((self.overlaps + (room & (np.array(self.bin_shape) > 1))).tolist())
        )

    def finer(self) -> "Binning":
        bin_shape = tuple(max(1, size * 2 // 3) for size in self.bin_shape)
        return Binning(bin_shape, (0,) * len(bin_shape), self.despeckled)


def _shifted(array: Array, axis: int, shifts: Any, step: int = 1) -> list[Array]:
    length = array.shape[axis] - max(shifts)
    return [array[(slice(None),) * axis + (slice(shift, shift + length, step),)] for shift in shifts]


def _summed(parts: list[Array], dtype: Any) -> Array:
    if len(parts) == 1:
        return parts[0]
    total = np.add(parts[0], parts[1], dtype=dtype)
    for part in parts[2:]:
        total += part
    return total


def first_binning(patch: Patch) -> Binning:
    """The coarsest binning that suits the probe's size and mask."""
    shape = np.array(patch.shape)
    ndim = max(int((shape > 1).sum()), 1)
    across = shape * patch.mask.mean() ** (1 / ndim) / _BINS_ACROSS.get(ndim, _BINS_ACROSS_A_VOLUME)
    none = (0,) * len(shape)
    despeckled = despeckled_axes(patch)
    binning = Binning(tuple(np.maximum(np.rint(across), 1).astype(int).tolist()), none, despeckled)
    while not covers(binning, patch.mask):
        binning = binning.finer() if max(binning.bin_shape) > 1 else replace(binning, despeckled=none)
    return binning


def covers(binning: Binning, mask: Mask) -> bool:
    """Whether enough of the mask is left in whole bins; a thin mask needs small ones."""
    plain = replace(binning, overlaps=(0,) * mask.ndim)
    everything, inside = plain.support(np.ones_like(mask))[1], plain.support(mask)[1]
    enough = inside.sum() >= _LEAST_MASK_COVERED * mask.mean() * everything.size
    return bool(enough and binning.support(mask)[1].any())


def despeckled_axes(patch: Patch) -> Shape:
    """1 on each axis long enough for a median, unless that would erase the probe's pattern."""
    long_enough = tuple(int(size >= LEAST_DESPECKLED) for size in patch.shape)
    return long_enough if _survives_median(patch, long_enough) else (0,) * len(long_enough)


def _survives_median(patch: Patch, despeckled: Shape) -> bool:
    """False if the probe's pattern is itself one pixel wide: a line, or a single dot."""
    pixels = filled(patch).astype(np.float32)
    inner = pixels[:, *(slice(d, size - d) for d, size in zip(despeckled, patch.shape, strict=True))]
    smooth = Binning((1,) * len(despeckled), (0,) * len(despeckled), despeckled).bins(pixels)
    span = np.ptp(inner.reshape(len(inner), -1), axis=1).max()
    if np.ptp(smooth.reshape(len(inner), -1), axis=1).max() >= span / 4:
        return True
    lost = np.abs(inner - smooth).max(axis=0) > span / 3
    specks = ndimage.label(lost, np.ones((3,) * lost.ndim))[1]
    return specks > 1 and lost.sum() < 2 * specks
