"""Drawn shapes, in an image's pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.measure import grid_points_in_poly

from ..core.arrays import Mask, Refusal, Shape, Tile, box_shape, box_start, window
from . import geometry
from .sources import Source

Array = NDArray[Any]

KIND_FEATURE = "label"
WHAT_TO_DRAW = "Draw a rectangle, ellipse or polygon round one object, with a rim of background."
_CLOSED = ("rectangle", "ellipse", "polygon")
# Corners are snapped to this, so that rounding in a transform cannot tip a pixel on the boundary either way.
_GRID = 1 / 256


@dataclass(frozen=True)
class Figure:
    """A closed shape on one plane. An ellipse's corners are those of its box."""

    corners: Array  # over the two axes of `plane`
    is_ellipse: bool
    plane: tuple[int, ...]
    place: Shape  # its index on each other axis

    def box(self, shape: Shape, *, every_plane: bool = False) -> Tile | None:
        """The pixels it may cover in an image of `shape`; None if it is off the image."""
        start = np.zeros(len(shape), int) if every_plane else np.array(self.place)
        stop = np.array(shape) if every_plane else start + 1
        start[list(self.plane)] = np.ceil(self.corners.min(axis=0))
        stop[list(self.plane)] = np.floor(self.corners.max(axis=0)) + 1
        start, stop = np.maximum(start, 0), np.minimum(stop, shape)
        return window(start, stop - start) if (stop > start).all() else None

    def mask(self, box: Tile) -> Mask:
        """The pixels of `box` whose centres are inside, alike on every plane."""
        size = np.take(box_shape(box), self.plane)
        corners = self.corners - np.take(box_start(box), self.plane)
        if self.is_ellipse:
            radii = np.column_stack([corners[1] - corners[0], corners[3] - corners[0]]) / 2
            offsets = np.moveaxis(np.indices(size.tolist()), 0, -1) - corners.mean(axis=0)
            inside = np.square(offsets @ np.linalg.inv(radii).T).sum(axis=-1) <= 1 + 1e-9
        else:
            inside = grid_points_in_poly(tuple(size), corners)
        others = [axis for axis in range(len(box)) if axis not in self.plane]
        return np.broadcast_to(np.expand_dims(inside, others), box_shape(box))


def as_figure(pixels: Array, shape_type: str) -> Figure:
    """From corners in an image's pixels."""
    if shape_type not in _CLOSED:
        raise Refusal(f"is a {shape_type}, which encloses nothing")
    spans = np.ptp(pixels, axis=0)
    *others, first, second = np.argsort(spans, kind="stable").tolist()
    if (spans[others] > 0.5).any():
        raise Refusal("cuts through several planes of the image")
    plane = (min(first, second), max(first, second))
    corners = np.round(pixels[:, plane] / _GRID) * _GRID
    centred = corners - corners.mean(axis=0)
    if np.ptp(centred @ np.linalg.svd(centred, full_matrices=False)[2][-1]) < 1 - 2 * _GRID:
        raise Refusal("is under a pixel wide")
    place = tuple(np.rint(pixels.mean(axis=0)).astype(int).tolist())
    return Figure(corners, shape_type == "ellipse", plane, place)


def what_to_draw_on(source: Source) -> str:
    return WHAT_TO_DRAW + " Or pick a finer Level." * bool((source.factors > 1).any())


def labels_of(shapes: Any) -> list[str]:
    """Each shape's kind, if the layer's features give one."""
    features = shapes.features
    if KIND_FEATURE not in features:
        return [""] * len(shapes.data)
    return ["" if label is None or label != label else str(label) for label in features[KIND_FEATURE]]


def figures_of(viewer: Any, shapes: Any, source: Source, *, every_plane: bool = False) -> list[Figure]:
    """The shapes of a layer that enclose pixels of `source`. There is at least one."""
    if not len(shapes.data):
        raise Refusal(f"The layer '{shapes.name}' has no shape yet. {WHAT_TO_DRAW}")
    matrix, figures, faults = geometry.world_matrix(viewer, shapes), [], []
    for number, (corners, shape_type) in enumerate(zip(shapes.data, shapes.shape_type, strict=True), 1):
        try:
            places = source.to_places(geometry.applied(matrix, corners), viewer.dims.point)
            figures.append(figure_on(source, places, shape_type, every_plane=every_plane))
        except ValueError as fault:
            faults.append(f"Shape {number} of '{shapes.name}' {fault}.")
    if not figures:
        raise Refusal(f"{faults[0]} {what_to_draw_on(source)}")
    return figures


def figure_on(source: Source, places: Array, shape_type: str, *, every_plane: bool = False) -> Figure:
    figure = as_figure((places + 0.5) / source.factors - 0.5, shape_type)
    if figure.box(source.shape, every_plane=every_plane) is None:
        raise Refusal(f"lies off the image '{source.name}'")
    return figure
