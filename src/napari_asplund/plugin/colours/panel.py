"""Click colours, and get areas, cell types or amounts.

The widget holds no state. Each control tells the viewer's `LiveColours`, and `_refresh` shows the outcome.
"""

from functools import partial
from pathlib import Path

from magicgui.widgets import Container, Slider
from napari import Viewer
from napari.layers import Image, Labels, Shapes
from qtpy.QtWidgets import QFileDialog, QMenu, QProgressBar, QTabWidget

from ...io import PALETTE_ENDING
from ..common.inputs.label_layers import label_images
from ..common.tasks.wording import MODELS
from ..common.viewer.style import CLICKS_KEY
from ..common.widgets.controls import (
    Words,
    action,
    ask_where_to_save,
    column,
    combo,
    follow,
    let_the_wheel_scroll,
    line,
    named,
    on_change,
    panel,
    scrolling,
    show_progress,
    show_value,
    tip,
)
from .autosave import recent_palettes
from .chosen import CELLS, REGIONS
from .folder_run import FolderDialog
from .following import ColoursFollower
from .numbers_tab import NumbersTab
from .plot import PlotTab
from .rows import ClassRows
from .settings_tab import SettingsTab
from .work import AMOUNT, CLASSES, DISTANCE, NOTHING

_PALETTES = f"Palettes (*{PALETTE_ENDING})"
_SHOWN = {
    "The classes": CLASSES,
    "Distance to the chosen class": DISTANCE,
    "Amount of the chosen class": AMOUNT,
    "The image alone": NOTHING,
}
_STEPS, _MOST_RECENT = 10, 10


