"""One place at a time, large, to be judged with a key. Each answer moves the threshold."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import Container
from qtpy.QtCore import QRect, QSize, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QHBoxLayout, QSizePolicy, QWidget

from ....core.arrays import number_of
from ....io import Place
from ....study import belief_for, follows_answers, is_settled, next_questions
from ...common.viewer.style import SELECTED_COLOUR
from ...common.widgets.controls import Words, action, column, follow, tip
from ...common.widgets.thumbnails import Keys
from ..inputs.pixel_readings import CONTEXT, thumbnails
from ..session import Session

# Pictures are read ahead for this many places, one of which is most likely asked about next.
_AHEAD = 8


class _Picture(QWidget):
    """A place with its surroundings, as large as there is room for. It takes the keys."""

    def __init__(self) -> None:
        super().__init__()
        self.rgb: Any = None
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(112, 112)

    def sizeHint(self) -> QSize:
        return self.minimumSize()

    def paintEvent(self, _: Any) -> None:
        if self.rgb is None:
            return
        painter, side = QPainter(self), min(self.width(), self.height())
        (height, width), pixels = self.rgb.shape[:2], np.ascontiguousarray(self.rgb).tobytes()
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(
            QRect(0, 0, side, side), QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888)
        )
        box = round(side / CONTEXT)
        for colour, pen in (("black", 3), (SELECTED_COLOUR, 1)):
            painter.setPen(QPen(QColor(colour), pen))
            painter.drawRect((side - box) // 2, (side - box) // 2, box, box)
        painter.end()


class Question(Container):
    """Asks about `place`."""

    def __init__(self, session: Session) -> None:
        super().__init__(labels=False)
        self._session, self.task = session, session.scheduler.task(self.native)
        self.place: Place | None = None
        self._pictures: dict[Place, Any] = {}
        self._skipped: set[Place] = set()
        self._matches: Any = None
        self.picture, self.words, status = _Picture(), Words(), session.status
        self.picture.setToolTip(tip("Click here, then press Y, N or S. Double-click to see it on the image."))
        self.picture.mouseDoubleClickEvent = self._go_to
        self.yes = action(status, "Yes (Y)", "Count it, and more like it.", partial(self.answer, True))
        self.no = action(status, "No (N)", "Leave it out, and more like it.", partial(self.answer, False))
        self.skip = action(status, "Skip (S)", "If you cannot tell.", self._skip)
        page, side = QWidget(), QWidget()
        column(side, self.words, self.yes, self.no, self.skip, stretching=self.words)
        side.setFixedWidth(130)
        layout = QHBoxLayout(page)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.addWidget(self.picture, 1)
        layout.addWidget(side)
        column(self.native, page, stretching=page)
        key = Qt.Key
        keys = {key.Key_Y: self.yes, key.Key_N: self.no, key.Key_Delete: self.no, key.Key_S: self.skip}
        Keys(self.picture, {each: button.native.click for each, button in keys.items()}, undo=self._undo)
        follow([session.study.count_changed], self.native, lambda: self._refresh())
        self._refresh()

    def answer(self, is_object: bool) -> None:
        self.picture.setFocus()
        # A key that is pressed before the picture has come is no answer to it.
        if self.place is not None and self.picture.rgb is not None:
            before = len(self._session.correcting.count)
            self._session.study.answer(self.place, is_object)
            after = len(self._session.correcting.count)
            change = f"stays at {after:,}" if after == before else f"went from {before:,} to {after:,}"
            self._session.status.say(f"{'Yes' if is_object else 'No'}: the count {change}.")
            # The canvas is the larger picture.
            self._go_to(None)

    def _skip(self) -> None:
        self.picture.setFocus()
        self._skipped |= {self.place} if self.place else set()
        self._refresh()

    def _undo(self) -> None:
        with self._session.status.reporting():
            self._session.correcting.undo()

    def _go_to(self, _: Any) -> None:
        if self.place is not None:
            self._session.layers.go_to(self.place)

    def _refresh(self) -> None:
        study, view = self._session.study, self._session.image.view
        count, image, places = study.count, study.image, []
        if count is None or count.matches is not self._matches:
            self.task.cancel()
            self._pictures, self._skipped, self._matches = {}, set(), count and count.matches
        if count is not None and view is not None and image is not None:
            self._matches = count.matches
            places = [p for p in next_questions(count, _AHEAD + len(self._skipped)) if p not in self._skipped]
            if missing := [place for place in places if place not in self._pictures]:
                read = partial(thumbnails, view.raster, count, study.contents.probe_of(image), missing)
                self.task.start(read, partial(self._take, missing))
        self.place = next(iter(places), None)
        self.picture.rgb = self._pictures.get(self.place or ())
        self.picture.update()
        self.yes.enabled = self.no.enabled = self.skip.enabled = self.place is not None
        if count is None or image is None or self.place is None:
            self.words.say("Nothing is left to ask.")
        elif not follows_answers(study.contents, image):
            self.words.say("Should this count? The threshold is fixed, and stays.")
        elif is_settled(count, belief := belief_for(study.contents, image)):
            self.words.say("Should this count? More answers would change little.")
        else:
            self.words.say(
                "Should this count?"
                + (f" {number_of(belief.answers, 'answer')} so far." if belief.answers else "")
            )

    def _take(self, places: list[Place], pictures: list[Any]) -> None:
        self._pictures |= dict(zip(places, pictures, strict=True))
        self._refresh()
