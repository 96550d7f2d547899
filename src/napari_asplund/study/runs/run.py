"""A run over many files: planned and checked when it is made, and carried out step by step."""

import os
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...core.arrays import Compute, Refusal, Setting, SettingError, available_cores, is_lazy
from ...core.probes import Probe, settings_for
from ...core.search import match_table, measured_type
from ...io import ImageFile, Series, open_image, save_probe
from .ledger import ImageCount, Ledger
from .methods import methods_paragraph
from .options import RunOptions, require_fitting_channels
from .outputs import Outputs, writing
from .plan import Job, plan_run
from .pool import Pool
from .record import BINDING_OPTIONS, fingerprint, read_record, require_same, root_entry, root_of, write_record
from .report import write_report
from .searching import Found, Searcher

_PICTURE_SIDE, _MANY_PICTURES = 400, 300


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
        settings, compute = settings_for(probe, overrides), Compute.among(overrides)
        require_fitting_channels(probe, settings)
        self._threads = compute.threads or available_cores()
        self.outputs = outputs = Outputs(Path(output), options)
        self._searcher, self._mention, self._probe_path = (
            Searcher(probe, overrides, options),
            mention,
            probe_path,
        )
        self._record = {
            "version": __version__,
            "probe": str(probe_path or outputs.probe),
            "probe_fingerprint": fingerprint(probe),
            "images": arguments,
            "probe_axes": probe_axes,
            **{name: getattr(options, name) for name in (*BINDING_OPTIONS, "series")},
            "engine": compute.engine,
            "settings": settings.as_dict(),
        }
        earlier = read_record(outputs.settings) if options.resume else None
        if earlier:
            require_same(earlier, self._record)

        def is_own(path: Path) -> bool:
            return outputs.is_own(path) or os.path.realpath(path) == real_probe

        real_probe = probe_path and os.path.realpath(probe_path)
        plan = plan_run(arguments, options.series, root_of(earlier, outputs.settings), is_own, progress)
        self._jobs = {job.name: job for job in plan.jobs}
        self.skipped = plan.skipped
        self._record |= root_entry(plan.root, outputs.settings) | {"skipped": plan.skipped}
        columns = match_table(np.empty(0, measured_type(2)), []).columns
        self._ledger = Ledger(outputs, self._searcher.kinds, list(columns))
        if options.resume:
            self._ledger.take_over(plan.is_settled)
        # A run that was killed as it began has left empty tables, and no record yet.
        begun = options.resume and outputs.counts.exists() and not self._ledger.rows
        outputs.prepare(plan.jobs, probe_path, may_replace=options.overwrite or bool(earlier) or begun)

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
        ledger, outputs = self._ledger, self.outputs
        if not (outputs.options.overwrite and (outputs.matches.exists() or outputs.counts.exists())):
            self._begin()
        jobs = [job for job in self._jobs.values() if job.name not in ledger.rows]
        total, started, said = len(self._jobs), time.perf_counter(), set[str]()
        done = before = total - len(jobs)
        pool = Pool(self._search, self._threads)
        with closing(pool.results(jobs)) as results:
            for job, found in results:
                row = None if found is None else self._enter(job, found)
                done += row is not None
                notes = tuple(note for note in (found.notes if found else ()) if note not in said)
                said.update(notes)
                notes += tuple(f"{job.name}: {remark}." for remark in (found.remarks if found else ()))
                reached, seconds = done + pool.under_way, time.perf_counter() - started
                left = seconds * (total - reached) / (reached - before) if reached > before else None
                yield Step(done, total, reached / total, left, job.name, row, notes)
        if ledger.is_open:
            ledger.put_in_order(self.names)
            if outputs.report:
                yield from self._report(outputs.report)

    def _report(self, path: Path) -> Generator[Step]:
        """It is made from the saved tables, so it also shows what an earlier run finished."""
        matches, searcher, total = self._ledger.matches(), self._searcher, len(self._jobs)
        places = matches.groupby("file").indices
        jobs = [job for job in self._jobs.values() if self._ledger.rows[job.name].count is not None]
        side = _PICTURE_SIDE if len(jobs) <= _MANY_PICTURES else _PICTURE_SIDE // 2

        def draw(job: Job, threads: int, progress: Callable[[float], None]) -> bytes:
            with suppress(Exception):  # The page says that there is no picture.
                return searcher.picture(self._series(job.name), matches.iloc[places.get(job.name, [])], side)
            return b""

        pictures = {}
        with closing(Pool(draw, self._threads).results(jobs)) as results:
            for job, picture in results:
                pictures[job.name] = picture or b""
                yield Step(total, total, 1, None, f"the report's picture of {job.name}")
        methods = methods_paragraph(searcher.probe, searcher.settings, self.outputs.options, self.rows)
        with writing(path):
            write_report(path, self.outputs.matches.name, self.rows, pictures, self.skipped, methods)

    def levels(self, name: str) -> list[ImageFile]:
        """A row's image at each level of its pyramid, finest first."""
        levels = [open_image(self._series(name), axes=self.outputs.options.axes)]
        with suppress(SettingError):  # There is no coarser one.
            while is_lazy(levels[0].data):
                levels.append(
                    open_image(self._series(name), axes=self.outputs.options.axes, level=len(levels))
                )
        return levels

    def _series(self, name: str) -> Series:
        if name not in self._jobs:
            raise Refusal(f"{name} was searched earlier, and is not among the images of this run.")
        if isinstance(source := self._jobs[name].source, Exception):
            raise source
        return source

    def _begin(self) -> None:
        self._ledger.open()
        if self._probe_path is None:
            with writing(self.outputs.probe):
                save_probe(self._searcher.probe, self.outputs.probe, overwrite=True)
        with writing(self.outputs.settings):
            write_record(self._record, self.outputs.settings)

    def _search(self, job: Job, threads: int, progress: Callable[[float], None]) -> Found:
        if isinstance(job.source, Exception):
            return Found(errors=[job.source])
        try:
            return self._searcher.search(job.source, self.outputs.per_image[job.name], threads, progress)
        except Exception as error:  # One bad file must not end the run.
            return Found(errors=[error])

    def _enter(self, job: Job, found: Found) -> ImageCount:
        if found.table is not None and not self._ledger.is_open:
            self._begin()
        reasons = [
            error.worded(self._mention)
            if isinstance(error, SettingError)
            else str(error) or type(error).__name__
            for error in found.errors
        ]
        return self._ledger.add({"file": job.name, **found.summary, "error": " ".join(reasons)}, found.table)
