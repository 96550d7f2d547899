"""Give images the regions that their objects are counted by."""

from typing import Any

from napari.layers import Labels

from ...core.arrays import Progress, Refusal, number_of
from ...images import NamedRegions
from ...study import Measurements, StudyImage
from ..common.inputs.drawing import ask_for_box
from ..common.inputs.drawn_shapes import regions_drawn
from ..common.inputs.label_layers import labels_on
from .session import Session

OUTLINES = "These objects' outlines"


class RegionChoices:
    """The study keeps copies, so the layers that they came from can go."""

    def __init__(self, viewer: Any, session: Session) -> None:
        self._viewer, self._session, self._study = viewer, session, session.study
        self._asking = session.scheduler.task()

    def take(self, source: Any, everywhere: bool) -> None:
        """`source` is OUTLINES, or a Shapes or Labels layer."""

        def work(progress: Progress) -> dict[int, NamedRegions]:
            if source != OUTLINES:
                regions = drawn or NamedRegions.of_labels(data, shape)
                return {i.number: regions for i in images if i.search and i.search.geometry.shape == shape}
            found = {}
            for done, image in enumerate(images):
                try:
                    own, bound = contents.count(image), opener.bound(contents, image)
                except (Refusal, OSError) as error:
                    raise Refusal(f"{image.name} could not be outlined: {error}") from error
                measured = Measurements(own, bound)
                measured.trace(lambda share, done=done: progress((done + share) / len(images)))  # type: ignore[misc]
                found[image.number] = NamedRegions.of_labels(measured.numbered_labels, own.geometry.shape)
            return found

        def keep(found: dict[int, NamedRegions]) -> None:
            self._study.set_regions(found)
            words = [f"Regions are set on {number_of(len(found), 'image')}."]
            if len(found) < len(images):
                words.append(f"{len(images) - len(found)} of another size got none.")
            if source == OUTLINES:
                words.append("Now remove the examples, and draw round the objects to count in them.")
            self._session.status.say(" ".join(words))

        shape, images = self._session.correcting.count.geometry.shape, self.images(everywhere)
        contents, opener = self._study.contents, self._session.links.opener()
        view = self._session.image.require_view()
        data = labels_on(self._viewer, source, view) if isinstance(source, Labels) else None
        drawn = None if source == OUTLINES or data is not None else regions_drawn(self._viewer, source, view)
        self._session.start("Taking the regions…", work, keep)

    def draw(self, name: str) -> None:
        def add(shapes: Any) -> None:
            image = self._study.require_count()[0]
            new = regions_drawn(self._viewer, shapes, self._session.image.require_view())
            old = (
                image.regions
                if image.regions and image.regions.shape == new.shape
                else NamedRegions(new.shape)
            )
            figures, names = (*old.figures, *new.figures), (*old.names, name)
            self._study.set_regions({image.number: NamedRegions(new.shape, figures, names)})
            self._session.status.say(f"Added the region '{name}'. Another of that name would join it.")

        if (regions := self._study.require_count()[0].regions) is not None and regions.labels:
            raise Refusal("This image's regions are a label image. Remove them first.")
        ask_for_box(self._viewer, self._session.image.layer, "Region", self._asking, add)
        self._viewer.layers.selection.active.mode = "add_polygon"
        self._session.status.say("Click round the region, and double-click to close it.")

    def remove(self, everywhere: bool) -> None:
        self._study.set_regions(dict.fromkeys(image.number for image in self.images(everywhere)))

    def images(self, everywhere: bool) -> list[StudyImage]:
        counted_ones = [image for image in self._study.contents.in_order() if image.search]
        return counted_ones if everywhere else [self._study.require_count()[0]]
