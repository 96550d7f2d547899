"""The study's images, each with its count and how far that can be trusted."""

from pathlib import Path

import pandas as pd
from magicgui.widgets import Container
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from ....core.arrays import Refusal, number_of
from ....study import Contents, Problem, StudyImage
from ...common.widgets.controls import action, column, confirm, follow
from ...common.widgets.table import Table
from ...common.widgets.thumbnails import Keys
from ..session import Session
from ..study_images import StudyImages

_MEANINGS = {
    "count": "With your corrections.",
    "state": "Check this: the image is unlike your examples or marks, so its count may be far off. "
    "Checked: you have ticked it as final. Corrected: it has marks of yours. Out of date: "
    "it was counted with other examples or settings.",
    "doubtful": "How many matches lie near the threshold. Images with many are worth a look.",
}


class ImagesTab(Container):
    """A click on a row opens that image."""

    def __init__(self, session: Session, images: StudyImages) -> None:
        super().__init__(labels=False)
        self._session, self._images, status = session, images, session.status
        self._numbers: list[int] = []
        self._filling = session.scheduler.task(self.native)
        self.table = Table("Click a row to open that image with its count. Headings sort.", _MEANINGS)
        self.table.verticalHeader().hide()
        # It is the ends of their paths that tell images apart.
        self.table.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.table.setWordWrap(False)
        self.locate = action(
            status,
            "Locate…",
            "Say where a missing file is now. The others that moved with it are found too.",
            self._ask_to_locate,
        )
        self.append(self.locate)
        column(self.native, self.table, self.locate, stretching=self.table)
        Keys(self.table, dict.fromkeys((Qt.Key.Key_Delete, Qt.Key.Key_Backspace), self._on_delete))
        self.table.chosen.connect(self._open)
        # A long list takes a moment to fill, which a correction must not wait for.
        follow([session.study.changed], self.native, lambda: self._filling.later(self._fill, 100))
        self._fill()

    def step(self, step: int) -> None:
        """Go to the next or the previous image, in the order of the list."""
        self._fill()
        order = [self._numbers[row] for row in self.table.order]
        at = order.index(self._images.wanted) + step if self._images.wanted in order else 0
        if not 0 <= at < len(order):
            self._session.status.say(f"This is the {'last' if step > 0 else 'first'} image.")
            return
        self._show(order[at])

    def _open(self, row: int) -> None:
        with self._session.status.reporting():
            if len(self.table.selected_rows()) < 2:
                self._show(self._numbers[row])

    def _show(self, number: int) -> None:
        self.table.select_row(self._numbers.index(number))
        self._images.show(number)

    def _selected(self) -> list[StudyImage]:
        images = self._session.study.contents.images
        return [
            images[self._numbers[row]] for row in self.table.selected_rows() if self._numbers[row] in images
        ]

    def _ask_to_locate(self) -> None:
        contents = self._session.study.contents
        missing = [
            i
            for i in (*self._selected(), *contents.in_order())
            if contents.problems.get(i.number) is Problem.MISSING
        ]
        if not missing or (old := missing[0].source.path) is None:
            raise Refusal("No image is missing.")
        title, start = f"Where is {old.name} now?", self._session.directory
        if old.suffix.lower() == ".zarr":
            chosen = QFileDialog.getExistingDirectory(self.native, title, start)
        else:
            chosen = QFileDialog.getOpenFileName(self.native, title, start)[0]
        if chosen:
            self._images.locate(missing[0].number, Path(chosen))

    def _on_delete(self) -> None:
        with self._session.status.reporting():
            self.remove_selected()

    def remove_selected(self) -> None:
        if not (images := self._selected()):
            raise Refusal("First select the images to take out, under Images.")
        worked_on = sum(bool(image.corrections or image.set_aside or image.checked) for image in images)
        question = f"Take {number_of(len(images), 'image')} out of the study? No file is deleted."
        if worked_on:
            question += f" Your corrections on {worked_on} will be lost."
        # Delete is also the key that rejects a match, so it is easily pressed here by mistake.
        if confirm(self.native, "Remove images", question):
            self._images.remove([image.number for image in images])

    def _fill(self) -> None:
        contents, selected = (
            self._session.study.contents,
            [self._numbers[row] for row in self.table.selected_rows()],
        )
        images, kinds = (
            sorted(contents.in_order(), key=lambda image: not _is_flagged(image)),
            contents.kinds(),
        )
        self._numbers, summaries = (
            [image.number for image in images],
            [contents.summary(image) for image in images],
        )
        columns = {
            "image": [image.name for image in images],
            "count": pd.array([summary and summary.count for summary in summaries], "Int64"),
            "state": [_state(contents, image) for image in images],
        }
        for kind in kinds if len(kinds) > 1 else ():
            own = (
                summary and sum(n for at, n in summary.kinds if contents.draft.names[at] == kind)
                for summary in summaries
            )
            columns[f"count {kind or 'unnamed'}"] = pd.array(list(own), "Int64")
        columns["doubtful"] = pd.array([summary and summary.doubtful for summary in summaries], "Int64")
        if any(image.error for image in images):
            columns["error"] = [image.error for image in images]
        if not (table := pd.DataFrame(columns)).equals(self.table.shown):
            self.table.fill(table)
            self.table.resizeColumnsToContents()
            self.table.setColumnWidth(0, min(self.table.columnWidth(0), 150))
            selected = []
        if len(selected) < 2:
            wanted = self._images.wanted
            self.table.select_row(self._numbers.index(wanted) if wanted in self._numbers else None)
        self.locate.visible = Problem.MISSING in contents.problems.values()


def _state(contents: Contents, image: StudyImage) -> str:
    words = ["checked" if image.checked else "corrected"] if image.checked or image.corrections else []
    if problem := contents.problems.get(image.number):
        words.append(str(problem))
    elif image.error or image.search is None:
        words.append("failed" if image.error else "not counted")
    elif contents.is_out_of_date(image):
        words.append("out of date")
    elif not (words or image.summary is None or image.summary.count):
        words.append("none found")
    if _is_flagged(image) and not image.checked:
        words.insert(0, "check this")
    return ", ".join(words)


def _is_flagged(image: StudyImage) -> bool:
    """Those come first in the list. They stay there once checked, so that Next skips none."""
    return image.search is not None and image.search.is_unlike
