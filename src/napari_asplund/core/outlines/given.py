"""Objects that another program has outlined: where each lies, and its outline under the number of its row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import (
    Compute,
    Mask,
    Patch,
    Positions,
    Progress,
    Refusal,
    Shape,
    Tile,
    as_spacing,
    box_shape,
    box_start,
    grown,
    intersection,
    is_lazy,
    relative,
    run_all,
    tile_shape,
    tiles,
    window,
)
from ..metric import Metric, choose_lift
from ..tallying import RegionImage
from .arguments import as_channel_names
from .measuring import Measurer, as_table, measure_tiles

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_TILE_PIXELS = 1 << 20
# A box that is drawn round an object is about so many of its standard deviations wide.
_BOX = 5
# A threshold gives one number, and a pixel classifier two. Pieces under so many pixels are specks.
_CLASSES_OF_A_MASK, _SPECK = 2, 9


@dataclass(frozen=True, eq=False)
class LabelledObjects:
    """A row for each label in each frame, in that order."""

    numbers: Array
    positions: Positions  # a pixel of each, at its centre if that is one
    is_cut: Mask
    #: An ellipse as large as a box round the usual object, over all the image's axes.
    footprint: Mask


def find_labelled(labels: RegionImage, frame_axes: int, compute: Compute) -> LabelledObjects:
    """One pass, tile by tile. Each frame along the first `frame_axes` numbers its objects afresh."""

    def summed(tile: Tile) -> tuple[Array, Array, Array]:
        block = labels.within(tile)
        where: Any = np.nonzero(block > 0)
        numbers, firsts, rows = np.unique(block[where], return_index=True, return_inverse=True)
        places = [at + start for at, start in zip(where, box_start(tile), strict=True)]
        on_edge = sum((places[axis] == 0) | (places[axis] == shape[axis] - 1) for axis in long)
        sums = [
            np.bincount(rows, own, len(numbers)) for own in (None, on_edge, *places, *map(np.square, places))
        ]
        frames = np.tile(np.array(box_start(tile)[:frame_axes], np.int64), (len(numbers), 1))
        keys = np.column_stack([frames, numbers.astype(np.int64)])
        return keys, np.transpose(sums), np.transpose([own[firsts] for own in places])

    shape = labels.shape
    long = [axis for axis in range(frame_axes, len(shape)) if shape[axis] > 1]
    parts = run_all(summed, tiles(shape, _tile_of(shape, frame_axes)), compute.threads, compute.progress)
    keys, sums, some_pixel = map(np.concatenate, zip(*parts, strict=True))
    keys, firsts, rows = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    np.add.at(totals := np.zeros((len(keys), sums.shape[1])), rows.ravel(), sums)
    if 0 < len(np.unique(keys[:, -1])) <= _CLASSES_OF_A_MASK:
        _refuse_a_mask(labels, frame_axes)
    centres, squares = np.split(totals[:, 2:] / totals[:, :1], 2, axis=1)
    spreads = np.sqrt(np.maximum(squares - centres**2, 0))
    positions = np.floor(centres + 0.5).astype(np.int64)
    for row in np.flatnonzero(labels.at(positions) != keys[:, -1]):
        # A crescent's centre is no pixel of its own.
        box = grown(window(positions[row], [1] * len(shape)), np.ceil(2 * spreads[row]).astype(int), shape)
        own = np.vstack(
            [np.argwhere(labels.within(box) == keys[row, -1]) + box_start(box), some_pixel[firsts[row]]]
        )
        positions[row] = own[np.square(own - centres[row]).sum(axis=1).argmin()]
    sides = np.ones(len(shape), int)
    sides[long] = (
        np.maximum(_BOX * np.median(spreads[:, long], axis=0) if len(keys) else 15, 3).astype(int) | 1
    )
    offsets = np.ogrid[tuple(slice(-(side // 2), side // 2 + 1) for side in sides)]
    footprint = sum(np.square(2 * own / side) for own, side in zip(offsets, sides, strict=True)) <= 1
    return LabelledObjects(keys[:, -1], positions, totals[:, 1] > 0, np.asarray(footprint))


def _refuse_a_mask(labels: RegionImage, frame_axes: int) -> None:
    """Splitting it here would count touching objects as one, without a word."""
    for tile in tiles(labels.shape, _tile_of(labels.shape, frame_axes)):
        block = labels.within(tile)
        for number in np.unique(block[block > 0]):
            pieces = ndimage.label(block == number, np.ones((3,) * block.ndim))[0]
            if np.sum(np.bincount(pieces[pieces > 0]) >= _SPECK) > 1:
                raise Refusal(
                    f"Separate objects share the number {int(number)}, so this is a mask and no label image. "
                    "Give each a number of its own, as Fiji's Analyze Particles does with Count Masks."
                )


class GivenOutlines:
    """As `Outlines`, but nothing is traced: label i + 1 is the object that has ``numbers[i]`` in `labels`.

    A point whose number is 0 was added by hand, and gets what no other object has of a usual one's pixels.
    """

    def __init__(
        self,
        image: Any,
        labels: RegionImage,
        numbers: Array,
        positions: Positions,
        footprint: Mask,
        metric: Metric,
        spacing: Any,
        compute: Compute,
    ) -> None:
        self._image, self._given, self._metric, self._compute = image, labels, metric, compute
        self.axes = np.flatnonzero(np.greater(footprint.shape, 1)).tolist()
        self.spacing, self.seen = as_spacing(spacing, len(labels.shape), 1), numbers > 0
        self._tile = _tile_of(labels.shape, self.axes[0])
        order = np.flatnonzero(self.seen)[np.argsort(numbers[self.seen], kind="stable")]
        added = {row + 1: positions[row] for row in np.flatnonzero(~self.seen).tolist()}
        self._by_row = partial(
            _by_row,
            labels,
            numbers[order],
            positions[order, : self.axes[0]],
            order + 1,
            added,
            _core(footprint),
        )

    def trace(self, progress: Progress | None = None) -> None:
        """There is nothing to trace."""

    def grow(self, pixels: float) -> None:
        """Painting some objects says nothing of those that another program has outlined."""

    def labels(self) -> Any:
        """A new label image, which is lazy if the given one is."""
        shape = self._given.shape
        if is_lazy(self._given.labels):
            import dask.array as da

            chunks, meta = da.core.normalize_chunks(self._tile, shape), np.empty((0,) * len(shape), np.int32)
            return da.map_blocks(partial(_in_block, self._by_row), chunks=chunks, meta=meta)
        labels = np.empty(shape, np.int32)
        for tile in tiles(shape, self._tile):
            labels[tile] = self._by_row(tile)
        return labels

    def measure(
        self,
        labels: Any = None,
        *,
        units: str | None = None,
        channel_names: Sequence[str] | None = None,
        ring: float | None = None,
        progress: Progress | None = None,
    ) -> "pd.DataFrame":
        image, own = self._image, self.labels()
        # Only optical densities need the white level, which may take a pass over the image.
        corner = Patch(
            np.asarray(image[:, *window([0] * own.ndim, [1] * own.ndim)]), np.ones([1] * own.ndim, bool)
        )
        lift = choose_lift(image, [corner], self._metric, None if self._metric.model == "thickness" else 0)[0]
        measurer = Measurer(lift, self.axes, self.spacing[self.axes], ring)
        how = (), self._tile, measurer, self._compute.threads, progress or (lambda _: None)
        parts = measure_tiles(image, own if labels is None else labels, *how)[0]
        columns = measurer.columns(
            parts, len(self.seen), own.ndim, as_channel_names(channel_names, len(image))
        )
        boundary = np.where(self.seen, "given", "probe").astype(object)
        if labels is not None:
            changed = np.asarray(own) != labels
            boundary[np.isin(columns["object"], [np.asarray(own)[changed], labels[changed]])] = "painted"
        return as_table(columns, boundary, units)


def _tile_of(shape: Shape, frame_axes: int) -> Shape:
    return tile_shape((1,) * frame_axes + shape[frame_axes:], (0,) * len(shape), _TILE_PIXELS, math.inf)


def _core(footprint: Mask) -> Mask:
    """The object itself, without the rim of its box."""
    offsets = np.ogrid[tuple(slice(-(side // 2), side // 2 + 1) for side in footprint.shape)]
    return np.asarray(
        sum(np.square(_BOX / 2 * own / side) for own, side in zip(offsets, footprint.shape, strict=True)) <= 1
    )


def _by_row(
    given: RegionImage,
    numbers: Array,
    frames: Positions,
    rows: Array,
    added: dict[int, Array],
    usual: Mask,
    tile: Tile,
) -> Array:
    """Of a tile within one frame. `numbers` are in ascending order."""
    block, labels = given.within(tile), np.zeros(box_shape(tile), np.int32)
    here = (frames == box_start(tile)[: frames.shape[1]]).all(axis=1)
    if here.any():
        inside, numbers, rows = block > 0, numbers[here], rows[here]
        values = block[inside].astype(np.int64)
        at = np.searchsorted(numbers, values).clip(max=len(numbers) - 1)
        labels[inside] = np.where(numbers[at] == values, rows[at], 0)
    for row, position in added.items():
        box = window(position - np.floor_divide(usual.shape, 2), usual.shape)
        if part := intersection(box, tile):
            own = labels[relative(part, tile)]
            own[usual[relative(part, box)] & (own == 0)] = row
    return labels


def _in_block(by_row: Any, block_info: Any = None) -> Array:
    return by_row(tuple(slice(*span) for span in block_info[None]["array-location"]))
