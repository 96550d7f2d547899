"""One image's count: what the search found, and what the user made of it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from psygnal import Signal

from ...core.arrays import Refusal
from .corrections import REACH, Area, Corrections, History, Mark, Place, Verdict
from .picture import Picture
from .result import RUNNERS_UP, Result
from .tally import Tally

Array = NDArray[Any]

# A click this near to a match, in objects' sizes, is meant for it.
_HIT = 0.18


class Count:
    changed = Signal()

    def __init__(self, result: Result) -> None:
        #: The image as it is now, which may since have been renamed or moved, and the choices for it.
        self.picture: Picture = result.picture
        self.scope: Hashable = result.request.scope
        self.history = History()
        #: Whether the threshold was set for this image alone.
        self.threshold_is_own = False
        self.take(result)

    def take(self, result: Result) -> None:
        """A new search of the same image. The corrections hold."""
        self.result, self._scored = result, dict[Mark, Any]()
        settings = result.request.recipe.settings
        self.threshold, self.limit = settings.threshold, settings.max_matches
        self._update()

    def set_limits(self, threshold: float | None, limit: int | None) -> None:
        """None makes the threshold automatic."""
        if (threshold, limit) != (self.threshold, self.limit):
            self.threshold, self.limit = threshold, limit
            self._update()

    @property
    def corrections(self) -> Corrections:
        return self.history.now

    @property
    def threshold_used(self) -> float:
        if self.threshold is not None:
            return self.threshold
        if self.limit is not None and self.tally.within:
            return float(self.result.scores[self.tally.within - 1])
        return self.result.default_threshold

    @property
    def may_be_short(self) -> bool:
        """Whether the threshold has been raised past all that the search kept."""
        settings = self.result.request.recipe.settings
        spare = len(self.result.table) - self.result.count_within(settings.threshold, settings.max_matches)
        return self.tally.within == len(self.result.table) and spare >= 0.9 * RUNNERS_UP

    def table(self) -> pd.DataFrame:
        """A row for each object that counts: the matches, best first, and then what was added."""
        table = self.picture.in_world(self.tally.rows.drop(columns=["variant", "origin"]))
        return table.assign(origin=self.tally.rows["origin"])

    def doubtful(self, most: int) -> list[int]:
        """The candidates nearest to the threshold that have not been judged, from both sides in turn."""
        unjudged, within = np.flatnonzero(~self.tally.judged), self.tally.within
        # An example found again leaves no doubt.
        inside = unjudged[(unjudged < within) & (self.result.scores[unjudged] > 0)][::-1][:most]
        outside = unjudged[unjudged >= within][:most]
        turns = np.concatenate([np.arange(len(inside)), np.arange(len(outside))])
        return np.concatenate([inside, outside])[np.argsort(turns, kind="stable")][:most].tolist()

    def correct(self, *, add: Any = (), reject: Any = (), label: str | None = None) -> None:
        """Say that the places `add` hold objects, and that those in `reject` do not, in one step."""
        tally, ndim = self.tally, len(self.picture.shape)
        add, reject = (np.rint(np.reshape(places, (-1, ndim))).astype(np.int64) for places in (add, reject))
        if not self.result.picture.holds(add).all():
            raise Refusal(f"That point lies off the image '{self.picture.name}', and was left out.")
        marks = {mark.place: mark for mark in self.corrections.marks}
        rows = dict(
            zip(map(tuple, tally.places[tally.rows_at(reject)].tolist()), tally.rows_at(reject), strict=True)
        )
        for place, reach in zip(map(tuple, reject.tolist()), self._reaches(reject, ()), strict=True):
            self._reject(marks, place, reach, rows.get(place))
        for place, reach in zip(map(tuple, add.tolist()), self._reaches(add, rows.values()), strict=True):
            self._add(marks, Mark(place, Verdict.ADDED, label, reach))
        steps = (("adding", len(add)), ("rejecting", len(reject)))
        what = " and ".join(f"{verb} {number}" for verb, number in steps if number)
        self._do(replace(self.corrections, marks=tuple(marks.values())), what)

    def object_at(self, place: Place, slack: Any = 0) -> Place | None:
        """The object, counted or rejected, that a click at `place` is meant for. It may miss by `slack`."""
        tally, size = self.tally, self.result.size
        # A cell of a volume is seen, and clicked, on any of its planes.
        reach = np.where(
            np.isin(range(len(size)), self.result.plane), np.maximum(_HIT * size, slack), size / 2
        )
        return tally.nearest(place, np.concatenate([tally.places, tally.rejected_places]), reach)

    def toggle(self, place: Place, slack: Any = 0, label: str | None = None) -> tuple[Place, bool]:
        """Reject the object at a clicked place, or else restore or add one. Gives which, and if it counts."""
        near = self.object_at(place, slack)
        if near is not None and self.tally.row_at(near) is not None:
            self.correct(reject=[near])
            return near, False
        self.correct(add=[near or place], label=None if near else label)
        return near or place, True

    def mark_area(self, start: Any, stop: Any) -> Area:
        room = np.rint(np.multiply(self.result.picture.shape, self.result.picture.factors))
        start, stop = (np.clip(np.rint(corner), 0, room).astype(int) for corner in (start, stop))
        plane = self.result.plane
        if ((stop - start)[plane] < 1.5 * self.result.size[plane]).any() or (stop <= start).any():
            raise Refusal("That area has no room for objects. Drag a box round 20 or more of them.")
        area = Area(tuple(start.tolist()), tuple(stop.tolist()))
        self._do(replace(self.corrections, areas=(*self.corrections.areas, area)), "marking an area")
        return area

    def vouch(self) -> None:
        """Take the marked areas as right, so that what counts in them now goes on counting."""
        tally, areas = self.tally, self.corrections.areas
        inside = np.zeros(len(tally), bool)
        for area in areas:
            inside |= not area.checked and area.holds(tally.places)
        rows = np.flatnonzero(inside & (tally.row_marks < 0))
        places, labels = tally.places[rows], tally.rows["label"].to_numpy()[rows]
        vouched = [
            Mark(tuple(place), Verdict.VOUCHED, label, reach)
            for place, label, reach in zip(places.tolist(), labels, self._reaches(places, ()), strict=True)
        ]
        checked = tuple(replace(area, checked=True) for area in areas)
        self._do(Corrections((*self.corrections.marks, *vouched), checked), "taking the areas as right")

    def forget_areas(self) -> None:
        marks = tuple(mark for mark in self.corrections.marks if mark.verdict is not Verdict.VOUCHED)
        self._do(Corrections(marks), "removing the areas")

    def undo(self) -> str | None:
        """Gives what was undone, if anything."""
        what = self.history.undo()
        self._update()
        return what

    def redo(self) -> str | None:
        what = self.history.redo()
        self._update()
        return what

    def take_scores(self, result: Result, marks: Sequence[Mark], rows: pd.DataFrame) -> None:
        """The rows that `result.rows_at` gave for `tally.unscored`."""
        if result is self.result:
            self._scored |= dict(zip(marks, rows.to_dict("records"), strict=True))
            self._update()

    def _reject(self, marks: dict[Place, Mark], place: Place, reach: float, row: int | None) -> None:
        tally = self.tally
        if row is not None and (index := tally.row_marks[row]) >= 0:
            mark, claim = marks.pop(self.corrections.marks[index].place), tally.claims[index]
            if 0 <= claim < tally.within:
                place = tuple(self.result.places[claim].tolist())
            elif mark.verdict is Verdict.ADDED:
                # Taking a point back says nothing of the place.
                return
        marks[place] = Mark(place, Verdict.REJECTED, None, reach)

    def _add(self, marks: dict[Place, Mark], mark: Mark) -> None:
        tally, result = self.tally, self.result
        rejections = np.array([place for place, m in marks.items() if m.verdict is Verdict.REJECTED])
        while len(rejections) and (near := tally.nearest(mark.place, rejections, mark.reach * result.size)):
            del marks[near]
            rejections = rejections[(rejections != near).any(axis=1)]
        for candidate in result.candidate_at(mark.place).index:
            if tally.owners[candidate] >= 0 and tally.row_at(mark.place) is not None:
                marks.pop(self.corrections.marks[tally.owners[candidate]].place, None)
            verdict = Verdict.KEPT if candidate < tally.within else Verdict.ADDED
            mark = replace(mark, verdict=verdict, label=mark.label or result.table.at[candidate, "label"])
        marks[mark.place] = mark

    def _reaches(self, places: Array, gone: Any) -> list[float]:
        """How far marks at these places may reach without taking a neighbour that counts for their own."""
        if not len(places) or not len(self.tally):
            return [REACH] * len(places)
        distances, rows = self.tally.tree.query(places / self.result.size, 3)
        distances[(distances == 0) | np.isin(rows, list(gone))] = np.inf
        return np.minimum(0.6 * distances.min(axis=1), REACH).tolist()

    def _do(self, corrections: Corrections, what: str) -> None:
        self.history.do(corrections, what)
        self._update()

    def _update(self) -> None:
        within = self.result.count_within(self.threshold, self.limit)
        self.tally = Tally(self.result, self.corrections, within, self._scored)
        self.changed.emit()
