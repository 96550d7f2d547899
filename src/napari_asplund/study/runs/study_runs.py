"""Work on a study's images, for a worker. Nothing here changes the study: it takes what these give."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from ...core.arrays import Refusal, Setting, SettingError, available_cores
from ...images import FoundImage, Raster, SearchRegion
from ...io import list_series
from ..contents import Contents, Problem, StudyImage, sorted_out
from ..counts import Count, Counted, Progress, count_image
from ..examples import ProbeDraft
from .pool import Pool

_log = logging.getLogger(__name__)


class Opener:
    """Gives a study's images their pixels: from a layer where one is open, and otherwise from the file."""

    def __init__(self, layers: Mapping[int, Raster] | None = None) -> None:
        # A plate is one file with thousands of images, and listing those takes a while.
        self._layers, self._lister = layers or {}, lru_cache(2)(list_series)

    def can_open(self, image: StudyImage) -> bool:
        return image.number in self._layers or image.source.path is not None

    def open(self, image: StudyImage) -> Raster:
        return self._layers.get(image.number) or image.source.open(image.name, self._lister)

    def searched(self, image: StudyImage) -> Raster:
        """The very pixels that the image's matches were found in."""
        raster = self.open(image)
        if image.search is None or raster.fingerprint() != image.search.fingerprint:
            raise Refusal("it has changed since it was counted. Count it again")
        return raster

    def stored_bytes(self, image: StudyImage) -> float:
        """Enough to tell a small image from a large one."""
        if image.number in self._layers:
            return sum(part.nbytes for part in self._layers[image.number].parts())
        return (image.source.stamp() or (0, 0))[0]


@dataclass(frozen=True)
class Recount:
    """What came of searching one image of a study: a count, or an error. It holds no pixels."""

    number: int
    probe: ProbeDraft
    count: Count | None = None
    stamp: tuple[int, int] | None = None
    error: str = ""
    level: int | None = None  # of the pyramid, if it may differ from the image's so far


@dataclass(frozen=True)
class Finding:
    """What was found out about `image`, as it then was: its problem, and new values of its fields.

    A new summary says nothing of the file, and so clears no problem.
    """

    image: StudyImage
    problem: Problem | None
    changes: Mapping[str, Any] = field(default_factory=dict)


def reason(error: Exception, mention: Callable[[Setting], str]) -> str:
    """Why one image failed, for its row. The traceback of a fault of ours goes to the log."""
    if isinstance(error, SettingError):
        return error.worded(mention)
    if isinstance(error, Refusal | OSError | MemoryError):
        return str(error) or type(error).__name__
    _log.error("An image failed through a fault in napari-asplund", exc_info=error)
    return f"napari-asplund itself failed here ({type(error).__name__}: {error}); please report it."


def recount(
    contents: Contents,
    image: StudyImage,
    raster: Raster,
    region: SearchRegion | None,
    progress: Progress,
    threads: int | None = None,
) -> Counted:
    """Search an image with the study's probe. With no `region`, in the same part as before."""
    probe, search = contents.probe, image.search
    if (
        region is None
        and search is not None
        and search.is_partial
        and search.geometry.shape == raster.geometry.shape
    ):
        region = contents.load_matches(search.matches).region
    return count_image(
        raster,
        probe,
        progress,
        region=region,
        cutoff=contents.cutoff_of(image) if contents.is_on_scale(image) else None,
        corrections=sorted_out(image, probe, raster.geometry)[0],
        compute={"threads": threads},
    )


def count_many(
    contents: Contents,
    images: Sequence[StudyImage],
    opener: Opener,
    mention: Callable[[Setting], str],
    progress: Progress,
) -> Iterator[Recount]:
    """Each image's new count, in order. One that fails does not end the others."""

    def work(image: StudyImage, threads: int, report: Progress) -> Recount:
        try:
            stamp, source = image.source.stamp(), image.source
            if source.path is None or source.level == contents.choices.level:
                raster = opener.open(image)
            else:
                source = replace(source, level=contents.choices.level)
                raster = source.open(image.name)
            count = recount(contents, image, raster, None, report, threads).count
            return Recount(image.number, contents.probe, count, stamp, level=source.level)
        except Exception as error:
            return Recount(image.number, contents.probe, error=reason(error, mention))

    # A probe that cannot be made would fail on every image.
    contents.probe.without_cutoff().build()
    pool, done = Pool[StudyImage, Any](available_cores(), opener.stored_bytes), 0
    with closing(pool.results(work, images)) as results:
        for _, result in results:
            done += result is not None
            progress((done + pool.under_way) / len(images))
            if result is not None:
                yield result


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


def moved_images(
    contents: Contents, found: Sequence[FoundImage], progress: Progress
) -> dict[FoundImage, int]:
    """Which of these files are missing images of the study, by their numbers.

    A microscope gives every day's files the same names and sizes, so the pixels must be the same too.
    """
    missing: dict[tuple[str, str], list[StudyImage]] = {}
    for image in contents.in_order():
        if contents.problems.get(image.number) is Problem.MISSING and image.source.path is not None:
            missing.setdefault((image.source.path.name, image.source.series), []).append(image)
    moved, opener = {}, Opener()
    for done, each in enumerate(found):
        progress(done / len(found))
        namesakes = missing.get((each.path.name, each.part), []) if each.path else []
        for image in namesakes:
            with suppress(Refusal, OSError):
                if image.search is not None:
                    opener.searched(replace(image, source=replace(image.source, path=each.path)))
                moved[each] = image.number
                namesakes.remove(image)
                break
    return moved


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
