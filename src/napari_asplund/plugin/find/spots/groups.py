"""The figures of each group. They lie on a tab of their own, so that the check stays blind."""

from magicgui.widgets import Container
from qtpy.QtWidgets import QWidget

from ....study import CAVEAT, groupings, with_interval
from ...common.widgets.controls import Words, column, combo, on_change, panel, show_value
from ...common.widgets.table import Table
from ..session import Session
from .checking import SpotChecking

_MEANINGS = {
    "found": "By the search, without your corrections.",
    "areas": "How many checked areas the estimate rests on.",
    "more for 10 %": "About how many more of this group's areas would give ±10 %.",
}


class GroupsPage(QWidget):
    """How images are grouped, and a row for each group and kind."""

    def __init__(self, session: Session, checking: SpotChecking) -> None:
        super().__init__()
        self._study, self._checking = session.study, checking
        self.grouping = combo(
            "Group images by",
            "Each group gets its own total. Checked areas still serve.",
            lambda _: self._choices(),
        )
        self.table, self._form = Table("Totals with their 95 % intervals.", _MEANINGS), Container()
        self.table.verticalHeader().hide()
        panel(self._form, [self.grouping])
        column(self, self._form, self.table, Words(CAVEAT), stretching=self.table)
        on_change(checking.status, self.grouping, lambda rule: session.study.choose(grouping=rule))

    def refresh(self) -> None:
        show_value(self.grouping, self._study.contents.choices.grouping)
        if self._checking.results is not None:
            self.table.fill(with_interval(self._checking.results.totals))
            self.table.resizeColumnsToContents()

    def _choices(self) -> list[tuple[str, str]]:
        contents, titles = self._study.contents, {"folder": "Subfolder", "well": "Well"}
        found = groupings([image.name for image in contents.images.values()])
        found = {contents.choices.grouping: [], **found} if contents.choices.grouping else found
        return [("Nothing", "")] + [
            (
                f"{titles.get(rule, f'{rule.capitalize()} of the name')}: {', '.join(groups[:4])}"
                + (", …" if len(groups) > 4 else ""),
                rule,
            )
            for rule, groups in found.items()
        ]
