"""Tell the Asplund map of the viewer's layers, sliders and mouse."""

import weakref
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from napari.layers import Image, Shapes

from ..common.viewer import transforms
from ..common.viewer.events import is_edit, layer_of, until_release
from ..common.viewer.result_layer import image_layers
from ..common.viewer.style import CLICKS_KEY, EXAMPLES_KEY, RESULT_KEY, SETUP_KEY
from ..common.viewer.versions import camera, is_being_drawn
from .live_map import LiveMap

_NOT_A_CLICK = "Drag to draw a shape. To click a colour, press Colours."


class MapFollower:
    """Owns a viewer's `LiveMap`. With no panel open, the map's layers stay as they are."""

    def __init__(self, viewer: Any, is_counted: Callable[[Any], bool]) -> None:
        """`is_counted` tells the layers whose shapes are a study's examples, which are left alone."""
        self._is_counted, self._has_samples_settings = is_counted, False
        self._viewer, self.live = viewer, LiveMap(viewer)
        self._image, self._shapes, self._releasing = (
            self.live.image,
            self.live.shapes,
            self.live.scheduler.task(),
        )
        self._seen: weakref.WeakSet[Any] = weakref.WeakSet()
        viewer.layers.events.connect(self._on_layer_event)
        viewer.mouse_drag_callbacks.append(self._on_mouse)
        for event in (viewer.dims.events.point, viewer.dims.events.order):
            event.connect(self.live.refresh)
        for event in (camera(viewer).events.center, camera(viewer).events.zoom):
            event.connect(self.live.on_panning)

    def attend(self, panel: Any) -> None:
        """A panel has opened. Catch up with the layers."""
        self.live.panels.add(panel)
        active = self._viewer.layers.selection.active
        for layer in [layer for layer in self._viewer.layers if layer not in self._seen]:
            self._on_new(layer)
        if self.live.maps is None and active in image_layers(self._viewer):
            self._image.turn_to(active)
        for layer in reversed(self._viewer.layers):
            if self._could_take(layer) and layer.visible and len(layer.data):
                self._shapes.use(layer)
        self.live.warm_up()
        self.live.refresh()

    def _on_layer_event(self, event: Any) -> None:
        layer, live = layer_of(event), self.live
        if RESULT_KEY in getattr(layer, "metadata", ()):
            return
        with live.status.reporting():
            if event.type == "inserted" and live.panels:
                self._on_new(layer)
            elif event.type == "removed":
                self._on_removed(layer)
            elif isinstance(layer, Image) and (is_edit(event) or event.type in ("name", *transforms.FRAME)):
                if is_edit(event):
                    self._image.note_edit(layer)
                if event.type != "name":
                    self._shapes.forget(layer)
                self._image.refresh()
            elif layer is self._shapes.layer and event.type in ("data", "set_data", *transforms.FRAME):
                live.refresh()
            elif live.panels and is_edit(event) and self._could_take(layer):
                live.choose_shapes(layer)
            if event.type in ("inserted", "removed", "moved", "name"):
                live.changed.emit()

    def _on_new(self, layer: Any) -> None:
        self._seen.add(layer)
        if isinstance(layer, Image) and RESULT_KEY not in layer.metadata:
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
                self._has_samples_settings, layer.mode, layer.selected_data = True, "select", {0}
        elif self._could_take(layer) and layer.visible and len(layer.data):
            self.live.choose_shapes(layer)

    def _could_take(self, layer: Any) -> bool:
        """With no shapes yet, any that the user draws are taken; but not those drawn for another widget."""
        is_free = isinstance(layer, Shapes) and not layer.metadata.keys() & {
            CLICKS_KEY,
            EXAMPLES_KEY,
            SETUP_KEY,
            RESULT_KEY,
        }
        return is_free and self._shapes.layer is None and not self._is_counted(layer)

    def _on_removed(self, layer: Any) -> None:
        self._seen.discard(layer)
        if layer is self._shapes.layer:
            self.live.choose_shapes(None)
        self.live.on_removed(layer)
        self._image.on_removed(layer)

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        button, self.live.is_dragging = getattr(event, "button", 1), True
        before = (
            len(self._shapes.layer.data) - is_being_drawn(self._shapes.layer) if self._shapes.is_own else 0
        )
        is_click = yield from until_release(event)
        self.live.is_dragging = False
        if self.live.panels and button == 1 and viewer.dims.ndisplay == 2:
            # napari is still handling the mouse, and the speck that it makes of a click must not be mapped.
            self.live.updating.cancel()
            self._releasing.later(partial(self._on_release, is_click, event.position, before))

    def _on_release(self, is_click: bool, world: Any, shapes_before: int) -> None:
        layer, live = self._viewer.layers.selection.active, self.live
        mode = getattr(layer, "mode", "pan_zoom")
        live.refresh()
        if layer is self._shapes.layer and self._shapes.is_own and mode in ("add_rectangle", "add_ellipse"):
            if is_click:
                if len(layer.data) > shapes_before:
                    self._shapes.remove(len(layer.data) - 1)
                # After the update, which would say something else.
                live.scheduler.after([live.updating, live.work], lambda: live.status.say(_NOT_A_CLICK))
            elif len(layer.data):
                layer.mode, layer.selected_data = "select", {len(layer.data) - 1}
        elif is_click and not mode.startswith("add"):
            live.select_at(world)
