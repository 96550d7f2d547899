"""What the Asplund map does about the viewer's layers, sliders and mouse."""

from functools import partial
from typing import Any

from napari.layers import Image, Shapes

from ..common.inputs.shape_tracker import ShapeTracker
from ..common.listener import Change, Follower, Release
from ..common.viewer.result_layer import image_layers
from ..common.viewer.style import CLICKS_KEY, EXAMPLES_KEY, RESULT_KEY, SETUP_KEY
from ..common.viewer.versions import is_being_drawn
from .live import LiveMap

_NOT_A_CLICK = "Drag to draw a shape. To click a colour, press Colours."
_OTHERS_KEYS = {CLICKS_KEY, EXAMPLES_KEY, SETUP_KEY, RESULT_KEY}


class MapFollower(Follower):
    """Owns a viewer's `LiveMap`. With no panel open, the map's layers stay as they are."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.live = live = LiveMap(viewer, self.panels)
        self.scheduler, self.status, self._image, self._shapes = (
            live.scheduler,
            live.status,
            live.image,
            live.shapes,
        )
        self._releasing, self._shapes_before, self._has_samples_settings = live.scheduler.task(), 0, False

    def attend(self, panel: Any) -> None:
        active = self.viewer.layers.selection.active
        super().attend(panel)
        if self.live.maps is None and active in image_layers(self.viewer):
            self._image.turn_to(active)
        for layer in reversed(self.viewer.layers):
            if self._could_take(layer) and layer.visible and len(layer.data):
                self._shapes.use(layer)
        self.live.warm_up()
        self.live.refresh()

    def on_new(self, layer: Any) -> None:
        if isinstance(layer, Image):
            # A sample's shape and settings say nothing of another image.
            if self._shapes.layer is not None and SETUP_KEY in self._shapes.layer.metadata:
                self._shapes.use(None)
            if self._has_samples_settings:
                self._has_samples_settings = False
                self.live.reset()
            self._shapes.source = None
            self._image.follow(layer)
        elif isinstance(layer, Shapes) and (setup := layer.metadata.get(SETUP_KEY)):
            if (source := self._image.set_up(setup)) is not None:
                self._shapes.use(layer, source)
                self.live.reset()
                self.live.set(model=setup["model"], **setup.get("map", {}))
                self.viewer.reset_view()
                self._has_samples_settings, layer.mode, layer.selected_data = True, "select", {0}
        elif self._could_take(layer) and layer.visible and len(layer.data):
            self.live.choose_shapes(layer)

    def on_removed(self, layer: Any) -> None:
        if layer is self._shapes.layer:
            self.live.choose_shapes(None)
        self.live.on_removed(layer)
        self._image.on_removed(layer)

    def on_changed(self, layer: Any, change: Change) -> None:
        if isinstance(layer, Image) and change is not Change.EDITING:
            if change is Change.EDITED:
                self._image.note_edit(layer)
            if change is not Change.RENAMED:
                self._shapes.forget(layer)
            self._image.refresh()
        elif layer is self._shapes.layer:
            if change is Change.MOVED:
                self._shapes.forget(layer)
            self.live.refresh()
        elif self.panels and change is Change.EDITED and self._could_take(layer):
            self.live.choose_shapes(layer)

    def on_listed(self) -> None:
        self.live.changed.emit()

    def on_sliders(self) -> None:
        self.live.refresh()

    def on_panning(self) -> None:
        self.live.on_panning()

    def on_button(self, *, is_down: bool) -> None:
        self.live.is_dragging, layer = is_down, self._shapes.layer
        if is_down:
            self._shapes_before = len(layer.data) - is_being_drawn(layer) if self._shapes.is_own else 0

    def on_release(self, release: Release) -> None:
        # napari is still handling the mouse, and the speck that it makes of a click must not be mapped.
        self.live.updating.cancel()
        self._releasing.later(partial(self._after_release, release))

    def _after_release(self, release: Release) -> None:
        layer, live = self.viewer.layers.selection.active, self.live
        live.refresh()
        if (
            layer is self._shapes.layer
            and self._shapes.is_own
            and release.mode in ("add_rectangle", "add_ellipse")
        ):
            if release.is_click:
                if len(layer.data) > self._shapes_before:
                    self._shapes.remove(len(layer.data) - 1)
                # After the update, which would say something else.
                live.scheduler.after([live.updating, live.work], lambda: live.status.say(_NOT_A_CLICK))
            elif len(layer.data):
                layer.mode, layer.selected_data = "select", {len(layer.data) - 1}
        elif release.is_click and not release.mode.startswith("add"):
            live.select_at(release.world)

    def _could_take(self, layer: Any) -> bool:
        """With no shapes yet, any that the user draws are taken; but not those drawn for another widget."""
        is_free = isinstance(layer, Shapes) and not layer.metadata.keys() & _OTHERS_KEYS
        return is_free and self._shapes.layer is None and not ShapeTracker.follows(layer)
