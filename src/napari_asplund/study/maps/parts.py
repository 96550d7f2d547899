"""Which part of a large image to map, and what to show of it at once."""

import math

import numpy as np

from ...core.arrays import Tile, box_shape, box_start, is_lazy, shared, window
from .mapper import Mapper

#: The side of the largest square that is mapped.
LARGEST_SIDE = 4096
# Work is counted in comparisons of a probe's pixel. This much takes about a tenth of a second, and reading
# and lifting one sample takes as long as this many.
_QUICK, _PER_SAMPLE = 5e8, 80
# A thinned probe keeps at least so many pixels.
_FEWEST_COMPARED = 25


def part_to_map(plane: Tile, in_view: Tile, before: Tile | None) -> Tile:
    """All of the plane, or as much round the view as is allowed. `before` stays while it holds the view."""
    if math.prod(box_shape(plane)) <= LARGEST_SIDE**2:
        return plane
    wanted = _around(in_view, LARGEST_SIDE, in_view)
    if before is not None and shared(before, wanted) == wanted:
        return before
    return _around(in_view, min(2 * max(box_shape(in_view)), LARGEST_SIDE), plane)


def first_look(mapper: Mapper, box: Tile, in_view: Tile) -> tuple[Mapper, Tile] | None:
    """A quick stand-in for the maps of `box`: what is in view, perhaps coarser. None if they are quick."""

    def work(mapper: Mapper) -> float:
        compared = sum(int(probe.mask.sum()) for probe in mapper.probes)
        return (compared + _PER_SAMPLE * len(mapper.channels) * len(mapper.probes)) / mapper.steps.prod()

    if math.prod(box_shape(box)) * work(mapper) <= _QUICK:
        return None
    part, quick = shared(box, in_view) or box, mapper
    # A lazy image is read in whole chunks, so skipping pixels would save little.
    for step in range(2, 2 if any(map(is_lazy, mapper.raster.parts())) else 64):
        thinner = mapper.coarser(step)
        is_enough = mapper.settings.colour_only or all(
            p.mask.sum() >= _FEWEST_COMPARED for p in thinner.probes
        )
        if math.prod(box_shape(part)) * work(quick) <= _QUICK or not is_enough:
            break
        quick = thinner
    if math.prod(box_shape(part)) * work(quick) > _QUICK:
        part = _around(part, max(math.isqrt(int(_QUICK / work(quick))), 64), part)
    start = np.minimum(box_start(part) // quick.steps, np.subtract(quick.shape, 1))
    return quick, window(start, np.clip(box_shape(part) // quick.steps, 1, quick.shape - start))


def _around(middle: Tile, side: int, within: Tile) -> Tile:
    """A square of `side` round the centre of `middle`, moved and cut to lie `within`."""
    size, first = np.minimum(side, box_shape(within)), np.array(box_start(within))
    start = box_start(middle) + (box_shape(middle) - size) // 2
    return window(np.clip(start, first, first + box_shape(within) - size), size)
