"""Gather the pixels whose residuals pass a floor in any lane of a strip.

A leaf is a small square of the probe. No residual in it exceeds (the image's maximum there) - (the leaf's
minimum), so a leaf, or a channel of one, whose bound does not pass the floor is skipped unread.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from .vectors import LANES, Vec, bits, inlined, item, load, lowest_bit, maximum, put, store

Array = NDArray[Any]

#: The kept strips are padded with this many copies of the floor, so that they can be read in groups.
SPARE = 8


class Side(NamedTuple):
    """Inputs and scratch space for one end of the range. A pixel's residual is its largest channel's."""

    image: Array
    maxima: Array  # of the image, over the leaf at each position
    channels: int
    channel_stride: int
    reach: int  # no residual is larger than this, or smaller than its negative
    keeps_all: bool  # so many pixels would pass that picking them out would not pay
    offsets: Array  # of each pixel, relative to the window's corner
    values: Array  # pixel by pixel, each with all its channels
    leaf_starts: Array  # a leaf's pixels end where the next one's start
    leaf_offsets: Array
    leaf_least: Array  # leaf by leaf, each with all its channels
    leaf_channels: Array  # room for a number per leaf, and a strip more
    read: Array  # room for a strip per pixel of LANES leaves
    read_pixels: Array
    flags: Array  # a byte for each of those, and a strip more
    kept: Array  # room for a strip per pixel, and SPARE more
    kept_pixels: Array
    packed: Array  # room for half as many strips


# A store whose place depends on a fresh comparison holds up every load after it. So each step below writes
# flags to places that it knows beforehand, and the next step walks through their bits.


@inlined
def _sift(side: Side, corner: int, floor: Vec, channels: int) -> None:
    """Note for each leaf the sum of ``channels + 1 + c`` over the channels c that may pass `floor`."""
    for leaf in range(len(side.leaf_offsets)):
        at, code = corner + item(side.leaf_offsets, leaf), 0
        for channel in range(channels):
            bound = load(side.maxima, at + channel * side.channel_stride)
            passes = bits(bound - item(side.leaf_least, leaf * channels + channel) > floor) != 0
            code += passes * (channels + 1 + channel)
        put(side.leaf_channels, leaf, code)


@inlined
def _residual(side: Side, corner: int, pixel: int, first: int, channels: int) -> Vec:
    at, sample = corner + item(side.offsets, pixel), pixel * side.channels + first
    residual = load(side.image, at) - item(side.values, sample)
    for channel in range(1, channels):
        other = load(side.image, at + channel * side.channel_stride) - item(side.values, sample + channel)
        residual = maximum(residual, other)
    return residual


@inlined
def _read(side: Side, corner: int, leaf: int, first: int, channels: int, floor: Vec, count: int) -> int:
    """Add the leaf's pixels to the `count` that were read, looking at `channels` from the `first`."""
    corner += first * side.channel_stride
    for pixel in range(item(side.leaf_starts, leaf), item(side.leaf_starts, leaf + 1)):
        residual = _residual(side, corner, pixel, first, channels)
        store(side.read, count * LANES, residual)
        put(side.read_pixels, count, pixel)
        put(side.flags, count, bits(residual > floor) != 0)
        count += 1
    return count


@inlined
def _gather_channels(side: Side, corner: int, floor: Vec, channels: int) -> tuple[Vec, int]:
    top, kept = floor, 0
    if side.keeps_all:
        for pixel in range(len(side.offsets)):
            residual = _residual(side, corner, pixel, 0, channels)
            store(side.kept, pixel * LANES, residual)
            top = maximum(top, residual)
        return top, len(side.offsets)
    _sift(side, corner, floor, channels)
    for start in range(0, len(side.leaf_offsets), LANES):
        codes, count = load(side.leaf_channels, start), 0
        several = bits(codes > 2 * channels)
        single = bits(codes > 0) & ~several
        while several:
            count = _read(side, corner, start + lowest_bit(several), 0, channels, floor, count)
            several &= several - 1
        while single:
            leaf = start + lowest_bit(single)
            count = _read(side, corner, leaf, item(side.leaf_channels, leaf) - channels - 1, 1, floor, count)
            single &= single - 1
        for first in range(0, count, LANES):
            passed = bits(load(side.flags, first) > 0) & ((1 << min(count - first, LANES)) - 1)
            while passed:
                index = first + lowest_bit(passed)
                residual = load(side.read, index * LANES)
                store(side.kept, kept * LANES, residual)
                put(side.kept_pixels, kept, item(side.read_pixels, index))
                top, kept, passed = maximum(top, residual), kept + 1, passed & (passed - 1)
    return top, kept


@inlined
def gather(side: Side, corner: int, floor: Vec) -> tuple[Vec, int]:
    """Fill `side.kept`. Gives the largest residual, or `floor` if that is larger, and the pixels kept."""
    # With the channel count a constant, LLVM unrolls the loops over channels.
    if side.channels == 3:
        top, kept = _gather_channels(side, corner, floor, 3)
    else:
        top, kept = _gather_channels(side, corner, floor, side.channels)
    for spare in range(SPARE):
        store(side.kept, (kept + spare) * LANES, floor)
    return top, kept
