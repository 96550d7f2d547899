"""What each of the user's actions makes of a count's corrections."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Refusal
from ...images import Bitmap
from ...io import Place
from .corrections import REACH, Area, Corrections, Mark, PaintedOutline, Verdict
from .count import Count, nearest

Marks = dict[Place, Mark]


def corrected(count: Count, add: Any = (), reject: Any = (), kind: int | None = None) -> Corrections:
    """The places `add` hold objects, and those in `reject` do not."""
    add, reject = (
        np.rint(np.reshape(places, (-1, len(count.size)))).astype(np.int64) for places in (add, reject)
    )
    if not count.geometry.holds(add).all():
        raise Refusal("That point lies off the image, and was not taken.")
    if not count.was_searched(add).all():
        raise Refusal(
            "That point lies outside the part that was searched, and was not taken. Count that part first."
        )
    marks, gone = _by_place(count), count.rows_at(reject)
    rows = dict(zip(_tuples(count.places[gone]), gone, strict=True))
    for place, reach in zip(_tuples(reject), reaches(count, reject), strict=True):
        _reject(count, marks, Mark(place, Verdict.REJECTED, None, reach), rows.get(place))
    for place, reach in zip(_tuples(add), reaches(count, add, gone), strict=True):
        _add(count, marks, Mark(place, Verdict.ADDED, named_kind(count, kind), reach))
    return replace(count.corrections, marks=tuple(marks.values()))


def answered(count: Count, place: Place, is_object: bool) -> Corrections:
    """The user's answer about one of the candidates."""
    after = corrected(count, add=[place]) if is_object else corrected(count, reject=[place])
    return replace(
        after, marks=tuple(replace(m, is_answer=True) if m.place == place else m for m in after.marks)
    )


def relabelled(count: Count, rows: Collection[int], kind: int) -> Corrections:
    """These objects are of this kind."""
    marks, places = _by_place(count), count.places[list(rows)]
    for row, place, reach in zip(rows, _tuples(places), reaches(count, places), strict=True):
        mark = (
            count.marks[count.row_marks[row]]
            if count.row_marks[row] >= 0
            else Mark(place, Verdict.KEPT, None, reach)
        )
        # Forgetting an area drops what was only vouched for, which must not cost this.
        verdict = Verdict.KEPT if mark.verdict is Verdict.VOUCHED else mark.verdict
        marks[mark.place] = replace(mark, verdict=verdict, kind=kind)
    return replace(count.corrections, marks=tuple(marks.values()))


def with_area(count: Count, start: Any, stop: Any) -> Corrections:
    """The box is cut down to what was searched: only there can every error be corrected."""
    region, factors, plane = count.matches.region, count.geometry.factors, count.matches.plane
    low, high = (
        np.rint(np.multiply(at, factors)) for at in (region.start, np.add(region.start, region.shape))
    )
    start, stop = (np.clip(np.rint(corner), low, high).astype(int) for corner in (start, stop))
    if ((stop - start)[plane] < 1.5 * count.size[plane]).any() or (stop <= start).any():
        raise Refusal("That area has no room for objects. Drag a box round 20 or more of them.")
    area = Area(tuple(start.tolist()), tuple(stop.tolist()))
    return replace(count.corrections, areas=(*count.corrections.areas, area))


def vouched(count: Count, areas: Collection[Area]) -> Corrections:
    """Take these areas as right, so that what counts in them now goes on counting after any search."""
    inside = np.zeros(len(count), bool)
    for area in set(areas) & set(count.corrections.areas):
        inside |= not area.learnt and area.holds(count.places)
    rows = np.flatnonzero(inside & (count.row_marks < 0))
    places = count.places[rows]
    # Answers that have been learnt from must not move the threshold a second time.
    marks = {place: replace(mark, is_answer=False) for place, mark in _by_place(count).items()}
    for place, kind, reach in zip(
        _tuples(places), count.row_kinds[rows].tolist(), reaches(count, places), strict=True
    ):
        marks[place] = Mark(place, Verdict.VOUCHED, named_kind(count, kind), reach)
    now = tuple(replace(area, learnt=area.learnt or area in areas) for area in count.corrections.areas)
    return replace(count.corrections, marks=tuple(marks.values()), areas=now)


