"""Run on a folder: its dialog, and the run as the panel follows it."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QWidget

from ...batch import PaletteRun, Run, RunOptions, has_results, usual_folders
from ...core.arrays import Progress, Refusal, number_of
from ...images import listed
from ..common.tasks.status import Status
from ..common.tasks.wording import CONTROLS, mention
from ..common.widgets.controls import tip
from ..common.widgets.results_dialog import ResultsDialog, folder_field
from .live import LiveColours
from .measuring import ColourNumbers

_EXTRAS = {
    "report": ("A report", "One page with the shares, a picture of each image, and a paragraph of methods."),
    "labels": ("Label images", "A TIFF for each image, with a number for each class."),
    "overlays": ("Overlays", "A PNG of each image with its classes tinted."),
}
_CARRY_ON, _REPLACE = "Carry on", "Replace"


class FolderRun:
    """It has a status line of its own, since the user can go on clicking meanwhile."""

    def __init__(self, live: LiveColours, numbers: ColourNumbers) -> None:
        self._live, self._numbers, self.status = live, numbers, Status(names_tabs=False)
        self.task = live.scheduler.task(status=self.status)
        #: A run's folder, table and options, by the folder of the image that was open then.
        self._earlier: dict[Path | None, tuple[Path, Path, RunOptions]] = {}

    @property
    def image_folder(self) -> Path | None:
        layer = self._live.image.layer
        return Path(layer.source.path).parent if layer is not None and layer.source.path else None

    @property
    def last(self) -> tuple[Path, Path, RunOptions] | None:
        return self._earlier.get(self.image_folder)

    def start(self, folder: Path, table: Path, options: RunOptions) -> None:
        """Files are read and measured as the open image is."""
        live = self._live
        known = live.image.view and live.image.provenance(live.image.view)
        options = replace(
            options,
            axes=known.source.axes if known else None,
            level=live.image.layout.level,
            by_plane=live.inputs.by_plane,
            pixel_size=self._numbers.typed_size or None,
        )
        self._earlier[self.image_folder] = folder, table, options
        live.scheduler.after([live.updating, live.work], partial(self._begin, folder, table, options))

    def stop(self) -> None:
        self.task.cancel()
        self.status.say("Stopped. The finished images are saved. Run it again to carry on.")

    def _begin(self, folder: Path, table: Path, options: RunOptions) -> None:
        def work(progress: Progress) -> Iterator[Run]:
            run = PaletteRun(
                [folder], palette, table, options, mention=mention, progress=lambda _: progress(0)
            )
            lacking.extend(run.lacking)
            with closing(run.steps()) as steps:
                for step in steps:
                    progress(step.share)
                    notes.extend(step.notes)
            yield run

        if self._live.palette is None:
            raise Refusal("There is no colour to measure yet. Click one first.")
        palette, notes, lacking = self._live.palette, list[str](), list[Path]()
        self.status.say("")
        self.task.stream(work, partial(self._tell, notes, lacking))

    def _tell(self, notes: list[str], lacking: list[Path], run: Run) -> None:
        outputs, failed = run.outputs, [row for row in run.rows if row.error]
        finished = sum(row.count is not None for row in run.rows)
        words = [
            f"Measured {number_of(finished, 'image')}: see {outputs.table.name} and {outputs.counts.name}"
            f"{f', and {outputs.report.name}' if outputs.report else ''}, in {outputs.table.parent}."
            if run.is_saved
            else "No image could be measured, so the old results are kept."
        ]
        if failed:
            words.append(
                f"{number_of(len(failed), 'image')} had an error, such as {failed[0].name}: {failed[0].error}"
            )
        if run.plan.gone:
            words.append(f"Left out, since they are no longer there: {listed(run.plan.gone)}.")
        if lacking:
            words.append(
                f"Images that were finished before have no {lacking[0].name} and the like. Replace makes "
                "them."
            )
        if subfolders := [name for name in run.plan.skipped if name[-1] in "/\\"]:
            words.append(f"Subfolders were left out: {listed(subfolders)}")
        self.status.say(" ".join([*words, *notes[:2]]), error=bool(failed))


class FolderDialog(ResultsDialog):
    """The flags of ``napari-asplund colours`` that the panel does not have."""

    def __init__(self, parent: QWidget, run: FolderRun, *, has_cells: bool, has_regions: bool) -> None:
        here = run.image_folder
        name = "cells.csv" if has_cells else "areas.csv"
        folder, table, options = run.last or (here, here and here / "results" / name, RunOptions(report=True))
        super().__init__(parent, "Run on a folder", str(table or ""), _EXTRAS)
        self._run, self._has_cells, self._has_regions = run, has_cells, has_regions
        paired = "A folder with a label image for each image, named as that is."
        self.images = folder_field(self, "Images", "The folder of images.", str(folder or ""))
        self.objects = folder_field(self, "Cells", paired, str(options.objects or ""))
        self.regions = folder_field(self, "Regions", paired, str(options.regions or ""))
        self.join = LineEdit(
            label=CONTROLS["join"][0],
            value=options.join or "",
            tooltip=tip("If each channel is a file of its own, write how they are named."),
        )
        self.scheduler = LineEdit(
            label="Cluster", value=options.scheduler or "", tooltip=tip("The address of a Dask scheduler.")
        )
        for control, empty in (
            (self.objects.text, "none: classify pixels"),
            (self.regions.text, "none: the whole image"),
            (self.join, "e.g. {well}_s{site}_w{channel}"),
            (self.scheduler, "none: this computer"),
        ):
            control.native.setPlaceholderText(empty)
        self.csv.value = options.csv
        for name, box in self.extras.items():
            box.value = bool(getattr(options, name))
        self.lay_out([self.images.row, self.objects.row, self.regions.row], [self.join, self.scheduler])

    def _begin(self, table: Path) -> bool:
        if (folder := self.images.path) is None or not folder.is_dir():
            raise Refusal("Choose the folder of Images.")
        if self._has_cells and self.objects.path is None:
            raise Refusal(
                "The panel names cells. Choose the folder of their label images as Cells; or, to measure "
                "areas, choose no Cells in the panel."
            )
        if self._has_regions and self.regions.path is None:
            question = (
                "The panel's regions are of its own image alone. Measure each image of the folder whole?"
            )
            if not self.ask(question, "Measure them whole"):
                return False
        folders: Any = usual_folders(table, {*self.ticked} - {"report"})
        options = RunOptions(
            objects=self.objects.path,
            regions=self.regions.path,
            join=self.join.value.strip() or None,
            scheduler=self.scheduler.value.strip() or None,
            csv=self.csv.value,
            report="report" in self.ticked,
            **folders,
        )
        if has_results(table):
            question = f"{table.name} has results already. Carry on with the rest, or replace them?"
            if (answer := self.ask(question, _CARRY_ON, _REPLACE)) is None:
                return False
            options = replace(options, resume=answer == _CARRY_ON, overwrite=answer == _REPLACE)
        self._run.start(folder, table, options)
        return True
