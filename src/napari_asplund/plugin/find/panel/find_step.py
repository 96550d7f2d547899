"""The first step: the image, the examples, and Run."""

from functools import cached_property
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from ...common.inputs.layouts import EVERY_PLANE, LAYERS, THIS_PLANE, VOLUME
from ...common.tasks.wording import MODELS
from ...common.widgets.controls import (
    action,
    column,
    combo,
    follow,
    heading,
    let_the_wheel_scroll,
    line,
    named,
    on_change,
    panel,
    show_value,
)
from ..session import Session
from .kind_rows import KindRows
from .more_settings import MoreSettings

_FOLDED = {False: "▸ Settings", True: "▾ Settings"}


class FindStep(Container):
    """What to search, and for what."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._session, status, image = session, session.status, session.image
        self.image = combo(
            "Image", "The image to search. Each keeps its own count.", lambda _: named(viewer, Image)
        )
        self.model = combo(
            "What varies",
            "The change to ignore. Thickness or stain suits bright-field images. Exposure suits "
            "fluorescence and photographs.",
            MODELS,
        )
        self.planes = combo(
            "Search",
            "The volume counts an object once. Every plane counts it on each plane, as in a time-lapse.",
            [EVERY_PLANE, THIS_PLANE, VOLUME],
        )
        panel(self, [self.image, self.model, self.planes])
        self.join_layers = action(
            status,
            "Use the matching layers as channels",
            "Other layers line up with this one. Searching them together tells more kinds apart.",
            lambda: session.lay_out(channels=LAYERS),
        )
        self.draw = action(status, "Draw", "Drag a box round an object, to give an example.", session.draw)
        self.load = action(
            status, "Load…", "Use a saved probe with its settings, or any cropped picture.", self._ask_to_load
        )
        self.kinds = KindRows(session)
        self.unfold = action(
            status, _FOLDED[False], "Edges, channels, turns and sizes, the method.", self._unfold
        )
        self.run = action(
            status, "Run", "Find the objects that look like the examples.", session.run, main=True
        )
        self._lay_out()

        on_change(status, self.image, image.choose)
        on_change(status, self.model, session.choose_model)
        on_change(status, self.planes, lambda planes: session.lay_out(planes=planes))
        signals = [image.changed, session.layers_changed, session.study.probe_changed]
        follow(signals, self.native, lambda: self._refresh())
        self._refresh()

    def _lay_out(self) -> None:
        self._buttons = line(self.draw, self.kinds.add, self.load, self.unfold, self.run, stretching=self.run)
        self.native.layout().insertWidget(0, heading("1  Find"))
        column(self.native, self.join_layers, self.kinds, self._buttons)

    @cached_property
    def more(self) -> MoreSettings:
        """Made when first asked for, so that the panel opens sooner."""
        more = MoreSettings(self._session.viewer, self._session, self.kinds.rows[0].examples)
        let_the_wheel_scroll(more)
        column(self.native, more)
        more.hide()
        return more

    def _refresh(self) -> None:
        image = self._session.image
        show_value(self.image, image.layer)
        show_value(self.model, self._session.study.probe.settings.model)
        show_value(self.planes, image.layout.planes)
        self.planes.visible = image.layer is not None and image.layout.is_stack(image.layer)
        self.join_layers.visible = image.could_join_layers

    def _unfold(self) -> None:
        self.more.setVisible(self.more.isHidden())
        self.unfold.text = _FOLDED[not self.more.isHidden()]

    def _ask_to_load(self) -> None:
        pattern = "Probes and pictures (*.tif *.tiff *.png *.jpg *.jpeg *.bmp);;All files (*)"
        if chosen := QFileDialog.getOpenFileName(self.native, "Load probe", self._session.directory, pattern)[
            0
        ]:
            self._session.load_probe(Path(chosen))
