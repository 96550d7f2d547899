"""The controls that say where an image's channels are, which of them to use, and at which level."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLineEdit, QListView, QListWidget, QListWidgetItem, QWidget

from ..inputs.chosen_image import ChosenImage
from ..inputs.layer_image import axis_names, levels_of, shape_of
from ..inputs.layouts import LAYERS, OWN
from ..tasks.status import Status
from .controls import button, column, combo, line, on_change, show_value, tip

Ticked = tuple[int, ...] | None

_MANY = 5
_ROW_HEIGHT, _ROW_WIDTH, _MOST_ROWS, _TICK_WIDTH = 20, 320, 6, 30


class ChannelPicker(QWidget):
    """The list of channels to tick. Its owner lays out the two drop-down lists, `channels` and `level`."""

    def __init__(
        self, image: ChosenImage, status: Status, lay_out: Callable[..., None], tick: Callable[[Ticked], None]
    ) -> None:
        super().__init__()
        self._image, self._status, self._tick = image, status, tick
        self._shown: Any = None
        self.channels = combo(
            "Channels",
            "Where the channels are: in this layer's colours, on one of its sliders, or in several layers.",
            lambda _: self._channel_choices(),
        )
        self.level = combo(
            "Level",
            "The level of the pyramid to read. A coarser one is faster.",
            lambda _: self._level_choices(),
        )
        self.ticks, self.filter = QListWidget(), QLineEdit()
        self.ticks.setToolTip(tip("Only the ticked channels are compared."))
        self.ticks.setFlow(QListView.Flow.LeftToRight)
        self.ticks.setWrapping(True)
        self.ticks.setResizeMode(QListView.ResizeMode.Adjust)
        self.ticks.setSelectionMode(QListView.SelectionMode.NoSelection)
        self.filter.setPlaceholderText("Find a channel")
        self.filter.setToolTip("List only the channels that have this in their name.")
        self.all = button("All", "Tick all that are listed.", lambda: self._tick_listed(True))
        self.none = button("None", "Untick all that are listed.", lambda: self._tick_listed(False))
        self._tools = line(self.filter, self.all, self.none, stretching=self.filter)
        column(self, self._tools, self.ticks)
        on_change(status, self.channels, lambda channels: lay_out(channels=channels))
        on_change(status, self.level, lambda level: lay_out(level=level))
        self.ticks.itemChanged.connect(self._on_tick)
        self.filter.textChanged.connect(self._on_filter)

    def refresh(self, ticked: Ticked) -> None:
        image = self._image
        show_value(self.channels, image.layout.channels)
        show_value(self.level, image.layout.level)
        self.level.visible = len(self.level.choices) > 1
        names = () if image.view is None else image.view.geometry.channel_titles
        self.setVisible(len(names) > 1 or ticked is not None)
        # Leave the list alone otherwise, since it may stand empty while the user picks.
        if (names, ticked) == self._shown:
            return
        self._shown = names, ticked
        self.ticks.blockSignals(True)
        if names != tuple(item.text() for item in self._items()):
            self.ticks.clear()
            self.filter.clear()
            for name in names:
                QListWidgetItem(name, self.ticks)
        for index, item in enumerate(self._items()):
            item.setCheckState(_state(ticked is None or index in ticked))
        self.ticks.blockSignals(False)
        width = sum(_TICK_WIDTH + self.ticks.fontMetrics().horizontalAdvance(name) for name in names)
        self.ticks.setFixedHeight(8 + _ROW_HEIGHT * min(width // _ROW_WIDTH + 1, _MOST_ROWS))
        self._tools.setVisible(len(names) >= _MANY)

    def _items(self) -> list[QListWidgetItem]:
        return [self.ticks.item(index) for index in range(self.ticks.count())]

    def _on_filter(self, text: str) -> None:
        for item in self._items():
            item.setHidden(text.casefold() not in item.text().casefold())

    def _tick_listed(self, ticked: bool) -> None:
        self.ticks.blockSignals(True)
        for item in self._items():
            if not item.isHidden():
                item.setCheckState(_state(ticked))
        self.ticks.blockSignals(False)
        self._on_tick()

    def _on_tick(self, _: Any = None) -> None:
        ticked = tuple(at for at, item in enumerate(self._items()) if item.checkState() == _state(True))
        waiting = "Now tick the channels to use. Until then, those from before are used."
        if not ticked:
            self._status.say(waiting)
            return
        if self._status.text == waiting:
            self._status.say("")
        with self._status.reporting():
            self._tick(None if len(ticked) == self.ticks.count() else ticked)

    def _channel_choices(self) -> list[tuple[str, Any]]:
        layer = self._image.layer
        if layer is None or layer.rgb:
            return [("None" if layer is None else "Red, green and blue", OWN)]
        sizes = enumerate(zip(axis_names(layer), shape_of(layer), strict=True), -layer.ndim)
        axes = [(f"Along {name} ({size} long)", axis) for axis, (name, size) in sizes if layer.ndim > 2]
        return [("This layer alone", OWN), *axes, ("Several layers", LAYERS)]

    def _level_choices(self) -> list[tuple[str, int]]:
        layer = self._image.layer
        levels = [] if layer is None else levels_of(layer)
        sizes = (" × ".join(map(str, level.shape[: layer.ndim][-2:])) for level in levels)
        return [(f"{index}: {size}", index) for index, size in enumerate(sizes)] or [("0", 0)]


def _state(ticked: bool) -> Any:
    return Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked
