"""The third step: what to do with a count, or with the probe that gave it."""

from pathlib import Path

from magicgui.widgets import Container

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
        rows = [row(self.export, self.save)]
        self.extend(rows)
        column(self.native, heading("3  Use"), *rows)
        follow(
            [session.study.count_changed, session.study.recipe_changed], self.native, lambda: self._refresh()
        )
        self._refresh()

    def _refresh(self) -> None:
        study = self._session.study
        self.export.enabled = study.count is not None
        self.save.enabled = bool(study.examples)

    def _ask_to_export(self) -> None:
        stem = "".join(
            c if c.isalnum() or c in " -_." else "_" for c in self._session.correcting.count.picture.name
        )
        name = str(Path(self._session.folder, f"{stem.replace('.', '_')}_matches.csv"))
        if path := ask_where_to_save(self.native, "Export the count", name, "Tables (*.csv)"):
            self._session.export(path)

    def _ask_to_save(self) -> None:
        name = str(Path(self._session.folder, "object.probe.tif"))
        if path := ask_where_to_save(self.native, "Save probe", name, "Probes (*.probe.tif)"):
            self._session.save_probe(path)
