"""The tab that names examples, and says whose shapes are examples."""

from typing import Any

from magicgui.widgets import Container, LineEdit
from napari.layers import Shapes

from ....core.arrays import Refusal
from ...session import Session
from ..shared.controls import action, combo, follow, named, panel, row, show_value, tip
from .example_strip import ExampleStrip


class KindsPanel(Container):
    """Names the examples that are selected in the strip."""

    def __init__(self, viewer: Any, session: Session, strip: ExampleStrip) -> None:
        super().__init__()
        self._session, self._strip, status = session, strip, session.status
        self.kind = LineEdit(
            tooltip=tip(
                "To count several kinds at once, select some examples above, type their kind and press Name."
            )
        )
        self.kind.native.setPlaceholderText("such as platelet")
        self.name_examples = action(
            status, "Name", "Give this kind to the selected examples, and to those you draw next.", self._name
        )
        self.kind.native.returnPressed.connect(self.name_examples.native.click)
        self.shapes = combo("", "A Shapes layer of your own.", lambda _: named(viewer, Shapes))
        self.take = action(
            status, "Take", "Take this layer's shapes as examples, cut from the chosen image.", self._take
        )
        self.remove_all = action(
            status, "Remove all examples", "Start on another kind of object.", self._remove_all
        )
        lines = [
            row(self.kind, self.name_examples, label="Kind"),
            row(self.shapes, self.take, label="Shapes"),
        ]
        panel(self, [*lines, self.remove_all])
        follow([session.layers_changed], self.native, lambda: show_value(self.shapes, self.shapes.value))

    def _name(self) -> None:
        kind, keys = self.kind.value.strip(), self._strip.selected_keys
        if not keys and len(self._session.study.examples) == 1 and self._session.study.probe.kinds == [""]:
            keys = list(self._session.study.examples)
        self._session.examples.kind = kind
        self._session.study.name_examples(keys, kind)
        said = f"Examples named: {len(keys)}." if keys else "To name an example, click its thumbnail first."
        self._session.status.say(f"{said} Those you draw next are of this kind.")

    def _remove_all(self) -> None:
        if self._strip.may_remove(list(self._session.study.examples)):
            self._session.examples.clear()

    def _take(self) -> None:
        if self.shapes.value is None:
            raise Refusal("There is no Shapes layer. Press Draw, and drag a box round one object.")
        self._session.image.require_view()
        self._session.examples.adopt(self.shapes.value)
