"""A small plot of counts against frames, with a mark on one. Qt paints it, so that it can follow a slider."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray
from qtpy.QtCore import QPointF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ...common.viewer.versions import theme_colour
from ...common.widgets.controls import tip

_MARGIN = 6


class Curve(QWidget):
    """The first line is the total."""

    picked = Signal(int)

    def __init__(self, viewer: Any, tooltip: str) -> None:
        super().__init__()
        self._viewer = viewer
        self.lines: Sequence[tuple[NDArray[Any], str]] = ()
        self.marked: int | None = None
        self.setToolTip(tip(tooltip))
        self.setMinimumHeight(60)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def show_lines(self, lines: Sequence[tuple[NDArray[Any], str]]) -> None:
        """Each with its colour, or none for that of text."""
        self.lines, self.marked = lines, None
        self.update()

    def mark(self, frame: int | None) -> None:
        self.marked = frame
        self.update()

    def paintEvent(self, _: Any) -> None:
        if not self.lines:
            return
        painter, ink, total = (
            QPainter(self),
            QColor(theme_colour(self._viewer.theme, "text")),
            self.lines[0][0],
        )
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        floor, top = self.height() - _MARGIN, max(int(total.max()), 1)

        def point(frame: int, value: float) -> QPointF:
            return QPointF(_MARGIN + frame * self._step, floor - (floor - 3 * _MARGIN) * value / top)

        painter.setPen(QPen(QColor("gray"), 1))
        painter.drawLine(point(0, 0), point(len(total) - 1, 0))
        if self.marked is not None:
            painter.drawLine(point(self.marked, 0), point(self.marked, top))
        for values, colour in self.lines:
            painter.setPen(QPen(QColor(colour) if colour else ink, 2))
            painter.drawPolyline(
                QPolygonF([point(frame, value) for frame, value in enumerate(values.tolist())])
            )
        painter.setPen(ink)
        painter.drawText(self.rect(), Qt.AlignmentFlag.AlignLeft, f"0 to {top:,}")
        if self.marked is not None:
            painter.drawText(
                self.rect(), Qt.AlignmentFlag.AlignRight, f"{total[self.marked]:,} in this frame"
            )
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        if self.lines:
            self.picked.emit(
                min(max(round((event.pos().x() - _MARGIN) / self._step), 0), len(self.lines[0][0]) - 1)
            )

    def mouseMoveEvent(self, event: Any) -> None:
        self.mousePressEvent(event)

    @property
    def _step(self) -> float:
        return (self.width() - 2 * _MARGIN) / max(len(self.lines[0][0]) - 1, 1)
