"""A lift that does not magnify noise near black and white."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..metric import LEAST_TRANSMITTANCE, Lift

# Near white, ln(density) is mostly noise, so an offset is added to the densities of a pale probe.
# It is kept small, since it weakens the invariance to thickness.
_PALEST_DENSITY, _LARGEST_OFFSET = 0.18, 0.1
# The probe's darkest part counts as at least this share of its brightest.
_DARKEST = 0.02
# A probe with this share of its range below black is of signed data, such as a tomogram's.
_SIGNED = 0.25


@dataclass(frozen=True)
class SoftLift:
    """A model's lift in float32, with black lowered and white raised just enough for one probe."""

    lift: Lift
    pedestal: float = 0.0
    density_offset: float = 0.0
    #: Signed data have no black to take a logarithm from, and are only scaled.
    signed: bool = False

    @classmethod
    def suited_to(cls, samples: NDArray[Any], lift: Lift) -> Self:
        """For a probe whose values are `samples`, shaped (channels, pixels)."""
        share = cls(lift).transmittance(samples)
        darkest, brightest = float(share.min()), max(float(share.max()), LEAST_TRANSMITTANCE)
        # Values below black are noise, which reaches further in a whole image than in a probe.
        pedestal = max(0.0, _DARKEST * brightest - (darkest if darkest > 0 else 3 * darkest))
        # A probe brighter than white would be flattened altogether.
        too_bright = max(0.0, np.log(brightest))
        density_offset = too_bright + np.clip(_PALEST_DENSITY + np.log(brightest), 0, _LARGEST_OFFSET)
        return cls(lift, pedestal, density_offset, -darkest > _SIGNED * float(np.ptp(share)))

    def __call__(self, pixels: NDArray[Any]) -> NDArray[np.float32]:
        share = self.transmittance(pixels)
        if self.signed:
            return 1 - share / np.float32(self.pedestal)
        np.maximum(share, max(self.pedestal / 4, LEAST_TRANSMITTANCE), out=share)
        if self.lift.model == "thickness":
            share *= np.float32(np.exp(-self.density_offset) / (1 + self.pedestal))
        return self.lift.from_transmittance(share)

    def transmittance(self, pixels: NDArray[Any]) -> NDArray[np.float32]:
        white, black = self.lift.levels(pixels.ndim)
        precise = np.result_type(pixels.dtype, np.float32)
        share = np.subtract(pixels, (black - self.pedestal * (white - black)).astype(precise), order="C")
        share /= (white - black).astype(precise)
        return share.astype(np.float32, copy=False)
