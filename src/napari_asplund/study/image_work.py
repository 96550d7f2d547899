"""All that the command does with one image. It can be sent to another machine."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from ..core.arrays import Refusal, Setting
from ..core.probes import Gating
from ..images import ImageSource, NamedRegions, read_regions, regions_file
from ..io import ImageFile, Series, list_series, open_image, write_map, write_overlay
from .counts import RUNNERS_UP, Count, Counted, Measurements, Progress, count_image
from .examples import ProbeDraft
from .results import RunOptions, image_rows, region_names, save_outlines, writing
from .runs import reason

_SEARCH_SHARE = 0.7  # of an image's progress, if more is to be done with it


@dataclass(frozen=True)
class ImageJob:
    """One image, and where its own results go."""

    name: str
    source: ImageSource
    series: Series | None  # None if its file is still to be looked into
    stem: str
    files: Mapping[str, Path]
    stored_bytes: float
    error: str = ""  # why it cannot be searched

    def portable(self) -> Self:
        """Without its open file, and with paths that hold from any working directory."""
        source = replace(self.source, path=self.source.path and self.source.path.absolute())
        files = {kind: path.absolute() for kind, path in self.files.items()}
        return replace(self, source=source, series=None, files=files)

    def listed(self) -> Series:
        if self.series is not None:
            return self.series
        if (stamp := self.source.stamp()) is None:
            raise Refusal(
                f"the worker cannot see {self.source.path}; every worker needs the files at the same paths"
            )
        return self.source.own_series(lambda path: _listed(path, stamp))


@lru_cache(2)
def _listed(path: Path, stamp: Any) -> list[Series]:
    """A plate is one file with thousands of images, and listing those takes a while."""
    return list_series(path)


@dataclass(frozen=True)
class Outcome:
    """What came of one image. With an `error`, it may still have its matches."""

    error: str
    count: Count | None = None  # for the study, as are `stamp` and `regions`
    stamp: tuple[int, int] | None = None
    table: dict[str, Any] | None = None
    totals: dict[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()  # on the probe
    remarks: Sequence[str] = ()  # on this image alone
    regions: NamedRegions | None = None


@dataclass(frozen=True)
class ImageWork:
    """What is the same for all the images of a run. `mention` is how an error names a setting."""

    draft: ProbeDraft
    options: RunOptions
    engine: str
    mention: Callable[[Setting], str]

    def __call__(self, job: ImageJob, threads: int, progress: Progress) -> Outcome:
        errors = [job.error] * bool(job.error)
        with self._noted_in(errors):  # One bad file must not end the run.
            if not errors:
                return self._count(job, threads, progress)
        return Outcome(errors[0])

    def _count(self, job: ImageJob, threads: int, progress: Progress) -> Outcome:
        options, gating, kinds, stamp = self.options, self.draft.gating, self.draft.kinds, job.source.stamp()
        image = open_image(job.listed(), axes=options.axes, level=options.level)
        is_measured = options.measure or gating != Gating()
        searching = _SEARCH_SHARE if is_measured or job.files else 1
        done = count_image(
            job.source.raster_of(image, job.name),
            self.draft,
            lambda share: progress(searching * share),
            runners_up=RUNNERS_UP if options.study else 0,
            with_map="maps" in job.files,
            compute={"engine": self.engine, "threads": threads},
        )
        count, errors, measured = done.count, list[str](), None

        def heartbeat(share: float) -> None:
            progress(searching)

        classes = held = kept = None
        if is_measured:
            with self._noted_in(errors):
                measured = Measurements(count, done.bound, gating.ring)
                measured.measure(heartbeat)
                classes = measured.classes(gating)
        if options.regions is not None:
            with self._noted_in(errors):
                regions = read_regions(
                    regions_file(options.regions, job.stem, job.source.path), count.geometry.shape
                )
                held = region_names(regions.at(count.geometry.positions(count.places)), ())
                kept = NamedRegions.of_labels(regions.labels, count.geometry.shape) if options.study else None
        for kind, path in job.files.items():
            with self._noted_in(errors), writing(path):
                if kind in ("maps", "overlays"):
                    _write_picture(kind, path, done, image)
                else:
                    measured = measured or Measurements(count, done.bound)
                    save_outlines(kind, path, measured, image, heartbeat)
        table, totals = image_rows(
            count, kinds if len(kinds) > 1 else [], measured, classes=classes, regions=held
        )
        return Outcome(
            " ".join(errors),
            count if options.study else None,
            stamp,
            table,
            totals,
            done.notes,
            image.notes,
            kept,
        )

    @contextmanager
    def _noted_in(self, errors: list[str]) -> Iterator[None]:
        """The matches are worth saving, whatever becomes of their measurements and pictures."""
        try:
            yield
        except Exception as error:
            errors.append(reason(error, self.mention))


def _write_picture(kind: str, path: Path, done: Counted, image: ImageFile) -> None:
    count = done.count
    if kind == "maps" and done.score_map is not None:
        write_map(done.score_map(), image.position_axes, path)
    else:
        search = done.bound.quiet_search(count.matches.region)
        write_overlay(search, count.geometry.positions(count.places), count.rows["variant"], path)
