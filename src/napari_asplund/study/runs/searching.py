"""One image of a run: its matches, its row of counts, and its own files."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import channels_first, is_lazy
from ...core.metric import clipping_notes
from ...core.probes import Probe, Settings, settings_for
from ...core.search import Search, doubtful, prepare_search, score_levels
from ...io import (
    ImageFile,
    ImageFileError,
    Series,
    axis_columns,
    in_agreement,
    open_image,
    positions_in,
    require_chosen_channel,
    thumbnail,
    with_world,
    write_map,
    write_overlay,
)
from .objects import Objects
from .options import RunOptions
from .outputs import writing

# A plate's fields are small, and Dask would spend longer on each than the search does.
WHOLE_UP_TO_BYTES = 2**26
_SEARCH_SHARE = 0.7  # of an image's progress, if more is to be done with it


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

    @cached_property
    def settings(self) -> Settings:
        return settings_for(self.probe, self.overrides)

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
        if is_lazy(image.data) and image.data.nbytes <= WHOLE_UP_TO_BYTES:
            image = replace(image, data=image.data.compute())
        pixels, probe = in_agreement(image, self.probe)
        require_chosen_channel(image, pixels, probe, self.settings)
        options = {**self.overrides, "channel_axis": 0, "threads": threads}
        searching = _SEARCH_SHARE if self.options.measure or files else 1
        search = prepare_search(
            pixels, probe, None, options | {"progress": lambda share: progress(searching * share)}
        )
        overview = search.overview() if "maps" in files else None
        matches = search.run(overview)
        positions = positions_in(matches)
        table, summary = _placed(matches, positions, image), self._summary(search, matches, image)
        objects = cache(lambda: Objects(image, pixels, probe, matches, options))

        def heartbeat(share: float) -> None:
            progress(searching)

        errors: list[Exception] = []
        if self.options.measure:
            with _noted_in(errors):
                measurements, means = objects().measure(heartbeat)
                table, summary = pd.concat([table, measurements], axis=1), summary | means
        for kind, path in files.items():
            with _noted_in(errors), writing(path):
                if kind == "maps" and overview is not None:
                    scores = score_levels(search, overview, positions, matches["score"].to_numpy())[0]
                    write_map(scores, image.position_axes, path)
                elif kind == "overlays":
                    write_overlay(search, matches, path)
                else:
                    objects().save(kind, path, heartbeat)
        return Found(table, summary, clipping_notes(search.examples, search.lift), image.notes, errors)

    def _summary(self, search: Search, matches: pd.DataFrame, image: ImageFile) -> dict[str, Any]:
        return {
            "count": len(matches),
            **{f"count {kind}": int((matches["label"] == kind).sum()) for kind in self.kinds},
            "axes": image.position_axes,
            "threshold": search.threshold if math.isfinite(search.threshold) else None,
            **{name: _written(getattr(search.lift, name)) for name in ("white", "black")},
            "doubtful": int(doubtful(matches["score"].to_numpy(), search.threshold).sum()),
        }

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
        chosen = self.settings.use_channels
        positions = table[[f"axis-{axis}" for axis in range(pixels.ndim - 1)]].to_numpy(float)
        shrunk = shown.sampling.get("X", (1,))[0] / image.sampling.get("X", (1,))[0]
        pixels = pixels[list(chosen)] if chosen else pixels
        return thumbnail(pixels, shown.from_finest_level(positions), table, self.probe, shrunk, side)


@contextmanager
def _noted_in(errors: list[Exception]) -> Iterator[None]:
    """The matches are worth saving, whatever becomes of their measurements and pictures."""
    try:
        yield
    except Exception as error:
        errors.append(error)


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
