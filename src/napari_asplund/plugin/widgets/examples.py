"""The tab for where the examples come from, their kinds, and probe files."""

from dataclasses import replace
from typing import Any

from magicgui.widgets import Container, LineEdit
from napari.layers import Image

from ..drawn_shapes import KIND_FEATURE, labels_of
from ..request import Accepted
from .controls import button, combo, named, panel, row, tip

SAME_IMAGE = "The searched image"


class ExamplesPanel(Container):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        #: Each with the layer that was searched when it was accepted.
        self.accepted: list[tuple[Any, Accepted]] = []
        self.cut_from = combo(
            "Cut from",
            "The image that lies under your shapes. It may be another than the one searched.",
            lambda _: [(SAME_IMAGE,) * 2, *named(viewer, Image)],
        )
        self.kind = LineEdit(
            tooltip=tip(
                "To find several kinds at once, select some shapes, type their kind here and press Name."
            )
        )
        self.kind.native.setPlaceholderText("such as platelet")
        self.name_shapes = button(
            "Name", "Give this kind to the selected shapes, and to those you draw next."
        )
        self.forget = button(
            "", "Drop the examples that came from the table of matches.", self.forget_accepted
        )
        self.save = button("Save probe…", "Save the examples and every setting in one file.")
        self.load = button("Load probe…", "Use a saved probe with its settings, or any cropped picture.")
        kinds = row(self.kind, self.name_shapes, label="Label")
        panel(self, [self.cut_from, kinds, self.forget, row(self.save, self.load)])
        self.set_accepted([])

    def set_accepted(self, accepted: list[tuple[Any, Accepted]]) -> None:
        self.accepted = accepted
        self.forget.text = f"Forget accepted matches ({len(accepted)})"
        self.forget.visible = bool(accepted)

    def forget_accepted(self) -> None:
        self.set_accepted([])

    def name_selected(self, shapes: Any) -> int:
        """Gives how many shapes were named."""
        kind, features, selected = (
            self.kind.value.strip(),
            shapes.features.copy(),
            sorted(shapes.selected_data),
        )
        labels = labels_of(shapes)
        features[KIND_FEATURE] = [kind if index in selected else label for index, label in enumerate(labels)]
        # Accepted matches go with their kind when its last shape is renamed.
        gone = set(labels) - set(features[KIND_FEATURE])
        self.accepted = [
            (layer, replace(m, label=kind) if m.label in gone else m) for layer, m in self.accepted
        ]
        shapes.features = features.astype({KIND_FEATURE: object})
        shapes.feature_defaults = shapes.feature_defaults.assign(**{KIND_FEATURE: kind})
        shapes.text = {
            "string": KIND_FEATURE,
            "anchor": "upper_left",
            "color": shapes.current_edge_color,
            "size": 10,
        }
        return len(selected)
