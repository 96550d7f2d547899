"""A study's counts and checked areas as a `Survey`.

The found counts are the search's own, without the user's corrections. Those were made where the user chose
to look, and must not pass for how well the rest was counted.
"""

import secrets
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Progress, Refusal, Region, Shape, Tile, box_shape, box_start, intersection, window
from ...core.checking import AreaKey, Frame, Survey, area_for, in_turn
from ..contents import Contents, StudyImage
from ..counts import CheckedArea, Count, Matches, SpotPlan
from ..examples import key_of
from .grouping import groups_of

Array = NDArray[Any]

# In objects' sizes: an area's least and greatest side, and its depth in a volume.
_SIDES, _DEPTH = (3, 30), 3


@dataclass(frozen=True)
class FoundObjects:
    """An image's matches at its threshold, in pixels of the level that was searched."""

    frame: Frame
    positions: Array
    kinds: Array  # indices into the survey's kinds
    size: Array  # an object's; 1 along an axis of separate planes
    pixels: int  # that were searched
    region: str  # a key of their outline


#: Kept from one survey to the next, so that only new counts are read from the study's file.
FrameCache = dict[int, tuple[Hashable, FoundObjects]]


@dataclass(frozen=True)
class AreaToCheck:
    """An area, with its image's count as the user has corrected it."""

    image: StudyImage
    count: Count
    box: Tile
    counted: tuple[int, ...]
    edges: str

    def checked(self, objects: Array | None, kinds: Any = ()) -> CheckedArea:
        return CheckedArea(
            self.image.number,
            self.count.search.fingerprint,
            box_start(self.box),
            tuple(part.stop for part in self.box),
            None if objects is None else tuple(map(tuple, objects.tolist())),
            tuple(map(int, kinds)),
            _key_of(self.count.matches),
            self.counted,
            self.edges,
            any(intersection(box, self.box) for box in _learnt_boxes(self.image)),
        )


def new_plan(contents: Contents, progress: Progress) -> SpotPlan:
    images: list[int] = []
    regions, places, sizes = [], [], []
    for image in (wanted := _counted_images(contents)):
        progress(len(images) / len(wanted))
        with suppress(Refusal):  # Its matches are damaged.
            matches, positions, _ = _matches_of(contents, image)
            # Put the plane last and the depth before it, however the axes lie.
            order = np.lexsort((matches.probe_shape > 1, np.isin(range(positions.shape[1]), matches.plane)))
            regions.append(Region(tuple(matches.region.for_search().box[axis] for axis in order)))
            places.append(positions[:, order])
            sizes.append(np.append(1, matches.probe_shape[order])[-3:])
            images.append(image.number)
    if not images:
        raise Refusal("No image has been counted with these examples yet. Press Run.")
    deep, *across = np.median(sizes, axis=0)
    depth, sides = round(_DEPTH * deep) if deep > 1 else 1, (_SIDES[0] * max(across), _SIDES[1] * max(across))
    side = area_for([region.box for region in regions], places, depth, sides)[-1]
    seed = secrets.randbits(32)
    turns = tuple(images[at] for at in in_turn(regions, list(map(len, places)), seed))
    return SpotPlan(seed, side, depth, turns, tuple(sorted(contents.probe.lineage)))


