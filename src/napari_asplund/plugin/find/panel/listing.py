"""The table of the objects that count."""

from functools import partial

import numpy as np
import pandas as pd
from magicgui.widgets import Container
from qtpy.QtCore import Qt

from ....core.arrays import Refusal
from ....io import positions_in
from ....study import Count
from ...common.widgets.controls import action, column, follow, row
from ...common.widgets.table import Table
from ...common.widgets.thumbnails import Keys
from ..session import Session

_MEANINGS = {
    "score": "The ranking: 0 is a perfect match.",
    "object": "Its number in your label image.",
    "origin": "Whether the search found it, or you added it.",
    "distance": "Asplund's distance between the probe and this patch.",
    "factor": "How many times thicker, or brighter, than the probe it is.",
    "label": "Its kind. A number key gives the selected rows another.",
    "angle": "Degrees anticlockwise.",
    "flipped": "Whether it is the probe's mirror image.",
    "scale": "Its size, as a multiple of the probe's.",
    "cut": "Whether the image's edge cuts it.",
}


class Listing(Container):
    """A row for each object, which leads to it on the image."""

    def __init__(self, session: Session) -> None:
        super().__init__(labels=False)
        self._session, status = session, session.status
        self.table = Table(
            "Click a row to go to it, and press Delete to reject it. Headings sort.", _MEANINGS
        )
        self.reject = action(status, "Reject (Del)", "Do not count the selected rows.", self._reject)
        self.accept = action(
            status,
            "Use as example",
            "Add the selected matches to the examples, and run again.",
            lambda: session.accept(self.table.selected_rows()),
        )
        buttons = row(self.reject, self.accept)
        self.append(buttons)
        column(self.native, self.table, buttons, stretching=self.table)
        Keys(self.table, dict.fromkeys((Qt.Key.Key_Delete, Qt.Key.Key_Backspace), self.reject.native.click))
        digits = {getattr(Qt.Key, f"Key_{n}"): partial(self._relabel, n) for n in range(1, 10)}
        Keys(self.table, digits)
        self.table.chosen.connect(self._go_to)
        follow([session.study.count_changed, session.measuring.changed], self.native, lambda: self._refresh())
        follow([session.layers.selection_changed], self.native, lambda: self._follow_selection())
        self._refresh()

    def _go_to(self, number: int) -> None:
        self._session.layers.go_to(tuple(self._session.correcting.count.places[number].tolist()))

    def _relabel(self, number: int) -> None:
        with self._session.status.reporting():
            line = self.table.currentIndex().row()
            self._session.correcting.press_number(number, self.table.selected_rows())
            self.table.choose_line(max(line, 0))

    def _reject(self) -> None:
        count, rows, line = (
            self._session.correcting.count,
            self.table.selected_rows(),
            self.table.currentIndex().row(),
        )
        if not rows:
            raise Refusal("Select a row of the table first.")
        self._session.correcting.correct(reject=count.places[rows])
        self._session.status.say(f"Rejected {len(rows)}.")
        self.table.choose_line(max(line, 0))

    def _refresh(self) -> None:
        count = self._session.study.count
        table = pd.DataFrame() if count is None else listed(count, self._session.measuring.table)
        if (classes := self._session.measuring.classes) is not None:
            table.insert(0, "class", classes)
        self.table.fill(table)
        self.accept.visible = count is None or not count.matches.are_given
        self._follow_selection()

    def _follow_selection(self) -> None:
        count, place = self._session.study.count, self._session.layers.selected
        self.table.select_row(None if count is None or place is None else count.row_at(place))


def listed(count: Count, measured: pd.DataFrame | None) -> pd.DataFrame:
    """Without the columns that say nothing in this search; the exported table has them all."""
    table, geometry = count.table().assign(origin=count.origins), count.geometry
    letters = geometry.axes.lower()
    axes = {f"axis-{axis}": name for axis, name in enumerate(letters)}
    world = {
        f"world-{axis}": f"{name} ({geometry.calibration.unit_names[axis]})"
        for axis, name in enumerate(letters)
    }
    if not geometry.calibration.is_scaled or np.array_equal(
        table[list(world)].to_numpy(), positions_in(table)
    ):
        world = {}
    poses = [
        name
        for name in ("angle", "flipped", "scale")
        if len({getattr(v.pose, name) for v in count.matches.footprints}) > 1
    ]
    first = (["label"] if count.kinds != [""] else []) + [
        "score",
        *axes,
        "origin",
        "distance",
        "factor",
        *poses,
    ]
    if count.matches.are_given:
        table["object"] = count.numbers
        first = ["object", *(name for name in first if name not in ("score", "distance", "factor"))]
    table = table[[*first, *table.columns.intersection(["cut"]), *world]].rename(columns=axes | world)
    if measured is None:
        return table
    centroids = {f"centroid-{axis}": f"centroid {name}" for axis, name in enumerate(letters)}
    return table.join(measured.drop(columns="object").rename(columns=centroids))
