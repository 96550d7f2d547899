"""Where the ranking is cut, and why a place is on either side."""

import math
from typing import Any

from magicgui.widgets import CheckBox, Container, FloatSlider
from qtpy.QtWidgets import QDoubleSpinBox

from ....study import Count
from ...common.widgets.controls import (
    action,
    column,
    combo,
    follow,
    on_change,
    open_widget,
    row,
    show_value,
    tip,
)
from ..session import Session
from .histogram import Histogram

AUTOMATIC, THIS_IMAGE, ALL_IMAGES = "Automatic", "Fixed here", "Fixed for all"


class ThresholdTab(Container):
    """The scores of the current image, with the threshold among them."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__(labels=False)
        self._viewer, self._session, self._study, status = viewer, session, session.study, session.status
        self._plotted: Any = None
        self.histogram = Histogram(
            viewer,
            "How many places have each score. A gap is a good place to cut: click there.",
            draggable=True,
        )
        self.threshold = FloatSlider(
            min=0, max=1, step=0.001, tooltip=tip("The worst score that still counts. Right counts more.")
        )
        readout = self.threshold.native.findChild(QDoubleSpinBox)
        readout.setToolTip(self.threshold.tooltip)
        readout.setKeyboardTracking(False)
        readout.setDecimals(3)
        readout.setStyleSheet(
            "background: transparent; border: 0; min-width: 40px; max-width: 40px; padding: 0;"
        )
        self.applies_to = combo(
            "",
            "Choose the threshold anew for each image, set it for this one, or fix it for the whole study.",
            [AUTOMATIC, THIS_IMAGE, ALL_IMAGES],
        )
        self.applies_to.native.setFixedWidth(124)
        self.boxes = CheckBox(
            text="Boxes", value=True, tooltip=tip("Untick to see only a dot on each object.")
        )
        self.explain = action(
            status, "Explain", "Show why a match, or any pixel, counts or not.", self._explain
        )
        rows = row(self.threshold, self.applies_to), row(self.boxes, self.explain)
        self.extend(rows)
        column(self.native, self.histogram, *rows, stretching=self.histogram)
        on_change(status, self.threshold, self._set_threshold)
        on_change(status, self.applies_to, self._apply_threshold)
        on_change(status, self.boxes, session.layers.show_outlines)
        self.histogram.picked.connect(self._pick_threshold)
        follow([self._study.count_changed, self._study.probe_changed], self.native, lambda: self._refresh())
        self._refresh()

    def _refresh(self) -> None:
        show_value(self.boxes, self._session.layers.outlines_shown)
        if (count := self._study.count) is not None and not count.matches.are_given:
            self._show_threshold(count)

    def _show_threshold(self, count: Count) -> None:
        used, matches, scores = count.threshold_used, count.matches, count.matches.rows["score"]
        if matches is not self._plotted or used > self.threshold.max:
            self._plotted = matches
            top = (
                math.ceil(1020 * max(matches.automatic_threshold, min(used, 1e3), *scores[-1:], 0.01)) / 1000
            )
            with self.threshold.changed.blocked():
                self.threshold.max = top
            self.histogram.show_values(scores, (0, top))
        show_value(self.threshold, min(used, self.threshold.max))
        self.histogram.choose((0, used))
        show_value(
            self.applies_to,
            AUTOMATIC
            if count.cutoff.threshold is None
            else THIS_IMAGE
            if self._has_own_threshold
            else ALL_IMAGES,
        )

    @property
    def _has_own_threshold(self) -> bool:
        return self._study.image is not None and self._study.image.cutoff is not None

    def _pick_threshold(self, threshold: float) -> None:
        with self._session.status.reporting():
            self._set_threshold(threshold)

    def _set_threshold(self, threshold: float) -> None:
        self._study.set_threshold(round(threshold, 3))

    def _apply_threshold(self, where: str) -> None:
        used = self._session.correcting.count.threshold_used
        try:
            if where == AUTOMATIC:
                self._study.set_threshold(None, everywhere=not self._has_own_threshold)
            else:
                self._study.set_threshold(used, everywhere=where == ALL_IMAGES)
        finally:
            self._refresh()

    def _explain(self) -> None:
        session, count = self._session, self._session.correcting.count
        if session.layers.selected is None and len(count):
            # The example itself has nothing to explain.
            session.layers.go_to(tuple(count.places[(count.rows["distance"] > 0).argmax()].tolist()))
        session.examples.stop_drawing()
        session.correcting.set_clicking(False)
        open_widget(self._viewer, "Explain a match").show_tab("Match")
