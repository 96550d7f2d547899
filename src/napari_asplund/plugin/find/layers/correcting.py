"""Corrections made on the canvas: by a click, with napari's point tools, or by marking an area."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal

from ....core.arrays import number_of
from ....io import Place
from ....study import Count, Finding, Study, corrected, relabelled, with_area
from ...common.inputs.chosen_image import ChosenImage
from ...common.inputs.drawing import ask_for_box, stop_asking
from ...common.tasks.scheduler import Scheduler
from ...common.tasks.status import Status
from ...common.viewer import transforms
from ..inputs.links import Links
from .count_layers import CountLayers

_SLACK = 7  # pixels of the screen by which a click may miss a point


class Correcting:
    """Turns what the user does on the canvas into the study's corrections."""

    changed = Signal()

    def __init__(
        self,
        viewer: Any,
        scheduler: Scheduler,
        study: Study,
        image: ChosenImage,
        links: Links,
        layers: CountLayers,
        status: Status,
    ) -> None:
        self._viewer, self._study, self._image, self._links = viewer, study, image, links
        self._layers, self._status = layers, status
        self.by_clicking = False
        #: The number of the kind of the objects that are added; None for whichever fits best.
        self.kind: int | None = None
        #: Gives the object whose outline holds a place, while outlines are shown.
        self.outlined_at: Callable[[Place], Place | None] = lambda _: None
        self._points: Any = None
        self.reading, self.scoring, self._asking = (scheduler.task() for _ in range(3))
        study.count_changed.connect(self._score)
        layers.points_drawn.connect(self._watch_points)

    @property
    def count(self) -> Count:
        return self._study.require_count()[1]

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

    def correct(self, *, add: Any = (), reject: Any = (), kind: int | None = None) -> None:
        steps = (("adding", len(add)), ("rejecting", len(reject)))
        what = " and ".join(f"{verb} {number}" for verb, number in steps if number)
        self._study.correct(corrected(self.count, add, reject, kind), what)

    def click(self, world: Any) -> None:
        """Reject the object there, or else restore or add one."""
        count, place = self.count, self._image.require_view().place_at(world, self._viewer.dims.point)
        if place is None:
            return
        near = self._object_at(place)
        if counts := near is None or count.row_at(near) is None:
            self.correct(add=[near or place], kind=None if near else self.kind)
        else:
            self.correct(reject=[near])
        self._status.say(
            f"{'Added' if counts else 'Rejected'} the object at {count.geometry.spoken(near or place)}."
        )

    def _object_at(self, place: Place) -> Place | None:
        return self.outlined_at(place) or self.count.object_at(place, _SLACK * self._layers.screen_pixel())

    def press_number(self, number: int, rows: Sequence[int] = ()) -> None:
        """Give that kind to these rows, to several selected objects, to the one under the pointer, or to
        the selected one.

        With none of those, it is the kind of the objects that are added next.
        """
        count, points, selected = self.count, self._layers.points.layer, self._layers.selected
        kinds = sorted(map(count.names.index, count.kinds))
        if not 1 <= number <= len(kinds) > 1:
            return
        kind, name = kinds[number - 1], count.names[kinds[number - 1]] or "unnamed"
        place = self._image.require_view().place_at(self._viewer.cursor.position, self._viewer.dims.point)
        chosen = sorted(points.selected_data) if points is not None and self._layers.shown is count else []
        rows = rows or chosen * (len(chosen) > 1)
        if not rows and place and (near := self._object_at(place)):
            rows = count.rows_at([near])
        if rows := rows or chosen or ([] if selected is None else count.rows_at([selected])):
            self._study.correct(relabelled(count, rows, kind), "the change of kind")
            self._layers.select(None)
            self._status.say(f"{number_of(len(rows), 'object')} now {name}.")
        else:
            self.kind = kind
            self._status.say(f"The objects that you add are {name}.")
            self.changed.emit()

    def undo(self) -> None:
        what = self._study.undo()
        self._status.say(f"Undid {what}." if what else "There is no correction to undo.")

    def redo(self) -> None:
        what = self._study.redo()
        self._status.say(f"Redid {what}." if what else "There is no correction to redo.")

    def ask_for_area(self) -> None:
        self._study.require_count()
        ask_for_box(self._viewer, self._image.layer, "Area", self._asking, self._take_area)
        self._status.say("Drag a box round a typical part of the image, with 20 or more objects in it.")

    def _take_area(self, shapes: Any) -> None:
        count, world = (
            self.count,
            transforms.applied(transforms.world_matrix(self._viewer, shapes), shapes.data[0]),
        )
        corners = self._image.require_view().to_places(world, self._viewer.dims.point)
        # In a volume, objects are seen from as far away as they are deep.
        depth = np.where(np.ptp(corners, axis=0) < 0.5, count.size // 2, 0)
        start, stop = (
            np.ceil(corners.min(axis=0) - depth - 1e-6),
            np.floor(corners.max(axis=0) + depth + 1e-6) + 1,
        )
        self._study.correct(with_area(count, start, stop), "marking an area")
        self.set_clicking(True)
        self._status.say(
            "In the orange box, click each missed object and each wrong match. Then press Learn."
        )

    def _watch_points(self) -> None:
        points, count = self._layers.points.layer, self._study.count
        # With one kind, the digits stay napari's own keys.
        for number in range(1, 10):
            is_ours = count is not None and number <= len(count.kinds) > 1
            press = partial(self.press_number, number)
            points.bind_key(
                str(number),
                (lambda _, press=press: self._reported(press)) if is_ours else None,
                overwrite=True,
            )
        if points is self._points:
            return
        self._points = points
        points.events.data.connect(self._on_points)
        points.events.set_data.connect(self._on_points)
        points.selected_data.events.items_changed.connect(self._on_selected, max_args=0)
        keys = {"Control-Z": self.undo, "Control-Shift-Z": self.redo, "Control-Y": self.redo}
        for key, action in keys.items():
            points.bind_key(key, lambda _, action=action: self._reported(action), overwrite=True)

    def _reported(self, action: Callable[[], None]) -> None:
        with self._status.reporting():
            action()

    def _on_points(self, event: Any) -> None:
        slot, shown = self._layers.points, self._layers.shown
        if slot.updating or event.source is not slot.layer:
            return
        # Pasting announces no change of data.
        pasted = event.type == "set_data" and shown is not None and len(slot.layer.data) != len(shown)
        if pasted or getattr(event, "action", None) in ("added", "removed", "changed"):
            self.reading.later(self._read_points)

    def _read_points(self) -> None:
        points, shown, count = self._layers.points.layer, self._layers.shown, self._study.count
        # Whatever is refused must leave the canvas too.
        self._layers.refresh()
        if points is None or count is None or shown is None or shown.matches is not count.matches:
            return
        places = np.rint(points.data[:, self._image.require_view().axes]).astype(np.int64)
        now, before = np.where(count.geometry.holds(places), shown.keys(places), -1), shown.keys(shown.places)
        added, rejected = places[~np.isin(now, before)], shown.places[~np.isin(before, now)]
        if len(added) or len(rejected):
            self.correct(add=added, reject=rejected, kind=self.kind)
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
            self._layers.select(tuple(shown.places[rows[0]].tolist()) if len(rows) == 1 else None)

    def _score(self) -> None:
        """An added point counts at once, and gets its own score when a worker has read its pixels."""
        image, count = self._study.image, self._study.count
        if image is None or count is None or not count.unscored or not self._links.has_pixels:
            return

        def take(scored: Count) -> None:
            problem = self._study.contents.problems.get(image.number)
            self._study.take_findings([Finding(image, problem, {"search": scored.search})])

        bound = self._links.bound()
        self.scoring.start(lambda _: bound().completed(count), take)
