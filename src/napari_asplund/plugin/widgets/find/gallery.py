"""The most doubtful matches and near misses, to be judged with a key each."""

from functools import partial
from typing import Any

from magicgui.widgets import Container, Label
from qtpy.QtCore import Qt
from qtpy.QtGui import QPainter, QPen

from ....study import Count, Place
from ...inputs.pixel_readings import CONTEXT, thumbnails
from ...session import Session
from ..shared.controls import action, column, follow, row, tip
from ..shared.thumbnails import Keys, Thumbnails

_SIDE, _SHOWN = 48, 12
_NOT_COUNTED = "#ffffff"


class Gallery(Container):
    """Thumbnails of the places nearest to the threshold."""

    def __init__(self, session: Session) -> None:
        super().__init__(labels=False)
        self._session, self.task = session, session.scheduler.task(self.native)
        self.places: list[Place] = []
        self._pictures: dict[Place, Any] = {}
        self._order: dict[int, int] = {}
        self._for: Any = (None, 0)
        self._filling = False
        self.strip = Thumbnails(_SIDE, captioned=True)
        self.strip.setToolTip(tip("The places nearest to the threshold. Click one, then press Y or N."))
        self.strip.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        status = session.status
        self.question = Label(value="Is the boxed one an object?")
        self.yes = action(status, "Yes (Y)", "Count it, whatever the threshold.", partial(self.judge, True))
        self.no = action(status, "No (N)", "Never count it.", partial(self.judge, False))
        answers = row(self.question, self.yes, self.no)
        self.append(answers)
        column(self.native, self.strip, answers, stretching=self.strip)
        key = Qt.Key
        yes, no = (key.Key_Y, key.Key_Return, key.Key_Enter), (key.Key_N, key.Key_Delete, key.Key_Backspace)
        Keys(self.strip, dict.fromkeys(yes, self.yes.native.click) | dict.fromkeys(no, self.no.native.click))
        self.strip.itemSelectionChanged.connect(self._go)
        self.strip.itemClicked.connect(self._go)
        follow([session.study.count_changed], self.native, lambda: self._refresh())
        follow([session.layers.selection_changed], self.native, lambda: self._follow_selection())
        self._refresh()

    def judge(self, is_object: bool) -> None:
        """And go on to the next."""
        count, place = self._session.correcting.count, self._session.layers.selected
        self.strip.setFocus()
        if place is None or place not in self.places:
            return
        index = self.places.index(place)
        self._session.correcting.correct(add=[place] * is_object, reject=[place] * (not is_object))
        self._session.status.say(
            f"{'Counted' if is_object else 'Rejected'} the one at {count.geometry.spoken(place)}."
        )
        self.strip.setCurrentRow(min(index, len(self.places) - 1))

    def _go(self, *_: Any) -> None:
        if self.places and not self._filling and (chosen := self.strip.selectedIndexes()):
            self._session.layers.go_to(self.places[chosen[0].row()])

    def _refresh(self) -> None:
        count, view = self._session.study.count, self._session.image.view
        if count is None or count.matches is not self._for[0]:
            self._pictures = {}
        if count is None or view is None:
            self.task.cancel()
            self.places, self._for = [], (None, 0)
            self.strip.clear()
            return
        if self._for != (count.matches, count.within):
            self._for, self._order = (count.matches, count.within), {}
        # Those that are waiting keep their turn while others are judged.
        doubtful = count.most_doubtful(2 * _SHOWN)
        for candidate in doubtful:
            self._order.setdefault(candidate, len(self._order))
        doubtful.sort(key=self._order.__getitem__)
        places = [tuple(place) for place in count.candidates[doubtful].tolist()]
        self.places = places[:_SHOWN]
        self._fill(count, doubtful[:_SHOWN])
        if missing := [place for place in places if place not in self._pictures]:
            probe = self._session.study.contents.probes[count.search.probe]
            self.task.start(
                partial(thumbnails, view.raster, count, probe, missing), partial(self._take, missing)
            )

    def _take(self, places: list[Place], pictures: list[Any]) -> None:
        self._pictures |= dict(zip(places, pictures, strict=True))
        self._refresh()

    def _fill(self, count: Count, candidates: list[int]) -> None:
        self._filling = True
        self.strip.clear()
        for candidate, place in zip(candidates, self.places, strict=True):
            counted = candidate < count.within
            colour = self._session.layers.colour(
                count.names[count.matches.footprints[count.matches.rows["variant"][candidate]].kind]
            )
            picture = self.strip.framed(
                self._pictures.get(place), colour if counted else _NOT_COUNTED, partial(_box, counted)
            )
            about = f"Score {count.matches.rows['score'][candidate]:.3f}, at {count.geometry.spoken(place)}"
            self.strip.add(picture, about, "counted" if counted else "left out")
        self._filling = False
        self._follow_selection()

    def _follow_selection(self) -> None:
        place, self._filling = self._session.layers.selected, True
        chosen = place is not None and place in self.places
        self.strip.setCurrentRow(self.places.index(place) if place is not None and chosen else -1)
        self._filling = False
        self.yes.enabled = self.no.enabled = chosen
        asking = "Is the boxed one an object?" if chosen else "Click one to judge it."
        self.question.value = asking if self.places else "None is left to judge."


def _box(counted: bool, painter: QPainter) -> None:
    side = round(_SIDE / CONTEXT)
    corner, pen = (_SIDE - side) // 2, QPen(painter.pen())
    painter.setPen(Qt.GlobalColor.black)
    painter.drawRect(corner, corner, side, side)
    pen.setStyle(Qt.PenStyle.SolidLine if counted else Qt.PenStyle.DotLine)
    painter.setPen(pen)
    painter.drawRect(corner, corner, side, side)
