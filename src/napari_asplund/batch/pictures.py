"""An image's label TIFF, and the level of it that a small picture is made from."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..core.arrays import Progress, is_lazy
from ..images import Geometry, Raster
from ..io import ImageFileError, write_labels


def write_label_image(labels: Any, highest: int, geometry: Geometry, path: Path, progress: Progress) -> None:
    write_labels(
        labels, path, geometry.axes, highest=highest, progress=progress, **geometry.calibration_by_letter
    )


def level_to_show(raster: Raster, coarser: Callable[[int], Raster] | None, side: int) -> Raster:
    """Of a slide, the coarsest level that will do is much the quickest to read.

    `coarser` opens so many levels further up its pyramid.
    """
    with suppress(ImageFileError):
        for steps in itertools.count(1):
            if coarser is None or not is_lazy(raster.parts()[0]) or max(raster.geometry.shape) < 8 * side:
                break
            raster = coarser(steps)
    return raster
