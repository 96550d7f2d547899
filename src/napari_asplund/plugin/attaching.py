"""Give a viewer its session, and keep that in step with the viewer's layers and mouse."""

import weakref
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Shapes

from ..io import is_probe_file
from .common.viewer import transforms
from .common.viewer.companions import Companions
from .common.viewer.events import is_edit, layer_of, until_release
from .common.viewer.result_layer import image_layers
from .common.viewer.style import RESULT_KEY, SETUP_KEY
from .mapping.following import MapFollower
from .session import Session
from .spot_checking import SpotChecking
from .study_files import StudyFiles
from .study_images import StudyImages

_MOVES = transforms.FRAME[:-1]


class Attachment:
    """A viewer's session, with its study's files and images. It listens to the viewer on their behalf."""

    def __init__(self, viewer: Any) -> None:
        self.session = session = Session(viewer)
        self.scheduler = session.scheduler
        self.images = StudyImages(session)
        self.files = StudyFiles(session, self.images)
        self.spots = SpotChecking(session)
        self._viewer, self._study = session.viewer, session.study
        self._image, self._examples = session.image, session.examples
        #: The open panels. With none, new layers and clicks are none of the plugin's business.
        self.panels: weakref.WeakSet[Any] = weakref.WeakSet()
        self._seen: weakref.WeakSet[Any] = weakref.WeakSet()
        viewer.layers.events.connect(self._on_layer_event)
        viewer.mouse_drag_callbacks.append(self._on_mouse)
        self._is_closed = False

    @cached_property
    def map(self) -> MapFollower:
        return MapFollower(self._viewer, lambda shapes: shapes in self._examples.homes)

    def close(self) -> None:
        """Stop all work, and let another window open the study."""
        if not self._is_closed:
            self._is_closed = True
            self.session.scheduler.close()
            if "map" in vars(self):
                self.map.live.close()
            self.files.close()

    def attend(self, panel: Any) -> None:
        """A panel has opened. Catch up with the layers."""
        self.files.look_for_earlier_work()
        self.panels.add(panel)
        images = image_layers(self._viewer)
        for layer in list(self._viewer.layers):
            if layer not in self._seen:
                self._on_new(layer)
        active = self._viewer.layers.selection.active
        if active in images and not self._study.examples and not self._examples.homes:
            self._image.turn_to(active)
        if not self.session.status.text:
            first = "Press Draw" if images else "Open an image, or press Add a folder. Then press Draw"
            self.session.status.say(f"{first}, and drag a box round one object.")

    def _on_layer_event(self, event: Any) -> None:
        if not self._is_closed:
            with self.session.status.reporting():
                self._follow_layers(event)

    def _follow_layers(self, event: Any) -> None:
        layer = layer_of(event)
        if RESULT_KEY in getattr(layer, "metadata", ()):
            return
        edited = is_edit(event)
        if (
            (edited or event.type in ("removed", *_MOVES))
            and self.session.work.is_active
            and layer in self.session.in_use
        ):
            self.session.cancel(
                f"Stopped, because '{layer.name}' was {'removed' if event.type == 'removed' else 'changed'}."
            )
        if event.type == "inserted" and self.panels:
            self._on_new(layer)
        elif event.type == "removed":
            self._on_removed(layer)
        elif edited:
            self._image.note_edit(layer)
            self.session.links.note_edit(layer)
            self._examples.on_shapes(layer)
        if (edited or event.type in ("name", *transforms.FRAME)) and layer in self._image.inputs:
            self._image.refresh()
        # A layer in other units changes those of the world.
        view = self._image.view
        is_listed = (
            event.type in ("inserted", "removed") and view is not None and view.layer in self._viewer.layers
        )
        if (
            is_listed
            and view
            and not np.allclose(view.matrix, transforms.world_matrix(self._viewer, view.layer), atol=0)
        ):
            self._image.refresh()
        if event.type in ("inserted", "removed", "moved", "name"):
            self.session.layers_changed.emit()

    def _on_new(self, layer: Any) -> None:
        self._seen.add(layer)
        if isinstance(layer, Shapes) and SETUP_KEY in layer.metadata:
            self._set_up(layer, layer.metadata[SETUP_KEY])
        elif isinstance(layer, Image) and RESULT_KEY not in layer.metadata:
            if str(layer.source.path).lower().endswith(".probe.tif") and is_probe_file(
                Path(layer.source.path)
            ):
                # napari's own reader has opened a probe file as a picture.
                self.session.load_probe(Path(layer.source.path))
                self.session.when_ready(lambda: self._discard(layer))
            else:
                self._image.follow(layer)

    def _discard(self, layer: Any) -> None:
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _on_removed(self, layer: Any) -> None:
        self._seen.discard(layer)
        self._examples.on_removed(layer)
        self.session.links.drop(layer)
        self._image.on_removed(layer)

    def _set_up(self, shapes: Any, setup: dict[str, Any]) -> None:
        """A sample says how it is meant to be searched. It replaces no example of the user's own."""
        source = self._image.set_up(setup)
        if source is not None and self._examples.are_all_samples:
            self._examples.clear()
            self._study.set(use_channels=None)
            self._examples.adopt(shapes, source)
            self.session.choose_model(setup["model"])

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        button = getattr(event, "button", 1)
        is_click = yield from until_release(event)
        if button != 1 or viewer.dims.ndisplay != 2 or not self.panels:
            return
        # In any other mode than this, the mouse draws or selects.
        if getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom":
            self._examples.on_release()
        elif not is_click:
            return
        elif self.session.correcting.by_clicking and self._study.count is not None:
            with self.session.status.reporting():
                self.session.correcting.click(event.position)
        else:
            if self._study.count is not None:
                self.session.status.say(
                    "To add or reject an object with a click, first press Correct by clicking."
                )
            self.session.clicked.emit(event.position)


attached = Companions(Attachment)


def session_of(viewer: Any) -> Session:
    return attached(viewer).session