def repainted(count: Count, outlines: Mapping[Place, Bitmap | None]) -> Corrections:
    """Each object gets its painted outline, and one that has none left is rejected. A new place is added."""
    objects = {place: nearest(place, count.places, REACH / 2 * count.size) for place in outlines}
    erased = [objects[place] for place, bitmap in outlines.items() if bitmap is None and objects[place]]
    painted = {objects[place] or place: bitmap for place, bitmap in outlines.items() if bitmap is not None}
    new = [place for place in painted if count.row_at(place) is None]
    count = count.but(corrections=corrected(count, new, erased))
    marks = _by_place(count)
    for place, bitmap in painted.items():
        if (row := count.row_at(place)) is None:
            continue
        mark = Mark(place, Verdict.KEPT, None, reaches(count, np.array([place]))[0])
        mark = count.marks[count.row_marks[row]] if count.row_marks[row] >= 0 else mark
        # Forgetting an area drops what was only vouched for, which must not cost a painting.
        verdict = Verdict.KEPT if mark.verdict is Verdict.VOUCHED else mark.verdict
        marks[mark.place] = replace(
            mark, verdict=verdict, outline=PaintedOutline(bitmap, count.geometry.shape)
        )
    return replace(count.corrections, marks=tuple(marks.values()))


def _reject(count: Count, marks: Marks, rejection: Mark, row: int | None) -> None:
    if row is not None and (index := count.row_marks[row]) >= 0:
        mark, claim = count.marks[index], count.claims[index]
        marks.pop(mark.place, None)
        rejection = replace(rejection, outline=mark.outline)
        if 0 <= claim < count.within:
            rejection = replace(rejection, place=tuple(count.candidates[claim].tolist()))
        elif mark.verdict is Verdict.ADDED:
            # Taking a point back says nothing of the place.
            return
    marks[rejection.place] = rejection


def _add(count: Count, marks: Marks, mark: Mark) -> None:
    rejections = np.array([place for place, other in marks.items() if other.verdict is Verdict.REJECTED])
    while len(rejections) and (near := nearest(mark.place, rejections, mark.reach * count.size)):
        mark = replace(mark, outline=marks.pop(near).outline)
        rejections = rejections[(rejections != near).any(axis=1)]
    if (row := count.row_at(mark.place)) is not None and count.row_marks[row] >= 0:
        mark = replace(mark, outline=marks.pop(count.marks[count.row_marks[row]].place, mark).outline)
    if (candidate := count.candidate_at(mark.place)) is not None:
        found_as = int(count.matches.rows["kind"][candidate])
        verdict = Verdict.KEPT if candidate < count.within else Verdict.ADDED
        mark = replace(
            mark, verdict=verdict, kind=named_kind(count, found_as) if mark.kind is None else mark.kind
        )
    marks[mark.place] = mark


def named_kind(count: Count, kind: int | None) -> int | None:
    """A lone unnamed kind may later be split into named ones, so a mark on it commits to none."""
    return None if kind is None or count.kinds == [""] or count.names[kind] not in count.kinds else kind


def reaches(count: Count, places: NDArray[Any], gone: Collection[int] = ()) -> list[float]:
    """How far marks at these places may reach without taking a neighbour that counts for their own."""
    if not len(places) or not len(count):
        return [REACH] * len(places)
    distances, rows = count.tree.query(places / count.size, 3)
    distances[(distances == 0) | np.isin(rows, list(gone))] = np.inf
    return np.minimum(0.6 * distances.min(axis=1), REACH).tolist()


def _by_place(count: Count) -> Marks:
    return {mark.place: mark for mark in count.corrections.marks}


def _tuples(places: NDArray[Any]) -> list[Place]:
    return list(map(tuple, places.tolist()))
