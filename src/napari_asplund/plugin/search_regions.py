"""Search regions from shapes, a Labels layer or the view."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels

from ..core.arrays import Mask, Refusal, Region, Shape, Tile, box_shape, box_start, window
from . import geometry
from .drawn_shapes import Figure, as_figure, figures_of
from .sources import Source, levels_of

WHOLE_IMAGE, CURRENT_VIEW = "Whole image", "Current view"


def make_region(viewer: Any, choice: Any, source: Source, *, this_plane: bool) -> Region:
    """`choice` is WHOLE_IMAGE, CURRENT_VIEW, or a Shapes or Labels layer. Shapes hold on every plane."""
    if choice == WHOLE_IMAGE:
        region = source.whole
    elif choice == CURRENT_VIEW:
        corners = source.to_places(geometry.view_corners(viewer), viewer.dims.point)
        region = _within([as_figure((corners + 0.5) / source.factors - 0.5, "polygon")], source.shape)
    elif isinstance(choice, Labels):
        region = Region(source.whole.box, _labels_lookup(viewer, choice, source))
    else:
        region = _within(figures_of(viewer, choice, source, every_plane=True), source.shape)
    if not this_plane:
        return region
    plane = current_plane(viewer, source)
    box = tuple(own if part is None else part for part, own in zip(plane, region.box, strict=True))
    return Region(box, region.inside)


def current_plane(viewer: Any, source: Source) -> list[slice | None]:
    """The one index on each axis that has a slider; None on the two that are shown."""
    shown = geometry.plane_axes(viewer, source.layer)
    here = source.positions(source.to_places(np.array([viewer.dims.point]), viewer.dims.point)[0])
    here = np.clip(here, 0, np.subtract(source.shape, 1)).tolist()
    return [None if axis in shown else slice(at, at + 1) for axis, at in zip(source.axes, here, strict=True)]


def _within(figures: list[Figure], shape: Shape) -> Region:
    boxes = [box for figure in figures if (box := figure.box(shape, every_plane=True))]
    if not boxes:
        raise Refusal("The region lies off the image. Move it onto the image, or search the whole image.")
    start = np.min([box_start(box) for box in boxes], axis=0)
    stop = np.max([[part.stop for part in box] for box in boxes], axis=0)
    return Region(window(start, stop - start), partial(_in_any, figures))


def _in_any(figures: list[Figure], tile: Tile) -> Mask:
    inside = np.zeros(box_shape(tile), bool)
    for figure in figures:
        low, high = figure.corners.min(axis=0), figure.corners.max(axis=0)
        if all(
            tile[axis].start <= high[i] and tile[axis].stop > low[i] for i, axis in enumerate(figure.plane)
        ):
            inside |= figure.mask(tile)
    return inside


def _labels_lookup(viewer: Any, labels: Any, source: Source) -> Any:
    ndim = source.layer.ndim
    if labels.ndim > ndim:
        raise Refusal(f"'{labels.name}' has more axes than '{source.layer.name}'. Choose another region.")
    # Fewer axes than the image mean the same labels on every plane.
    matrix = np.linalg.inv(geometry.world_matrix(viewer, labels)) @ source.level_matrix[ndim - labels.ndim :]
    spans_channels = source.channel_slider is not None and matrix[:-1, source.channel_slider].any()
    # Paint on any channel counts.
    origins = [
        geometry.applied(matrix, source.on_layer_axes(np.zeros(len(source.axes)), channel))
        for channel in range(len(source.channel_names) if spans_channels else 1)
    ]
    return partial(_painted, levels_of(labels)[0], matrix[:-1, source.axes], origins)


def _painted(labels: Any, linear: Any, origins: list[Any], tile: Tile) -> Mask:
    shape = box_shape(tile)
    inside = np.zeros(shape, bool)
    extent = linear * np.subtract(shape, 1)
    for origin in origins:
        first = origin + linear @ box_start(tile)
        start = np.maximum(np.floor(first + np.minimum(extent, 0).sum(axis=1)), 0)
        stop = np.minimum(np.ceil(first + np.maximum(extent, 0).sum(axis=1)) + 1, labels.shape)
        if (stop > start).all() and (part := np.asarray(labels[window(start, stop - start)]) != 0).any():
            grids = np.ogrid[tuple(map(slice, shape))]
            # A border of False takes whatever falls outside.
            index = [
                np.clip(
                    np.floor(sum(g * w for g, w in zip(grids, row, strict=True) if w) + at + 1.5), 0, size + 1
                )
                for row, at, size in zip(linear, first - start, part.shape, strict=True)
            ]
            inside |= np.pad(part, 1)[tuple(axis.astype(np.intp) for axis in index)]
    return inside
