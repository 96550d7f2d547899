"""Sort strips in every lane at once, with a bitonic network that holds eight strips in registers."""

from typing import Any

from numpy.typing import NDArray

from .vectors import LANES, Vec, inlined, load, maximum, minimum, store

Array = NDArray[Any]
Four = tuple[Vec, Vec, Vec, Vec]
Places = tuple[int, int, int, int]


@inlined
def _cleaned(a: Vec, b: Vec, c: Vec, d: Vec) -> Four:
    """Sort a bitonic sequence (one that rises and then falls, or the reverse), largest first."""
    a, b, c, d = maximum(a, c), maximum(b, d), minimum(a, c), minimum(b, d)
    return maximum(a, b), minimum(a, b), maximum(c, d), minimum(c, d)


@inlined
def _loaded(values: Array, at: Places, unsorted: bool) -> Four:
    a, b, c, d = load(values, at[0]), load(values, at[1]), load(values, at[2]), load(values, at[3])
    if unsorted:
        return _cleaned(maximum(a, b), minimum(a, b), minimum(c, d), maximum(c, d))
    return a, b, c, d


@inlined
def _store(values: Array, at: Places, four: Four) -> None:
    store(values, at[0], four[0])
    store(values, at[1], four[1])
    store(values, at[2], four[2])
    store(values, at[3], four[3])


@inlined
def _places(at: int, step: int, sink: int) -> Places:
    return min(at, sink), min(at + step, sink), min(at + 2 * step, sink), min(at + 3 * step, sink)


@inlined
def sort_strips(values: Array, first: int, stride: int, end: int) -> None:
    """Sort the strips ``first:end:stride``, largest first. Strip `end` must be no larger than any."""
    start, unit, sink = first * LANES, stride * LANES, end * LANES
    run = 8
    while True:
        # Each pass takes three steps of the merge of two runs; the first mirrors the second run.
        block = run
        while True:
            gap = block // 8
            for base in range(start, sink, block * unit):
                for offset in range(gap):
                    mirrored = gap - 1 - offset if block == run else offset
                    upper = _places(base + offset * unit, gap * unit, sink)
                    lower = _places(base + (4 * gap + mirrored) * unit, gap * unit, sink)
                    a, b, c, d = _loaded(values, upper, run == 8)
                    e, f, g, h = _loaded(values, lower, run == 8)
                    if block == run:
                        e, f, g, h = h, g, f, e
                    _store(
                        values, upper, _cleaned(maximum(a, e), maximum(b, f), maximum(c, g), maximum(d, h))
                    )
                    _store(
                        values, lower, _cleaned(minimum(a, e), minimum(b, f), minimum(c, g), minimum(d, h))
                    )
            if gap == 1:
                break
            block = max(gap, 8)
        if start + run * unit >= sink:
            return
        run *= 2
