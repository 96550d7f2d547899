"""Add marks to what was marked before, and keep the pixels that they need."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..arrays import (
    Mask,
    Region,
    Tile,
    bounding_box,
    box_shape,
    box_start,
    grown,
    intersection,
    moved,
    relative,
    window,
)
from ..probes import Crop, Lesson

Array = NDArray[Any]

# In object sizes: the side of a stored tile, the context kept round a lone mark, and the features' margin.
_PIECE, _SURROUNDINGS, _MARGIN = 20, 2.5, 3
_MOST_BYTES, _MOST_PIECES = 1 << 26, 64
_ENOUGH_TO_DETECT = 10
#: Marks this near, in objects' sizes, are of the same place.
SAME_PLACE = 0.4


@dataclass(frozen=True)
class Marks:
    """The user's marks on one image: accepted points with their kinds, and rejected points."""

    accepted: Array
    kinds: Array
    rejected: Array
    #: Where every object is among the accepted.
    region: Region | None

    @property
    def places(self) -> Array:
        return np.concatenate([self.accepted, self.rejected])


def with_marks(
    lessons: Sequence[Lesson], image: Any, marks: Marks, size: Array, check_cancelled: Callable[[], Any]
) -> tuple[list[Lesson], int]:
    """The lessons with these marks on the channels-first `image`, and which of them is that image's.

    `size` is an object's, in pixels; 0 on the axes of a stack.
    """
    shape = np.array(image.shape[1:])
    index = next((i for i, lesson in enumerate(lessons) if _is_of(lesson, image)), len(lessons))
    nothing = np.empty((0, len(shape)))
    blank = Lesson(shape, 0.0, 0.5, nothing, np.empty(0, str), nothing)
    old = [*lessons, blank][index]
    accepted, rejected = (_not_replaced(part, marks, size, shape) for part in (old.accepted, old.rejected))
    lesson = replace(
        old,
        accepted=np.concatenate([old.accepted[accepted], marks.accepted]),
        kinds=np.concatenate([old.kinds[accepted], marks.kinds]),
        rejected=np.concatenate([old.rejected[rejected], marks.rejected]),
    )
    lesson = replace(lesson, crops=_crops(image, lesson, marks.region, size, check_cancelled))
    return [*lessons[:index], lesson, *lessons[index + 1 :]], index


def unmarked(lessons: Sequence[Lesson], image: Any, places: Array, size: Array) -> Mask:
    """Which of these places of the channels-first `image` no mark and no marked area speaks of."""
    lesson = next((lesson for lesson in lessons if _is_of(lesson, image)), None)
    if lesson is None:
        return np.ones(len(places), bool)
    marks = np.concatenate([lesson.accepted, lesson.rejected])
    free = KDTree(in_sizes(marks, size)).query(in_sizes(places, size))[0] > SAME_PLACE
    for crop in lesson.crops:
        here = Region(crop.box).contains(places)
        free[here] &= ~crop.known[*(places[here] - crop.origin).T]
    return free


def enough_to_detect(lessons: Sequence[Lesson]) -> bool:
    """Whether enough objects lie in areas where every one is marked. Fewer only move the threshold."""
    count = 0
    for lesson, crop in ((one, crop) for one in lessons for crop in one.crops):
        places = _pixels(lesson.accepted, lesson.shape) - crop.origin
        count += crop.known[*places[((places >= crop.core[0]) & (places < crop.core[1])).all(axis=1)].T].sum()
    return count >= _ENOUGH_TO_DETECT


def with_axes(lesson: Lesson, count: int) -> Lesson:
    """The same lesson, as the first plane on as many leading axes as it lacks."""
    extra = count - len(lesson.shape)

    def padded(rows: Array, value: int = 0) -> Array:
        return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(extra, 0)], constant_values=value)

    def deep(crop: Crop) -> Crop:
        lead, core = (None,) * extra, np.array([padded(crop.core[0]), padded(crop.core[1], 1)])
        return Crop(padded(crop.origin), crop.pixels[:, *lead], crop.known[*lead, ...], core)

    lesson = replace(lesson, accepted=padded(lesson.accepted), rejected=padded(lesson.rejected))
    return replace(lesson, shape=padded(lesson.shape, 1), crops=tuple(map(deep, lesson.crops)))


