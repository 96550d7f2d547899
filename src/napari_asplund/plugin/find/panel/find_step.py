"""The first step: the image, the examples, and Run."""

from functools import cached_property
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from ....io import PALETTE_ENDING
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
from ..own_objects import OwnObjects
from ..session import Session
from .kind_rows import KindRows
from .more_settings import MoreSettings
from .objects_choice import ObjectsChoice

_FOLDED = {False: "▸ Settings", True: "▾ Settings"}


class FindStep(Container):
    """What to search, and for what."""

    def __init__(self, viewer: Any, session: Session, own: OwnObjects) -> None:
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
        self._own, self.choice, self._folded = own, ObjectsChoice(self.native, session, own), Container()
        panel(self, [self.image, self.choice.objects, self.choice.kinds, self.planes])
        panel(self._folded, [self.model])
        self.join_layers = action(
            status,
            "Use the matching layers as channels",
            "Other layers line up with this one. Searching them together tells more kinds apart.",
            lambda: session.lay_out(channels=LAYERS),
        )
        self.draw = action(status, "Draw", "Drag a box round an object, to give an example.", session.draw)
        self.load = action(
            status,
            "Load…",
            "Use a saved probe with its settings, or any cropped picture; or name the objects by a palette.",
            self._ask_to_load,
        )
        self.kinds = KindRows(session)
        self.unfold = action(
            status, _FOLDED[False], "What varies, edges, channels, turns and sizes.", self._unfold
        )
        self.run = action(
            status, "Run", "Find the objects that look like the examples.", session.run, main=True
        )
        self._lay_out()

        on_change(status, self.image, image.choose)
        on_change(status, self.model, session.choose_model)
        on_change(status, self.planes, lambda planes: session.lay_out(planes=planes))
        signals = [
            image.changed,
            session.layers_changed,
            session.study.probe_changed,
            session.study.count_changed,
        ]
        follow(signals, self.native, lambda: self._refresh())
        self._refresh()

    def _lay_out(self) -> None:
        self._buttons = line(self.draw, self.kinds.add, self.load, self.unfold, self.run, stretching=self.run)
        self.native.layout().insertWidget(0, heading("1  Find"))
        column(self.native, self.join_layers, self.kinds, self._buttons, self._folded)
        self._folded.visible = False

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
        self.choice.refresh()
        draft = self._session.study.probe
        self.choice.kinds.visible = draft.is_given or draft.palette is not None
        for part in (self.draw.native, self.kinds.add, self.load.native, self.kinds):
            part.setVisible(not draft.is_given)

    def _unfold(self) -> None:
        self.more.setVisible(self.more.isHidden())
        self._folded.visible = not self.more.isHidden()
        self.unfold.text = _FOLDED[not self.more.isHidden()]

    def _ask_to_load(self) -> None:
        pattern = f"Probes, pictures and palettes (*.tif *.tiff *.png *.jpg *.jpeg *.bmp *{PALETTE_ENDING})"
        chosen, _ = QFileDialog.getOpenFileName(
            self.native, "Load", self._session.directory, f"{pattern};;All files (*)"
        )
        if chosen.lower().endswith(PALETTE_ENDING):
            self._own.name_by(Path(chosen))
        elif chosen:
            self._session.load_probe(Path(chosen))
