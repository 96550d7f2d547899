"""Which of the study's images each open layer is."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Any
from weakref import WeakSet

from ....images import ImageSource
from ....io import Calibration, is_same_extent
from ....study import BoundProbe, Finding, Opener, Problem, Study, StudyImage
from ...common.inputs.chosen_image import ChosenImage
from ...common.inputs.layer_image import LayerImage
from ...common.inputs.search_regions import AS_BEFORE, WHOLE_IMAGE
from ...common.tasks.scheduler import Scheduler


class Links:
    """A layer is known by its file or, with none, by its pixels.

    It joins the study when it is first counted.
    """

    def __init__(self, scheduler: Scheduler, study: Study, image: ChosenImage) -> None:
        self._study, self._image, self.recognising = study, image, scheduler.task()
        self._numbers: dict[Any, int] = {}
        self._scopes: dict[int, Hashable] = {}
        self._inherited: dict[Any, Calibration | None] = {}
        #: The layers whose scale has become their image's calibration.
        self._calibrating: WeakSet[Any] = WeakSet()
        self._asked: Hashable = None
        self._bound: tuple[str, Callable[[], BoundProbe]] | None = None

    def follow(self) -> None:
        """Make the chosen layer's image the study's current one."""
        view, study = self._image.view, self._study
        image = None if view is None else self._image_of(view)
        if view is not None and image is None:
            self._recognise(view)
            image, view = self._image_of(view), self._image.view
        if view is None or image is None:
            study.turn_to(None)
            return
        self._scopes.setdefault(image.number, self._image.scope)
        # Read with other axes, the layer has no place for the old matches.
        fits = image.search is None or is_same_extent(image.search.geometry.extent, view.geometry.extent)
        if fits and view.calibration not in (None, image.source.calibration):
            study.add_layer(image.number, image.name, replace(image.source, calibration=view.calibration))
            self._calibrating.add(view.layer)
        elif fits and view.calibration is None and view.layer in self._calibrating:
            self._calibrating.discard(view.layer)
            study.uncalibrate(image.number, view.geometry)
        study.turn_to(image.number if fits else None)

    def link(self, layer: Any, number: int) -> None:
        self._numbers[layer] = number
        self._scopes.pop(number, None)

    def is_linked(self, layer: Any) -> bool:
        return self._numbers.get(layer) in self._study.contents.images

    def layer_of(self, number: int) -> Any:
        return next((layer for layer, own in self._numbers.items() if own == number), None)

    def drop(self, layer: Any) -> None:
        """The layer is gone. Its image stays in the study."""
        self._inherited.pop(layer, None)
        if self._numbers.pop(layer, None) is not None:
            self._bound = None

    def note_edit(self, layer: Any) -> None:
        """A layer that has been given other pixels is no longer its file's image."""
        image = self._study.contents.images.get(self._numbers.get(layer, 0))
        if image is not None and image.source.path is not None:
            self.drop(layer)

    def clear(self) -> None:
        self._numbers, self._scopes, self._inherited, self._asked, self._bound = {}, {}, {}, None, None

    def enter(self, view: LayerImage, source: ImageSource, scope: Hashable) -> int:
        """The layer has been counted, read as `source` says. Gives its image's number."""
        known = self._image_of(view) or self._with_file(source)
        number = self._study.add_layer(None if known is None else known.number, view.name, source)
        self._numbers[view.layer], self._scopes[number] = number, scope
        if view.calibration is not None:
            self._calibrating.add(view.layer)
        return number

    def image_for(self, view: LayerImage) -> StudyImage:
        """The study's image as this layer now reads it, or else a new one that is not in the study yet."""
        known = self._image.provenance(view)
        source = ImageSource(level=view.level) if known is None else known.source
        calibration = view.calibration or source.calibration or self._inherited.get(view.layer)
        fits = calibration is None or len(calibration.units) == len(view.axes)
        image = self._image_of(view) or StudyImage(0, view.name, source)
        return replace(image, source=replace(source, calibration=calibration if fits else None))

    @property
    def is_stale(self) -> bool:
        """Whether the current count is out of date, by the probe or by how its layer is now read."""
        image = self._study.image
        if image is None or image.search is None or self._image.view is None:
            return False
        return (
            self._study.contents.is_out_of_date(image) or self._scopes.get(image.number) != self._image.scope
        )

    @property
    def has_pixels(self) -> bool:
        """Whether the pixels that the current count was found in can still be had."""
        problem = self._study.contents.problems.get(self._study.contents.current or 0)
        return problem not in (Problem.CHANGED, Problem.OBJECTS_CHANGED)

    def opener(self) -> Opener:
        """With the pixels of those open layers that are still read as their images were."""
        rasters = {}
        for layer, number in self._numbers.items():
            view, image = self._image.view_of(layer), self._study.contents.images.get(number)
            known = self._image.provenance(view)
            # Where the file has changed since it was opened, the layer is no longer that image.
            if (
                image
                and known
                and self.image_for(view).source == image.source
                and image.source.stamp() in (None, known.stamp)
            ):
                rasters[number] = view.raster.calibrated(image.source.calibration)
        return Opener(rasters)

    def bound(self) -> Callable[[], BoundProbe]:
        """For a worker to call: the current image's pixels, with the probe that counted them."""
        image, count = self._study.require_count()
        if self._bound is None or self._bound[0] != count.search.matches:
            self._bound = (
                count.search.matches,
                cache(partial(self.opener().bound, self._study.contents, image)),
            )
        return self._bound[1]

    def keep(self, matches: str, bound: BoundProbe) -> None:
        self._bound = matches, lambda: bound

    def _image_of(self, view: LayerImage) -> StudyImage | None:
        numbers = (self._numbers.get(layer, 0) for layer in view.layers)
        return next(
            (self._study.contents.images[n] for n in numbers if n in self._study.contents.images), None
        )

    def _with_file(self, source: ImageSource) -> StudyImage | None:
        images = self._study.contents.images.values() if source.path else ()
        return next((image for image in images if image.source.identity == source.identity), None)

    def _recognise(self, view: LayerImage) -> None:
        known, contents = self._image.provenance(view), self._study.contents
        if known is None:
            return
        if (image := self._with_file(known.source)) is not None:
            self._adopt(view, image)
            candidates = [image] if image.search and image.stamp != known.stamp else []
        else:
            homeless = (
                i
                for i in contents.images.values()
                if not i.source.path or contents.problems.get(i.number) is Problem.MISSING
            )
            candidates = [i for i in homeless if i.number not in self._numbers.values()]
        candidates = [i for i in candidates if i.search and i.search.geometry.shape == view.geometry.shape]
        asked = self._image.scope, tuple(each.number for each in candidates)
        if not candidates or (asked == self._asked and self.recognising.is_active):
            return

        def take(fingerprint: str) -> None:
            same = next((i for i in candidates if i.search and i.search.fingerprint == fingerprint), None)
            if image is not None:
                self._study.take_findings([Finding(image, None if same else Problem.CHANGED)])
            elif (
                same is not None
                and same.number in self._study.contents.images
                and self._image.layer in view.layers
            ):
                if known.source.path is not None and same.source.path is not None:
                    self._study.relink(same.number, known.source.path)
                self._adopt(view, same)
                self._image.refresh()

        self._asked = asked
        self.recognising.start(lambda _: view.raster.fingerprint(), take)

    def _adopt(self, view: LayerImage, image: StudyImage) -> None:
        self.link(view.layer, image.number)
        self._inherited[view.layer] = None if view.calibration else image.source.calibration
        if view.layer.multiscale and view.level != image.source.level:
            self._image.read_at(image.source.level)
        self.search_as_before(image)

    def search_as_before(self, image: StudyImage) -> None:
        if image.search is not None:
            self._image.region = AS_BEFORE if image.search.is_partial else WHOLE_IMAGE
            self._scopes[image.number] = self._image.scope
