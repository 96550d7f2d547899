"""One grey picture in which objects stand high, and which a change of lighting only multiplies."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..metric import LEAST_TRANSMITTANCE, Lift

Array = NDArray[Any]

_BLUR_CUT = 3.0  # in sigmas


def amounts(pixels: Array, lift: Lift) -> Array:
    """The lift undone by one logarithm: light for the exposure model, and density for thickness.

    Blur moves an edge's half height on the lift itself, but not on this scale. Nothing is clipped at white.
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


class Relief:
    """Channels-first `amounts`, mixed by `colour` and blurred. It is NaN where nothing is known."""

    def __init__(self, amounts: Array, colour: Array, blur: Array) -> None:
        grey: Any = sum(np.float32(weight) * channel for weight, channel in zip(colour, amounts, strict=True))
        unknown = np.isnan(grey)
        options = {"sigma": blur, "radius": blur_reach(blur).tolist(), "mode": "nearest"}
        if unknown.any():
            known = ndimage.gaussian_filter((~unknown).astype(np.float32), **options)
            grey = ndimage.gaussian_filter(np.where(unknown, 0, grey), **options)
            grey /= np.where(known > 0.5, known, np.nan)
        else:
            grey = ndimage.gaussian_filter(grey, **options)
        # An edge pixel holds for its outer half too.
        self.heights = np.pad(np.pad(grey, 1, "edge"), 1, constant_values=np.nan)

    def at(self, pixels: Array, offsets: list[Array], reach: Array) -> Array:
        """Interpolated at (objects, axes) whole `pixels` plus `offsets`, an (objects, ...) array per axis.

        It is NaN beyond `reach`. Whole and fractional parts are kept apart, so that rounding does not
        depend on where a tile starts. `offsets` is overwritten.
        """
        shape, flat = self.heights.shape, self.heights.ravel()
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        index: Any = 0
        beyond: Any = False
        for axis, offset in enumerate(offsets):
            beyond = beyond | (np.abs(offset) > np.float32(reach[axis]))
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
