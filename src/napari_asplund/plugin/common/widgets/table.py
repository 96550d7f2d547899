"""A sortable view of a data frame."""

from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QTableView

from .controls import tip

_NARROW, _MOST_NARROW = 54, 3


class _FrameModel(QAbstractTableModel):
    """A data frame in the order that the user has chosen."""

    def __init__(self, parent: Any, meanings: dict[str, str]) -> None:
        super().__init__(parent)
        self.table, self.order, self._meanings = pd.DataFrame(), np.empty(0, int), meanings
        self._columns: list[Any] = []
        self._sorting: tuple[str | None, bool] = (None, True)

    def fill(self, table: pd.DataFrame) -> None:
        self.beginResetModel()
        name, ascending = self._sorting
        self.table, self._columns = table, [column.array for _, column in table.items()]
        by_name = table[name].sort_values(ascending=ascending, kind="stable") if name in table else table
        self.order = by_name.index.to_numpy()
        self.endResetModel()

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < self.table.shape[1]:
            self._sorting = self.table.columns[column], order == Qt.SortOrder.AscendingOrder
            self.fill(self.table)

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self._columns)

    def data(self, index: QModelIndex, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole):
            return None
        value = self._columns[index.column()][self.order[index.row()]]
        if pd.isna(value):
            return ""
        if isinstance(value, float) and abs(value) < 0.1:
            return f"{value:.3g}"
        return f"{value:.3f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)

    def headerData(self, section: int, orientation: Any, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        if orientation == Qt.Orientation.Vertical:
            return str(self.order[section] + 1) if role == Qt.ItemDataRole.DisplayRole else None
        name = self.table.columns[section]
        if role == Qt.ItemDataRole.ToolTipRole:
            return self._meanings.get(name, name)
        return name if role == Qt.ItemDataRole.DisplayRole else None


class Table(QTableView):
    """Rows are named by their number in the data frame, however they are sorted."""

    chosen = Signal(int)

    def __init__(self, tooltip: str, meanings: dict[str, str]) -> None:
        super().__init__()
        self._model = _FrameModel(self, meanings)
        self.setModel(self._model)
        self.setToolTip(tip(tooltip))
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.horizontalHeader().setResizeContentsPrecision(10)
        self.verticalHeader().setDefaultSectionSize(20)
        self.setSortingEnabled(True)
        self.setMinimumHeight(70)
        self.clicked.connect(self._announce)

    @property
    def shown(self) -> pd.DataFrame:
        return self._model.table

    @property
    def order(self) -> list[int]:
        """The rows from the top down."""
        return list(self._model.order.tolist())

    def sizeHint(self) -> Any:
        return self.minimumSize()

    def fill(self, table: pd.DataFrame) -> None:
        before, scrolled = self._model.table, self.verticalScrollBar().value()
        self._model.fill(table)
        if list(table.columns) != list(before.columns) or before.empty:
            self.resizeColumnsToContents()
        self.verticalScrollBar().setValue(scrolled)

    def fit_width(self) -> None:
        """Never scroll sideways: the columns share the width, and a tooltip has what is cut off."""
        header, numbers = self.horizontalHeader(), self.shown.select_dtypes("number").columns
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        header.setMinimumSectionSize(16)
        header.setTextElideMode(Qt.TextElideMode.ElideRight)
        header.setSectionResizeMode(header.ResizeMode.Stretch)
        for name in numbers if len(numbers) <= _MOST_NARROW else ():
            header.setSectionResizeMode(at := self.shown.columns.get_loc(name), header.ResizeMode.Fixed)
            header.resizeSection(at, _NARROW)

    def selected_rows(self) -> list[int]:
        spans = [
            self._model.order[span.top() : span.bottom() + 1] for span in self.selectionModel().selection()
        ]
        return np.unique(np.concatenate([np.empty(0, int), *spans])).tolist()

    def select_row(self, row: int | None) -> None:
        if row is None:
            self.clearSelection()
        elif row not in self.selected_rows():
            line = int(np.flatnonzero(self._model.order == row)[0])
            flags = self.selectionModel().SelectionFlag
            self.selectionModel().setCurrentIndex(
                self._model.index(line, 0), flags.ClearAndSelect | flags.Rows
            )

    def choose_line(self, line: int) -> None:
        """As a click on the `line` from the top would, or on the last."""
        if len(self._model.order):
            row = int(self._model.order[min(line, len(self._model.order) - 1)])
            self.select_row(row)
            self.chosen.emit(row)

    def keyPressEvent(self, event: Any) -> None:
        before = self.currentIndex().row()
        super().keyPressEvent(event)
        if self.currentIndex().row() != before:
            self._announce(self.currentIndex())

    def _announce(self, index: QModelIndex) -> None:
        self.chosen.emit(int(self._model.order[index.row()]))
