"""The main dock widget: find, check, study. It holds no state, and only shows the viewer's session."""

from magicgui.widgets import Container
from napari import Viewer
from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QApplication, QProgressBar, QWidget

from ...common.viewer.versions import unwrapped
from ...common.widgets.controls import (
    Words,
    button,
    column,
    follow,
    let_the_wheel_scroll,
    line,
    scrolling,
    show_progress,
    slot,
)
from ..following import FindFollower
from .check_step import CheckStep
from .find_step import FindStep
from .offer import Offer
from .study_step import StudyStep


class SearchWidget(Container):
    """The three steps, one under another, with the status line after the first."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        viewer = unwrapped(napari_viewer)
        self._follower = FindFollower.of(viewer)
        self.session = session = self._follower.session
        self._follower.attend_while_docked(self, self.native)
        images, files = self._follower.images, self._follower.files
        self.offer, self.find, self.check = (
            Offer(session, files),
            FindStep(viewer, session, self._follower.objects),
            CheckStep(viewer, session, images, self._follower.spots),
        )
        self.study = StudyStep(session, images, files, self._follower.spots, self.check.images)
        self.status, self.progress = Words(), QProgressBar()
        self.cancel = button("Cancel", "Stop. The last result stays as it is.", session.cancel)
        self._lay_out()
        let_the_wheel_scroll(self.native)
        for keys, push in (
            ("Ctrl+Z", self.check.undo),
            ("Ctrl+Shift+Z", self.check.redo),
            ("Ctrl+Y", self.check.redo),
        ):
            shortcut = QShortcut(QKeySequence(keys), self.native)
            shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            shortcut.activated.connect(push.native.click)
        follow([session.status.changed, session.work.changed], self.native, lambda: self._show_status())
        follow([session.study.changed], self.native, lambda: self._share_room())
        # The user may come back from the program that writes their label images.
        returning = [QApplication.instance().applicationStateChanged]
        follow(returning, self.native, lambda _: self._follower.objects.check_files())
        session.scheduler.destroyed.connect(self.native.deleteLater)
        self._show_status()
        self._share_room()
        session.warm_up()

    def _lay_out(self) -> None:
        # Cancel is never where Run was, so that a double click cannot reach it.
        self._busy = line(self.cancel, self.progress, stretching=self.progress)
        # The two take turns in a place of their own, so that the buttons below stay under the pointer.
        message = slot(self._busy, self.status, lines=3)
        self._content = content = QWidget()
        column(content, self.offer, self.find, message, self.check)
        content.layout().addStretch(1)
        content.layout().setContentsMargins(6, 0, 6, 0)
        # The last step stays in sight, however small the screen.
        column(self.native, area := scrolling(content), self.study, stretching=area)
        self.study.margins = (6, 0, 6, 2)
        self.margins = (0, 0, 0, 0)

    def _share_room(self) -> None:
        self._content.layout().setStretchFactor(self.check.native, 0 if self.check.tabs.isHidden() else 1000)

    def _show_status(self) -> None:
        status, work = self.session.status, self.session.work
        self.status.say(status.text, error=status.is_error)
        self.status.setVisible(not work.is_active)
        self._busy.setVisible(work.is_active)
        show_progress(self.progress, work, self.session.doing)
