"""All that a study holds at one moment.

It never changes, so a worker or the store can take its time with it.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, Self

from ..core.arrays import Refusal, Shape
from ..core.tallying import RegionImage
from ..images import ImageSource, NamedRegions, label_file, read_labels, real_path
from ..io import Geometry, is_same_extent, numbered_colour
from .counts import Corrections, Count, Matches, SearchRecord, SpotPlan, Summary
from .examples import Cutoff, ProbeDraft


class Problem(StrEnum):
    """Why an image's count cannot be taken for that of its file as it is now."""

    MISSING = "missing"
    CHANGED = "changed"
    OBJECTS_CHANGED = "labels changed"
    DAMAGED = "matches unreadable"


@dataclass(frozen=True)
class StudyImage:
    """One image of a study. It holds no pixels."""

    number: int  # never used again for another
    name: str
    source: ImageSource
    rank: int = 0  # its place in the list
    stamp: tuple[int, int] | None = None  # the file's, when its pixels were last seen to be the searched ones
    search: SearchRecord | None = None
    cutoff: Cutoff | None = None  # its own; None follows the study's
    corrections: Corrections = field(default_factory=Corrections)
    set_aside: tuple[Corrections, ...] = ()  # those made for other objects, oldest first
    checked: bool = False  # the user has looked the whole count over, so it is final
    summary: Summary | None = None
    regions: NamedRegions | None = None
    error: str = ""  # why the last search failed
    own_objects: NamedRegions | None = None  # a copy of the Labels layer that gave its objects
    objects_stamp: tuple[int, int] | None = None  # of the file that did, when it last held those

    @property
    def has_manual_work(self) -> bool:
        """Whether it holds anything that no new search would bring back."""
        has_own_regions = self.regions is not None and not self.regions.from_file
        return bool(self.corrections or self.set_aside or self.checked or has_own_regions or self.own_objects)


@dataclass(frozen=True)
class Choices:
    """How files are read and results are written. Most are the flags of those names."""

    axes: str = ""
    series: str = ""
    join: str = ""
    level: int = 0
    csv: str = "comma"
    measure: bool = False
    report: bool = False
    rois: bool = False
    geojson: bool = False
    labels: bool = False
    overlays: bool = False
    pixel_size: float = 0
    grouping: str = ""
    #: The kind whose share the spot check is after; None for the total.
    aim: int | None = None
    #: Each kind's colour, by its number; empty until one has been chosen for it.
    paints: tuple[str, ...] = ()


