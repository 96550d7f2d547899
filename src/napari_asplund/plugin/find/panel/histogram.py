"""A small histogram that can be clicked. Qt paints it: Matplotlib is too slow to follow a slider."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

from ...common.viewer.versions import theme_colour
from ...common.widgets.controls import follow, tip

_BINS = 40


class Histogram(QWidget):
    """The bars within `chosen` stand out."""

    picked = Signal(float)

    def __init__(self, viewer: Any, tooltip: str, *, draggable: bool = False) -> None:
        super().__init__()
        self._viewer, self.is_draggable = viewer, draggable
        self.counts, self.edges = np.zeros(_BINS, int), np.linspace(0, 1, _BINS + 1)
        self.chosen: tuple[float, float] | None = None
        self.setToolTip(tip(tooltip))
        self.setMinimumHeight(40)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        follow([viewer.events.theme], self, lambda event: self.update())

    def show_values(self, values: NDArray[Any], span: tuple[float, float] | None = None) -> None:
        self.counts, self.edges = np.histogram(values[np.isfinite(values)], _BINS, span)
        self.update()

    def choose(self, chosen: tuple[float, float] | None) -> None:
        self.chosen = chosen
        self.update()

    def bar_at(self, value: float) -> tuple[float, float]:
        """The span of the nearest bar that has anything in it."""
        centres = (self.edges[:-1] + self.edges[1:]) / 2
        bar = int(np.where(self.counts > 0, np.abs(centres - value), np.inf).argmin())
        return float(self.edges[bar]), float(self.edges[bar + 1])

    def colour(self, role: str) -> QColor:
        return QColor(theme_colour(self._viewer.theme, role))

    def paintEvent(self, event: Any) -> None:
        painter, text = QPainter(self), self.colour("text")
        inside, outside, (low, high) = self.colour("current"), self.colour("secondary"), self.edges[[0, -1]]
        font = painter.font()
        font.setPixelSize(10)
        painter.setFont(font)
        floor, step = self.height() - 12, self.width() / _BINS
        # The few good matches would vanish beside the many poor ones.
        heights = floor * np.sqrt(self.counts / max(self.counts.max(), 1))
        for bar, height in enumerate(heights.tolist()):
            chosen = (
                self.chosen is None or self.chosen[0] <= self.edges[bar : bar + 2].mean() <= self.chosen[1]
            )
            painter.fillRect(
                QRectF(bar * step, floor - height, step - 1, height), inside if chosen else outside
            )
        if self.is_draggable and self.chosen is not None:
            painter.fillRect(
                QRectF(self.width() * (self.chosen[1] - low) / (high - low) - 1, 0, 2, floor), text
            )
        painter.setPen(text)
        sides = Qt.AlignmentFlag
        for value, side in (
            (low, sides.AlignLeft),
            ((low + high) / 2, sides.AlignHCenter),
            (high, sides.AlignRight),
        ):
            painter.drawText(
                self.rect(),
                side | sides.AlignBottom,
                f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}",
            )
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        share = min(max(event.pos().x() / self.width(), 0), 1)
        self.picked.emit(float(self.edges[0] + share * (self.edges[-1] - self.edges[0])))

    def mouseMoveEvent(self, event: Any) -> None:
        if self.is_draggable:
            self.mousePressEvent(event)
