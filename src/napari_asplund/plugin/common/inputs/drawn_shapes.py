"""The shapes that a user draws, and what they enclose of an image."""

import weakref
from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field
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


@dataclass(eq=False)
class DrawnShape:
    """A shape as it was drawn, for any widget. Moving it makes another."""

    shape_type: str
    world: Array  # its corners
    _: KW_ONLY
    #: Its Shapes layer, its place there now, and its feature 'label'. A colour's mark has none of them.
    layer: Any = None
    number: int = 0
    label: str = ""
    key: Hashable = None  # equal for equal shapes of one layer
    #: From `lay_on`: its corners in its image layer's pixels.
    corners: Any = field(default=None, init=False)
    _image: Callable[[], Any] | None = field(default=None, init=False)

    @property
    def image(self) -> Any:
        """The layer that it lies on, if any. A shape that is kept for Undo does not keep that in memory."""
        return None if self._image is None else self._image()

    @property
    def title(self) -> str:
        return f"Shape {self.number + 1} of '{self.layer.name}'"

    def lay_on(self, views: Sequence[LayerImage], position: Any) -> None:
        """On the first of `views` that it touches, or else the first. `position` is that of the sliders."""
        laid = [(view, view.to_layer(self.world, position)) for view in views]
        touched = ((view, own) for view, own in laid if view.geometry.holds(own[:, view.axes]).any())
        view, self.corners = next(touched, laid[0])
        self._image = weakref.ref(view.layer)

    def leave_image(self) -> None:
        self._image = None

    def places(self, view: LayerImage) -> Array:
        """Its corners in the finest pixels of its image, read as `view`."""
        return self.corners[:, view.axes]

    def figure(self, view: LayerImage, *, every_plane: bool = False) -> Figure:
        """What it encloses of its image, read as `view`."""
        figure = as_figure(view.geometry.exact_positions(self.places(view)), self.shape_type)
        if figure.box(view.geometry.shape, every_plane=every_plane) is None:
            raise Refusal(f"lies off the image '{view.name}'")
        return figure


def shapes_in(viewer: Any, layer: Any) -> list[DrawnShape]:
    matrix = transforms.world_matrix(viewer, layer)
    drawn = zip(layer.data, layer.shape_type, _labels_of(layer), strict=False)
    return [
        DrawnShape(
            shape_type,
            transforms.applied(matrix, corners),
            layer=layer,
            number=number,
            label=label,
            key=(id(layer), shape_type, np.asarray(corners).tobytes()),
        )
        for number, (corners, shape_type, label) in enumerate(drawn)
    ]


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


def _labels_of(shapes: Any) -> list[str]:
    """Each shape's kind, if the layer's features give one."""
    features = shapes.features
    if KIND_FEATURE not in features:
        return [""] * len(shapes.data)
    return ["" if label is None or label != label else str(label) for label in features[KIND_FEATURE]]


def figures_of(viewer: Any, shapes: Any, view: LayerImage, *, every_plane: bool = False) -> list[Figure]:
    """The shapes of a layer that enclose pixels of `view`. There is at least one."""
    if not len(shapes.data):
        raise Refusal(f"The layer '{shapes.name}' has no shape yet. {WHAT_TO_DRAW}")
    figures, faults = [], []
    for shape in shapes_in(viewer, shapes):
        shape.lay_on([view], viewer.dims.point)
        try:
            figures.append(shape.figure(view, every_plane=every_plane))
        except Refusal as fault:
            faults.append(f"{shape.title} {fault}.")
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
    names = features["name"].fillna("").astype(str).tolist() if "name" in features else _labels_of(shapes)
    names = [name.strip() or f"region {number}" for number, name in enumerate(names, 1)]
    return NamedRegions(view.geometry.shape, tuple(figures), tuple(names))
