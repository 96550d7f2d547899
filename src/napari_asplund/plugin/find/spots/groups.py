"""The figures of each group. They lie on a tab of their own, so that the check stays blind."""

from qtpy.QtWidgets import QWidget

from ....study import CAVEAT, with_interval
from ...common.widgets.controls import Words, column
from ...common.widgets.table import Table
from .checking import SpotChecking

_MEANINGS = {
    "found": "Before your corrections.",
    "estimate": "Of the true number, with its 95 % interval.",
    "areas": "How many checked areas the estimate rests on.",
}
_WHERE = "Groups are chosen in the panel, under Images. Checked areas still serve if they change."


class GroupsPage(QWidget):
    """A row for each group and kind."""

    def __init__(self, checking: SpotChecking) -> None:
        super().__init__()
        self._checking, self.table = checking, Table("Estimates with their 95 % intervals.", _MEANINGS)
        self.table.verticalHeader().hide()
        column(self, self.table, Words(_WHERE), Words(CAVEAT), stretching=self.table)

    def refresh(self) -> None:
        if self._checking.results is not None:
            self.table.fill(with_interval(self._checking.results.totals))
            self.table.resizeColumnsToContents()
