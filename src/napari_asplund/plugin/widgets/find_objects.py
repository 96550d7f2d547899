"""The main dock widget: find, check, use. It holds no state, and only shows the viewer's session."""

from magicgui.widgets import Container
from napari import Viewer
from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QWidget

from ..attaching import attached, unwrapped
from ..wording import time_left
from ..worker import compile_in_background
from .check_step import CheckStep
from .controls import Words, button, column, follow, let_the_wheel_scroll, scrolling
from .find_step import FindStep
from .use_step import UseStep


class SearchWidget(Container):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        viewer = unwrapped(napari_viewer)
        self._attachment = attached(viewer)
        self.session = session = self._attachment.session
        self._attachment.attend(self.native)
        self.find, self.check, self.use = (
            FindStep(viewer, session),
            CheckStep(viewer, session),
            UseStep(session),
        )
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
        follow([session.status.changed, session.work_changed], self.native, lambda: self._show_status())
        # Closing a dock takes the widget out of it, and does not destroy it.
        self.native_parent_changed.connect(self._on_parent)
        follow([session.study.count_changed, session.folder.changed], self.native, lambda: self._share_room())
        session.owner.destroyed.connect(self.native.deleteLater)
        self._show_status()
        self._share_room()
        compile_in_background()

    def _lay_out(self) -> None:
        self._busy = QWidget()
        line = QHBoxLayout(self._busy)
        line.setContentsMargins(0, 0, 0, 0)
        # Cancel is never where Run was, so that a double click cannot reach it.
        line.addWidget(self.cancel.native)
        line.addWidget(self.progress, 1)
        # The two take turns in a place of their own, so that the buttons below stay under the pointer.
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        for part in (self.status, self._busy):
            part.setMinimumHeight(42)
        self._content = content = QWidget()
        column(content, self.find, self.status, self._busy, self.check, self.use)
        content.layout().addStretch(1)
        content.layout().setContentsMargins(6, 0, 6, 2)
        self.native.layout().addWidget(scrolling(content))
        self.margins = (0, 0, 0, 0)

    def _share_room(self) -> None:
        self._content.layout().setStretchFactor(self.check.native, 1000 * (not self.check.tabs.isHidden()))

    def _show_status(self) -> None:
        status, work = self.session.status, self.session.work
        if not work.running and self.session.measuring.is_awaited:
            work = self.session.measuring.runner
        self.status.say(status.text, error=status.is_error)
        self.status.setVisible(not work.running)
        self._busy.setVisible(work.running)
        share, seconds = work.progress
        # With no maximum the bar shows that something is going on, before there is a share to show.
        self.progress.setMaximum(100 if share or not work.running else 0)
        self.progress.setValue(round(100 * share))
        self.progress.setFormat(f"{status.text} %p %{time_left(seconds)}")

    def _on_parent(self) -> None:
        if self.native.parent() is None:
            self._attachment.panels.discard(self.native)
        else:
            self._attachment.attend(self.native)
