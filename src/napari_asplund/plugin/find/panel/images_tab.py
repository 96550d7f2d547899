"""The study's images, each with its count and how far that can be trusted."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from magicgui.widgets import Container
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from ....core.arrays import Refusal, number_of
from ....images import listed
from ....study import Contents, Problem, StudyImage, Summary, groupings, groups_of
from ...common.widgets.controls import (
    action,
    column,
    combo,
    confirm,
    follow,
    number,
    on_change,
    row,
    show_value,
)
from ...common.widgets.table import Table
from ...common.widgets.thumbnails import Keys
from ..session import Session
from ..study_images import StudyImages

_MEANINGS = {
    "count": "With your corrections.",
    "state": "Look at it: the image is unlike your examples or marks, so its count may be far off. "
    "Final: you have ticked it so. Corrected: it has marks of yours. Out of date: it was counted with other "
    "examples, settings or labels.",
}
_RULES = {"folder": "subfolder", "well": "well"}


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
        self.grouping = combo(
            "",
            "Each group gets its own figure in the tables, the report and the spot check.",
            lambda _: self._groupings(),
        )
        self.pixel_size = number(
            "",
            "The width of a pixel, for files that state none. Sizes and densities are then in µm and mm.",
            unit=" µm a pixel",
            zero="no pixel size",
            decimals=4,
            step=0.1,
            max=1e6,
        )
        self.extend([top := row(self.grouping, self.pixel_size), self.locate])
        column(self.native, top, self.table, self.locate, stretching=self.table)
        on_change(status, self.grouping, lambda rule: session.study.choose(grouping=rule))
        on_change(status, self.pixel_size, lambda size: session.study.choose(pixel_size=size))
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

    def _groupings(self) -> list[tuple[str, str]]:
        contents = self._session.study.contents
        found = groupings([image.name for image in contents.images.values()])
        found = {contents.choices.grouping: [], **found} if contents.choices.grouping else found
        return [("No groups", "")] + [
            (f"Groups by {_RULES.get(rule, f'{rule} of the name')}: {listed(groups)}", rule)
            for rule, groups in found.items()
        ]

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
        names, rule = [image.name for image in images], contents.choices.grouping
        folders = groups_of(names, "folder")
        columns: dict[str, Any] = {
            "image": [name.removeprefix(f"{at}/") for name, at in zip(names, folders, strict=True)]
        }
        if len(set(folders)) > 1:
            columns["group" if rule == "folder" else "folder"] = folders
        if rule not in ("", "folder"):
            columns["group"] = groups_of(names, rule)
        columns["count"] = pd.array([summary and summary.count for summary in summaries], "Int64")
        for kind in kinds if len(kinds) > 1 else ():
            columns[f"{kind or 'unnamed'} %"] = [
                _percent(summary, contents.draft.names, kind) for summary in summaries
            ]
        columns["state"] = [_state(contents, image) for image in images]
        if not (table := pd.DataFrame(columns)).equals(self.table.shown):
            self.table.fill(table)
            self.table.fit_width()
            selected = []
        show_value(self.grouping, rule)
        show_value(self.pixel_size, contents.choices.pixel_size)
        self.grouping.enabled = len(self.grouping.choices) > 1
        self.pixel_size.enabled = any(
            i.search and not i.search.geometry.calibration.has_unit() for i in images
        )
        if len(selected) < 2:
            wanted = self._images.wanted
            self.table.select_row(self._numbers.index(wanted) if wanted in self._numbers else None)
        self.locate.visible = Problem.MISSING in contents.problems.values()


def _percent(summary: Summary | None, names: Sequence[str], kind: str) -> float:
    if summary is None or not summary.count:
        return math.nan
    return round(100 * sum(n for at, n in summary.kinds if names[at] == kind) / summary.count, 1)


def _state(contents: Contents, image: StudyImage) -> str:
    words = ["final" if image.checked else "corrected"] if image.checked or image.corrections else []
    if problem := contents.problems.get(image.number):
        words.append(str(problem))
    elif image.error or image.search is None:
        words.append("failed" if image.error else "not counted")
    elif contents.is_out_of_date(image):
        words.append("out of date")
    elif not (words or image.summary is None or image.summary.count):
        words.append("none found")
    if _is_flagged(image) and not image.checked:
        words.insert(0, "look at it")
    return ", ".join(words)


def _is_flagged(image: StudyImage) -> bool:
    """Those come first in the list. They stay there once final, so that Next skips none."""
    return image.search is not None and image.search.is_unlike
