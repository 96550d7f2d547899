"""The tolerant range when each end discards at most three pixels: the top four stay in registers."""

from typing import Any

from numpy.typing import NDArray

from .strict import Samples, residual_at
from .vectors import LANES, Vec, inlined, item, kernel, maximum, minimum, splat, store

Array = NDArray[Any]
TopFour = tuple[Vec, Vec, Vec, Vec]

#: How many of the largest values are tracked. One fewer can be discarded.
TRACKED = 4


@inlined
def _inserted(top: TopFour, value: Vec) -> TopFour:
    first, second, third, fourth = top
    return (
        maximum(first, value),
        maximum(second, minimum(first, value)),
        maximum(third, minimum(second, value)),
        maximum(fourth, minimum(third, value)),
    )


@inlined
def _top_fours(samples: Samples, corner: int, channels: int, lowest: Vec) -> tuple[TopFour, TopFour]:
    """The top four of the pixels' largest residuals, and of their smallest ones negated."""
    high = low = (lowest, lowest, lowest, lowest)
    for first in range(0, len(samples.offsets), channels):
        lo = hi = residual_at(samples, corner, first)
        for channel in range(1, channels):
            residual = residual_at(samples, corner, first + channel)
            lo, hi = minimum(lo, residual), maximum(hi, residual)
        high, low = _inserted(high, hi), _inserted(low, splat(0, samples.image) - lo)
    return high, low


@kernel
def balanced_range(
    samples: Samples, corners: Array, channels: int, skips: tuple[int, int], least: int, out: Array
) -> None:
    """`samples` runs pixel by pixel, and `least` is the least number of the image's type."""
    for strip in range(len(corners)):
        # With the channel count a constant, LLVM unrolls the loop over channels.
        if channels == 3:
            high, low = _top_fours(samples, item(corners, strip), 3, splat(least, out))
        else:
            high, low = _top_fours(samples, item(corners, strip), channels, splat(least, out))
        store(out, strip * LANES, high[skips[0]] + low[skips[1]])
