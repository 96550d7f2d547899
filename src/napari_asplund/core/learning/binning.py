"""The bins of pixels that a model works on, about nine across an object, and their lift."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Patch, Shape
from ..metric import Lift
from ..probes import SoftLift
from ..scoring import Binning, Grid, Variant

Array = NDArray[Any]

_BINS_ACROSS, _BINS_ACROSS_A_VOLUME = 9, 7
# An object spans about this much of the box that is drawn round it.
_FILL = 0.8
_SMALLEST = 4.0
_QUANTILES = (0.01, 0.5, 0.99)


def object_size(variant: Variant, pixel_aspect: float) -> Array:
    """In pixels, and 0 on the axes of a stack. Objects may lie any way round, so the plane gets one size."""
    long, plane = np.array(variant.patch.shape) > 1, variant.patch.plane
    # Cap the size at the object plus a usual rim, in case the box was drawn much too large.
    box = np.minimum(variant.patch.shape, 1.15 * variant.span(variant.body.snug)[1])
    size = _FILL * box / variant.pose.scale
    if long[plane].sum() == 2:
        size[plane] = np.sqrt(size[plane].prod()) * np.sqrt(pixel_aspect) ** np.array([-1, 1])
    return np.maximum(size, _SMALLEST) * long


def bin_shape_for(size: Array) -> Array:
    across = _BINS_ACROSS if (size > 0).sum() < 3 else _BINS_ACROSS_A_VOLUME
    return np.maximum(np.rint(size / across), 1).astype(int)


@dataclass(frozen=True)
class ModelBinning:
    """Turns pixels into lifted bins, and converts coordinates between the two."""

    pixels_to_bins: Binning
    soft: SoftLift
    level: float  # the examples' mean lifted value, subtracted to preserve float32 precision

    @classmethod
    def for_examples(cls, examples: Sequence[Patch], bin_shape: Array, lift: Lift) -> Self:
        """`examples` are in the units of the image to be looked at."""
        # A median would erase the thin walls of cells that are hardly binned.
        binning = Binning(
            tuple(bin_shape.tolist()), (0,) * len(bin_shape), tuple((bin_shape >= 3).astype(int).tolist())
        )
        samples = np.hstack([np.quantile(e.samples.astype(float), _QUANTILES, axis=1).T for e in examples])
        soft = SoftLift.suited_to(samples, lift)
        return cls(binning, soft, float(soft(samples).mean()))

    @property
    def grid(self) -> Grid:
        bin_shape = np.array(self.pixels_to_bins.bin_shape)
        return Grid(bin_shape, bin_shape // 2)

    def count(self, shape: Shape) -> Array:
        """The bins along each axis of an image."""
        return np.maximum(np.rint(np.divide(shape, self.pixels_to_bins.bin_shape)), 1).astype(int)

    def places(self, points: Array) -> Array:
        """The pixel at the middle of each of these bins, which may be fractions."""
        return (points + 0.5) * self.pixels_to_bins.bin_shape - 0.5

    def points(self, places: Array) -> Array:
        return (places + 0.5) / self.pixels_to_bins.bin_shape - 0.5

    def binned(self, block: Block, first: Array, stop: Array, shape: Shape) -> Array:
        """The bins from `first` to `stop`, mirrored past the image's edge to make cut objects whole."""
        start, end = np.maximum(first, 0), np.minimum(stop, self.count(shape))
        corner = start * self.pixels_to_bins.bin_shape - self.pixels_to_bins.despeckled
        bins = self.pixels_to_bins.bins(block.cut(corner, self.pixels_to_bins.extent(end - start)))
        return np.pad(bins, [(0, 0), *zip(start - first, stop - end, strict=True)], "symmetric")

    def lifted(self, binned: Array) -> Array:
        u = self.soft(binned)
        u -= np.float32(self.level)
        # Keep NaN from spreading to neighbours. A match that covers the bad pixel is dropped later.
        u[np.isnan(u)] = 0
        return u
