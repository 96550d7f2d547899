"""The narrowest range over all ways to discard k pixels.

Only the k pixels beyond each side's rank k can go. Their residuals are sorted, and k is shared out. Where a
pixel lies beyond both ranks, discarding it serves both sides, and that lane is worked out by itself.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from .gathering import Side
from .sorting import sort_strips
from .tolerant import ranked
from .vectors import (
    LANES,
    Vec,
    bits,
    inlined,
    item,
    kernel,
    load,
    lowest_bit,
    maximum,
    minimum,
    put,
    store,
)

Array = NDArray[Any]


class Outliers(NamedTuple):
    """Room for one side's pixels beyond its rank."""

    state: Array  # a strip of ranks, and one of margins
    values: Array  # a strip per pixel, and one more
    lanes: Array  # for each pixel, a bit for each lane in which it is one of them
    order: Array  # for one lane, their pixels from the largest down
    taken: Array  # for each place in `order`, how many pixels of that value have been named


@inlined
def _sorted_beyond(side: Side, kept: int, rank: Vec, k: int, outliers: Outliers) -> None:
    """Leave the k + 1 largest residuals of each lane in `outliers.values`, in order."""
    values, count = outliers.values, 0
    for index in range(kept):
        put(outliers.lanes, item(side.kept_pixels, index), bits(load(side.kept, index * LANES) > rank))
    for index in range(kept):
        store(values, count * LANES, maximum(load(side.kept, index * LANES), rank))
        count += item(outliers.lanes, item(side.kept_pixels, index)) != 0
    # Each strip has few lanes beyond the rank. Sorting a group of them empties most.
    size = 8
    while True:
        groups = 1 if count <= max(size, 3 * k // 2) else (count + size - 1) // size
        store(values, count * LANES, rank)
        for first in range(groups):
            sort_strips(values, first, groups, count)
        if groups == 1:
            break
        filled = 0
        for index in range(count):
            strip = load(values, index * LANES)
            store(values, filled * LANES, strip)
            filled += bits(strip > rank) != 0
        count, size = filled, 4 * size
    for index in range(count, k + 1):
        store(values, index * LANES, rank)


@inlined
def _name(side: Side, kept: int, lane: int, k: int, outliers: Outliers) -> int:
    """Put the lane's outlying pixels in `outliers.order`, and count them."""
    count = 0
    for slot in range(k):
        put(outliers.taken, slot, 0)
    for index in range(kept):
        pixel = item(side.kept_pixels, index)
        if item(outliers.lanes, pixel) >> lane & 1:
            value, first, last = item(side.kept, index * LANES + lane), 0, k
            while first < last:
                middle = (first + last) >> 1
                larger = item(outliers.values, middle * LANES + lane) > value
                first, last = (middle + 1, last) if larger else (first, middle)
            put(outliers.order, first + item(outliers.taken, first), pixel)
            put(outliers.taken, first, item(outliers.taken, first) + 1)
            count += 1
    return count


@inlined
def _best_split(
    high: Outliers, low: Outliers, counts: tuple[int, int], lane: int, k: int, slots: Array
) -> int:
    """The narrowest range in one lane, as the discards move one by one from the top to the bottom.

    `slots` maps a pixel to its place in `high`; it is k + 1 for all others and -1 once a pixel has gone.
    """
    for slot in range(counts[0]):
        put(slots, item(high.order, slot), slot)
    ceiling = k
    best = item(high.values, k * LANES + lane) + item(low.values, lane)
    for j in range(counts[1]):
        pixel = item(low.order, j)
        already_gone = item(slots, pixel) < ceiling
        if item(slots, pixel) <= k:
            put(slots, pixel, -1)
        if not already_gone:
            ceiling -= 1
            while ceiling < counts[0] and item(slots, item(high.order, ceiling)) < 0:
                ceiling -= 1
        best = min(best, item(high.values, ceiling * LANES + lane) + item(low.values, (j + 1) * LANES + lane))
    for slot in range(counts[0]):
        put(slots, item(high.order, slot), k + 1)
    return best


@kernel
def optimal_range(
    sides: tuple[Side, Side],
    outliers: tuple[Outliers, Outliers],
    corners: Array,
    k: int,
    slots: Array,
    out: Array,
) -> None:
    high, low = outliers
    for strip in range(len(corners)):
        kept = (0, 0)
        for way in range(2):
            side, own = sides[way], outliers[way]
            rank, margin, count = ranked(
                side, item(corners, strip), k, load(own.state, 0), load(own.state, LANES)
            )
            store(own.state, 0, rank)
            store(own.state, LANES, margin)
            _sorted_beyond(side, count, rank, k, own)
            kept = (kept[1], count)
        best = load(high.values, k * LANES) + load(low.values, 0)
        for j in range(1, k + 1):
            best = minimum(best, load(high.values, (k - j) * LANES) + load(low.values, j * LANES))
        store(out, strip * LANES, best)
        tangled = 0
        for index in range(kept[0]):
            pixel = item(sides[0].kept_pixels, index)
            tangled |= item(high.lanes, pixel) & item(low.lanes, pixel)
        while tangled:
            lane, counts = lowest_bit(tangled), (0, 0)
            for way in range(2):
                counts = (counts[1], _name(sides[way], kept[way], lane, k, outliers[way]))
            put(out, strip * LANES + lane, _best_split(high, low, counts, lane, k, slots))
            tangled &= tangled - 1
        for index in range(kept[1]):
            put(low.lanes, item(sides[1].kept_pixels, index), 0)
