"""The third step: what to do with a count, or with the probe that gave it."""

from pathlib import Path

from magicgui.widgets import Container
from qtpy.QtWidgets import QFileDialog

from .. import uses
from ..session import Session
from .controls import action, ask_where_to_save, column, follow, heading, row


class UseStep(Container):
    def __init__(self, session: Session) -> None:
        super().__init__(labels=False)
        self._session, status = session, session.status
        self.export = action(
            status,
            "Export…",
            "Save the corrected count as a table, with its settings beside it.",
            self._ask_to_export,
            main=True,
        )
        self.save = action(
            status,
            "Save probe…",
            "Save the examples, the settings and what was learnt in one file.",
            self._ask_to_save,
        )
        self.measure = action(
            status,
            "Outline and measure",
            "Find each object's own outline, and measure its size and its brightness in every channel.",
            lambda: uses.measure(session),
        )
        self.folder = action(
            status, "Run on a folder…", "Count every image in a folder with this probe.", self._ask_for_folder
        )
        rows = [row(self.export, self.measure), row(self.save, self.folder)]
        self.extend(rows)
        column(self.native, heading("3  Use"), *rows)
        follow(
            [session.study.count_changed, session.study.recipe_changed], self.native, lambda: self._refresh()
        )
        self._refresh()

    def _refresh(self) -> None:
        study = self._session.study
        self.export.enabled = self.measure.enabled = study.count is not None
        self.save.enabled = self.folder.enabled = bool(study.examples)

    def _ask_to_export(self) -> None:
        stem = "".join(
            c if c.isalnum() or c in " -_." else "_" for c in self._session.correcting.count.picture.name
        )
        name = str(Path(self._session.directory, f"{stem.replace('.', '_')}_matches.csv"))
        if path := ask_where_to_save(self.native, "Export the count", name, "Tables (*.csv)"):
            uses.export(self._session, path)

    def _ask_to_save(self) -> None:
        name = str(Path(self._session.directory, "object.probe.tif"))
        if path := ask_where_to_save(self.native, "Save probe", name, "Probes (*.probe.tif)"):
            uses.save_probe(self._session, path)

    def _ask_for_folder(self) -> None:
        folder = QFileDialog.getExistingDirectory(
            self.native, "The folder of images", self._session.directory
        )
        if not folder:
            return
        # If the table exists, the run itself asks whether to resume or to replace it.
        name, unasked = str(Path(folder, "matches.csv")), QFileDialog.Option.DontConfirmOverwrite
        table, _ = QFileDialog.getSaveFileName(
            self.native, "Save the results as", name, "Tables (*.csv)", options=unasked
        )
        if table:
            uses.count_folder(
                self._session, Path(folder), Path(table if Path(table).suffix else f"{table}.csv")
            )
