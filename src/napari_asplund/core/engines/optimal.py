"""The narrowest range over all ways to discard k pixels.

Only the k highest and k lowest pixels (the outliers) can be discarded. They are sorted, and every split of k
is tried. A pixel that is both (in different channels) costs one discard, so its lane is redone separately.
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
    splat,
    store,
)

Array = NDArray[Any]


class Outliers(NamedTuple):
    """Scratch space for the k most extreme pixels at one end of the range."""

    state: Array  # a strip of ranks, and one of margins
    values: Array  # a strip per pixel, and one more
    lanes: Array  # for each pixel, a bit for each lane in which it is one of them
    kept_at: Array  # for each pixel, where its residuals are kept
    taken: Array  # for each of the k places in one lane, how many pixels of its value have been placed


class SharedOutliers(NamedTuple):
    """Scratch space for the pixels that are outliers at both ends."""

    pixels: Array
    partner: Array  # for each low place in one lane, the high place of the same pixel, or else k + 1
    gone: Array  # for each high place, whether its pixel was discarded as a low one


@inlined
def _sorted_beyond(side: Side, kept: int, rank: Vec, k: int, outliers: Outliers) -> None:
    """Leave the k + 1 largest residuals of each lane in `outliers.values`, in order."""
    values, count = outliers.values, 0
    for index in range(kept):
        pixel = item(side.kept_pixels, index)
        put(outliers.lanes, pixel, bits(load(side.kept, index * LANES) > rank))
        put(outliers.kept_at, pixel, index)
    for index in range(kept):
        store(values, count * LANES, maximum(load(side.kept, index * LANES), rank))
        count += item(outliers.lanes, item(side.kept_pixels, index)) != 0
    # Each strip has few outlying lanes, so sorting in groups packs them into fewer strips.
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
def _place(side: Side, outliers: Outliers, pixel: int, lane: int, k: int) -> int:
    """Where the pixel stands among the lane's sorted outliers."""
    value = item(side.kept, item(outliers.kept_at, pixel) * LANES + lane)
    first, length = 0, k
    while length > 1:
        half = length >> 1
        first += half * (item(outliers.values, (first + half - 1) * LANES + lane) > value)
        length -= half
    ties = item(outliers.taken, first)
    put(outliers.taken, first, ties + 1)
    return first + ties


@inlined
def _best_split(high: Outliers, low: Outliers, shared: SharedOutliers, lane: int, k: int) -> int:
    """The narrowest range in one lane, as the discards move one by one from the top to the bottom."""
    ceiling = k
    best = item(high.values, k * LANES + lane) + item(low.values, lane)
    for j in range(k):
        # A pixel that had gone from the top already costs nothing more.
        if item(shared.partner, j) >= ceiling:
            ceiling -= 1
            while item(shared.gone, ceiling):
                ceiling -= 1
        else:
            put(shared.gone, item(shared.partner, j), 1)
        best = min(best, item(high.values, ceiling * LANES + lane) + item(low.values, (j + 1) * LANES + lane))
    return best


@inlined
def _correct_for_shared(
    sides: tuple[Side, Side],
    high: Outliers,
    low: Outliers,
    shared: SharedOutliers,
    kept: int,
    k: int,
    out: Array,
    at: int,
) -> None:
    """Correct the strip at `at` in the lanes where any of the `kept` high pixels is a low one too."""
    count = lanes = 0
    for index in range(kept):
        pixel = item(sides[0].kept_pixels, index)
        both = item(high.lanes, pixel) & item(low.lanes, pixel)
        if both:
            put(shared.pixels, count, pixel)
            count, lanes = count + 1, lanes | both
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        for place in range(0, k, LANES):
            store(high.taken, place, splat(0, high.taken))
            store(low.taken, place, splat(0, low.taken))
            store(shared.gone, place, splat(0, shared.gone))
            store(shared.partner, place, splat(k + 1, shared.partner))
        for index in range(count):
            pixel = item(shared.pixels, index)
            if (item(high.lanes, pixel) & item(low.lanes, pixel)) >> lane & 1:
                put(
                    shared.partner,
                    _place(sides[1], low, pixel, lane, k),
                    _place(sides[0], high, pixel, lane, k),
                )
        put(out, at + lane, _best_split(high, low, shared, lane, k))


@kernel
def optimal_range(
    sides: tuple[Side, Side],
    outliers: tuple[Outliers, Outliers],
    corners: Array,
    k: int,
    shared: SharedOutliers,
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
        _correct_for_shared(sides, high, low, shared, kept[0], k, out, strip * LANES)
        for index in range(kept[1]):
            put(low.lanes, item(sides[1].kept_pixels, index), 0)
