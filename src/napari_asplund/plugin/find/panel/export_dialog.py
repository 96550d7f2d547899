"""Export's own dialog."""

from pathlib import Path

from qtpy.QtWidgets import QWidget

from ....batch import has_results
from ....study import Study
from ...common.widgets.results_dialog import ResultsDialog
from ..study_files import StudyFiles

_EXTRAS = {
    "measure": ("Measurements", "Outline every object, and add its size and brightness to the table."),
    "report": ("A report", "One page with the figures, a picture of each image, and a paragraph of methods."),
    "rois": ("ROIs, for Fiji", "A ROI set for each image, named by kind and class."),
    "geojson": ("GeoJSON, for QuPath", "The outlines of each image, with their kinds and classes."),
    "labels": ("Label images", "A TIFF for each image, in which each object has the number of its row."),
    "overlays": ("Overlays", "A PNG of each image with its objects outlined."),
}


class ExportDialog(ResultsDialog):
    """The study remembers the choices."""

    def __init__(self, parent: QWidget, study: Study, files: StudyFiles, table: str) -> None:
        super().__init__(parent, "Export", table, _EXTRAS)
        self._study, self._files, choices = study, files, study.contents.choices
        self.csv.value = choices.csv
        for name, box in self.extras.items():
            box.value = getattr(choices, name)
        self.lay_out()

    def _begin(self, table: Path) -> bool:
        if has_results(table) and not self.ask(
            f"Replace {table.name}, and all that was written with it?", "Replace"
        ):
            return False
        self._study.choose(csv=self.csv.value, **{name: box.value for name, box in self.extras.items()})
        self._files.export(table)
        return True
