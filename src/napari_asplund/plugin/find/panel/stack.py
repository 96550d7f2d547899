"""The tab that says which channels, depth, level and region to search."""

from typing import Any

from magicgui.widgets import Container

from ...common.inputs.layouts import VOLUME
from ...common.inputs.search_regions import AS_BEFORE
from ...common.widgets.channels import ChannelPicker
from ...common.widgets.controls import combo, follow, number, on_change, panel, region_choices, show_value
from ..session import Session


class StackPanel(Container):
    """How the chosen layer is read."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._image, self._study, status = session.image, session.study, session.status
        self.picker = ChannelPicker(
            self._image, status, session.lay_out, lambda ticked: self._study.set(use_channels=ticked)
        )
        self.depth = number(
            "Depth",
            "How many planes deep an example is, centred on the plane you drew on.",
            unit=" planes",
            zero="as deep as the object",
            max=999,
        )
        self.region = combo(
            "Within",
            "Look only in the view, inside a layer's shapes, or on the painted part of a Labels layer.",
            lambda _: (
                region_choices(viewer) + ([(AS_BEFORE, AS_BEFORE)] if self._image.region == AS_BEFORE else [])
            ),
        )
        panel(self, [self.picker.channels, self.depth, self.picker.level, self.region])
        self.native.layout().insertWidget(1, self.picker)
        on_change(status, self.depth, lambda depth: session.lay_out(depth=int(depth)))
        on_change(status, self.region, self._image.search_within)
        follow(
            [self._image.changed, session.layers_changed, self._study.probe_changed],
            self.native,
            lambda: self._refresh(),
        )
        self._refresh()

    def _refresh(self) -> None:
        show_value(self.depth, self._image.layout.depth)
        show_value(self.region, self._image.region)
        self.depth.visible = self._image.layout.planes == VOLUME
        self.picker.refresh(self._study.probe.settings.use_channels)
