"""One image of a run: its matches, its row of counts, and its own files."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import channels_first, is_lazy
from ...core.metric import clipping_notes
from ...core.probes import Probe, settings_for
from ...core.search import prepare_search, score_levels
from ...io import (
    ImageFile,
    ImageFileError,
    Series,
    axis_columns,
    in_agreement,
    open_image,
    positions_in,
    thumbnail,
    with_world,
    write_map,
    write_overlay,
)
from .options import RunOptions
from .outputs import writing


@dataclass(frozen=True)
class Found:
    """What came of one image. With `errors`, it may still have its matches."""

    table: pd.DataFrame | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    remarks: Sequence[str] = ()  # on this image alone, where notes are on the probe
    errors: list[Exception] = field(default_factory=list)


@dataclass(frozen=True)
class Searcher:
    probe: Probe
    overrides: Mapping[str, Any]
    options: RunOptions

    @property
    def kinds(self) -> Sequence[str]:
        """Those that are counted apart."""
        return list(dict.fromkeys(self.probe.labels)) if len(set(self.probe.labels)) > 1 else []

    def open(self, series: Series) -> ImageFile:
        return open_image(series, axes=self.options.axes, level=self.options.level)

    def search(
        self, series: Series, files: Mapping[str, Path], threads: int, progress: Callable[[float], None]
    ) -> Found:
        image = self.open(series)
        how = {"channel_axis": 0, "threads": threads, "progress": progress}
        search = prepare_search(*in_agreement(image, self.probe), None, {**self.overrides, **how})
        overview = search.overview() if "maps" in files else None
        table = search.run(overview)
        positions, scores = positions_in(table), table["score"].to_numpy()

        def save_map(path: Path) -> None:
            assert overview is not None
            write_map(score_levels(search, overview, positions, scores)[0], image.position_axes, path)

        savers: dict[str, Callable[[Path], None]] = {
            "maps": save_map,
            "overlays": lambda path: write_overlay(search, table, path),
        }
        errors = []
        for kind, path in files.items():
            try:
                with writing(path):
                    savers[kind](path)
            except Exception as error:  # The matches are worth more than their pictures.
                errors.append(error)
        summary = {
            "count": len(table),
            **{f"count {kind}": int((table["label"] == kind).sum()) for kind in self.kinds},
            "axes": image.position_axes,
            "threshold": search.threshold if math.isfinite(search.threshold) else None,
            **{name: _written(getattr(search.lift, name)) for name in ("white", "black")},
            "doubtful": int((scores > 0.85 * search.threshold).sum()),
        }
        return Found(
            _placed(table, positions, image),
            summary,
            clipping_notes(search.examples, search.lift),
            image.notes,
            errors,
        )

    def picture(self, series: Series, table: pd.DataFrame, side: int) -> bytes:
        """A thumbnail of the image with the matches that were saved for it."""
        image = shown = self.open(series)
        # Of a slide, the coarsest level that will do is much the quickest to read.
        with suppress(ImageFileError):
            for level in itertools.count(self.options.level + 1):
                if not is_lazy(shown.data) or max(shown.data.shape) < 8 * side:
                    break
                shown = open_image(series, axes=self.options.axes, level=level)
        pixels = channels_first(shown.data, shown.channel_axis, "image")
        chosen = settings_for(self.probe, self.overrides).use_channels
        positions = table[[f"axis-{axis}" for axis in range(pixels.ndim - 1)]].to_numpy(float)
        shrunk = shown.sampling.get("X", (1,))[0] / image.sampling.get("X", (1,))[0]
        pixels = pixels[list(chosen)] if chosen else pixels
        return thumbnail(pixels, shown.from_finest_level(positions), table, self.probe, shrunk, side)


def _written(level: tuple[float, ...]) -> float | str:
    return level[0] if len(set(level)) == 1 else str(list(level))


def _placed(table: pd.DataFrame, positions: np.ndarray, image: ImageFile) -> pd.DataFrame:
    """The table in the finest level's pixels and, if the file is calibrated, in the world."""
    if not np.array_equal(finest := image.on_finest_level(positions), positions):
        table = table.assign(**dict(zip(axis_columns(table), finest.T, strict=True)))
    if not image.spacing:
        return table
    units = [image.units.get(axis, "pixel") for axis in image.position_axes]
    return with_world(table, image.in_world(positions), units)
