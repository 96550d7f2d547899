"""Teach the probe with marked areas, or with a count that was made elsewhere."""

from typing import Any

from magicgui.widgets import Container

from ...common.widgets.controls import Words, action, column, follow, row
from ..session import Session
from .features import FeaturesChoice
from .marks_dialog import MarksDialog

_HOW = "Mark an area with 20 objects or more, and click every error in it. Then press Learn."


class LearnTab(Container):
    """What Learn learns from, and with which features."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__(labels=False)
        self._viewer, self._session, self._study = viewer, session, session.study
        status, correcting = session.status, session.correcting
        self.mark_area = action(
            status,
            "Mark an area",
            "Drag a box in which you then correct every error, to learn from.",
            correcting.ask_for_area,
        )
        self.features = FeaturesChoice(session)
        self.learn = action(
            status,
            "Learn",
            "Learn from your corrections and marked areas, on all images, and count again.",
            self.features.learn,
        )
        self.forget = action(
            status, "Forget", "Forget what was learnt, and the marked areas.", session.forget
        )
        self.own_marks = action(
            status,
            "My marks…",
            "Compare the count with one that you made in Fiji, QuPath or a Points layer, and learn from "
            "that.",
            self._bring_marks,
        )
        self.marks_dialog: MarksDialog | None = None
        self.append(buttons := row(self.mark_area, self.own_marks, self.learn, self.forget))
        column(self.native, buttons, self.features, Words(_HOW))
        self.native.layout().addStretch(1)
        follow([self._study.count_changed, self._study.probe_changed], self.native, lambda: self._refresh())
        self._refresh()

    def _refresh(self) -> None:
        count = self._study.count
        self.forget.enabled = self._study.probe.taught is not None or bool(count and count.corrections.areas)

    def _bring_marks(self) -> None:
        if self.marks_dialog is None:
            self.marks_dialog = MarksDialog(self.native, self._viewer, self._session)
        self.marks_dialog.show()
        self.marks_dialog.raise_()
