"""Compare pixels with a table of colours, in 16-bit fixed point. This is the reference for `nearest`.

A pixel's features are a column: C colour values at a fine blur, C at a coarse one, its strength at each of
the two, and its unblurred strength. All are logarithms, with `STEPS` to the unit.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int16]

STEPS = 2048
#: The rows of features.
COLOUR_VALUES, BLURRED_STRENGTHS, STRENGTH, SHARP_STRENGTH = slice(-3), slice(-3, -1), -3, -1
_AT_ONCE = 1 << 20


def as_factor(share: Any) -> Any:
    """A share from 0 to 1, as `scaled` takes it."""
    return np.rint(np.multiply(share, 32767)).astype(np.int16)


def scaled(values: NDArray[Any], factors: Any) -> Integers:
    return (values.astype(np.int32) * factors >> 15).astype(np.int16)


class ColourRules(NamedTuple):
    """Each has a value for each colour of a table."""

    labels: Integers
    limits: Integers  # on the range
    floors: Integers  # the least strength
    edges: Integers  # the least that the unblurred strength may be, less the strength
    zeros: Integers  # the strength that a pixel's is told against
    safe: Integers  # the distance within which no rival can take a pixel


@dataclass(frozen=True)
class ColourTable:
    """Colours, as columns of features, and what a pixel must meet to get the label of its nearest."""

    colours: Integers
    weights: Integers  # a factor for each channel
    strength_weight: int  # a factor on the difference in strength
    #: A pixel's limits widen by as much as its strength passes the first, while that is within the second of
    #: its colour's.
    darkness: tuple[int, int]
    rules: ColourRules
    #: Colours of no class. A pixel that is nearer to one gets no label.
    rivals: Integers
    handicaps: tuple[int, int]  # factors on its distances to the nearest colour and to a rival
    faint_label: int  # for a pixel under its floor or its edge

    def only(self, label: int) -> Self:
        own = self.rules.labels == label
        return replace(
            self,
            colours=self.colours[:, own],
            rules=ColourRules(*(rule[own] for rule in self.rules)),
            rivals=self.rivals[:, :0],
        )

    def weighted(self, features: Integers) -> Integers:
        """The colour values alone, as (blur, channel, pixel)."""
        return scaled(
            features[COLOUR_VALUES].reshape(2, len(self.weights), features.shape[1]), self.weights[:, None]
        )

    def compare(self, features: Integers) -> tuple[Integers, Integers]:
        """For each colour and pixel: the sum of the distances at both blurs, and the smaller range."""
        pixels, distances, ranges = self.weighted(features), [], []
        for number, colour in enumerate(self.weighted(self.colours).transpose(2, 0, 1)):
            spans = np.ptp(pixels - colour[..., None], axis=1)
            differences = scaled(
                np.abs(features[BLURRED_STRENGTHS] - self.colours[BLURRED_STRENGTHS, number, None]),
                self.strength_weight,
            )
            distances.append((spans + differences).sum(axis=0, dtype=np.int16))
            ranges.append(spans.min(axis=0))
        return np.array(distances), np.array(ranges)


def nearest_colours(features: Integers, table: ColourTable) -> Integers:
    """Three rows, of each pixel's nearest colour: its label or 0, the summed distance, and the strength."""
    found, step = np.empty((3, features.shape[1]), np.int16), max(_AT_ONCE // len(features), 1)
    for start in range(0, features.shape[1], step):
        part = features[:, start : start + step]
        distances, ranges = table.compare(part)
        best, pixels = distances.argmin(axis=0), np.arange(part.shape[1])
        label, limit, floor, edge, zero, safe = (rule[best] for rule in table.rules)
        fine, sharp = part[STRENGTH], part[SHARP_STRENGTH]
        dark, most = table.darkness
        excess = np.maximum(np.minimum(fine, table.colours[STRENGTH, best] + most), dark) - dark
        fails, is_faint = ranges[best, pixels] - excess > limit, (floor > fine) | (edge > sharp - fine)
        least = distances[best, pixels]
        for rival in replace(table, colours=table.rivals).compare(part)[0]:
            fails |= (scaled(least, table.handicaps[0]) > scaled(rival, table.handicaps[1])) & (
                least > safe + 2 * excess
            )
        label = np.where(is_faint, table.faint_label, np.where(fails, 0, label))
        found[:, start : start + step] = label, least, fine - zero
    return found
