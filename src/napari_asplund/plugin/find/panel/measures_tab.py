"""A histogram of any column, which leads to the objects behind its bars."""

from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import Container

from ....core.probes import WIDEST_RING
from ....study import measurement_name
from ...common.widgets.controls import (
    Words,
    action,
    column,
    combo,
    follow,
    line,
    number,
    on_change,
    row,
    show_value,
)
from ..session import Session
from ..study_measures import OtherMeasures
from .gate_controls import GateControls
from .histogram import Histogram
from .listing import listed


class MeasuresTab(Container):
    """Outlines and measures the objects, and plots any measurement."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__(labels=False)
        self._session, self._table = session, pd.DataFrame()
        self.column = combo(
            "", "The column to plot.", lambda _: [(measurement_name(name), name) for name in self._table]
        )
        self.histogram = Histogram(
            viewer, "Click a bar to go to an object in it. With a gate, drag its line."
        )
        self.gating, self.others = GateControls(session), OtherMeasures(session, self.native)
        self.ring = number(
            "",
            "Also measure a ring this wide round each object: the usual stand-in for cytoplasm.",
            unit=" px ring",
            zero="no ring",
            max=WIDEST_RING,
        )
        self.about = Words()
        self.measure = action(
            session.status,
            "Measure",
            "Find each object's own outline, and measure its size and its brightness in every channel.",
            session.measure,
        )
        self.append(top := row(self.column, self.gating.toggle, self.measure))
        self._bottom = line(self.about, self.ring, stretching=self.about)
        column(self.native, top, self.gating, self.histogram, self._bottom, stretching=self.histogram)
        on_change(session.status, self.ring, self._set_ring)
        self.column.changed.connect(self._plot)
        self.histogram.picked.connect(self._visit)
        follow([session.measuring.changed, session.study.count_changed], self.native, lambda: self._refresh())
        self._replotting = session.scheduler.task(self.native)
        follow([self.others.changed], self.native, lambda: self._replotting.later(self._refresh, 200))
        self._refresh()

    def _set_ring(self, width: float) -> None:
        try:
            self._session.study.gate(ring=width or None)
        finally:
            self._refresh()

    def _refresh(self) -> None:
        count, measured = self._session.study.count, self._session.measuring.table
        self.histogram.setVisible(measured is not None)
        self.column.visible = self.gating.toggle.visible = measured is not None
        show_value(self.ring, self._session.study.contents.draft.gating.ring or 0)
        if count is None or measured is None:
            self.gating.hide()
            self.about.say("Each object's size, and its brightness in every channel.")
            return
        table, chosen = listed(count, measured).select_dtypes("number"), self.column.value
        # A gate must name a column of the exported table, and positions go by other names there.
        table = table.drop(
            columns=[
                name for name in table if name not in measured and name not in ("score", "distance", "factor")
            ]
        )
        size = table.columns[table.columns.isin(["area", "volume"])].tolist()
        self._table = table[size + [name for name in table if name not in size]]
        show_value(self.column, chosen)
        self._plot()

    def _plot(self) -> None:
        values = self._table[self.column.value].dropna()
        self.gating.show_for(self.column.value, values.to_numpy(float))
        gate = self.gating.gate
        others = [] if gate is None else self.others.values(gate)
        pooled = np.concatenate([values.to_numpy(float), *others])
        self.histogram.show_values(pooled)
        self.histogram.is_draggable = gate is not None
        self.histogram.choose(None if gate is None else (-np.inf, gate.threshold))
        measured, power = self._session.measuring.table, {"diameter": "", "area": "²", "volume": "³"}
        sized = measured is not None and len(measured) and self.column.value in power
        unit = (
            f" {measured['size-units'].iloc[0]}{power[self.column.value]}"
            if measured is not None and sized
            else ""
        )
        if gate is not None and self.others.images and len(pooled):
            images = f"{len(others) + 1} of {len(self.others.images) + 1} images"
            above = np.mean(pooled > gate.threshold)
            self.about.say(f"{above:.1%} of the {len(pooled):,} objects of {images} are {gate.above}.")
            return
        self.about.say(f"Median {values.median():.4g}{unit}." if len(values) else "There are no objects.")

    def _visit(self, value: float) -> None:
        if self.gating.gate is not None:
            self.gating.move_to(value)
            return
        study, values = self._session.study, self._table[self.column.value].to_numpy(float)
        if study.count is None or not self.histogram.counts.any():
            return
        low, high = self.histogram.bar_at(value)
        rows = np.flatnonzero(
            (values >= low) & ((values < high) | (high == self.histogram.edges[-1]))
        ).tolist()
        here = (
            None
            if self._session.layers.selected is None
            else study.count.row_at(self._session.layers.selected)
        )
        turn = (rows.index(here) + 1) % len(rows) if here in rows else 0
        self._session.layers.go_to(tuple(study.count.places[rows[turn]].tolist()))
        self.histogram.choose((low, high))
        self.about.say(
            f"{turn + 1} of {len(rows)} in this bar: {values[rows[turn]]:.4g}. Click for the next."
        )
