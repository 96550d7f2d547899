"""The tab that says how files are read."""

from functools import partial
from typing import Any

from magicgui.widgets import Container, LineEdit

from ...common.tasks.wording import CONTROLS
from ...common.widgets.controls import follow, on_change, panel, show_value, tip
from ..session import Session


class FilesPanel(Container):
    """Those of the study's `Choices`."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._study = session.study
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
            "join": LineEdit(
                label=CONTROLS["join"][0],
                tooltip=tip(
                    "If each channel is a file of its own, write how they are named, such as "
                    "{well}_s{site}_w{channel}. Then add their folder."
                ),
            ),
        }
        self.controls["axes"].native.setPlaceholderText("as each file says")
        self.controls["series"].native.setPlaceholderText("all")
        self.controls["join"].native.setPlaceholderText("e.g. {well}_s{site}_w{channel}")
        panel(self, list(self.controls.values()))
        for name, control in self.controls.items():
            on_change(session.status, control, partial(self._choose, name))
        follow([self._study.changed], self.native, lambda: self._refresh())
        self._refresh()

    def _choose(self, name: str, value: Any) -> None:
        self._study.choose(**{name: value})

    def _refresh(self) -> None:
        for name, control in self.controls.items():
            show_value(control, getattr(self._study.contents.choices, name))
