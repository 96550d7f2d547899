"""The one run: a plan's images go through an analysis, on workers, into the tables and the report."""

import time
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..core.arrays import Progress, available_cores
from .cluster import Cluster
from .jobs import Analysis, ImageJob, ImageResult, ImageViews
from .ledger import Ledger
from .plan import Plan
from .processes import ProcessWorkers
from .record import write_record
from .report import ReportText, write_report
from .workers import Workers

_PICTURE_SIDE, _MANY_PICTURES = 400, 300


@dataclass(frozen=True)
class Step:
    """How far a run is. `done` and `total` count images, with those of the run that is resumed."""

    done: int
    total: int
    share: float
    seconds_left: float | None
    current: str  # the image that is being waited for, or has just been finished
    row: ImageResult | None = None  # if it has just been finished
    notes: tuple[str, ...] = ()  # warnings that have not been given yet


class Run:
    """Making one refuses what cannot work, and replaces nothing.

    Each kind of run says what its report tells, and may add to `_begin` and `_enter`.
    """

    #: The further tables that it may write.
    _further: tuple[str, ...] = ()

    def __init__(
        self,
        plan: Plan,
        analysis: Analysis,
        threads: int | None = None,
        copies: Mapping[Path, Callable[[Path], None]] | None = None,
    ) -> None:
        """`copies` save what the run was made with, such as its probe, beside its tables."""
        self.plan, self.outputs, self._analysis = plan, plan.outputs, analysis
        self._threads, self._copies = threads or available_cores(), copies or {}
        self._ledger, self._removed = Ledger(self.outputs, analysis.columns), list[Path]()
        if self.outputs.options.resume:
            self._ledger.take_over(self._is_finished)
        own_files = [*self._copies, *(path for job in plan.jobs for path in job.files.values())]
        self.outputs.prepare(own_files, plan.inputs, self._may_replace)

    @property
    def rows(self) -> list[ImageResult]:
        """Those of the table of images so far, with those of the run that is resumed."""
        return list(self._ledger.rows.values())

    @property
    def lacking(self) -> list[Path]:
        """The maps, labels and such that images finished earlier do not have. Resuming does not make them."""
        finished = (job for job in self.plan.jobs if job.name in self._ledger.rows)
        return [path for job in finished for path in job.files.values() if not path.exists()]

    @property
    def removed(self) -> list[str]:
        """The names of earlier results that would be out of date, and that this run has not made anew."""
        return [path.name for path in self._removed if not path.exists()]

    @property
    def is_saved(self) -> bool:
        """Whether the tables are this run's. Old ones are replaced only once an image has been analysed."""
        return self._ledger.is_open

    def steps(self) -> Generator[Step]:
        """Carry the run out, with a step after each image and a few each second. Close this to cancel.

        An image that fails gets a row with its error. A table that cannot be written raises WritingError.
        """
        yield from self._fill_tables()
        if self.is_saved:
            self._ledger.put_in_order([job.name for job in self.plan.jobs])
            yield from self._write_views()

    def complete(self, progress: Progress) -> None:
        """An exception from `progress` cancels."""
        with closing(self.steps()) as steps:
            for step in steps:
                progress(step.share)

    def _is_finished(self, row: ImageResult) -> bool:
        return self.plan.is_finished(row)

    def _may_replace(self, path: Path) -> bool:
        options, outputs = self.outputs.options, self.outputs
        # A run that was killed as it began has left empty tables, and no record yet.
        has_begun = outputs.replaces_earlier or (outputs.counts.exists() and not self._ledger.rows)
        return options.overwrite or (options.resume and has_begun)

    def _fill_tables(self) -> Generator[Step]:
        ledger, options = self._ledger, self.outputs.options
        # Nothing is replaced before the cluster has answered.
        with closing(
            Cluster(options.scheduler) if options.scheduler else ProcessWorkers(self._threads)
        ) as workers:
            old = (self.outputs.table, self.outputs.counts, options.study)
            if not (options.overwrite and any(path and path.exists() for path in old)):
                self._begin()
            jobs = [job for job in self.plan.jobs if job.name not in ledger.rows]
            total, started, said, was_idle = len(self.plan.jobs), time.perf_counter(), set[str](), False
            done = before = total - len(jobs)
            with closing(workers.results(self._analysis, jobs)) as results:
                for job, result in results:
                    row, notes = None, []
                    if result is not None:
                        row, done = self._enter(job, result), done + 1
                        notes = [note for note in result.notes if note not in said]
                        notes += [f"{job.name}: {remark}." for remark in result.remarks]
                        said.update(result.notes)
                    if not workers.threads and not was_idle:
                        notes.append("The cluster has no workers. Waiting for some.")
                    was_idle = not workers.threads
                    reached, seconds = done + workers.under_way, time.perf_counter() - started
                    left = seconds * (total - reached) / (reached - before) if reached > before else None
                    yield Step(done, total, reached / total, left, job.name, row, tuple(notes))

    def _begin(self) -> None:
        """From here on, the old results are gone."""
        self._ledger.open()
        self._write_settings()

    def _write_settings(self) -> None:
        plan, is_resumed = self.plan, self.outputs.options.resume
        names = {job.name for job in plan.jobs} | self._ledger.rows.keys()
        earlier = [
            path
            for name, own in plan.earlier_files.items()
            if not (is_resumed and name in names)
            for path in own
        ]
        # A resumed run that has nothing to add leaves the report as true as it was.
        if (
            not is_resumed
            or plan.gone
            or any(job.name not in self._ledger.rows and not job.error for job in plan.jobs)
        ):
            own = [path for job in plan.jobs for path in job.files.values()]
            self._removed = self.outputs.remove_stale([*plan.earlier_results, *earlier], own)
        results = [*self._copies, *map(self.outputs.further.get, self._further), self.outputs.report]
        if is_resumed:
            results += [path for path in plan.earlier_results if path.exists()]
        record = plan.record | {"results": sorted({path.name for path in results if path})}
        for path, save in self._copies.items():
            self.outputs.write(path, save)
        self.outputs.write(self.outputs.settings, lambda path: write_record(record, path))

    def _enter(self, job: ImageJob, result: ImageResult) -> ImageResult:
        if result.table is not None and not self.is_saved:
            self._begin()
        return self._ledger.add(result)

    def _write_views(self) -> Generator[Step]:
        """They are made from the saved table, so they also have what an earlier run finished."""

        def view(job: ImageJob, threads: int, progress: Progress) -> ImageViews:
            return self._analysis.views(job, saved.iloc[places.get(job.name, [])], side, progress)

        rows, report, total = self._ledger.rows, self.outputs.report, len(self.plan.jobs)
        for job in self.plan.jobs:
            # An earlier run's pictures of an image that has now failed are of something else.
            for path in job.files.values() if rows[job.name].count is None else ():
                with suppress(OSError):
                    path.unlink(missing_ok=True)
        jobs = [*(job for job in self.plan.kept if job.name in rows), *self.plan.jobs]
        jobs = [job for job in jobs if rows[job.name].count is not None]
        side = 0 if report is None else _PICTURE_SIDE if len(jobs) <= _MANY_PICTURES else _PICTURE_SIDE // 2
        jobs = [job for job in jobs if side or self._analysis.has_views(rows[job.name])]
        saved = self._ledger.saved() if jobs else pd.DataFrame({"file": []})
        places, views = saved.groupby("file").indices, dict[str, ImageViews]()
        with closing(Workers(self._threads).results(view, jobs)) as results:
            for job, made in results:
                views[job.name] = made or ImageViews()
                yield Step(total, total, 1, 0, f"further results of {job.name}")
        tables: dict[str, dict[str, pd.DataFrame]] = {}
        for name, own in views.items():
            for ending, table in own.tables.items():
                tables.setdefault(ending, {})[name] = table
        for ending, by_image in tables.items():
            self.outputs.write_table(ending, joined(by_image))
        if report is not None:
            text, pictures = self._report_text(tables), {name: own.picture for name, own in views.items()}
            page = self.outputs.table.name, text, self.rows, pictures, self.plan.skipped
            self.outputs.write(report, lambda path: write_report(path, *page))

    def _report_text(self, tables: Mapping[str, Mapping[str, pd.DataFrame]]) -> ReportText:
        """`tables` are the further ones, by their ending and then by image."""
        raise NotImplementedError


def joined(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Of several images, by name. Whole numbers stay so where another image lacks their column."""
    whole = pd.concat({name: table.astype(object) for name, table in tables.items()}, names=["file", None])
    return whole.reset_index(0).reset_index(drop=True)
