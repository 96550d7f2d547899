"""Rows of small pictures, and the keys that act on a list."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QEvent, QObject, QRect, QSize, Qt
from qtpy.QtGui import QColor, QIcon, QImage, QPainter, QPen, QPixmap
from qtpy.QtWidgets import QListView, QListWidget, QListWidgetItem, QWidget

from ..viewer.style import SELECTED_COLOUR

_CROSS = 12


class Keys(QObject):
    """Keys of one widget, which napari then never sees: Delete would remove a layer."""

    def __init__(
        self,
        widget: QWidget,
        actions: Mapping[Any, Callable[[], None]],
        undo: Callable[[], None] | None = None,
        *,
        repeats: bool = True,
    ) -> None:
        """Without `repeats`, a key that is held down acts once."""
        super().__init__(widget)
        self._repeats = repeats
        self._actions, self._with_control = actions, {} if undo is None else {Qt.Key.Key_Z: undo}
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() not in (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride):
            return False
        actions = (
            self._with_control if event.modifiers() == Qt.KeyboardModifier.ControlModifier else self._actions
        )
        if event.key() not in actions or (
            actions is self._actions and event.modifiers() & Qt.KeyboardModifier.ControlModifier
        ):
            return False
        event.accept()
        if event.type() == QEvent.Type.KeyPress and (self._repeats or not event.isAutoRepeat()):
            actions[event.key()]()
        return True


class Thumbnails(QListWidget):
    """Square pictures in rows, each with a cross. A click on that calls `remove` with its number."""

    def __init__(self, side: int, remove: Callable[[int], None]) -> None:
        super().__init__()
        self.side, self._remove = side, remove
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setMovement(QListView.Movement.Static)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setIconSize(QSize(side, side))
        self.setGridSize(QSize(side + 8, side + 8))
        self.setStyleSheet(
            "QListWidget { font-size: 10px; padding: 0; }"
            "QListWidget::item { border: 2px solid transparent; }"
            f"QListWidget::item:selected {{ border-color: {SELECTED_COLOUR}; }}"
        )

    def sizeHint(self) -> QSize:
        return QSize(self.gridSize().width(), self.gridSize().height() + 4)

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def mousePressEvent(self, event: Any) -> None:
        item = self.itemAt(event.pos())
        corner = None if item is None else self.visualItemRect(item).topRight() - event.pos()
        if corner is not None and corner.x() <= _CROSS + 4 and -corner.y() <= _CROSS + 4:
            self._remove(self.row(item))
        else:
            super().mousePressEvent(event)

    def add(self, picture: QPixmap, tooltip: str) -> None:
        icon = QIcon(picture)
        # Qt would tint it.
        icon.addPixmap(picture, QIcon.Mode.Selected)
        item = QListWidgetItem(icon, "", self)
        item.setToolTip(tooltip)
        item.setSizeHint(self.gridSize())

    def framed(self, rgb: NDArray[np.uint8] | None, colour: str, *, faded: bool = False) -> QPixmap:
        """A square picture, in a frame of `colour`."""
        picture = QPixmap(self.side, self.side)
        picture.fill(QColor("#303030"))
        painter = QPainter(picture)
        if rgb is not None:
            pixels = np.ascontiguousarray(rgb).tobytes()
            image = QImage(pixels, rgb.shape[1], rgb.shape[0], 3 * rgb.shape[1], QImage.Format.Format_RGB888)
            image = image.scaled(
                picture.size(), Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
            )
            painter.drawImage((self.side - image.width()) // 2, (self.side - image.height()) // 2, image)
        painter.setPen(QPen(QColor(colour), 1))
        painter.drawRect(0, 0, self.side - 1, self.side - 1)
        if faded:
            painter.fillRect(0, 0, self.side, self.side, QColor(48, 48, 48, 190))
        corner = QRect(self.side - _CROSS, 0, _CROSS, _CROSS)
        painter.fillRect(corner, QColor(0, 0, 0, 190))
        painter.setPen(QColor("white"))
        inner = corner.adjusted(3, 3, -3, -3)
        painter.drawLine(inner.topLeft(), inner.bottomRight())
        painter.drawLine(inner.topRight(), inner.bottomLeft())
        painter.end()
        return picture
