"""One image as workers read it. What is slow to read is kept, so that a further click is quick."""

import itertools
import math
import re
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...core.arrays import Compute, Refusal, Tile, box_shape, run_all
from ...core.colours import (
    Cells,
    Classifier,
    Levels,
    Palette,
    Softened,
    classify_colours,
    needed_channels,
    on_tiles,
    pick_colours,
    read_cells,
    read_levels,
    spectra_at,
    spectra_within,
    tiles_within,
)
from ...core.tallying import RegionImage
from ...images import Figure
from ..common.inputs.file_layers import series_of
from ..common.inputs.layer_image import LayerImage
from ..common.tasks.compiling import Kernels
from .draft import Sampled

Value = TypeVar("Value")

_MOST_BYTES_KEPT = 1 << 30


def _classify_a_toy() -> None:
    image = np.random.default_rng(0).integers(30, 200, (40, 40, 3), np.uint8)
    classify_colours(image, pick_colours(image, [(9, 9)], ["a"], channel_axis=-1), channel_axis=-1)


KERNELS = Kernels(_classify_a_toy)


@dataclass(frozen=True, eq=False)
class CellSource:
    """A copy of a Labels layer's data, and how many of the image's leading axes number their cells afresh."""

    labels: Any
    frame_axes: int


class ImageReading:
    """It is made on the GUI thread, which reads no pixels. A changed image needs a new one."""

    def __init__(self, view: LayerImage) -> None:
        self.shape, self.channel_names = view.geometry.shape, _channel_names(view)
        self.raster = replace(view.raster, channel_names=self.channel_names)
        self._kept, self._lock = dict[str, tuple[Hashable, Any]](), threading.RLock()

    @property
    def pixels(self) -> Any:
        return self._once("pixels", None, self.raster.pixels)

    @property
    def levels(self) -> Levels:
        return self._once("levels", None, lambda: read_levels(self.pixels, Compute()))

    def cells(self, source: CellSource, compute: Compute) -> Cells:
        def read() -> Cells:
            objects = RegionImage(source.labels, self.shape, what="cells")
            return read_cells(self.pixels, objects, source.frame_axes, compute)

        return self._once("cells", source, read)

    def classifier(self, palette: Palette, levels: Levels) -> Classifier:
        self.require_channels_of(palette, palette.settings.use_channels)
        return Classifier(palette, levels, self.channel_names, KERNELS.engine)

    def require_channels_of(self, palette: Palette, needed: Any = None) -> list[int]:
        """Gives the image's channel for each of the palette's."""
        count = self.raster.geometry.channels
        try:
            return palette.order_in(count, self.channel_names, needed or range(palette.channel_count))[0]
        except Refusal as error:
            raise Refusal(
                f"{str(error).partition('. ')[0]}. Check 'Channels', or press New to start a palette "
                "for this image."
            ) from None

    def sample_at(self, position: Any, cells: CellSource | None, ticked: Any, compute: Compute) -> Sampled:
        if cells is None:
            (spectra,) = spectra_at(self.pixels, [position], needed_channels(self.levels, ticked), compute)
        else:
            spectra = self.cells(cells, compute).spectra_at(position)
        return Sampled(spectra, self.levels, self.channel_names)

    def sample_within(self, figure: Figure, ticked: Any, compute: Compute) -> Sampled:
        box = figure.box(self.shape)
        assert box is not None
        spectra = spectra_within(self.pixels, box, figure.mask, needed_channels(self.levels, ticked), compute)
        return Sampled(spectra, self.levels, self.channel_names)

    def on_softened(
        self, classifier: Classifier, box: Tile, function: Callable[[Softened], Value], compute: Compute
    ) -> Iterator[tuple[Tile, Value]]:
        """Yield each tile of `box`, with the function of its softened pixels."""
        channels = len(classifier.channels)
        tiles = tiles_within(box, channels)
        if 4 * (channels + 2) * math.prod(box_shape(box)) > _MOST_BYTES_KEPT:
            found = on_tiles(self.pixels, lambda *at: function(classifier.soften(*at)), tiles, compute)
        else:
            key = box, classifier.channels, classifier.softening
            kept = self._once(
                "softened", key, lambda: list(on_tiles(self.pixels, classifier.soften, tiles, compute))
            )
            found = run_all(function, kept, compute.threads, _unmoving(compute).progress)
        return zip(tiles, found, strict=True)

    def _once(self, name: str, key: Any, make: Callable[[], Value]) -> Value:
        """The latest of each name is kept. A worker that was cancelled may still be in here."""
        with self._lock:
            if name not in self._kept or self._kept[name][0] != key:
                self._kept.pop(name, None)
                self._kept[name] = key, make()
            return self._kept[name][1]


def _unmoving(compute: Compute) -> Compute:
    """For a short last step, which can still be cancelled."""
    report = compute.progress or (lambda share: None)
    return replace(compute, progress=lambda _: report(1))


def image_name(view: LayerImage) -> str:
    """Of one layer, its name. Of several, their file's, or else the last words that their names share."""
    source = view.layer.source
    if len(view.layers) == 1:
        return str(view.layer.name)
    if source.path:
        return "/".join(filter(None, [Path(source.path).name, series_of(view.layer)]))
    return _parted([layer.name for layer in view.layers])[1] or (source.sample or [view.layer.name])[-1]


def _channel_names(view: LayerImage) -> tuple[str, ...]:
    """The file's, or else the layers' without the words that they share."""
    own, shared = _parted([layer.name for layer in view.layers])
    stated = view.geometry.channel_names
    is_from_layers = len(own) > 1 and stated in ((), tuple(f"{name} {shared}".strip() for name in own))
    return tuple(own) if is_from_layers else stated


def _parted(names: Sequence[str]) -> tuple[list[str], str]:
    """Each name less the last words that all share, and those words."""
    # napari numbers a name that is already in use.
    words = [re.sub(r" \[\d+\]$", "", name).split() for name in names]
    endings = zip(*(own[:0:-1] for own in words), strict=False)
    shared = len(list(itertools.takewhile(lambda last: len(set(last)) == 1, endings)))
    return [" ".join(own[: len(own) - shared]) for own in words], " ".join(words[0][len(words[0]) - shared :])
