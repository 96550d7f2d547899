"""Where the objects and their kinds come from."""

from pathlib import Path
from typing import Any

from napari.layers import Labels
from qtpy.QtWidgets import QFileDialog, QWidget

from ....io import PALETTE_ENDING
from ...common.inputs.label_layers import label_images
from ...common.widgets.controls import combo, named, on_change, show_value
from ..own_objects import OwnObjects
from ..session import Session

EXAMPLES, FOLDER, KEPT = "Like my examples", "My own objects: choose a folder…", "My own objects"
AS_NAMED, PALETTE = "As I name them", "From a palette of Colours…"


class ObjectsChoice:
    """Two lists, `objects` and `kinds`. An entry that ends in … asks for a file."""

    def __init__(self, parent: QWidget, session: Session, own: OwnObjects) -> None:
        self._parent, self._session, self._study, self._own = parent, session, session.study, own
        self.objects = combo(
            "Objects",
            "Search for objects, or take those of Cellpose, StarDist or another program: a Labels layer, or "
            "a folder of label images that are named as the images are. Your files are never changed.",
            lambda _: self._sources(),
        )
        self.kinds = combo(
            "Kinds",
            "A palette that you saved in Colours gives each object the class of its mean colour.",
            lambda _: self._namings(),
        )
        on_change(session.status, self.objects, self._choose_objects)
        on_change(session.status, self.kinds, self._choose_kinds)

    def refresh(self) -> None:
        draft, layer = self._study.probe, self._session.object_layers.of(self._session.image.layer)
        show_value(self.objects, (KEPT if layer is None else layer) if draft.is_given else EXAMPLES)
        show_value(self.kinds, AS_NAMED if draft.palette is None else draft.palette.key)

    def _sources(self) -> list[tuple[str, Any]]:
        session, folder, image = self._session, self._study.contents.objects_folder, self._study.image
        layers = [*named(session.viewer, Labels), *label_images(session.viewer, session.image.view)]
        choices = [(EXAMPLES, EXAMPLES), *((f"{KEPT}: {name}", layer) for name, layer in layers)]
        if folder is not None and not (image and image.own_objects):
            choices.append((f"{KEPT}: in {folder.name}", KEPT))
        elif self._study.probe.is_given or (image and image.own_objects):
            choices.append((KEPT, KEPT))
        return [*choices, (FOLDER, FOLDER)]

    def _namings(self) -> list[tuple[str, str]]:
        draft = self._study.probe
        own = [] if draft.palette is None else [(f"By {draft.palette.origin}", draft.palette.key)]
        return [("All one kind" if draft.is_given else AS_NAMED, AS_NAMED), *own, (PALETTE, PALETTE)]

    def _choose_objects(self, source: Any) -> None:
        try:
            if source == EXAMPLES:
                self._own.from_examples()
            elif source == KEPT:
                self._study.give_objects()
                self._own.count_all()
            elif source != FOLDER:
                self._own.from_layer(source)
            elif folder := QFileDialog.getExistingDirectory(
                self._parent, "The folder of label images", self._session.directory
            ):
                self._own.from_folder(Path(folder))
        finally:
            self.refresh()

    def _choose_kinds(self, naming: str) -> None:
        title, pattern = "Open a palette", f"Palettes (*{PALETTE_ENDING})"
        try:
            if naming == AS_NAMED:
                self._own.name_by(None)
            elif path := QFileDialog.getOpenFileName(self._parent, title, self._session.directory, pattern)[
                0
            ]:
                self._own.name_by(Path(path))
        finally:
            self.refresh()
