"""The compiled twins of the score's `WholeTerm.measures` and `EdgeTerm.sums`, which they equal to the bit.

A strip holds one number of LANES windows, so each step is that of the NumPy code, for those windows at once.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .vectors import (
    LANES,
    absolute,
    aligned,
    inlined,
    item,
    kernel,
    load,
    maximum,
    minimum,
    put,
    splat,
    store,
)

Array = NDArray[Any]


def whole_measures(
    windows: Any,
    at: Array,
    own: Array,
    chosen: Array | None,
    hue: tuple[Any, Any],
    skips: tuple[int, int],
    group: int,
) -> Array:
    """`own` is shaped (channels, samples), and `group` channels at a time share their bounds."""
    found, scratch = aligned(2 * own.size * LANES, "f4"), aligned(2 * len(at) * LANES, "f4")
    out = np.empty((-(-len(windows.corners) // LANES), 6, LANES), np.float32)
    picks = np.empty(0, np.intp) if chosen is None else chosen.ravel()
    network = _network(len(at), (skips[0], len(at) - 1 - skips[1]))
    given = windows.flat.ravel(), windows.corners, windows.offsets[at], own.ravel(), picks, network
    _whole(
        *given, *hue, *skips, group, found[: len(found) // 2], found[len(found) // 2 :], scratch, out.ravel()
    )
    return out.swapaxes(0, 1).reshape(6, -1)[:, : len(windows.corners)]


def edge_sums(windows: Any, steps: Array, own: Array, strength: Array, weights: Array, limit: Any) -> Array:
    """`own` is shaped (axes, channels, blocks), and `weights` (blocks) or (windows, blocks)."""
    bins, edges, differences, found = aligned(4 * len(windows.offsets) * LANES, "f4").reshape(4, -1)
    out = np.empty((-(-len(windows.corners) // LANES), 3, LANES), np.float32)
    given = (
        windows.flat.ravel(),
        windows.corners,
        windows.offsets,
        steps,
        own.ravel(),
        strength,
        weights.ravel(),
    )
    scratch = aligned(len(bins) * len(windows.flat), "f4"), bins, edges, differences, found
    _edges(*given, limit, *scratch, out.ravel())
    return out.swapaxes(0, 1).reshape(3, -1)[:, : len(windows.corners)]


@cache
def _network(count: int, ranks: tuple[int, ...]) -> Array:
    """Pairs of strips to put in falling order, after which those at `ranks` are as if all were sorted.

    It is Batcher's merge exchange, less the steps that those ranks do not depend on.
    """
    pairs, top = [], 1 << max(count - 1, 1).bit_length() - 1
    for bit in (top >> n for n in range(top.bit_length())):
        rounds = [(bit, 0), *((q - bit, bit) for q in (top >> n for n in range(top.bit_length())) if q > bit)]
        pairs += [(at, at + gap) for gap, side in rounds for at in range(count - gap) if at & bit == side]
    needed, kept = set(ranks), list[tuple[int, int]]()
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.intp).ravel() * LANES


@kernel
def _whole(
    flat: Array,
    corners: Array,
    offsets: Array,
    probe: Array,
    picks: Array,
    network: Array,
    gain: Any,
    share: Any,
    above: int,
    below: int,
    group: int,
    found: Array,
    own: Array,
    bounds: Array,
    out: Array,
) -> None:
    samples, zero = len(offsets), splat(0, out)
    channels = len(probe) // samples
    plane, row = len(flat) // channels, samples * LANES
    for first in range(0, len(corners), LANES):
        for lane in range(LANES):
            window = min(first + lane, len(corners) - 1)
            for sample in range(samples):
                pick = item(picks, window * samples + sample) if len(picks) else sample
                at = item(corners, window) + item(offsets, pick)
                for channel in range(channels):
                    put(found, channel * row + sample * LANES + lane, item(flat, at + channel * plane))
                    put(own, channel * row + sample * LANES + lane, item(probe, channel * samples + pick))
        for at in range(0, row * (gain != 1), LANES):
            grey = zero
            for channel in range(channels):
                grey += load(found, channel * row + at)
            for channel in range(channels):
                store(found, channel * row + at, load(found, channel * row + at) * gain - grey * share)
        shared = size = own_size = zero
        for start in range(0, channels * row, row):
            colour = mean = one = two = three = zero
            for at in range(start, start + row, LANES):
                colour += load(own, at)
            colour = colour / samples
            for at in range(start, start + row, LANES):
                store(own, at, load(own, at) - colour)
                store(found, at, load(found, at) - colour)
                mean += load(found, at)
            mean = mean / samples
            for at in range(start, start + row, LANES):
                a, b = load(found, at) - mean, load(own, at)
                one, two, three = one + a * b, two + a * a, three + b * b
            shared, size, own_size = shared + one, size + two, own_size + three
        for which in range(3):
            distance = splat(-np.inf, out)
            for start in range(0, channels * row, group * row):
                for at in range(0, row, LANES):
                    high = low = _residual(found, own, start + at, which)
                    for other in range(start + at + row, start + at + group * row, row):
                        residual = _residual(found, own, other, which)
                        high, low = maximum(high, residual), minimum(low, residual)
                    store(bounds, at, high)
                    store(bounds, row + at, low)
                # Of one channel, the highest and the lowest are the same.
                lows = row * (group > 1)
                for part in range(0, lows + 1, row):
                    for pair in range(0, len(network), 2):
                        upper, lower = part + item(network, pair), part + item(network, pair + 1)
                        a, b = load(bounds, upper), load(bounds, lower)
                        store(bounds, upper, maximum(a, b))
                        store(bounds, lower, minimum(a, b))
                ceiling, floor = load(bounds, above * LANES), load(bounds, lows + row - (below + 1) * LANES)
                distance = maximum(distance, ceiling - floor)
            store(out, 6 * first + which * LANES, distance)
        store(out, 6 * first + 3 * LANES, shared)
        store(out, 6 * first + 4 * LANES, size)
        store(out, 6 * first + 5 * LANES, own_size)


@inlined
def _residual(found: Array, own: Array, at: int, which: int) -> Any:
    return load(found, at) - load(own, at) if which == 0 else load(found, at) if which == 1 else load(own, at)


@kernel
def _edges(
    flat: Array,
    corners: Array,
    offsets: Array,
    steps: Array,
    own: Array,
    strength: Array,
    weights: Array,
    limit: Any,
    bins: Array,
    edges: Array,
    shares: Array,
    differences: Array,
    found: Array,
    out: Array,
) -> None:
    blocks, row, zero, top = len(strength), len(offsets) * LANES, splat(0, out), splat(limit, out)
    channels = len(bins) // row
    for first in range(0, len(corners), LANES):
        for lane in range(LANES):
            corner = item(corners, min(first + lane, len(corners) - 1))
            for channel in range(channels):
                start = corner + channel * (len(flat) // channels)
                for bin in range(len(offsets)):
                    put(bins, channel * row + bin * LANES + lane, item(flat, start + item(offsets, bin)))
        for at in range(0, blocks * LANES, LANES):
            store(differences, at, zero)
            store(found, at, zero)
        for across in range(len(steps)):
            for channel in range(channels):
                length = row
                for at in range(0, row, LANES):
                    store(edges, at, load(bins, channel * row + at))
                for axis in range(len(steps)):
                    step = item(steps, axis) * LANES
                    length -= step
                    for at in range(0, length, LANES):
                        a, b = load(edges, at + step), load(edges, at)
                        store(edges, at, a - b if axis == across else a + b)
                for block in range(blocks):
                    # In this order, NaN passes.
                    at, edge = block * LANES, minimum(top, maximum(zero - top, load(edges, block * LANES)))
                    store(found, at, load(found, at) + absolute(edge))
                    edge -= item(own, (across * channels + channel) * blocks + block)
                    store(differences, at, load(differences, at) + absolute(edge))
        one = two = three = zero
        for block in range(blocks):
            weight = splat(item(weights, block), out)
            if len(weights) > blocks:
                for lane in range(LANES):
                    put(shares, lane, item(weights, min(first + lane, len(corners) - 1) * blocks + block))
                weight = load(shares, 0)
            one += load(differences, block * LANES) * weight
            two += load(found, block * LANES) * weight
            three += weight * item(strength, block)
        store(out, 3 * first, one)
        store(out, 3 * first + LANES, two)
        store(out, 3 * first + 2 * LANES, three)
