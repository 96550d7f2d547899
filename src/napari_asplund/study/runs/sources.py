"""Where an image's objects come from: a search of its file, a new search in a study, or its saved count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from ...batch import ImageJob, Mention, RunOptions, noted_in
from ...core.arrays import Compute, Progress, Refusal, Shape, as_region
from ...core.outlines import find_labelled
from ...core.tallying import RegionImage
from ...images import ImageSource, NamedRegions, label_file, read_labels
from ...io import Raster
from ..contents import Contents, Problem, StudyImage
from ..counts import RUNNERS_UP, BoundProbe, Count, count_image
from ..examples import ProbeDraft
from ..files import Opener, Recount, objects_stamp, recount
from .tables import CountLayout


@dataclass(frozen=True)
class Objects:
    """One image's. With no `bound` probe there are no pixels, so they cannot be outlined."""

    count: Count
    bound: BoundProbe | None
    #: What a study is to take of a new search.
    recount: Recount | None = None
    notes: Sequence[str] = ()  # on the probe, which may hold for other images too
    remarks: Sequence[str] = ()  # on how this image was read
    errors: Sequence[str] = ()
    states: Mapping[str, bool] = field(default_factory=dict)


class ObjectSource(Protocol):
    """Its methods run on workers, and raise what is to stand in an image's row."""

    def objects(
        self, job: ImageJob, needs_pixels: bool, compute: dict[str, Any], progress: Progress
    ) -> Objects: ...

    def regions(self, job: ImageJob, shape: Shape) -> tuple[RegionImage | None, Sequence[str]]:
        """With their names, if they have any."""
        ...

    def has_regions(self, name: str) -> bool: ...

    def layout(self, job: ImageJob) -> CountLayout: ...

    def probe(self, name: str) -> ProbeDraft: ...

    def raster(self, job: ImageJob) -> Raster:
        """The pixels that the objects were found in."""
        ...


@dataclass(frozen=True)
class FileSearch:
    """The command's."""

    draft: ProbeDraft
    options: RunOptions

    def objects(
        self, job: ImageJob, needs_pixels: bool, compute: dict[str, Any], progress: Progress
    ) -> Objects:
        stamp, is_kept, options = job.source.stamp(), self.options.study is not None, self.options
        path = options.objects and label_file(options.objects, job.name, job.source, "objects")
        raster, labels_stamp = job.open(), ImageSource(path).stamp()
        given = None if path is None else read_labels(path, raster.geometry.shape, "objects")
        bound = BoundProbe(raster, self.draft, compute, given)
        count = count_image(
            bound,
            progress,
            runners_up=RUNNERS_UP if is_kept else 0,
            with_map="maps" in job.files,
            pixel_size=options.pixel_size or 0,
        )
        kept = Recount(0, self.draft, count, stamp, objects_stamp=labels_stamp) if is_kept else None
        return Objects(count, bound, kept, notes=bound.notes(count), remarks=raster.notes)

    def regions(self, job: ImageJob, shape: Shape) -> tuple[RegionImage | None, Sequence[str]]:
        return None if self.options.regions is None else job.labels(
            self.options.regions, shape, "regions"
        ), ()

    def has_regions(self, name: str) -> bool:
        return self.options.regions is not None

    def layout(self, job: ImageJob) -> CountLayout:
        geometry, examples = job.open().geometry.with_pixel_size(self.options.pixel_size), self.draft.examples
        if self.options.objects is not None:
            given = job.labels(self.options.objects, geometry.shape, "objects")
            usual = find_labelled(given, geometry.frame_axes(False), Compute()).footprint
            return CountLayout(geometry, np.array(usual.shape), as_region(None, geometry.shape))
        axes = max(len(geometry.shape), *(example.patch.mask.ndim for example in examples))
        shape = np.max([example.patch.with_axes(axes).shape for example in examples], axis=0)
        return CountLayout(geometry, shape[-len(geometry.shape) :], as_region(None, geometry.shape))

    def probe(self, name: str) -> ProbeDraft:
        return self.draft

    def raster(self, job: ImageJob) -> Raster:
        return job.open()


class StudyCounts:
    """Export's: the counts as they are, with their corrections.

    Images are read only if their pixels are needed.
    """

    def __init__(self, contents: Contents, opener: Opener, mention: Mention) -> None:
        self.contents, self.opener, self._mention = contents, opener, mention
        self.images = {image.name: image for image in contents.in_order()}

    def jobs(self, images: Sequence[StudyImage]) -> list[ImageJob]:
        return [ImageJob(image.name, image.source, self.opener.stored_bytes(image)) for image in images]

    def objects(
        self, job: ImageJob, needs_pixels: bool, compute: dict[str, Any], progress: Progress
    ) -> Objects:
        contents, image = self.contents, self.images[job.name]
        if image.search is None:
            raise Refusal(image.error or "it has not been counted yet.")
        count, bound, errors = contents.count(image), None, [image.error] if image.error else []
        states = {
            "checked": image.checked,
            "out_of_date": contents.is_out_of_date(replace(image, summary=count.summary())),
        }
        if (problem := contents.problems.get(image.number)) is Problem.OBJECTS_CHANGED:
            errors = [
                "its label image has changed or is missing; these rows are of the objects as they were "
                "counted."
            ]
        elif problem in (Problem.MISSING, Problem.CHANGED):
            errors = [f"its file is {problem}; these rows are of the image as it was counted."]
        elif needs_pixels or count.unscored:
            with noted_in(errors, self._mention, "It was not outlined, measured or classed: "):
                bound = self.opener.bound(contents, image, compute)
                count = bound.completed(count)
        return Objects(count, bound, errors=errors, states=states)

    def regions(self, job: ImageJob, shape: Shape) -> tuple[RegionImage | None, Sequence[str]]:
        regions: NamedRegions | None = self.images[job.name].regions
        return (None, ()) if regions is None else (regions.image(shape), regions.titles)

    def has_regions(self, name: str) -> bool:
        return self.images[name].regions is not None

    def layout(self, job: ImageJob) -> CountLayout:
        return CountLayout.of(self.contents.count(self.images[job.name]))

    def probe(self, name: str) -> ProbeDraft:
        return self.contents.probe_of(self.images[name]).renamed(self.contents.draft.names)

    def raster(self, job: ImageJob) -> Raster:
        return self.opener.searched(self.images[job.name])


class StudySearch(StudyCounts):
    """Count the rest's: each image is searched anew, at the study's level."""

    def objects(
        self, job: ImageJob, needs_pixels: bool, compute: dict[str, Any], progress: Progress
    ) -> Objects:
        contents, image = self.contents, self.images[job.name]
        stamp, source, labels_stamp = image.source.stamp(), image.source, objects_stamp(contents, image)
        if source.path is None or source.level == contents.choices.level:
            raster = self.opener.open(image)
        else:
            source = replace(source, level=contents.choices.level)
            raster = source.open(image.name)
        count = recount(contents, image, raster, None, progress, compute["threads"])[0]
        return Objects(
            count, None, Recount(image.number, contents.probe, count, stamp, "", source.level, labels_stamp)
        )

    def regions(self, job: ImageJob, shape: Shape) -> tuple[RegionImage | None, Sequence[str]]:
        """They have no part in a search."""
        return None, ()
