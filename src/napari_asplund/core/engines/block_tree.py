"""The tables by which the strict kernel prunes: nested blocks of the probe, flat extremes of the image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .strict import LEAF_SIDE, Samples, Side, Tree

Array = NDArray[Any]


def worth_pruning(shape: tuple[int, ...]) -> bool:
    """Whether a probe is large and wide enough for the bounds to save more than they cost."""
    height, width = shape[-2:]
    return min(height, width) >= 2 * LEAF_SIDE and height * width >= 700


class BlockTree:
    """A probe's samples, grouped into nested squares over its last two axes."""

    def __init__(self, probe: Array, mask: Array) -> None:
        self.depth = 2 if min(mask.shape[-2:]) >= 4 * LEAF_SIDE else 1
        where = np.argwhere(np.broadcast_to(mask, probe.shape))
        values = probe[tuple(where.T)]
        leaves, members = _grouped(where, LEAF_SIDE, probe.shape)
        # A leaf that the mask cuts repeats one of its samples, which cannot change an extreme.
        members = np.where(members < 0, members.max(axis=1, keepdims=True), members)
        # Block 0 is a dummy, here a copy of the first leaf.
        cells, members = np.vstack([leaves[:1], leaves]), np.vstack([members[:1], members])
        self.where, self.values = where[members.ravel()], values[members.ravel()]

        least, most = values[members].min(axis=1), values[members].max(axis=1)
        level, children, first = np.zeros(len(cells), int), np.zeros((len(cells), 4), int), 1
        for height in range(1, self.depth + 1):
            parents, members = _grouped(cells[first:], 2, probe.shape)
            present = np.where(members < 0, members.max(axis=1, keepdims=True), members) + first
            children = np.vstack([children, np.where(members < 0, 0, present)])
            least = np.append(least, least[present].min(axis=1))
            most = np.append(most, most[present].max(axis=1))
            level = np.append(level, np.full(len(parents), height))
            first, cells = len(cells), np.vstack([cells, parents])

        # A block that would stick out of the probe is pulled in, so that its bounds stay tight.
        side = LEAF_SIDE << level[:, None]
        cells[:, -2:] = np.minimum(cells[:, -2:] * side, mask.shape[-2:] - side)
        self.corners, self.level, self.least, self.most = cells, level, least, most
        self.children = children.astype(np.int32).ravel()
        self.roots = np.arange(first, len(cells), dtype=np.int32)

    def tables(self, image: Array, strides: Array) -> tuple[Samples, Tree, Side, Side]:
        """What the kernel needs for a flat `image` with these element strides."""
        count = len(self.corners)
        offsets = self.corners @ strides + self.level * len(image)
        above, below = (
            Side(
                self._flat_extremes(extreme, image, strides[-2]),
                opposites.astype(image.dtype),
                _room(4 * count),
            )
            for extreme, opposites in ((np.maximum, self.least), (np.minimum, self.most))
        )
        samples = Samples(image, (self.where @ strides).astype(np.int32), self.values.astype(image.dtype))
        return samples, Tree(offsets, self.children, self.roots, self.depth, _room(count + 1)), above, below

    def _flat_extremes(self, extreme: np.ufunc, image: Array, row: int) -> Array:
        """The extreme over the block at each position, for each level, by doubling the block."""
        levels = np.empty((self.depth + 1, len(image)), image.dtype)
        wider, side = np.empty_like(image), 1
        while side < LEAF_SIDE << self.depth:
            doubled = levels[max((2 * side // LEAF_SIDE).bit_length() - 1, 0)]
            for source, step, target in ((image, side, wider), (wider, side * row, doubled)):
                extreme(source[:-step], source[step:], out=target[:-step])
                target[-step:] = source[-step:]
            image, side = doubled, 2 * side
        return levels.ravel()


def _grouped(where: Array, side: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The squares that hold the points `where`, and the rows of `where` in each (-1 for a gap)."""
    cell = where.copy()
    cell[:, -2:], within = np.divmod(where[:, -2:], side)
    _, first, group = np.unique(np.ravel_multi_index(tuple(cell.T), shape), True, True)
    members = np.full((len(first), side * side), -1)
    members[group, within[:, 0] * side + within[:, 1]] = np.arange(len(where))
    return cell[first], members


def _room(size: int) -> Array:
    return np.empty(size, np.int32)
