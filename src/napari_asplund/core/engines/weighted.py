"""Weighted sums over a window, in float32 and in a fixed order, so that the reference gives the same bits."""

from typing import Any

from numpy.typing import NDArray

from . import reference
from .vectors import LANES, Vec, inlined, item, kernel, load, splat, store

Array = NDArray[Any]


@inlined
def _four(a: Vec, b: Vec, c: Vec, d: Vec, weights: Array, at: int) -> Vec:
    return (a * item(weights, at) + b * item(weights, at + 1)) + (
        c * item(weights, at + 2) + d * item(weights, at + 3)
    )


@inlined
def _rows(flat: Array, offsets: Array, weights: Array, out: Array, length: int, row: int, count: int) -> None:
    """Up to three rows at once, which share their loads."""
    taps = len(offsets)
    for strip in range(0, length, LANES):
        start = min(strip, length - LANES)
        first = second = third = splat(0, flat)
        for tap in range(0, taps, 4):
            a, b = load(flat, start + item(offsets, tap)), load(flat, start + item(offsets, tap + 1))
            c, d = load(flat, start + item(offsets, tap + 2)), load(flat, start + item(offsets, tap + 3))
            first += _four(a, b, c, d, weights, row * taps + tap)
            if count > 1:
                second += _four(a, b, c, d, weights, (row + 1) * taps + tap)
            if count > 2:
                third += _four(a, b, c, d, weights, (row + 2) * taps + tap)
        store(out, row * length + start, first)
        if count > 1:
            store(out, (row + 1) * length + start, second)
        if count > 2:
            store(out, (row + 2) * length + start, third)


@kernel
def _fill(flat: Array, offsets: Array, weights: Array, out: Array, length: int) -> None:
    rows = len(out) // length
    for row in range(0, rows, 3):
        # With the count a constant, LLVM drops the branches from the loop.
        if rows - row > 2:
            _rows(flat, offsets, weights, out, length, row, 3)
        elif rows - row == 2:
            _rows(flat, offsets, weights, out, length, row, 2)
        else:
            _rows(flat, offsets, weights, out, length, row, 1)


def fill_weighted(flat: Array, offsets: Array, weights: Array, out: Array) -> None:
    if out.shape[1] < LANES:
        reference.fill_weighted(flat, offsets, weights, out)
    else:
        _fill(flat, offsets, weights.ravel(), out.ravel(), out.shape[1])
