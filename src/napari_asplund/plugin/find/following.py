"""What Find objects does about the viewer's layers and mouse."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Shapes

from ...io import is_probe_file
from ..common.listener import Change, Follower, Release
from ..common.viewer import transforms
from ..common.viewer.result_layer import image_layers
from ..common.viewer.style import SETUP_KEY
from .own_objects import OwnObjects
from .session import Session
from .spots.checking import SpotChecking
from .study_files import StudyFiles
from .study_images import StudyImages


class FindFollower(Follower):
    """Owns a viewer's session, with its study's files, images and spot check."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.session = session = Session(viewer)
        self.scheduler, self.status = session.scheduler, session.status
        self.images = StudyImages(session)
        self.files = StudyFiles(session, self.images)
        self.objects = OwnObjects(session, self.images)
        self.spots = SpotChecking(session)
        self._study, self._image, self._examples = session.study, session.image, session.examples

    def attend(self, panel: Any) -> None:
        self.files.look_for_earlier_work()
        images = image_layers(self.viewer)
        super().attend(panel)
        active = self.viewer.layers.selection.active
        if active in images and not self._study.examples and not self._examples.homes:
            self._image.turn_to(active)
        if not self.status.text:
            first = "Press Draw" if images else "Open an image, or press Add a folder. Then press Draw"
            self.status.say(f"{first}, and drag a box round one object.")

    def on_new(self, layer: Any) -> None:
        if isinstance(layer, Shapes) and SETUP_KEY in layer.metadata:
            self._set_up(layer, layer.metadata[SETUP_KEY])
        elif isinstance(layer, Image):
            path = Path(layer.source.path or "")
            if path.name.lower().endswith(".probe.tif") and is_probe_file(path):
                # napari's own reader has opened a probe file as a picture.
                self.session.load_probe(path)
                self.session.when_ready(lambda: self._discard(layer))
            else:
                self._image.follow(layer)

    def on_removed(self, layer: Any) -> None:
        self._stop_work_on(layer, "removed")
        self._examples.on_removed(layer)
        self.session.links.drop(layer)
        self._image.on_removed(layer)

    def on_changed(self, layer: Any, change: Change) -> None:
        if change in (Change.EDITED, Change.MOVED):
            self._stop_work_on(layer, "changed")
        if change is Change.EDITED:
            self._image.note_edit(layer)
            self.session.links.note_edit(layer)
            self._examples.on_shapes(layer)
            self.objects.on_edited(layer)
        if change is not Change.EDITING:
            if layer in self._image.inputs:
                self._image.refresh()
            self.session.layer_edited.emit(layer)

    def on_listed(self) -> None:
        # A layer in other units changes those of the world.
        view = self._image.view
        if view is not None and view.layer in self.viewer.layers:
            matrix = transforms.world_matrix(self.viewer, view.layer)
            if not np.allclose(view.matrix, matrix, atol=0):
                self._image.refresh()
        self.session.layers_changed.emit()

    def on_sliders(self) -> None:
        self.session.layers.on_sliders()

    def on_panning(self) -> None:
        self.session.layers.on_panning()

    def on_release(self, release: Release) -> None:
        has_count = self._study.count is not None
        if release.mode != "pan_zoom":
            self._examples.on_release()
        elif release.is_click and has_count and self.session.correcting.by_clicking:
            self.session.correcting.click(release.world)
        elif release.is_click:
            if has_count:
                self.status.say("To add or reject an object with a click, first press Correct by clicking.")
            self.session.clicked.emit(release.world)

    def on_closed(self) -> None:
        """Let another window open the study."""
        self.files.close()

    def _stop_work_on(self, layer: Any, what_happened: str) -> None:
        if self.session.work.is_active and layer in self.session.in_use:
            self.session.cancel(f"Stopped, because '{layer.name}' was {what_happened}.")

    def _discard(self, layer: Any) -> None:
        if layer in self.viewer.layers:
            self.viewer.layers.remove(layer)

    def _set_up(self, shapes: Any, setup: dict[str, Any]) -> None:
        """A sample says how it is meant to be searched. It replaces no example of the user's own."""
        source = self._image.set_up(setup)
        if source is not None and self._examples.are_all_samples:
            self._examples.clear()
            self._study.set(use_channels=None)
            self._examples.adopt(shapes, source)
            self.session.choose_model(setup["model"])
