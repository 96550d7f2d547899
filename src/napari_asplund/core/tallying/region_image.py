"""A label image of regions, which may be lazy, and may hold for every plane of a stack."""

import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import (
    Progress,
    Refusal,
    Region,
    Shape,
    Tile,
    as_array,
    box_shape,
    box_start,
    groups,
    tile_shape,
    tiles_of,
    window,
)

Array = NDArray[Any]

_TILE_PIXELS, _LOOKUP_SIDE = 1 << 22, 1024


class RegionImage:
    """Label 0 is no region."""

    def __init__(self, labels: Any, shape: Shape, named: int = 0, what: str = "regions") -> None:
        """The first `named` labels are regions even if they have no pixel."""
        self._named = named
        self.labels, self.shape = as_array(labels, f"image of {what}", stay_lazy=True), tuple(shape)
        if not self.labels.ndim or self.labels.shape != self.shape[-self.labels.ndim :]:
            raise Refusal(
                f"The {what} have the shape {self.labels.shape}, and the image {self.shape}. Give labels of "
                "the image's shape less its channels, or of its last axes."
            )
        if self.labels.dtype.kind == "f":
            if (self.labels % 1 != 0).any():
                raise Refusal(
                    f"The {what} hold fractions. Give a label image of whole numbers, with 0 for none."
                )
            self.labels = self.labels.astype(np.int64)

    def at(self, positions: Array) -> Array:
        """The label at each of these whole pixels."""
        positions, found = positions[:, -self.labels.ndim :], np.zeros(len(positions), np.int64)
        sides = ((1,) * positions.shape[1] + (_LOOKUP_SIDE,) * 2)[-positions.shape[1] :]
        for members in groups(positions // sides, np.arange(len(positions))):
            corner = positions[members].min(axis=0)
            offsets = positions[members] - corner
            found[members] = np.asarray(self.labels[window(corner, offsets.max(axis=0) + 1)])[*offsets.T]
        return found.clip(0)

    def within(self, box: Tile) -> Array:
        return np.broadcast_to(np.asarray(self.labels[box[-self.labels.ndim :]]), box_shape(box))

    def sizes(self, frame_axes: list[int], within: Region, progress: Progress) -> Counter[Any]:
        """The pixels of each region in each frame, by the frame's indices and then the label."""
        sizes, shape = Counter[Any](), box_shape(within.box)
        one_frame = tuple(1 if axis in frame_axes else size for axis, size in enumerate(shape))
        tiles = tiles_of(within.box, tile_shape(one_frame, (0,) * len(shape), _TILE_PIXELS, math.inf))
        for done, tile in enumerate(tiles):
            progress(done / len(tiles))
            labels = self.within(tile)
            frame = tuple(box_start(tile)[axis] for axis in frame_axes)
            sizes.update({(*frame, label + 1): 0 for label in range(self._named)})
            if (inside := labels > 0).any():
                inside = inside if within.inside is None else inside & within.inside(tile)
                found, counts = np.unique(labels[inside], return_counts=True)
                sizes.update({(*frame, int(label)): int(n) for label, n in zip(found, counts, strict=True)})
        return sizes
