"""Drawn shapes, in an image's pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core.arrays import Refusal
from ....images import Figure, NamedRegions
from ....io import as_matrix
from ..viewer import transforms
from .layer_image import LayerImage

Array = NDArray[Any]

KIND_FEATURE = "label"
WHAT_TO_DRAW = "Draw a rectangle, ellipse or polygon round one object, with a rim of background."
_CLOSED = ("rectangle", "ellipse", "polygon")
# Corners are snapped to this, so that rounding in a transform cannot tip a pixel on the boundary either way.
_GRID = 1 / 256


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
    return Figure(as_matrix(corners), shape_type == "ellipse", plane, place)


def what_to_draw_on(view: LayerImage) -> str:
    return WHAT_TO_DRAW + (" Or pick a finer Level." if max(view.geometry.factors) > 1 else "")


def labels_of(shapes: Any) -> list[str]:
    """Each shape's kind, if the layer's features give one."""
    features = shapes.features
    if KIND_FEATURE not in features:
        return [""] * len(shapes.data)
    return ["" if label is None or label != label else str(label) for label in features[KIND_FEATURE]]


def figures_of(viewer: Any, shapes: Any, view: LayerImage, *, every_plane: bool = False) -> list[Figure]:
    """The shapes of a layer that enclose pixels of `view`. There is at least one."""
    if not len(shapes.data):
        raise Refusal(f"The layer '{shapes.name}' has no shape yet. {WHAT_TO_DRAW}")
    matrix, figures, faults = transforms.world_matrix(viewer, shapes), [], []
    for number, (corners, shape_type) in enumerate(zip(shapes.data, shapes.shape_type, strict=True), 1):
        try:
            places = view.to_places(transforms.applied(matrix, corners), viewer.dims.point)
            figures.append(figure_on(view, places, shape_type, every_plane=every_plane))
        except Refusal as fault:
            faults.append(f"Shape {number} of '{shapes.name}' {fault}.")
    if not figures:
        raise Refusal(f"{faults[0]} {what_to_draw_on(view)}")
    return figures


def regions_drawn(viewer: Any, shapes: Any, view: LayerImage) -> NamedRegions:
    """Every shape of a layer, with its feature 'name' or 'label', or else its number."""
    figures, features = figures_of(viewer, shapes, view, every_plane=True), shapes.features
    if len(figures) < len(shapes.data):
        raise Refusal(
            f"Some shapes of '{shapes.name}' enclose no pixel of '{view.name}'. Delete those first."
        )
    names = features["name"].fillna("").astype(str).tolist() if "name" in features else labels_of(shapes)
    names = [name.strip() or f"region {number}" for number, name in enumerate(names, 1)]
    return NamedRegions(view.geometry.shape, tuple(figures), tuple(names))


def figure_on(view: LayerImage, places: Array, shape_type: str, *, every_plane: bool = False) -> Figure:
    figure = as_figure(view.geometry.exact_positions(places), shape_type)
    if figure.box(view.geometry.shape, every_plane=every_plane) is None:
        raise Refusal(f"lies off the image '{view.name}'")
    return figure
