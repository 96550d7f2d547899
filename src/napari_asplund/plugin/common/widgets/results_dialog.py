"""Asks where the results of many images go, and which of them to write."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, Container, LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QMessageBox, QWidget

from ....core.arrays import Refusal
from ..tasks.status import Status
from ..tasks.wording import CONTROLS
from .controls import Words, action, button, column, combo, follow, panel, row, tip

_STYLES = {"Commas": "comma", "Semicolons": "semicolon", "Commas, for R and napari": "plain"}


class PathField:
    """A path to type, or to choose in the system's dialog. `ask` takes the present one, and may give ""."""

    def __init__(self, label: str, tooltip: str, ask: Callable[[str], str], value: str = "") -> None:
        def choose() -> None:
            self.text.value = ask(self.text.value) or self.text.value

        self.text = LineEdit(value=value, tooltip=tip(tooltip))
        self.row = row(self.text, button("Choose…", tooltip, choose), label=label)

    @property
    def path(self) -> Path | None:
        return Path(typed).expanduser() if (typed := self.text.value.strip()) else None


def folder_field(parent: QWidget, label: str, tooltip: str, value: str = "") -> PathField:
    return PathField(label, tooltip, lambda now: QFileDialog.getExistingDirectory(parent, label, now), value)


class ResultsDialog(QDialog):
    """It closes once `_begin`, which each kind of dialog has, has not refused."""

    def __init__(
        self, parent: QWidget, title: str, table: str, extras: Mapping[str, tuple[str, str]]
    ) -> None:
        """`extras` are what can be written beside the tables: by its flag, each with its text and tooltip."""
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.table = PathField("Table", "The other results go beside it.", self._ask_for_table, table)
        self.csv = combo(
            CONTROLS["csv"][0], "Semicolons and decimal commas suit spreadsheets in much of Europe.", _STYLES
        )
        self.extras = {name: CheckBox(text=text, tooltip=tip(more)) for name, (text, more) in extras.items()}
        self._status, self.words = Status(), Words()
        self.begin = action(self._status, title, "Write the results.", self._on_begin, main=True)
        follow([self._status.changed], self, lambda: self.words.complain(self._status.text))

    def lay_out(self, first: Sequence[Any] = (), last: Sequence[Any] = ()) -> None:
        self._form, buttons = Container(), QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        panel(self._form, [*first, self.table.row, self.csv, *self.extras.values(), *last])
        buttons.addButton(self.begin.native, QDialogButtonBox.ButtonRole.ActionRole)
        self.begin.native.setDefault(True)
        buttons.rejected.connect(self.reject)
        column(self, self._form, self.words, buttons)
        self.layout().setContentsMargins(10, 10, 10, 10)
        self.setMinimumWidth(600)

    @property
    def ticked(self) -> list[str]:
        return [name for name, box in self.extras.items() if box.value]

    def ask(self, question: str, *answers: str) -> str | None:
        """None if the user cancels."""
        box = QMessageBox(QMessageBox.Icon.Question, self.windowTitle(), question, parent=self)
        pushes = {box.addButton(answer, QMessageBox.ButtonRole.AcceptRole): answer for answer in answers}
        box.addButton(QMessageBox.StandardButton.Cancel)
        box.exec()
        return pushes.get(box.clickedButton())

    def _ask_for_table(self, now: str) -> str:
        # Whether to replace it is asked at the start, also of a name that was typed.
        option = QFileDialog.Option.DontConfirmOverwrite
        return str(QFileDialog.getSaveFileName(self, "The table", now, "Tables (*.csv)", options=option)[0])

    def _on_begin(self) -> None:
        if (table := self.table.path) is None or not table.is_absolute() or table.is_dir():
            raise Refusal("Press Choose, and give the table a folder and a name.")
        if self._begin(table if table.suffix.lower() == ".csv" else table.with_name(f"{table.name}.csv")):
            self.accept()

    def _begin(self, table: Path) -> bool:
        """False if the user has thought better of it."""
        raise NotImplementedError
