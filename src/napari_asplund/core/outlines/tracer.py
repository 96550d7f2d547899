"""Trace the objects of one tile, each with the prior of its kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block
from ..metric import Lift
from .height_map import HeightMap, linear_signal
from .painting import Drawing
from .priors import OutlinePrior
from .rays import rays_in
from .tracing import star_type, traced

Array = NDArray[Any]

_RAYS_AT_ONCE = 6000


@dataclass(frozen=True)
class Batch:
    """Points of one plane or volume, traced together. `may_be` (points, priors) says which to try."""

    numbers: Array
    pixels: Array
    scales: Array
    may_be: Array
    neighbours: Array


@dataclass(frozen=True)
class Tracer:
    """Finds the boundaries of a batch of points in a block of pixels."""

    priors: Sequence[OutlinePrior]
    lift: Lift
    channels: list[int]
    axes: list[int]
    reach: Array

    def __call__(self, block: Block, batch: Batch) -> Drawing:
        """An object with several possible priors takes the one that gives the clearest boundary."""
        shape = [block.pixels.shape[1 + axis] for axis in self.axes]
        picture = linear_signal(block.pixels[self.channels].reshape(-1, *shape), self.lift)
        pixels = (batch.pixels - block.origin)[:, self.axes]
        stars, winners = np.zeros(len(pixels), star_type(len(shape))), batch.may_be.argmax(axis=1)
        stars["clarity"] = -np.inf
        at_once = _RAYS_AT_ONCE // len(rays_in(len(shape)).weights)
        for index, prior in enumerate(self.priors):
            members = np.flatnonzero(batch.may_be[:, index] & ~(prior.in_reserve & (stars["clarity"] >= 1)))
            if not len(members):
                continue
            height_map = HeightMap(picture, prior.colour, prior.blur, self.reach)
            for rows in np.array_split(members, -(-len(members) // at_once)):
                radii = batch.scales[rows, None] * prior.radii
                found = traced(height_map, pixels[rows], radii, batch.neighbours[rows], prior.density)
                clearer = found["clarity"] > stars["clarity"][rows]
                stars[rows[clearer]], winners[rows[clearer]] = found[clearer], index
        fallback = np.where(stars["clarity"] >= 1, -1, winners)
        shapes = [prior.shape for prior in self.priors]
        return Drawing(batch.numbers, batch.pixels, stars, fallback, shapes, self.axes, self.reach)
