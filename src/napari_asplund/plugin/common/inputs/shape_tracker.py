"""Which shapes of a Shapes layer are new, moved or gone. napari only says that something has changed."""

import weakref
from collections.abc import Hashable
from typing import Any

from .drawn_shapes import DrawnShape, shapes_in

_trackers: weakref.WeakSet["ShapeTracker"] = weakref.WeakSet()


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
        known, shapes, new = dict[Hashable, list[DrawnShape]](), [], []
        for shape in self.shapes:
            known.setdefault(shape.key, []).append(shape)
        for shape in shapes_in(self._viewer, self.layer):
            if equals := known.get(shape.key):
                equals[0].number = shape.number
                shapes.append(equals.pop(0))
            else:
                new.append(shape)
                shapes.append(shape)
        self.shapes, gone = shapes, {shape.number: shape for equals in known.values() for shape in equals}
        return {shape: gone.get(shape.number) for shape in new}, list(gone.values())
