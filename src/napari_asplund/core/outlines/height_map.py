"""Reduce an image to one channel in which objects are high, and which lighting only multiplies."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..metric import LEAST_TRANSMITTANCE, Lift
from .rays import rays_in

Array = NDArray[Any]

_BLUR_CUT = 3.0  # in sigmas
_NOISE_SAMPLES = 121


def linear_signal(pixels: Array, lift: Lift) -> Array:
    """A signal proportional to the amount of dye: light for the exposure model, density for thickness.

    On this scale, unlike the lift, blur does not move an edge's half height. Nothing is clipped at white.
    """
    white, black = lift.levels(pixels.ndim)
    precise = np.result_type(pixels.dtype, np.float32)
    share = np.subtract(pixels, black.astype(precise), order="C")
    share /= (white - black).astype(precise)
    share = share.astype(np.float32, copy=False)
    if pixels.dtype.kind == "f":
        share[np.isinf(share)] = np.nan
    if lift.model == "thickness":
        np.negative(np.log(np.maximum(share, LEAST_TRANSMITTANCE, out=share), out=share), out=share)
    return share


def blur_reach(blur: Array) -> Array:
    return np.ceil(_BLUR_CUT * blur).astype(int)


class HeightMap:
    """The channels of `linear_signal` mixed by `colour` and blurred, for sampling along rays.

    It is NaN where nothing is known, and beyond `reach` of an object's point.
    """

    def __init__(self, linear_signal: Array, colour: Array, blur: Array, reach: Array) -> None:
        self.blur, self.reach = blur, reach
        grey: Any = sum(
            np.float32(weight) * channel for weight, channel in zip(colour, linear_signal, strict=True)
        )
        unknown = np.isnan(grey)
        options = {"sigma": blur, "radius": blur_reach(blur).tolist(), "mode": "nearest"}
        if unknown.any():
            known = ndimage.gaussian_filter((~unknown).astype(np.float32), **options)
            grey = ndimage.gaussian_filter(np.where(unknown, 0, grey), **options)
            grey /= np.where(known > 0.5, known, np.nan)
        else:
            grey = ndimage.gaussian_filter(grey, **options)
        # Repeat the edge once, so that interpolation works in the outer half of an edge pixel.
        self.heights = np.pad(np.pad(grey, 1, "edge"), 1, constant_values=np.nan)

    def along_rays(self, pixels: Array, stars: Array, radii: Array) -> Array:
        """As (objects, rays, samples), at these radii on the rays of the stars round whole `pixels`."""
        steps = (stars["frame"] @ rays_in(pixels.shape[1]).directions).astype(np.float32)
        centres = stars["centre"].astype(np.float32)
        axes = range(pixels.shape[1])
        return self._at(pixels, [steps[:, a, :, None] * radii + centres[:, a, None, None] for a in axes])

    def noise(self, pixels: Array, radii: Array) -> Array:
        """The standard deviation of the noise round each of `pixels`, whose objects have these radii."""
        axes = pixels.shape[1]
        grid = np.indices((round(_NOISE_SAMPLES ** (1 / axes)),) * axes).reshape(axes, -1, 1)
        grid = grid / grid.max() * 2 - 1
        reach = np.minimum(1.5 * radii + 4, self.reach)
        offsets = [np.rint(grid[a] * reach[:, a, None, None]) + np.zeros(3) for a in range(axes)]
        offsets[-1] += np.array([-1, 0, 1]) * np.ceil(3 * self.blur[-1] + 0.5)
        heights = self._at(pixels, [offset.astype(np.float32) for offset in offsets])
        # Slopes cancel in a second difference, and a low quantile passes over edges.
        bends = quantile(np.abs(heights[..., 0] - 2 * heights[..., 1] + heights[..., 2]), 0.25)
        return np.fmax(bends / (0.319 * 6**0.5), 1e-4 * quantile(np.abs(heights), 0.9) + 1e-20)

    def _at(self, pixels: Array, offsets: list[Array]) -> Array:
        """Interpolate, with whole and fractional parts apart, so that tiles do not change rounding."""
        shape, flat = self.heights.shape, self.heights.ravel()
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        index: Any = 0
        beyond: Any = False
        for axis, offset in enumerate(offsets):
            beyond = beyond | (np.abs(offset) > np.float32(self.reach[axis]))
            whole = np.floor(offset)
            offset -= whole
            whole += (pixels[:, axis, None, None] + 2).astype(np.float32)
            index = index + np.clip(whole, 0, shape[axis] - 2, out=whole).astype(np.int32) * strides[axis]
        index = np.where(beyond, np.intp(0), index)

        def mixed(axis: int, start: int) -> Array:
            if axis == len(shape):
                return flat[start:].take(index)
            low, high = mixed(axis + 1, start), mixed(axis + 1, start + strides[axis])
            high -= low
            high *= offsets[axis]
            return np.add(high, low, out=high)

        return mixed(0, 0)


def quantile(values: Array, share: float) -> Array:
    """A quantile of each object's values, ignoring NaN."""
    ordered = np.sort(values.reshape(len(values), -1), axis=1)
    rank = (share * np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0)).astype(int)
    return ordered[np.arange(len(values)), rank]
