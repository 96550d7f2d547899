"""The controls of the gate on the measurement that is plotted."""

import re
from typing import Any

import numpy as np
from qtpy.QtWidgets import QLineEdit, QWidget

from ....core.arrays import Refusal
from ....core.probes import SIZES, Gate
from ...common.widgets.controls import action, column, line, number, on_change, show_value, tip
from ..session import Session


class GateControls(QWidget):
    """The names of its two classes and its threshold; `toggle` adds it, or takes it away."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._study, status = session, session.study, session.status
        self._column, self._values = "", np.empty(0)
        self.toggle = action(
            status, "", "Part the objects into two classes by this measurement.", self._toggle
        )
        self.below, self.above = QLineEdit(), QLineEdit()
        self.threshold = number(
            "", "Drag the line on the histogram, or type its place.", decimals=3, min=-1e12, max=1e12
        )
        for side, box in (("below", self.below), ("above", self.above)):
            box.setToolTip(tip(f"The name of the class {side} the line."))
            box.editingFinished.connect(self._rename)
        on_change(status, self.threshold, lambda typed: self._change(threshold=typed))
        column(self, line(self.below, self.threshold, self.above))

    @property
    def gate(self) -> Gate | None:
        own = (
            g
            for g in self._study.contents.draft.gating.gates
            if self._session.measuring.column_of(g) == self._column
        )
        return next(own, None)

    def show_for(self, measurement: str, values: Any) -> None:
        self._column, self._values = measurement, values
        self.toggle.text = "Gate" if (gate := self.gate) is None else "Ungate"
        self.setVisible(gate is not None)
        if gate is not None:
            show_value(self.threshold, gate.threshold)
            for box, name in ((self.below, gate.below), (self.above, gate.above)):
                if not box.hasFocus():
                    box.setText(name)

    def move_to(self, threshold: float) -> None:
        self._change(threshold=float(f"{threshold:.4g}"))

    def _rename(self) -> None:
        with self._session.status.reporting():
            self._change(below=self.below.text().strip(), above=self.above.text().strip())

    def _change(self, **changes: Any) -> None:
        gates, own = self._study.contents.draft.gating.gates, self.gate
        self._study.gate(gates=[gate.changed(**changes) if gate == own else gate for gate in gates])

    def _toggle(self) -> None:
        from skimage.filters import threshold_otsu

        gates, own, table = self._study.contents.draft.gating.gates, self.gate, self._session.measuring.table
        if own is not None:
            self._study.gate(gates=[gate for gate in gates if gate != own])
            return
        if table is None or not len(self._values):
            raise Refusal("There is no measured object to set a gate by.")
        name, units = (
            self._column.removeprefix("mean-"),
            table["size-units"].iloc[0] * (self._column in SIZES),
        )
        name = re.sub(r"^(ring-)?(?:mean-)?(\d+)$", r"\1ch\2", name)
        # Otsu's split, by the values themselves, and then the middle of the gap there.
        values, counts = np.unique(self._values, return_counts=True)
        low = threshold_otsu(hist=(counts, values)) if len(values) > 1 else values[0]
        start = float(f"{(low + next(iter(values[values > low]), low)) / 2:.6g}")
        self._study.gate(gates=[*gates, Gate(self._column, start, f"{name}+", f"{name}−", units)])
        self._session.status.say("Drag the line to where the two classes part, and name them.")
