"""The command's count of many files, and the study that it may write as it goes."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...batch import (
    ImageJob,
    ImageResult,
    Mention,
    Outputs,
    Plan,
    ReportText,
    Run,
    RunOptions,
    Step,
    WritingError,
    cannot_resume,
    record_of,
)
from ...core.arrays import Compute, Progress, Refusal, Setting, SettingError
from ...core.probes import Probe, Settings, patches_of
from ...io import kind_colour, load_palette, save_probe
from ..checks import as_grouping
from ..document import Study
from ..examples import KindsPalette, ProbeDraft, probe_fingerprint
from ..files import Recount, moved_images
from ..store import Store
from .analysis import CountAnalysis
from .methods import methods_paragraph
from .report import counts_text
from .sources import FileSearch

# Bytes of a file, and pixels times poses.
_SLIGHT = 1_500_000


class MatchRun(Run):
    """Search many files for one probe. Making one reads every file's header.

    Parameters
    ----------
    images : files, folders or patterns
    probe : None if the objects are given, in `options`
    output : the table of matches; the other results go beside it
    overrides : options of `find_matches`, on top of the probe's own settings
    probe_path, probe_axes : where the probe came from. Without a path, a copy is saved with the results.
    palette_path : of a palette whose classes are to be the kinds
    progress : called while the headers are read. An exception raised in it stops that.
    """

    _further = ("regions", "frames")

    def __init__(
        self,
        images: Sequence[str | Path],
        probe: Probe | None,
        output: Path,
        options: RunOptions | None = None,
        overrides: Mapping[str, Any] | None = None,
        *,
        probe_path: Path | None = None,
        probe_axes: str | None = None,
        palette_path: Path | None = None,
        mention: Mention = str,
        progress: Progress = lambda share: None,
    ) -> None:
        options, overrides = options or RunOptions(), overrides or {}
        options = replace(options, groups=options.groups and as_grouping(options.groups))
        draft, compute = _draft_of(probe, probe_path, overrides, options), Compute.among(overrides)
        palette = (
            None if palette_path is None else KindsPalette.of(load_palette(palette_path), palette_path.name)
        )
        draft, outputs = (
            draft.with_objects(is_given=probe is None, palette=palette).usable,
            Outputs(Path(output), options),
        )
        origin, fingerprint = (
            (probe_path or outputs.probe, probe_fingerprint(probe)) if probe else (Path(), "none")
        )
        record = record_of(options, "probe", origin, fingerprint, draft.settings.as_record())
        record |= {"kinds_palette": palette.key} if palette else {}
        record |= {"probe_axes": probe_axes, **vars(draft.gating)}
        plan = Plan.of_files(images, outputs, record, probe_path, mention, progress)
        if "engine" not in overrides and _is_slight(plan, draft):
            compute = replace(compute, engine="numpy")
        plan = replace(
            plan, record=plan.record | {"engine": compute.engine}, inputs=[*plan.inputs, palette_path]
        )
        self._study = (
            None
            if options.study is None
            else _RunsStudy(options.study, plan, probe, overrides, draft, progress)
        )
        self._draft = draft = draft if self._study is None else self._study.draft
        analysis = CountAnalysis(
            FileSearch(draft, options), draft.kinds, mention, options, draft.gating, compute.engine
        )
        copies: dict[Path, Callable[[Path], None]] = (
            {} if probe_path or probe is None else {outputs.probe: partial(save_probe, probe, overwrite=True)}
        )
        super().__init__(plan, analysis, compute.threads, copies)

    def steps(self) -> Generator[Step]:
        try:
            yield from super().steps()
        finally:
            if self._study is not None:
                self._study.close()

    def _is_finished(self, row: ImageResult) -> bool:
        return super()._is_finished(row) and not (self._study is not None and row.name in self._study.lacking)

    def _may_replace(self, path: Path) -> bool:
        # A study is written before the tables, so a run that stopped there has left nothing else.
        options = self.outputs.options
        return super()._may_replace(path) or (options.resume and path == options.study)

    def _begin(self) -> None:
        if self._study is not None:
            self._study.open()
        super()._begin()

    def _enter(self, job: ImageJob, result: ImageResult) -> ImageResult:
        if result.table is not None and not self.is_saved:
            self._begin()
        if self._study is not None:
            self._study.take(result)
        return super()._enter(job, result)

    def _report_text(self, tables: Mapping[str, Mapping[str, pd.DataFrame]]) -> ReportText:
        kinds, methods = self._draft.kinds, methods_paragraph(self._draft, self.outputs.options, self.rows)
        return counts_text(self.rows, {kind: kind_colour(kind, kinds) for kind in kinds}, tables, methods)


class _RunsStudy:
    """The study that the command writes. Until `open`, it has only been looked into."""

    def __init__(
        self,
        path: Path,
        plan: Plan,
        probe: Probe | None,
        overrides: Mapping[str, Any],
        draft: ProbeDraft,
        progress: Progress,
    ) -> None:
        self._path, self._plan, options = path, plan, plan.outputs.options
        self._is_resumed, self._is_open = options.resume and path.is_file(), False
        self._study, self._moved = Study(), {}
        if self._is_resumed or (options.overwrite and path.is_file()):
            (store := Store.open(path)).abandon()
            if options.overwrite and store.contents.has_manual_work:
                raise Refusal(
                    f"{path} holds corrections, regions or a spot check, which would be lost. Choose another "
                    "name, or open it in napari and press Count the rest."
                )
            if self._is_resumed:
                names = store.contents.draft.names
                own = draft if probe is None else ProbeDraft.of(probe, "", overrides, names)
                if store.contents.probe.key != replace(own, palette=draft.palette).key:
                    raise cannot_resume(
                        f"{path} now has another probe or other settings. Count the rest in napari"
                    )
                self._study, self._moved = (
                    Study(store),
                    moved_images(store.contents, plan.found, progress, plan.replaced),
                )
        if not self._is_resumed:
            if probe is None:
                self._study.set(**draft.settings.as_dict())
            else:
                self._study.load(probe, draft.examples[0].origin, overrides)
            self._study.name_by(draft.palette)
            self._study.gate(**vars(draft.gating))
            self._study.choose(
                join=options.join or "",
                csv=options.csv,
                measure=options.measure,
                report=bool(options.report),
                grouping=options.groups,
                pixel_size=options.pixel_size or 0,
            )
        self._numbers = self._add_images()
        #: The names of the images that it has no count of.
        self.lacking = {
            name for name, number in self._numbers.items() if not self._study.contents.images[number].search
        }
        #: The run's probe, with its kinds numbered as the study has them.
        self.draft = replace(self._study.probe, settings=draft.settings, gating=draft.gating)

    def _add_images(self) -> dict[str, int]:
        options, found = self._plan.outputs.options, self._plan.found
        self._study.choose(axes=options.axes or "", level=options.level)
        if options.objects is not None:
            self._study.give_objects(options.objects)
        numbers = self._study.add_files(found, self._moved)
        return dict(zip([image.name for image in found if image.path], numbers, strict=True))

    def open(self) -> None:
        """A new file comes into being whole, or not at all."""
        with _saving():
            if self._is_resumed:
                self._study = Study(Store.open(self._path))
                self._is_open, self._numbers = True, self._add_images()
            else:
                self._study.store.save_as(self._path)
                self._is_open = True
            self._study.store.flush()

    def take(self, result: ImageResult) -> None:
        if (number := self._numbers.get(result.name)) is None:
            return
        recount, regions = result.for_caller or (Recount(number, self.draft), None)
        self._study.take(replace(recount, number=number, probe=self.draft, error=result.error))
        # Regions that the user has since set in the window stay.
        if regions is not None and (
            (old := self._study.contents.images[number].regions) is None or old.from_file
        ):
            self._study.set_regions({number: regions})
        if self._study.store.error:
            raise WritingError(self._study.store.error)

    def close(self) -> None:
        try:
            with _saving():
                if self._is_open:
                    self._study.store.close()
        finally:
            self._study.store.abandon()


@contextmanager
def _saving() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WritingError(str(error)) from error


def _draft_of(
    probe: Probe | None, path: Path | None, overrides: Mapping[str, Any], options: RunOptions
) -> ProbeDraft:
    if (probe is None) == (options.objects is None):
        raise SettingError(
            "Give either ", Setting("probe"), " to search with, or ", Setting("objects"), " to take."
        )
    if probe is None:
        unused = {*overrides, *(["maps"] if options.maps else [])} - {
            "model",
            "white",
            "black",
            "engine",
            "threads",
        }
        if unused:
            raise SettingError(
                Setting(min(unused)), " is for a search, and given objects need none. Leave it out."
            )
        draft = ProbeDraft(settings=Settings.among(overrides))
    else:
        draft = ProbeDraft.of(probe, path.name if path else "", overrides)
        _require_fitting_channels(probe, draft.settings)
    return draft if options.ring is None else replace(draft, gating=replace(draft.gating, ring=options.ring))


def _is_slight(plan: Plan, draft: ProbeDraft) -> bool:
    """Whether NumPy is done before the compiled kernels would have loaded. Both give the same rows."""
    settings, job = draft.settings, plan.jobs[0]
    poses = len(draft.kinds) * len(settings.rotations) * len(settings.scales) * (2 if settings.flips else 1)
    if len(plan.jobs) > 1 or settings.method == "paper" or not 0 < job.stored_bytes <= _SLIGHT:
        return False
    with suppress(Refusal, OSError):
        return poses * math.prod(job.open().geometry.shape) <= _SLIGHT
    return False


def _require_fitting_channels(probe: Probe, settings: Settings) -> None:
    """Refuse what no file could satisfy."""
    channels, chosen = len(patches_of(probe)[0].pixels), settings.use_channels or ()
    if chosen and len(chosen) != channels and chosen[-1] >= channels:
        raise SettingError(
            Setting("use_channels"),
            f" names channel {chosen[-1]}, but the probe's run from 0 to {channels - 1}.",
        )
    for name, level in (("white", settings.white), ("black", settings.black)):
        if level is not None and not chosen and len(level) not in (1, channels):
            raise SettingError(
                Setting(name), f" has {len(level)} values. Give one, or {channels}: one per channel."
            )
