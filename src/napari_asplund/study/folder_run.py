"""The command's run over many files: planned and checked when it is made, and carried out step by step."""

import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..core.arrays import Compute, Refusal, Setting, SettingError, as_region, available_cores
from ..core.probes import Probe
from ..images import FoundImage, ImageSource, discover, read_regions, regions_file
from ..io import Series, save_probe
from .counts import Progress
from .document import Study
from .examples import ProbeDraft, probe_fingerprint
from .image_work import ImageJob, ImageWork, Outcome
from .results import (
    BINDING_OPTIONS,
    Breakdowns,
    ImageCount,
    Ledger,
    Outputs,
    RunOptions,
    WritingError,
    breakdown,
    cannot_resume,
    has_frames,
    methods_paragraph,
    read_record,
    report_picture,
    require_fitting_channels,
    require_same,
    root_entry,
    root_of,
    write_record,
    write_report,
    writing,
)
from .runs import Cluster, ForkedPool, Pool, Recount, reason
from .store import Store


@dataclass(frozen=True)
class Step:
    """How far a run is. `done` and `total` count images, with those of the run that is resumed."""

    done: int
    total: int
    share: float
    seconds_left: float | None
    current: str  # the image that is being waited for, or has just been finished
    row: ImageCount | None = None  # if it has just been finished
    notes: tuple[str, ...] = ()  # warnings that have not been given yet


