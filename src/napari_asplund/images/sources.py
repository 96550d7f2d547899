"""Where an image is kept and how it is read."""

import itertools
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..core.arrays import Refusal, is_lazy
from ..io import (
    Calibration,
    ChannelFiles,
    Geometry,
    ImageFileError,
    Raster,
    Series,
    fingerprint,
    list_series,
    open_image,
)

SeriesLister = Callable[[Path], list[Series]]

# A plate has thousands, and each may have to be read.
_MOST_SERIES_TRIED = 32


@dataclass(frozen=True)
class ImageSource:
    """With no `path`, the image is only ever a layer, and is known again by its pixels."""

    path: Path | None = None
    series: str = ""  # its name, if the file holds several
    axes: str | None = None  # where the file does not say, or says wrongly
    level: int = 0
    channels: tuple[int, ...] | None = None  # those of the file that make the image; None for all
    calibration: Calibration | None = None
    joined: ChannelFiles | None = None  # if each channel is a file; `path` is then the first

    @property
    def identity(self) -> tuple[Path | None, str, tuple[int, ...] | None]:
        """Two sources that agree in this are one image, perhaps read in two ways."""
        return self.named_path, self.series, self.channels

    @property
    def named_path(self) -> Path | None:
        return self.joined.named_path(self.path) if self.joined and self.path else self.path

    def all_series(self, lister: SeriesLister = list_series) -> list[Series]:
        assert self.path is not None
        return lister(self.path) if self.joined is None else [self.joined.series(self.path)]

    def stamp(self) -> tuple[int, int] | None:
        """The file's size and time, which tell at little cost that it has not changed. None if it is gone."""
        with suppress(OSError):
            if self.path is not None:
                each = [
                    path.stat() for path in (self.joined.paths(self.path) if self.joined else [self.path])
                ]
                return sum(one.st_size for one in each), max(one.st_mtime_ns for one in each)
        return None

    def open(self, name: str, lister: SeriesLister = list_series) -> Raster:
        if self.path is None:
            raise Refusal("it has no file. Open the same image in napari again, and it is recognised")
        return self.read(self.own_series(lister), name)

    def own_series(self, lister: SeriesLister = list_series) -> Series:
        series = [each for each in self.all_series(lister) if self.series in ("", each.name)]
        if len(series) != 1:
            raise ImageFileError("the file no longer holds the same images; add it to the study again")
        return series[0]

    def read(self, series: Series, name: str) -> Raster:
        image = replace(open_image(series, axes=self.axes, level=self.level), name=name)
        if self.channels is not None:
            if max(self.channels) >= image.geometry.channels:
                raise ImageFileError("the file has fewer channels than it had; add it to the study again")
            image = image.with_channels(self.channels)
        return image.calibrated(self.calibration)

    def open_pyramid(self, name: str, wanted: int = 0) -> Sequence[Raster]:
        """The levels worth showing, finest first: down to its own, and to `wanted` if it has that."""
        levels = [replace(self, level=level).open(name) for level in range(self.level + 1)]
        with suppress(ImageFileError):  # There is no coarser one.
            while is_lazy(levels[0].parts()[0]) or len(levels) <= wanted:
                levels.append(replace(self, level=len(levels)).open(name))
        return levels


def source_holding(
    layer: Raster, hint: ImageSource, channel_axis: int | None
) -> tuple[ImageSource, Geometry] | None:
    """How to read a file so as to get these very pixels; None if another reader made something else of it.

    `hint` has the file, the level and perhaps the series. `channel_axis` is where the layer has its
    channels, counted from the end, in case the file does not say.
    """
    try:
        found = hint.all_series()
    except Refusal:
        return None
    letters = list(layer.geometry.axes)
    if layer.geometry.channels > 1:
        letters.insert(len(letters) + 1 + (channel_axis or -3), "C")
    wanted = _channel_fingerprints(layer)
    likely = sorted(found, key=lambda series: series.name != hint.series)[:_MOST_SERIES_TRIED]
    for series, axes in itertools.product(likely, (None, "".join(letters))):
        source = ImageSource(
            hint.path, series.name if len(found) > 1 else "", axes, hint.level, joined=hint.joined
        )
        try:
            raster = source.read(series, layer.name)
            held = _channel_fingerprints(raster) if raster.geometry.shape == layer.geometry.shape else []
        except Refusal:
            continue
        if held == wanted:
            return source, raster.geometry
        if set(wanted) <= set(held):
            source = replace(source, channels=tuple(map(held.index, wanted)))
            return source, source.read(series, layer.name).geometry
    return None


def _channel_fingerprints(raster: Raster) -> list[str]:
    pixels = raster.pixels()
    return [fingerprint(pixels[channel : channel + 1]) for channel in range(len(pixels))]


def real_path(path: Path) -> Path:
    """Only its folder's links are followed, so that a folder of links stays one folder."""
    return Path(os.path.realpath(path.absolute().parent), path.name)
