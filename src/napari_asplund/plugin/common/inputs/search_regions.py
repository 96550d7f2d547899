"""Search regions from shapes, a Labels layer or the view."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels

from ....core.arrays import Refusal, Shape, bounding_box, box_start, computed
from ....images import Bitmap, Figure, PaintedRegion, SearchRegion
from ....io import as_matrix
from ..viewer import transforms
from .drawn_shapes import as_figure, figures_of
from .layer_image import LayerImage, levels_of

WHOLE_IMAGE, CURRENT_VIEW, AS_BEFORE = "Whole image", "Current view", "The same part as before"
# The paint is kept with the count, so a larger Labels layer is read at every second pixel, or fewer.
_MOST_LABEL_PIXELS = 1 << 28


def make_region(
    viewer: Any, choice: Any, view: LayerImage, *, this_plane: bool
) -> Callable[[], SearchRegion]:
    """`choice` is WHOLE_IMAGE, CURRENT_VIEW, or a Shapes or Labels layer. Shapes hold on every plane.

    What it gives is for a worker to call, since labels may be slow to read.
    """
    geometry, paint = view.geometry, None
    region = SearchRegion.whole(geometry.shape)
    if choice == CURRENT_VIEW:
        corners = view.to_places(transforms.view_corners(viewer), viewer.dims.point)
        region = _within([as_figure(geometry.exact_positions(corners), "polygon")], geometry.shape)
    elif isinstance(choice, Labels):
        paint = _paint_reader(viewer, choice, view)
    elif choice != WHOLE_IMAGE:
        region = _within(figures_of(viewer, choice, view, every_plane=True), geometry.shape)
    if this_plane:
        plane = current_plane(viewer, view)
        start = tuple(
            own if part is None else part.start for part, own in zip(plane, region.start, strict=True)
        )
        shape = tuple(own if part is None else 1 for part, own in zip(plane, region.shape, strict=True))
        region = replace(region, start=start, shape=shape)
    return lambda: region if paint is None else replace(region, painted=paint())


def current_plane(viewer: Any, view: LayerImage) -> list[slice | None]:
    """The one index on each axis that has a slider; None on the two that are shown."""
    shown = transforms.plane_axes(viewer, view.layer)
    here = view.geometry.positions(
        view.to_places(np.array([viewer.dims.point]), viewer.dims.point)[0]
    ).tolist()
    return [None if axis in shown else slice(at, at + 1) for axis, at in zip(view.axes, here, strict=True)]


def _within(figures: list[Figure], shape: Shape) -> SearchRegion:
    boxes = [box for figure in figures if (box := figure.box(shape, every_plane=True))]
    if not boxes:
        raise Refusal("The region lies off the image. Move it onto the image, or search the whole image.")
    start = np.min([box_start(box) for box in boxes], axis=0)
    stop = np.max([[part.stop for part in box] for box in boxes], axis=0)
    return SearchRegion(tuple(start.tolist()), tuple((stop - start).tolist()), tuple(figures))


def _paint_reader(viewer: Any, labels: Any, view: LayerImage) -> Callable[[], PaintedRegion]:
    ndim = view.layer.ndim
    if labels.ndim > ndim:
        raise Refusal(f"'{labels.name}' has more axes than '{view.layer.name}'. Choose another region.")
    # Fewer axes than the image mean the same labels on every plane.
    matrix = np.linalg.inv(transforms.world_matrix(viewer, labels)) @ view.level_matrix[ndim - labels.ndim :]
    spans_channels = view.channel_slider is not None and matrix[:-1, view.channel_slider].any()
    # Paint on any channel counts.
    origins = [
        transforms.applied(matrix, view.on_layer_axes(np.zeros(len(view.axes)), channel))
        for channel in range(view.geometry.channels if spans_channels else 1)
    ]
    data, name = levels_of(labels)[0], labels.name
    steps = np.ones(labels.ndim, int)
    steps[-2:] = math.ceil(math.sqrt(math.prod(data.shape) / _MOST_LABEL_PIXELS))

    def read() -> PaintedRegion:
        mask = computed(data[tuple(slice(None, None, step) for step in steps.tolist())] != 0)
        if (box := bounding_box(mask)) is None:
            raise Refusal(
                f"Nothing is painted in '{name}'. Paint the part to search, or choose another region."
            )
        linear = matrix[:-1, view.axes] / steps[:, None]
        return PaintedRegion(
            Bitmap.of(mask[box], box_start(box)), as_matrix(linear), as_matrix(origins / steps)
        )

    return read
