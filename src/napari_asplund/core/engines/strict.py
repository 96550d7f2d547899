"""The strict range: a dilation minus an erosion, pruned exactly.

Over a block of the probe, no residual exceeds (the image's maximum there) - (the block's minimum). A block
whose bound does not pass the running maximum is skipped unread. The blocks that raised the maximum on the
previous row go first, so it is nearly final before the rest are sifted. The erosion is the same on the
negated image and probe.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from .maxima import LEAF_SIDE
from .vectors import LANES, Vec, bits, inlined, item, kernel, load, maximum, minimum, put, store

Array = NDArray[Any]

LEAF_SAMPLES = LEAF_SIDE**2
# On noise, pruning saves nothing. If strips read this share of the leaves, pause it, for longer each time.
_TOO_MANY_LEAVES = 0.25
_FIRST_PAUSE, _LONGEST_PAUSE = 8, 256


class Samples(NamedTuple):
    """The probe over a flat image. When pruning, leaf b owns the b-th run of LEAF_SAMPLES samples."""

    image: Array
    offsets: Array  # relative to the window's corner
    values: Array


class Tree(NamedTuple):
    """Square blocks of the probe. The leaves come first, and each level's blocks hold four of the last."""

    maxima: Array  # of the image
    offsets: Array  # where a block's maximum lies, relative to the window's corner
    least: Array  # of the probe
    children: Array  # four per block; block 0 is a dummy that stands for a missing one
    roots: Array  # filled up with dummies to a multiple of four
    depth: int  # levels above the leaves
    queue: Array  # room for every block
    winners: Array  # room for two lists of leaves, used by turns


@inlined
def residual_at(samples: Samples, corner: int, index: int) -> Vec:
    return load(samples.image, corner + item(samples.offsets, index)) - item(samples.values, index)


@kernel
def unpruned_range(samples: Samples, corners: Array, strips: Array, out: Array) -> None:
    """The range for `strips`, unpruned. Four at a time, to share loads of the probe and hide latency."""
    last = len(strips) - 1
    for first in range(0, len(strips), 4):
        s, t = item(strips, first), item(strips, min(first + 1, last))
        u, v = item(strips, min(first + 2, last)), item(strips, min(first + 3, last))
        a, b, c, d = item(corners, s), item(corners, t), item(corners, u), item(corners, v)
        lo_a = hi_a = residual_at(samples, a, 0)
        lo_b = hi_b = residual_at(samples, b, 0)
        lo_c = hi_c = residual_at(samples, c, 0)
        lo_d = hi_d = residual_at(samples, d, 0)
        for index in range(len(samples.offsets)):
            at_a, at_b = residual_at(samples, a, index), residual_at(samples, b, index)
            at_c, at_d = residual_at(samples, c, index), residual_at(samples, d, index)
            lo_a, lo_b, lo_c, lo_d = (
                minimum(lo_a, at_a),
                minimum(lo_b, at_b),
                minimum(lo_c, at_c),
                minimum(lo_d, at_d),
            )
            hi_a, hi_b, hi_c, hi_d = (
                maximum(hi_a, at_a),
                maximum(hi_b, at_b),
                maximum(hi_c, at_c),
                maximum(hi_d, at_d),
            )
        store(out, s * LANES, hi_a - lo_a)
        store(out, t * LANES, hi_b - lo_b)
        store(out, u * LANES, hi_c - lo_c)
        store(out, v * LANES, hi_d - lo_d)


@inlined
def _may_pass(tree: Tree, block: int, corner: int, highest: Vec) -> bool:
    bound = load(tree.maxima, corner + item(tree.offsets, block)) - item(tree.least, block)
    return (bits(bound > highest) != 0) & (block != 0)


@inlined
def _sift_four(tree: Tree, blocks: Array, first: int, corner: int, highest: Vec, stop: int) -> int:
    """All four are tested first, since a store to a place that is not yet known holds up later loads."""
    a, b, c, d = (
        item(blocks, first),
        item(blocks, first + 1),
        item(blocks, first + 2),
        item(blocks, first + 3),
    )
    after_a = stop + _may_pass(tree, a, corner, highest)
    after_b = after_a + _may_pass(tree, b, corner, highest)
    after_c = after_b + _may_pass(tree, c, corner, highest)
    after_d = after_c + _may_pass(tree, d, corner, highest)
    put(tree.queue, stop, a)
    put(tree.queue, after_a, b)
    put(tree.queue, after_b, c)
    put(tree.queue, after_c, d)
    return after_d


@inlined
def _sift(tree: Tree, corner: int, highest: Vec) -> tuple[int, int]:
    """Queue the leaves that may pass `highest`, level by level, with no branch to mispredict."""
    start = stop = 0
    for first in range(0, len(tree.roots), 4):
        stop = _sift_four(tree, tree.roots, first, corner, highest, stop)
    for _ in range(tree.depth):
        parents, start = range(start, stop), stop
        for parent in parents:
            stop = _sift_four(tree, tree.children, 4 * item(tree.queue, parent), corner, highest, stop)
    return start, stop


@inlined
def _highest(
    samples: Samples, tree: Tree, corner: int, seeds: tuple[int, int]
) -> tuple[Vec, tuple[int, int], int]:
    """The maximum, where in `tree.winners` the leaves that raised it are, and how many were read."""
    highest = residual_at(samples, corner, 0)
    leaves, (start, stop) = tree.winners, seeds
    first = won = len(tree.winners) // 2 - start
    for sifted in range(2):
        if sifted:
            leaves, (start, stop) = tree.queue, _sift(tree, corner, highest)
        # Last first: the latest winner beat all the earlier ones.
        for index in range(stop - 1, start - 1, -1):
            leaf = item(leaves, index)
            own = residual_at(samples, corner, leaf * LEAF_SAMPLES)
            for sample in range(1, LEAF_SAMPLES):
                own = maximum(own, residual_at(samples, corner, leaf * LEAF_SAMPLES + sample))
            put(tree.winners, won, leaf)
            won += bits(own > highest) != 0
            highest = maximum(highest, own)
    return highest, (first, won), stop - start


@kernel
def add_maximum(samples: Samples, tree: Tree, corners: Array, given_up: Array, out: Array) -> None:
    """Add each strip's largest residual to `out`, or mark the strip as better left to `unpruned_range`."""
    too_many = _TOO_MANY_LEAVES * len(samples.offsets) / LEAF_SAMPLES
    seeds = (0, 0)
    strikes, paused_until, pause = 0, 0, _FIRST_PAUSE
    for strip in range(len(corners)):
        if strip < paused_until or item(given_up, strip):
            put(given_up, strip, 1)
            continue
        highest, seeds, read = _highest(samples, tree, item(corners, strip), seeds)
        store(out, strip * LANES, load(out, strip * LANES) + highest)
        # Allow one slow strip: the leaves carried over from the last one may just have been a poor guess.
        strikes = strikes + 1 if read > too_many else 0
        if strikes == 0:
            pause = _FIRST_PAUSE
        elif strikes == 2:
            strikes, paused_until, pause = 0, strip + pause, min(4 * pause, _LONGEST_PAUSE)
