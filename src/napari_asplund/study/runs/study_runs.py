"""Work on a study's images, for a worker. Nothing here changes the study: it takes what these give."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from ...core.arrays import Refusal, Setting, SettingError, available_cores
from ...io import list_series
from ..contents import Contents, Problem, StudyImage, sorted_out
from ..counts import Count, Counted, Progress, count_image
from ..examples import ProbeDraft
from ..images import Raster, SearchRegion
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


@dataclass(frozen=True)
class Finding:
    """What was found out about `image`, as it then was: its problem, and new values of its fields."""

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
            stamp = image.source.stamp()
            return Recount(
                image.number,
                contents.probe,
                recount(contents, image, opener.open(image), None, report, threads).count,
                stamp,
            )
        except Exception as error:
            return Recount(image.number, contents.probe, error=reason(error, mention))

    # A probe that cannot be made would fail on every image.
    contents.probe.without_cutoff().build()
    pool, done = Pool(work, available_cores(), opener.stored_bytes), 0
    with closing(pool.results(images)) as results:
        for _, result in results:
            done += result is not None
            progress((done + pool.under_way) / len(images))
            if result is not None:
                yield result


def check_files(contents: Contents, progress: Progress) -> Iterator[list[Finding]]:
    """Which files are missing or have changed. Only one whose size or time differs is read."""
    images, opener = [image for image in contents.in_order() if image.source.path is not None], Opener()
    stamps = {image.number: image.source.stamp() for image in images}
    yield [Finding(image, Problem.MISSING) for image in images if stamps[image.number] is None]
    for done, image in enumerate(images):
        progress(done / len(images))
        stamp, problem = stamps[image.number], contents.problems.get(image.number)
        if stamp is not None and image.search is not None and stamp != image.stamp:
            try:
                opener.searched(image)
            except Refusal:
                yield [Finding(image, Problem.CHANGED)]
            else:
                yield [Finding(image, None, {"stamp": stamp})]
        elif stamp is not None and problem is Problem.MISSING:
            yield [Finding(image, None)]


def refresh_summaries(contents: Contents, images: Sequence[StudyImage], progress: Progress) -> list[Finding]:
    """Add these images' counts up anew, from their saved matches."""
    findings = []
    for done, image in enumerate(images):
        progress(done / len(images))
        try:
            findings.append(
                Finding(
                    image, contents.problems.get(image.number), {"summary": contents.count(image).summary()}
                )
            )
        except Refusal:
            findings.append(Finding(image, Problem.DAMAGED))
    return findings
