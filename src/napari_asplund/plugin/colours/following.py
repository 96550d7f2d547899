"""Tell Colours of the viewer's layers, sliders and mouse."""

import weakref
from collections.abc import Iterator
from functools import partial
from typing import Any

from napari.layers import Image
from psygnal import Signal

from ..common.inputs.label_layers import could_be_labels
from ..common.inputs.layer_image import LayerImage
from ..common.viewer import transforms
from ..common.viewer.companions import Companions
from ..common.viewer.events import is_edit, layer_of, until_release
from ..common.viewer.result_layer import image_layers
from ..common.viewer.style import RESULT_KEY
from ..common.viewer.versions import camera
from .chosen import CELLS, REGIONS
from .live import LiveColours
from .measuring import ColourNumbers


class ColoursFollower:
    """Owns a viewer's `LiveColours`. With no panel open, its layers stay as they are."""

    #: The mouse has moved to this place in the world.
    hovered = Signal(object)

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer = weakref.proxy(viewer)
        self.live = live = LiveColours(viewer)
        self.numbers, self.scheduler = ColourNumbers(live), live.scheduler
        self._arriving = self.scheduler.task()
        viewer.layers.events.connect(self._on_layer_event)
        viewer.mouse_drag_callbacks.append(self._on_mouse)
        viewer.mouse_move_callbacks.append(self._on_move)
        for event in (viewer.dims.events.point, viewer.dims.events.order):
            event.connect(live.refresh)
        for event in (camera(viewer).events.center, camera(viewer).events.zoom):
            event.connect(live.on_panning)

    def close(self) -> None:
        self.live.close()

    def attend(self, panel: Any) -> None:
        """A panel has opened. Catch up with the layers."""
        live, images = self.live, image_layers(self._viewer)
        live.panels.add(panel)
        if live.image.layer is None and images:
            active = self._viewer.layers.selection.active
            coloured = [
                own for own in images if own.rgb or own.ndim > 2 or own.blending == "additive"
            ] or images
            live.image.follow(active if active in coloured else coloured[-1])
        live.warm_up()
        live.refresh()

    def _on_layer_event(self, event: Any) -> None:
        layer, live = layer_of(event), self.live
        if RESULT_KEY in getattr(layer, "metadata", ()):
            return
        is_changed = is_edit(event) or event.type in transforms.FRAME
        with live.status.reporting():
            if event.type == "inserted" and isinstance(layer, Image) and live.panels:
                # A file's other channels may still be on their way.
                self._arriving.later(partial(self._on_new, layer))
            elif event.type == "removed":
                self._on_removed(layer)
            elif isinstance(layer, Image) and (is_changed or event.type == "name"):
                if is_edit(event):
                    live.image.note_edit(layer)
                live.image.refresh()
            elif is_changed or (event.type == "set_data" and layer in (live.shapes.own, live.shapes.chosen)):
                if layer is live.inputs.layer(REGIONS):
                    self.numbers.forget()
                if layer is live.inputs.layer(CELLS):
                    live.inputs.forget_cells()
                live.refresh()
            if event.type in ("inserted", "removed", "moved", "name"):
                live.changed.emit()

    def _on_new(self, layer: Any) -> None:
        image = self.live.image
        if layer in self._viewer.layers and not self._is_mask(layer, image.view):
            image.follow(layer)

    def _is_mask(self, layer: Any, view: LayerImage | None) -> bool:
        return view is not None and view.geometry.channels > 1 and could_be_labels(self._viewer, layer, view)

    def _on_removed(self, layer: Any) -> None:
        live = self.live
        live.shapes.on_removed(layer)
        live.refresh()
        live.image.on_removed(layer)

    @property
    def _is_in_front(self) -> bool:
        """A panel whose rows are out of sight leaves the mouse to others. Without a window, none is."""
        return any(
            panel.window().isHidden() or not panel.visibleRegion().isEmpty() for panel in self.live.panels
        )

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        live, button = self.live, getattr(event, "button", 1)
        live.is_dragging = True
        try:
            is_click = yield from until_release(event)
        finally:
            live.is_dragging = False
        live.refresh()
        # In any other mode than this, the mouse draws or selects.
        is_free = getattr(viewer.layers.selection.active, "mode", "pan_zoom") == "pan_zoom"
        if is_click and is_free and button == 1 and viewer.dims.ndisplay == 2 and self._is_in_front:
            self.scheduler.call(partial(live.click, event.position))

    def _on_move(self, viewer: Any, event: Any) -> None:
        if self.live.panels and viewer.dims.ndisplay == 2:
            self.hovered.emit(event.position)


follower_of = Companions(ColoursFollower)
