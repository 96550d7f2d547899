"""The probe split into nested square blocks, so that kernels can skip those that cannot hold an extreme."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .gathering import SPARE, Side
from .maxima import LEAF_SIDE, block_maxima
from .strict import LEAF_SAMPLES, Samples, Tree
from .vectors import LANES, aligned

Array = NDArray[Any]

# If more than this share is discarded from a probe of at most this many pixels, pruning does not pay.
_MUCH_SKIPPED, _FEW_PIXELS = 0.1, 1500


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
        self.roots = np.pad(np.arange(first, len(cells), dtype=np.int32), (0, (first - len(cells)) % 4))

    def tables(self, image: Array, strides: Array, sign: int) -> tuple[Samples, Tree]:
        """What the kernel needs for a flat `image` with these element strides; `sign` -1 negates both."""
        count, image = len(self.corners), image if sign > 0 else -image
        samples = Samples(
            image, (self.where @ strides).astype(np.int32), (sign * self.values).astype(image.dtype)
        )
        return samples, Tree(
            maxima=block_maxima(image, int(strides[-2]), self.depth + 1),
            offsets=self.corners @ strides + self.level * len(image),
            least=(self.least if sign > 0 else -self.most).astype(image.dtype),
            children=self.children,
            roots=self.roots,
            depth=self.depth,
            queue=_scratch(count + 1),
            winners=_scratch(4 * count),
        )


class Leaves:
    """A probe's pixels, each with all its channels, grouped into squares over its last two axes."""

    def __init__(self, where: Array, samples: Array, shape: tuple[int, ...]) -> None:
        self.corners, members = _grouped(where, LEAF_SIDE, shape)
        self.corners[:, -2:] = np.clip(
            self.corners[:, -2:] * LEAF_SIDE, 0, np.maximum(np.subtract(shape[-2:], LEAF_SIDE), 0)
        )
        self.where, self.values = where[members[members >= 0]], samples.T[members[members >= 0]]
        self.starts = np.append(0, (members >= 0).sum(axis=1).cumsum())

    def side(self, image: Array, strides: Array, sign: int, skip: int) -> Side:
        """As `BlockTree.tables`, for finding the largest residual once the top `skip` are discarded."""
        values, pixels = (sign * self.values).astype(image.dtype), len(self.where)
        image, at_once = image if sign > 0 else -image, LANES * LEAF_SAMPLES
        return Side(
            image=image,
            maxima=block_maxima(image, int(strides[-2]), 1),
            channels=values.shape[1],
            channel_stride=int(strides[0]),
            reach=max(int(image.max()) - int(values.min()), int(values.max()) - int(image.min())),
            keeps_all=skip > _MUCH_SKIPPED * pixels and pixels <= _FEW_PIXELS,
            offsets=(self.where @ strides[1:]).astype(np.int32),
            values=values.ravel(),
            leaf_starts=self.starts,
            leaf_offsets=self.corners @ strides[1:],
            leaf_least=np.minimum.reduceat(values, self.starts[:-1]).ravel(),
            leaf_channels=np.zeros(len(self.corners) + LANES, np.int32),
            read=aligned(at_once * LANES, image.dtype),
            read_pixels=_scratch(at_once),
            flags=aligned(at_once + LANES, np.int8),
            kept=aligned((pixels + SPARE) * LANES, image.dtype),
            packed=aligned((pixels + SPARE) * LANES // 2, image.dtype),
            kept_pixels=np.arange(pixels, dtype=np.int32),
        )


def _grouped(where: Array, side: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The squares that hold the points `where`, and the rows of `where` in each (-1 for a gap)."""
    cell = where.copy()
    cell[:, -2:], within = np.divmod(where[:, -2:], side)
    _, first, group = np.unique(np.ravel_multi_index(tuple(cell.T), shape), True, True)
    members = np.full((len(first), side * side), -1)
    members[group, within[:, 0] * side + within[:, 1]] = np.arange(len(where))
    return cell[first], members


def _scratch(size: int) -> Array:
    return np.empty(size, np.int32)
