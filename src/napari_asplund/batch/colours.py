"""A palette on many files: each class's area, or each cell's class."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Compute, Progress, Refusal, is_lazy, require_count, window
from ..core.colours import (
    Cells,
    Classifier,
    Palette,
    PixelSize,
    area_table,
    cell_labels,
    cell_table,
    class_distances,
    label_image,
    read_cells,
    read_levels,
)
from ..core.tallying import RegionImage
from ..io import (
    Geometry,
    Raster,
    as_jpeg,
    palette_fingerprint,
    save_palette,
    tinted,
    write_labels,
    write_overlay,
)
from .colours_report import colours_text, paints_of
from .jobs import ImageJob, ImageResult, ImageViews, Mention, level_to_show, noted_in
from .options import RunOptions
from .outputs import Outputs, writing
from .plan import Plan
from .record import record_of
from .report import ReportText
from .run import Run

_TABLE_SHARE = 0.5  # of an image's progress, if its labels are to be written too


class PaletteRun(Run):
    """`napari-asplund colours`, and Run on a folder.

    Without a `palette_path`, a copy goes with the results.
    """

    def __init__(
        self,
        images: Sequence[str | Path],
        palette: Palette,
        output: Path,
        options: RunOptions,
        *,
        palette_path: Path | None = None,
        threads: int | None = None,
        mention: Mention = str,
        progress: Progress = lambda share: None,
    ) -> None:
        require_count("threads", threads, least=1)
        outputs, self._palette = Outputs(output, options), palette
        fingerprint, settings = palette_fingerprint(palette), asdict(palette.settings)
        record = record_of(options, "palette", palette_path or outputs.palette, fingerprint, settings)
        plan = Plan.of_files(images, outputs, record, palette_path, mention, progress)
        copies = {} if palette_path else {outputs.palette: partial(save_palette, palette, overwrite=True)}
        super().__init__(plan, PaletteAnalysis(palette, options, mention), threads, copies)

    def _report_text(self, tables: Mapping[str, Mapping[str, pd.DataFrame]]) -> ReportText:
        return colours_text(self._palette, self.outputs.options, self.rows, self._ledger.saved())


@dataclass(frozen=True)
class PaletteAnalysis:
    """What is done with each image."""

    palette: Palette
    options: RunOptions
    mention: Mention

    @property
    def columns(self) -> tuple[list[str], list[str]]:
        shares = [f"share {name}" for name in self.palette.names]
        if self.options.objects:
            return ["object", "label", "distance"], ["count", *shares, "error"]
        return ["label", "share"], ["rows", *shares, "error"]

    def __call__(self, job: ImageJob, threads: int, progress: Progress) -> ImageResult:
        errors: list[str] = []
        with noted_in(errors, self.mention):
            return self._analyse(job, threads, progress)
        return ImageResult(job.name, errors[0])

    def has_views(self, row: ImageResult) -> bool:
        return False

    def views(self, job: ImageJob, rows: pd.DataFrame, side: int, progress: Progress) -> ImageViews:
        with suppress(Refusal, OSError):  # The page says that there is no picture.
            raster = level_to_show(job.open(), None if self.options.objects else job.open, side)
            pixels, classifier, cells = self._read(job, raster, compute := Compute(progress=progress))
            picture = tinted(
                pixels, _labels(pixels, classifier, cells, compute), paints_of(self.palette), 2 * side
            )
            picture.thumbnail((side, side))
            return ImageViews(picture=as_jpeg(picture))
        return ImageViews()

    def _analyse(self, job: ImageJob, threads: int, progress: Progress) -> ImageResult:
        options, raster, errors = self.options, job.open(), list[str]()
        geometry, share = raster.geometry, _TABLE_SHARE if job.files else 1
        compute = Compute(threads=threads, progress=lambda done: progress(share * done))
        pixels, classifier, cells = self._read(job, raster, compute)
        regions = self._label_image(job, geometry, "regions")
        table = colour_table(
            raster, pixels, classifier, cells, regions, options.by_plane, options.pixel_size, compute
        )
        with noted_in(errors, self.mention):
            rest = Compute(threads=threads, progress=lambda done: progress(share))
            labels = _labels(pixels, classifier, cells, rest) if job.files else None
            for kind, path in job.files.items():
                with writing(path):
                    if kind == "labels":
                        write_labels(
                            labels,
                            path,
                            geometry.axes,
                            geometry.calibration,
                            highest=len(self.palette.names),
                            progress=rest.progress,
                        )
                    else:
                        write_overlay(tinted(pixels, labels, paints_of(self.palette)), path)
        background = " ".join(f"{level:.4g}" for level in classifier.softening.background)
        summary = _totals(table, self.palette) | {
            "background": background,
            "notes": " ".join(classifier.notes),
        }
        columns = table.to_dict("series")
        return ImageResult(
            job.name, " ".join(errors), len(table), summary, columns, classifier.notes, raster.notes
        )

    def _read(self, job: ImageJob, raster: Raster, compute: Compute) -> tuple[Any, Classifier, Cells | None]:
        pixels, geometry = raster.pixels(), raster.geometry
        levels = read_levels(pixels, Compute(threads=compute.threads))
        classifier = Classifier(self.palette, levels, geometry.channel_names, compute.engine)
        objects, frame_axes = (
            self._label_image(job, geometry, "objects"),
            geometry.frame_axes(self.options.by_plane),
        )
        return (
            pixels,
            classifier,
            None if objects is None else read_cells(pixels, objects, frame_axes, compute),
        )

    def _label_image(self, job: ImageJob, geometry: Geometry, what: str) -> RegionImage | None:
        if (folder := getattr(self.options, what)) is None:
            return None
        return job.labels(folder, geometry.shape, what)


def colour_table(
    raster: Raster,
    pixels: Any,
    classifier: Classifier,
    cells: Cells | None,
    regions: RegionImage | None,
    by_plane: bool,
    microns: float | None,
    compute: Compute,
) -> pd.DataFrame:
    """One image's rows, in the widget and in a run. `microns` is the width of a pixel, if it states none."""
    geometry = raster.geometry
    frame_axes = geometry.frame_axes(by_plane)
    sides = [geometry.calibration.microns(axis) or 0 for axis in range(frame_axes, len(geometry.axes))]
    if all(sides[-2:]):
        # Planes whose distance is not known add up their areas.
        size = PixelSize.of(sides if all(sides) else sides[-2:], "µm")
    else:
        size = PixelSize.of(np.multiply(geometry.factors[-2:], microns or 1), "µm" if microns else "pixel")
    if cells is not None:
        return cell_table(cells, classifier, geometry.channel_names, regions, size)
    return area_table(pixels, classifier, regions, frame_axes, size, classifier.palette.whole, compute)


