"""What is read off maps: their minima, and which probe is nearest at each pixel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Progress, box_shape, box_start, grown, relative, tiles, window
from ...core.metric import find_minima, log_bounds
from .mapper import Mapper, Maps, blank

Array = NDArray[Any]

# The pixels under minima are read in squares of this side.
_SIDE = 512


@dataclass(frozen=True)
class SummarySettings:
    """The `max_matches`, `h` and `threshold` of `find_minima`, for each probe on each plane."""

    most: int | None = 20
    depth: float = 0.0
    #: A pixel that is farther than this from every probe is also nearest to none.
    within: float | None = None


@dataclass(frozen=True)
class MapSummary:
    """`minima` has the fields position, probe, distance and factor."""

    minima: Array
    #: With several probes: the number of the nearest at each pixel of the maps, from 1; or else 0.
    nearest: Array | None


def summarised(maps: Maps, settings: SummarySettings, progress: Progress) -> MapSummary:
    mapper, shape = maps.mapper, box_shape(maps.box)
    planes = tiles(shape, tuple(size if axis in mapper.plane else 1 for axis, size in enumerate(shape)))
    nearest, found = blank(shape, np.uint8) if len(mapper.probes) > 1 else None, []
    fields = [("position", "i8", (len(shape),)), ("probe", "i4"), ("distance", "f8"), ("factor", "f8")]
    for done, plane in enumerate(planes):
        distances = maps.distances[:, *plane]
        for number, values in enumerate(distances):
            progress(done / len(planes))
            places = find_minima(
                values.reshape(np.take(shape, mapper.plane)),
                h=settings.depth,
                threshold=settings.within,
                max_matches=settings.most,
                probe_shape=spacing(mapper, number),
            )
            rows = np.zeros(len(places), fields)
            rows["position"][:, mapper.plane] = places
            rows["probe"], rows["distance"] = number, values[*rows["position"].T]
            rows["position"] += np.add(box_start(plane), box_start(maps.box))
            rows["factor"] = _factors(mapper, number, rows["position"], partial(progress, done / len(planes)))
            found.append(rows)
        if nearest is not None:
            least = np.fmin.reduce(distances)
            nearest[plane] = np.where(
                least <= (settings.within or np.inf), (distances == least).argmax(axis=0) + 1, 0
            )
    return MapSummary(np.concatenate(found), nearest)


def spacing(mapper: Mapper, probe: int) -> tuple[int, ...]:
    return tuple(np.take(mapper.probes[probe].shape, mapper.plane).tolist())


def _factors(mapper: Mapper, number: int, positions: Array, check_cancelled: Callable[[], None]) -> Array:
    """How many times thicker, or brighter, than the probe the image is at each position."""
    probe, factors = mapper.probes[number], np.empty(len(positions))
    own, (squares, which) = (
        mapper.lift(probe.samples),
        np.unique(positions // _SIDE, axis=0, return_inverse=True),
    )
    for square in range(len(squares)):
        rows = np.flatnonzero(which.ravel() == square)
        box = window(positions[rows].min(axis=0), np.ptp(positions[rows], axis=0) + 1)
        box = grown(box, probe.anchor, mapper.shape)
        pixels = mapper.read(box)
        for row in rows:
            check_cancelled()
            under = pixels[:, *relative(window(positions[row] - probe.anchor, probe.shape), box)]
            log_mu, log_lam = log_bounds(mapper.lift(under[:, probe.mask]) - own, mapper.metric)
            factors[row] = mapper.lift.factor((log_mu + log_lam).mean() / 2)
    return factors
