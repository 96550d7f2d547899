"""Trace the objects of one tile, each with the appearance of its kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block
from ..metric import Lift
from .appearance import Appearance
from .painting import Drawing
from .rays import rays_in
from .relief import Relief, amounts
from .tracing import star_type, traced

Array = NDArray[Any]

_RAYS_AT_ONCE = 6000


@dataclass(frozen=True)
class Batch:
    """Points that differ only along the objects' axes. `may_be` is (points, appearances)."""

    numbers: Array
    pixels: Array
    scales: Array
    may_be: Array
    neighbours: Array


@dataclass(frozen=True)
class Tracer:
    appearances: Sequence[Appearance]
    lift: Lift
    channels: list[int]
    axes: list[int]
    reach: Array

    def __call__(self, block: Block, batch: Batch) -> Drawing:
        """An object that may be of several appearances takes the one that shows it most clearly."""
        shape = [block.pixels.shape[1 + axis] for axis in self.axes]
        picture = amounts(block.pixels[self.channels].reshape(-1, *shape), self.lift)
        pixels = (batch.pixels - block.origin)[:, self.axes]
        stars, winners = np.zeros(len(pixels), star_type(len(shape))), batch.may_be.argmax(axis=1)
        stars["clarity"] = -np.inf
        at_once = _RAYS_AT_ONCE // len(rays_in(len(shape)).weights)
        for index, look in enumerate(self.appearances):
            members = np.flatnonzero(batch.may_be[:, index] & ~(look.in_reserve & (stars["clarity"] >= 1)))
            if not len(members):
                continue
            relief = Relief(picture, look.colour, look.blur, self.reach)
            for rows in np.array_split(members, -(-len(members) // at_once)):
                radii = batch.scales[rows, None] * look.radii
                found = traced(relief, pixels[rows], radii, batch.neighbours[rows], look.density)
                clearer = found["clarity"] > stars["clarity"][rows]
                stars[rows[clearer]], winners[rows[clearer]] = found[clearer], index
        stand_in = np.where(stars["clarity"] >= 1, -1, winners)
        shapes = [look.shape for look in self.appearances]
        return Drawing(batch.numbers, batch.pixels, stars, stand_in, shapes, self.axes, self.reach)
