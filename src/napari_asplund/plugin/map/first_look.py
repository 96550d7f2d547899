"""What to show at once of maps that are slow: a sampled map and, if even that is slow, less of it."""

import math

import numpy as np

from ...core.arrays import Tile, box_shape, box_start, centred, intersection, is_lazy, window
from .mapper import KERNELS, Mapper

# Work is counted in comparisons of one channel of one of the probe's pixels. This much takes about a tenth of
# a second, and reading and lifting a value takes as long as this many.
_QUICK, _PER_VALUE = 2.2e9, 30
# A sample is as large as lets this many pixels go, and never under the usual size.
_USUAL_SAMPLES, _DISCARDED = 128, 25.6
# NumPy makes do with fewer, and is so many times slower.
_FEW_SAMPLES, _NUMPY_SLOWER = 40, 3
# The strict map skips all but about so many pixels of a probe.
_STRICT_PIXELS = 300
# A thinned probe keeps at least so many pixels.
_FEWEST_COMPARED = 25


def sampled(mapper: Mapper) -> Mapper:
    """No sample can stand for the strict map, which is quick as it is."""
    keep = mapper.settings.keep
    return mapper.sampled(None if keep == 1 else max(round(_DISCARDED / (1 - keep)), _USUAL_SAMPLES))


def is_quick(mapper: Mapper, box: Tile) -> bool:
    return math.prod(box_shape(box)) * _work(mapper) <= _QUICK


def first_look(mapper: Mapper, box: Tile, in_view: Tile) -> tuple[Mapper, Tile] | None:
    """A quick stand-in for the maps of `box`, and the box that it covers. None if they need none."""
    if KERNELS.are_ready and 4 * math.prod(box_shape(box)) * _work(mapper) <= _QUICK:
        return None
    quick = fine = sampled(mapper) if KERNELS.are_ready else mapper.sampled(_FEW_SAMPLES)
    if is_quick(quick, box):
        return None if quick.is_exact else (quick, box)
    part = intersection(box, in_view) or box
    # A lazy image is read in whole chunks, so skipping pixels would save little.
    for step in range(2, 2 if any(map(is_lazy, mapper.raster.parts())) else 64):
        thinner = fine.coarser(step)
        if is_quick(quick, part) or any(probe.mask.sum() < _FEWEST_COMPARED for probe in thinner.probes):
            break
        quick = thinner
    if not is_quick(quick, part):
        part = centred(part, max(math.isqrt(int(_QUICK / _work(quick))), 64), part)
    start = np.minimum(box_start(part) // quick.steps, np.subtract(quick.shape, 1))
    return quick, window(start, np.clip(box_shape(part) // quick.steps, 1, quick.shape - start))


def _work(mapper: Mapper) -> float:
    """For each pixel of the image."""
    most = mapper.samples or (_STRICT_PIXELS if mapper.settings.keep == 1 else math.inf)
    compared = sum(min(int(probe.mask.sum()), most) + _PER_VALUE for probe in mapper.probes)
    return compared * len(mapper.channels) * (1 if KERNELS.are_ready else _NUMPY_SLOWER) / mapper.steps.prod()
