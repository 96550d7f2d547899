"""Probes of one flat colour or spectrum, and the pixels that have no colour to compare."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Mask, Patch, Refusal
from ...core.metric import Lift

Array = NDArray[Any]

# The transmittance of the darkest channel near white, and of the brightest near black.
_NEAR_WHITE, _NEAR_BLACK = 0.9, 0.03
# Fluorescence may use little of the camera's range, so its black is a share of the dimmest probe's light.
_DIMMEST = 1 / 20


def colourless(pixels: Array, lift: Lift, colours: Array | None = None) -> Mask:
    """Where noise or clipping would decide the colour. Both arrays are channels first."""
    light = lift.transmittance(pixels)
    if lift.model == "thickness":
        return (light.min(axis=0) > _NEAR_WHITE) | (light.max(axis=0) < _NEAR_BLACK)
    least = 0 if colours is None else _DIMMEST * lift.transmittance(colours).max(axis=0).min()
    is_dark = (light.max(axis=0) < least) | (pixels <= 0).all(axis=0)
    return is_dark | np.isclose(light, 1, rtol=1e-6, atol=0).any(axis=0)


def flat_colour(patch: Patch, lift: Lift, number: int) -> Patch:
    """One pixel of the patch's median colour."""
    if len(patch.pixels) == 1:
        raise Refusal("One channel has no colour. Use two channels or more, or untick 'Colour only'.")
    samples = patch.samples[:, ~colourless(patch.samples, lift)]
    if not samples.size:
        raise Refusal(
            f"Shape {number} is too near white or black to have a colour. Move it, delete it, or check "
            "'What varies'."
        )
    shape = (1,) * patch.mask.ndim
    return Patch(np.median(samples.astype(float), axis=1).reshape(-1, *shape), np.ones(shape, bool))
