"""The tolerant range when each end discards at most fifteen pixels, as in a sample of the probe.

Residuals go through a sorting network sixteen at a time, and are merged into the sixteen largest so far. That
has no branch and needs no guess, so it does not mind that the pixels are scattered.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .strict import Samples, residual_at
from .vectors import LANES, address, inlined, item, kernel, load, maximum, minimum, splat, store

Array = NDArray[Any]

#: How many of the largest values are tracked. One fewer can be discarded.
TRACKED = 16
#: With more, the kernel that skips most of a whole probe is quicker.
MOST_PIXELS = 1280
_SIDE = TRACKED * LANES
#: The scratch has, for each end, the tracked values and the next sixteen.
SCRATCH = 4 * _SIDE
# The network runs on so many bits of a strip at a time, so that its values stay in registers.
_REGISTER_BITS = 256


def _sorting_pairs() -> Iterator[tuple[int, int]]:
    """Batcher's odd-even merge sort."""
    for run in (1, 2, 4, 8):
        for gap in (gap for gap in (8, 4, 2, 1) if gap <= run):
            for a in range(gap % run, TRACKED - gap):
                if (a - gap % run) % (2 * gap) < gap and a // (2 * run) == (a + gap) // (2 * run):
                    yield a, a + gap


def _merging_pairs() -> Iterator[tuple[int, int]]:
    """These sort a sequence that falls and then rises."""
    return ((a, a + gap) for gap in (8, 4, 2, 1) for a in range(TRACKED) if not a & gap)


@intrinsic
def _merge(_: Any, scratch: Any, start: Any) -> Any:
    """From `start` lie sixteen vectors, largest first, and sixteen more. Keep the largest in the first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def larger(a: Any, b: Any) -> Any:
            return builder.select(builder.icmp_signed(">", a, b), a, b)

        def exchange(values: list[Any], pairs: Iterator[tuple[int, int]]) -> list[Any]:
            for a, b in pairs:
                smaller = builder.select(builder.icmp_signed("<", values[a], values[b]), values[a], values[b])
                values[a], values[b] = larger(values[a], values[b]), smaller
            return values

        first, lanes = (
            address(context, builder, signature, args, 2 * _SIDE),
            _REGISTER_BITS // scratch.dtype.bitwidth,
        )
        pointer = ir.VectorType(ir.IntType(scratch.dtype.bitwidth), lanes).as_pointer()
        for lane in range(0, LANES, lanes):
            rows = [
                builder.bitcast(builder.gep(first, [ir.IntType(32)(at)]), pointer)
                for at in range(lane, 2 * _SIDE, LANES)
            ]
            fresh = exchange([builder.load(row, align=1) for row in rows[TRACKED:]], _sorting_pairs())
            best = [larger(builder.load(row, align=1), fresh.pop()) for row in rows[:TRACKED]]
            for row, value in zip(rows, exchange(best, _merging_pairs()), strict=False):
                builder.store(value, row, align=1)

    return types.void(scratch, start), emit


@inlined
def _fill(samples: Samples, corner: int, first: int, channels: int, least: int, scratch: Array) -> None:
    """The next sixteen pixels' largest residuals, and their smallest ones negated."""
    for row in range(TRACKED):
        hi = negated = splat(least, scratch)
        at = first + row * channels
        if at < len(samples.offsets):
            lo = hi = residual_at(samples, corner, at)
            for channel in range(1, channels):
                residual = residual_at(samples, corner, at + channel)
                lo, hi = minimum(lo, residual), maximum(hi, residual)
            negated = splat(0, scratch) - lo
        store(scratch, _SIDE + row * LANES, hi)
        store(scratch, 3 * _SIDE + row * LANES, negated)


@kernel
def balanced_range(
    samples: Samples,
    corners: Array,
    channels: int,
    skips: tuple[int, int],
    least: int,
    scratch: Array,
    out: Array,
) -> None:
    """`samples` runs pixel by pixel, and `least` is the least number of the image's type."""
    for strip in range(len(corners)):
        for at in range(0, _SIDE, LANES):
            store(scratch, at, splat(least, out))
            store(scratch, 2 * _SIDE + at, splat(least, out))
        for first in range(0, len(samples.offsets), TRACKED * channels):
            # With the channel count a constant, LLVM unrolls the loop over channels.
            if channels == 3:
                _fill(samples, item(corners, strip), first, 3, least, scratch)
            else:
                _fill(samples, item(corners, strip), first, channels, least, scratch)
            for start in range(0, SCRATCH, 2 * _SIDE):
                _merge(scratch, start)
        store(
            out, strip * LANES, load(scratch, skips[0] * LANES) + load(scratch, 2 * _SIDE + skips[1] * LANES)
        )
