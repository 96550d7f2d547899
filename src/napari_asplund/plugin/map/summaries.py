"""What is read off maps: their minima, and which probe is nearest at each pixel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Progress, Tile, box_shape, box_start, grown, relative, tiles, window
from ...core.metric import find_minima, log_bounds, settled_minima
from .mapper import Mapper, Maps, blank

Array = NDArray[Any]

# The pixels under minima are read in squares of this side.
_SIDE = 512
_MOST_SETTLED = 100


@dataclass(frozen=True)
class SummarySettings:
    """The `max_matches`, `h` and `threshold` of `find_minima`, for each probe on each plane."""

    most: int | None = 20
    depth: float = 0.0
    #: A pixel that is farther than this from every probe is also nearest to none.
    within: float | None = None

    @property
    def can_be_settled(self) -> bool:
        """Whether the minima can be found without the whole exact map."""
        return not self.depth and self.most is not None and self.most <= _MOST_SETTLED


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
            corner, values = (
                np.add(box_start(plane), box_start(maps.box)),
                values.reshape(np.take(shape, mapper.plane)),
            )
            places, least = _minima(
                mapper, number, values, corner, settings, partial(progress, done / len(planes))
            )
            rows = np.zeros(len(places), fields)
            rows["position"][:, mapper.plane] = places
            rows["probe"], rows["distance"] = number, least
            rows["position"] += corner
            rows["factor"] = _factors(mapper, number, rows["position"], partial(progress, done / len(planes)))
            found.append(rows)
        if nearest is not None:
            lowest = np.fmin.reduce(distances)
            nearest[plane] = np.where(
                lowest <= (settings.within or np.inf), (distances == lowest).argmax(axis=0) + 1, 0
            )
    return MapSummary(np.concatenate(found), nearest)


def _minima(
    mapper: Mapper,
    number: int,
    values: Array,
    corner: Array,
    settings: SummarySettings,
    check_cancelled: Callable[[], None],
) -> tuple[Array, Array]:
    """Those of one plane's map, which starts at `corner` in the image, and their distances."""

    def in_image(box: Tile) -> Tile:
        start, size = corner.copy(), np.ones_like(corner)
        start[mapper.plane] += box_start(box)
        size[mapper.plane] = box_shape(box)
        return window(start, size)

    def exact(boxes: list[Tile]) -> Iterator[Array]:
        return map(np.reshape, parts(list(map(in_image, boxes))), map(box_shape, boxes))

    probe_shape = spacing(mapper, number)
    if mapper.samples is not None and settings.most is not None:
        parts = mapper.exact_parts(number, check_cancelled)
        return settled_minima(values, exact, probe_shape, settings.most, settings.within)
    places = find_minima(
        values,
        h=settings.depth,
        threshold=settings.within,
        max_matches=settings.most,
        probe_shape=probe_shape,
    )
    return places, values[*places.T]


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
