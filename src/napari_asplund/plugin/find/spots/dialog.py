"""Go from area to area: correct each, and press Enter. It covers the viewer, and names no file."""

from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QDialog, QHBoxLayout, QLabel, QSlider, QTabWidget, QWidget

from ....core.arrays import number_of
from ....study import CAVEAT
from ...common.widgets.controls import (
    Words,
    action,
    column,
    combo,
    confirm,
    follow,
    line,
    on_change,
    show_value,
)
from ...common.widgets.thumbnails import Keys
from ..inputs.area_picture import AreaPicture
from ..session import Session
from .canvas import AreaCanvas
from .checking import SpotChecking
from .groups import GroupsPage

_HOW = (
    "Every object whose middle is in the frame should have one ring. Click to add a ring, or to remove one. "
    "Then press Enter. H hides the rings. Grey dots belong to other areas."
)
_EDGES = {
    "all": " One that the image's own edge cuts counts if its middle is on the image.",
    "whole": " Leave out objects that the image's own edge cuts.",
    "frame": " At the image's own edge, follow the counting frame.",
}


class SpotDialog(QDialog):
    """Modal, so that no count changes under the check."""

    def __init__(self, parent: QWidget, session: Session, checking: SpotChecking) -> None:
        super().__init__(parent)
        self._session, self._checking, status = session, checking, checking.status
        self._shown: AreaPicture | None = None
        self.setWindowTitle("Spot check")
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self.canvas = AreaCanvas(
            self._colour, self._on_click, lambda step: self.plane.setValue(self.plane.value() + step)
        )
        self.total, self.progress, self.how, self.tally, self.status = (Words() for _ in range(5))
        self.setStyleSheet("#total { font-size: 20px; font-weight: bold; } #tally { font-weight: bold; }")
        self.total.setObjectName("total")
        self.tally.setObjectName("tally")
        self.kind, self.channel = QComboBox(), QComboBox()
        self.plane, self.brightness = QSlider(Qt.Orientation.Horizontal), QSlider(Qt.Orientation.Horizontal)
        self.brightness.setRange(-10, 20)
        self.next = action(
            status,
            "Done, next (Enter)",
            "Every object in the frame has one ring.",
            checking.record,
            main=True,
        )
        self.skip = action(
            status,
            "Cannot be judged",
            "For a fold or a blur. It is recorded, reported, and not shown again.",
            partial(checking.record, judged=False),
        )
        self.back = action(status, "Back", "Look at the last area again.", checking.go_back)
        self.anew = action(status, "Start anew…", "Throw the checked areas away.", self._start_anew)
        self.finish = action(status, "Close", "It is saved, and you can go on at any time.", self.accept)
        self.groups, self.tabs = GroupsPage(checking), QTabWidget()
        self.aim = combo(
            "",
            "The figure that you are after. It says how many more areas that needs.",
            lambda _: self._aims(),
        )
        on_change(status, self.aim, lambda kind: session.study.choose(aim=None if kind < 0 else kind))
        self._lay_out()
        key = Qt.Key
        keys: dict[Any, Any] = dict.fromkeys((key.Key_Return, key.Key_Enter), self.next.native.click)
        keys |= {key.Key_Backspace: self.back.native.click, key.Key_H: self._hide_marks}
        keys |= {getattr(key, f"Key_{number + 1}"): partial(self._choose_kind, number) for number in range(9)}
        Keys(self.canvas, keys, repeats=False)
        for signal in (self.plane.valueChanged, self.brightness.valueChanged, self.channel.activated):
            signal.connect(lambda _: self._draw())
        self.tabs.currentChanged.connect(lambda _: self._refresh())
        self.finished.connect(lambda _: checking.close())
        follow([checking.changed, status.changed], self, lambda: self._refresh())
        self._refresh()

    def _lay_out(self) -> None:
        self._rows = {
            control: line(QLabel(label), control, stretching=control)
            for label, control in (
                ("Add as", self.kind),
                ("Plane", self.plane),
                ("Channel", self.channel),
                ("Brightness", self.brightness),
            )
        }
        page, side = QWidget(), QWidget()
        column(
            side,
            self.how,
            self.tally,
            self.next,
            line(self.back, self.skip),
            *self._rows.values(),
            self.status,
        )
        side.layout().addStretch(1)
        column(
            side,
            self.aim,
            Words("The estimate, with its 95 % interval:"),
            self.total,
            self.progress,
            Words(CAVEAT),
        )
        side.layout().setSpacing(8)
        side.setFixedWidth(300)
        layout = QHBoxLayout(page)
        layout.addWidget(self.canvas, 1)
        layout.addWidget(side)
        self.tabs.addTab(page, "Check")
        self.tabs.addTab(self.groups, "Groups and figures")
        gap = QWidget()
        column(self, self.tabs, line(self.anew, gap, self.finish, stretching=gap), stretching=self.tabs)
        self.layout().setContentsMargins(8, 8, 8, 8)
        # Enter and the other keys always go to the picture.
        for control in (
            *self._rows,
            self.tabs,
            self.aim.native,
            *(b.native for b in (self.next, self.skip, self.back, self.anew, self.finish)),
        ):
            control.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        for push in (self.next, self.skip, self.back, self.anew, self.finish):
            push.native.setAutoDefault(False)

    def _refresh(self) -> None:
        checking, picture, results = self._checking, self._checking.picture, self._checking.results
        if picture is not self._shown:
            self._take(picture)
        plan = self._session.study.contents.spot_plan
        self.next.enabled = self.skip.enabled = picture is not None
        self.back.enabled = self.anew.enabled = plan is not None and bool(plan.areas)
        aim = self._session.study.contents.choices.aim
        show_value(self.aim, -1 if aim is None else aim)
        self.aim.visible = len(self.aim.choices) > 1
        self.total.say("…" if results is None else results.headline())
        self.progress.say("" if results is None else f"{results.progress()} {results.advice()}")
        error = picture.error if picture is not None else ""
        self.status.say(error or checking.status.text, error=bool(error) or checking.status.is_error)
        if picture is None:
            self.tally.say("Every area has been checked." if checking.is_finished else "Reading…")
        else:
            self.tally.say(f"{number_of(len(picture.objects), 'object')} in this area")
        if self.tabs.currentWidget() is self.groups:
            self.groups.refresh()
        else:
            self.canvas.setFocus()

    def _aims(self) -> list[tuple[str, int]]:
        draft = self._session.study.probe
        kinds = draft.kinds if len(draft.kinds) > 1 else []
        shares = [(f"Aim: the share of {kind or 'unnamed'}", draft.names.index(kind)) for kind in kinds]
        return [("Aim: the number of objects", -1), *shares]

    def _take(self, picture: AreaPicture | None) -> None:
        self._shown, self.canvas.shows_marks = picture, True
        if picture is not None:
            count, how = picture.area.count, _HOW + _EDGES[picture.area.edges]
            kinds = [f"{number} {kind or 'unnamed'}" for number, kind in enumerate(count.kinds, 1)]
            for box, items in (
                (self.kind, kinds),
                (self.channel, ["As searched", *count.geometry.channel_titles]),
            ):
                if items != [box.itemText(at) for at in range(box.count())]:
                    box.clear()
                    box.addItems(items)
            if picture.depth is not None:
                self.plane.blockSignals(True)
                self.plane.setRange(picture.box[picture.depth].start, picture.box[picture.depth].stop - 1)
                self.plane.setValue(picture.area.box[picture.depth].start)
                self.plane.blockSignals(False)
                how += " Scroll through all the planes that are not dimmed."
            self.how.say(how + (" A right-click gives a ring the chosen kind." if len(kinds) > 1 else ""))
            for control, is_useful in (
                (self.kind, len(kinds) > 1),
                (self.plane, picture.depth is not None),
                (self.channel, count.geometry.channels > 1),
            ):
                self._rows[control].setVisible(is_useful)
        self._draw()

    def _draw(self) -> None:
        if (picture := self._shown) is None:
            self.canvas.show_picture(None)
            return
        channel, layer = self.channel.currentIndex() - 1, self.plane.value()
        rgb = picture.rgb(layer, None if channel < 0 else channel, 2 ** (self.brightness.value() / 5))
        self.canvas.show_picture(picture, rgb, layer)

    def _colour(self, kind: int) -> str:
        return self._session.layers.colour(self._session.study.contents.draft.names[kind])

    def _on_click(self, position: Any, is_right: bool) -> None:
        picture, status = self._shown, self._checking.status
        assert picture is not None
        count, slack = picture.area.count, 7 / self.canvas.zoom
        kind, self.canvas.shows_marks = count.names.index(count.kinds[self.kind.currentIndex()]), True
        with status.reporting():
            if not is_right:
                picture.toggle(position, kind, slack)
            elif (index := picture.object_at(position, slack)) is not None:
                picture.kinds[index] = kind
            status.say("")
        self.canvas.update()

    def _choose_kind(self, index: int) -> None:
        if index < self.kind.count():
            self.kind.setCurrentIndex(index)

    def _hide_marks(self) -> None:
        self.canvas.shows_marks = not self.canvas.shows_marks
        self.canvas.update()

    def _start_anew(self) -> None:
        question = (
            "Throw away all the checked areas? Do so only if they were judged wrongly: starting again "
            "until a "
            "total pleases would bias it."
        )
        if confirm(self, "Start anew", question):
            self._checking.start_anew()
