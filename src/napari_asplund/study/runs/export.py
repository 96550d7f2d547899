"""The window's work on all of a study's images: Count the rest, and Export."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...batch import (
    Mention,
    Outputs,
    Plan,
    ReportText,
    Run,
    RunOptions,
    Step,
    Workers,
    has_results,
    record_of,
    usual_folders,
)
from ...core.arrays import Progress, Refusal, available_cores
from ...io import save_palette, save_probe
from ..checks import SpotResults, StudySurvey, groups_of
from ..contents import Contents, StudyImage
from ..counts import Verdict
from ..examples import probe_fingerprint
from ..files import Opener, Recount, check_objects
from .analysis import CountAnalysis
from .methods import methods_paragraph
from .report import counts_text
from .sources import StudyCounts, StudySearch

_OWN_FILES = ("rois", "geojson", "labels", "overlays")


def count_many(
    contents: Contents, images: Sequence[StudyImage], opener: Opener, mention: Mention, progress: Progress
) -> Iterator[Recount]:
    """Each image's new count, in order. One that fails does not end the others."""
    # A probe that cannot be made would fail on every image.
    if not contents.probe.is_given:
        contents.probe.without_cutoff().build()
    source, workers, done = StudySearch(contents, opener, mention), Workers(available_cores()), 0
    with closing(
        workers.results(CountAnalysis(source, contents.kinds(), mention), source.jobs(images))
    ) as results:
        for job, result in results:
            done += result is not None
            progress((done + workers.under_way) / len(images))
            if result is not None:
                failed = Recount(source.images[job.name].number, contents.probe, error=result.error)
                yield result.for_caller[0] if result.for_caller else failed


class Export(Run):
    """Every image's rows, with its corrections. Tables that exist stay whole until the new ones are.

    The study's `choices` say what else is written. An image that cannot be read keeps its rows, with an
    error.
    """

    _further = ("regions", "frames", "totals", "areas")

    def __init__(
        self,
        contents: Contents,
        path: Path,
        opener: Opener,
        mention: Mention = str,
        progress: Progress = lambda share: None,
    ) -> None:
        for findings in check_objects(contents, lambda _: progress(0)):
            contents = contents.with_problems({found.image.number: found.problem for found in findings})
        images, choices, self._contents = contents.in_order(), contents.choices, contents
        if not (searched := [image for image in images if image.search is not None]):
            raise Refusal("No image has been counted yet. Press Run.")
        earlier = contents.probe_of(searched[0]).renamed(contents.draft.names)
        self._probe = probe = contents.probe if contents.probe.can_count else earlier
        folders: Any = usual_folders(path, [kind for kind in _OWN_FILES if getattr(choices, kind)])
        options = RunOptions(
            csv=choices.csv,
            groups=choices.grouping,
            pixel_size=choices.pixel_size or None,
            measure=choices.measure,
            report=choices.report,
            level=searched[0].source.level,
            **folders,
        )
        outputs, built, source = (
            Outputs(path, options),
            None if probe.is_given else probe.build(),
            StudyCounts(contents, opener, mention),
        )
        record = record_of(
            options,
            "probe",
            outputs.probe,
            probe_fingerprint(built) if built else "none",
            probe.settings.as_record(),
        )
        record |= vars(probe.gating) | {
            "images": list(dict.fromkeys(str(image.source.path or image.name) for image in images)),
            "corrections": {image.name: _corrections(image) for image in images if image.corrections},
        }
        copies: dict[Path, Any] = {outputs.probe: partial(save_probe, built, overwrite=True)} if built else {}
        if probe.palette is not None:
            copies[outputs.palette] = partial(save_palette, probe.palette.palette, overwrite=True)
        kinds = contents.kinds()
        paints = list(map(contents.paint, kinds))
        # Whoever chose an existing table's name has agreed to replace it, and so what was written with it.
        self._is_replacing = has_results(path)
        plan = Plan.of_jobs(outputs, source.jobs(images), record)
        super().__init__(
            replace(plan, inputs=[*plan.inputs, *contents.label_files()]),
            CountAnalysis(source, kinds, mention, options, contents.draft.gating, paints=paints),
            copies=copies,
        )
        for job in self.plan.jobs:
            image = source.images[job.name]
            if not opener.can_read(image, contents.problems) and any(map(Path.exists, job.files.values())):
                raise Refusal(
                    f"'{job.name}' is missing or has changed, so the outlines that were exported for it "
                    "could not be written again. Locate it or count it again, or export under another name."
                )
        has_check = contents.spot_plan is not None
        self.spots = SpotResults(StudySurvey(contents, {}, lambda _: progress(0))) if has_check else None

    def _may_replace(self, path: Path) -> bool:
        return self._is_replacing

    def _begin(self) -> None:
        self._ledger.open()

    def _fill_tables(self) -> Generator[Step]:
        with self._ledger.drafted():
            yield from super()._fill_tables()
        self._write_settings()
        self.outputs.write_table("totals", self._totals())
        if self.spots is not None:
            self.outputs.write_table("areas", self.spots.areas)

    def _totals(self) -> pd.DataFrame:
        rows = [row for row in self.rows if row.count is not None]
        counts = pd.Series({row.name: row.count for row in rows}, dtype=int)
        by_group = counts.groupby(groups_of(list(counts.index), self._contents.choices.grouping)).agg(
            ["size", "sum"]
        )
        sums = {"": [len(counts), int(counts.sum())]}
        sums |= {name: row.tolist() for name, row in by_group.iterrows() if len(by_group) > 1}
        if self.spots is None:
            totals = pd.DataFrame(
                [[name, *own] for name, own in sums.items()], columns=["group", "images", "count"]
            )
            return totals.assign(
                state="exact" if all(row.summary.get("checked") for row in self.rows) else "unchecked"
            )
        totals = self.spots.totals.copy()
        own = [
            None if kind else sums.get(name, [None])[-1]
            for name, kind in totals[["group", "kind"]].to_numpy()
        ]
        totals.insert(2, "count", pd.array(own, "Int64"))
        return totals

    def _report_text(self, tables: Mapping[str, Mapping[str, pd.DataFrame]]) -> ReportText:
        contents = self._contents
        methods = methods_paragraph(self._probe, self.outputs.options, self.rows, contents, self.spots)
        paints = {kind: contents.paint(kind) for kind in contents.kinds()}
        return counts_text(self.rows, paints, tables, methods, self.spots)


def _corrections(image: StudyImage) -> dict[str, Any]:
    return {
        "rejected_at": [mark.place for mark in image.corrections.marks if mark.verdict is Verdict.REJECTED],
        "marked_areas": [{"start": area.start, "stop": area.stop} for area in image.corrections.areas],
    }
