"""What Colours does about the viewer's layers, sliders and mouse."""

from functools import partial
from typing import Any

from napari.layers import Image
from psygnal import Signal

from ..common.inputs.label_layers import could_be_labels
from ..common.listener import Change, Follower, Release
from ..common.viewer.result_layer import image_layers
from .chosen import CELLS, REGIONS
from .folder_run import FolderRun
from .live import LiveColours
from .measuring import ColourNumbers


class ColoursFollower(Follower):
    """Owns a viewer's `LiveColours`. With no panel open, its layers stay as they are."""

    #: The mouse has moved to this place in the world.
    hovered = Signal(object)

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.live = live = LiveColours(viewer, self.panels)
        self.numbers, self.scheduler, self.status = ColourNumbers(live), live.scheduler, live.status
        self.folder_run = FolderRun(live, self.numbers)
        self._arriving = self.scheduler.task()

    def attend(self, panel: Any) -> None:
        live, images = self.live, image_layers(self.viewer)
        self.panels.add(panel)
        if live.image.layer is None and images:
            active = self.viewer.layers.selection.active
            coloured = [
                own for own in images if own.rgb or own.ndim > 2 or own.blending == "additive"
            ] or images
            live.image.follow(active if active in coloured else coloured[-1])
        live.warm_up()
        live.refresh()

    def on_new(self, layer: Any) -> None:
        if isinstance(layer, Image):
            # A file's other channels may still be on their way.
            self._arriving.later(partial(self._turn_to, layer))

    def _turn_to(self, layer: Any) -> None:
        image, view = self.live.image, self.live.image.view
        if layer in self.viewer.layers and not (
            view is not None and view.geometry.channels > 1 and could_be_labels(self.viewer, layer, view)
        ):
            image.follow(layer)

    def on_removed(self, layer: Any) -> None:
        self.live.shapes.on_removed(layer)
        self.live.refresh()
        self.live.image.on_removed(layer)

    def on_changed(self, layer: Any, change: Change) -> None:
        live = self.live
        if change is Change.EDITING:
            if layer in (live.shapes.own, live.shapes.chosen):
                live.refresh()
        elif isinstance(layer, Image):
            if change is Change.EDITED:
                live.image.note_edit(layer)
            live.image.refresh()
        elif change is not Change.RENAMED:
            if layer is live.inputs.layer(REGIONS):
                self.numbers.forget()
            if layer is live.inputs.layer(CELLS):
                live.inputs.forget_cells()
            live.refresh()

    def on_listed(self) -> None:
        self.live.changed.emit()

    def on_sliders(self) -> None:
        self.live.refresh()

    def on_panning(self) -> None:
        self.live.on_panning()

    def on_button(self, *, is_down: bool) -> None:
        self.live.is_dragging = is_down
        if not is_down:
            self.live.refresh()

    def on_release(self, release: Release) -> None:
        # A panel whose rows are out of sight leaves the mouse to others. Without a window, none is.
        is_in_front = any(own.window().isHidden() or not own.visibleRegion().isEmpty() for own in self.panels)
        if release.is_click and release.mode == "pan_zoom" and is_in_front:
            self.scheduler.call(partial(self.live.click, release.world))

    def on_hover(self, world: Any) -> None:
        self.hovered.emit(world)

    def on_closed(self) -> None:
        self.live.save_at_closing()
