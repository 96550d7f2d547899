"""Weighted sums of exp(-√x), as a detector needs for every bin. The reference gives the same bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .reference import HALVING, LOG2_E, ROUNDER
from .vectors import LANES, aligned, item, kernel, load, power_of_two, put, splat, square_root, store

Array = NDArray[Any]


def kernel_sums(left: Array, right: Array, weights: Array) -> Array:
    # The shapes come from a file, and the kernel checks no bounds.
    right = np.ascontiguousarray(right, np.float32).reshape(len(weights), left.shape[1])
    out, strips = np.empty(len(left) + LANES, np.float32), aligned(left.shape[1] * LANES, "f4")
    _kernel_sums(left.astype(np.float32, copy=False).ravel(), right.ravel(), weights, HALVING, strips, out)
    return out[: len(left)]


@kernel
def _kernel_sums(left: Array, right: Array, weights: Array, terms: Array, strips: Array, out: Array) -> None:
    zero, width, count = splat(0, out), len(strips) // LANES, len(out) - LANES
    for first in range(0, count, LANES):
        for lane in range(LANES):
            for column in range(width):
                put(strips, column * LANES + lane, item(left, min(first + lane, count - 1) * width + column))
        total = zero
        for row in range(len(weights)):
            # The products are exact, so two sums can run side by side.
            even, odd, at = zero, zero, row * width
            for column in range(0, width - 1, 2):
                even += load(strips, column * LANES) * item(right, at + column)
                odd += load(strips, (column + 1) * LANES) * item(right, at + column + 1)
            if width % 2:
                even += load(strips, (width - 1) * LANES) * item(right, at + width - 1)
            halvings = square_root(even + odd) * LOG2_E
            whole = halvings + ROUNDER - ROUNDER
            rest, value = halvings - whole, splat(item(terms, 0), out)
            for term in range(1, 7):
                value = value * rest + item(terms, term)
            total += value * power_of_two(zero - whole) * item(weights, row)
        store(out, first, total)
