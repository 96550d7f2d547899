"""A study's images as files and pixels, for a worker.

Nothing here changes the study: it takes what these give.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.arrays import Progress, Refusal
from ..core.tallying import RegionImage
from ..images import FoundImage, ImageSource, KnownImage, SearchRegion, real_path, recognise
from ..io import Raster, list_series
from .contents import Contents, Problem, StudyImage, split_corrections
from .counts import BoundProbe, Count, Measurements, count_image, labels_fingerprint
from .examples import ProbeDraft


class Opener:
    """Gives a study's images their pixels: from a layer where one is open, and otherwise from the file."""

    def __init__(self, layers: Mapping[int, Raster] | None = None) -> None:
        # A plate is one file with thousands of images, and listing those takes a while.
        self._layers, self._lister = layers or {}, lru_cache(2)(list_series)

    def can_open(self, image: StudyImage) -> bool:
        return image.number in self._layers or image.source.path is not None

    def can_read(self, image: StudyImage, problems: Mapping[int, Problem]) -> bool:
        """As far as can be told without reading it."""
        is_there = image.number in self._layers or image.source.stamp() is not None
        return is_there and problems.get(image.number) not in (Problem.CHANGED, Problem.OBJECTS_CHANGED)

    def open(self, image: StudyImage) -> Raster:
        return self._layers.get(image.number) or image.source.open(image.name, self._lister)

    def searched(self, image: StudyImage) -> Raster:
        """The very pixels that the image's matches were found in."""
        raster = self.open(image)
        if image.search is None or raster.fingerprint() != image.search.fingerprint:
            raise Refusal("it has changed since it was counted. Count it again")
        return raster

    def bound(
        self, contents: Contents, image: StudyImage, compute: Mapping[str, Any] | None = None
    ) -> BoundProbe:
        """Those pixels, with the probe or the label image that gave the matches."""
        raster = self.searched(image)
        return BoundProbe(raster, contents.probe_of(image), compute, counted_objects(contents, image))

    def stored_bytes(self, image: StudyImage) -> float:
        """Enough to tell a small image from a large one."""
        if image.number in self._layers:
            return sum(part.nbytes for part in self._layers[image.number].parts())
        return (image.source.stamp() or (0, 0))[0]


def counted_objects(contents: Contents, image: StudyImage) -> RegionImage | None:
    """The very label image that gave the image's objects, if one did."""
    if image.search is None or not image.search.objects:
        return None
    given = contents.given_objects(image, image.search.geometry.shape)
    if labels_fingerprint(given) != image.search.objects:
        raise Refusal("its label image has changed since it was counted. Count it again")
    return given


def objects_stamp(contents: Contents, image: StudyImage) -> tuple[int, int] | None:
    """That of the file that its objects are now given in, if there is one."""
    with suppress(Refusal):
        return ImageSource(contents.objects_file(image)).stamp() if contents.probe.is_given else None
    return None


@dataclass(frozen=True)
class Recount:
    """What came of searching one image of a study: a count, or an error. It holds no pixels."""

    number: int
    probe: ProbeDraft
    count: Count | None = None
    stamp: tuple[int, int] | None = None
    error: str = ""
    level: int | None = None  # of the pyramid, if it may differ from the image's so far
    objects_stamp: tuple[int, int] | None = None


@dataclass(frozen=True)
class Finding:
    """What was found out about `image`, as it then was: its problem, and new values of its fields.

    A new summary says nothing of the file, and so clears no problem.
    """

    image: StudyImage
    problem: Problem | None
    changes: Mapping[str, Any] = field(default_factory=dict)


def recount(
    contents: Contents,
    image: StudyImage,
    raster: Raster,
    region: SearchRegion | None,
    progress: Progress,
    threads: int | None = None,
) -> tuple[Count, BoundProbe]:
    """Search an image with the study's probe. With no `region`, in the same part as before."""
    probe, search = contents.probe, image.search
    if (
        region is None
        and search is not None
        and search.is_partial
        and search.geometry.shape == raster.geometry.shape
    ):
        region = contents.load_matches(search.matches).region
    given = contents.given_objects(image, raster.geometry.shape) if probe.is_given else None
    bound = BoundProbe(raster, probe, {"threads": threads}, given)
    count = count_image(
        bound,
        progress,
        region=region,
        cutoff=contents.cutoff_of(image) if contents.is_on_scale(image) else None,
        corrections=split_corrections(image, probe, raster.geometry)[0],
        pixel_size=contents.choices.pixel_size,
    )
    return count, bound