class ColoursWidget(Container):
    """An image, some clicks or shapes, and a row for each class."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._follower = ColoursFollower.of(napari_viewer)
        self.live = live = self._follower.live
        self._last = next(recent_palettes(1), None)
        self._listed: object = None
        self._make_controls()
        self._make_buttons()
        self._lay_out()
        for control, act in (
            (self.image, live.image.choose),
            (self.shapes, live.choose_shapes),
            (self.cells, partial(live.choose_layer, CELLS)),
            (self.model, lambda model: live.change(model=model)),
            (self.strictness, lambda step: live.change(strictness=step / _STEPS)),
            (self.shown, live.show),
        ):
            on_change(live.status, control, act)
        follow([live.changed], self.native, lambda: self._refresh())
        run = self._follower.folder_run
        signals = [live.status.changed, live.work.changed, run.status.changed, run.task.changed]
        follow(signals, self.native, lambda: self._show_status())
        self._follower.attend_while_docked(self, self.rows)
        self._refresh()
        self._show_status()

    def _make_controls(self) -> None:
        live, viewer = self.live, self.live.viewer
        self.image = combo("Image", "The image to click in and to measure.", lambda _: named(viewer, Image))
        self.shapes = combo(
            "Shapes",
            "Besides your clicks, each shape of this layer adds to the chosen row, or to the class that its "
            "feature 'label' names.",
            lambda _: [
                ("Clicks alone", None),
                *(own for own in named(viewer, Shapes) if CLICKS_KEY not in own[1].metadata),
            ],
        )
        self.cells = combo(
            "Cells",
            "With a layer of cells, a click takes a whole cell, and every cell gets a class.",
            lambda _: [
                ("None: classify pixels", None),
                *named(viewer, Labels),
                *label_images(viewer, live.image.view),
            ],
        )
        self.model = combo(
            "What varies",
            "The change to ignore. Thickness or stain suits bright-field images. Exposure suits "
            "fluorescence, ion counts and reflected light.",
            MODELS,
        )
        self.strictness = Slider(
            label="Laxer – stricter", min=-_STEPS, max=_STEPS, value=0,
            tooltip=tip("To the right, more of what is faint or unlike its class gets none."),
        )  # fmt: skip
        self.shown = combo("Show", "An amount is how much of the class's stain or dye a pixel holds.", _SHOWN)
        self.rows = ClassRows(live)
        self.numbers, self.plot = NumbersTab(live, self._follower.numbers), PlotTab(self._follower)
        self.more = SettingsTab(live)

    def _make_buttons(self) -> None:
        live, status = self.live, self.live.status
        self.split = action(
            status,
            "Split the channels",
            "Show them as layers, in place of this one.",
            live.inputs.split_channels,
            main=True,
        )
        self.take_up = action(status, "", "The last palette, which was kept as it was made.", self._take_up)
        self.add = action(
            status, "Add class", "Name it, and then click it in the image.", self._add_class, main=True
        )
        self.draw = action(status, "Draw", "Add the mean colour of a shape to the chosen row.", live.draw)
        self.undo = action(
            status, "Undo", "Take back the last click, or other change to the palette.", live.undo
        )
        self.drop = action(
            status,
            "Remove",
            "Remove the chosen class.",
            lambda: live.edit(live.draft.without_class(live.chosen)),
        )
        self.doubtful = action(
            status, "Go to the least certain cell", "Press again for the next.", live.go_to_least_certain
        )
        self.keep = action(
            status, "Keep layer", "Keep what is shown as a layer, of all planes.", live.keep_layer
        )
        self.save = action(
            status, "Save", "Write the palette to a file, for other images.", self._ask_to_save
        )
        self.load = action(status, "Load", "Use a saved palette, or a recent one.", self._offer_palettes)
        self.new = action(status, "New", "Start a palette with no class.", self._start_anew)
        self.run = action(
            status, "Run on a folder…", "Measure every image of a folder with this palette.", self._ask_to_run
        )
        self.stop = action(status, "Stop", "The finished images stay saved.", self._follower.folder_run.stop)
        self.cancel = action(status, "Cancel", "Stop computing.", live.cancel)

    def _lay_out(self) -> None:
        self.status, self.progress, self.tabs, self._form = Words(), QProgressBar(), QTabWidget(), Container()
        self._busy = line(self.cancel, self.progress, stretching=self.progress)
        self.status.setMinimumHeight(3 * self.status.fontMetrics().lineSpacing())
        for tab, title in ((self.numbers, "Numbers"), (self.plot, "Plot"), (self.more, "Settings")):
            self.tabs.addTab(tab, title)
        picker = self.more.picker
        inputs = [self.image, picker.channels, picker.level, self.shapes, self.cells, self.model]
        panel(self._form, [*inputs, self.strictness, self.shown])
        layout = self._form.native.layout()
        edits = line(self.add, self.draw, self.undo, self.drop)
        for part in reversed(
            (self.split.native, self.take_up.native, self.rows, edits, self.doubtful.native)
        ):
            layout.insertWidget(len(inputs), part)
        files = line(self.save, self.load, self.new, self.keep)
        self.run_status, self.run_progress = Words(), QProgressBar()
        self._running = line(self.stop, self.run_progress, stretching=self.run_progress)
        column(self._form.native, files, self.run, self._running, self.run_status)
        column(self._form.native, self.status, self._busy, self.tabs, stretching=self.tabs)
        self._form.margins, self.margins = (6, 4, 6, 4), (0, 0, 0, 0)
        column(self.native, scrolling(self._form.native))
        let_the_wheel_scroll(self.native)

    def _add_class(self) -> None:
        self.live.add_class()
        self.rows.rename_chosen()

    def _take_up(self) -> None:
        if self._last is not None:
            self.live.load(self._last[1])

    def _ask_to_save(self) -> None:
        if path := ask_where_to_save(self.native, "Save the palette", f"colours{PALETTE_ENDING}", _PALETTES):
            self.live.save(path)

    def _ask_to_run(self) -> None:
        has_cells, has_regions = (self.live.inputs.layer(role) is not None for role in (CELLS, REGIONS))
        self.dialog = FolderDialog(
            self.native, self._follower.folder_run, has_cells=has_cells, has_regions=has_regions
        )
        self.dialog.open()

    def _start_anew(self) -> None:
        self.live.start_anew()
        self._follower.numbers.type_size(0)

    def _offer_palettes(self) -> None:
        menu, call = QMenu(self.native), self.live.scheduler.call
        menu.addAction("From a file…").triggered.connect(lambda: call(self._ask_to_load))
        menu.addSeparator()
        for words, path in recent_palettes(_MOST_RECENT):
            menu.addAction(words).triggered.connect(lambda *_, path=path: call(partial(self.live.load, path)))
        menu.aboutToHide.connect(menu.deleteLater)
        menu.popup(self.load.native.mapToGlobal(self.load.native.rect().bottomLeft()))

    def _ask_to_load(self) -> None:
        if path := QFileDialog.getOpenFileName(
            self.native, "Load a palette", "", f"{_PALETTES};;All files (*)"
        )[0]:
            self.live.load(Path(path))

    def _refresh(self) -> None:
        live, draft, picker = self.live, self.live.draft, self.more.picker
        # Listing dozens of layers again is too slow for every click.
        layers = live.image.layer, live.shapes.chosen, live.inputs.layer(CELLS)
        if self._listed != (
            listed := (layers, live.image.view, [(id(own), own.name) for own in live.viewer.layers])
        ):
            self._listed = listed
            for control, layer in zip((self.image, self.shapes, self.cells), layers, strict=True):
                show_value(control, layer)
        for control, value in (
            (self.model, draft.settings.model),
            (self.strictness, round(draft.settings.strictness * _STEPS)),
            (self.shown, live.shown),
        ):
            show_value(control, value)
        self.rows.refresh()
        self.more.refresh()
        for control in (picker.channels, self.shapes):
            control.visible = len(control.choices) > 1
        self.split.visible, self.doubtful.visible = (
            live.inputs.needs_splitting,
            live.inputs.layer(CELLS) is not None,
        )
        self.take_up.visible = self._last is not None and not (draft.marks or live.can_undo)
        if self._last is not None:
            self.take_up.text = f"Take up {self._last[0]}"
        self.undo.enabled, self.save.enabled = live.can_undo, bool(draft.marks)
        self.run.enabled = bool(draft.marks)
        self.keep.enabled = live.painting is not None

    def _show_status(self) -> None:
        self.status.say(self.live.status.text, error=self.live.status.is_error)
        self._busy.setVisible(self.live.work.is_slow)
        show_progress(self.progress, self.live.work, "Comparing colours…")
        run = self._follower.folder_run
        self.run_status.say(run.status.text, error=run.status.is_error)
        self.run.visible = not run.task.is_active
        self._running.setVisible(run.task.is_active)
        show_progress(self.run_progress, run.task, "Measuring the folder…")
