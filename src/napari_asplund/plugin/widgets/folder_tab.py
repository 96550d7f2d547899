"""The counts of a run over a folder, as they come."""

from functools import partial
from typing import Any

import pandas as pd
from magicgui.widgets import CheckBox, Container, LineEdit
from qtpy.QtWidgets import QProgressBar

from .. import uses
from ..session import Session
from ..wording import CONTROLS, time_left
from .controls import action, column, combo, follow, on_change, panel, row, show_value, tip
from .table import Table

_MEANINGS = {
    "count": "What the search found, as it is saved.",
    "doubtful": "How many matches lie near the threshold. Images with many are worth a look.",
    "corrected": "The image's count in this window. Export saves it.",
}


class FolderTab(Container):
    def __init__(self, session: Session) -> None:
        super().__init__(labels=False)
        self._session = session
        self._listed: Any = None
        status, folder = session.status, session.folder
        self.table = Table("Click a row to open that image with its matches. Headings sort.", _MEANINGS)
        self.table.verticalHeader().hide()
        self.progress = QProgressBar()
        self.cancel = action(status, "Cancel", "Stop. The counts so far stay saved.", folder.cancel)
        self.resume = action(
            status,
            "Resume",
            "Search the images that have no count yet.",
            lambda: folder.carry_on(resume=True),
        )
        self.afresh = action(
            status,
            "Start afresh",
            "Search all the images, and replace the tables.",
            lambda: folder.carry_on(overwrite=True),
        )
        self._buttons = row(self.cancel, self.resume, self.afresh)
        self._buttons.native.layout().insertWidget(0, self.progress, 1)
        self.append(self._buttons)
        column(self.native, self.table, self._buttons, stretching=self.table)
        self.table.chosen.connect(self._open)
        follow([folder.changed, session.study.count_changed], self.native, lambda: self._refresh())
        self._refresh()

    def _open(self, number: int) -> None:
        with self._session.status.reporting():
            uses.open_counted(self._session, self._session.folder.rows[number])

    def _refresh(self) -> None:
        folder = self._session.folder
        running, step = folder.runner.running, folder.step
        self._buttons.visible = not folder.is_finished
        self.cancel.visible = running
        self.resume.visible = self.afresh.visible = not running
        self.progress.setVisible(running)
        self.progress.setMaximum(0 if step is None else 100)
        if step is not None:
            self.progress.setValue(round(100 * step.share))
            self.progress.setFormat(f"{step.done} of {step.total}{time_left(step.seconds_left)}")
        corrected = uses.corrected_counts(self._session)
        if self._listed != (folder.rows, corrected):
            self._listed, chosen = (folder.rows, corrected), self.table.selected_rows()
            records = [
                {
                    "file": each.name,
                    "count": each.count,
                    **{kind or "unnamed": n for kind, n in each.kinds.items()},
                }
                | {
                    "doubtful": each.doubtful,
                    "corrected": corrected.get(each.name),
                    "threshold": each.threshold,
                }
                | {"error": each.error or None}
                for each in folder.rows
            ]
            self.table.fill(pd.DataFrame(records).dropna(axis=1, how="all"))
            self.table.select_row(next((number for number in chosen if number < len(records)), None))


class FilesPanel(Container):
    """The tab of More settings for a run over a folder."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._folder = session.folder
        self.controls: dict[str, Any] = {
            "axes": LineEdit(
                label=CONTROLS["axes"][0],
                tooltip=tip(
                    "For files that do not say which axis is which: a letter of TZCYX for each, such as ZCYX."
                ),
            ),
            "series": LineEdit(
                label=CONTROLS["series"][0],
                tooltip=tip(
                    "In files that hold several images, search only these: names or numbers, with commas."
                ),
            ),
            "csv": combo(
                CONTROLS["csv"][0],
                "Semicolons and decimal commas suit spreadsheets in much of Europe. Export uses this too.",
                {"Commas": "comma", "Semicolons": "semicolon"},
            ),
            "measure": CheckBox(
                text="Outline and measure too", tooltip=tip("Add each object's measurements.")
            ),
            "report": CheckBox(
                text="Write a report", tooltip=tip("One page with a plot and a picture of each image.")
            ),
        }
        self.controls["axes"].native.setPlaceholderText("as each file says")
        self.controls["series"].native.setPlaceholderText("all")
        panel(self, list(self.controls.values()))
        for name, control in self.controls.items():
            on_change(session.status, control, partial(self._folder.choose, name))
        follow([self._folder.changed], self.native, lambda: self._refresh())
        self._refresh()

    def _refresh(self) -> None:
        for name, control in self.controls.items():
            show_value(control, self._folder.choices[name])
