"""Weighted sums over a window, in float32 and in a fixed order, so that the reference gives the same bits."""

from typing import Any

from numpy.typing import NDArray

from .vectors import kernel

Array = NDArray[Any]

# A run of outputs that stays in the nearest cache.
_RUN = 1024


@kernel
def add_weighted(flat: Array, offsets: Array, weights: Array, out: Array) -> None:
    """`offsets` is (fours, 4), `weights` (sums, fours, 4) and `out` (sums, positions)."""
    for start in range(0, out.shape[1], _RUN):
        for index in range(len(out)):
            total = out[index, start : start + _RUN]
            for four in range(len(offsets)):
                at, w = offsets[four], weights[index, four]
                a, b = flat[start + at[0] :], flat[start + at[1] :]
                c, d = flat[start + at[2] :], flat[start + at[3] :]
                wa, wb, wc, wd = w[0], w[1], w[2], w[3]
                for i in range(len(total)):
                    total[i] += (wa * a[i] + wb * b[i]) + (wc * c[i] + wd * d[i])
