"""The part of an image in which matches may have their anchor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .boxes import Tile, bounding_box, box_shape, box_start, grown, intersection, moved, relative, window
from .checks import Mask, Positions, Shape, as_array, is_lazy
from .errors import Refusal, Setting, SettingError
from .filters import eroded

_LOOKUP_SIDE = 512


@dataclass(frozen=True)
class Region:
    """A box with an optional mask, computed per tile because a whole slide's would not fit in memory."""

    box: Tile
    inside: Callable[[Tile], Mask] | None = None

    def widened(self, margin: Any, shape: Shape) -> "Region":
        def near(tile: Tile) -> Mask:
            around = grown(tile, margin, shape)
            outside = np.ones(box_shape(around), bool)
            if self.inside is not None and (part := intersection(around, self.box)):
                outside[relative(part, around)] = ~self.inside(part)
            return ~eroded(outside, margin)[relative(tile, around)]

        return Region(grown(self.box, margin, shape), None if self.inside is None else near)

    def narrowed(self, tile: Tile) -> Tile | None:
        """The smallest box that holds the region's part of `tile`."""
        if self.inside is None:
            return tile
        found = bounding_box(self.inside(tile))
        if found is None:
            return None
        return moved(found, box_start(tile))

    def contains(self, positions: Positions) -> Mask:
        start, stop = [part.start for part in self.box], [part.stop for part in self.box]
        within: Any = ((positions >= start) & (positions < stop)).all(axis=1)
        if self.inside is not None:
            sides = ((1,) * len(start) + (_LOOKUP_SIDE,) * 2)[-len(start) :]
            for members in groups(positions // sides, np.flatnonzero(within)):
                corner = positions[members].min(axis=0)
                offsets = positions[members] - corner
                within[members] = self.inside(window(corner, offsets.max(axis=0) + 1))[*offsets.T]
        return within


def groups(keys: Positions, among: Positions) -> list[Positions]:
    """`among`, split into the indices whose rows of `keys` are equal."""
    if not len(among):
        return []
    among = among[np.lexsort(keys[among].T[::-1])]
    return np.split(among, np.flatnonzero(np.diff(keys[among], axis=0).any(axis=1)) + 1)


def as_region(region: Any, shape: Shape) -> Region:
    whole = window((0,) * len(shape), shape)
    if region is None:
        return Region(whole)
    if isinstance(region, Region):
        return region
    if isinstance(region, tuple) and all(isinstance(part, slice) for part in region):
        spans = [range(size)[part] for part, size in zip(region, shape, strict=False)]
        if len(region) != len(shape) or any(span.step != 1 or not span for span in spans):
            raise SettingError(
                Setting("region", region),
                f" does not cut a box from an image of shape {shape}. Give one slice per "
                "axis, less the channel axis, each with some pixels in it and no step.",
            )
        return Region(tuple(slice(span.start, span.stop) for span in spans))
    mask = as_array(region, "region", stay_lazy=True) if is_lazy(region) else np.asarray(region)
    if not mask.ndim or mask.shape != shape[-mask.ndim :]:
        raise Refusal(
            f"The region's shape is {mask.shape}, but must be {shape}: the image's, less the channel axis."
        )

    def inside(tile: Tile) -> Mask:
        part = np.asarray(mask[tile[-mask.ndim :]]) != 0
        return np.broadcast_to(part, box_shape(tile))

    return Region(whole, inside)
