"""The tab that takes the shapes of the user's own layer as examples, and removes all examples."""

from typing import Any

from magicgui.widgets import Container
from napari.layers import Shapes

from ....core.arrays import Refusal
from ...common.widgets.controls import action, combo, follow, named, panel, row, show_value
from ..session import Session
from .example_strip import ExampleStrip


class OwnShapesPanel(Container):
    """The layer's feature 'label', if it has one, gives the kinds."""

    def __init__(self, viewer: Any, session: Session, strip: ExampleStrip) -> None:
        super().__init__()
        self._session, self._strip, status = session, strip, session.status
        self.shapes = combo("", "A Shapes layer of your own.", lambda _: named(viewer, Shapes))
        self.take = action(
            status, "Take", "Take this layer's shapes as examples, cut from the chosen image.", self._take
        )
        self.remove_all = action(
            status, "Remove all examples", "Start on another kind of object.", self._remove_all
        )
        panel(self, [row(self.shapes, self.take, label="Shapes"), self.remove_all])
        follow([session.layers_changed], self.native, lambda: show_value(self.shapes, self.shapes.value))

    def _remove_all(self) -> None:
        if self._strip.may_remove(list(self._session.study.examples)):
            self._session.examples.kind = ""
            self._session.examples.clear()

    def _take(self) -> None:
        if self.shapes.value is None:
            raise Refusal("There is no Shapes layer. Press Draw, and drag a box round one object.")
        self._session.image.require_view()
        self._session.examples.adopt(self.shapes.value)
