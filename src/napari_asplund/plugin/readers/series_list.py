"""A list of the images in a file, from which to choose the one that is shown."""

import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QCheckBox, QListWidget, QWidget

from ..common.inputs.file_layers import series_of
from ..common.tasks.status import Status
from ..common.viewer.versions import changing_many
from ..common.widgets.controls import Words, column, tip


class SeriesList(QWidget):
    """`open_series` adds the layers of the image with a name, and gives them."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer, self._status = weakref.proxy(viewer), Status()
        self._file = Path()
        self._open: Callable[[str], list[Any]] = lambda name: []
        self.words, self.names, self.keep = Words(), QListWidget(), QCheckBox("Keep the last one open")
        self.names.setToolTip(
            tip("Click one to open it. To count them all, use Study > Add files in Find objects.")
        )
        self.keep.setToolTip(tip("Otherwise each takes the place of the last."))
        self.names.setMinimumHeight(40)
        column(self, self.words, self.names, self.keep, stretching=self.names)
        self.names.currentTextChanged.connect(self._choose)
        self.names.itemClicked.connect(lambda item: self._choose(item.text()))

    def offer(
        self, file: Path, names: list[str], shown: str, open_series: Callable[[str], list[Any]]
    ) -> None:
        self._file, self._open = file, open_series
        self.names.blockSignals(True)
        self.names.clear()
        self.names.addItems(names)
        self.names.setCurrentRow(names.index(shown))
        self.names.blockSignals(False)
        self._say()

    def _say(self) -> None:
        self.words.say(f"{self.names.count():,} images; click one to show it.")
        self.words.setToolTip(self._file.name)

    def _layers(self) -> list[Any]:
        return [
            layer
            for layer in self._viewer.layers
            if layer.source.path and Path(layer.source.path) == self._file
        ]

    def _choose(self, name: str) -> None:
        old = [] if self.keep.isChecked() else [layer for layer in self._layers() if series_of(layer) != name]
        self._status.say("")
        with self._status.reporting():
            if name not in map(series_of, self._layers()):
                self._open(name)
            with changing_many(self._viewer):
                for layer in old:
                    self._viewer.layers.remove(layer)
        if self._status.is_error:
            self.words.complain(self._status.text)
        else:
            self._say()


_lists: weakref.WeakValueDictionary[int, SeriesList] = weakref.WeakValueDictionary()


def offer_series(
    viewer: Any, file: Path, names: list[str], shown: str, open_series: Callable[[str], list[Any]]
) -> None:
    """A viewer has one list, of the file that was opened last."""
    old = _lists.pop(id(viewer), None)
    with suppress(RuntimeError, LookupError):  # The user has closed it.
        if old is not None:
            viewer.window.remove_dock_widget(old)
    _lists[id(viewer)] = chooser = SeriesList(viewer)
    chooser.offer(file, names, shown, open_series)
    viewer.window.add_dock_widget(chooser, name=f"Images in {file.name[-28:]}", area="left")
