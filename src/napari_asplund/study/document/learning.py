"""Teach the probe from the marks on all of a study's images. The marks are the document; this is derived."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import (
    Mask,
    Progress,
    Refusal,
    Region,
    Setting,
    SettingError,
    Tile,
    box_shape,
    intersection,
    relative,
    window,
)
from ...core.learning import fitted
from ...core.probes import Lesson, Probe, Teaching, patches_of, taught, teaching_of
from ...core.search import learn
from ...io import Raster, in_agreement
from ..contents import Contents, StudyImage
from ..counts import Area, Corrections, Count, Verdict, vouched
from ..examples import LessonSource, Taught, key_of, probe_fingerprint
from ..files import Opener


@dataclass(frozen=True)
class Learnt:
    """What came of learning. Until a study takes it, nothing there has changed."""

    taught: Taught
    #: For each image that taught: its count as it was, the areas that were taken as right, and what that
    #: gave.
    vouched: Mapping[int, tuple[Count, Sequence[Area], Corrections]]
    skipped: Sequence[str]  # the names of corrected images that could not be read
    generation: int  # of the study's teaching, when this began


def teachers(contents: Contents) -> list[StudyImage]:
    """The images whose corrections are of the present probe's objects.

    It refuses if nothing can be learnt.
    """
    probe = contents.probe
    if probe.settings.method == "paper":
        raise SettingError("The paper's metric learns nothing. Change that with ", Setting("method"), ".")
    channels = len(probe.examples[0].patch.pixels)
    images = [
        image
        for image in contents.in_order()
        if image.search is not None
        and image.corrections
        and not probe.lineage.isdisjoint(image.corrections.examples)
        and len(contents.probe_of(image).examples[0].patch.pixels) == channels
    ]
    if not images:
        raise Refusal("There is nothing to learn from yet. Press Mark an area, and correct the count in it.")
    return images


def learn_from(
    contents: Contents, images: Sequence[StudyImage], opener: Opener, generation: int, progress: Progress
) -> Learnt:
    """Only images whose marks have changed are read. Marks that were undone are unlearnt."""
    draft, earlier = contents.probe, contents.probe.taught
    before = [] if earlier is None else list(zip(earlier.sources, earlier.lessons(draft.names), strict=True))
    counts, vouches, skipped = {}, {}, []
    for image in images:
        try:
            count = contents.count(image)
        except Refusal:
            skipped.append(image)
            continue
        areas = _areas_within(count)
        after = vouched(count, areas)
        counts[image.number] = count.but(corrections=after)
        vouches[image.number] = count, areas, after
    sources = {
        number: (number, _key(count, draft.names, draft.example_kinds)) for number, count in counts.items()
    }
    known, rasters = {source for source, _ in before}, {}
    for image in (
        image for image in images if image.number in sources and sources[image.number] not in known
    ):
        progress(0)
        try:
            opener.searched(image)
            rasters[image.number] = partial(opener.searched, image)
        except (Refusal, OSError):
            skipped.append(image)
            del vouches[image.number]

    def still_holds(source: LessonSource | None) -> bool:
        """What came with a probe file, or from an image that cannot be read again, stays."""
        gone = source is None or source[0] not in contents.images
        return (
            gone
            or source in sources.values()
            or any(image.number == source[0] for image in skipped if source)
        )

    kept = [(source, lesson) for source, lesson in before if still_holds(source)]
    if not (kept or rasters):
        raise Refusal(
            f"The corrected image '{skipped[0].name}' is missing or has changed. Find it, or count it again."
        )
    probe = replace(draft, taught=None).build()
    teaching = Teaching(()) if earlier is None else _teaching(earlier.load())
    for done, (number, raster) in enumerate(rasters.items()):
        lessons = tuple(lesson for _, lesson in kept)
        so_far = taught(probe, replace(teaching, lessons=lessons) if lessons or teaching.network else None)
        report = partial(_report_part, progress, done, len(rasters))
        teaching = _teaching(_learn(counts[number], raster(), so_far, draft.example_kinds, report))
        kept = _with_source(kept, teaching.lessons, sources[number])
    if not rasters:
        teaching = fitted(
            probe, [lesson for _, lesson in kept], draft.settings, progress=progress, network=teaching.network
        )
    probe = taught(probe, teaching)
    lineage, order = tuple(sorted(draft.lineage)), tuple(source for source, _ in kept)
    result = Taught(probe_fingerprint(probe), lambda: probe, teaching.estimate, lineage, draft.names, order)
    return Learnt(result, vouches, [image.name for image in skipped], generation)


def _teaching(probe: Probe) -> Teaching:
    teaching = teaching_of(probe)
    assert teaching is not None
    return teaching


def _with_source(
    kept: Sequence[tuple[LessonSource | None, Lesson]], lessons: Sequence[Lesson], source: LessonSource
) -> list[tuple[LessonSource | None, Lesson]]:
    """`learn` adds a lesson, or replaces one that has the same pixels. That one is from `source`."""
    old = {id(lesson): origin for origin, lesson in kept}
    return [(old.get(id(lesson), source), lesson) for lesson in lessons]


def _key(count: Count, names: Sequence[str], kinds: Sequence[str]) -> str:
    """Changes whenever the lesson would."""
    marks = [(mark.place, mark.verdict is Verdict.REJECTED, mark.kind) for mark in count.corrections.marks]
    parts = marks, count.corrections.areas, count.search.fingerprint, [names.index(kind) for kind in kinds]
    return key_of([], repr(parts))[:32]


def _areas_within(count: Count) -> list[Area]:
    """An area on a plane that was not searched has no matches to vouch for."""
    box, positions = Region(count.matches.region.for_search().box), count.geometry.positions
    corners = [(area, positions([area.start, np.subtract(area.stop, 1)])) for area in count.corrections.areas]
    return [area for area, ends in corners if area.learnt or box.contains(ends).all()]


def _learn(count: Count, raster: Raster, probe: Probe, kinds: Sequence[str], progress: Progress) -> Probe:
    geometry, areas = count.geometry, [area for area in count.corrections.areas if area.learnt]
    marked = count.row_marks >= 0
    for area in areas:
        marked |= area.holds(count.places)
    objects = list(zip(count.places[marked].tolist(), count.labels[marked], strict=True))
    # Marks on planes that this search left out still teach.
    elsewhere = set(count.corrections.marks) - set(count.marks)
    objects += [
        (list(mark.place), "" if mark.kind is None or count.matches.named_kinds else count.names[mark.kind])
        for mark in count.corrections.marks
        if mark in elsewhere and mark.verdict is not Verdict.REJECTED
    ]
    # An object of a kind that has lost its examples is no longer wanted.
    objects = [(place, label) for place, label in objects if label in kinds or not label]
    ndim = len(geometry.shape)
    accepted = geometry.positions(np.reshape([place for place, _ in objects], (-1, ndim)))
    points = pd.DataFrame(accepted).add_prefix("axis-").assign(label=[label for _, label in objects])
    wrong = [mark.place for mark in count.corrections.marks if mark.verdict is Verdict.REJECTED]
    rejected = geometry.positions(np.reshape(wrong, (-1, ndim)))
    rejected = rejected[~np.isin(count.keys(rejected), count.keys(accepted))]
    region = _region(count, areas)
    if region is None and not len(accepted) and not len(rejected):
        raise Refusal(
            f"The marks on '{raster.name}' are all of a kind that has no example now. Draw one, or undo them."
        )
    pixels, channels = in_agreement(raster.pixels(), probe)[0], len(patches_of(probe)[0].pixels)
    if len(pixels) == 1 and channels == 3:
        # The examples are grey that was saved as RGB, and the lesson must have their channels.
        pixels = np.broadcast_to(pixels, (3, *pixels.shape[1:]))
    imaging = (
        geometry.imaging if len(pixels) == geometry.channels else replace(geometry.imaging, channel_names=())
    )
    return learn(
        pixels,
        probe,
        points,
        region=region,
        rejected=rejected,
        channel_axis=0,
        progress=progress,
        **vars(imaging),
    )


def _region(count: Count, areas: Sequence[Area]) -> Region | None:
    """Where every object is marked: the areas, less what a masked search left out."""
    if not areas:
        return None
    starts = count.geometry.positions([area.start for area in areas])
    stops = count.geometry.positions([np.subtract(area.stop, 1) for area in areas]) + 1
    boxes = [window(start, stop - start) for start, stop in zip(starts, stops, strict=True)]
    around, searched = (
        window(starts.min(axis=0), stops.max(axis=0) - starts.min(axis=0)),
        count.matches.region.for_search(),
    )
    return Region(
        around,
        None if len(boxes) == 1 and searched.inside is None else partial(_in_any, boxes, searched.inside),
    )


def _in_any(boxes: list[Tile], searched: Callable[[Tile], Mask] | None, tile: Tile) -> Mask:
    inside = np.zeros(box_shape(tile), bool)
    for part in filter(None, (intersection(box, tile) for box in boxes)):
        inside[relative(part, tile)] = True
    return inside if searched is None else inside & searched(tile)


def _report_part(progress: Progress, done: int, parts: int, share: Any) -> None:
    progress((done + share) / parts)
