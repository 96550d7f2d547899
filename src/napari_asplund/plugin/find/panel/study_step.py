"""The third step: the study's total, the way through its images, and its files."""

from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path

from magicgui.widgets import CheckBox, Container
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QLabel, QMenu, QProgressBar, QSizePolicy

from ....core.arrays import Refusal, number_of
from ....study import SUFFIX
from ...common.widgets.controls import (
    Words,
    action,
    ask_where_to_save,
    button,
    column,
    follow,
    heading,
    line,
    on_change,
    row,
    show_progress,
    show_value,
    tip,
)
from ..session import Session
from ..spots.checking import SpotChecking
from ..spots.dialog import SpotDialog
from ..study_files import StudyFiles
from ..study_images import StudyImages
from .export_dialog import ExportDialog
from .images_tab import ImagesTab

_STUDIES = f"Studies (*{SUFFIX})"


class StudyStep(Container):
    """All the images together."""

    def __init__(
        self, session: Session, images: StudyImages, files: StudyFiles, spots: SpotChecking, listed: ImagesTab
    ) -> None:
        super().__init__(labels=False)
        self._session, self._images, self._files, status = session, images, files, session.status
        self._spots, self._listed, step = spots, listed, listed.step
        self.dialog: SpotDialog | None = None
        self.saved, self.total, self.unsaved, self.progress = QLabel(), Words(), Words(), QProgressBar()
        self.previous = action(
            status, "Previous", "Open the image before this one in the list.", partial(step, -1)
        )
        self.next = action(status, "Next", "Open the next image in the list.", partial(step, 1))
        self.checked = CheckBox(
            text="Final",
            tooltip=tip(
                "Tick this when you have looked the whole image over. Count the rest and a threshold for "
                "all then leave it alone."
            ),
        )
        self.count_rest = action(
            status,
            "Count the rest",
            "Count the images that have no count, or one that is out of date. Every correction is kept.",
            images.count_the_rest,
            main=True,
        )
        self.stop = action(status, "Stop", "The counts so far stay saved.", self._stop)
        self.add = action(
            status,
            "Add a folder…",
            "Add every image in a folder to the study, and count them.",
            self._ask_for_folder,
        )
        self.more = button("Study", "Name the study, open another, add single files, or save the probe.")
        self.spot_check = action(
            status,
            "Spot check…",
            "Check random areas for a few minutes, and get an estimate of the true number, with an error "
            "bar.",
            self._check_spots,
        )
        self.export = action(
            status,
            "Export…",
            "Save every image's count, with your corrections, as tables, and as ROIs, label images or a "
            "report.",
            self._ask_to_export,
        )
        self._menu = QMenu(self.native)
        self._menu.aboutToShow.connect(self._fill_menu)
        self.more.native.setMenu(self._menu)
        self._is_due = False
        self._lay_out()
        self._refreshing = session.scheduler.task(self.native)
        on_change(status, self.checked, session.study.set_checked)
        follow(
            [session.study.changed, spots.changed],
            self.native,
            lambda: self._refreshing.later(self._refresh, 30),
        )
        follow([files.changed], self.native, lambda: self._show_saving())
        follow([images.counting.changed, files.exporting.changed], self.native, lambda: self._show_work())
        self._refresh()
        self._show_saving()

    def _lay_out(self) -> None:
        title = heading("3  Study")
        self.saved.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.saved.setTextFormat(Qt.TextFormat.PlainText)
        self.saved.setStyleSheet(
            "font-weight: normal; border: 0; background: transparent; margin: 0 0 0 70px; padding: 0;"
        )
        self.saved.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        # It lies on the heading, so as to need no line of its own.
        column(title, self.saved)
        self._stepping, buttons = (
            row(self.previous, self.next, self.checked, self.count_rest),
            row(self.add, self.more, self.spot_check, self.export),
        )
        self._busy = line(self.stop, self.progress, stretching=self.progress)
        self.count_rest.native.setMinimumWidth(124)
        self._busy.setFixedHeight(20)
        self.total.setMinimumHeight(20)
        self.extend([self._stepping, buttons])
        column(self.native, title, self.unsaved, self.total, self._busy, self._stepping, buttons)

    def _refresh(self) -> None:
        study, contents = self._session.study, self._session.study.contents
        images = list(contents.images.values())
        summaries = [contents.summary(image) for image in images if image.search is not None]
        due, checked = len(contents.due()), sum(image.checked for image in images)
        total = number_of(sum(summary.count for summary in summaries if summary), "object")
        stale, uncounted = due - len(images) + len(summaries), len(images) - len(summaries)
        words = [
            number_of(len(images), "image")
            + (f", {total if all(summaries) else 'adding up…'}" if summaries else "")
        ]
        states = ((checked, "final"), (stale, "out of date"), (uncounted, "not counted"))
        results = self._spots.results
        if results is not None and results.has_interval:
            words.append(f"estimate by spot check {results.total if self._spots.is_fresh else '…'}")
        elif summaries:
            words[0] += " (unchecked)"
        self.total.say("; ".join(words + [f"{number:,} {state}" for number, state in states if number]))
        self._is_due = bool(due and study.probe.can_count)
        self.checked.enabled = study.count is not None
        show_value(self.checked, study.image is not None and study.image.checked)
        self.export.enabled = self.spot_check.enabled = bool(summaries)
        self._show_work()

    def _show_work(self) -> None:
        counting, exporting = self._images.counting, self._files.exporting
        several, busy = (
            len(self._session.study.contents.images) > 1,
            counting.is_active or exporting.is_active,
        )
        self._stepping.visible = several
        self.count_rest.enabled = self._is_due and not counting.is_active
        # The two take turns in one place, so that the buttons stay under the pointer.
        self.total.setVisible((several or self._spots.results is not None) and not busy)
        self._busy.setVisible(busy)
        show_progress(
            self.progress, *((counting, "Counting…") if counting.is_active else (exporting, "Exporting…"))
        )

    def _check_spots(self) -> None:
        if self._images.counting.is_active or self._session.work.is_active:
            raise Refusal("Wait for the counting to end, or stop it. Then press Spot check.")
        self._spots.open()
        window = self.native.window()
        self.dialog = SpotDialog(window, self._session, self._spots)
        self.dialog.finished.connect(self.dialog.deleteLater)
        self.dialog.setGeometry(window.geometry())
        self.dialog.show()

    def _stop(self) -> None:
        if self._images.counting.is_active:
            self._images.stop_counting()
        else:
            self._files.exporting.cancel()
            self._session.status.say("Stopped exporting. Tables from an earlier export are as they were.")

    def _show_saving(self) -> None:
        store, name = self._session.study.store, self._files.name
        self.unsaved.complain(store.error and f"{store.error} Your edits are kept in this window meanwhile.")
        where = f"saved in {name}" if name else "saved, with no name yet"
        self.saved.setText("NOT SAVED" if store.error else "" if store.path is None else where)
        self.saved.setToolTip(tip(escape(f"Every edit is saved as you make it, in {store.path}")))

    def _fill_menu(self) -> None:
        def entry(menu: QMenu, text: str, act: Callable[[], None], enabled: bool = True) -> None:
            def trigger(*_: object) -> None:
                with self._session.status.reporting():
                    act()

            item = menu.addAction(text.replace("&", "&&"))
            item.triggered.connect(trigger)
            item.setEnabled(enabled)

        menu, files, study = self._menu, self._files, self._session.study
        menu.clear()
        entry(menu, "Save as…", self._ask_to_name)
        if study.store.error:
            entry(menu, "Try saving again", files.try_saving_again)
        entry(menu, "Open…", self._ask_to_open)
        earlier = menu.addMenu("Earlier work")
        earlier.setEnabled(bool(files.earlier))
        for work in files.earlier:
            entry(earlier, work.description, partial(files.open, work.path))
        entry(menu, "New", files.new)
        menu.addSeparator()
        entry(menu, "Add files…", self._ask_for_files)
        entry(menu, "Remove the selected images…", self._listed.remove_selected, bool(study.contents.images))
        entry(menu, "Save probe…", self._ask_to_save_probe, bool(study.probe.examples))

    def _suggested(self, ending: str) -> str:
        images = self._session.study.contents.in_order()
        folders = {image.source.path.parent.name for image in images if image.source.path}
        stem = images[0].name if len(images) == 1 else folders.pop() if len(folders) == 1 else "study"
        stem = Path(self._files.name).stem or "".join(c if c.isalnum() or c in " -_" else "_" for c in stem)
        return str(Path(self._session.directory or Path.home(), stem + ending))

    def _ask_to_export(self) -> None:
        table = str(self._files.last_export or self._suggested("_matches.csv"))
        self.export_dialog = ExportDialog(self.native, self._session.study, self._files, table)
        self.export_dialog.open()

    def _ask_to_name(self) -> None:
        if path := ask_where_to_save(self.native, "Save the study as", self._suggested(SUFFIX), _STUDIES):
            self._files.save_as(path)

    def _ask_to_save_probe(self) -> None:
        name = str(Path(self._session.directory, "object.probe.tif"))
        if path := ask_where_to_save(self.native, "Save probe", name, "Probes (*.probe.tif)"):
            self._files.save_probe(path)

    def _ask_to_open(self) -> None:
        if chosen := QFileDialog.getOpenFileName(
            self.native, "Open a study", self._session.directory, _STUDIES
        )[0]:
            self._files.open(Path(chosen))

    def _ask_for_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(
            self.native, "The folder of images", self._session.directory
        ):
            self._images.add([Path(folder)])

    def _ask_for_files(self) -> None:
        if chosen := QFileDialog.getOpenFileNames(self.native, "Add images", self._session.directory)[0]:
            self._images.add(list(map(Path, chosen)))
