"""Which shapes of a Shapes layer are new, moved or gone. napari only says that something has changed."""

import weakref
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....images import Figure
from ..viewer import transforms
from .drawn_shapes import figure_on, labels_of
from .layer_image import LayerImage

_trackers: weakref.WeakSet["ShapeTracker"] = weakref.WeakSet()


@dataclass(eq=False)
class DrawnShape:
    """A shape as it was drawn. Moving it makes another."""

    layer: Any
    key: Hashable  # equal for equal shapes of one layer
    number: int  # its place in the layer now
    world: NDArray[Any]
    shape_type: str
    label: str  # its feature of that name, if the layer has one
    #: From `lay_on`: its image layer, until that is closed, and its corners in that layer's pixels.
    image: Any = None
    corners: Any = None

    def lay_on(self, views: Sequence[LayerImage], position: Any) -> None:
        """On the first of `views` that it touches, or else the first. `position` is that of the sliders."""
        touched = (view for view in views if view.geometry.holds(view.to_places(self.world, position)).any())
        view = next(touched, views[0])
        self.image, self.corners = view.layer, view.to_layer(self.world, position)

    def figure(self, view: LayerImage) -> Figure:
        """In the pixels of its image, read as `view`."""
        return figure_on(view, self.corners[:, view.axes], self.shape_type)

    @property
    def title(self) -> str:
        return f"Shape {self.number + 1} of '{self.layer.name}'"


class ShapeTracker:
    """Follows one layer. A shape that has not moved stays the same object."""

    def __init__(self, viewer: Any, layer: Any) -> None:
        self._viewer, self.layer = viewer, layer
        #: As they were last read.
        self.shapes: list[DrawnShape] = []
        _trackers.add(self)

    @staticmethod
    def follows(layer: Any) -> bool:
        """Whether any widget has a use for this layer's shapes."""
        return any(tracker.layer is layer for tracker in _trackers)

    def read(self) -> tuple[dict[DrawnShape, DrawnShape | None], list[DrawnShape]]:
        """The shapes that are new, each with the one that it was before a move; and those that are gone."""
        layer, known, shapes, new = self.layer, dict[Hashable, list[DrawnShape]](), [], []
        for shape in self.shapes:
            known.setdefault(shape.key, []).append(shape)
        matrix = transforms.world_matrix(self._viewer, layer)
        drawn = zip(layer.data, layer.shape_type, labels_of(layer), strict=False)
        for number, (corners, shape_type, label) in enumerate(drawn):
            if equals := known.get(key := (id(layer), shape_type, np.asarray(corners).tobytes())):
                (shape := equals.pop(0)).number = number
            else:
                shape = DrawnShape(layer, key, number, transforms.applied(matrix, corners), shape_type, label)
                new.append(shape)
            shapes.append(shape)
        self.shapes, gone = shapes, {shape.number: shape for equals in known.values() for shape in equals}
        return {shape: gone.get(shape.number) for shape in new}, list(gone.values())