def in_sizes(places: Array, size: Array) -> Array:
    """Positions in units of the object's size. Stack axes are stretched, so planes are never neighbours."""
    return places / np.where(size > 0, size, 1e-3)


def _is_of(lesson: Lesson, image: Any) -> bool:
    def same(crop: Crop, part: Tile) -> bool:
        return np.array_equal(crop.pixels[:, *part], image[:, *moved(part, crop.origin)], equal_nan=True)

    if tuple(lesson.shape) != image.shape[1:] or not lesson.crops:
        return False
    # Compare a few pixels first, since a lazy image is slow to read.
    first_pixels = window(lesson.crops[0].core[0], np.minimum(np.ptp(lesson.crops[0].core, axis=0), 16))
    wholes = ((crop, relative(crop.box, crop.box)) for crop in lesson.crops)
    return same(lesson.crops[0], first_pixels) and all(itertools.starmap(same, wholes))


def _not_replaced(places: Array, marks: Marks, size: Array, shape: Array) -> Mask:
    """Which old marks the new ones leave alone."""
    kept = KDTree(in_sizes(marks.places, size)).query(in_sizes(places, size))[0] > SAME_PLACE
    if marks.region is not None:
        kept &= ~marks.region.contains(_pixels(places, shape))
    return kept


def _pixels(places: Array, shape: Array) -> Array:
    return np.rint(places).clip(0, shape - 1).astype(np.intp)


def _crops(
    image: Any, lesson: Lesson, region: Region | None, size: Array, check_cancelled: Callable[[], Any]
) -> tuple[Crop, ...]:
    """Cut out the marked tiles, those with most marks first, up to a limit on number and bytes."""
    shape = tuple(lesson.shape.tolist())
    side = np.maximum(np.ceil(_PIECE * size / max((size > 0).sum() - 1, 1)), 1).astype(int)
    places = _pixels(np.concatenate([lesson.accepted, lesson.rejected]), lesson.shape)

    def known(box: Tile) -> Mask:
        mask = np.zeros(box_shape(box), bool)
        for crop in lesson.crops:
            if part := intersection(box, crop.box):
                mask[relative(part, box)] |= crop.known[relative(part, crop.box)]
        if region is not None and (part := intersection(box, region.box)):
            mask[relative(part, box)] |= True if region.inside is None else region.inside(part)
        return mask

    marked, counts = np.unique(places // side, axis=0, return_counts=True)
    boxes = [crop.box for crop in lesson.crops if crop.known.any()] + ([region.box] if region else [])
    ends = ([(part.start, part.stop - 1) for part in box] // side[:, None] for box in boxes)
    spans = (itertools.product(*(range(first, last + 1) for first, last in own)) for own in ends)
    others = sorted(set().union(*spans))
    order = [*map(tuple, marked[np.argsort(-counts, kind="stable")].tolist())]
    order += [others[index] for index in np.random.default_rng(0).permutation(len(others))]
    crops: list[Crop] = []
    for index in dict.fromkeys(order):
        if len(crops) == _MOST_PIECES or sum(crop.pixels.nbytes for crop in crops) > _MOST_BYTES:
            break
        check_cancelled()
        piece = grown(window(index * side, side), 0, shape)
        wanted = known(piece)
        here = places[Region(piece).contains(places)] - box_start(piece)
        for place in here[~wanted[*here.T]]:
            wanted[grown(window(place, [1] * len(shape)), np.ceil(_SURROUNDINGS * size), wanted.shape)] = True
        if core := bounding_box(wanted):
            core = moved(core, box_start(piece))
            box = grown(core, np.ceil(_MARGIN * size), shape)
            core_ends = np.array([(part.start, part.stop) for part in relative(core, box)]).T
            pixels = np.array(image[:, *box], image.dtype.newbyteorder("="))
            crops.append(Crop(np.array(box_start(box)), pixels, known(box), core_ends))
    return tuple(crops)
