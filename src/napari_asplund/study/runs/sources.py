"""Where an image's objects come from: a search of its file, a new search in a study, or its saved count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from ...batch import ImageJob, Mention, RunOptions, noted_in
from ...core.arrays import Progress, Refusal, Shape, as_region
from ...core.tallying import RegionImage
from ...images import NamedRegions, Raster, read_regions, regions_file
from ..contents import Contents, Problem, StudyImage
from ..counts import RUNNERS_UP, BoundProbe, Count, FinishedSearch, count_image
from ..examples import ProbeDraft
from ..files import Opener, Recount, recount
from .tables import CountLayout


@dataclass(frozen=True)
class Objects:
    """One image's. With no `bound` probe there are no pixels, so they cannot be outlined."""

    count: Count
    bound: BoundProbe | None
    #: What a study is to take of a new search.
    recount: Recount | None = None
    search: FinishedSearch | None = None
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
        stamp, is_kept = job.source.stamp(), self.options.study is not None
        runners_up, with_map = RUNNERS_UP if is_kept else 0, "maps" in job.files
        done = count_image(
            job.open(), self.draft, progress, runners_up=runners_up, with_map=with_map, compute=compute
        )
        return Objects(
            done.count, done.bound, Recount(0, self.draft, done.count, stamp) if is_kept else None, done
        )

    def regions(self, job: ImageJob, shape: Shape) -> tuple[RegionImage | None, Sequence[str]]:
        if self.options.regions is None:
            return None, ()
        return read_regions(regions_file(self.options.regions, job.stem, job.source.path), shape), ()

    def has_regions(self, name: str) -> bool:
        return self.options.regions is not None

    def layout(self, job: ImageJob) -> CountLayout:
        geometry, examples = job.open().geometry, self.draft.examples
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
        if (problem := contents.problems.get(image.number)) in (Problem.MISSING, Problem.CHANGED):
            errors = [f"its file is {problem}; these rows are of the image as it was counted."]
        elif needs_pixels or count.unscored:
            with noted_in(errors, self._mention, "It was not outlined, measured or classed: "):
                bound = BoundProbe(self.raster(job), contents.probe_of(image), compute)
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
        stamp, source = image.source.stamp(), image.source
        if source.path is None or source.level == contents.choices.level:
            raster = self.opener.open(image)
        else:
            source = replace(source, level=contents.choices.level)
            raster = source.open(image.name)
        count = recount(contents, image, raster, None, progress, compute["threads"]).count
        return Objects(count, None, Recount(image.number, contents.probe, count, stamp, level=source.level))

    def regions(self, job: ImageJob, shape: Shape) -> tuple[RegionImage | None, Sequence[str]]:
        """They have no part in a search."""
        return None, ()
