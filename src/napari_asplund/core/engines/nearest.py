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


# A colour's row holds its weighted values, its two strengths, and then its rules.
_LABEL, _LIMIT, _FLOOR, _EDGE, _ZERO, _SAFE, _RULES = range(7)


def nearest_colours(features: Array, table: colour_tables.ColourTable) -> Array:
    if (length := features.shape[1]) < LANES:
        return colour_tables.nearest_colours(features, table)
    strengths = colour_tables.BLURRED_STRENGTHS
    colours = np.vstack([*table.weighted(table.colours), table.colours[strengths], *table.rules]).T.ravel()
    rivals = np.vstack([*table.weighted(table.rivals), table.rivals[strengths]]).T.ravel()
    factors = np.array(
        [table.strength_weight, *table.handicaps, *table.darkness, table.faint_label], np.int16
    )
    found, strip = np.empty((3, length), np.int16), aligned(len(features) * LANES, np.int16)
    _nearest(features.ravel(), table.weights, colours, rivals, factors, strip, found.ravel())
    return found


@inlined
def _range(strip: Array, first: int, channels: int, rows: Array, row: int) -> Vec:
    high = low = load(strip, first * LANES) - item(rows, row + first)
    for channel in range(first + 1, first + channels):
        difference = load(strip, channel * LANES) - item(rows, row + channel)
        high, low = maximum(high, difference), minimum(low, difference)
    return high - low


@inlined
def _compare(strip: Array, channels: int, rows: Array, row: int, weight: Any) -> tuple[Vec, Vec]:
    first, second = _range(strip, 0, channels, rows, row), _range(strip, channels, channels, rows, row)
    distance = first + second
    for value in range(2 * channels, 2 * channels + 2):
        excess = load(strip, value * LANES) - item(rows, row + value)
        distance += scaled(maximum(excess, splat(0, strip) - excess), weight)
    return distance, minimum(first, second)


@kernel
def _nearest(
    flat: Array, weights: Array, colours: Array, rivals: Array, factors: Array, strip: Array, out: Array
) -> None:
    channels, length, zero = len(weights), len(out) // 3, splat(0, flat)
    values, weight, dark, most = 2 * channels, item(factors, 0), item(factors, 3), item(factors, 4)
    for corner in range(0, length, LANES):
        start = min(corner, length - LANES)
        for channel in range(channels):
            for value in (channel, channels + channel):
                store(
                    strip, value * LANES, scaled(load(flat, value * length + start), item(weights, channel))
                )
        fine = load(flat, values * length + start)
        store(strip, values * LANES, fine)
        store(strip, (values + 1) * LANES, load(flat, (values + 1) * length + start))
        sharpness = load(flat, (values + 2) * length + start) - fine
        least, label, strength, safe, is_faint = splat(32767, flat), zero, zero, zero, zero
        for row in range(0, len(colours), values + 2 + _RULES):
            distance, span = _compare(strip, channels, colours, row, weight)
            rules = row + values + 2
            excess = maximum(minimum(fine, item(colours, row + values) + most), dark) - dark
            fails = span - excess > item(colours, rules + _LIMIT)
            under = (splat(item(colours, rules + _FLOOR), flat) > fine) | (
                splat(item(colours, rules + _EDGE), flat) > sharpness
            )
            is_nearer, least = least > distance, minimum(least, distance)
            label = where(is_nearer, where(fails, zero, splat(item(colours, rules + _LABEL), flat)), label)
            is_faint = where(is_nearer, where(under, splat(1, flat), zero), is_faint)
            strength = where(is_nearer, fine - item(colours, rules + _ZERO), strength)
            safe = where(is_nearer, excess + excess + item(colours, rules + _SAFE), safe)
        for row in range(0, len(rivals), values + 2):
            rival = scaled(_compare(strip, channels, rivals, row, weight)[0], item(factors, 2))
            label = where((scaled(least, item(factors, 1)) > rival) & (least > safe), zero, label)
        store(out, start, where(is_faint > zero, splat(item(factors, 5), flat), label))
        store(out, length + start, least)
        store(out, 2 * length + start, strength)
