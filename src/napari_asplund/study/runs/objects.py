"""The outlines of one image's matches: measured, summed up, and saved for other programs."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.outlines import Outlines, prepare_outlines
from ...core.probes import Probe
from ...io import ImageFile, write_geojson, write_labels, write_rois

Progress = Callable[[float], None]


class Objects:
    def __init__(
        self, image: ImageFile, pixels: Any, probe: Probe, matches: pd.DataFrame, options: Mapping[str, Any]
    ) -> None:
        """`pixels` are the image's, channels first, and `matches` lie on them."""
        self._image, self._matches = image, matches
        self._names = image.channel_names if len(image.channel_names) == len(pixels) else None

        def prepared(sizes: Mapping[str, float]) -> Outlines:
            spacing = [sizes.get(letter, 1.0) for letter in image.position_axes] if sizes else None
            return prepare_outlines(pixels, probe, matches, options, spacing)

        sizes, self._unit = image.pixel_sizes()
        self._outlines = prepared(sizes)
        if any(image.position_axes[axis] not in sizes for axis in self._outlines.axes):
            # Sizes are then in the finest level's pixels, as positions are.
            finest = {letter: factor for letter, (factor, _) in image.sampling.items() if factor != 1}
            self._outlines, self._unit = prepared(finest) if sizes or finest else self._outlines, "pixel"
        self._measurements: pd.DataFrame | None = None

    def measure(self, progress: Progress) -> tuple[pd.DataFrame, dict[str, Any]]:
        """More columns for the matches, and more entries for the image's row of counts."""
        outlines = self._outlines
        table = outlines.measure(units=self._unit, channel_names=self._names or None, progress=progress)
        centroids = [f"centroid-{axis}" for axis in range(len(outlines.shape))]
        for name, letter in zip(centroids, self._image.position_axes, strict=True):
            factor, offset = self._image.sampling.get(letter, (1, 0))
            table[name] = table[name] * factor + offset
        self._measurements = table
        means = table.drop(columns=["object", *centroids]).select_dtypes("number").mean()
        # Each plane of a stack that is searched plane by plane adds its area.
        extent = math.prod(outlines.shape) * float(outlines.spacing[outlines.axes].prod())
        size = "volume" if "volume" in table else "area"
        return table, {
            "size-units": self._unit,
            f"searched {size}": float(f"{extent:.12g}"),
            f"objects per {size}": len(table) / extent,
            **{f"mean {name}": mean for name, mean in means.items()},
        }

    def save(self, kind: str, path: Path, progress: Progress) -> None:
        """`kind` is 'labels', 'rois' or 'geojson'."""
        image, axes = self._image, self._image.position_axes
        self._outlines.trace(progress)
        if kind == "labels":
            origin = {letter: at for letter, at in image.origin.items() if letter not in image.reversed_axes}
            calibration: dict[str, Any] = {"spacing": image.spacing, "units": image.units, "origin": origin}
            write_labels(
                self._labels, path, axes, highest=len(self._matches), progress=progress, **calibration
            )
            return
        table = pd.concat([self._matches, self._measurements], axis=1)
        write = write_rois if kind == "rois" else write_geojson
        write(self._labels, path, axes, table=table, sampling=image.sampling, progress=progress)

    @cached_property
    def _labels(self) -> Any:
        return self._outlines.labels()