class StudySurvey:
    """Making one may read every image's matches, so it is for a worker."""

    def __init__(self, contents: Contents, cache: FrameCache, progress: Progress) -> None:
        assert contents.spot_plan is not None
        self.contents, self.plan, self.kinds = contents, contents.spot_plan, contents.kinds()
        self.found: dict[int, FoundObjects] = {}
        for image in (images := _counted_images(contents)):
            progress(len(self.found) / len(images))
            with suppress(Refusal):  # Its matches are damaged.
                self.found[image.number] = self._found_in(image, cache)
        if not self.found:
            raise Refusal("No image has been counted with these examples yet. Press Run.")
        #: The checked areas that are still areas of these very images.
        self.areas = {key: area for area in self.plan.areas if (key := self._key(area))}
        self._checked = {key: self._true_counts(area) for key, area in self.areas.items()}
        self._known = {key: true for number in self.found for key, true in self._known_in(number).items()}
        names = groups_of([contents.images[number].name for number in self.found], contents.choices.grouping)
        self._groups = dict(zip(self.found, names, strict=True))
        self.survey = self._survey(self._checked)

    def upcoming(self) -> list[AreaToCheck]:
        """The next area and the one after it, as far as there are any."""
        survey, keys = self._survey(self._checked), list[AreaKey]()
        while len(keys) < 2 and (key := survey.next_area()) is not None:
            keys.append(key)
            survey.record(key, None)
        return [self.to_check(number, self.found[number].frame.grid.box(at)) for number, at in keys]

    def to_check(self, number: int, box: Tile) -> AreaToCheck:
        image, names = self.contents.images[number], self.contents.draft.names
        counted, edges = tuple(map(names.index, self.kinds)), self.contents.probe.settings.edges
        return AreaToCheck(image, self.contents.count(image), box, counted, edges)

    def kind_indices(self, numbers: Any) -> Array:
        """From kinds by their numbers in the study. One that is no longer counted gets -1."""
        names = self.contents.draft.names
        return np.array([self.kinds.index(name) if name in self.kinds else -1 for name in names])[
            np.array(numbers, int)
        ]

    def _survey(self, checked: dict[AreaKey, Array | None]) -> Survey:
        frames = {number: found.frame for number, found in self.found.items()}
        return Survey(frames, self.plan.order, self._groups, self.plan.seed, checked, self._known)

    def _found_in(self, image: StudyImage, cache: FrameCache) -> FoundObjects:
        assert image.search is not None
        plan, contents = self.plan, self.contents
        how = plan.side, plan.depth, contents.draft.names, tuple(self.kinds)
        key = image.search.matches, contents.cutoff_of(image), image.checked, how
        if cache.get(image.number, (None,))[0] != key:
            matches, positions, numbers = _matches_of(contents, image)
            region, kinds = matches.region.for_search(), self.kind_indices(numbers)
            # An image that was checked whole is one area, and that is known.
            area = box_shape(region.box) if image.checked else _area_on(matches, plan)
            frame = Frame(region, area, positions, kinds, len(self.kinds))
            found = FoundObjects(
                frame, positions, kinds, matches.probe_shape, matches.region.pixel_count(), _key_of(matches)
            )
            cache[image.number] = key, found
        return cache[image.number][1]

    def _key(self, area: CheckedArea) -> AreaKey | None:
        image = self.contents.images.get(area.image)
        if image is None or image.search is None or area.image not in self.found or image.checked:
            return None
        # An area says nothing of a kind that the user was not asked about.
        is_of_these = {self.contents.draft.names[kind] for kind in area.counted} >= set(self.kinds)
        if (
            area.picture != image.search.fingerprint
            or area.edges != self.contents.probe.settings.edges
            or not is_of_these
        ):
            return None
        grid = self.found[area.image].frame.grid
        number = int(grid.numbers(np.array([area.start]))[0])
        is_same = grid.box(number) == area.box and area.region == self.found[area.image].region
        return (area.image, number) if is_same else None

    def _true_counts(self, area: CheckedArea) -> Array | None:
        return None if area.objects is None else self._by_kind(area.kinds)

    def _by_kind(self, numbers: Any) -> Array:
        kinds = self.kind_indices(numbers)
        return np.bincount(kinds[kinds >= 0], minlength=len(self.kinds))

    def _known_in(self, number: int) -> dict[AreaKey, Array]:
        """The areas of an image that was checked whole, and those that the probe has learnt from."""
        image, grid = self.contents.images[number], self.found[number].frame.grid
        learnt = _learnt_boxes(image)
        if not (learnt or image.checked):
            return {}
        count = self.contents.count(image)
        if image.checked:
            return {(number, 0): self._by_kind(count.row_kinds)}
        known, holding = {}, grid.numbers(count.geometry.positions(count.places))
        for box in learnt:
            for at in grid.touching(box):
                part, true = intersection(grid.box(at), box), self._checked.get((number, at))
                if part is not None and true is not None and not self.areas[number, at].was_learnt:
                    known[number, at] = true
                elif part == grid.box(at):
                    known[number, at] = self._by_kind(count.row_kinds[holding == at])
        return known


def _learnt_boxes(image: StudyImage) -> list[Tile]:
    assert image.search is not None
    positions = image.search.geometry.positions
    ends = (positions([a.start, np.subtract(a.stop, 1)]) for a in image.corrections.areas if a.learnt)
    return [window(first, last - first + 1) for first, last in ends]


def _counted_images(contents: Contents) -> list[StudyImage]:
    lineage = contents.probe.lineage
    return [
        i for i in contents.in_order() if i.search and not lineage.isdisjoint(contents.probe_of(i).lineage)
    ]


def _matches_of(contents: Contents, image: StudyImage) -> tuple[Matches, Array, Array]:
    """With the positions and the kinds' numbers of those that pass the cutoff."""
    assert image.search is not None
    matches = contents.load_matches(image.search.matches)
    rows = matches.rows[: matches.within(contents.cutoff_of(image))]
    return matches, image.search.geometry.positions(rows["place"]), rows["kind"]


def _key_of(matches: Matches) -> str:
    """Of the shapes or the paint that the search was held to."""
    region = matches.region
    return key_of([], repr(region))[:32] if region.figures or region.painted else ""


def _area_on(matches: Matches, plan: SpotPlan) -> Shape:
    sides = np.where(matches.probe_shape > 1, plan.depth, 1)
    sides[matches.plane] = plan.side
    return tuple(sides.tolist())