def check_files(contents: Contents, progress: Progress) -> Iterator[list[Finding]]:
    """Which files are missing or have changed.

    Only a folder, or a file whose size or time differs, is read.
    """
    images, opener = [image for image in contents.in_order() if image.source.path is not None], Opener()
    stamps = {image.number: image.source.stamp() for image in images}
    yield [Finding(image, Problem.MISSING) for image in images if stamps[image.number] is None]
    for done, image in enumerate(images):
        progress(done / len(images))
        stamp, problem = stamps[image.number], contents.problems.get(image.number)
        # A Zarr folder keeps its size and time when its chunks are rewritten.
        may_differ = stamp != image.stamp or (image.source.path is not None and image.source.path.is_dir())
        if stamp is not None and image.search is not None and may_differ:
            try:
                opener.searched(image)
            except Refusal:
                yield [Finding(image, Problem.CHANGED)]
            else:
                yield [Finding(image, None, {"stamp": stamp})]
        elif stamp is not None and problem is Problem.MISSING:
            yield [Finding(image, None)]
    yield from check_objects(contents, progress)


def check_objects(contents: Contents, progress: Progress) -> Iterator[list[Finding]]:
    """Which label images are no longer those that were counted."""
    # The copy of a layer never changes: the window tells when the layer itself does.
    images = [i for i in contents.in_order() if i.search and i.search.objects and i.own_objects is None]
    for done, image in enumerate(images if contents.probe.is_given else ()):
        progress(done / len(images))
        stamp, problem = objects_stamp(contents, image), contents.problems.get(image.number)
        if problem is not Problem.MISSING and (stamp is None or stamp != image.objects_stamp or problem):
            try:
                counted_objects(contents, image)
            except Refusal:
                yield [Finding(image, Problem.OBJECTS_CHANGED)]
            else:
                if problem is Problem.OBJECTS_CHANGED or stamp != image.objects_stamp:
                    yield [
                        Finding(
                            image,
                            None if problem is Problem.OBJECTS_CHANGED else problem,
                            {"objects_stamp": stamp},
                        )
                    ]


def moved_images(
    contents: Contents, found: Sequence[FoundImage], progress: Progress, replaced: Sequence[Path] = ()
) -> dict[FoundImage, int]:
    """Which of these files are images of the study under another path, by their numbers.

    An image may have moved if its file is missing or is another now, or lies in a folder that a copy has
    `replaced`.
    """

    def place_of(source: ImageSource) -> tuple[Path | None, str]:
        return source.named_path, source.series

    def is_rewritten(image: StudyImage) -> bool:
        return image.search is not None and image.source.stamp() != image.stamp

    images = [image for image in contents.in_order() if image.source.path is not None]
    here = {place_of(image.source): image for image in images}
    holders = {
        each: here.get(place_of(replace(each.source(), path=real_path(each.path))))
        for each in found
        if each.path
    }
    new = [each for each, holder in holders.items() if holder is None or is_rewritten(holder)]
    folders, known = {folder.resolve() for folder in replaced}, {}
    for image in images if new else ():
        assert image.source.path is not None
        if image.source.stamp() is None or is_rewritten(image) or image.source.path.parent in folders:
            fingerprint = None if image.search is None else partial(getattr, image.search, "fingerprint")
            known[image.number] = KnownImage(image.source, image.stamp and image.stamp[0], fingerprint)
    moved = recognise(known, new, progress)
    # An image that takes another's place ends that one, which must cost no manual work.
    while blocked := [
        each
        for each in moved
        if (holder := holders[each]) and holder.has_manual_work and holder.number not in moved.values()
    ]:
        moved = {each: number for each, number in moved.items() if each not in blocked}
    return moved


def measure_images(
    contents: Contents, images: Sequence[StudyImage], opener: Opener, progress: Progress
) -> Iterator[tuple[StudyImage, pd.DataFrame | None]]:
    """The numbers of each image's objects, that a gate can be set on. None if it cannot be read."""
    for image in images:
        try:
            bound = opener.bound(contents, image)
            measured = Measurements(bound.completed(contents.count(image)), bound, contents.draft.gating.ring)
            measured.measure(progress)
        except (Refusal, OSError):
            yield image, None
        else:
            yield image, measured.all_columns


def refresh_summaries(contents: Contents, images: Sequence[StudyImage], progress: Progress) -> list[Finding]:
    """Add these images' counts up anew, from their saved matches."""
    findings = []
    for done, image in enumerate(images):
        progress(done / len(images))
        try:
            findings.append(Finding(image, None, {"summary": contents.count(image).summary()}))
        except Refusal:
            findings.append(Finding(image, Problem.DAMAGED))
    return findings
