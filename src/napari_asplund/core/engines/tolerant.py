"""The tolerant range: the k-th largest residual (the rank), and the same for the negated image and probe.

The rank lies near that of the previous row, so a floor a little below that one leaves few pixels. Their
residuals are written as saturated bytes above the floor, and up to eight counting passes bisect for the
rank's
byte. Further rounds settle its lower bits, or start again from a lower floor if too few pixels passed.
"""

from typing import Any

from numpy.typing import NDArray

from .gathering import SPARE, Side, gather
from .vectors import (
    LANES,
    Vec,
    bits,
    count_greater,
    inlined,
    item,
    kernel,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)

Array = NDArray[Any]

_LEAST_MARGIN = 12
_COUNTABLE_IN_A_BYTE = 252


@inlined
def _pack(side: Side, kept: int, low: Vec, shift: int) -> int:
    """Write the kept residuals as signed bytes, two to a lane: -128 up to `low`, then steps of 1 << shift."""
    count = (kept + SPARE - 1) // SPARE * SPARE // 2
    below, limit = low + 1, (255 << shift) - 1
    for index in range(count):
        a = (minimum(maximum(load(side.kept, 2 * index * LANES) - below, -1), limit) >> shift) - 127
        b = (minimum(maximum(load(side.kept, (2 * index + 1) * LANES) - below, -1), limit) >> shift) - 127
        store(side.packed, index * LANES, (a & 255) | (b << 8))
    return count


@inlined
def _ranked_byte(packed: Array, count: int, skip: int, depth: int) -> Vec:
    """Per lane, the least byte that no more than `skip` exceed, counted from 0 in `depth` bits."""
    answer = splat((1 << depth) - 1, packed)
    for bit in range(depth - 1, -1, -1):
        trial = answer - (1 << bit)
        level, exceeding = ((trial - 128) & 255) | ((trial - 128) << 8), splat(0, packed)
        for start in range(0, count * LANES, _COUNTABLE_IN_A_BYTE * LANES):
            a = b = c = d = splat(0, packed)
            for at in range(start, min(start + _COUNTABLE_IN_A_BYTE * LANES, count * LANES), 4 * LANES):
                a = count_greater(a, load(packed, at), level)
                b = count_greater(b, load(packed, at + LANES), level)
                c = count_greater(c, load(packed, at + 2 * LANES), level)
                d = count_greater(d, load(packed, at + 3 * LANES), level)
            both = a + b + c + d
            exceeding += (both & 255) + ((both >> 8) & 255)
        answer = where(exceeding > skip, answer, trial)
    return answer


@inlined
def ranked(side: Side, corner: int, skip: int, guess: Vec, margin: Vec) -> tuple[Vec, Vec, int]:
    """The largest residual after skipping `skip`, the margin for the next guess, and the pixels kept."""
    step = margin
    low = maximum(guess - step, -side.reach - 1)
    top, high, kept, stale = low, low, 0, True
    while True:
        if stale:
            top, kept = gather(side, corner, low)
            high = minimum(top, guess + margin)
        # The rank should lie above `low`, and probably lies no higher than `high`.
        shift, depth = 0, 1
        while bits((high - low) >> shift > 254):
            shift += 1
        while bits((high - low) >> shift > (1 << depth) - 2):
            depth += 1
        byte = _ranked_byte(side.packed, _pack(side, kept, low, shift), skip, depth)
        short = splat(1, side.image) > byte
        stale = bits(short) != 0
        high = where(byte > (1 << depth) - 2, top, low + (byte << shift))
        step = minimum(step, side.reach // 4 + 1) << 2
        low = where(short, maximum(low - step, -side.reach - 1), low + ((byte - 1) << shift))
        if not (stale or bits(high - low > 1)):
            break
    change = minimum(maximum(high - guess, guess - high), side.reach // 4)
    return high, maximum(margin - (margin >> 3) - 1, (change << 1) + _LEAST_MARGIN), kept


@kernel
def add_ranked(side: Side, corners: Array, skip: int, out: Array) -> None:
    """Add to `out` each strip's largest residual after skipping `skip`."""
    value, margin = splat(0, out), splat(side.reach + 1, out)
    for strip in range(len(corners)):
        value, margin, _ = ranked(side, item(corners, strip), skip, value, margin)
        store(out, strip * LANES, load(out, strip * LANES) + value)
