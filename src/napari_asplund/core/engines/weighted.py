"""Weighted sums over a window, in float32 and in a fixed order, so that the reference gives the same bits."""

from typing import Any

from numpy.typing import NDArray

from . import reference
from .reference import LEAST_SHARE, LEAST_SQUARES
from .vectors import LANES, Vec, inlined, item, kernel, load, maximum, splat, square_root, store

Array = NDArray[Any]


@inlined
def _four(a: Vec, b: Vec, c: Vec, d: Vec, weights: Array, at: int) -> Vec:
    return (a * item(weights, at) + b * item(weights, at + 1)) + (
        c * item(weights, at + 2) + d * item(weights, at + 3)
    )


@inlined
def _loaded(flat: Array, start: int, offsets: Array, tap: int) -> tuple[Vec, Vec, Vec, Vec]:
    a, b = load(flat, start + item(offsets, tap)), load(flat, start + item(offsets, tap + 1))
    return a, b, load(flat, start + item(offsets, tap + 2)), load(flat, start + item(offsets, tap + 3))


@kernel
def _fill(flat: Array, offsets: Array, weights: Array, out: Array, length: int) -> None:
    rows, taps = len(out) // length, len(offsets)
    for strip in range(0, length, LANES):
        start = min(strip, length - LANES)
        # Three rows at once share their loads.
        for row in range(0, rows - 2, 3):
            first = second = third = splat(0, flat)
            for tap in range(0, taps, 4):
                a, b, c, d = _loaded(flat, start, offsets, tap)
                first += _four(a, b, c, d, weights, row * taps + tap)
                second += _four(a, b, c, d, weights, (row + 1) * taps + tap)
                third += _four(a, b, c, d, weights, (row + 2) * taps + tap)
            store(out, row * length + start, first)
            store(out, (row + 1) * length + start, second)
            store(out, (row + 2) * length + start, third)
        for row in range(rows - rows % 3, rows):
            first = splat(0, flat)
            for tap in range(0, taps, 4):
                a, b, c, d = _loaded(flat, start, offsets, tap)
                first += _four(a, b, c, d, weights, row * taps + tap)
            store(out, row * length + start, first)


@kernel
def _moments(flat: Array, offsets: Array, weights: Array, count: Any, out: Array, length: int) -> None:
    taps = len(offsets)
    for strip in range(0, length, LANES):
        start = min(strip, length - LANES)
        response = total = squares = splat(0, flat)
        for tap in range(0, taps, 4):
            a, b, c, d = _loaded(flat, start, offsets, tap)
            response += _four(a, b, c, d, weights, tap)
            # Only the last four can have a weight other than 1.
            if tap + 4 == taps:
                b, c, d = (
                    b * item(weights, 2 * taps - 3),
                    c * item(weights, 2 * taps - 2),
                    d * item(weights, 2 * taps - 1),
                )
            total += (a + b) + (c + d)
            squares += (a * a + b * b) + (c * c + d * d)
        store(out, start, response)
        store(out, length + start, total)
        store(out, 2 * length + start, squares)
        floor = squares * LEAST_SHARE + LEAST_SQUARES
        store(out, 3 * length + start, square_root(maximum(squares - total * total / count, floor)))


def fill_weighted(flat: Array, offsets: Array, weights: Array, out: Array) -> None:
    if out.shape[1] < LANES:
        reference.fill_weighted(flat, offsets, weights, out)
    else:
        _fill(flat, offsets, weights.ravel(), out.ravel(), out.shape[1])


def fill_moments(flat: Array, offsets: Array, weights: Array, out: Array) -> None:
    if out.shape[1] < LANES:
        reference.fill_moments(flat, offsets, weights, out)
    else:
        _moments(flat, offsets, weights.ravel(), weights[1].sum(), out.ravel(), out.shape[1])
