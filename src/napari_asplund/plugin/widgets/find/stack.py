"""The tab that says which channels, depth, level and region to search."""

from typing import Any

from magicgui.widgets import Container
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from ....core.arrays import Refusal
from ...inputs.layer_image import axis_names, levels_of, shape_of
from ...inputs.layouts import LAYERS, OWN, VOLUME
from ...inputs.search_regions import AS_BEFORE
from ...session import Session
from ..shared.controls import combo, follow, number, on_change, panel, region_choices, show_value, tip


class StackPanel(Container):
    """How the chosen layer is read."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._image, self._study, self._status = session.image, session.study, session.status
        status = session.status
        self.channels = combo(
            "Channels",
            "Where the channels are: in this layer's colours, on one of its sliders, or in several layers.",
            lambda _: self._channel_choices(),
        )
        self.ticks = QListWidget()
        self.ticks.setToolTip(tip("Only the ticked channels are compared."))
        self.ticks.setFixedHeight(66)
        self.depth = number(
            "Depth",
            "How many planes deep an example is, centred on the plane you drew on.",
            unit=" planes",
            zero="as deep as the object",
            max=999,
        )
        self.level = combo(
            "Level",
            "The level of the pyramid to search. A coarser one is faster.",
            lambda _: self._level_choices(),
        )
        self.region = combo(
            "Within",
            "Look only in the view, inside a layer's shapes, or on the painted part of a Labels layer.",
            lambda _: region_choices(viewer) + [(AS_BEFORE, AS_BEFORE)] * (self._image.region == AS_BEFORE),
        )
        panel(self, [self.channels, self.depth, self.level, self.region])
        self.native.layout().insertWidget(1, self.ticks)
        on_change(status, self.channels, lambda channels: session.lay_out(channels=channels))
        on_change(status, self.depth, lambda depth: session.lay_out(depth=int(depth)))
        on_change(status, self.level, lambda level: session.lay_out(level=level))
        on_change(status, self.region, self._image.search_within)
        self.ticks.itemChanged.connect(self._on_tick)
        follow(
            [self._image.changed, session.layers_changed, self._study.probe_changed],
            self.native,
            lambda: self._refresh(),
        )
        self._refresh()

    def _on_tick(self, _: Any) -> None:
        rows = range(self.ticks.count())
        ticked = tuple(
            index for index in rows if self.ticks.item(index).checkState() == Qt.CheckState.Checked
        )
        with self._status.reporting():
            if not ticked:
                self._refresh()
                raise Refusal("At least one channel must stay ticked. Tick another one first.")
            self._study.set(use_channels=None if len(ticked) == len(rows) else ticked)

    def _refresh(self) -> None:
        image, layout = self._image, self._image.layout
        shown = ((self.channels, layout.channels), (self.depth, layout.depth), (self.level, layout.level))
        for control, value in (*shown, (self.region, image.region)):
            show_value(control, value)
        self.depth.visible, self.level.visible = layout.planes == VOLUME, len(self.level.choices) > 1
        names, chosen = (
            () if image.view is None else image.view.geometry.channel_titles,
            self._study.probe.settings.use_channels,
        )
        self.ticks.blockSignals(True)
        if names != tuple(self.ticks.item(index).text() for index in range(self.ticks.count())):
            self.ticks.clear()
            for name in names:
                QListWidgetItem(name, self.ticks)
        for index in range(len(names)):
            ticked = chosen is None or index in chosen
            self.ticks.item(index).setCheckState(Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked)
        self.ticks.blockSignals(False)
        self.ticks.setVisible(len(names) > 1 or chosen is not None)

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
