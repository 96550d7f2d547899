"""The offer, when the panel opens, to carry on with earlier work."""

from qtpy.QtWidgets import QLabel, QWidget

from ...common.widgets.controls import action, column, combo, follow, line
from ..session import Session
from ..study_files import StudyFiles


class Offer(QWidget):
    """It goes once it is answered or something has been counted. The Study menu then has the same list."""

    def __init__(self, session: Session, files: StudyFiles) -> None:
        super().__init__()
        self._study, self._files, status = session.study, files, session.status
        self.work = combo(
            "",
            "Studies that you worked on before.",
            lambda _: [(w.description, w.path) for w in files.earlier],
        )
        self.open = action(
            status,
            "Open",
            "Open it with all its corrections.",
            lambda: files.open(self.work.value),
            main=True,
        )
        self.decline = action(
            status, "Not now", "It is kept, under Study, Earlier work.", files.decline_offer
        )
        question = QLabel("Carry on where you left off?")
        question.setStyleSheet("font-weight: bold;")
        column(self, line(question, self.open, self.decline, stretching=question), self.work)
        self.layout().setContentsMargins(0, 4, 0, 8)
        follow([files.changed, session.study.changed], self, lambda: self._refresh())
        self.hide()
        # The list may be there already. Until this has a parent, showing it would open a window.
        self._first = session.scheduler.task(self)
        self._first.later(self._refresh)

    def _refresh(self) -> None:
        is_shown = self._files.is_offering and bool(self._files.earlier) and not self._study.contents.images
        if is_shown:
            self.work.reset_choices()
        self.setVisible(is_shown)