class FolderRun:
    """Search many files for one probe, and save the matches, the counts and the settings.

    Making one reads every file's header, and refuses what cannot work. It replaces nothing.

    Parameters
    ----------
    images : files, folders or patterns
    output : the table of matches; the other results go beside it
    overrides : options of `find_matches`, on top of the probe's own settings
    probe_path, probe_axes : where the probe came from. Without a path, a copy is saved with the results.
    mention : how the errors in the counts table name a setting
    progress : called while the headers are read. An exception raised in it stops that.
    """

    def __init__(
        self,
        images: Sequence[str | Path],
        probe: Probe,
        output: Path,
        options: RunOptions | None = None,
        overrides: Mapping[str, Any] | None = None,
        *,
        probe_path: Path | None = None,
        probe_axes: str | None = None,
        mention: Callable[[Setting], str] = str,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        options, overrides, arguments = options or RunOptions(), overrides or {}, list(map(str, images))
        self._draft = ProbeDraft.of(probe, probe_path.name if probe_path else "", overrides)
        if options.ring is not None:
            self._draft = replace(self._draft, gating=replace(self._draft.gating, ring=options.ring))
        if options.regions is not None and not options.regions.is_dir():
            raise SettingError(
                Setting("regions", options.regions),
                " is no folder. Name one with a label image for each file.",
            )
        settings, compute = self._draft.settings, Compute.among(overrides)
        require_fitting_channels(probe, settings)
        self._threads, self._engine = compute.threads or available_cores(), compute.engine
        self.outputs = outputs = Outputs(Path(output), options)
        self._probe, self._overrides, self._mention, self._probe_path = probe, overrides, mention, probe_path
        self._source = ImageSource(axes=options.axes, level=options.level)
        self._record = {
            "version": __version__,
            "probe": str(probe_path or outputs.probe),
            "probe_fingerprint": probe_fingerprint(probe),
            "images": arguments,
            "probe_axes": probe_axes,
            **{name: getattr(options, name) for name in (*BINDING_OPTIONS, "series", "join")},
            "engine": compute.engine,
            "settings": settings.as_dict(),
            **vars(self._draft.gating),
            "regions": options.regions and options.regions.name,
        }
        earlier = read_record(outputs.settings) if options.resume else None
        if earlier:
            require_same(earlier, self._record)

        def is_own(path: Path) -> bool:
            is_regions = apart in path.resolve().parents if apart else False
            return is_regions or outputs.is_own(path) or os.path.realpath(path) == real_probe

        # Regions that lie among the images are known by their names alone.
        apart = options.regions and options.regions.resolve()
        if apart and any(Path(argument).resolve().is_relative_to(apart) for argument in arguments):
            apart = None
        real_probe = probe_path and os.path.realpath(probe_path)
        plan = discover(
            arguments, options.series, root_of(earlier, outputs.settings), is_own, progress, options.join
        )
        self._jobs = {image.name: image for image in plan.images}
        self.skipped = plan.skipped
        self._record |= root_entry(plan.root, outputs.settings) | {"skipped": plan.skipped}
        then = (earlier or {}).get("stamps") or {}
        self._record["stamps"] = now = then | {image.name: image.stamp() for image in plan.images}
        self._ledger = Ledger(outputs.matches, outputs.counts, options.csv, self._draft.kinds)
        self._study: Study | None = None
        self._numbers: dict[str, int] = {}
        in_study = self._look_into_study(plan.images)

        def is_kept(row: ImageCount) -> bool:
            is_lacking = in_study is not None and row.name in self._jobs and row.name not in in_study
            is_same = then.get(row.name) == now.get(row.name)
            return plan.is_settled(row.name) if row.error else is_same and not is_lacking

        if options.resume:
            self._ledger.take_over(is_kept)
        # A run that was killed as it began has left empty tables, and no record yet.
        begun = options.resume and outputs.counts.exists() and not self._ledger.rows
        inputs, may_replace = (
            [probe_path, *(i.path for i in plan.images)],
            options.overwrite or bool(earlier) or begun,
        )
        outputs.prepare(plan.images, inputs, with_probe=probe_path is None, may_replace=may_replace)

    def _look_into_study(self, images: Sequence[FoundImage]) -> set[str] | None:
        """The names of the images that a study which is resumed has counted.

        None if no study is asked for.
        """
        options = self.outputs.options
        if options.study is None:
            return None
        if not (options.study.is_file() and (options.resume or options.overwrite)):
            return set()
        store = Store.open(options.study)
        store.abandon()
        study, contents = Study(store), store.contents
        if options.overwrite:
            if any(i.corrections or i.set_aside or i.checked for i in contents.images.values()):
                raise Refusal(
                    f"{options.study} holds corrections, which would be lost. Choose another name, or "
                    "open it in "
                    "napari and press Count the rest."
                )
            return set()
        if contents.probe.key != ProbeDraft.of(self._probe, "", self._overrides, contents.draft.names).key:
            raise cannot_resume(
                f"{options.study} now has another probe or other settings. Count the rest in napari"
            )
        numbers = self._add_to(study, images)
        return {name for name, number in numbers.items() if study.contents.images[number].search is not None}

    def _add_to(self, study: Study, images: Sequence[FoundImage]) -> dict[str, int]:
        study.choose(axes=self._source.axes or "", level=self._source.level)
        numbers = study.add_files(images)
        return dict(zip([image.name for image in images if image.path], numbers, strict=True))

    @property
    def names(self) -> list[str]:
        """The images to search, in order."""
        return list(self._jobs)

    @property
    def rows(self) -> list[ImageCount]:
        """The counts so far, with those of the run that is resumed."""
        return list(self._ledger.rows.values())

    @property
    def lacking(self) -> list[Path]:
        """The maps, labels and such that images finished earlier do not have. Resuming does not make them."""
        finished = (row.name for row in self.rows if not row.error)
        paths = (path for name in finished for path in self.outputs.per_image.get(name, {}).values())
        return [path for path in paths if not path.exists()]

    @property
    def is_saved(self) -> bool:
        """Whether the tables are this run's. Old ones are replaced only once an image has been searched."""
        return self._ledger.is_open

    def steps(self) -> Generator[Step]:
        """Carry the run out, with a step after each image and a few each second. Close this to cancel.

        An image that fails gets a row with its error. A table that cannot be written raises WritingError.
        """
        try:
            yield from self._steps()
        finally:
            if self._study is not None:
                try:
                    with _saving():
                        self._study.store.close()
                finally:
                    self._study.store.abandon()

    def _steps(self) -> Generator[Step]:
        ledger, outputs = self._ledger, self.outputs
        with ExitStack() as stack:
            # Nothing is replaced before the cluster has answered.
            cluster = outputs.options.scheduler and Cluster[ImageJob, Outcome](
                outputs.options.scheduler, Outcome
            )
            if cluster:
                stack.callback(cluster.close)
            old = (outputs.matches, outputs.counts, outputs.options.study)
            if not (outputs.options.overwrite and any(path and path.exists() for path in old)):
                self._begin()
            jobs = [self._job(image) for image in self._jobs.values() if image.name not in ledger.rows]
            total, started, said = len(self._jobs), time.perf_counter(), set[str]()
            done = before = total - len(jobs)
            options = replace(
                outputs.options, regions=outputs.options.regions and outputs.options.regions.absolute()
            )
            work, pool = (
                ImageWork(self._draft, options, self._engine, self._mention),
                cluster or ForkedPool[ImageJob, Outcome](self._threads, _stored_bytes),
            )
            results = stack.enter_context(
                closing(pool.results(work, [job.portable() if cluster else job for job in jobs]))
            )
            was_idle = False
            for job, found in results:
                row = None if found is None else self._enter(job, found)
                done += row is not None
                notes = tuple(note for note in (found.notes if found else ()) if note not in said)
                said.update(notes)
                is_idle = not pool.threads
                if is_idle and not was_idle:
                    notes += ("The cluster has no workers. Waiting for some.",)
                was_idle = is_idle
                notes += tuple(f"{job.name}: {remark}." for remark in (found.remarks if found else ()))
                reached, seconds = done + pool.under_way, time.perf_counter() - started
                left = seconds * (total - reached) / (reached - before) if reached > before else None
                yield Step(done, total, reached / total, left, job.name, row, notes)
        if ledger.is_open:
            ledger.put_in_order(self.names)
            breakdowns = self._breakdowns()
            breakdowns.write(outputs)
            if outputs.report:
                yield from self._report(outputs.report, breakdowns)

    def _breakdowns(self) -> Breakdowns:
        """They are made from the saved table, so they also have what an earlier run finished."""
        breakdowns, draft = Breakdowns(), self._draft
        depth = max(example.patch.mask.ndim for example in draft.examples)
        rows = [row for row in self.rows if row.count is not None and row.name in self._jobs]
        rows = [row for row in rows if self.outputs.options.regions or len(row.axes) > 2]
        matches = self._ledger.matches() if rows else pd.DataFrame({"file": []})
        if "class" in matches:
            matches["class"] = pd.Categorical(
                matches["class"].where(matches["class"] != ""), draft.gating.classes
            )
        places = matches.groupby("file").indices
        for row in rows:
            job, table = self._jobs[row.name], matches.iloc[places.get(row.name, [])]
            with suppress(Refusal, OSError):  # Its row of counts has the reason.
                geometry = self._source.read(_series(job), job.name).geometry
                shape = np.max(
                    [e.patch.with_axes(max(depth, len(geometry.shape))).shape for e in draft.examples], axis=0
                )
                layout = geometry, shape[-len(geometry.shape) :], as_region(None, geometry.shape), draft.kinds
                table = table if row.classes else table.drop(columns="class", errors="ignore")
                if has_frames(*layout[:2]):
                    breakdowns.frames[job.name] = breakdown(table, *layout, None)
                if (path := self._regions_of(job)) is not None:
                    breakdowns.regions[job.name] = breakdown(
                        table, *layout, read_regions(path, geometry.shape)
                    )
        return breakdowns

    def _regions_of(self, job: FoundImage) -> Path | None:
        folder = self.outputs.options.regions
        return None if folder is None else regions_file(folder, self.outputs.stems[job.name], job.path)

    def _report(self, path: Path, breakdowns: Breakdowns) -> Generator[Step]:
        """It is made from the saved tables, so it also shows what an earlier run finished."""
        matches, draft, total = self._ledger.matches(), self._draft, len(self._jobs)
        places = matches.groupby("file").indices
        jobs = [job for job in self._jobs.values() if self._ledger.rows[job.name].count is not None]

        def draw(job: FoundImage, threads: int, progress: Progress) -> bytes:
            def level(steps: int) -> Any:
                return replace(self._source, level=self._source.level + steps).read(_series(job), job.name)

            with suppress(Refusal, OSError):  # The page says that there is no picture.
                return report_picture(
                    level(0), level, matches.iloc[places.get(job.name, [])], draft, draft.kinds, len(jobs)
                )
            return b""

        pictures = {}
        with closing(Pool[FoundImage, bytes](self._threads, _stored_bytes).results(draw, jobs)) as results:
            for job, picture in results:
                pictures[job.name] = picture or b""
                yield Step(total, total, 1, None, f"the report's picture of {job.name}")
        methods = methods_paragraph(draft, self.outputs.options, self.rows)
        with writing(path):
            write_report(
                path, self.outputs.matches.name, self.rows, pictures, self.skipped, methods, breakdowns
            )

    def _begin(self) -> None:
        options = self.outputs.options
        if options.study is not None:
            is_resumed = options.resume and options.study.exists()
            self._study = study = Study(Store.open(options.study) if is_resumed else Store(options.study))
            if not is_resumed:
                study.load(self._probe, self._draft.examples[0].origin, self._overrides)
                study.gate(**vars(self._draft.gating))
                study.choose(
                    axes=options.axes or "",
                    join=options.join or "",
                    csv=options.csv,
                    measure=options.measure,
                    report=bool(options.report),
                )
            # The study numbers its kinds for itself.
            self._draft = replace(study.probe, settings=self._draft.settings, gating=self._draft.gating)
            self._numbers = self._add_to(study, list(self._jobs.values()))
            with _saving():
                study.store.flush()
        self._ledger.open()
        if self._probe_path is None:
            with writing(self.outputs.probe):
                save_probe(self._probe, self.outputs.probe, overwrite=True)
        with writing(self.outputs.settings):
            write_record(self._record, self.outputs.settings)

    def _job(self, image: FoundImage) -> ImageJob:
        series, outputs = image.series, self.outputs
        source = replace(self._source, path=image.path, series=image.part, joined=image.joined)
        if isinstance(series, Refusal):
            return ImageJob(image.name, source, None, "", {}, 0, reason(series, self._mention))
        own = outputs.stems[image.name], outputs.per_image[image.name], image.stored_bytes
        return ImageJob(image.name, source, series, *own)

    def _enter(self, job: ImageJob, outcome: Outcome) -> ImageCount:
        if outcome.table is not None and not self._ledger.is_open:
            self._begin()
        error = outcome.error
        if self._study is not None and job.name in self._numbers:
            self._study.take(
                Recount(self._numbers[job.name], self._draft, outcome.count, outcome.stamp, error)
            )
            if outcome.regions is not None:
                self._study.set_regions({self._numbers[job.name]: outcome.regions})
            if self._study.store.error:
                raise WritingError(self._study.store.error)
        return self._ledger.add({"file": job.name, **outcome.totals, "error": error}, outcome.table)


def _series(job: FoundImage) -> Series:
    if isinstance(job.series, Exception):
        raise job.series
    return job.series


def _stored_bytes(job: FoundImage | ImageJob) -> float:
    return job.stored_bytes


@contextmanager
def _saving() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WritingError(str(error)) from error
