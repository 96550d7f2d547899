"""Small pieces that the panels share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, PushButton
from napari.layers import Labels, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFrame,
    QLabel,
    QMessageBox,
    QScrollArea,
    QSizePolicy,
    QWidget,
)

from ..search_regions import CURRENT_VIEW, WHOLE_IMAGE
from ..style import RESULT_KEY


def tip(text: str) -> str:
    """Qt wraps a tooltip only if it is rich text."""
    return f"<qt>{text}</qt>"


def combo(label: str, tooltip: str, choices: Any, **options: Any) -> Any:
    """A drop-down list that long names do not widen."""
    if isinstance(choices, dict):
        choices = list(choices.items())
    box = ComboBox(label=label, tooltip=tip(tooltip), choices=choices, **options)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    box.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def number(
    label: str, tooltip: str, *, unit: str = "", zero: str = "", decimals: int = 0, **options: Any
) -> Any:
    """A spin box. `zero` is what it shows in place of 0."""
    box = FloatSpinBox(label=label, tooltip=tip(tooltip), **{"step": 1} | options)
    box.native.setDecimals(decimals)
    box.native.setSuffix(unit)
    box.native.setSpecialValueText(zero)
    box.native.setKeyboardTracking(False)
    return box


def button(text: str, tooltip: str, action: Callable[[], Any] | None = None) -> Any:
    push = PushButton(text=text, tooltip=tip(tooltip))
    if action is not None:
        push.changed.connect(lambda: action())
    return push


def row(*widgets: Any, label: str = "") -> Any:
    container = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    container.margins = (0, 0, 0, 0)
    return container


def panel(container: Any, widgets: Sequence[Any]) -> None:
    container.extend(widgets)
    container.margins = (0, 0, 0, 0)
    # magicgui lines labels up for a smaller font than napari's.
    labels = container.native.findChildren(QLabel)
    widest = max(label.fontMetrics().horizontalAdvance(label.text()) for label in labels)
    for label in labels:
        label.setFixedWidth(widest + 18)


def named(viewer: Any, *kinds: Any) -> list[tuple[str, Any]]:
    """The user's layers of these kinds, as choices."""
    layers = (
        layer for layer in viewer.layers if isinstance(layer, kinds) and RESULT_KEY not in layer.metadata
    )
    return [(layer.name, layer) for layer in layers]


def region_choices(viewer: Any) -> list[tuple[str, Any]]:
    return [(WHOLE_IMAGE, WHOLE_IMAGE), (CURRENT_VIEW, CURRENT_VIEW), *named(viewer, Shapes, Labels)]


def follow_layers(viewer: Any, owner: QWidget, callback: Callable[[], None]) -> None:
    """Call back whenever the list of layers changes, for as long as `owner` exists."""
    events = viewer.layers.events
    follow([events.inserted, events.removed, events.moved, events.renamed], owner, lambda event: callback())


def follow(emitters: Sequence[Any], owner: QWidget, callback: Callable[..., Any]) -> None:
    def disconnect(*_: Any) -> None:
        for emitter in emitters:
            emitter.disconnect(callback)

    for emitter in emitters:
        emitter.connect(callback)
    owner.destroyed.connect(disconnect)


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setMinimumWidth(370)
    area.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
    return area


class Status(QLabel):
    """A line or two of plain words. Errors stand out."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.is_error = False
        self.setWordWrap(True)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def say(self, text: str, *, error: bool = False) -> None:
        self.is_error = error
        self.setText(text)
        self.setVisible(bool(text))
        self.setStyleSheet("border-left: 3px solid #ff5252; padding-left: 4px;" if error else "")

    def complain(self, text: str) -> None:
        self.say(text, error=True)


def ask_where_to_save(parent: QWidget, title: str, name: str, pattern: str) -> Path | None:
    chosen, _ = QFileDialog.getSaveFileName(parent, title, name, pattern)
    if not chosen or Path(chosen).suffix:
        return Path(chosen) if chosen else None
    # The dialog asked about replacing the name as typed, not about this one.
    path = Path(chosen + "".join(Path(name).suffixes))
    question = f"{path.name} exists. Replace it?"
    if path.exists() and QMessageBox.question(parent, title, question) != QMessageBox.StandardButton.Yes:
        return None
    return path