@dataclass(frozen=True)
class Contents:
    """A study's probe and images, and the questions that can be asked of them."""

    load_matches: Callable[[str], Matches]
    draft: ProbeDraft = field(default_factory=ProbeDraft)
    images: Mapping[int, StudyImage] = field(default_factory=dict)
    #: The probes that images were searched with, by their keys.
    probes: Mapping[str, ProbeDraft] = field(default_factory=dict)
    choices: Choices = field(default_factory=Choices)
    last_seen: int | None = None
    next_number: int = 1
    #: A spot check for each kind of object that the study has been about.
    spot_plans: tuple[SpotPlan, ...] = ()
    #: Where the label images lie, if objects are given.
    objects_folder: Path | None = None
    #: These two are not saved.
    problems: Mapping[int, Problem] = field(default_factory=dict)
    current: int | None = None

    @property
    def probe(self) -> ProbeDraft:
        return self.draft.usable

    @property
    def spot_plan(self) -> SpotPlan | None:
        """The spot check of the objects that are now being counted."""
        return next((p for p in self.spot_plans if not self.probe.lineage.isdisjoint(p.examples)), None)

    @property
    def is_empty(self) -> bool:
        return not (self.images or self.draft.can_count)

    @property
    def has_manual_work(self) -> bool:
        """Whether losing the study would lose the user's own work.

        Whatever deletes or replaces one asks this.
        """
        is_spot_checked = any(plan.areas for plan in self.spot_plans)
        return is_spot_checked or any(image.has_manual_work for image in self.images.values())

    def in_order(self) -> list[StudyImage]:
        return sorted(self.images.values(), key=lambda image: (image.rank, image.number))

    def probe_of(self, image: StudyImage) -> ProbeDraft:
        assert image.search is not None
        return self.probes[image.search.probe]

    def is_on_scale(self, image: StudyImage) -> bool:
        """Whether the image's scores mean what the present probe's would."""
        return image.search is not None and self.probe_of(image).scale_key == self.probe.scale_key

    def cutoff_of(self, image: StudyImage) -> Cutoff:
        if image.checked and image.cutoff is not None:
            return image.cutoff
        shared = self.probe.cutoff
        if image.cutoff is None and self.is_on_scale(image):
            return shared
        return Cutoff((image.cutoff or Cutoff()).threshold, shared.limit)

    def count(self, image: StudyImage) -> Count:
        """This may read the study's file."""
        assert image.search is not None
        matches = self.load_matches(image.search.matches)
        return Count(
            image.search,
            matches,
            image.corrections,
            self.cutoff_of(image),
            self.draft.names,
            self.choices.pixel_size,
        )

    def summary(self, image: StudyImage) -> Summary | None:
        """None if the image has no count, or if that has to be added up anew."""
        is_fresh = image.search and image.summary and image.summary.cutoff == self.cutoff_of(image)
        return image.summary if is_fresh else None

    def is_out_of_date(self, image: StudyImage) -> bool:
        """Whether a new search could give another count.

        A checked count is final, while it is of these objects and kinds.
        """
        if image.search is None:
            return False
        if self.problems.get(image.number) in (Problem.CHANGED, Problem.OBJECTS_CHANGED, Problem.DAMAGED):
            return True
        if image.checked:
            then, now = self.probe_of(image), self.probe
            has_other_kinds = (then.palette and then.palette.key) != (now.palette and now.palette.key)
            return now.can_count and (then.lineage.isdisjoint(now.lineage) or has_other_kinds)
        if image.source.path is not None and image.source.level != self.choices.level:
            return True
        summary = self.summary(image)
        return image.search.probe != self.probe.key or (summary is not None and summary.may_be_short)

    def due(self) -> list[StudyImage]:
        """The images that have no count, or one that is out of date."""
        return [image for image in self.in_order() if image.search is None or self.is_out_of_date(image)]

    @property
    def is_first_guess(self) -> bool:
        """Whether the user has not yet answered, marked or checked anything."""
        return (
            not self.probe.is_given
            and self.probe.taught is None
            and not any(i.corrections or i.checked for i in self.images.values())
        )

    def kinds(self) -> list[str]:
        """The probe's, and then any others that a count holds."""
        searched = {image.search.probe for image in self.images.values() if image.search is not None}
        earlier = [self.probes[key].renamed(self.draft.names).kinds for key in sorted(searched)]
        return list(dict.fromkeys(kind for kinds in (self.probe.kinds, *earlier) for kind in kinds))

    def paint(self, kind: str) -> str:
        """A kind keeps its colour while others come and go."""
        names = self.draft.names
        return self.chosen_paint(kind) or numbered_colour(names.index(kind) if kind in names else len(names))

    def chosen_paint(self, kind: str) -> str:
        names, paints = self.draft.names, self.choices.paints
        return paints[names.index(kind)] if kind in names[: len(paints)] else ""

    def objects_file(self, image: StudyImage) -> Path | None:
        """None if its objects came from a layer."""
        if image.own_objects is not None:
            return None
        if self.objects_folder is None:
            raise Refusal(
                "It has no objects. Under Objects, choose its Labels layer, or a folder of label images."
            )
        return label_file(self.objects_folder, image.name, image.source, "objects")

    def label_files(self) -> set[Path]:
        """Those that give the images their objects."""
        files = set()
        for image in self.images.values() if self.objects_folder else ():
            with suppress(Refusal):
                files.add(self.objects_file(image))
        return {real_path(path) for path in files if path}

    def given_objects(self, image: StudyImage, shape: Shape) -> RegionImage:
        """This may read a file."""
        if (path := self.objects_file(image)) is not None:
            return read_labels(path, shape, "objects")
        assert image.own_objects is not None
        return image.own_objects.image(shape)

    def with_images(self, *images: StudyImage) -> Self:
        return replace(self, images={**self.images, **{image.number: image for image in images}})

    def with_problems(self, found: Mapping[int, Problem | None]) -> Self:
        problems = {number: problem for number, problem in {**self.problems, **found}.items() if problem}
        return self if problems == self.problems else replace(self, problems=problems)


def edited(image: StudyImage, **changes: Any) -> StudyImage:
    """For changes that may alter the count, whose summary is then made anew."""
    return replace(image, summary=None, **changes)


def split_corrections(
    image: StudyImage, probe: ProbeDraft, geometry: Geometry, fingerprint: str = ""
) -> tuple[Corrections, tuple[Corrections, ...]]:
    """The corrections that hold for a search with this probe, and those that are set aside.

    Corrections belong to what was being counted: they need one of its examples, and the same picture.
    """

    def holds(corrections: Corrections) -> bool:
        related = not probe.lineage.isdisjoint(corrections.examples)
        same_picture = corrections.picture in ("", fingerprint)
        return related and same_picture and is_same_extent(corrections.extent, geometry.extent)

    if image.corrections and holds(image.corrections):
        return image.corrections, image.set_aside
    aside = [*image.set_aside, *filter(None, [image.corrections])]
    back = next((index for index in reversed(range(len(aside))) if holds(aside[index])), None)
    return Corrections() if back is None else replace(aside.pop(back), picture=""), tuple(aside)
