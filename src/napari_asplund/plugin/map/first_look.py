"""What to show at once of maps that are slow."""

import math

import numpy as np

from ...core.arrays import Tile, box_shape, box_start, centred, intersection, is_lazy, window
from .mapper import Mapper

# Work is counted in comparisons of a probe's pixel. This much takes about a tenth of a second, and reading
# and lifting one sample takes as long as this many.
_QUICK, _PER_SAMPLE = 5e8, 80
# A thinned probe keeps at least so many pixels.
_FEWEST_COMPARED = 25


def first_look(mapper: Mapper, box: Tile, in_view: Tile) -> tuple[Mapper, Tile] | None:
    """A quick stand-in for the maps of `box`: what is in view, perhaps coarser. None if they are quick."""

    def work(mapper: Mapper) -> float:
        compared = sum(int(probe.mask.sum()) for probe in mapper.probes)
        return (compared + _PER_SAMPLE * len(mapper.channels) * len(mapper.probes)) / mapper.steps.prod()

    if math.prod(box_shape(box)) * work(mapper) <= _QUICK:
        return None
    part, quick = intersection(box, in_view) or box, mapper
    # A lazy image is read in whole chunks, so skipping pixels would save little.
    for step in range(2, 2 if any(map(is_lazy, mapper.raster.parts())) else 64):
        thinner = mapper.coarser(step)
        is_enough = all(probe.mask.sum() >= _FEWEST_COMPARED for probe in thinner.probes)
        if math.prod(box_shape(part)) * work(quick) <= _QUICK or not is_enough:
            break
        quick = thinner
    if math.prod(box_shape(part)) * work(quick) > _QUICK:
        part = centred(part, max(math.isqrt(int(_QUICK / work(quick))), 64), part)
    start = np.minimum(box_start(part) // quick.steps, np.subtract(quick.shape, 1))
    return quick, window(start, np.clip(box_shape(part) // quick.steps, 1, quick.shape - start))
