"""Corrections made on the canvas: by a click, with napari's point tools, or by marking an area."""

from typing import Any

import numpy as np
from psygnal import Signal

from ..core.arrays import Refusal
from ..study import Count, Study
from . import geometry
from .count_layers import CountLayers
from .drawing import ask_for_box, stop_asking
from .sources import Source, source_of
from .status import Status
from .worker import Later, Runner

_SLACK = 7  # pixels of the screen by which a click may miss a point


class Correcting:
    changed = Signal()

    def __init__(self, viewer: Any, owner: Any, study: Study, layers: CountLayers, status: Status) -> None:
        self._viewer, self._study, self._layers, self._status = viewer, study, layers, status
        self.by_clicking = False
        #: The kind of the objects that are added; None for whichever fits best.
        self.kind: str | None = None
        self._points: Any = None
        self.read_points, self.scoring = Later(owner, self._read_points), Runner(owner)
        self.scoring.failed.connect(status.complain)
        study.count_changed.connect(self._score)
        layers.points_drawn.connect(self._watch_points)

    @property
    def count(self) -> Count:
        if self._study.count is None:
            raise Refusal("This image has not been counted yet. Press Run.")
        return self._study.count

    def set_clicking(self, on: bool) -> None:
        if on != self.by_clicking and (outlines := self._layers.outlines.layer) is not None:
            # In a crowd, the boxes hide the objects that were missed.
            outlines.opacity = 0.3 if on else 1
        self.by_clicking = on
        if on:
            stop_asking(self._viewer)
            self._viewer.dims.ndisplay = 2
            if (points := self._layers.points.layer) is not None:
                self._viewer.layers.selection.active = points
                points.mode, points.visible = "pan_zoom", True
        self.changed.emit()

    def click(self, world: Any) -> None:
        count, source = self.count, self._source
        place = np.rint(source.to_places(np.array([world]), self._viewer.dims.point)[0]).astype(int)
        if source.holds(place):
            slack = _SLACK * self._layers.screen_pixel(count)
            place, counts = count.toggle(tuple(place.tolist()), slack, self.kind)
            self._status.say(f"{'Added' if counts else 'Rejected'} the object at {source.spoken(place)}.")

    def undo(self) -> None:
        what = self.count.undo()
        self._status.say(f"Undid {what}." if what else "There is no correction to undo.")

    def redo(self) -> None:
        what = self.count.redo()
        self._status.say(f"Redid {what}." if what else "There is no correction to redo.")

    def ask_for_area(self) -> None:
        ask_for_box(self._viewer, self._source.layer, "Area", self._take_area)
        self._status.say("Drag a box round a typical part of the image, with 20 or more objects in it.")

    @property
    def _source(self) -> Source:
        return source_of(self.count)

    def _take_area(self, shapes: Any) -> None:
        with self._status.reporting():
            count, world = (
                self.count,
                geometry.applied(geometry.world_matrix(self._viewer, shapes), shapes.data[0]),
            )
            corners = self._source.to_places(world, self._viewer.dims.point)
            # In a volume, objects are seen from as far away as they are deep.
            depth = np.where(np.ptp(corners, axis=0) < 0.5, count.result.size // 2, 0)
            count.mark_area(
                np.ceil(corners.min(axis=0) - depth - 1e-6), np.floor(corners.max(axis=0) + depth + 1e-6) + 1
            )
            self.set_clicking(True)
            self._status.say(
                "In the orange box, click each missed object and each wrong match. Then press Learn."
            )

    def _watch_points(self) -> None:
        points = self._layers.points.layer
        if points is self._points:
            return
        self._points = points
        points.events.data.connect(self._on_points)
        points.events.set_data.connect(self._on_points)
        points.selected_data.events.items_changed.connect(self._on_selected, max_args=0)
        keys = {"Control-Z": self.undo, "Control-Shift-Z": self.redo, "Control-Y": self.redo}
        for key, action in keys.items():
            points.bind_key(key, lambda _, action=action: self._reported(action), overwrite=True)

    def _reported(self, action: Any) -> None:
        with self._status.reporting():
            action()

    def _on_points(self, event: Any) -> None:
        slot, shown = self._layers.points, self._layers.shown
        if slot.updating or event.source is not slot.layer:
            return
        # Pasting announces no change of data.
        pasted = event.type == "set_data" and shown is not None and len(slot.layer.data) != len(shown)
        if pasted or getattr(event, "action", None) in ("added", "removed", "changed"):
            self.read_points()

    def _read_points(self) -> None:
        points, shown, count = self._layers.points.layer, self._layers.shown, self._study.count
        if points is None:
            return
        with self._status.reporting():
            # Whatever is refused must leave the canvas too.
            self._layers.refresh()
            places = np.rint(points.data[:, self._source.axes]).astype(np.int64)
            if count is None or shown is None or shown.result is not count.result:
                return
            inside = count.picture.holds(places)
            now, before = shown.keys(places[inside]), shown.keys(shown.places)
            added, rejected = places[inside][~np.isin(now, before)], shown.places[~np.isin(before, now)]
            if not inside.all():
                raise Refusal(f"That point lies off the image '{count.picture.name}', and was not taken.")
            if len(added) or len(rejected):
                count.correct(add=added, reject=rejected, label=self.kind)
                self._status.say(f"Added {len(added)} and rejected {len(rejected)}.")

    def _on_selected(self) -> None:
        slot, shown = self._layers.points, self._layers.shown
        if (
            slot.layer is not None
            and not slot.updating
            and shown is not None
            and len(slot.layer.data) == len(shown)
        ):
            rows = list(slot.layer.selected_data)
            self._study.select(tuple(shown.places[rows[0]].tolist()) if len(rows) == 1 else None)

    def _score(self) -> None:
        """An added point counts at once, and gets its own score when a worker has read its pixels."""
        if (count := self._study.count) is None or not (marks := count.tally.unscored):
            return
        result, places, labels = count.result, [mark.place for mark in marks], [mark.label for mark in marks]
        self.scoring.start(
            lambda _: result.rows_at(places, labels), lambda rows: count.take_scores(result, marks, rows)
        )
