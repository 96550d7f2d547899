"""Between a layer's pixels and the world that the user sees. napari's own conversions ignore units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core.arrays import Refusal
from .versions import camera, canvas_size, shown_units

Array = NDArray[Any]

FRAME = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def own_matrix(layer: Any) -> Array:
    """The homogeneous matrix from a layer's pixels to the world, in the layer's own units."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, :-1] = np.transpose([layer.data_to_world(step) - origin for step in np.eye(layer.ndim)])
    matrix[:-1, -1] = origin
    return matrix


def world_matrix(viewer: Any, layer: Any) -> Array:
    """The same, in the units that the viewer shows."""
    matrix, shown = own_matrix(layer), shown_units(viewer)
    # Where layers' units cannot be compared, napari draws their numbers as they are.
    if shown is not None:
        pairs = zip(layer.units, shown[-layer.ndim :], strict=True)
        matrix[:-1] *= np.array([(1 * own).to(unit).magnitude for own, unit in pairs])[:, None]
    return matrix


def applied(matrix: Array, points: Any) -> Array:
    return np.asarray(points, float) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def with_leading(points: Array, position: Any) -> Array:
    """World points with as many axes as `position`: its leading ones are added, or theirs dropped."""
    full = np.tile(np.asarray(position, float), (len(points), 1))
    shared = min(points.shape[1], full.shape[1])
    full[:, -shared:] = points[:, -shared:]
    return full


def level_matrix(factors: Any) -> Array:
    """From the pixels of a pyramid's level to those of its finest."""
    matrix = np.diag([*factors, 1.0])
    matrix[:-1, -1] = np.subtract(factors, 1) / 2
    return matrix


def frame_of(layer: Any, inner: Array | None = None) -> dict[str, Any]:
    """The keywords that lay a new layer exactly on `layer`.

    `inner` takes the new layer's pixels to those of `layer`, by scaling and shifting.
    """
    frame = {name: getattr(layer, name) for name in FRAME}
    frame["affine"] = np.array(layer.affine.affine_matrix)
    if inner is not None and not np.array_equal(inner, np.eye(len(inner))):
        frame["scale"] = np.multiply(layer.scale, np.diag(inner)[:-1])
        frame["translate"] = (np.linalg.inv(frame["affine"]) @ own_matrix(layer) @ inner)[:-1, -1]
    return frame


def plane_axes(viewer: Any, layer: Any) -> tuple[int, ...]:
    """The two axes of `layer` that lie in the screen."""
    extra = viewer.dims.ndim - layer.ndim
    return tuple(sorted([axis - extra for axis in viewer.dims.order if axis >= extra][-2:]))


def view_corners(viewer: Any) -> Array:
    """The corners of the canvas, in the world."""
    if viewer.dims.ndisplay != 2:
        raise Refusal("A 3-D view has no edges to search within. Switch to 2-D, or choose another region.")
    half = np.array(canvas_size(viewer)) / 2 / camera(viewer).zoom
    corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
    corners[:, viewer.dims.displayed] = camera(viewer).center[-2:] + half * [
        (-1, -1),
        (-1, 1),
        (1, 1),
        (1, -1),
    ]
    return corners


def centre_view(viewer: Any, world: Array) -> None:
    point = with_leading(world[None], viewer.dims.point)[0]
    for axis in viewer.dims.not_displayed:
        viewer.dims.set_point(axis, point[axis])
    camera(viewer).center = tuple(point[list(viewer.dims.displayed)])


def screen_pixel(viewer: Any, matrix: Array) -> Array:
    """A pixel of the screen, in those that `matrix` takes to the world, along each of their axes."""
    return 1 / (camera(viewer).zoom * np.linalg.norm(matrix[:-1, :-1], axis=0))


def overlap(viewer: Any, one: Any, other: Any) -> bool:
    """Whether two layers share any of the screen."""
    boxes = [
        np.sort(applied(world_matrix(viewer, layer), layer.extent.data), axis=0)[:, -2:]
        for layer in (one, other)
    ]
    return bool((np.maximum(boxes[0][0], boxes[1][0]) < np.minimum(boxes[0][1], boxes[1][1])).all())


def fit_view(viewer: Any, layer: Any) -> None:
    """napari's own reset would fit all layers, hidden ones too."""
    corners = applied(world_matrix(viewer, layer), layer.extent.data)[:, -2:]
    camera(viewer).center = tuple(corners.mean(axis=0))
    camera(viewer).zoom = 0.95 * float(
        np.min(canvas_size(viewer) / np.maximum(np.ptp(corners, axis=0), 1e-12))
    )
