"""An image's own files, and its picture in the report."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import is_lazy
from ...images import Raster
from ...io import ImageFile, ImageFileError, thumbnail, write_geojson, write_labels, write_rois
from ..counts import Measurements, Progress
from ..examples import ProbeDraft

_PICTURE_SIDE, _MANY_PICTURES = 400, 300


def save_outlines(
    kind: str, path: Path, measured: Measurements, image: ImageFile, progress: Progress
) -> None:
    """`kind` is 'labels', 'rois' or 'geojson'."""
    measured.trace(progress)
    count, axes = measured.count, image.position_axes
    if kind == "labels":
        origin = {letter: at for letter, at in image.origin.items() if letter not in image.reversed_axes}
        calibration: dict[str, Any] = {"spacing": image.spacing, "units": image.units, "origin": origin}
        write_labels(measured.labels, path, axes, highest=len(count), progress=progress, **calibration)
        return
    matches = count.table()
    table = pd.concat([matches.drop(columns=list(matches.filter(like="world-"))), measured.table], axis=1)
    write = write_rois if kind == "rois" else write_geojson
    write(measured.labels, path, axes, table=table, sampling=image.sampling, progress=progress)


def report_picture(
    raster: Raster,
    coarser: Callable[[int], Raster] | None,
    table: pd.DataFrame,
    probe: ProbeDraft,
    kinds: list[str],
    images: int,
) -> bytes:
    """A JPEG with a ring round each row of `table`. `coarser` opens so many levels further up a pyramid."""
    side, shown = _PICTURE_SIDE if images <= _MANY_PICTURES else _PICTURE_SIDE // 2, raster
    # Of a slide, the coarsest level that will do is much the quickest to read.
    with suppress(ImageFileError):
        for steps in itertools.count(1):
            if coarser is None or not is_lazy(shown.parts()[0]) or max(shown.geometry.shape) < 8 * side:
                break
            shown = coarser(steps)
    pixels, geometry, chosen = shown.pixels(), shown.geometry, probe.settings.use_channels
    places = table[[f"axis-{axis}" for axis in range(len(geometry.shape))]].to_numpy(float)
    shrunk = geometry.factors[-1] / raster.geometry.factors[-1]
    radii = {example.label: np.mean(example.patch.shape[-2:]) / 2 / shrunk for example in probe.examples}
    # In the order of `kinds`, which gives the colours.
    radii = {kind: radii.get(kind, max(radii.values())) for kind in kinds}
    return thumbnail(
        pixels[list(chosen)] if chosen else pixels,
        (places - geometry.offsets) / geometry.factors,
        table,
        radii,
        side,
    )
