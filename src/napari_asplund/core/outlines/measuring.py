"""Measure labelled objects tile by tile, in images that may be lazy.

An object's parts add up to the whole.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import (
    Progress,
    Shape,
    Tile,
    box_start,
    groups,
    grown,
    intersection,
    moved,
    run_all,
    tiles_of,
    window,
)
from ..metric import Lift
from .canvas import Canvas
from .painting import Drawing, painted

Array = NDArray[Any]

# The background lies between these distances from an object, in the finest pixels.
_GAP, _RING = 2, 8
_SIZES = {1: "length", 2: "area", 3: "volume"}
NAMES = ("perimeter", "circularity", "feret")


@dataclass(frozen=True)
class PartialMeasures:
    """Measurements of the part of each object that lies in one tile, to be merged across tiles.

    `rings` has (label, background samples, how many pixels each sample stands for).
    """

    numbers: Array
    counts: Array
    centres: Array
    spreads: Array
    sums: Array
    rings: list[tuple[int, Array, int]]
    #: Of flat objects: for each of `numbers`, what `of_shape` gives, unless the tile cuts it; and its pixels.
    shapes: list[Any]
    #: The labels, and for each the pixels and the channels' sums in the ring that the user asked for.
    ring_sums: tuple[Array, Array]


@dataclass(frozen=True)
class Measurer:
    """Measures objects that span `axes`, along which pixels measure `spacing`."""

    lift: Lift
    axes: list[int]
    spacing: Array
    #: The width of the ring round each object, in the finest pixels.
    ring: float | None = None

    def reach(self, ndim: int) -> Array:
        """The margin that a tile needs."""
        return np.maximum(self.margin(ndim), self.margin(ndim, math.ceil(self.ring or 0) + 1))

    def margin(self, ndim: int, width: int = _RING) -> Array:
        margin = np.zeros(ndim, int)
        margin[self.axes] = np.ceil(width * self.spacing.min() / self.spacing - 1e-6)
        margin[self.axes] += (width == _RING) & (margin[self.axes] == 1)
        return margin

    def parts(self, pixels: Array, labels: Array, core: Tile, corner: Sequence[int]) -> PartialMeasures:
        """Measure the tile `core` of a block that has `reach` round it, and that starts at `corner`."""
        numbers, ranks = _ranked(labels)
        present, *geometry = self._moments(pixels[:, *core], ranks[core])
        counts, centres, spreads, sums = geometry
        centres += np.add(corner, box_start(core))
        rings = [(int(numbers[rank]), *rest) for rank, *rest in self._rings(pixels, ranks, core)]
        shapes = self._shapes(ranks, core, corner, present) if len(self.axes) == 2 else []
        ring_sums = numbers[1:], self._ring_sums(pixels, ranks, core, len(numbers))[1:]
        return PartialMeasures(numbers[present], counts, centres, spreads, sums, rings, shapes, ring_sums)  # type: ignore[arg-type]

    def _shapes(self, ranks: Array, core: Tile, corner: Sequence[int], present: Array) -> list[Any]:
        boxes, shapes = ndimage.find_objects(ranks), []
        for rank in present.tolist():
            own = intersection(boxes[rank - 1], core) or ()
            pixels = (np.argwhere(ranks[own] == rank) + box_start(own) + corner)[:, self.axes]
            shapes.append(
                (of_shape(pixels, self.spacing) if own == boxes[rank - 1] else None, pixels.astype("i4"))
            )
        return shapes

    def _ring_sums(self, pixels: Array, ranks: Array, core: Tile, count: int) -> Array:
        """A pixel outside all objects is in the ring of the nearest, if that is near enough."""
        if self.ring is None:
            return np.zeros((count, 0))
        steps = np.ones(ranks.ndim)
        steps[self.axes] = self.spacing / self.spacing.min()
        away, nearest = ndimage.distance_transform_edt(ranks == 0, steps, return_indices=True)
        in_ring = ((away > 0) & (away <= self.ring))[core]
        owners, values = ranks[*nearest[:, *core][:, in_ring]], pixels[:, *core][:, in_ring]
        return np.transpose([np.bincount(owners, row, count) for row in (None, *values)])

    def _moments(self, pixels: Array, ranks: Array) -> tuple[Array, ...]:
        inside = ranks > 0
        owners, places = ranks[inside], np.array(np.nonzero(inside))
        counts = np.bincount(owners)
        present = np.flatnonzero(counts)
        centres = np.array([np.bincount(owners, along) for along in places]) / np.maximum(counts, 1)
        off = (places - centres[:, owners])[self.axes]
        spreads = (
            np.array([[np.bincount(owners, a * b)[present] for a in off] for b in off]) / counts[present]
        )
        values = pixels[:, inside]
        rows = [
            *values,
            *(-np.log(self.lift.transmittance(values)) if self.lift.model == "thickness" else ()),
        ]
        sums = np.transpose([np.bincount(owners, row)[present] for row in rows])
        return present, counts[present], centres.T[present], spreads.transpose(2, 0, 1), sums

    def _rings(self, pixels: Array, ranks: Array, core: Tile) -> list[tuple[int, Array, int]]:
        margin, rings = self.margin(ranks.ndim), []
        clear = ~ndimage.maximum_filter(ranks > 0, 2 * self.margin(ranks.ndim, _GAP) + 1)
        for rank, box in enumerate(ndimage.find_objects(ranks), 1):
            around = grown(box, margin, ranks.shape)
            if (own := intersection(around, core)) is None:
                continue
            near = ndimage.maximum_filter(ranks[around] == rank, 2 * margin + 1)
            samples = pixels[:, *own][:, near[moved(own, np.negative(box_start(around)))] & clear[own]]
            if samples.dtype.kind == "f":
                samples = samples[:, np.isfinite(samples).all(axis=0)]
            if own == around and samples.size:
                # No other tile has any of this ring, so its median can stand for it.
                rings.append((rank, np.median(samples, axis=1, keepdims=True), samples.shape[1]))
            elif samples.size:
                rings.append((rank, samples, 1))
        return rings

    def columns(
        self, parts: Sequence[PartialMeasures], least: int, ndim: int, names: Sequence[str]
    ) -> dict[str, Array]:
        """A row for each label up to `least`, and for each higher one that has pixels."""
        axes, thickness = len(self.axes), self.lift.model == "thickness"

        def joined(name: str, *shape: int) -> Array:
            return np.concatenate([np.empty((0, *shape), int), *(getattr(part, name) for part in parts)])

        numbers = np.union1d(np.arange(1, least + 1), joined("numbers")).astype(np.int64)
        rows, weights = np.searchsorted(numbers, joined("numbers")), joined("counts")

        def total(values: Array) -> Array:
            totals = np.zeros((len(numbers), *values.shape[1:]))
            np.add.at(totals, rows, values)
            return totals

        counts = total(weights)
        some = np.where(counts > 0, counts, np.nan)
        shares, places = (weights / counts[rows])[:, None], joined("centres", ndim)
        centres = total(shares * places)
        off = (places - centres[rows])[:, self.axes]
        spreads = total(shares[..., None] * (joined("spreads", axes, axes) + off[:, None] * off[..., None]))
        # A pixel is a box and not a point, so that a line of pixels has a width.
        spreads = (spreads + np.eye(axes) / 12) * self.spacing * self.spacing[:, None]
        extents = np.sqrt(np.linalg.eigvalsh(spreads))
        sums = total(joined("sums", len(names) * (1 + thickness)))
        size = counts * self.spacing.prod()
        columns = {
            "object": numbers,
            _SIZES[axes]: size,
            "diameter": (size / {1: 1, 2: np.pi / 4, 3: np.pi / 6}[axes]) ** (1 / axes),
            "elongation": np.where(counts > 0, extents[:, -1] / extents[:, 0], np.nan),
        }
        columns |= {f"centroid-{axis}": np.where(counts > 0, at, np.nan) for axis, at in enumerate(centres.T)}
        backgrounds = _backgrounds([ring for part in parts for ring in part.rings], numbers, len(names))
        for channel, name in enumerate(names):
            columns[f"mean-{name}"] = sums[:, channel] / some
            columns[f"sum-{name}"] = sums[:, channel]
            columns[f"background-{name}"] = backgrounds[:, channel]
            if thickness:
                columns[f"integrated-od-{name}"] = sums[:, len(names) + channel] * self.spacing.prod()
        if axes == 2:
            columns |= dict(zip(NAMES, self._whole_shapes(parts, rows, len(numbers)).T, strict=True))
        if self.ring is not None:
            ring = np.zeros((len(numbers), 1 + len(names)))
            for labels, own in (part.ring_sums for part in parts):
                np.add.at(ring, np.searchsorted(numbers, labels), own)
            means = ring[:, 1:] / np.where(ring[:, :1] > 0, ring[:, :1], np.nan)
            columns |= {f"ring-mean-{name}": mean for name, mean in zip(names, means.T, strict=True)}
        return columns

    def _whole_shapes(self, parts: Sequence[PartialMeasures], rows: Array, count: int) -> Array:
        pieces, shapes = (
            [piece for part in parts for piece in part.shapes],
            np.full((count, len(NAMES)), np.nan),
        )
        for members in groups(rows[:, None], np.arange(len(rows))):
            known = pieces[members[0]][0] if len(members) == 1 else None
            shapes[rows[members[0]]] = known or of_shape(
                np.vstack([pieces[at][1] for at in members]), self.spacing
            )
        return shapes


def as_table(columns: dict[str, Array], boundary: Array, units: str | None) -> Any:
    import pandas as pd

    table = pd.DataFrame(columns)
    table.insert(1, "boundary", pd.Series(boundary, dtype="str"))
    table.insert(5, "size-units", pd.Series([units or "pixel"] * len(table), dtype="str"))
    return table


def _ranked(labels: Array) -> tuple[Array, Array]:
    """The labels that occur, from 0, and the image of their ranks, since labels may run to billions."""
    inside = labels > 0
    numbers, ranks = np.unique(labels[inside], return_inverse=True)
    ranked = np.zeros(labels.shape, np.int32)
    ranked[inside] = ranks + 1
    return np.concatenate([[0], numbers.astype(np.int64)]), ranked


def _backgrounds(rings: list[tuple[int, Array, int]], numbers: Array, channels: int) -> Array:
    medians = np.full((len(numbers), channels), np.nan)
    rows = np.searchsorted(numbers, [ring[0] for ring in rings])
    for members in groups(rows[:, None], np.arange(len(rings))) if rings else ():
        pieces = [rings[member][1:] for member in members]
        if len(pieces) == 1 and pieces[0][0].shape[1] == 1:
            medians[rows[members[0]]] = pieces[0][0][:, 0]
        else:
            medians[rows[members[0]]] = np.median(
                np.hstack([np.repeat(samples, times, axis=1) for samples, times in pieces]), 1
            )
    return medians


def of_shape(pixels: Array, spacing: Array) -> tuple[float, float, float]:
    """Of the object that has these (n, 2) pixels. The first two are defined only for square pixels."""
    from skimage.measure import regionprops

    mask = np.zeros(np.ptp(pixels, axis=0) + 1, np.uint8)
    mask[*(pixels - pixels.min(axis=0)).T] = 1
    is_square = math.isclose(spacing[0], spacing[1], rel_tol=1e-3)
    (region,) = regionprops(mask, spacing=tuple(spacing.tolist()) if not is_square else float(spacing[1]))
    perimeter = float(region.perimeter) if is_square else math.nan
    circularity = 4 * math.pi * region.area / perimeter**2 if perimeter else math.nan
    return perimeter, circularity, float(region.feret_diameter_max)


def measure_tiles(
    image: Any,
    labels: Any,
    drawings: Sequence[Drawing],
    tile: Shape,
    measurer: Measurer,
    threads: int | None,
    progress: Progress,
) -> tuple[list[PartialMeasures], Array]:
    """The parts of all objects, and the labels whose pixels are not as drawn. `labels` None is as drawn."""
    shape = image.shape[1:]
    margin = measurer.reach(len(shape))
    canvas = Canvas(shape, tile, [grown(drawing.span, margin, shape) for drawing in drawings])
    # Measuring holds the GIL, so threads that vie for it are slower than one. The others read ahead.
    turn = threading.Lock()

    def visit(core: Tile) -> tuple[PartialMeasures | None, Array]:
        box = grown(core, margin, shape)
        near = canvas.reaching.get(tuple(np.floor_divide(box_start(core), tile).tolist()), ())
        drawn = painted(box, [drawings[number] for number in near])
        given = drawn if labels is None else np.asarray(labels[box])
        changed = given != drawn
        edited = np.union1d(given[changed], drawn[changed])
        if given.max() <= 0:
            return None, edited
        pixels, inner = np.asarray(image[:, *box]), moved(core, np.negative(box_start(box)))
        with turn:
            return measurer.parts(pixels, given, inner, box_start(box)), edited

    cores = tiles_of(window((0,) * len(shape), shape), tile)
    if labels is None:
        cores = [c for c in cores if tuple(np.floor_divide(box_start(c), tile).tolist()) in canvas.reaching]
    results = list(run_all(visit, cores, threads, progress))
    return [parts for parts, _ in results if parts], np.concatenate([[], *(edited for _, edited in results)])
