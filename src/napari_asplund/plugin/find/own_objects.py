"""Take the objects from a Labels layer or from label images, and their kinds from a palette."""

from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from ...images import is_label_image, real_path
from ...study import Finding, Problem, check_objects
from .session import Session
from .study_images import StudyImages


class OwnObjects:
    """Each choice counts at once, since nothing has to be drawn first."""

    def __init__(self, session: Session, images: StudyImages) -> None:
        self._session, self._study, self._images = session, session.study, images
        self._checking = session.scheduler.task()

    def from_layer(self, layer: Any) -> None:
        session = self._session
        session.object_layers.choose(layer, session.image.require_view())
        self._study.give_objects()
        self._mark_changed(session.image.layer)
        session.run()

    def from_folder(self, folder: Path) -> None:
        def go_on() -> None:
            if self._study.contents.images or session.image.view is not None:
                self.count_all()
            elif (folder / "img").is_dir() and (folder / "masks").is_dir():
                # A project of steinbock.
                self._images.add([folder / "img"])
            elif any(map(is_label_image, chain(folder.iterdir(), folder.glob("*/*")))):
                # The images lie beside them.
                self._images.add([folder])
            else:
                session.status.say("Now press Add a folder, and choose that of the images.")

        session = self._session
        session.cancel("")
        session.object_layers.clear()
        session.last_directory = folder
        self._study.give_objects(real_path(folder))
        self.check_files()
        session.scheduler.after([self._checking], go_on)

    def from_examples(self) -> None:
        self._study.use_examples()
        self._session.cancel(
            "Press Run." if self._study.examples else "Press Draw, and drag a box round one object."
        )

    def name_by(self, palette: Path | None) -> None:
        if palette is None:
            self._study.name_by(None)
            self.count_all()
        else:
            self._session.load_palette(palette, self.count_all)

    def count_all(self) -> None:
        session, image = self._session, self._study.image
        if not self._study.probe.can_count:
            return
        if session.image.view is not None and image is None:
            session.run()
        if self._study.contents.images:
            self._images.count_the_rest()

    def check_files(self) -> None:
        """Label images are often rewritten by another program while the study is open."""
        if self._study.probe.is_given:
            self._checking.stream(partial(check_objects, self._study.contents), self._study.take_findings)

    def on_edited(self, layer: Any) -> None:
        for image_layer in self._session.object_layers.images_of(layer) if self._study.probe.is_given else ():
            self._mark_changed(image_layer)

    def _mark_changed(self, image_layer: Any) -> None:
        for image in self._study.contents.images.values():
            if image.search is not None and self._session.links.layer_of(image.number) is image_layer:
                self._study.take_findings([Finding(image, Problem.OBJECTS_CHANGED)])
