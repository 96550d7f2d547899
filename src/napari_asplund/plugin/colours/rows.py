"""A row for each class: its paint, name, clicks and share, and whether it is part of the whole."""

from collections import Counter
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QColorDialog, QHeaderView, QTableWidget, QTableWidgetItem

from ..common.widgets.controls import tip
from .live import LiveColours
from .work import percent

PAINT, NAME, CLICKS, SHARE, WHOLE = range(5)
_HEADINGS = {
    "": "Double-click to choose how the class is painted.",
    "Class": "Clicks go to the chosen row. Double-click to rename it.",
    "Clicks": "Its clicks and shapes, on any image.",
    "Share": "Its share of what is shown or, with a layer of cells, of the cells.",
    "Whole": "Tick the classes that shares are of, such as all tissue. With none, they are of everything.",
}
_ROW_HEIGHT, _MOST_ROWS = 22, 10


class ClassRows(QTableWidget):
    """Shows the draft's classes, and edits them."""

    def __init__(self, live: LiveColours) -> None:
        super().__init__(0, len(_HEADINGS))
        self._live = live
        for column, (heading, meaning) in enumerate(_HEADINGS.items()):
            self.setHorizontalHeaderItem(column, item := QTableWidgetItem(heading))
            item.setToolTip(tip(meaning))
        header = self.horizontalHeader()
        header.setMinimumSectionSize(24)
        header.setHighlightSections(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setStyleSheet(
            "QTableWidget::item:selected { background: #2f6fde; color: white; }"
            "QTableWidget::indicator:unchecked { border: 1px solid gray; }"
        )
        self.currentCellChanged.connect(lambda row, *_: self._choose(row))
        self.cellDoubleClicked.connect(self._on_double_click)
        self.itemChanged.connect(self._on_edit)

    def refresh(self) -> None:
        live, classes = self._live, self._live.draft.classes
        clicks = Counter(mark.key for mark in live.draft.marks)
        shares = {} if live.painting is None else live.painting.shares
        self.blockSignals(True)
        self.setRowCount(len(classes))
        for row, own in enumerate(classes):
            if self.item(row, NAME) is None:
                self._fill(row)
            (swatch := QPixmap(16, 16)).fill(QColor(own.paint))
            (icon := QIcon(swatch)).addPixmap(swatch, QIcon.Mode.Selected)
            self.item(row, PAINT).setIcon(icon)
            self.item(row, NAME).setText(own.name)
            self.item(row, CLICKS).setText(str(clicks[own.key]))
            self.item(row, SHARE).setText(percent(shares[own.key]) if own.key in shares else "")
            self.item(row, WHOLE).setCheckState(
                Qt.CheckState.Checked if own.in_whole else Qt.CheckState.Unchecked
            )
            if own.key == live.chosen and not (row == self.currentRow() and self.selectedItems()):
                self.setCurrentCell(row, NAME)
        self.blockSignals(False)
        rows = min(len(classes), _MOST_ROWS) * self.rowHeight(0)
        self.setFixedHeight(self.horizontalHeader().sizeHint().height() + rows + 2 * self.frameWidth() + 2)

    def rename_chosen(self) -> None:
        self.setFocus()
        self.editItem(self.item(self.currentRow(), NAME))

    def keyPressEvent(self, event: Any) -> None:
        super().keyPressEvent(event)
        # napari would take Delete or Backspace as an order to remove a layer.
        event.accept()

    def _fill(self, row: int) -> None:
        for column in range(len(_HEADINGS)):
            self.setItem(row, column, item := QTableWidgetItem())
            if column != NAME:
                item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def _choose(self, row: int) -> None:
        if row >= 0:
            self._live.choose_class(self._live.draft.classes[row].key)

    def _on_double_click(self, row: int, column: int) -> None:
        own = self._live.draft.classes[row]
        if column == PAINT and (colour := QColorDialog.getColor(QColor(own.paint), self, own.name)).isValid():
            self._change(row, paint=colour.name())

    def _on_edit(self, item: QTableWidgetItem) -> None:
        if item.column() == NAME:
            self._change(item.row(), name=item.text())
        else:
            self._change(item.row(), in_whole=item.checkState() == Qt.CheckState.Checked)

    def _change(self, row: int, **changes: Any) -> None:
        live = self._live
        with live.status.reporting():
            live.edit(live.draft.with_changed_class(live.draft.classes[row].key, **changes))
        self.refresh()
