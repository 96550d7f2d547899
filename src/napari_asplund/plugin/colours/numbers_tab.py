"""The tab with the table, and the choices that it is made with."""

from functools import partial
from pathlib import Path

import pandas as pd
from magicgui.widgets import CheckBox, Container
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QApplication, QProgressBar, QWidget

from ...core.arrays import number_of
from ...io import as_pasted, write_table
from ..common.inputs.label_layers import label_images
from ..common.viewer.style import CLICKS_KEY
from ..common.widgets.controls import (
    Words,
    action,
    ask_where_to_save,
    column,
    combo,
    follow,
    line,
    named,
    number,
    on_change,
    panel,
    show_progress,
    show_value,
    tip,
)
from ..common.widgets.table import Table
from .chosen import CELLS, REGIONS
from .live import LiveColours
from .measuring import ColourNumbers
from .reading import image_name

_MEANINGS = {
    "share, %": "Of the classes that are ticked as the whole, or else of everything.",
    "object": "The cell's number in its layer.",
    "distance": "From the cell's mean spectrum to its class.",
    "margin": "How much farther the next class is. Near 0, the class is uncertain.",
}


class NumbersTab(QWidget):
    """The table of the whole image."""

    def __init__(self, live: LiveColours, numbers: ColourNumbers) -> None:
        super().__init__()
        self._live, self._numbers, status = live, numbers, live.status
        self.regions = combo(
            "Regions",
            "Measure each shape or label of this layer apart. Shapes take their names from a feature 'name'.",
            lambda _: self._layers(),
        )
        self.pixel_size = number(
            "Pixel size",
            "Type it, if the file has none.",
            unit=" µm",
            zero="not known",
            decimals=4,
            step=0.05,
            max=1e6,
        )
        self.by_plane = CheckBox(text="By plane", tooltip=tip("Measure each plane of the stack apart."))
        self.table = Table("The numbers of the whole image.", _MEANINGS)
        self._shown: pd.DataFrame | None = None
        self.table.setMinimumHeight(130)
        self.table.verticalHeader().hide()
        self.measure = action(status, "Measure", "Read the whole image.", numbers.with_table)
        self.copy = action(
            status, "Copy", "To paste into a spreadsheet.", lambda: numbers.with_table(self._copy)
        )
        self.export = action(status, "Export", "Write the table as a CSV file.", self._ask_to_export)
        self.words, self.progress, form = Words(), QProgressBar(), Container()
        self._busy = line(
            action(status, "Cancel", "Stop measuring.", numbers.cancel),
            self.progress,
            stretching=self.progress,
        )
        panel(form, [self.regions, self.pixel_size, self.by_plane])
        self._form = form
        column(
            self,
            form,
            self.table,
            self.words,
            self._busy,
            line(self.measure, self.copy, self.export),
            stretching=self.table,
        )
        on_change(status, self.regions, partial(live.choose_layer, REGIONS))
        on_change(status, self.pixel_size, numbers.type_size)
        on_change(status, self.by_plane, live.set_by_plane)
        follow([live.changed, numbers.changed], self, lambda: self._refresh())
        follow([numbers.task.changed, numbers.status.changed], self, lambda: self._show_status())
        self._refresh()
        self._show_status()

    def export_to(self, path: Path) -> None:
        def write(table: pd.DataFrame) -> None:
            write_table(table, path)
            self._live.status.say(f"Wrote {number_of(len(table), 'row')} to {path.name}.")

        self._numbers.with_table(write)

    def showEvent(self, event: object) -> None:
        self._refresh()

    def _layers(self) -> list[tuple[str, object]]:
        layers = named(self._live.viewer, Shapes, Labels) + label_images(
            self._live.viewer, self._live.image.view
        )
        return [("The whole image", None), *(own for own in layers if CLICKS_KEY not in own[1].metadata)]

    def _refresh(self) -> None:
        live, numbers, view = self._live, self._numbers, self._live.image.view
        show_value(self.regions, live.inputs.layer(REGIONS))
        show_value(self.pixel_size, numbers.stated_size or numbers.typed_size)
        show_value(self.by_plane, live.inputs.by_plane)
        self.pixel_size.enabled = numbers.stated_size is None
        self.by_plane.visible = view is not None and view.geometry.axes[:-2].endswith("Z")
        if numbers.table is not self._shown:
            self._shown = numbers.table
            self.table.fill(pd.DataFrame() if numbers.table is None else _for_the_eye(numbers.table))
        for push in (self.measure, self.copy, self.export):
            push.enabled = live.painting is not None
        if self.isVisible():
            numbers.measure_if_quick()
        self._show_status()

    def _show_status(self) -> None:
        numbers = self._numbers
        self.words.say(numbers.status.text, error=numbers.status.is_error)
        self._busy.setVisible(numbers.task.is_slow)
        self.measure.visible = (
            numbers.table is None and self._live.painting is not None and not numbers.task.is_active
        )
        show_progress(self.progress, numbers.task, "Measuring…")

    def _copy(self, table: pd.DataFrame) -> None:
        QApplication.clipboard().setText(as_pasted(table))
        self._live.status.say(f"Copied {number_of(len(table), 'row')}.")

    def _ask_to_export(self) -> None:
        live = self._live
        stem = Path(image_name(live.image.view)).stem if live.image.view else "colours"
        name = f"{stem} {'areas' if live.inputs.layer(CELLS) is None else 'cells'}.csv"
        if path := ask_where_to_save(self, "Export the table", name, "Tables (*.csv)"):
            self.export_to(path)


def _for_the_eye(table: pd.DataFrame) -> pd.DataFrame:
    """With the units in the headings, and shares in per cent."""
    unit = next(iter(table["size-units"]), "pixel")
    headings = {"label": "class", "share": "share, %"}
    for size, power in (("area", "²"), ("volume", "³")):
        spelt = "pixels" if unit == "pixel" else unit + power
        headings |= {size: f"{size}, {spelt}", f"whole {size}": f"whole, {spelt}"}
    if "share" in table:
        table = table.assign(share=(100 * table["share"]).round(2))
    return table.drop(columns=["file", "size-units"]).rename(columns=headings)
