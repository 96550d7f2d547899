"""An image to count in. Making a `Picture` reads no pixels; its methods may."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import (
    Region,
    Shape,
    Tile,
    available_memory,
    box_shape,
    is_lazy,
    require_memory,
    shared,
    window,
)
from ...io import positions_in, with_world

Array = NDArray[Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture:
    """One level of an image. Its axes are the image's, less the channel axis.

    A place is a pixel of the finest level, and a position one of this level.
    """

    name: str
    parts: Callable[[], Sequence[Any]]  # channels-first arrays, whose channels follow one another
    shape: Shape
    channel_names: tuple[str, ...]
    axis_names: tuple[str, ...]
    factors: Array  # by which this level is coarser than the finest
    spacing: Array  # of this level's pixels, in the last axis's unit where theirs is of its kind
    to_world: Array  # the homogeneous matrix from places to the world
    units: tuple[str, ...]
    channel_axis: int = -1  # in the image's file, counted from the end

    @property
    def whole(self) -> Region:
        return Region(window((0,) * len(self.shape), self.shape))

    def pixels(self) -> Any:
        """The whole level, lazy if any part is."""
        parts = self.parts()
        if len(parts) == 1:
            return parts[0]
        if any(map(is_lazy, parts)) or 4 * sum(part.nbytes for part in parts) > available_memory():
            return da.concatenate([p if is_lazy(p) else da.from_array(p, name=False) for p in parts])
        return np.concatenate(parts)

    def read(self, box: Tile) -> Array:
        size = 32 * len(self.channel_names) * np.prod(box_shape(box), dtype=float)
        require_memory(size, "So large a shape", "Draw a smaller one, or pick a coarser level.")
        return np.concatenate([np.asarray(part[:, *box]) for part in self.parts()])

    def box(self, corner: Any, size: Any) -> Tile | None:
        """What lies on the image of the box of `size` pixels from `corner` on."""
        return shared(window(corner, size), self.whole.box)

    def positions(self, places: Any) -> NDArray[np.int64]:
        return np.floor((np.asarray(places) + 0.5) / self.factors).astype(np.int64)

    def holds(self, places: Any) -> Any:
        positions = self.positions(places)
        return ((positions >= 0) & (positions < self.shape)).all(axis=-1)

    def in_world(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of places, with their world coordinates too."""
        world = positions_in(table) @ self.to_world[:-1, :-1].T + self.to_world[:-1, -1]
        return with_world(table, world, self.units)

    def spoken(self, place: Any) -> str:
        return ", ".join(f"{name} {at}" for name, at in zip(self.axis_names, place, strict=True))
