"""Compare pixels with a table of colours, in 16-bit fixed point. This is the reference for `nearest`.

A pixel's features are a column: C colour values at a fine blur, C at a coarse one, its strength at each of
the two, and its unblurred strength. All are logarithms, with `STEPS` to the unit.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int16]

STEPS = 2048
_AT_ONCE = 1 << 20


def as_factor(share: Any) -> Any:
    """A share from 0 to 1, as `scaled` takes it."""
    return np.rint(np.multiply(share, 32767)).astype(np.int16)


def scaled(values: NDArray[Any], factors: Any) -> Integers:
    return (values.astype(np.int32) * factors >> 15).astype(np.int16)


@dataclass(frozen=True)
class ColourTable:
    """Colours, as columns of features, and what a pixel must meet to get the label of its nearest."""

    colours: Integers
    weights: Integers  # a factor for each channel
    strength_weight: int  # a factor on the difference in strength
    #: A pixel's limits widen by as much as its strength passes the first, while that is within the second of
    #: its colour's.
    darkness: tuple[int, int]
    #: Six rows, with a value for each colour: its label; the limit on the range; the least fine strength;
    #: the least that unblurred strength may be over fine strength; the strength that counts as 0; and the
    #: distance within which no rival can take a pixel.
    rules: Integers
    #: Colours of no class. A pixel that is nearer to one gets no label.
    rivals: Integers
    handicaps: tuple[int, int]  # factors on its distances to the nearest colour and to a rival

    def only(self, label: int) -> Self:
        own = self.rules[0] == label
        return replace(
            self, colours=self.colours[:, own], rules=self.rules[:, own], rivals=self.rivals[:, :0]
        )

    def weighted(self, features: Integers) -> Integers:
        """The colour values alone, as (blur, channel, pixel)."""
        return scaled(features[:-3].reshape(2, len(self.weights), features.shape[1]), self.weights[:, None])

    def compare(self, features: Integers) -> tuple[Integers, Integers]:
        """For each colour and pixel: the sum of the distances at both blurs, and the smaller range."""
        pixels, distances, ranges = self.weighted(features), [], []
        for number, colour in enumerate(self.weighted(self.colours).transpose(2, 0, 1)):
            spans = np.ptp(pixels - colour[..., None], axis=1)
            apart = scaled(np.abs(features[-3:-1] - self.colours[-3:-1, number, None]), self.strength_weight)
            distances.append((spans + apart).sum(axis=0, dtype=np.int16))
            ranges.append(spans.min(axis=0))
        return np.array(distances), np.array(ranges)


def nearest_colours(features: Integers, table: ColourTable) -> Integers:
    """Three rows, of each pixel's nearest colour: its label or 0, the summed distance, and the strength."""
    found, step = np.empty((3, features.shape[1]), np.int16), max(_AT_ONCE // len(features), 1)
    for start in range(0, features.shape[1], step):
        part = features[:, start : start + step]
        distances, ranges = table.compare(part)
        best, pixels = distances.argmin(axis=0), np.arange(part.shape[1])
        label, limit, floor, edge, zero, safe = table.rules[:, best]
        fine, _, sharp = part[-3:]
        dark, most = table.darkness
        excess = np.maximum(np.minimum(fine, table.colours[-3, best] + most), dark) - dark
        fails = (ranges[best, pixels] - excess > limit) | (floor > fine) | (edge > sharp - fine)
        least = distances[best, pixels]
        for rival in replace(table, colours=table.rivals).compare(part)[0]:
            fails |= (scaled(least, table.handicaps[0]) > scaled(rival, table.handicaps[1])) & (
                least > safe + 2 * excess
            )
        found[:, start : start + step] = np.where(fails, 0, label), least, fine - zero
    return found
