"""A row for each kind of object: its colour, its name and its examples."""

import re
from collections.abc import Callable, Hashable
from functools import partial

from qtpy.QtWidgets import QLineEdit, QPushButton, QWidget

from ...common.widgets.controls import column, confirm, follow, line, tip
from ..session import Session
from .example_strip import ExampleStrip

_MOST_KINDS = 9
_STAND_IN = re.compile(r"kind \d+")


def _typed(kind: str) -> str:
    """A name that the user has not given leaves the field empty, to be typed in."""
    return "" if _STAND_IN.fullmatch(kind) else kind


class KindRow(QWidget):
    """`kind` is the name that it stands for now."""

    def __init__(self, session: Session, rename: Callable[["KindRow"], None]) -> None:
        super().__init__()
        self.kind, self.chip, self.name, self.examples = "", QPushButton(), QLineEdit(), ExampleStrip(session)
        self.chip.setFixedSize(22, 22)
        self.chip.setToolTip(tip("Draw adds to the kind that has the white frame. The number is its key."))
        self.name.setPlaceholderText("name it")
        self.name.setToolTip(tip("The name of this kind of object, as the tables will have it."))
        self.name.setFixedWidth(84)
        self.name.editingFinished.connect(lambda: rename(self))
        column(self, line(self.chip, self.name, self.examples, stretching=self.examples))


class KindRows(QWidget):
    """The rows of the probe's kinds, and last that of a new kind until it has an example."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._study = session, session.study
        self.rows: list[KindRow] = []
        # The examples that each kind had when it was last named.
        self._named: dict[str, set[Hashable]] = {}
        self.add = QPushButton("+ Kind")
        self.add.setToolTip(
            tip("Count another kind of object beside these, such as dead cells beside live ones.")
        )
        self.add.clicked.connect(lambda: self._add())
        follow([session.study.probe_changed], self, lambda: self._refresh())
        self._refresh()

    @property
    def _kinds(self) -> list[str]:
        draft, chosen = self._study.contents.draft, self._session.examples.kind
        kinds = sorted(draft.example_kinds, key=draft.names.index)
        return kinds + ([chosen] if chosen not in kinds and bool(chosen or not kinds) else [])

    def choose(self, kind: str) -> None:
        self._session.examples.kind = kind
        self._refresh()

    def _add(self) -> None:
        with self._session.status.reporting():
            self._study.require_examples()
            kinds = self._study.contents.draft.example_kinds
            self.choose(next(name for n in range(len(kinds) + 1, 99) if (name := f"kind {n}") not in kinds))
            self._session.draw()

    def _rename(self, row: KindRow) -> None:
        old, new = row.kind, row.name.text().strip()
        new = old if not new and _STAND_IN.fullmatch(old) else new
        if new == old:
            return
        # Losing the focus to the question below would ask it again.
        row.name.setText(_typed(old))
        keys = [key for key, example in self._study.examples.items() if example.label == old]
        later = [key for key in keys if key not in self._named.get(old, keys)]
        question = (
            f"Give '{new}' only to the {len(later)} that you drew after naming '{old}'? No renames them all."
        )
        if old and new and 0 < len(later) < len(keys) and confirm(self, "Name the examples", question):
            keys = later
        elif (
            keys
            and new in self._study.contents.draft.example_kinds
            and not confirm(self, "Join kinds", f"Make '{old}' and '{new}' one kind?")
        ):
            return
        with self._session.status.reporting():
            self._named[new] = set(keys)
            self._session.examples.kind = new
            self._study.name_examples(keys, new)
        self._refresh()

    def _refresh(self) -> None:
        kinds, examples = self._kinds, self._session.examples
        if examples.kind not in kinds:
            examples.kind = kinds[0]
        while len(self.rows) < len(kinds):
            self.rows.append(row := KindRow(self._session, self._rename))
            row.chip.clicked.connect(partial(lambda own, *_: self.choose(own.kind), row))
            column(self, row)
        for number, row in enumerate(self.rows):
            row.setVisible(number < len(kinds))
            if number < len(kinds):
                if row.kind != kinds[number] or not row.name.hasFocus():
                    row.name.setText(_typed(kinds[number]))
                row.kind, frame = kinds[number], "white" if kinds[number] == examples.kind else "transparent"
                row.chip.setText(str(number + 1))
                row.chip.setStyleSheet(
                    f"background: {self._session.layers.colour(row.kind)}; color: black; padding: 0; "
                    f"border: 2px solid {frame}; border-radius: 4px;"
                )
                row.chip.setVisible(len(kinds) > 1)
                row.name.setVisible(bool(self._study.examples or row.kind))
                row.examples.show_kind(row.kind)
        self.add.setEnabled(bool(self._study.examples) and len(kinds) < _MOST_KINDS)
