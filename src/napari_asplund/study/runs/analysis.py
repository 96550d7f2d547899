"""From one image to its rows and its own files, wherever its objects come from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...batch import (
    ImageJob,
    ImageResult,
    ImageViews,
    Mention,
    RunOptions,
    level_to_show,
    noted_in,
    writing,
)
from ...core.arrays import Compute, Progress, Refusal
from ...core.probes import Gating
from ...core.search import match_table, measured_type
from ...images import NamedRegions
from ...io import (
    as_jpeg,
    kind_colour,
    outlined,
    ringed,
    write_geojson,
    write_labels,
    write_map,
    write_overlay,
    write_rois,
)
from ..checks import group_of
from ..counts import BoundProbe, Count, Measurements
from .sources import Objects, ObjectSource
from .tables import CountLayout, breakdown, has_frames, image_rows, region_names

_SEARCH_SHARE = 0.7  # of an image's progress, if more is to be done with it


@dataclass(frozen=True)
class CountAnalysis:
    """What is the same for all the images of a run.

    A result has, for its caller, the new search and the regions that a study is to keep.
    """

    source: ObjectSource
    kinds: Sequence[str]
    mention: Mention
    options: RunOptions = field(default_factory=RunOptions)
    gating: Gating = field(default_factory=Gating)
    engine: str = Compute.engine
    #: Those of `kinds`, where the user has chosen any.
    paints: Sequence[str] = ()

    @property
    def columns(self) -> tuple[list[str], list[str]]:
        by_kind = [f"count {kind}" for kind in self._counted_kinds]
        return (
            list(match_table(np.empty(0, measured_type(2)), []).columns),
            ["count", *by_kind, "axes", "threshold", "white", "black", "error", "doubtful"],
        )

    @property
    def _counted_kinds(self) -> Sequence[str]:
        return self.kinds if len(self.kinds) > 1 else []

    def __call__(self, job: ImageJob, threads: int, progress: Progress) -> ImageResult:
        errors: list[str] = []
        group = {"group": group_of(job.name, self.options.groups)} if self.options.groups else {}
        with noted_in(errors, self.mention):
            result = self._analyse(job, threads, progress)
            return replace(result, summary={**result.summary, **group})
        return ImageResult(job.name, errors[0], summary=group)

    def _paint(self, kind: str) -> str:
        return self.paints[self.kinds.index(kind)] if self.paints else kind_colour(kind, self.kinds)

    def _analyse(self, job: ImageJob, threads: int, progress: Progress) -> ImageResult:
        def heartbeat(_: float) -> None:
            progress(searching)

        is_measured = self.options.measure or self.gating != Gating()
        needs_pixels = is_measured or bool(job.files)
        searching, compute = _SEARCH_SHARE if needs_pixels else 1, {"engine": self.engine, "threads": threads}
        found = self.source.objects(job, needs_pixels, compute, lambda share: progress(searching * share))
        count, errors = found.count, list(found.errors)
        measured = classes = in_regions = kept_regions = None
        if found.bound is not None and (is_measured or job.files.keys() & {"labels", "rois", "geojson"}):
            with noted_in(errors, self.mention):
                measured = Measurements(count, found.bound, self.gating.ring)
                if is_measured:
                    measured.measure(heartbeat)
                    classes = measured.classes(self.gating)
        with noted_in(errors, self.mention):
            regions, titles = self.source.regions(job, count.geometry.shape)
            if regions is not None:
                in_regions = region_names(regions.at(count.geometry.positions(count.places)), titles)
                if found.recount is not None:
                    kept_regions = NamedRegions.of_labels(
                        regions.labels, count.geometry.shape, from_file=True
                    )
        for kind, path in job.files.items():
            with noted_in(errors, self.mention), writing(path):
                self._write(kind, path, found, measured, classes, heartbeat)
        table, summary = image_rows(
            count, self._counted_kinds, measured, classes=classes, regions=in_regions, **found.states
        )
        error = " ".join(errors)
        return ImageResult(
            job.name,
            error,
            len(count),
            summary,
            table,
            found.notes,
            found.remarks,
            (found.recount, kept_regions),
        )

    def _write(
        self,
        kind: str,
        path: Path,
        found: Objects,
        measured: Measurements | None,
        classes: Any,
        progress: Progress,
    ) -> None:
        count, geometry = found.count, found.count.geometry
        if kind == "maps" and found.bound is not None:
            write_map(found.bound.score_map(count), geometry.axes, path)
        elif kind == "overlays" and found.bound is not None:
            write_overlay(self._overlay(count, found.bound), path)
        elif measured is None:
            # Its row says why. An earlier file would pass for this count's.
            path.unlink(missing_ok=True)
        elif kind == "labels":
            measured.trace(progress)
            labels, highest = measured.numbered_labels, int(count.numbers.max(initial=0))
            write_labels(
                labels, path, geometry.axes, geometry.calibration, highest=highest, progress=progress
            )
        else:
            measured.trace(progress)
            matches = count.table()
            table = pd.concat(
                [matches.drop(columns=list(matches.filter(like="world-"))), measured.table], axis=1
            )
            table = table if classes is None else table.assign(**{"class": classes})
            # The frames of a time-lapse may use a number again, so objects are told by their rows.
            table = table.assign(object=np.arange(len(count)) + 1)
            write = write_rois if kind == "rois" else write_geojson
            write(
                measured.labels,
                path,
                geometry.axes,
                table=table,
                numbers=count.numbers,
                sampling=geometry.sampling,
                progress=progress,
            )

    def _overlay(self, count: Count, bound: BoundProbe) -> Any:
        positions, channels = count.geometry.positions(count.places), bound.draft.settings.use_channels
        objects = (
            (
                footprint.mask,
                positions[(count.rows["variant"] == variant) & (count.labels == kind)],
                self._paint(kind),
            )
            for variant, footprint in enumerate(count.matches.footprints)
            for kind in self.kinds
        )
        pixels = (
            bound.pixels[list(channels)] if channels and len(bound.pixels) > len(channels) else bound.pixels
        )
        return outlined(pixels, [own for own in objects if len(own[1])])

    def has_views(self, row: ImageResult) -> bool:
        return len(row.summary["axes"]) > 2 or self.source.has_regions(row.name)

    def views(self, job: ImageJob, rows: pd.DataFrame, side: int, progress: Progress) -> ImageViews:
        tables, picture = {}, b""
        if "class" in rows:
            is_classed = (rows["class"] != "").any() or (rows.empty and self.gating.gates)
            classes = pd.Categorical(rows["class"].where(rows["class"] != ""), self.gating.classes)
            rows = rows.assign(**{"class": classes}) if is_classed else rows.drop(columns="class")
        # Its row has the reason for a missing table, and the page says that there is no picture.
        with suppress(Refusal, OSError):
            layout = self.source.layout(job)
            if has_frames(layout.geometry, layout.probe_shape):
                tables["frames"] = breakdown(rows, layout, self.kinds, None)
            with suppress(Refusal, OSError):
                regions, titles = self.source.regions(job, layout.geometry.shape)
                if regions is not None:
                    tables["regions"] = breakdown(rows, layout, self.kinds, regions, titles, progress)
            picture = self._picture(job, rows, layout, side) if side else b""
        return ImageViews(tables, picture)

    def _picture(self, job: ImageJob, rows: pd.DataFrame, layout: CountLayout, side: int) -> bytes:
        """A ring round each object."""
        probe = self.source.probe(job.name)
        shown = level_to_show(self.source.raster(job), job.open if job.source.path else None, side)
        pixels, geometry, chosen = shown.pixels(), shown.geometry, probe.settings.use_channels
        places = rows[[f"axis-{axis}" for axis in range(len(geometry.shape))]].to_numpy(float)
        shrunk = geometry.factors[-1] / layout.geometry.factors[-1]
        radii = {example.label: np.mean(example.patch.shape[-2:]) / 2 / shrunk for example in probe.examples}
        radii = radii or {"": np.mean(layout.probe_shape[-2:]) / 2 / shrunk}
        labels = [label if label in self.kinds else self.kinds[0] for label in rows["label"]]
        picture = ringed(
            pixels[list(chosen)] if chosen else pixels,
            geometry.exact_positions(places),
            [radii.get(label, max(radii.values())) for label in labels] * rows["scale"].to_numpy(float),
            [self._paint(label) for label in labels],
            side,
        )
        return as_jpeg(picture)
