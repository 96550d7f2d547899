"""One area of a spot check, as large as there is room for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QSizePolicy, QWidget

from ....core.arrays import box_shape, box_start
from ...common.viewer.style import AREA_COLOUR
from ..inputs.area_picture import AreaPicture


class AreaCanvas(QWidget):
    """Draws the frame, a ring on each object of the area, and a dot on each of its neighbours."""

    def __init__(
        self, colour: Callable[[int], str], click: Callable[[Any, bool], None], scroll: Callable[[int], None]
    ) -> None:
        """`colour` is that of a kind. `click` gets a position, and whether it was with the right button."""
        super().__init__()
        self._colour, self._click, self._scroll = colour, click, scroll
        self._picture: AreaPicture | None = None
        self._rgb: Any = None
        self._layer, self.shows_marks = 0, True
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(320, 320)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def show_picture(self, picture: AreaPicture | None, rgb: Any = None, layer: int = 0) -> None:
        self._picture, self._rgb, self._layer = picture, rgb, layer
        self.update()

    @property
    def zoom(self) -> float:
        return float(min(self.height() / self._rgb.shape[0], self.width() / self._rgb.shape[1]))

    def point(self, position: Any) -> QPointF:
        """Where the middle of a pixel is drawn."""
        assert self._picture is not None
        row, column = np.subtract(position, box_start(self._picture.box))[self._picture.plane] + 0.5
        return self._corner + QPointF(column, row) * self.zoom

    def mousePressEvent(self, event: Any) -> None:
        if self._picture is not None:
            at = (QPointF(event.pos()) - self._corner) / self.zoom
            position = self._picture.position(at.y(), at.x(), self._layer)
            self._click(position, event.button() == Qt.MouseButton.RightButton)

    def mouseDoubleClickEvent(self, _: Any) -> None:
        """The second click would undo the first."""

    def wheelEvent(self, event: Any) -> None:
        self._scroll(int(np.sign(event.angleDelta().y())))

    def paintEvent(self, _: Any) -> None:
        painter, picture = QPainter(self), self._picture
        painter.fillRect(self.rect(), QColor("#181818"))
        if picture is not None:
            (height, width), pixels = self._rgb.shape[:2], np.ascontiguousarray(self._rgb).tobytes()
            painter.setRenderHints(
                QPainter.RenderHint.SmoothPixmapTransform | QPainter.RenderHint.Antialiasing
            )
            target = QRectF(self._corner, self._corner + QPointF(width, height) * self.zoom)
            painter.drawImage(target, QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888))
            start = np.subtract(box_start(picture.area.box), 0.5)
            painter.setPen(QPen(QColor(AREA_COLOUR), 2))
            painter.drawRect(QRectF(self.point(start), self.point(start + box_shape(picture.area.box))))
            if self.shows_marks:
                self._paint_marks(painter, picture)
        painter.end()

    def _paint_marks(self, painter: QPainter, picture: AreaPicture) -> None:
        radius = float(np.clip(0.2 * picture.size[picture.plane].min() * self.zoom, 5, 12))
        marks = [(at, "#bbbbbb", 2.0) for at in picture.neighbours]
        marks += [
            (at, self._colour(kind), radius) for at, kind in zip(picture.objects, picture.kinds, strict=True)
        ]
        for position, colour, size in marks:
            # In a volume a ring is whole on its own plane, dotted on the object's others, and else hidden.
            away = 0 if picture.depth is None else abs(position[picture.depth] - self._layer)
            if picture.depth is None or away <= picture.size[picture.depth] / 2:
                style = Qt.PenStyle.DotLine if away else Qt.PenStyle.SolidLine
                for pen in (QPen(QColor("black"), 4), QPen(QColor(colour), 2, style)):
                    painter.setPen(pen)
                    painter.drawEllipse(self.point(position), size, size)

    @property
    def _corner(self) -> QPointF:
        height, width = self._rgb.shape[:2]
        return QPointF(self.width() - width * self.zoom, self.height() - height * self.zoom) / 2
