"""Small pieces that the panels share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, PushButton
from napari.layers import Labels, Shapes
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QProgressBar,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from ..inputs.search_regions import CURRENT_VIEW, WHOLE_IMAGE
from ..tasks.scheduler import Task
from ..tasks.status import Status
from ..tasks.wording import time_left
from ..viewer.style import PLUGIN, RESULT_KEY

_LINE_HEIGHT = 18  # in napari's font


def tip(text: str) -> str:
    """Qt wraps a tooltip only if it is rich text."""
    return f"<qt>{text}</qt>"


def combo(label: str, tooltip: str, choices: Any, **options: Any) -> Any:
    """A drop-down list that long names do not widen."""
    if isinstance(choices, dict):
        choices = list(choices.items())
    box = ComboBox(label=label, tooltip=tip(tooltip), choices=choices, **options)
    # magicgui keeps silent when its null value is chosen, and None is a choice like any other here.
    box.null_value = object()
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


def action(status: Status, text: str, tooltip: str, act: Callable[[], Any], *, main: bool = False) -> Any:
    """A button whose faults are told in the status line. Each step has one `main` button."""

    def press() -> None:
        with status.reporting():
            act()

    push = button(text, tooltip, press)
    if main:
        push.native.setStyleSheet(
            "QPushButton:enabled { background: #2f6fde; color: white; font-weight: bold; }"
            "QPushButton:hover { background: #4c86ea; }"
        )
    return push


def on_change(status: Status, control: Any, act: Callable[[Any], Any]) -> None:
    def changed(value: Any) -> None:
        with status.reporting():
            act(value)

    control.changed.connect(changed)


def show_value(control: Any, value: Any) -> None:
    """Make a control show the model's value, without taking that for the user's choice."""
    with control.changed.blocked():
        if hasattr(control, "reset_choices"):
            control.reset_choices()
            if value not in control.choices:
                return
        if control.value != value:
            control.value = value


def column(parent: QWidget, *parts: Any, stretching: Any = None) -> None:
    """Stack magicgui and Qt widgets closely in `parent`."""
    layout = QVBoxLayout(parent) if parent.layout() is None else parent.layout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for part in parts:
        layout.addWidget(getattr(part, "native", part), int(part is stretching))


def line(*parts: Any, stretching: Any = None) -> QWidget:
    """magicgui and Qt widgets side by side."""
    layout = QHBoxLayout(widget := QWidget())
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        layout.addWidget(getattr(part, "native", part), int(part is stretching))
    return widget


def show_progress(bar: QProgressBar, task: Task, doing: str) -> None:
    share, seconds = task.progress
    # A bar with no maximum would show no words, and repaint without end.
    bar.setValue(round(100 * share))
    bar.setFormat(f"{doing} %p %{time_left(seconds)}" if share else doing)


def heading(text: str) -> QLabel:
    label = QLabel(text)
    label.setStyleSheet("font-weight: bold; border-bottom: 1px solid gray; margin-top: 2px;")
    label.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
    return label


class _WheelGuard(QObject):
    """Keeps the wheel from a control."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        # Ignored, it goes on to the scroll area.
        event.ignore()
        return True


def let_the_wheel_scroll(parent: QWidget) -> None:
    """And not change whichever value passes under the pointer."""
    guard = _WheelGuard(parent)
    for kind in (QComboBox, QAbstractSpinBox, QSlider, QTabBar):
        for control in parent.findChildren(kind):
            control.installEventFilter(guard)
            if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)


def row(*widgets: Any, label: str = "") -> Any:
    container = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


def panel(container: Any, widgets: Sequence[Any]) -> None:
    container.extend(widgets)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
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


class _Subscription:
    """A callback's connections to some signals, which end together."""

    def __init__(self, emitters: Sequence[Any], callback: Callable[..., Any]) -> None:
        self._emitters, self._callback = emitters, callback
        for emitter in emitters:
            emitter.connect(callback)

    def end(self, *_: Any) -> None:
        for emitter in self._emitters:
            emitter.disconnect(self._callback)


def follow(emitters: Sequence[Any], owner: QWidget, callback: Callable[..., Any]) -> None:
    """Call back at each of these signals, for as long as `owner` exists."""
    subscription = _Subscription(emitters, callback)
    vars(owner).setdefault("_subscriptions", []).append(subscription)
    # Qt holds a method weakly. A closure it would call even once Python has collected it, and crash.
    owner.destroyed.connect(subscription.end)


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setMinimumWidth(370)
    area.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
    return area


class Words(QLabel):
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
        self.setVisible(bool(text) or self.minimumHeight() > 0)
        style = "border-left: 3px solid #ff5252; padding-left: 4px;" if error else ""
        if style != self.styleSheet():
            self.setStyleSheet(style)

    def complain(self, text: str) -> None:
        self.say(text, error=True)


def slot(*parts: Any, lines: int) -> QScrollArea:
    """A place of one height for messages, so that no button moves with them. Long ones scroll."""
    column(content := QWidget(), *parts)
    content.layout().addStretch(1)
    area = scrolling(content)
    area.setMinimumWidth(0)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setFixedHeight(lines * _LINE_HEIGHT + 8)
    return area


def open_widget(viewer: Any, name: str) -> Any:
    """Bring one of the plugin's widgets to the front, in a tab beside the others."""
    dock, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name, tabify=True)
    dock.show()
    dock.raise_()
    return widget


def confirm(parent: QWidget, title: str, question: str) -> bool:
    return bool(QMessageBox.question(parent, title, question) == QMessageBox.StandardButton.Yes)


def ask_where_to_save(parent: QWidget, title: str, name: str, pattern: str) -> Path | None:
    """`pattern` is as in "Tables (*.csv)", whose ending is added to a name that lacks it."""
    chosen, _ = QFileDialog.getSaveFileName(parent, title, name, pattern)
    ending = pattern[pattern.index("*") + 1 : -1]
    if not chosen or chosen.lower().endswith(ending):
        return Path(chosen) if chosen else None
    # The dialog asked about replacing the name as typed, not about this one.
    path = Path(chosen + ending)
    return None if path.exists() and not confirm(parent, title, f"{path.name} exists. Replace it?") else path
