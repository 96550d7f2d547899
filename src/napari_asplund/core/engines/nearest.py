"""The compiled twin of `colour_tables.nearest_colours`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import colour_tables
from .vectors import (
    LANES,
    Vec,
    aligned,
    inlined,
    item,
    kernel,
    load,
    maximum,
    minimum,
    scaled,
    splat,
    store,
    where,
)

Array = NDArray[Any]


def nearest_colours(features: Array, table: colour_tables.ColourTable) -> Array:
    if (length := features.shape[1]) < LANES:
        return colour_tables.nearest_colours(features, table)
    rows = np.vstack([*table.weighted(table.colours), table.colours[-3:-1], table.rules]).T.ravel()
    found, strip = np.empty((3, length), np.int16), aligned(2 * len(table.weights) * LANES, np.int16)
    factors = np.int16(table.strength_weight), np.int16(table.allowance)
    _nearest(features.ravel(), length, table.weights, rows, *factors, strip, found.ravel())
    return found


@inlined
def _range(strip: Array, first: int, channels: int, rows: Array, row: int) -> Vec:
    high = low = load(strip, first * LANES) - item(rows, row + first)
    for channel in range(first + 1, first + channels):
        difference = load(strip, channel * LANES) - item(rows, row + channel)
        high, low = maximum(high, difference), minimum(low, difference)
    return high - low


@inlined
def _size(difference: Vec, zero: Vec) -> Vec:
    return maximum(difference, zero - difference)


@kernel
def _nearest(
    flat: Array,
    length: int,
    weights: Array,
    rows: Array,
    weight: Any,
    allowance: Any,
    strip: Array,
    out: Array,
) -> None:
    channels, zero = len(weights), splat(0, flat)
    values = 2 * channels
    for corner in range(0, length, LANES):
        start = min(corner, length - LANES)
        for channel in range(channels):
            for value in (channel, channels + channel):
                store(
                    strip, value * LANES, scaled(load(flat, value * length + start), item(weights, channel))
                )
        fine, coarse = load(flat, values * length + start), load(flat, (values + 1) * length + start)
        sharpness = load(flat, (values + 2) * length + start) - fine
        least, label, strength = splat(32767, flat), zero, zero
        for row in range(0, len(rows), values + 7):
            first, second = (
                _range(strip, 0, channels, rows, row),
                _range(strip, channels, channels, rows, row),
            )
            rule = row + values + 2
            excess, coarse_excess = fine - item(rows, rule - 2), coarse - item(rows, rule - 1)
            apart = scaled(_size(excess, zero), weight) + scaled(_size(coarse_excess, zero), weight)
            distance = first + second + apart
            fails = (
                (minimum(first, second) - scaled(maximum(excess, zero), allowance) > item(rows, rule + 1))
                | (splat(item(rows, rule + 2), flat) > fine)
                | (splat(item(rows, rule + 3), flat) > sharpness)
            )
            is_nearer = least > distance
            least = minimum(least, distance)
            label = where(is_nearer, where(fails, zero, splat(item(rows, rule), flat)), label)
            strength = where(is_nearer, fine - item(rows, rule + 4), strength)
        store(out, start, label)
        store(out, length + start, least)
        store(out, 2 * length + start, strength)