def _labels(pixels: Any, classifier: Classifier, cells: Cells | None, compute: Compute) -> Any:
    """Lazy if the pixels are."""
    if cells is None:
        return label_image(pixels, classifier, compute)
    classes = cell_labels(class_distances(cells, classifier), classifier)
    if not is_lazy(pixels):
        return cells.painted(classes, window((0,) * (pixels.ndim - 1), pixels.shape[1:]))
    import dask.array as da

    def painted(block_info: Any = None) -> Any:
        return cells.painted(classes, tuple(slice(*span) for span in block_info[None]["array-location"]))

    return da.map_blocks(painted, chunks=pixels.chunks[1:], meta=np.empty((0,) * (pixels.ndim - 1), np.uint8))


def _totals(table: pd.DataFrame, palette: Palette) -> dict[str, Any]:
    """Over all of an image's frames and regions."""
    by_class = table.groupby("label", observed=False)
    if "object" in table:
        what, sums = "count", by_class.size()
        whole = sums[list(palette.whole)].sum() if palette.whole else len(table)
    else:
        what = "volume" if "volume" in table else "area"
        sums, whole = by_class[what].sum(), by_class[f"whole {what}"].sum().iloc[0]
    shares = {f"share {name}": own / whole if whole else None for name, own in sums.items()}
    units = {} if what == "count" else {"size-units": next(iter(table["size-units"]), None)}
    return shares | {f"{what} {name}": own for name, own in sums.items()} | units
